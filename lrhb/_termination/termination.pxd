from libc.stdint cimport int64_t

from lrhb._budget.budget cimport Budget
from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport MethodStatus, Point, Points
from lrhb._parts.scaling cimport GradientPeaks
from lrhb._parts.sets.box cimport Box
from lrhb._parts.sets.feasible_set cimport FeasibleSet
from lrhb._parts.units cimport Units
from lrhb._termination.criteria cimport Test
from lrhb._termination.nonsmooth cimport NonsmoothTest
from lrhb._termination.progress cimport Progress
from lrhb._termination.verification.claim cimport Result
from lrhb._termination.verification.recent_steps cimport RecentSteps


# What the state machine is to do next.
cdef enum Action:
    GO_ON  # nothing: it is the method's turn
    EVALUATE  # ask for f at `probe_point`, and for its derivatives if `wants_g` and `wants_h`
    RESUME  # tell the method that the noise has been measured
    BEGIN  # have the method begin again at the iterate
    REEVALUATE  # begin again at the iterate, and ask for the derivatives that it lacks
    END  # complete the result's point with its gradient, and end
    HALT  # end at once


# What the pending probe is for.
cdef enum ProbeKind:
    NONE, NOISE_FOR_METHOD, NOISE_FOR_EXIT, NOISE_FOR_AUDIT, GRADIENT, TRUE_BOUNDS, VERIFICATION, STEP


cdef class Termination:
    cdef readonly Points points
    cdef readonly FeasibleSet feasible
    cdef readonly Box box
    cdef readonly Budget budget
    cdef readonly Noise noise
    cdef readonly GradientPeaks peaks
    cdef readonly Units units
    cdef readonly Progress progress
    cdef readonly Test test
    cdef readonly RecentSteps recent
    cdef readonly object exit
    cdef readonly NonsmoothTest nonsmooth
    cdef readonly int status
    cdef readonly double ftol
    cdef readonly bint has_safeguards
    cdef public int64_t noise_evaluation, verified_evaluation
    cdef public int verification_result
    cdef public double trapezoid_error, predicted_decrease, verified_noise, claim_factor
    cdef public bint met_undefined, is_stuck, verification_is_due, is_verified_by_values, has_audited, has_reevaluated
    cdef public bint gradient_is_exact, hessian_is_exact, ftol_is_absolute, seems_constant
    cdef bint spares_last_step
    cdef public double ftarget
    cdef public tuple reviews
    cdef bint spares_gradients
    cdef ProbeKind probe_kind
    cdef object pending_exit, probe
    cdef Point probe_point
    cdef bint wants_g, wants_h

    cdef Action start_solve(self) except *
    cdef bint is_suspiciously_flat(self, Point point) noexcept
    cdef Action record_evaluation(self, Point point) except *
    cdef Action check_trial(self, Point point) except *
    cdef int record_step(self, Point point) except -1
    cdef int record_iterate(self, Point point, bint first) except -1
    cdef Action check_prediction(self, double predicted) except *
    cdef Action test_iterate(self, Point point, bint first, MethodStatus method_status) except *
    cdef Action conclude(self, MethodStatus method_status) except *
    cdef Action measure_noise(self, ProbeKind probe_kind) except *
    cdef Action give_up(self, double predicted_decrease, bint met_undefined) except *
    cdef Action take_probe(self, Point point) except *
    cdef Action review_derivatives(self) except *
    cdef Action end(self, exit) except *
    cdef Action halt(self, exit) except *
    cpdef Point outcome(self)

    cdef Action _consider_claim(self, double predicted) except *
    cdef Action _verify(self, bint is_stuck) except *
    cdef Action _follow(self, Result result) except *
    cdef Action _find_cause(self) except *
    cdef bint _is_nonsmooth_minimum(self, bint is_stuck) except -1
    cdef bint _is_contradicted(self, Point point, Point origin) except -1
    cdef Action _end_or_audit(self, exit, bint first) except *
    cdef Action _audit(self, exit) except *
    cdef Action _pass_audit(self) except *
    cdef bint _can_check_gradient(self) except -1
    cdef Action _check_gradient(self) except *
    cdef Action _probe_gradient(self) except *
    cdef Action _report_gradient(self) except *
    cdef bint has_functions
    cdef double unbounded_below
    cdef int64_t _effort(self) except -1
    cdef _jacobian_mismatch(self, bint is_solved)
    cdef str _name(self, Py_ssize_t i)
    cdef int _set_exit(self, exit) except -1
    cdef Action _reevaluate(self, Point point) except *
    cdef Action _evaluate(self, ProbeKind probe_kind, Point point, bint g, bint h) except *
    cdef Action _probe_noise(self, ProbeKind probe_kind) except *
    cdef Action _try_true_bounds(self, exit) except *
