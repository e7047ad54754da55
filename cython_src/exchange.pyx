"""The lower half of the protocol: the points a solver holds, its request, and taking in an answer."""

cimport numpy as cnp
from cpython.time cimport monotonic
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, isfinite
from libc.stdint cimport int64_t, uint32_t

from lrhb._core.box cimport Box
from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Pass, Space, data, is_plain

import contextlib

from lrhb._core import inputs, parallel
from lrhb._core.state import export_state, import_state, require

cnp.import_array()

NEEDS = ("needs_f", "needs_g", "needs_h")
cdef double GAIN_WEIGHT = 1e-2  # so the default test ignores gains below 1e-10 of the fall in f so far


cdef extern from "point_passes.h" nogil:
    ctypedef struct ReceiveArgs:
        const double* told
        int64_t n
        double* g
        const double* x
        const double* x0
        const double* g0
        const double* lower
        const double* upper
        const double* p
        double step
        const double* diagonal
        uint32_t* peak
        double peak_floor
        double gain_weight

    enum:
        RECEIVE_OPTIMALITY, RECEIVE_REACH, RECEIVE_MOVE, RECEIVE_SPARE, RECEIVE_NOT_FINITE, RECEIVE_LEFT
        RECEIVE_RIGHT, RECEIVE_CHANGE, RECEIVE_SENSITIVITY, RECEIVE_RELATIVE, RECEIVE_ACTIVE, RECEIVE_SY
        RECEIVE_SDS, RECEIVE_YHY, RECEIVE_STEEPEST, RECEIVE_RESULTS

    Pass receive_gradient(int isa)


# What the ranks must agree on travels with the gradient's measures, in the spare maxima.
cdef enum:
    ALARM, VALUE, MINUS_VALUE, PRECISION, GRADIENT_MISSING

cdef enum:
    CALM, REMINDED, LATE, REFUSED


cdef class Request:
    """What a solver asks for: the value, gradient or Hessian at `x`, which is valid until the next `tell`."""

    def __repr__(self):
        needs = f"needs_f={self.needs_f}, needs_g={self.needs_g}, needs_h={self.needs_h}"
        return f"Request(x={self.x!r}, {needs})"


cdef cnp.ndarray read_gradient(g, Point point):
    if is_plain(g, point.shown):
        return <cnp.ndarray>g
    return inputs.read_vector("the gradient g", g, (<object>point.shown).shape)


