"""The reverse-communication protocol that every method shares. docs/architecture.md explains its use."""

cimport numpy as cnp
from cpython.time cimport monotonic
from libc.math cimport INFINITY, NAN

from lrhb._core.box cimport Box
from lrhb._core.course cimport Course, Stage
from lrhb._core.monitor cimport Monitor
from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Space

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from lrhb._core import diagnosis, inputs, parallel, snapshot
from lrhb._core.drift import Drift
from lrhb._core.history import History
from lrhb._core.margins import Margins
from lrhb._core.report import Report
from lrhb._core.state import export_state, import_state, require
from lrhb._core.status import SUCCESSES, Status

cnp.import_array()

cdef dict STATUS_OF = {int(status): status for status in Status}
cdef dict RECENT_OPTIONS = {}


cdef read_options(kind, options):
    """Checking the options would be a tenth of a small solve, and a loop gives the same ones again and again."""
    if type(options) is not dict:
        return kind.parse(options)
    for value in (<dict>options).values():
        if not (type(value) is float or type(value) is int or type(value) is str or type(value) is bool):
            return kind.parse(options)
    key = (kind, tuple((<dict>options).items()))
    record = RECENT_OPTIONS.get(key)
    if record is None:
        record = kind.parse(options)
        if len(RECENT_OPTIONS) >= 64:
            RECENT_OPTIONS.clear()
        if options.keys() <= vars(record).keys():  # an unknown option warns every time
            RECENT_OPTIONS[key] = record
    return record


