"""The test for a minimum at a nonsmooth point, where the gradient never becomes small."""

from libc.math cimport NAN, fabs, fmax

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units

from lrhb._saving.records import load_optional_state, state_of
from lrhb._termination.bundle import MOST_VARIABLES, NEIGHBOURHOOD, Bundle

# Near a smooth minimiser, |g|^2 shrinks as the decreases do. So points are collected once a step has a decrease <
# SMALL_DECREASE times the total while `relative_gradient` > STEEP, and until `relative_gradient` <= SMOOTH.
cdef double SMALL_DECREASE = 1e-4, STEEP = 1e-3, SMOOTH = 1e-8
cdef double LEAST_RATIO = 0.25, MOST_RATIO = 2.5  # actual / predicted decrease, for steps that the Wolfe search accepts
cdef int SMOOTH_STEPS = 8  # successful steps in a row; nonsmooth points cut such a series short
# The points of longer steps cannot count, and the test costs more than an iteration.
cdef double LONGEST_RELATIVE_STEP = NEIGHBOURHOOD
cdef double GAP = 100  # times the tolerance, since the gap is a bound where the smooth test has an estimate
cdef double LEAST_GAP = 1e-12  # of the total decrease, for a minimum at which f is zero
cdef double WHEN_STUCK = 100  # multiplies the gap that is allowed, once the method can make no more progress


cdef class NonsmoothTest:
    """`bundle` is None while f seems smooth. `predicted` is the decrease that the method expects of its next step."""

    SAVED = ("predicted", "successful_steps")

    def __init__(self, Box box, Units units, bint is_wanted):
        self.box, self.units = box, units
        self.applies = is_wanted and box.space.total <= MOST_VARIABLES

    cdef void reset(self) noexcept:
        self.bundle = None
        self.predicted = NAN
        self.successful_steps = 0

    cdef int record_evaluation(self, Point point) except -1:
        if self.bundle is not None and point.is_finite and point.has_g and self.may_be_near(point):
            self.bundle.add(point)
        return 0

    cdef int record_step(self, Point point, Point origin, double total_decrease) except -1:
        cdef bint is_successful = LEAST_RATIO < -point.trapezoid_change / self.predicted < MOST_RATIO
        self.successful_steps, self.predicted = self.successful_steps + 1 if is_successful else 0, NAN
        if not point.relative_gradient > SMOOTH:
            self.bundle = None
        elif (
            self.bundle is None and self.applies and point.relative_gradient > STEEP
            and self.successful_steps < SMOOTH_STEPS and fabs(origin.f - point.f) < SMALL_DECREASE * total_decrease
        ):
            self.bundle = Bundle(self.box.space.n)
        return 0

    cdef bint may_be_near(self, Point point) noexcept:
        cdef bint is_short = point.relative_move <= LONGEST_RELATIVE_STEP
        return self.bundle is not None and is_short and self.successful_steps < SMOOTH_STEPS

    cdef bint is_met(self, Point point, double tolerance, double noise, double total_decrease, bint is_stuck) except -1:
        if self.bundle is None:
            return False
        cdef double gap = fmax(GAP * tolerance, fmax(noise, LEAST_GAP * total_decrease))
        return self.bundle.cancels(self.box, point, self.units.sizes(point.x), WHEN_STUCK * gap if is_stuck else gap)

    def get_state(self):
        return {"bundle": state_of(self.bundle)}

    def set_state(self, record):
        self.bundle = load_optional_state(Bundle(self.box.space.n), record["bundle"])