cdef class Exchange:
    """Three points take turns as the iterate, the best so far and the trial, so none is ever copied.

    A front end may set `_reminder` to a time. After each answer, `_is_reminded` says on all ranks whether it
    has come on any, at the cost of no message.
    """

    _fields = ("_nfev", "_njev", "_nhev", "_monitor")

    cdef int _allocate(self, Space space, cnp.ndarray x0, bounds) except -1:
        self._space, self._reminder = space, INFINITY
        self._box = Box(space, (<object>x0).shape, bounds)
        self._points = (Point(space, x0), Point(space, x0), Point(space, x0))
        self._current = self._best = self._trial = self._points[0]
        return 0

    cpdef Point _new_trial(self):
        """An unused point, whose x the caller writes."""
        cdef Point point
        for point in self._points:
            if point is not self._current and point is not self._best:
                break
        point.clear()
        return point

    cpdef Point _trial_at(self, double step):
        """An unused point, placed on `_path`, which starts at the iterate."""
        cdef Point point = self._new_trial()
        self._path.origin, point.step = self._current.x, step
        self._path.place(step, point.x)
        return point

    cdef bint _pose(self, Point point, bint f, bint g, bint h) except -1:
        """Ask for what the point lacks of these. Returns whether there is any."""
        cdef Request request = Request.__new__(Request)
        request.x = point.shown
        request.needs_f = f and not point.has_f
        request.needs_g = g and not point.has_g
        request.needs_h = h and not point.has_h
        self._trial = point
        self._pending = request if point.ok and (request.needs_f or request.needs_g or request.needs_h) else None
        return self._pending is not None

    cdef bint _receive(self, f, g, h, bint late) except -1:
        """Store an answer in the trial point, or raise and change nothing. Returns whether any rank is late."""
        cdef Point point = self._trial
        cdef Request request = self._pending
        cdef cnp.ndarray gradient = None
        cdef double value = point.f, precision = DBL_EPSILON
        cdef bint takes_h = False
        error = hessian = None
        try:
            if (request.needs_f and f is None) or (request.needs_g and g is None) or (request.needs_h and h is None):
                missing = "f" if request.needs_f and f is None else "g" if request.needs_g and g is None else "h"
                raise ValueError(f"{missing}=None: the request has needs_{missing}, so tell needs {missing}=")
            if isinstance(f, float):
                value = f
            elif f is not None:
                value, precision = inputs.read_value(f)
            if g is not None:
                gradient = read_gradient(g, point)
            if h is not None and not point.has_h and self._uses_hessian:
                hessian, takes_h = self._read_hessian(h), True
        except Exception as refusal:
            if self._space.comm is None:
                raise
            error, gradient = refusal, None
        if point.has_g or not self._uses_gradient:
            gradient = None

        cdef double* found = self._measure_gradient(gradient)
        cdef double* shared = found + RECEIVE_SPARE
        cdef bint is_due = self._reminder < INFINITY and monotonic() >= self._reminder
        shared[ALARM] = REFUSED if error is not None else LATE if late else REMINDED if is_due else CALM
        shared[VALUE] = value if isfinite(value) else INFINITY
        shared[MINUS_VALUE] = -shared[VALUE]
        shared[PRECISION] = precision
        shared[GRADIENT_MISSING] = gradient is None
        self._space.reduce(RECEIVE_RESULTS)
        if shared[ALARM] == REFUSED:
            parallel.share_error(self._space.comm, error)
        if self._space.comm is not None:
            value = shared[VALUE]
            if value + shared[MINUS_VALUE] > 1e-3 * fmax(fabs(value), fabs(self._monitor.start_f)):
                raise ValueError(
                    f"f ranges from {-shared[MINUS_VALUE]} to {value} over the ranks: "
                    "each must tell the whole objective's value, not its own share"
                )

        if not point.has_f:
            self._nfev += 1
            point.f, point.has_f, point.serial, point.ok = value, True, self._nfev, isfinite(value)
            self._monitor.precision = fmax(shared[PRECISION], DBL_EPSILON)
        if not shared[GRADIENT_MISSING]:
            self._njev += 1
            self._keep_measures(found)
        if takes_h:
            self._nhev += 1
            point.h, point.has_h, point.ok = hessian, True, point.ok and hessian is not None
        if point.ok and not self._best.f <= point.f:
            self._best = point
        elif point is self._best and not point.ok:
            self._best = self._current
        self._pending, self._is_reminded = None, shared[ALARM] >= REMINDED
        return shared[ALARM] == LATE

    def _abandon(self, error):
        """In place of a `tell` that this rank cannot make: the other ranks' `tell` then raises."""
        if self._space.comm is None:
            return
        self._measure_gradient(None)[RECEIVE_SPARE + <int>ALARM] = REFUSED
        self._space.reduce(RECEIVE_RESULTS)
        with contextlib.suppress(type(error)):
            parallel.share_error(self._space.comm, error)

    cdef double* _measure_gradient(self, cnp.ndarray told) noexcept:
        cdef Point point = self._trial
        cdef Point origin = self._current if self._current.has_g else point
        cdef ReceiveArgs args
        if told is None:
            return self._space.compute(NULL, NULL, RECEIVE_RESULTS)
        args = ReceiveArgs(
            data(told), self._space.n, data(point.g), data(point.x), data(origin.x), data(origin.g),
            data(self._box.lower), data(self._box.upper),
            NULL, point.step, NULL, <uint32_t*>cnp.PyArray_DATA(self._monitor.peak), self._monitor.peak_floor(),
            GAIN_WEIGHT / fmax(self._monitor.start_f - origin.f, 1e-300),
        )
        if point.step != 0 and self._path is not None:
            args.p = data(self._path.direction)
        if self._diagonal is not None:
            args.diagonal = data(self._diagonal)
        return self._space.compute(receive_gradient(self._space.isa), &args, RECEIVE_RESULTS)

    cdef void _keep_measures(self, const double* found) noexcept:
        cdef Point point = self._trial
        point.has_g, point.ok = True, point.ok and found[RECEIVE_NOT_FINITE] == 0
        point.optimality, point.active = found[RECEIVE_OPTIMALITY], found[RECEIVE_ACTIVE]
        point.relative = found[RECEIVE_RELATIVE] / self._space.total
        point.sensitivity, point.reach = found[RECEIVE_SENSITIVITY], found[RECEIVE_REACH]
        point.move, point.estimate = found[RECEIVE_MOVE], found[RECEIVE_CHANGE]
        point.left, point.right = found[RECEIVE_LEFT], found[RECEIVE_RIGHT]
        point.sy, point.sds = found[RECEIVE_SY], found[RECEIVE_SDS]
        point.yhy, point.steepest = found[RECEIVE_YHY], found[RECEIVE_STEEPEST]

    def _points_state(self):
        cdef Point point
        cdef Request request = self._pending
        state = {
            role: self._points.index(point)
            for role, point in (("current", self._current), ("best", self._best), ("trial", self._trial))
        }
        for name in NEEDS:
            state[name] = request is not None and getattr(request, name)
        for index, point in enumerate(self._points):
            in_use = point is self._current or point is self._best or point is self._trial
            state[f"point{index}"] = export_state(point) if in_use else None
            state[f"hessian{index}"] = self._hessian_state(point.h) if in_use and point.h is not None else None
        return state

    def _restore_points(self, state):
        cdef Point point
        roles = [state[role] for role in ("current", "best", "trial")]
        require(all(type(index) is int and 0 <= index < 3 for index in roles), "the roles of the points")
        for index in set(roles):
            point, hessian = self._points[index], state[f"hessian{index}"]
            import_state(point, state[f"point{index}"], f"point{index}")
            self._box.check_inside(point.x)
            point.h = None if hessian is None else self._hessian_from_state(hessian)
            require(not (point.ok and point.has_h and point.h is None), "a point's Hessian is missing")
        self._current, self._best = self._points[roles[0]], self._points[roles[1]]
        f, g, h = needs = [state[name] for name in NEEDS]
        require(all(type(need) is bool for need in needs), "the request")
        require((self._uses_gradient or not g) and (self._uses_hessian or not h), "the request")
        self._pose(self._points[roles[2]], f, g, h)
        require(self._pending is None or f or self._trial.has_f, "the request")
        if self._path is not None:
            self._path.origin = self._current.x
