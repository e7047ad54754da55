"""What the iterates have shown: the decrease in f, whether it continues, and whether the gradient agrees with it."""

from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isnan, log2, pow
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from lrhb._parts.noise cimport MEASURABLE, Noise
from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units
from lrhb._vectors.space cimport data


cdef double CREEP = 1e-7  # an iteration that NaN cut short is progress only if its decrease > CREEP times the total
# Where f shows no change, optimality < GRADIENT_PROGRESS times the last counts as progress.
cdef double GRADIENT_PROGRESS = 0.7
cdef int64_t FIRST_PERIOD = 7500  # evaluations; the second period ends at SciPy's limit, and no run is ended sooner
cdef double PERIOD_DECREASE = 1e-6  # of the total decrease: a steady run obtains more in its second half
cdef double PERIOD_VALUE = 0.2  # f that falls to this share converges faster than 1 / k^2, however little of it is left
cdef double PERIOD_GRADIENT = 0.1  # as GRADIENT_PROGRESS for a period, in which noise alone gives a factor of a few
cdef double VANISHED = 1e-4  # a variable tends to zero if |x_i| <= VANISHED |x_i - x0_i|
cdef int64_t MOST_KEPT = 1000  # variables whose start is kept; for more, the length of the path stands in

# A step is late if its change in f < LATE_STEP times the total decrease. A constant factor in the gradient shows in the
# early steps, and an inexact gradient in the late ones.
cdef double LATE_STEP = 1e-4
# Let r = trapezoid change / actual change. Two steps whose r agree to SAME_FACTOR, with |r - 1| > LEAST_ERROR, show a
# constant factor in the gradient, since no smooth f keeps up such a ratio. A step counts only if its change in f >
# CLEAR_CHANGE noise.
cdef double SAME_FACTOR = 0.05, LEAST_ERROR = 0.2, CLEAR_CHANGE = 1e3
cdef int MOST_CONTRADICTIONS = 3  # trials in quick succession; one or two can be a point of inflection

# Unbounded runs
# x or f grown by these factors is unbounded: beyond any choice of units, and with f^2 still in range.
cdef double FARTHEST = 1e30, DEEPEST = 1e150
# So is a run in which x has grown by FAR and f by DEEP, which is past the last digit of the start. If rounding has
# stopped the run, DEEP will do for both.
cdef double FAR = 1e18, DEEP = 1e13

# x is at a pole if sum |g_i x_i| > POLE times the range of f: half the digits of x then do not fix f at all.
cdef double POLE = 1e8


