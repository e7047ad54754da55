"""The curved line search, which needs values only, in reverse communication.

Numbers refer to Neumaier and Azmi, "Line search and convergence in bound-constrained optimization"; this is
their Algorithm 3.3. It sees nothing of the path but the changes of a function along it.
"""

from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isfinite, ldexp, sqrt

from lrhb._core.line_search cimport Verdict

cdef double BETA = 0.02  # of (9)
cdef double EXPANSION = 25  # q
cdef double LONGEST_STEP = 1e300
cdef double BLIND = 4  # a linear decrease of this many times the noise cannot be judged by values
cdef double NEAR_HALF = 0.25  # by default a quotient farther than this from 1/2 is worth another trial
cdef double PLATEAU = 0.15  # a quotient; it is 0.5 at the minimiser of a parabola, and 0.25 at that of a quartic
cdef int REFINEMENTS = 6
cdef int CONTRADICTIONS = 5


cdef class CurvedSearch:
    """`low` and `high` bracket the step. `descends` says that some trial has met (9).

    After a search, `promise` is the most decrease that any trial gave reason to expect on the path.
    """

    _fields = (
        "step", "rate", "longest", "noise", "slack", "promise", "low", "high", "best_step", "best_change",
        "last_quotient", "trials", "refusals", "contradictions", "descends", "interpolated", "going_back",
    )

    def __init__(self, int max_trials, bint as_published):
        self.max_trials, self.as_published = max_trials, as_published

    cpdef start(self, double rate, double step, double longest, double noise=0, double slack=0):
        """Begin where the function falls at `rate`, which is nu. The first trial is `self.step`.

        A change of no more than `noise` says nothing. The first trial is taken only if its quotient is
        closer than `slack` to 1/2; with none, the search is exact on a quadratic.
        """
        self.rate, self.longest, self.noise, self.slack = rate, fmin(longest, LONGEST_STEP), noise, slack
        self.step, self.low, self.high = fmin(step, self.longest), 0, INFINITY
        self.best_step, self.best_change, self.promise, self.last_quotient = 0, INFINITY, NAN, NAN
        self.trials = self.refusals = self.contradictions = 0
        self.descends = self.interpolated = self.going_back = False

    cpdef Verdict judge(self, double change, double linear=NAN, bint is_guess=False) noexcept:
        """Take in the trial at `self.step`; a change that is not finite means "cannot evaluate".

        `linear` is the change as the gradient predicts it. By default it takes the place of -step nu in
        the quotient (8), which would mistake a bend of the path for curvature. `is_guess` says that no
        curvature has sized the step.
        """
        if not isfinite(change):
            return self.refuse(self.step)
        if self.going_back:
            return Verdict.ACCEPT
        cdef double expected = -linear if linear < 0 and not self.as_published else self.step * self.rate
        cdef double quotient = -change / expected
        cdef double straight = fmin(self.step, expected / self.rate)  # the same fall, were there no bends
        cdef bint is_best = change < self.best_change
        self.trials += 1
        if expected <= BLIND * self.noise and fabs(change) <= BLIND * self.noise:
            if self.high == INFINITY and self.step < self.longest and not self.interpolated:
                return self.lengthen()
            if change <= self.noise:  # as far as f can show, this is the minimiser that it pointed to
                return Verdict.ACCEPT
        # f fell early and then levelled out, as a model does whose exponentials have underflowed
        cdef bint may_be_plateau = (
            is_guess and not self.as_published and self.low == 0 and self.trials < self.max_trials // 2
            and -PLATEAU * expected < change < -self.noise
        )
        if is_best and not may_be_plateau:
            self.best_step, self.best_change = self.step, change
        if quotient < 0.9 and fabs(change + expected) > self.noise:
            self.promise = fmax(self.promise, expected / (4 * (1 - quotient)))
        cdef bint levels_out = fmax(fabs(quotient), fabs(self.last_quotient)) < BETA and self.trials > 1
        # f rises in a straight line where its slope says that it falls
        cdef bint contradicts = fabs(quotient - self.last_quotient) <= -0.2 * quotient and straight > self.step / 2
        self.contradictions += contradicts and not levels_out
        self.last_quotient = quotient
        self.descends |= quotient * fabs(quotient - 1) >= BETA and not may_be_plateau  # (9)
        if self.is_finished(quotient, is_best) or (self.contradictions >= CONTRADICTIONS and not self.as_published):
            return self.settle()
        if quotient >= 0.5:
            self.low = self.step
        else:
            self.high = self.step
        if (levels_out or contradicts) and self.low == 0 and not self.as_published:  # (14) would be too slow
            return self.go_to(self.step * fmin(fmax(sqrt(fabs(quotient)), 1e-6), 0.01))
        return self.go_to(self.next_step(quotient, straight))

    cpdef Verdict refuse(self, double step) noexcept:
        """The function, or the gradient that an accepted point needs, cannot be evaluated at `step`."""
        self.trials, self.refusals, self.high = self.trials + 1, self.refusals + 1, step
        self.interpolated = self.going_back = False
        if self.best_step >= step:
            self.best_step, self.best_change, self.descends = 0, INFINITY, False
        if self.descends:
            return self.settle()
        if not 0 < self.low < step:
            self.low = 0
            return self.go_to(step * ldexp(0.8, -min(self.refusals, 30)))
        return self.go_to(sqrt(self.low) * sqrt(step))

    cpdef Verdict lengthen(self) noexcept:
        """The step is too short to change x, or to change f measurably."""
        if self.high < INFINITY or self.step >= self.longest:
            return self.settle()
        return self.go_to(self.step * EXPANSION * EXPANSION)

    cdef bint is_finished(self, double quotient, bint is_best) noexcept:
        cdef double off = fabs(quotient - 0.5)
        if quotient >= 0.5 and self.step >= self.longest:
            return True
        if not self.descends:
            return False
        if self.trials == 1:
            return off < fmax(self.slack, 1e-15) or (quotient >= 1 and self.as_published)
        return self.as_published or not (is_best and off > NEAR_HALF and self.trials <= REFINEMENTS)

    cdef double next_step(self, double quotient, double straight) noexcept:
        cdef double vertex = self.step / (2 * (1 - quotient))  # (14)
        if quotient < 0 and not self.as_published:
            vertex *= sqrt(straight / self.step)  # where most variables have stopped, f hardly follows the step
        self.interpolated = quotient < 1 and (self.trials == 1 or self.low == 0)
        if self.as_published:
            if self.interpolated:
                return vertex
        elif quotient < 1 and (self.high == INFINITY or self.low == 0):
            # Far from a quadratic, (14) can miss by any factor.
            self.interpolated = True
            return fmin(fmax(vertex, self.step * (1e-3 if self.slack else 1e-12)), self.step * 1e4)
        elif quotient < 1 and 1.1 * self.low < vertex < self.high / 1.1:
            return vertex
        if self.high < INFINITY:
            return sqrt(self.low) * sqrt(self.high)
        return self.step * (EXPANSION if self.as_published else ldexp(5, min(self.trials, 30)))

    cdef Verdict go_to(self, double step) noexcept:
        step = fmin(step, self.longest)
        if self.trials >= self.max_trials or not self.low < step < self.high:
            return self.settle()
        self.step = step
        return Verdict.TRY_STEP

    cdef Verdict settle(self) noexcept:
        """Take the lowest point, if it is lower than the start."""
        if not self.best_change < (0 if self.descends or self.step >= self.longest else -self.noise):
            return Verdict.FAIL
        if self.best_step == self.step:
            return Verdict.ACCEPT
        self.step, self.going_back = self.best_step, True
        return Verdict.GO_BACK
