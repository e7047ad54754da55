"""The curved line search, which needs values only, in reverse communication.

Numbers refer to Neumaier and Azmi, "Line search and convergence in bound-constrained optimization"; this is
their Algorithm 3.3. It sees nothing of the path but the changes of a function along it.
"""

from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isfinite, ldexp, sqrt

from lrhb._parts.searches.line_search cimport SearchStatus


cdef double BETA = 0.02  # of (9)
cdef double EXPANSION = 25  # q
cdef double LONGEST_STEP = 1e300
cdef double WITHIN_NOISE = 4  # values cannot test a step whose linear decrease <= WITHIN_NOISE noise
cdef double EXACT = 1e-15  # a quotient this near to 1/2 is 1/2 to rounding
cdef double MOST_FOR_PREDICTION = 0.9  # a larger quotient shows too little curvature to predict the decrease
cdef double SAME_QUOTIENT = 0.2  # two negative quotients that agree to this share show that f rises linearly
cdef double UNDEFINED_SHARE = 0.8  # after k trials at which f is not finite, the step is multiplied by this / 2^k
cdef int MOST_DOUBLINGS = 30  # of a factor that grows with the trials

# The default preset
cdef double NEAR_HALF = 0.25  # a quotient farther than this from 1/2 is worth another trial
cdef int REFINEMENTS = 6  # but only so often
# A smaller one suggests a plateau: at its minimiser a parabola gives 0.5, a quartic 0.25.
cdef double PLATEAU_QUOTIENT = 0.15
cdef int MOST_CONTRADICTIONS = 5  # values alone tell a hump from a wrong gradient later than slopes do
# Next step / a step on which f has levelled out, which (14) would only halve.
cdef double LEAST_ON_PLATEAU = 1e-6, MOST_ON_PLATEAU = 0.01
# Far from a quadratic, (14) can miss by any factor. These limit it, less tightly if the search is to be exact.
cdef double LEAST_SHARE = 1e-3, LEAST_EXACT_SHARE = 1e-12, MOST_GROWTH = 1e4
cdef double INSIDE = 1.1  # a step nearer than this factor to an end of the bracket adds little
cdef double FIRST_GROWTH = 5  # where no curvature shows; it doubles with each trial


cdef class CurvedSearch:
    """`low` and `high` bracket the step. `descends` says that some trial has met (9).

    After a search, `predicted_decrease` is the largest that any trial suggested on the path.
    """

    SAVED = (
        "step", "noise", "slack", "low", "high", "best_step", "best_change", "last_quotient", "trials",
        "undefined_trials", "contradictions", "descends", "nu", "longest_step", "predicted_decrease", "is_interpolated",
        "is_going_back",
    )

    def __init__(self, int max_trials):
        self.max_trials = max_trials

    cpdef start(self, double nu, double step, double longest, double noise=0, double slack=0):
        """Begin where the function has the slope -nu. The first trial is `self.step`.

        A change of no more than `noise` says nothing. The first trial is taken only if its quotient is
        closer than `slack` to 1/2; with none, the search is exact on a quadratic.
        """
        self.nu, self.longest_step, self.noise, self.slack = nu, fmin(longest, LONGEST_STEP), noise, slack
        self.step, self.low, self.high = fmin(step, self.longest_step), 0, INFINITY
        self.best_step = 0
        self.best_change = INFINITY
        self.predicted_decrease = self.last_quotient = NAN
        self.trials = self.undefined_trials = self.contradictions = 0
        self.descends = self.is_interpolated = self.is_going_back = False

    cpdef SearchStatus test_trial(self, double change, double linear=NAN, bint is_guess=False) noexcept:
        """Take in the trial at `self.step`; a change that is not finite means "cannot evaluate".

        `linear` is the change as the gradient predicts it. `is_guess` says that no curvature has sized the step.
        """
        if not isfinite(change):
            return self.refuse(self.step)
        if self.is_going_back:
            return SearchStatus.ACCEPT
        cdef double expected = self.linear_decrease(linear)
        cdef double quotient = -change / expected
        cdef double straight = fmin(self.step, expected / self.nu)  # the step with the same decrease on a straight path
        cdef bint is_sufficient = quotient * fabs(quotient - 1) >= BETA  # (9)
        cdef bint is_at_end = quotient >= 0.5 and self.step >= self.longest_step
        cdef bint is_best = self.is_preferred(change, is_sufficient or is_at_end)
        self.trials += 1
        if expected <= WITHIN_NOISE * self.noise and fabs(change) <= WITHIN_NOISE * self.noise:
            if self.high == INFINITY and self.step < self.longest_step and not self.is_interpolated:
                return self.lengthen()
            if change <= self.noise:  # as far as f can show, this is the minimiser that it pointed to
                return SearchStatus.ACCEPT
        cdef bint may_be_plateau = is_guess and self.may_be_plateau(change, expected)
        if is_best and not may_be_plateau:
            self.best_step, self.best_change = self.step, change
        if quotient < MOST_FOR_PREDICTION and fabs(change + expected) > self.noise:
            self.predicted_decrease = fmax(self.predicted_decrease, expected / (4 * (1 - quotient)))
        cdef bint levels_out = fmax(fabs(quotient), fabs(self.last_quotient)) < BETA and self.trials > 1
        # f rises in a straight line where its slope says that it decreases
        cdef bint is_in_line = fabs(quotient - self.last_quotient) <= -SAME_QUOTIENT * quotient
        cdef bint contradicts = is_in_line and straight > self.step / 2
        self.contradictions += contradicts and not levels_out
        self.last_quotient = quotient
        self.descends |= is_sufficient and not may_be_plateau
        if self.is_finished(quotient, is_best):
            return self.settle()
        if quotient >= 0.5:
            self.low = self.step
        else:
            self.high = self.step
        return self.go_to(self.next_step(quotient, straight, levels_out or contradicts))

    cpdef SearchStatus refuse(self, double step) noexcept:
        """The function, or the gradient that an accepted point needs, cannot be evaluated at `step`."""
        self.trials, self.undefined_trials, self.high = self.trials + 1, self.undefined_trials + 1, step
        self.is_interpolated = self.is_going_back = False
        if self.best_step >= step:
            self.best_step = 0
            self.best_change = INFINITY
            self.descends = False
        if self.descends:
            return self.settle()
        if not 0 < self.low < step:
            self.low = 0
            return self.go_to(step * ldexp(UNDEFINED_SHARE, -min(self.undefined_trials, MOST_DOUBLINGS)))
        return self.go_to(sqrt(self.low) * sqrt(step))

    cpdef SearchStatus lengthen(self) noexcept:
        """The step is too short to change x, or to change f measurably."""
        if self.step >= self.longest_step:
            return self.settle()
        return self.leave_lower_end() if self.high < INFINITY else self.go_to(self.step * EXPANSION * EXPANSION)

    cdef SearchStatus go_to(self, double step) noexcept:
        step = fmin(step, self.longest_step)
        if self.trials >= self.max_trials or not self.low < step < self.high:
            return self.settle()
        self.step = step
        return SearchStatus.TRY_STEP

    cdef SearchStatus settle(self) noexcept:
        """Take the best point, if it is lower than the start."""
        if not self.best_change < (0 if self.descends or self.step >= self.longest_step else -self.noise):
            return SearchStatus.FAIL
        if self.best_step == self.step:
            return SearchStatus.ACCEPT
        self.step, self.is_going_back = self.best_step, True
        return SearchStatus.GO_BACK

    # What the default preset does differently.

    cdef SearchStatus leave_lower_end(self) noexcept:
        """A step that does not change x is the lower end of the bracket."""
        self.low, self.is_interpolated = self.step, False
        return self.settle() if self.descends else self.go_to(sqrt(self.low) * sqrt(self.high))

    cdef double linear_decrease(self, double linear) noexcept:
        """The denominator of the quotient (8)."""
        return self.step * self.nu

    cdef bint is_preferred(self, double change, bint ends_algorithm) noexcept:
        """The trial at which Algorithm 3.3 breaks off is its result, unless the step (14) after it is lower."""
        return change < self.best_change or (ends_algorithm and not self.descends)

    cdef bint may_be_plateau(self, double change, double expected) noexcept:
        return False

    cdef bint is_finished(self, double quotient, bint is_best) noexcept:
        if quotient >= 0.5 and self.step >= self.longest_step:
            return True
        return self.descends and (self.trials > 1 or fabs(quotient - 0.5) < fmax(self.slack, EXACT) or quotient >= 1)

    cdef double next_step(self, double quotient, double straight, bint is_misleading) noexcept:
        """`straight` is the step that would give the same decrease on a straight path."""
        self.is_interpolated = quotient < 1 and (self.trials == 1 or self.low == 0)
        if self.is_interpolated:
            return self.step / (2 * (1 - quotient))  # (14)
        return sqrt(self.low) * sqrt(self.high) if self.high < INFINITY else self.step * EXPANSION


