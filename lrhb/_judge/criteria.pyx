"""The stopping tests."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmax, fmin, isnan, sqrt

from lrhb._judge.progress cimport Progress
from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Finding, Point
from lrhb._parts.sets.box cimport Box

import numpy as np

from lrhb._judge import exits
from lrhb._parts.options import DEFAULT_RTOL

# The default test; docs/exits.md describes it. With FEW variables a claim rests on the predicted decrease alone.
FEW = 20  # variables, whose curvature is always measured in full: about as many evaluations as the shortest runs take
# With more, the decreases to come are taken for TAIL times the geometric mean of the last and the next. The applied
# problems then end about rtol from their minima. With 10, they take 2% more evaluations.
cdef double TAIL = 3
cdef double SLIGHT = 0.03  # of the noise, a prediction that no search could confirm; of f, a step that leaves it level
# f counts as zero if it is at most what moving each variable would change it by: by SETTLED rtol of its distance from
# the start, or by ULPS of its rounding errors. The Newton step then brings Rosenbrock's function from one to the other.
cdef double SETTLED = 10, ULPS = 1000
cdef double GAIN_WEIGHT = 1e6  # so that a slope that offers under 1e-12 of the total decrease is no sign of a kink

# Sections 6.1 and 6.2 of the projected-search paper
cdef double PAPER_GTOL = 1e-5, PAPER_FTOL = 1e7 * DBL_EPSILON


cdef class Test:
    """SciPy's test of the projected gradient, and the base of the others.

    `is_explicit` says that `gtol` is an option. `gain_weight` over the fall in f weighs a gain in `Point.relative`.
    """

    cdef met(self, Point point, Finding finding):
        """The exit if the point meets the test, or else None."""
        if point.optimality == 0:
            return exits.STATIONARY
        return exits.gradient_test(self.gtol) if point.optimality <= self.gtol else None

    cpdef double negligible(self, Point point) noexcept:
        """rtol min(|f|, total decrease). After a far start the total says little, and a constant inflates |f|."""
        cdef double total = fmax(self.progress.start_f - point.f, self.progress.earlier_fall)
        return fmax(self.rtol, self.noise.precision) * fmin(fabs(point.f), total)

    cdef double resolution(self, Point point) noexcept:
        """The error in f."""
        return fmax(self.noise.at(point), self.noise.rounding(point, self.box.rounding))

    cdef double tolerance(self, Point point) except -1:
        """The decrease that may be left at a success."""
        return self.resolution(point)

    cdef bint claims(self, Point point, double predicted, double allowance) except -1:
        """Whether the predicted decrease and the last actual one are within `allowance` times the tolerance."""
        return False


cdef class DefaultTest(Test):
    cdef double tolerance(self, Point point) except -1:
        cdef double f = fabs(point.f), share = SETTLED * fmax(self.rtol, DBL_EPSILON)
        cdef double zero = ULPS * self.noise.precision * point.sensitivity
        cdef bint is_vanishing = self.box.space.total > <int>FEW or self.progress.gain >= SLIGHT * f
        if is_vanishing and zero < f <= share * fmin(self.progress.start_f - point.f, self.progress.bound(point)):
            zero += share * self.progress.change_over_distance(point)
        return fmax(fmax(self.negligible(point), self.resolution(point)), 2 * f if f <= zero else 0)

    cdef bint claims(self, Point point, double predicted, double allowance) except -1:
        cdef double last = self.progress.gain  # NaN before the first step, when there is no decrease to measure by
        cdef double relative = fmax(self.negligible(point), self.rtol * fabs(point.f) if isnan(last) else 0)
        cdef double tolerance = fmax(self.tolerance(point), relative)
        if allowance > 0 and predicted <= SLIGHT * self.resolution(point):
            return True
        if self.box.space.total <= <int>FEW or tolerance >= fabs(point.f):
            return predicted <= allowance * tolerance
        # A few probes see less than a full verification, so the gradients take the run on below the noise in f.
        return predicted <= fmin(allowance, 1) * relative and not TAIL * sqrt(predicted * last) > relative


cdef class UboptTest(Test):
    """((a) and (b)) or (c), in section 6.1 of the projected-search paper."""

    cdef met(self, Point point, Finding finding):
        cdef bint is_level = point.steepest <= PAPER_GTOL * (1 + fabs(point.f))
        if (is_level and has_settled(PAPER_FTOL, self.progress, point)) or point.steepest < sqrt(DBL_EPSILON):
            return exits.UBOPT_TEST
        return None


cdef class InteriorTest(Test):
    """Section 6.2 of the same paper."""

    cdef met(self, Point point, Finding finding):
        lower, upper = self.box.lower, self.box.upper
        with np.errstate(all="ignore"):
            sizes = np.abs(point.g) * (lower < upper)
            room = np.where(point.g > 0, (point.x - lower) / (1 + abs(lower)), (upper - point.x) / (1 + abs(upper)))
            is_met = (sizes * np.fmin(1, room)).max() <= PAPER_GTOL * max(1, sizes.max())
        return exits.INTERIOR_TEST if is_met else None


cdef class ReducedGradientTest(Test):
    """(56) of Neumaier and Azmi."""

    cdef met(self, Point point, Finding finding):
        return exits.gradient_test(self.gtol, "reduced") if point.steepest <= self.gtol else None


cdef class PollTest(Test):
    """Without a gradient, the evidence is what the polls found. `gtol` is the least step size."""

    cdef met(self, Point point, Finding finding):
        if finding == Finding.SMALL_STEP:
            return exits.small_step(self.gtol)
        if finding == Finding.VERTEX:
            return exits.AT_VERTEX
        return exits.ONLY_POINT if finding == Finding.ONLY_POINT else None


cdef dict TESTS = {"default": DefaultTest, "ubopt": UboptTest, "interior": InteriorTest}


cdef Test choose_test(str name, options, Progress progress, Box box, Noise noise):
    """The test that a method names. An explicit gtol replaces those that have no tolerance of their own."""
    gtol = options.least_step if name == "poll" else options.gtol
    kind = PollTest if name == "poll" else ReducedGradientTest if name == "reduced gradient" else Test
    cdef Test test = TESTS[name]() if gtol is None else kind()
    test.progress, test.box, test.noise = progress, box, noise
    test.is_explicit, test.gtol, test.rtol = gtol is not None, gtol or 0, getattr(options, "rtol", DEFAULT_RTOL)
    test.is_default = gtol is None and name == "default"
    test.gain_weight = GAIN_WEIGHT if test.is_default else 0
    return test


cdef bint has_settled(double ftol, Progress progress, Point point) noexcept:
    return fabs(progress.previous_f - point.f) <= ftol * fmax(1, fmax(fabs(point.f), fabs(progress.previous_f)))


cdef reduction_test(double ftol, Progress progress, Point point):
    """SciPy's test of the change in f."""
    return exits.reduction_test(ftol) if ftol > 0 and has_settled(ftol, progress, point) else None
