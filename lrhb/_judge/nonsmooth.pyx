"""The test for a minimum at a nonsmooth point, where the gradient never becomes small."""

from libc.math cimport NAN, fabs, fmax

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units

from lrhb._judge.kinks import MOST_VARIABLES, NEAR, Bundle
from lrhb._saving.records import entries, record_of, restore_optional

# Near a smooth minimiser, |g|^2 falls as the decreases do. So points are collected from a step that gives under SLIGHT
# of the total decrease while `Point.relative` > STEEP, and until `Point.relative` <= SMOOTH.
cdef double SLIGHT = 1e-4, STEEP = 1e-3, SMOOTH = 1e-8
cdef double LEAST_RATIO = 0.25, MOST_RATIO = 2.5  # actual / predicted decrease, for steps that the Wolfe search accepts
cdef int SMOOTH_STEPS = 8  # successful steps in a row; nonsmooth points cut such a series short
cdef double LONGEST_STEP = NEAR  # the points of longer steps cannot count, and the test costs more than an iteration
cdef double GAP = 100  # times the tolerance, since the gap is a bound where the smooth test has an estimate
cdef double LEAST_GAP = 1e-12  # of the total decrease, for a minimum at which f is zero
cdef double WHEN_STUCK = 100  # times that gap will do when the method can do no more


cdef class NonsmoothTest:
    """`bundle` is None while f seems smooth. `predicted` is the decrease that the method expects of its next step."""

    SAVED = entries("predicted", "successful_steps")

    def __init__(self, Box box, Units units, bint is_wanted):
        self.box, self.units = box, units
        self.applies = is_wanted and box.space.total <= MOST_VARIABLES and box.space.comm is None and box.is_box

    cdef void reset(self) noexcept:
        self.bundle, self.predicted, self.successful_steps = None, NAN, 0

    cdef int note_answer(self, Point point) except -1:
        if self.bundle is not None and point.ok and point.has_g and self.may_be_near(point):
            self.bundle.add(point)
        return 0

    cdef int note_step(self, Point point, Point origin, double total_decrease) except -1:
        cdef bint is_successful = LEAST_RATIO < -point.estimate / self.predicted < MOST_RATIO
        self.successful_steps, self.predicted = self.successful_steps + 1 if is_successful else 0, NAN
        if not point.relative > SMOOTH:
            self.bundle = None
        elif (
            self.bundle is None and self.applies and point.relative > STEEP and self.successful_steps < SMOOTH_STEPS
            and fabs(origin.f - point.f) < SLIGHT * total_decrease
        ):
            self.bundle = Bundle(self.box.space.n)
        return 0

    cdef bint may_be_near(self, Point point) noexcept:
        return self.bundle is not None and point.travel <= LONGEST_STEP and self.successful_steps < SMOOTH_STEPS

    cdef bint is_met(self, Point point, double tolerance, double noise, double total_decrease, bint is_stuck) except -1:
        if self.bundle is None:
            return False
        cdef double gap = fmax(GAP * tolerance, fmax(noise, LEAST_GAP * total_decrease))
        return self.bundle.cancels(self.box, point, self.units.sizes(point.x), WHEN_STUCK * gap if is_stuck else gap)

    def hand_over(self):
        return {"bundle": record_of(self.bundle)}

    def take_back(self, record):
        self.bundle = restore_optional(Bundle(self.box.space.n), record["bundle"])
