"""The quasi-Wolfe, quasi-Armijo and Wolfe searches, in reverse communication.

Numbers refer to Ferry, Gill, Wong and Zhang, "Projected-search methods for bound-constrained
optimization". A search sees only a path, and the values and slopes of some function along it.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, fmax, fmin, isfinite, isnan, ldexp, sqrt

from lrhb._parts.searches.path cimport Breakpoints, Path


LINE_SEARCHES = ("quasi-wolfe", "quasi-armijo", "wolfe")

cdef double ARMIJO = 1e-4, WOLFE_SLOPE = 0.9, BACKTRACKING_ARMIJO = 0.3  # section 6.1
cdef double EXPANSION = 4  # gamma_e
cdef int MOST_BREAKPOINT_STEPS = 2  # consecutive breakpoint steps before a bisection
cdef double SAFEGUARD = 0.1  # of the bracket: how near to an end an interpolated step may be; the usual share
cdef double LONGEST_STEP = 1e200  # leaves room to multiply by a direction
cdef double NARROWEST_BRACKET = 16 * DBL_EPSILON  # of the step: no other step fits in so narrow a bracket
cdef double UNDEFINED_SHARE = 0.4  # after k trials at which f is not finite, the step is multiplied by this / 2^k
cdef int MOST_HALVINGS = 2100  # from the largest double to the least
cdef int MOST_DOUBLINGS = 30  # of a factor that grows with the trials
cdef double LINEAR_SLOPE = 0.1  # f is linear along the path if |slope - first slope| <= LINEAR_SLOPE |first slope|

# The default preset
cdef double LEVEL = 0.01  # f has levelled out if the far end's rise and slope are both < LEVEL |near slope|
cdef double NEAREST = 1e-3  # the least share of the bracket at first, so that a wild step can shrink that much at once
cdef int BOLD_TRIALS = 4  # after these, a bracket between two trials shrinks by SAFEGUARD at least
# Actual / trapezoid change < PLATEAU suggests a plateau: a parabola gives 1, and a quartic 0.5 at its minimiser.
cdef double PLATEAU = 0.3
cdef int PLATEAU_TRIALS = 6  # leaves most of the default maxls for the search itself
cdef int MOST_CONTRADICTIONS = 3  # one or two can be a hump, but more point to noise or a wrong gradient
cdef int TRIALS_BEFORE_BREAKPOINTS = 3  # interpolation ends nearly every search sooner
# The first growth is 10, or up to 1000 where a cubic has its minimiser; both double with each trial.
cdef double FIRST_GROWTH = 10, GUIDED_FACTOR = 100, LEAST_GROWTH = 1.5


def paper_search(options):
    """(4.1) halves the step as often as it must, so the default `maxls` does not apply to it."""
    is_unlimited = options.line_search == "quasi-armijo" and options.maxls == type(options).maxls
    return LineSearch(options.line_search, MOST_HALVINGS if is_unlimited else options.maxls)


cdef double cubic_minimiser(double a, double fa, double da, double b, double fb, double db) noexcept:
    """Of the cubic with these values and slopes at a and b; NaN if it has none."""
    cdef double mean = da + db - 3 * (fa - fb) / (a - b)
    cdef double size = fmax(fabs(mean), fmax(fabs(da), fabs(db)))
    cdef double root = copysign(size * sqrt((mean / size) ** 2 - (da / size) * (db / size)), b - a)
    return b - (b - a) * ((db + root - mean) / (db - da + 2 * root))


cdef (double, double, double) across(Sample low, Sample high) noexcept:
    """On a bracket of unit width: the inner slope at low, the rise to high, and the inner slope there."""
    cdef double width = high.step - low.step
    if width > 0:
        return width * low.right, high.change - low.change, width * high.left
    return width * low.left, high.change - low.change, width * high.right


cdef double polynomial_fraction(double near, double rise, double far) noexcept:
    """The cubic's minimiser; after a rise, halfway to the parabola's if that is nearer (Moré and Thuente)."""
    cdef double fraction = cubic_minimiser(0, 0, near, 1, rise, far), parabola = -near / (2 * (rise - near))
    if rise > 0 and not fraction <= parabola:
        return (fraction + parabola) / 2 if isfinite(fraction) else parabola
    return fraction


cdef class LineSearch:
    """One of LINE_SEARCHES, with the paper's constants and choice of trial steps.

    After a search, `predicted_decrease` is the largest that any trial suggested on the path. While
    it `is_weak`, any upward slope will do: across a nonsmooth point, no step has a gentle one (Lewis and Overton).
    """

    SAVED = (
        "step", "slope", "noise", "trials", "breakpoint_trials", "undefined_trials", "contradictions", "longest_step",
        "predicted_decrease", "is_bracketed", "is_going_back", "is_weak",
    )

    def __init__(self, str kind, int max_trials):
        self.kind, self.max_trials = <Kind><int>LINE_SEARCHES.index(kind), max_trials
        self.armijo, self.wolfe = BACKTRACKING_ARMIJO if self.kind == QUASI_ARMIJO else ARMIJO, WOLFE_SLOPE

    cpdef start(self, Path path, double slope, double step, double noise=0):
        """Begin at a negative `slope`. The first trial is `self.step`, which is `step` if that is allowed.

        A change of no more than `noise` says nothing, and the slopes decide in its place.
        """
        self.longest_step = LONGEST_STEP
        if self.kind == WOLFE:
            self.longest_step = fmin(path.breakpoints(0, INFINITY).first, LONGEST_STEP)
        self.slope, self.step, self.noise, self.predicted_decrease = slope, fmin(step, self.longest_step), noise, NAN
        self.low = self.high = Sample(0, 0, slope, slope)
        self.trials = self.breakpoint_trials = self.undefined_trials = self.contradictions = 0
        self.is_bracketed = self.is_going_back = False

    cpdef limit(self, double longest):
        """After `start`: take no longer step."""
        self.longest_step = fmin(self.longest_step, longest)
        self.step = fmin(self.step, longest)

    cpdef SearchStatus test_trial(
        self, Path path, double change, double left, double right, double estimate=NAN, bint moved=True,
        bint is_guess=False,
    ) except *:
        """Take in the trial at `self.step`; a change that is not finite means "cannot evaluate".

        `estimate` is the change as the gradients predict it, and `moved` tells whether the trial
        point differs from the origin. `is_guess` says that no curvature has sized the direction.
        """
        cdef Sample new = Sample(self.step, change, left, right)
        self.trials += 1
        if not (isfinite(change) and isfinite(left) and isfinite(right)):
            if self.is_going_back:
                return FAIL
            self.undefined_trials += 1
            self.high, self.is_bracketed = Sample(self.step, INFINITY, NAN, NAN), True
            return self.step_inside(path)
        if self.is_going_back:
            return ACCEPT
        if not moved and (self.is_bracketed or self.kind == QUASI_ARMIJO):
            return self.give_up()
        if self.is_noise(change):
            new.change = new.step * (self.slope + left) / 2 if isnan(estimate) else estimate
        elif change > 0 and fabs(left - self.slope) <= -LINEAR_SLOPE * self.slope:
            self.contradictions += 1  # f rose where its slopes say that it decreases linearly
        new.step = self.credited_step(path, new)
        self.record_prediction(new)
        if self.is_acceptable(new):
            if not (is_guess and self.may_be_plateau(change, estimate)):
                return ACCEPT
            self.high, self.is_bracketed = new, True
            return self.step_inside(path)
        if self.is_contradicted():
            return FAIL
        if self.kind == QUASI_ARMIJO:
            self.high, self.is_bracketed = new, True
            return self.step_inside(path)
        return self.stage_two(path, new) if self.is_bracketed else self.stage_one(path, new)

    cdef double excess(self, Sample sample) noexcept:
        """The auxiliary function omega of (3.1)."""
        return sample.change - self.armijo * sample.step * self.slope

    cdef bint is_acceptable(self, Sample new) noexcept:
        """Definition 3.1."""
        cdef double flat = -self.wolfe * self.slope
        if self.excess(new) > 0:  # C1
            return False
        if self.kind == QUASI_ARMIJO or fabs(new.left) <= flat or (self.is_weak and new.left > 0):  # C2
            return True
        return self.kind == QUASI_WOLFE and (fabs(new.right) <= flat or new.left <= 0 <= new.right)  # C3, C4

    cdef void record_prediction(self, Sample new) noexcept:
        """The decrease to the vertex of a parabola through the trial, if that has found positive curvature."""
        cdef double rise = fmax(new.right - self.slope, 2 * (new.change / new.step - self.slope))
        if fmax(new.left, new.right) >= self.wolfe * self.slope and rise > 0:
            self.predicted_decrease = fmax(self.predicted_decrease, self.slope / rise * self.slope * new.step / 2)

    cdef SearchStatus give_up(self) noexcept:
        """Settle for the lowest point if it is measurably lower."""
        if not self.low.change < -self.noise:
            return FAIL
        self.step, self.is_going_back = self.low.step, True
        return GO_BACK

    cdef SearchStatus stage_one(self, Path path, Sample new) except *:
        """Lines 5 to 13 of Algorithm 2."""
        cdef Sample old = self.low
        if self.excess(new) >= self.excess(old) and (new.change != 0 or new.left >= 0):
            self.high, self.is_bracketed = new, True
            return self.step_inside(path)
        self.low = new
        if new.left >= self.armijo * self.slope:
            self.high, self.is_bracketed = old, True
            return self.step_inside(path)
        if new.step >= self.longest_step:
            return ACCEPT
        if self.trials >= self.max_trials:
            return self.give_up()
        self.step = fmin(self.growth(old, new) * new.step, self.longest_step)
        return TRY_STEP

    cdef SearchStatus stage_two(self, Path path, Sample new) except *:
        """Lines 6 to 14 of Stage_Two."""
        cdef double level = self.armijo * self.slope
        if self.excess(new) >= self.excess(self.low):
            self.high = new
        elif (new.right < level) if self.low.step < self.high.step else (new.left > level):
            self.low = new
        else:
            self.high, self.low = self.low, new
        return self.step_inside(path)

    cdef SearchStatus step_inside(self, Path path) except *:
        """Line 3 of Stage_Two: choose a step between low and high."""
        cdef double width = self.high.step - self.low.step, fraction, breakpoint
        if self.trials >= self.max_trials or fabs(width) <= NARROWEST_BRACKET * self.low.step:
            return self.give_up()
        if self.high.change == INFINITY:
            fraction = 0.5 if self.low.step > 0 else ldexp(UNDEFINED_SHARE, -min(self.undefined_trials, MOST_DOUBLINGS))
        elif self.kind == QUASI_ARMIJO:
            fraction = self.backtrack_fraction()
        elif self.breakpoint_trials >= MOST_BREAKPOINT_STEPS:
            self.breakpoint_trials, fraction = 0, 0.5
        else:
            breakpoint = self.breakpoint_step(path) if self.kind == QUASI_WOLFE else 0
            if breakpoint > 0:
                self.breakpoint_trials += 1
                self.step = breakpoint
                return TRY_STEP
            self.breakpoint_trials, fraction = 0, self.interpolated_fraction()
        self.step = self.low.step + fraction * width
        return TRY_STEP if self.step > 0 else self.give_up()

    def get_state(self):
        return {"low": sample_record(self.low), "high": sample_record(self.high)}

    def set_state(self, record):
        self.low, self.high = sample_of(record["low"]), sample_of(record["high"])

    # What the default preset does differently.

    cdef bint is_noise(self, double change) noexcept:
        return False

    cdef bint is_contradicted(self) noexcept:
        return False

    cdef bint may_be_plateau(self, double change, double estimate) noexcept:
        return False

    cdef double credited_step(self, Path path, Sample new) except? -1:
        return new.step

    cdef double interpolated_fraction(self) noexcept:
        """How far from low to high the minimiser seems to be, kept away from both ends."""
        near, rise, far = across(self.low, self.high)
        cdef double fraction = polynomial_fraction(near, rise, far)
        return fmin(fmax(fraction, SAFEGUARD), 1 - SAFEGUARD) if isfinite(fraction) else 0.5

    cdef double growth(self, Sample old, Sample new) noexcept:
        return EXPANSION

    cdef double backtrack_fraction(self) noexcept:
        return 0.5

    cdef double breakpoint_step(self, Path path) except? -1:
        """The breakpoint nearest to low (section 3.3), or zero if none is to be tried."""
        return nearest_breakpoint(path, self.low.step, self.high.step, INFINITY)


cdef class TunedSearch(LineSearch):
    """The default preset's: it allows for noise, distrusts plateaus, and interpolates wherever it can."""

    def __init__(self, str kind, int max_trials):
        LineSearch.__init__(self, kind, max_trials)
        self.armijo = ARMIJO

    cdef bint is_noise(self, double change) noexcept:
        return fabs(change) <= self.noise

    cdef bint is_contradicted(self) noexcept:
        return self.contradictions >= MOST_CONTRADICTIONS

    cdef bint may_be_plateau(self, double change, double estimate) noexcept:
        """f decreased early and then levelled out, as a model does whose exponentials have underflowed."""
        if self.low.step > 0 or self.trials >= min(PLATEAU_TRIALS, self.max_trials):
            return False
        return PLATEAU * estimate < change < -self.noise

    cdef double growth(self, Sample old, Sample new) noexcept:
        cdef double guess = cubic_minimiser(old.step, old.change, old.right, new.step, new.change, new.left) / new.step
        cdef double growth = ldexp(FIRST_GROWTH, min(self.trials - 1, MOST_DOUBLINGS))
        return fmin(fmax(guess, LEAST_GROWTH), GUIDED_FACTOR * growth) if guess > 1 else growth

    cdef double backtrack_fraction(self) noexcept:
        return self.interpolated_fraction()

    cdef double breakpoint_step(self, Path path) except? -1:
        """With thousands of breakpoints the nearest gives a negligible step, so interpolation goes first."""
        if self.trials < TRIALS_BEFORE_BREAKPOINTS:
            return 0
        return nearest_breakpoint(path, self.low.step, self.high.step, MOST_BREAKPOINT_STEPS)

    cdef double credited_step(self, Path path, Sample new) except? -1:
        """A trial beyond the end of the path counts as one at its end."""
        if new.left == 0 and new.right == 0 and self.excess(new) > 0 and not self.is_bracketed:
            return fmin(new.step, fabs(path.breakpoints(0, new.step).last))
        return new.step

    cdef double interpolated_fraction(self) noexcept:
        near, rise, far = across(self.low, self.high)
        cdef double fraction, power = (far - near) / (rise - near), far_end = fmax(fabs(rise), fabs(far)) / -near
        if 0 < far_end < LEVEL:  # the function levels out, as when the path ends, and no cubic does that
            fraction = sqrt(far_end)
        elif rise > 0 and power > 2:  # a steep far end misleads the cubic: fit near t + c t^power
            fraction = (near / (near - far)) ** (1 / (power - 1))
        else:
            fraction = polynomial_fraction(near, rise, far)
        if not isfinite(fraction):
            return 0.5
        cdef double least = NEAREST if self.trials < BOLD_TRIALS or self.low.step == 0 else SAFEGUARD
        return fmin(fmax(fraction, least), 0.5 if self.kind == QUASI_ARMIJO else 1 - SAFEGUARD)


cdef double nearest_breakpoint(Path path, double near, double far, double most) except? -1:
    """Zero if there are none between the steps, or more than `most`."""
    cdef Breakpoints found = path.breakpoints(near, far)
    return 0 if found.count == 0 or found.count > most else found.first if near < far else found.last


cdef dict sample_record(Sample sample):
    return {"step": sample.step, "change": sample.change, "left_slope": sample.left, "right_slope": sample.right}


cdef Sample sample_of(dict record) except *:
    return Sample(record["step"], record["change"], record["left_slope"], record["right_slope"])