cdef class TunedCurvedSearch(CurvedSearch):
    """The default preset's: it allows for bends of the path and for plateaus, and refines a poor step."""

    cdef SearchStatus leave_lower_end(self) noexcept:
        """Its steps shrink by a bounded factor, so no longer one is left to try."""
        return self.settle()

    cdef double linear_decrease(self, double linear) noexcept:
        """-step nu would mistake a bend of the path for curvature."""
        return -linear if linear < 0 else self.step * self.nu

    cdef bint is_preferred(self, double change, bint ends_algorithm) noexcept:
        return change < self.best_change

    cdef bint may_be_plateau(self, double change, double expected) noexcept:
        """f decreased early and then levelled out, as a model does whose exponentials have underflowed."""
        cdef bint is_early = self.low == 0 and self.trials < self.max_trials // 2
        return is_early and -PLATEAU_QUOTIENT * expected < change < -self.noise

    cdef bint is_finished(self, double quotient, bint is_best) noexcept:
        cdef double off = fabs(quotient - 0.5)
        if (quotient >= 0.5 and self.step >= self.longest_step) or self.contradictions >= MOST_CONTRADICTIONS:
            return True
        if self.trials == 1:
            return self.descends and off < fmax(self.slack, EXACT)
        return self.descends and not (is_best and off > NEAR_HALF and self.trials <= REFINEMENTS)

    cdef double next_step(self, double quotient, double straight, bint is_misleading) noexcept:
        if is_misleading and self.low == 0:
            return self.step * fmin(fmax(sqrt(fabs(quotient)), LEAST_ON_PLATEAU), MOST_ON_PLATEAU)
        cdef double vertex = self.step / (2 * (1 - quotient))  # (14)
        cdef double least = LEAST_SHARE if self.slack else LEAST_EXACT_SHARE
        if quotient < 0:
            vertex *= sqrt(straight / self.step)  # where most variables have stopped, f hardly follows the step
        self.is_interpolated = quotient < 1 and (self.trials == 1 or self.low == 0 or self.high == INFINITY)
        if quotient < 1 and (self.high == INFINITY or self.low == 0):
            return fmin(fmax(vertex, self.step * least), self.step * MOST_GROWTH)
        if quotient < 1 and INSIDE * self.low < vertex < self.high / INSIDE:
            return vertex
        if self.high < INFINITY:
            return sqrt(self.low) * sqrt(self.high)
        return self.step * ldexp(FIRST_GROWTH, min(self.trials, MOST_DOUBLINGS))
