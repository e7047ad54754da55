"""What the iterates have shown: how far f has fallen, whether it still falls, and whether its gradient fits it."""

from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from lrhb._parts.noise cimport MEASURABLE, Noise
from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units
from lrhb._vectors.space cimport data

from lrhb._saving.records import entries

cdef double CREEP = 1e-7  # of the fall in f so far: too little for an iteration that NaN cut short
cdef double GRADIENT_PROGRESS = 0.7  # a projected gradient that falls to this share counts, where f shows nothing
cdef int64_t FIRST_STRETCH = 7500  # evaluations; the second ends at SciPy's limit, and no run is ended sooner
cdef double STRETCH_GAIN = 1e-6  # of the fall; a steady run gains more in its second half, or its gradient falls
cdef double STRETCH_PROGRESS = 0.1  # as GRADIENT_PROGRESS, over a stretch, in which noise alone gives a few times
cdef double VANISHED = 1e-4  # of its distance from the start: a variable that is smaller tends to zero
cdef int64_t MOST_KEPT = 1000  # variables whose start is kept; for more, the length of the path stands in

# Of the total decrease. A constant factor in the gradient shows in larger steps, and an inexact gradient in smaller.
cdef double LATE = 1e-4
# Two steps whose gradients and values stand in the same ratio, to the first share, show a constant factor if it is
# further from 1 than the second. No smooth f keeps up such a ratio. Values count from so many times their noise.
cdef double SAME_FACTOR = 0.05, LEAST_SLIP = 0.2, CLEAR_CHANGE = 1e3
cdef int CONTRADICTIONS = 3  # trials in quick succession; one or two can be a point of inflection

# A run is unbounded if x or f has grown by one of the first two factors, or both by the later ones.
cdef double FARTHEST = 1e30, DEEPEST = 1e150  # beyond any choice of units; and so that f squared is in range
cdef double FAR = 1e18, DEEP = 1e13  # past the last digit of the start; and nearly so, where rounding stops a run

cdef double POLE = 1e8  # times the span of f: with such a sensitivity, half the digits of x do not fix f at all


cdef class Progress:
    """Watches the iterates.

    idle           how many since f or the projected gradient last fell measurably
    gain           the decrease in the last step, by its gradients, which resolve far less than values do
    path_length    the sum of the steps' largest components
    slope_ratio    of the last step's change by gradients to that by values
    earlier_fall   the largest fall in f of the solves before a restart
    stretch_...    where the run was when it had made half as many evaluations as `stretch_end`
    contradiction  the last change in f that the gradients could not explain, from an iterate at `contradicted_f`
    """

    SAVED = entries(
        "start_x", "start_f", "start_span", "previous_f", "reference_f", "reference_optimality", "gain", "path_length",
        "slope_ratio", "stretch_f", "stretch_optimality", "stretch_end", "earlier_fall", "contradictions",
        "contradiction", "contradicted_f", idle_iterations="idle",
    )

    def __init__(self, Box box, Units units, Noise noise):
        self.box, self.units, self.noise = box, units, noise
        self.start_x = box.space.vector() if box.space.total <= MOST_KEPT else None

    cdef void reset(self) noexcept:
        self.earlier_fall = fmax(self.earlier_fall, self.start_f - self.reference_f)
        self.start_f = self.slope_ratio = self.gain = NAN
        self.path_length = self.contradictions = 0
        self.stretch_f, self.stretch_optimality, self.stretch_end = INFINITY, INFINITY, FIRST_STRETCH
        self.forget()

    cdef void forget(self) noexcept:
        self.idle, self.previous_f = 0, NAN
        self.reference_f = self.reference_optimality = INFINITY

    cdef void note_step(self, Point point, Point origin, bint learns_factor) noexcept:
        cdef double change = point.f - origin.f, ratio = point.estimate / change
        cdef bint is_clear = fabs(change) > CLEAR_CHANGE * self.noise.at(origin)
        cdef bint is_late = fabs(change) < LATE * (self.start_f - point.f)
        self.previous_f, self.gain = origin.f, -point.estimate
        self.path_length += point.move
        if learns_factor and is_clear:
            if fabs(ratio - 1) <= SAME_FACTOR:
                self.noise.factor = 1
            elif fabs(ratio - self.slope_ratio) <= SAME_FACTOR * ratio and fabs(ratio - 1) > LEAST_SLIP and not is_late:
                self.noise.factor = ratio
            self.slope_ratio = ratio

    cdef bint is_contradicted(self, Point point, Point origin) noexcept:
        """Whether late trials keep missing g0's <= f(x + s) - f(x) <= g1's, which holds wherever f is convex."""
        cdef double change = self.noise.change(point, origin)
        cdef double excess = fabs(change - point.estimate) - fabs(point.estimate - point.linear)
        if self.contradicted_f - origin.f > CLEAR_CHANGE * self.contradiction:
            self.contradictions = 0
        if (
            excess > LEAST_SLIP * fabs(point.linear) + MEASURABLE * self.noise.tolerance(origin)
            and fabs(change) < LATE * (self.start_f - origin.f)
        ):
            self.contradictions, self.contradiction, self.contradicted_f = self.contradictions + 1, excess, origin.f
        return self.contradictions >= CONTRADICTIONS

    cdef void observe(self, Point point, double least, bint blocked) noexcept:
        """`least` is the decrease that counts. `blocked` says that a trial of this iteration was not finite."""
        least = fmax(least, CREEP * (self.start_f - point.f) if blocked else 0)
        if isnan(self.start_f):
            self.start_f, self.start_span = point.f, fmax(fabs(point.f), point.sensitivity) or 1
            if self.start_x is not None:
                memcpy(data(self.start_x), data(point.x), self.box.space.n * sizeof(double))
        self.idle += 1
        if point.f < self.reference_f - least:
            self.reference_f, self.reference_optimality, self.idle = point.f, point.optimality, 0
        elif point.optimality < GRADIENT_PROGRESS * self.reference_optimality:
            self.reference_optimality, self.idle = point.optimality, 0

    cdef double bound(self, Point point) noexcept:
        """An upper bound on `change_over_distance` that takes no pass over x."""
        return point.steepest * self.box.space.total * self.path_length if self.start_x is None else INFINITY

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

    cdef bint has_run_dry(self, Point point, int64_t nfev, double negligible) noexcept:
        """Whether the second half of a long run has brought neither f nor the projected gradient down.

        What it must gain grows as the square of its length, so that no run can creep on for ever.
        """
        if nfev < self.stretch_end:
            return False
        negligible = fmax(negligible, STRETCH_GAIN * (nfev / 2.0 / FIRST_STRETCH) ** 2 * (self.start_f - point.f))
        if self.stretch_f - point.f <= negligible and point.optimality > STRETCH_PROGRESS * self.stretch_optimality:
            return True
        self.stretch_f, self.stretch_optimality, self.stretch_end = point.f, point.optimality, 2 * nfev
        return False

    cdef bint is_at_pole(self, Point point) noexcept:
        """There the rounding of x hides any gain, which is no reason to call it a minimum."""
        return point.sensitivity > POLE * fmax(self.start_span, self.start_f - point.f)

    cdef bint is_unbounded(self, Point point, bint is_stuck) noexcept:
        """Far enough out, rounding can stop a run that would otherwise go on for ever."""
        if not (point.f < self.start_f and point.reach > 0):
            return False
        cdef double reach = point.reach / self.units.start_size, depth = -point.f / self.start_span
        if depth > DEEPEST and reach > 1:
            return True
        return reach > FARTHEST or (reach > (DEEP if is_stuck else FAR) and depth > DEEP)