cdef class Progress:
    """Watches the iterates.

    idle_iterations   those since f or the projected gradient last decreased measurably
    last_decrease     that of the last step by the trapezoid rule, which resolves far less than values do
    path_length       the sum of the steps' largest components
    slope_ratio       trapezoid change / actual change in the last step
    earlier_decrease  the largest total decrease of the solves before a restart
    period_...        f and the optimality after half of `period_end` evaluations
    contradiction     the last change in f that the gradients could not explain, from an iterate at `contradicted_f`
    """

    SAVED = (
        "start_x", "start_f", "start_span", "previous_f", "reference_f", "reference_optimality", "last_decrease",
        "path_length", "slope_ratio", "period_f", "period_optimality", "period_end", "earlier_decrease",
        "contradictions", "contradiction", "contradicted_f", "idle_iterations",
    )

    def __init__(self, Box box, Units units, Noise noise):
        self.box, self.units, self.noise = box, units, noise
        self.start_x = box.space.vector() if box.space.total <= MOST_KEPT else None

    cdef void reset(self) noexcept:
        self.earlier_decrease = fmax(self.earlier_decrease, self.start_f - self.reference_f)
        self.start_f = self.slope_ratio = self.last_decrease = NAN
        self.path_length = self.contradictions = 0
        self.period_f, self.period_optimality, self.period_end = INFINITY, INFINITY, FIRST_PERIOD
        self.forget()

    cdef void forget(self) noexcept:
        self.idle_iterations, self.previous_f = 0, NAN
        self.reference_f = self.reference_optimality = INFINITY

    cdef void record_step(self, Point point, Point origin, bint learns_factor) noexcept:
        cdef double change = point.f - origin.f, ratio = point.trapezoid_change / change
        cdef bint is_clear = fabs(change) > CLEAR_CHANGE * self.noise.at(origin)
        cdef bint is_late = fabs(change) < LATE_STEP * (self.start_f - point.f)
        self.previous_f, self.last_decrease = origin.f, -point.trapezoid_change
        self.path_length += point.largest_move
        if learns_factor and is_clear:
            is_repeated = fabs(ratio - self.slope_ratio) <= SAME_FACTOR * ratio
            if fabs(ratio - 1) <= SAME_FACTOR:
                self.noise.gradient_factor = 1
            elif is_repeated and fabs(ratio - 1) > LEAST_ERROR and not is_late:
                self.noise.gradient_factor = ratio
            self.slope_ratio = ratio

    cdef bint is_contradicted(self, Point point, Point origin) noexcept:
        """Whether late trials keep missing g0's <= f(x + s) - f(x) <= g1's, which holds wherever f is convex."""
        cdef double change = self.noise.change(point, origin)
        cdef double excess = fabs(change - point.trapezoid_change) - fabs(point.trapezoid_change - point.linear_change)
        if self.contradicted_f - origin.f > CLEAR_CHANGE * self.contradiction:
            self.contradictions = 0
        if (
            excess > LEAST_ERROR * fabs(point.linear_change) + MEASURABLE * self.noise.tolerance(origin)
            and fabs(change) < LATE_STEP * (self.start_f - origin.f)
        ):
            return self.count_contradiction(excess, origin)
        return self.contradictions >= MOST_CONTRADICTIONS

    cdef bint count_contradiction(self, double excess, Point origin) noexcept:
        self.contradictions, self.contradiction, self.contradicted_f = self.contradictions + 1, excess, origin.f
        return self.contradictions >= MOST_CONTRADICTIONS

    cdef void record_iterate(self, Point point, double least, bint blocked) noexcept:
        """`least` is the decrease that counts. `blocked` says that a trial of this iteration was not finite."""
        least = fmax(least, CREEP * (self.start_f - point.f) if blocked else 0)
        if isnan(self.start_f):
            self.start_f, self.start_span = point.f, fmax(fabs(point.f), point.sensitivity) or 1
            if self.start_x is not None:
                memcpy(data(self.start_x), data(point.x), self.box.space.n * sizeof(double))
        self.idle_iterations += 1
        if point.f < self.reference_f - least:
            self.reference_f, self.reference_optimality, self.idle_iterations = point.f, point.optimality, 0
        elif point.optimality < GRADIENT_PROGRESS * self.reference_optimality:
            self.reference_optimality, self.idle_iterations = point.optimality, 0

    cdef void record_infeasibility(self, Point point) noexcept:
        """The total decrease counts from the highest merit function, and only a feasible point can be idle."""
        self.start_f = fmax(self.start_f, point.f + point.penalty)
        self.start_span = fmax(self.start_span, point.sensitivity) if point.violation > 0 else self.start_span
        if point.violation > 0:
            self.reference_f, self.idle_iterations = INFINITY, 0

    cdef double bound(self, Point point) noexcept:
        """An upper bound on `change_over_distance` that takes no pass over x."""
        return point.steepest_slope * self.box.space.total * self.path_length if self.start_x is None else INFINITY

    cdef double change_over_distance(self, Point point) except -1:
        """The sum of |g_i| min(|x_i - x0_i|, |x_i|) over the variables that are off their bounds.

        |x_i| is left out if all of x tends to zero. One variable that shrinks may only be finding its small size.
        """
        cdef double x, g, distance, by_distance = 0, by_size = 0, remaining = 0
        cdef Py_ssize_t i
        for i in range(self.box.space.n):
            x, g = data(point.x)[i], fabs(data(point.g)[i])
            if self.start_x is None:
                distance = fmin(self.path_length, fmax(fabs(x), self.units.of(i)))
            else:
                distance = fabs(x - data(self.start_x)[i])
            if data(self.box.lower)[i] < x < data(self.box.upper)[i] and distance > 0:
                by_distance, by_size = by_distance + g * distance, by_size + g * fmin(distance, fabs(x))
                remaining += fabs(x) > VANISHED * distance
        if self.box.space.comm is not None:
            by_distance, by_size, remaining = self.box.space.sums(by_distance, by_size, remaining)
        return by_size + VANISHED * by_distance if remaining else by_distance

    cdef bint has_stagnated(self, Point point, int64_t nfev, double negligible) noexcept:
        """Whether the second half of a long run has brought neither f nor the projected gradient down.

        The decrease required grows as the square of its length, and the factors are raised to the number of the check.
        So no run can creep on for ever, not even one whose f tends to zero as a power of 1 / k.
        """
        if nfev < self.period_end:
            return False
        cdef double periods = nfev / 2.0 / FIRST_PERIOD, checks = fmax(1 + log2(periods), 1)
        negligible = fmax(negligible, PERIOD_DECREASE * periods ** 2 * (self.start_f - point.f))
        cdef bint nears_zero = 0 < point.f <= pow(PERIOD_VALUE, checks) * self.period_f
        cdef bint is_flatter = point.optimality <= pow(PERIOD_GRADIENT, checks) * self.period_optimality
        if self.period_f - point.f <= negligible and not (nears_zero or is_flatter):
            return True
        self.period_f, self.period_optimality, self.period_end = point.f, point.optimality, 2 * nfev
        return False

    cdef bint is_at_pole(self, Point point) noexcept:
        """At a pole the rounding of x hides any decrease, but it is no minimum."""
        return point.sensitivity > POLE * fmax(self.start_span, self.start_f - point.f)

    cdef bint is_unbounded(self, Point point, bint is_stuck) noexcept:
        """Far enough out, rounding can stop a run that would otherwise go on for ever."""
        if not (point.f < self.start_f and point.largest_unbounded > 0):
            return False
        cdef double growth = point.largest_unbounded / self.units.start_size, depth = -point.f / self.start_span
        if depth > DEEPEST and growth > 1:
            return True
        return growth > FARTHEST or (growth > (DEEP if is_stuck else FAR) and depth > DEEP)
