"""The open request, and receiving its evaluation, which is checked once, measured in one pass, and counted."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, isfinite
from libc.stdint cimport int64_t, uint32_t

from lrhb._budget.budget cimport Budget
from lrhb._parts.point cimport Point
from lrhb._parts.units cimport Units
from lrhb._termination.termination cimport ProbeKind, Termination
from lrhb._vectors.space cimport Limits, Pass, data, is_plain

from lrhb._parts import inputs
from lrhb._parts.hessians.matrices import read_hessian
from lrhb._saving.records import require
from lrhb._vectors import parallel

cnp.import_array()

cdef double LEAST_DECREASE = 1e-300  # keeps the quotient by the total decrease finite
# The ranks' values of f may differ by this share: far more than rounding, and less than a partial sum.
cdef double RANKS_DIFFER = 1e-3
cdef dict NAMES = {"f": "objective's value", "g": "gradient", "h": "Hessian"}


cdef extern from "point_passes.h" nogil:
    ctypedef struct ReceiveArgs:
        const double* told
        int64_t n
        double* g
        const double* x
        const double* x0
        const double* g0
        Limits box
        const double* p
        double step
        const double* diagonal
        const double* scale
        double unit
        uint32_t* peak
        double decrease_weight

    enum:
        RECEIVE_OPTIMALITY, RECEIVE_REACH, RECEIVE_MOVE, RECEIVE_SPARE, RECEIVE_NOT_FINITE, RECEIVE_LEFT
        RECEIVE_RIGHT, RECEIVE_CHANGE, RECEIVE_SENSITIVITY, RECEIVE_RELATIVE, RECEIVE_ACTIVE, RECEIVE_SY
        RECEIVE_SDS, RECEIVE_YHY, RECEIVE_STEEPEST, RECEIVE_SIZE, RECEIVE_SCALED_MOVE, RECEIVE_ANY_SLOPE
        RECEIVE_LINEAR, RECEIVE_RESTING_YHY, RECEIVE_GHG, RECEIVE_RESTING_GHG, RECEIVE_RESULTS

    Pass receive_gradient(int isa)


# What the ranks must agree on travels with the gradient's measures, in the spare maxima.
cdef enum:
    ALARM, VALUE, MINUS_VALUE, PRECISION, GRADIENT_MISSING

cdef enum:
    CALM, REMINDED, LATE, REFUSED


cdef class Request:
    """What a solver asks for: the value, gradient or Hessian at `x`, which is valid until the next `tell`.

    `SQP` also asks for the values and the Jacobian of the nonlinear constraints, by `needs_c` and `needs_jc`.

    Examples
    --------
    >>> import lrhb
    >>> lrhb.LRHB([3.0, 4.0]).ask()
    Request(x=array([3., 4.]), needs_f=True, needs_g=True, needs_h=False)
    """

    def __repr__(self):
        needs = f"needs_f={self.needs_f}, needs_g={self.needs_g}, needs_h={self.needs_h}"
        if self.needs_c or self.needs_jc:
            needs += f", needs_c={self.needs_c}, needs_jc={self.needs_jc}"
        return f"Request(x={self.x!r}, {needs})"


cdef cnp.ndarray read_gradient(g, Point point):
    if is_plain(g, point.shown):
        return <cnp.ndarray>g
    return inputs.read_vector("the gradient g", g, (<object>point.shown).shape)


cdef class Exchange:
    """`pending` is the request for the trial point, or None. `simulated` is the set, if it is told the constraints."""

    def __init__(self, Termination termination, bint uses_gradient, bint uses_hessian):
        self.termination, self.points, self.space = termination, termination.points, termination.box.space
        self.uses_gradient, self.uses_hessian = uses_gradient, uses_hessian
        self.simulated = None if termination.feasible.incumbent is None else termination.feasible

    cdef bint open_request(self, Point point, bint f, bint g, bint h) except -1:
        """Ask for what the point lacks of these. Returns whether there is any."""
        cdef Request request = Request.__new__(Request)
        request.x = point.shown
        request.needs_f = f and not point.has_f
        request.needs_g = g and not point.has_g
        request.needs_h = h and not point.has_h
        if self.simulated is not None and self.simulated.low.size:
            request.needs_c, request.needs_jc = request.needs_f, request.needs_g
        self.points.trial = point
        self.pending = request if point.is_finite and (request.needs_f or request.needs_g or request.needs_h) else None
        return self.pending is not None

    cdef bint receive(self, f, g, h, c, jc, bint late) except -1:
        """Store an evaluation in the trial point, or raise and change nothing. Returns whether time ends the run."""
        cdef Point point = self.points.trial
        cdef Request request = self.pending
        cdef Budget budget = self.termination.budget
        cdef cnp.ndarray gradient = None
        cdef double value = point.f, precision = DBL_EPSILON
        cdef bint takes_h = False, is_probe = self.termination.probe_kind != ProbeKind.NONE
        error = hessian = None
        try:
            if (request.needs_f and f is None) or (request.needs_g and g is None) or (request.needs_h and h is None):
                missing = "f" if request.needs_f and f is None else "g" if request.needs_g and g is None else "h"
                raise ValueError(f"{missing}=None, but the solver asked for the {NAMES[missing]} (needs_{missing})")
            if isinstance(f, float):
                value = f
            elif f is not None:
                value, precision = inputs.read_value(f)
            if g is not None:
                gradient = read_gradient(g, point)
            if h is not None and not point.has_h and self.uses_hessian:
                hessian, takes_h = read_hessian(h, self.termination.box.shape), True
            if self.simulated is not None:
                c, jc = self.simulated.read(point, c, jc, request.needs_f, request.needs_g)
                gradient = None if jc is None else gradient
            elif c is not None or jc is not None:
                raise TypeError("c or jc was told, but only lrhb.SQP takes them")
        except Exception as refusal:
            if self.space.comm is None:
                raise
            error, gradient = refusal, None
        if point.has_g or not self.uses_gradient:
            gradient = None

        told = gradient
        if self.simulated is not None and is_probe and gradient is not None:
            gradient = self.simulated.lagrangian_gradient(gradient, jc)
        cdef double* found = self._measure_gradient(gradient)
        cdef double* shared = found + RECEIVE_SPARE
        cdef bint is_due = budget.reminder_is_due()
        shared[ALARM] = REFUSED if error is not None else LATE if late else REMINDED if is_due else CALM
        shared[VALUE] = value if isfinite(value) else INFINITY
        shared[MINUS_VALUE] = -shared[VALUE]
        shared[PRECISION] = precision
        shared[GRADIENT_MISSING] = gradient is None
        self.space.reduce(RECEIVE_RESULTS)
        cdef double alarm = shared[ALARM]
        if alarm == REFUSED:
            parallel.share_error(self.space.comm, error)
        if self.space.comm is not None:
            value = shared[VALUE]
            if value + shared[MINUS_VALUE] > RANKS_DIFFER * fmax(fabs(value), fabs(self.termination.progress.start_f)):
                raise ValueError(
                    f"f ranges from {-shared[MINUS_VALUE]} to {value} over the ranks: "
                    "each must tell the whole objective's value, not its own share"
                )

        if not point.has_f:
            budget.nfev += 1
            point.f = value
            point.has_f = True
            point.evaluation = budget.nfev
            point.is_finite = isfinite(value)
            sensitivity = self.points.current.sensitivity if budget.nfev > 1 else INFINITY  # not yet known at the start
            self.termination.noise.record_value(value, shared[PRECISION], sensitivity)
        cdef bint takes_g = not shared[GRADIENT_MISSING]
        if takes_g:
            budget.njev += 1
            self._keep_measures(found)
            if found[RECEIVE_ANY_SLOPE] == 0 and self.termination.is_suspiciously_flat(point):
                point.is_finite = False
        if takes_h:
            budget.nhev += 1
            point.h = hessian
            point.has_h = True
            point.is_finite = point.is_finite and hessian is not None
        if self.simulated is not None:
            self.simulated.record(point, c, told if takes_g else None, jc, is_probe)
        # The f of a point that may be infeasible is no measure of it. A probe's is that of the Lagrangian.
        cdef bint is_comparable = is_probe or not self.termination.feasible.allows_infeasible
        if point.is_finite and not self.points.best.f <= point.f and is_comparable:
            self.points.best = point
        elif point is self.points.best and not point.is_finite:
            self.points.best = self.points.current
        self.pending, budget.is_reminded = None, alarm >= REMINDED
        budget.is_overdue = alarm == LATE
        return budget.is_overdue and not budget.front_end_stops

    cdef int receive_part(self, f, g, c) except -1:
        """Take in the value, and perhaps the gradient, of a request whose other needs cannot be met now."""
        cdef bint needs_g = self.pending.needs_g, needs_h = self.pending.needs_h
        self.open_request(self.points.trial, True, g is not None, False)
        self.receive(f, g, None, c, None, False)
        return self.open_request(self.points.trial, False, needs_g, needs_h)

    cdef double* _measure_gradient(self, cnp.ndarray told) noexcept:
        cdef Point point = self.points.trial
        cdef Point origin = self.points.current if self.points.current.has_g else point
        cdef Units units = self.termination.units
        cdef ReceiveArgs args
        if told is None:
            return self.space.compute(NULL, NULL, RECEIVE_RESULTS)
        args = ReceiveArgs(
            data(told), self.space.n, data(point.g), data(point.x), data(origin.x), data(origin.g),
            self.termination.box.limits, NULL, point.step, NULL, NULL, units.common,
            <uint32_t*>cnp.PyArray_DATA(self.termination.peaks.halves),
            self.termination.test.decrease_weight / fmax(self.termination.progress.start_f - origin.f, LEAST_DECREASE),
        )
        if units.scale is not None:
            args.scale = data(units.scale)
        if point.step != 0 and self.points.path is not None:
            args.p = data(self.points.path.direction)
        if self.points.diagonal is not None:
            args.diagonal = data(self.points.diagonal)
        return self.space.compute(receive_gradient(self.space.isa), &args, RECEIVE_RESULTS)

    cdef void _keep_measures(self, const double* found) noexcept:
        cdef Point point = self.points.trial
        point.has_g, point.is_finite = True, point.is_finite and found[RECEIVE_NOT_FINITE] == 0
        point.optimality, point.active_bounds = found[RECEIVE_OPTIMALITY], found[RECEIVE_ACTIVE]
        point.relative_gradient = found[RECEIVE_RELATIVE] / self.space.total
        point.sensitivity, point.largest_unbounded = found[RECEIVE_SENSITIVITY], found[RECEIVE_REACH]
        point.largest_move, point.trapezoid_change = found[RECEIVE_MOVE], found[RECEIVE_CHANGE]
        point.left_slope, point.right_slope = found[RECEIVE_LEFT], found[RECEIVE_RIGHT]
        point.sy, point.sds = found[RECEIVE_SY], found[RECEIVE_SDS]
        point.yhy, point.steepest_slope = found[RECEIVE_YHY], found[RECEIVE_STEEPEST]
        point.resting_yhy = found[RECEIVE_RESTING_YHY]
        point.resting_share = found[RECEIVE_RESTING_GHG] / found[RECEIVE_GHG] if found[RECEIVE_GHG] > 0 else 0
        point.largest_entry, point.linear_change = found[RECEIVE_SIZE], found[RECEIVE_LINEAR]
        cdef double move = found[RECEIVE_SCALED_MOVE]
        point.relative_move = move / fmax(point.largest_entry, move) if point.largest_move else 0
        # The same with the slopes as weights, which holds even if the units are wrong.
        cdef double linear = fabs(point.linear_change)
        point.relative_move = fmax(point.relative_move, linear / fmax(self.points.current.sensitivity, linear))

    def measure_again(self, Point point not None):
        """Compute the measures of a point from the gradient that it has."""
        self.points.trial, point.step = point, 0
        cdef double* found = self._measure_gradient(point.g.copy())
        self.space.reduce(RECEIVE_RESULTS)
        self._keep_measures(found)

    def get_state(self):
        return {name: getattr(self.pending, "needs_" + name, False) for name in "fgh"}

    def set_state(self, record):
        require((self.uses_gradient or not record["g"]) and (self.uses_hessian or not record["h"]), "the request")
        self.open_request(self.points.trial, record["f"], record["g"], record["h"])
        require(self.pending is None or record["f"] or self.points.trial.has_f, "the request")
