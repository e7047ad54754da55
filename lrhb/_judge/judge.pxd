from libc.stdint cimport int64_t

from lrhb._budget.budget cimport Budget
from lrhb._judge.criteria cimport Test
from lrhb._judge.nonsmooth cimport NonsmoothTest
from lrhb._judge.progress cimport Progress
from lrhb._judge.verification.claim cimport Result
from lrhb._judge.verification.recent_steps cimport RecentSteps
from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Finding, Point, Points
from lrhb._parts.scaling cimport Peaks
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units


# What the judge wants done next.
cdef enum Order:
    GO_ON  # nothing: it is the method's turn
    EVALUATE  # ask for f at `wanted`, and for its derivatives if `wants_g` and `wants_h`
    RESUME  # tell the method that the noise has been measured
    BEGIN  # have the method begin again at the iterate
    RECONSIDER  # begin again at the iterate, and ask for the derivatives that it lacks
    END  # complete the result's point with its gradient, and end
    HALT  # end at once


# What the next answer is for, when it is the judge's.
cdef enum Inquiry:
    NONE, NOISE_FOR_METHOD, NOISE_FOR_EXIT, NOISE_FOR_AUDIT, GRADIENT, TRUE_BOUNDS, VERIFICATION, STEP


cdef class Judge:
    cdef readonly Points points
    cdef readonly Box feasible
    cdef readonly Budget budget
    cdef readonly Noise noise
    cdef readonly Peaks peaks
    cdef readonly Units units
    cdef readonly Progress progress
    cdef readonly Test test
    cdef readonly RecentSteps recent
    cdef readonly object exit, margins
    cdef readonly NonsmoothTest nonsmooth
    cdef readonly int status
    cdef readonly double ftol
    cdef readonly bint is_sceptical
    cdef public int64_t noise_serial, verified_serial
    cdef public int found
    cdef public double misfit, promise, verified_noise, allowance
    cdef public bint at_wall, is_stuck, is_due, is_independent, has_audited, has_reconsidered
    cdef public bint gradient_is_exact, hessian_is_exact, spares_gradients
    cdef public tuple reviews
    cdef double ftarget
    cdef bint takes_margins
    cdef Inquiry inquiry
    cdef object held, probe
    cdef Point wanted
    cdef bint wants_g, wants_h

    cdef Order open_case(self) except *
    cdef bint suspects_flat(self, Point point) noexcept
    cdef Order note_answer(self, Point point) except *
    cdef bint keeps_off_bounds(self, Point point) except -1
    cdef Order weigh_trial(self, Point point) except *
    cdef int note_step(self, Point point) except -1
    cdef int observe(self, Point point, bint first) except -1
    cdef Order weigh_prediction(self, double predicted) except *
    cdef Order review(self, Point point, bint first, Finding finding) except *
    cdef Order conclude(self, Finding finding) except *
    cdef Order measure_noise(self, Inquiry inquiry) except *
    cdef Order give_up(self, double promise, bint at_wall) except *
    cdef Order take_answer(self, Point point) except *
    cdef Order review_derivatives(self) except *
    cdef Order end(self, exit) except *
    cdef Order halt(self, exit) except *
    cpdef Point outcome(self)

    cdef Order _weigh_claim(self, double predicted) except *
    cdef Order _verify(self, bint is_stuck) except *
    cdef Order _follow(self, Result result) except *
    cdef Order _find_cause(self) except *
    cdef bint _is_at_kink(self, bint is_stuck) except -1
    cdef Order _doubt(self, exit, bint first) except *
    cdef Order _audit(self, exit) except *
    cdef Order _pass_audit(self) except *
    cdef bint _can_check_gradient(self) except -1
    cdef Order _check_gradient(self) except *
    cdef Order _probe_gradient(self) except *
    cdef Order _blame_gradient(self) except *
    cdef str _name(self, Py_ssize_t i)
    cdef int _declare(self, exit) except -1
    cdef Order _reconsider(self) except *
    cdef Order _evaluate(self, Inquiry inquiry, Point point, bint g, bint h) except *
    cdef Order _probe_noise(self, Inquiry inquiry) except *
    cdef Order _look_past_margins(self, exit) except *