cdef class Solver(Course):
    """Ask for a point, tell what was asked, and repeat until `ask` returns None."""

    _uses_hessian = False
    _follows_drift = False  # True if `_begin` can start from any point in the box, and not only from x0

    def __init__(self, x0, bounds, options, comm=None):
        cdef cnp.ndarray start = None
        cdef double size = 0
        if self._space is not None:
            raise RuntimeError("this solver is set up already: call restart to solve another problem")
        if comm is not None:
            parallel.check_communicator(comm)
        error = None
        try:
            self._options = record = read_options(self._options_type, options)
            is_ready = cnp.PyArray_CheckExact(x0) and cnp.PyArray_TYPE(x0) == cnp.NPY_DOUBLE
            start = x0 if is_ready else inputs.real_array("x0", x0)
            start = start.reshape(1) if start.ndim == 0 else start
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
            parallel.check_same_options(comm, vars(record))
        cdef Space space = Space(cnp.PyArray_SIZE(start), comm)
        try:
            if space.total == 0:
                raise ValueError(f"x0 has shape {(<object>start).shape}: there must be at least one variable")
            self._allocate(space, start, bounds)
            size = self._box.enter(start, self._current.x)
            if record.x_scale is not None:
                self._scale = space.vector(1)
                inputs.spread("x_scale", record.x_scale, self._scale, self._box.shape)
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
        self._uses_gradient, self._exact_gradient = hasattr(record, "gtol"), True
        gtol, ftol = (record.gtol, record.ftol) if self._uses_gradient else (0, 0)
        self._monitor = Monitor(space, gtol, ftol)
        self._monitor.reset(size if comm is None else space.maxima(size)[0])
        self._maxiter, self._maxfun, self._paper = record.maxiter, record.maxfun, record.preset == "paper"
        self._maxtime, self._ftarget = record.maxtime, record.ftarget
        self._history = History() if record.history else None
        if record.disp or record.progress or record.iprint >= 0:
            self._report = Report(self, record)

    def ask(self):
        """The pending request, or None once the run has ended."""
        self._enter()
        self._busy = False
        return self._pending

    cpdef tell(self, f=None, g=None, h=None):
        """Answer the pending request. Returns True if that completed an iteration.

        NaN or infinity means "cannot evaluate here". If this raises, the solver is as it was.
        """
        cdef bint timed = self._maxtime < INFINITY or self._report is not None
        cdef double now = monotonic() if timed else 0
        self._enter()
        try:
            if self._pending is None:
                raise RuntimeError("tell was called after the run ended: ask() has returned None")
            nit = self._nit
            self._run(self._receive(f, g, h, timed and now - self._epoch >= self._maxtime))
            return self._nit > nit
        finally:
            self._busy = False
            if timed:
                self._seconds_inside += monotonic() - now

    def result(self):
        """The outcome as a scipy.optimize.OptimizeResult; before the end, that of the best point so far."""
        self._enter()
        try:
            return self._result()
        finally:
            self._busy = False

    def restart(self, x0=None, bounds=None):
        """Begin to solve a changed problem, keeping what was learnt. The default start is the last result."""
        self._enter()
        try:
            self._move_to(x0, bounds)
            self._launch()
        finally:
            self._busy = False

    def save(self, path):
        """Write a checkpoint, from which lrhb.load goes on exactly as this solver would."""
        snapshot.save(self, path)

    def __reduce__(self):
        return snapshot.reduce(self)

    def __deepcopy__(self, memo):
        return snapshot.duplicate(self)

    def __copy__(self):
        return snapshot.duplicate(self)

    # What a front end calls.

    def _share_scratch(self, other):
        """A solver that takes turns with a like one may use its work arrays, which then stay in the cache."""

    def _tell_part(self, f, g=None):
        """Take in the value, and perhaps the gradient, of a request whose other needs cannot be met now."""
        cdef bint needs_g = self._pending.needs_g, needs_h = self._pending.needs_h
        cdef Point point = self._trial
        self._pose(point, True, g is not None, False)
        self._receive(f, g, None, False)
        self._pose(point, False, needs_g, needs_h)

    @property
    def _is_probing(self):
        return Stage.NOISE_FOR_METHOD <= self._stage <= Stage.GRADIENT_CHECK

    def _iterate(self):
        """A record of the iterate that shares nothing with the solver."""
        cdef Point point = self._current
        jac = point.shaped_copy(point.g) if point.has_g else np.full(self._box.shape, NAN)
        return OptimizeResult(
            x=point.shaped_copy(point.x), fun=point.f, jac=jac, optimality=point.optimality,
            nit=self._nit, nfev=self._nfev, njev=self._njev,
        )

    @property
    def _seconds(self):
        return monotonic() - self._epoch

    # The work behind the public methods.

    cdef int _enter(self) except -1:
        if self._message is None:
            raise RuntimeError("this solver was not set up: its constructor did not finish")
        if self._busy:
            raise RuntimeError("this solver is in use by another thread: give each thread its own")
        self._busy = True
        return 0

    cpdef _complete_result(self, result, Point point):
        """Add the method's own fields."""

    def _result(self):
        cdef Point point = self._outcome()
        status = STATUS_OF[self._status]
        active, multipliers = self._box.report(point)
        result = OptimizeResult({
            "message": self._message,
            "success": status in SUCCESSES,
            "status": status,
            "fun": point.f,
            "x": point.shaped_copy(point.x),
            "jac": point.shaped_copy(point.g) if point.has_g else np.full(self._box.shape, NAN),
            "optimality": point.optimality if point.ok else NAN,
            "active_mask": active,
            "multipliers": multipliers,
            "nit": self._nit,
            "nfev": self._nfev,
            "njev": self._njev,
            "nhev": self._nhev,
        })
        if self._margins is not None and point.ok and point.has_g and self._space.comm is None:
            result["optimality"] = self._margins.optimality(point)  # under MPI, result() sends no message
        if self._history is not None:
            result["history"] = self._history.columns()
        self._complete_result(result, point)
        return result

    def _move_to(self, x0, bounds):
        """Take a new start and new bounds, or raise and change nothing."""
        cdef Box box = self._box
        cdef double size = 0
        cdef cnp.ndarray x = self._space.vector()
        last, error = self._outcome().x, None
        try:
            start = last if x0 is None else inputs.read_vector("x0", x0, box.shape)
            if bounds is None and self._margins is not None:
                bounds = Bounds(*self._margins.given)
            if bounds is not None:
                box = Box(self._space, box.shape, bounds)
            size = box.enter(start, x)
        except Exception as refusal:
            error = refusal
        parallel.share_error(self._space.comm, error)
        size, is_elsewhere = self._space.maxima(size, start is not last and (start != last).any())
        goes_on = self._follows_drift and not self._paper and not is_elsewhere
        self._drift = Drift(self._box, last, self._drift) if goes_on else None
        self._box.lower[...], self._box.upper[...] = box.lower, box.upper
        self._margins = None
        self._current.clear()
        self._current.x[...] = x
        self._best = self._trial = self._current
        self._monitor.reset(size)

    # Saving and restoring; see state.py and snapshot.py.

    def _snapshot(self, use):
        """Call `use` on the arguments and state, while no other thread can change them."""
        self._enter()
        try:
            return use({"arguments": self._arguments(), "state": export_state(self)})
        finally:
            self._busy = False

    def _arguments(self):
        """Plain data from which `_rebuild` makes a solver of the same sizes."""
        sides = (self._box.lower, self._box.upper) if self._margins is None else self._margins.given
        lower, upper = [side.reshape(self._box.shape) for side in sides]
        return {"lower": lower, "upper": upper, "options": dict(vars(self._options))}

    @classmethod
    def _rebuild(cls, arguments, **keywords):
        return cls(*snapshot.start_and_bounds(arguments), **arguments["options"], **keywords)

    def _get_extra(self):
        probe = self._noise_probe or self._gradient_check
        return {
            "points": self._points_state(),
            "probe": None if probe is None else export_state(probe),
            "drift": None if self._drift is None else export_state(self._drift),
            "margins": None if self._margins is None else export_state(self._margins),
            "seconds": self._seconds,
        }

    def _set_extra(self, state):
        self._restore_points(state["points"])
        self._epoch = monotonic() - state["seconds"]
        if state["margins"] is not None:
            require(self._takes_margins, "margins that the method does not take")
            self._margins = Margins(self._box)
            import_state(self._margins, state["margins"], "margins")
            self._bounds_moved()
        if state["drift"] is not None:
            require(self._follows_drift, "a drift that the method does not follow")
            self._drift = Drift(self._box, self._current.x)
            import_state(self._drift, state["drift"], "drift")
        if self._stage == Stage.GRADIENT_CHECK:
            self._gradient_check = diagnosis.GradientCheck()
            import_state(self._gradient_check, state["probe"], "probe")
            require(self._gradient_check.last <= self._space.total, "the gradient check's position")
        elif self._stage == Stage.NOISE_FOR_METHOD or self._stage == Stage.NOISE_FOR_VERDICT:
            self._noise_probe = diagnosis.NoiseProbe()
            import_state(self._noise_probe, state["probe"], "probe")

    def _check_state(self):
        require(0 <= self._stage <= <int>Stage.DONE and self._status in STATUS_OF, "the stage or status")
        require((self._pending is None) == (self._stage == Stage.DONE), "the pending request")
        if self._uses_hessian and self._stage in (Stage.METHOD, Stage.NOISE_FOR_METHOD):
            is_asked_for = self._trial is self._current and self._pending.needs_h
            require(self._current.h is not None or is_asked_for, "the iterate's Hessian is missing")
        require(self._held_status in STATUS_OF, "the verdict that is held back")
        require(self._margins is not None or self._stage != Stage.ON_BOUNDS, "the margins")
        require(0 <= min(self._nit, self._nfev, self._njev, self._nhev), "a negative count")
        require(max(self._nit, self._nfev, self._njev, self._nhev) < 2**62, "a count out of range")
