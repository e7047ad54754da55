"""Measuring the slope and the curvature of f along one direction, with a step whose length is fitted to f."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmax, fmin, sqrt

from lrhb._parts.noise cimport MEASURABLE
from lrhb._parts.point cimport Point
from lrhb._termination.verification.claim cimport Claim, Result, add, assign, row, zeros
from lrhb._termination.verification.conjugates cimport (
    PIVOT, PRODUCT, RAW_CHANGE, RAW_CURVATURE, SLOPE, WEIGHTS, Conjugates,
)
from lrhb._vectors.space cimport data

from lrhb._saving.records import require
from lrhb._termination.verification import claim as _claim

cdef double AIM = _claim.AIM, QUADRATIC = _claim.QUADRATIC
cdef double MOST_RESCALING = 1 / _claim.FIRST_LENGTH, LEAST_ULPS = _claim.LEAST_ULPS
# A probe is kept if aim / LEEWAY <= s'Hs <= LEEWAY aim. A shorter one would not bound the decrease if the gradient were
# in error, and a longer one would leave the floor of a curved valley.
cdef double LEEWAY = 10
# A relative size above the errors of measurement; also the factor for a shorter second probe.
cdef double SIGNIFICANT = 0.1
# Of s'Hs: a conjugated step that keeps less is measured again. Values are taken at the aim, where terms of third order
# are about 1e-4 of those of second. The Hessian has only its rounding.
cdef double LEAST_PIVOT_BY_VALUES = 1e-3, LEAST_PIVOT_BY_HESSIAN = 1e-12
cdef int MOST_TURNS = 4  # times that conjugation may cancel most of a probe; each resolves six digits of conditioning
cdef int MOST_ATTEMPTS = 10  # lengths for one direction; four cover the range of the doubles' digits


# What the pending point is.
cdef enum:
    FIRST  # x + s
    SECOND  # x + `second` s
    HALFWAY  # x + s / 2
    CROSS  # x + (s + u) / 2, for the earlier probe u = `partner`


cdef class CurvatureProbe:
    """With gradients it takes one point. With values it takes two, and one more for each earlier step of the model.

    s, y            the step, and Hs. By values, y ends as the step before it was made conjugate.
    slope, pivot    g's and s'Hs, once s is conjugate to the model's steps
    change          f(x + s) - f(x), and `curvature` is s'Hs, before that
    gradient_slope  g's by the gradient, if that is exact
    model_error     2 (change - g's) - s'Hs. It is zero if f is quadratic, and at most s'Hs in size if f is convex.
    suspect_error   one beyond that limit, while a shorter probe shows whether it is of higher order
    turns           how often conjugation has cancelled most of this probe
    is_rough        whether any probe had both a model error and a slope that were not small beside its curvature
    """

    SAVED = (
        "s", "y", "slope", "pivot", "change", "curvature", "second", "last_factor", "model_error", "suspect_error",
        "gradient_slope", "phase", "attempts", "partner", "is_reversed", "turns", "is_rough",
    )

    def __init__(self, Claim claim, Conjugates model, cnp.ndarray s):
        self.claim, self.model, self.s, self.y = claim, model, s, zeros(-1, model.step.shape[0])

    cdef Result start(self) except *:
        """Along the direction that has been written into `s`."""
        self.attempts, self.last_factor, self.suspect_error = 0, 1, 0
        self.is_reversed, self.turns = False, 0
        if self.claim.uses_hessian and self._is_known_from_hessian():
            return Result.CONVEX
        return self._place(fmin(1, 1 / self.claim.extent(self.s, None)), True)

    cdef Result take(self, Point point) except *:
        if self.phase == SECOND:
            return self._take_second(point)
        if self.phase == HALFWAY:
            return self._take_halfway(point)
        if self.phase == CROSS:
            return self._take_cross(point)
        if not point.is_finite:
            return self._retreat()
        self.change = self.claim.noise.change(point, self.claim.centre)
        if self.claim.uses_gradient:
            return self._take_gradient(point)
        self.second = -1 if not self.is_reversed and self.claim.steps.room(None, self.s, -1) >= 1 else 0.5
        return self._ask(SECOND, self.s, self.second)

    cdef bint adopt(self, const double* s, const double* y, double most) except -1:
        """Take a step whose image is known. Returns whether it adds to the model, with s'Hs <= `most`."""
        cdef Claim claim = self.claim
        cdef Py_ssize_t i
        assign(data(self.s), 1, s, claim.space.n)
        assign(data(self.y), 1, y, claim.space.n)
        self.slope, self.curvature = claim.slope(self.s), claim.dot(s, y)
        if not (self.curvature <= most and fmin(self._room(1), self._room(-1)) > 0):
            return False
        for i in range(self.model.count):
            row(self.model.numbers, i)[<int>PRODUCT] = claim.dot(y, row(self.model.steps, i))
        self._conjugate()
        return self.pivot > SIGNIFICANT * self.curvature

    cdef double decrement(self) noexcept:
        return self.slope / self.pivot * self.slope / 2

    cdef bint _is_known_from_hessian(self) except -1:
        """Where it shows no positive curvature, terms of higher order decide, so f is probed."""
        cdef Claim claim = self.claim
        self.y[...] = claim.centre.h @ self.s
        self.slope, self.pivot = claim.slope(self.s), claim.dot(data(self.y), data(self.s))
        return self.pivot > LEAST_PIVOT_BY_HESSIAN * AIM * claim.tolerance * claim.extent(self.s, claim.lengths) ** 2

    # Placing

    cdef double _room(self, double sign) except -1:
        """For many variables, a step is projected instead of being cut short."""
        cdef double room = self.claim.steps.room(None, self.s, sign) if self.claim.is_full else MOST_RESCALING
        return fmin(room, self.claim.longest(self.s) / fabs(sign))

    cdef Result _place(self, double factor, bint may_turn) except *:
        """Ask for x + factor s; if it `may_turn`, on the downhill side, or on the side that has room."""
        if may_turn and self.claim.is_full:
            factor *= -1 if self.claim.slope(self.s) > 0 else 1
            if self._room(factor) < fmin(1, self._room(-factor)):
                factor = -factor
        factor *= fmin(1, self._room(factor))
        self.attempts += 1
        assign(data(self.s), factor, data(self.s), self.s.shape[0])
        if not self.claim.aim(self.s, 1):
            return self._retreat()
        self.phase = FIRST
        return Result.NEEDS_POINT if self.claim.extent(self.s, self.claim.lengths) > 0 else Result.HELD

    cdef Result _ask(self, int phase, cnp.ndarray s, double factor) except *:
        self.phase = phase
        return Result.NEEDS_POINT if self.claim.aim(s, factor) else self.take(self.claim.wanted)

    cdef Result _rescale(self, double factor) except *:
        """After an overshoot, bisect the logarithm of the length."""
        if factor < 1 < self.last_factor:
            factor = fmax(factor, 1 / sqrt(self.last_factor))
        elif self.last_factor < 1 < factor:
            factor = fmin(factor, 1 / sqrt(self.last_factor))
        self.last_factor = factor
        return self._place(factor, not self.is_reversed)

    cdef Result _retreat(self) except *:
        """From a point where f is not finite: to the other side, and then closer."""
        if self.attempts >= MOST_ATTEMPTS:
            return Result.BLOCKED
        if self.attempts % 2 and self._room(-1) >= 1:
            return self._place(-1, False)
        self.last_factor = SIGNIFICANT * SIGNIFICANT
        return self._place(self.last_factor, False)

    # Measuring

    cdef Result _take_gradient(self, Point point) except *:
        cdef Claim claim = self.claim
        cdef double noise = claim.resolution(point)
        cdef Py_ssize_t i
        claim.steps.gradient_change(point, self.y)
        self.slope = self.gradient_slope = claim.slope(self.s)
        self.curvature = claim.dot(data(self.y), data(self.s))
        self.model_error = 2 * (self.change - self.slope) - self.curvature
        cdef bint is_quadratic = self.suspect_error != 0
        cdef Result result = Result.CONVEX
        if not is_quadratic and fmax(fabs(self.model_error), noise) <= QUADRATIC * fabs(self.curvature):
            is_quadratic = True
        elif (result := self._check_fit(noise)) != Result.CONVEX:
            return result
        for i in range(self.model.count):
            row(self.model.numbers, i)[<int>PRODUCT] = claim.dot(data(self.y), row(self.model.steps, i))
        return self._conclude(noise, is_quadratic)

    cdef Result _take_second(self, Point point) except *:
        """The parabola through three values."""
        cdef Claim claim = self.claim
        cdef double noise = claim.resolution(claim.centre), room, shown, factor
        if not point.is_finite:
            self.second = 0.5 if self.second < 0 else 0
            return self._ask(SECOND, self.s, self.second) if self.second else self._retreat()
        self.curvature = 2 * (self.change - claim.noise.change(point, claim.centre) / self.second) / (1 - self.second)
        self.slope = self.change - self.curvature / 2
        self.gradient_slope = claim.slope(self.s) if claim.gradient_is_exact else self.slope
        self.model_error = 2 * (self.slope - self.gradient_slope)
        if claim.is_full and self.second > 0 and self.slope > fmax(fabs(self.curvature), MEASURABLE * noise):
            room = claim.steps.room(self.model.step, self.s, -1)
            if room < 1 and self.slope * room <= claim.tolerance:
                self.model.go_to_constraint(self.s, self.slope)
                return Result.HELD
        cdef double level = fmax(claim.tolerance, MEASURABLE * noise), other = claim.noise.change(point, claim.centre)
        cdef bint is_on_floor = claim.centre.f == 0 and fmin(self.change, other) == 0 < self.curvature
        cdef bint is_one_sided = fabs(fmin(self.change, other)) <= level and self.curvature > LEEWAY * AIM * level
        if self.second < 0 and (is_on_floor or is_one_sided):  # a rise on one side must not keep the other side short
            assign(data(self.s), 1 if self.change < other else -1, data(self.s), self.s.shape[0])
            if is_on_floor:  # of a penalty
                self.turns += 1
                return Result.FLAT
            self.change = fmin(self.change, other)
            self.second = 0.5
            self.is_reversed = True
            return self._ask(SECOND, self.s, self.second)
        cdef Result result = self._check_fit(noise)
        if result != Result.CONVEX:
            return result
        self.slope = self.gradient_slope
        if fabs(self.curvature) < AIM / LEEWAY * level and self.attempts < MOST_ATTEMPTS:
            shown = fmax(fabs(self.curvature) - MEASURABLE * noise, SIGNIFICANT * noise)
            factor = fmin(sqrt(AIM * level / shown), self._longest(level, noise))
            if factor > 2 and not claim.has_lower_point():
                return self._rescale(factor)
        self.partner = 0
        if claim.checks_smoothness and self.second < 0:
            return self._ask(HALFWAY, self.s, 0.5 if self.slope > 0 else -0.5)
        return self._ask_cross()

    cdef Result _check_fit(self, double noise) except *:
        """Shorten a probe that is too long, and see that its values agree with the gradient. CONVEX means go on."""
        cdef Claim claim = self.claim
        cdef double error = 2 * fmax(noise, claim.noise.tolerance(claim.centre)), c = fabs(self.curvature)
        cdef double level = fmax(c, fabs(self.model_error + self.curvature) - error), shortest
        if not claim.steps.is_straight and claim.uses_gradient:  # the constraints' part is no fault of the gradient
            self.model_error = 2 * (self.change - claim.points.trial.trapezoid_change)
        cdef double mismatch = fabs(self.model_error)
        if self.suspect_error != 0:  # a wrong slope has shrunk as s has, noise not at all, and a cubic term as s^3
            ratio = self.model_error / self.suspect_error
            is_real = ratio > SIGNIFICANT / 3 and mismatch > fmax(error, MEASURABLE * noise)
            self.suspect_error = 0
            return Result.INCONSISTENT if is_real else Result.CONVEX
        if claim.centre.f == 0:  # then nothing but f itself can give a scale
            claim.tolerance = fmax(claim.tolerance, MOST_RESCALING * DBL_EPSILON * level * (self.attempts == 1))
        cdef double aim = AIM * fmax(fmax(claim.tolerance, MEASURABLE * noise), error if mismatch > c else 0)
        if level > LEEWAY * aim:
            shortest = LEAST_ULPS * claim.noise.precision / claim.extent(self.s, claim.centre.x)
            if shortest < 0.5 and self.attempts < MOST_ATTEMPTS:
                return self._rescale(fmax(fmax(sqrt(aim / level), 1 / MOST_RESCALING), shortest))
            is_shortest = shortest >= 0.5 or self.last_factor < 1
            if is_shortest and mismatch > SIGNIFICANT * c + error and not claim.is_zero:  # f jumps
                return Result.INCONSISTENT
        if claim.is_zero:  # there f has no digits left to compare with the gradient
            return Result.CONVEX
        if mismatch > (1 + SIGNIFICANT) * c + fmax(error, claim.tolerance) and self.attempts <= MOST_ATTEMPTS:
            self.suspect_error, self.last_factor = self.model_error, SIGNIFICANT
            return self._place(SIGNIFICANT, False)
        # A nonsmooth point near x makes the model error positive. A degenerate minimum makes it negative, with no
        # slope.
        cdef double least_slope = SIGNIFICANT * c * (QUADRATIC if self.model_error > 0 else 1) + error
        cdef bint is_poor_fit = c > claim.tolerance and mismatch > SIGNIFICANT * c + error
        self.is_rough |= is_poor_fit and fabs(self.gradient_slope) > least_slope
        return Result.CONVEX

    cdef Result _take_halfway(self, Point point) except *:
        """On the higher side, a parabola has risen by s'Hs / 8, and a nonsmooth point at x by twice that."""
        cdef Claim claim = self.claim
        cdef double excess = claim.noise.change(point, claim.centre) - fabs(self.slope) / 2 - self.curvature / 8
        cdef double error = fmax(claim.tolerance / 4, claim.noise.tolerance(claim.centre))
        self.is_rough |= excess > fabs(self.curvature) / 16 + error and not claim.is_zero
        return self._ask_cross()

    cdef Result _ask_cross(self) except *:
        cdef Py_ssize_t n = self.y.shape[0]
        assign(data(self.y), 1, data(self.s), n)
        if self.partner == self.model.count:
            self.phase = FIRST
            self.model.next_numbers()[<int>RAW_CHANGE] = self.change
            self.model.next_numbers()[<int>RAW_CURVATURE] = self.curvature
            return self._conclude(self.claim.resolution(self.claim.centre), False)
        add(data(self.y), 1, row(self.model.images, self.partner), n)
        return self._ask(CROSS, self.y, 0.5)

    cdef Result _take_cross(self, Point point) except *:
        """f(x + (s + u) / 2) = (f(x + s) + f(x + u)) / 2 - (s - u)'H(s - u) / 8, and the midpoint is feasible."""
        cdef double* other = row(self.model.numbers, self.partner)
        cdef double sag = (self.change + other[<int>RAW_CHANGE]) / 2 - self.claim.noise.change(point, self.claim.centre)
        cdef double product = (self.curvature + other[<int>RAW_CURVATURE]) / 2 - 4 * sag if point.is_finite else 0
        cdef Py_ssize_t i
        for i in range(self.partner):
            product -= other[WEIGHTS + i] * row(self.model.numbers, i)[<int>PRODUCT]
        other[<int>PRODUCT] = product
        self.partner += 1
        return self._ask_cross()

    # Concluding

    cdef double _conjugate(self) except -1:
        """By the products just measured. Returns the factor by which that multiplies the errors of the pivot."""
        cdef Conjugates model = self.model
        cdef double weight, growth = 1
        cdef double* other
        cdef Py_ssize_t i
        self.pivot = self.curvature
        for i in range(model.count):
            other = row(model.numbers, i)
            model.next_numbers()[WEIGHTS + i] = weight = other[<int>PRODUCT] / other[<int>PIVOT]
            add(data(self.s), -weight, row(model.steps, i), self.s.shape[0])
            if self.claim.uses_gradient:
                add(data(self.y), -weight, row(model.images, i), self.s.shape[0])
            self.pivot -= weight * other[<int>PRODUCT]
            self.slope -= weight * other[<int>SLOPE]
            growth += weight * weight
        return growth

    cdef double _longest(self, double level, double noise) except -1:
        """The factor that takes s to the variables' sizes; or beyond, while f decreases linearly."""
        cdef double factor = 1 / self.claim.extent(self.s, None)
        cdef bint has_slope = self.claim.gradient_is_exact or fabs(self.slope) > MEASURABLE * noise
        if has_slope and fabs(self.curvature) < SIGNIFICANT * fabs(self.slope):
            factor = fmax(factor, AIM * level / fabs(self.slope))
        return fmin(fmin(factor, MOST_RESCALING), fmax(self._room(1), self._room(-1)))

    cdef Result _conclude(self, double noise, bint is_quadratic) except *:
        cdef Claim claim = self.claim
        cdef double growth = self._conjugate(), c = fabs(self.curvature), least, factor
        cdef double level = fmax(claim.tolerance, MEASURABLE * noise)
        if claim.uses_gradient:
            least = fmax(SIGNIFICANT * c, 0 if is_quadratic else AIM / LEEWAY * level)
        else:
            least = growth * (LEAST_PIVOT_BY_VALUES * c + MEASURABLE * noise)
        cdef bint is_convex = self.pivot > least, turns = fabs(self.pivot - self.curvature) > fmax(c / 2, level)
        self.turns += turns
        # A probe that the step limit keeps short cannot show that f is flat.
        cdef bint is_cut_short = claim.longest(self.s) < 2 and fmax(self.change + noise, self.gradient_slope + c) < 0
        if not is_convex and (is_cut_short or claim.has_lower_point()):
            return Result.FALLING
        cdef bint is_on_floor = claim.uses_gradient and self.curvature == self.slope == 0 and self.last_factor < 1
        if not (is_convex or is_on_floor) and self.attempts < MOST_ATTEMPTS:
            level = fmax(level, claim.noise.tolerance(claim.centre)) if self.pivot < 0 else level
            factor = fmin(sqrt(AIM * level / fabs(self.pivot)), self._longest(level, noise))
            self.last_factor = 1 if turns else self.last_factor
            if self.turns <= MOST_TURNS if turns else factor > 2:
                return self._rescale(factor)
        cdef double error = fmax(MEASURABLE * noise, claim.noise.tolerance(claim.centre))
        if not is_convex and fmax(self.change, self.curvature) < -error:
            return Result.FALLING  # by less than the tolerance so far, but ever faster
        # One side says nothing of the other where terms of higher order prevail, as at a point of inflection.
        cdef bint is_degenerate = not is_convex or self.model_error < -c / 4 - level * SIGNIFICANT
        if claim.uses_gradient and is_degenerate and not self.is_reversed and self._room(-1) >= 1:
            self.is_reversed, self.last_factor = True, 1
            return self._place(-1, False)
        return Result.CONVEX if is_convex else Result.FLAT

    def set_state(self, record):
        last = self.model.count - (self.phase == CROSS)
        require(0 <= self.phase <= CROSS and (self.phase < HALFWAY or 0 <= self.partner <= last), "a probe's phase")
        require(self.attempts >= 0 and (self.y.size > 0 or not self.claim.uses_gradient), "a probe's state")
