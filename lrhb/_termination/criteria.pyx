"""The stopping tests."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmax, fmin, isnan, sqrt

from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport MethodStatus, Point
from lrhb._parts.sets.feasible_set cimport FeasibleSet
from lrhb._termination.progress cimport Progress

import numpy as np

from lrhb._parts.options import DEFAULT_RTOL
from lrhb._termination import exits

# The default test; docs/exits.md describes it. With FEW variables a claim rests on the predicted decrease alone.
FEW = 20  # variables, whose curvature is always measured in full: about as many evaluations as the shortest runs take
# With more, the remaining decrease is estimated as TAIL sqrt(last decrease * predicted decrease). The applied problems
# then end about rtol from their minima. With 10, they take 2% more evaluations.
cdef double TAIL = 3
# A predicted decrease <= SLIGHT noise cannot be confirmed by a search, and a last decrease < SLIGHT |f| shows that f is
# not tending to zero.
cdef double SLIGHT = 0.03
# f counts as zero if |f| <= sum |g_i| d_i, where d_i is SETTLED rtol |x_i - x0_i| plus ULPS rounding errors of x_i. On
# Rosenbrock's function the last Newton step leads from the first term to the second. A lower precision has no digits
# to spare: with 1,000 ulps a network in single precision is called converged at 100 times its attainable loss.
cdef double SETTLED = 10, ULPS = 1000, ULPS_IF_NARROW = 10
# A slope that offers under 1e-12 of the total decrease is no sign of a nonsmooth point.
cdef double DECREASE_WEIGHT = 1e6

# Sections 6.1 and 6.2 of the projected-search paper
cdef double PAPER_GTOL = 1e-5, PAPER_FTOL = 1e7 * DBL_EPSILON


cdef class Test:
    """SciPy's test of the projected gradient, and the base of the others.

    `is_explicit` says that the user gave `gtol`. A component's term in `Point.relative_gradient` is at most
    `decrease_weight` times the decrease that it offers, over the total decrease.
    """

    cdef met(self, Point point, MethodStatus method_status):
        """The exit if the point meets the test, or else None."""
        if point.optimality == 0:
            return exits.STATIONARY
        return exits.gradient_test(self.gtol) if point.optimality <= self.gtol else None

    cpdef double negligible(self, Point point) noexcept:
        """rtol min(|f|, total decrease). After a far start the total says little, and a constant inflates |f|."""
        cdef double total = fmax(self.progress.start_f - point.f, self.progress.earlier_decrease)
        return fmax(self.rtol, self.noise.precision) * fmin(fabs(point.f), total)

    cdef double resolution(self, Point point) noexcept:
        """The error in f."""
        return fmax(self.noise.at(point), self.noise.rounding(point, self.rounding))

    cdef double tolerance(self, Point point) except -1:
        """The decrease that may be left at a success."""
        return self.resolution(point)

    cdef bint claims(self, Point point, double predicted, double factor) except -1:
        """Whether the predicted decrease and the last actual one are within `factor` times the tolerance."""
        return False


cdef class DefaultTest(Test):
    cdef double tolerance(self, Point point) except -1:
        cdef double f = fabs(point.f), share = SETTLED * fmax(self.rtol, DBL_EPSILON)
        cdef double zero = fmax(ULPS * DBL_EPSILON, ULPS_IF_NARROW * self.noise.precision) * point.sensitivity
        cdef bint is_vanishing = self.box.space.total > <int>FEW or self.progress.last_decrease >= SLIGHT * f
        if is_vanishing and zero < f <= share * fmin(self.progress.start_f - point.f, self.progress.bound(point)):
            zero += share * self.progress.change_over_distance(point)
        return fmax(fmax(self.negligible(point), self.resolution(point)), 2 * f if f <= zero else 0)

    cdef bint claims(self, Point point, double predicted, double factor) except -1:
        cdef double last = self.progress.last_decrease  # NaN before the first step
        cdef double relative = fmax(self.negligible(point), self.rtol * fabs(point.f) if isnan(last) else 0)
        cdef double tolerance = fmax(self.tolerance(point), relative)
        if factor > 0 and predicted <= SLIGHT * self.resolution(point):
            return True
        if self.box.space.total <= <int>FEW or tolerance >= fabs(point.f):
            return predicted <= factor * tolerance
        # A few probes see less than a full verification, so the gradients take the run on below the noise in f.
        return predicted <= fmin(factor, 1) * relative and not TAIL * sqrt(predicted * last) > relative


cdef class UboptTest(Test):
    """((a) and (b)) or (c), in section 6.1 of the projected-search paper."""

    cdef met(self, Point point, MethodStatus method_status):
        cdef bint is_level = point.steepest_slope <= PAPER_GTOL * (1 + fabs(point.f))
        if (is_level and has_settled(PAPER_FTOL, self.progress, point)) or point.steepest_slope < sqrt(DBL_EPSILON):
            return exits.UBOPT_TEST
        return None


cdef class InteriorTest(Test):
    """Section 6.2 of the same paper."""

    cdef met(self, Point point, MethodStatus method_status):
        lower, upper = self.box.lower, self.box.upper
        with np.errstate(all="ignore"):
            sizes = np.abs(point.g) * (lower < upper)
            room = np.where(point.g > 0, (point.x - lower) / (1 + abs(lower)), (upper - point.x) / (1 + abs(upper)))
            is_met = (sizes * np.fmin(1, room)).max() <= PAPER_GTOL * max(1, sizes.max())
        return exits.INTERIOR_TEST if is_met else None


cdef class ReducedGradientTest(Test):
    """(56) of Neumaier and Azmi."""

    cdef met(self, Point point, MethodStatus method_status):
        return exits.gradient_test(self.gtol, "reduced") if point.steepest_slope <= self.gtol else None


cdef class PollTest(Test):
    """Without a gradient, the evidence is what the polls found. `gtol` is the least step size."""

    cdef met(self, Point point, MethodStatus method_status):
        if method_status == MethodStatus.SMALL_STEP:
            return exits.small_step(self.gtol)
        if method_status == MethodStatus.VERTEX:
            return exits.AT_VERTEX
        return exits.ONLY_POINT if method_status == MethodStatus.ONLY_POINT else None


cdef dict TESTS = {"default": DefaultTest, "ubopt": UboptTest, "interior": InteriorTest}


cdef Test choose_test(str name, options, Progress progress, FeasibleSet feasible, Noise noise):
    """The test that a method names. An explicit gtol replaces those that have no tolerance of their own."""
    gtol = options.least_step if name == "poll" else options.gtol
    kind = PollTest if name == "poll" else ReducedGradientTest if name == "reduced gradient" else Test
    cdef Test test = TESTS[name]() if gtol is None else kind()
    test.progress, test.noise = progress, noise
    test.box, test.rounding = feasible.box, feasible.rounding
    test.is_explicit, test.gtol, test.rtol = gtol is not None, gtol or 0, getattr(options, "rtol", DEFAULT_RTOL)
    test.is_default = gtol is None and name == "default"
    test.decrease_weight = DECREASE_WEIGHT if test.is_default else 0
    return test


cdef bint has_settled(double ftol, Progress progress, Point point) noexcept:
    return fabs(progress.previous_f - point.f) <= ftol * fmax(1, fmax(fabs(point.f), fabs(progress.previous_f)))


cdef reduction_test(double ftol, bint is_absolute, Progress progress, Point point):
    """SciPy's test of the change in f."""
    is_met = fabs(progress.previous_f - point.f) <= ftol if is_absolute else has_settled(ftol, progress, point)
    return exits.reduction_test(ftol) if ftol > 0 and is_met else None
