"""A verification from its first probe to its result: measure a model of f, and try its Newton step."""

from libc.math cimport copysign, fabs, fmax, fmin

from lrhb._parts.noise cimport MEASURABLE
from lrhb._parts.point cimport Point
from lrhb._parts.scaling cimport GradientPeaks
from lrhb._termination.verification.claim cimport Claim, Result, assign, row, zeros
from lrhb._termination.verification.conjugates cimport Conjugates
from lrhb._termination.verification.curvature_probe cimport CurvatureProbe
from lrhb._termination.verification.directions cimport count_free
from lrhb._termination.verification.recent_steps cimport RecentSteps
from lrhb._vectors.space cimport data

from lrhb._saving.records import load_state, require, state_of
from lrhb._termination.verification.directions import Krylov, Spanning

cdef int MOST_IN_FULL = 200  # variables, since a full verification takes time n^3
cdef double STRIDE = 4  # between the lengths of two trials, as in the line searches
cdef int MOST_TRIALS = 30  # which covers 18 decades
# The curvature is taken as constant over a step whose decrease <= this * tolerance.
cdef double CONSTANT_CURVATURE = 1e6
# The model holds at the end of its Newton step if the decrement there is this share of the first, so that Newton's
# method is converging quadratically.
cdef double CONTRACTION = 0.01
# Without a gradient there, |actual - predicted decrease| <= AGREEMENT predicted must hold. A cubic term that causes a
# relative error e leaves 9 e^2 of the decrease.
cdef double AGREEMENT = 0.003


# What the pending point is for.
cdef enum:
    PROBING
    SHRINKING  # a step that should lower f by more than the tolerance, or a part of it
    GROWING  # a multiple of a step along which f has decreased
    REFINING  # a Newton step within the tolerance, which gives the last digits


cdef class Verifier:
    """The trial step is `share` times `s`, and the whole of `s` should lower f by `decrease`."""

    form = "verification"
    SAVED = ("claim", "phase", "trials", "share", "decrease", "is_limited")

    def __init__(self, Claim claim, GradientPeaks peaks):
        self.claim, self.peaks = claim, peaks
        self.s = zeros(-1, claim.space.n) if claim.points.spare is None else claim.points.spare

    cdef Result start(self, double few, bint offers_gradient, RecentSteps recent) except *:
        """Up to `few` free directions are all measured."""
        cdef Claim claim = self.claim
        cdef Py_ssize_t i
        claim.guess_lengths()
        claim.uses_hessian &= claim.centre.h is not None and claim.steps.is_straight
        if claim.space.total <= MOST_IN_FULL and claim.steps.has_directions:
            claim.is_full = claim.uses_hessian or claim.space.total <= few or count_free(claim, self.s) <= few
        claim.uses_gradient = offers_gradient and (claim.gradient_is_exact or not claim.is_full)
        self._build(claim.steps.count() if claim.is_full else claim.uses_gradient)
        if recent is not None and claim.is_full and claim.uses_gradient and not claim.uses_hessian:
            for i in range(recent.count):
                if self.probe.adopt(row(recent.steps, i), row(recent.images, i), CONSTANT_CURVATURE * claim.tolerance):
                    self.directions.take_known(self.probe)
        return self._measure(Result.HELD)

    cdef int _build(self, Py_ssize_t count) except -1:
        cdef Claim claim = self.claim
        self.model = Conjugates(claim, count)
        self.probe = CurvatureProbe(claim, self.model, self.s)
        self.directions = Spanning(claim, self.model) if claim.is_full else Krylov(claim, self.model, self.peaks)
        return 0

    cdef Result take(self, Point point) except *:
        return self._measure(self.probe.take(point)) if self.phase == PROBING else self._take_trial(point)

    cdef Result _measure(self, Result found) except *:
        """Take in what the probe has found, and go on to the next direction."""
        cdef Claim claim = self.claim
        cdef CurvatureProbe probe = self.probe
        while found != Result.NEEDS_POINT:
            if found == Result.BLOCKED or found == Result.INCONSISTENT or probe.is_rough:
                return Result.ROUGH if probe.is_rough else found
            if found == Result.FALLING:
                self.s[...] = claim.points.best.x - claim.centre.x
                return self._try(GROWING, STRIDE, claim.centre.f - claim.points.best.f)
            if found == Result.FLAT:
                self.directions.take_flat(probe)
            elif found == Result.CONVEX and self.directions.take_convex(probe):
                return self._try(SHRINKING, -probe.slope / probe.pivot, probe.decrement())
            if not self.directions.choose(self.s):
                return self._try_newton_step()
            found = probe.start()
        return found

    cdef Result _try_newton_step(self) except *:
        cdef Claim claim = self.claim
        cdef Conjugates model = self.model
        cdef double noise = claim.resolution(claim.centre)
        assign(data(self.s), 1, data(model.step), model.step.shape[0])
        if model.decrease > claim.tolerance:
            return self._try(SHRINKING, 1, model.decrease)
        # Gradients show a decrease far below the noise in the values.
        cdef double least = noise / MEASURABLE / MEASURABLE if claim.uses_gradient else noise * MEASURABLE
        cdef bint is_newton = claim.is_full or claim.uses_hessian
        if model.is_cut_short or (is_newton and model.decrease > fmax(least, claim.least_decrease)):
            return self._try(REFINING, 1, model.decrease)
        return self._finish(Result.VERIFIED)

    cdef Result _try(self, int phase, double share, double decrease) except *:
        cdef double longest = self.claim.longest(self.s)
        if fabs(share) > longest:  # then any decrease refutes the claim
            share, self.is_limited = copysign(longest, share), True
            self.model.is_cut_short = True
        self.phase, self.share, self.decrease, self.trials = phase, share, decrease, self.trials + 1
        return Result.NEEDS_POINT if self.claim.aim(self.s, share) else self._take_trial(self.claim.wanted)

    cdef Result _take_trial(self, Point point) except *:
        cdef Claim claim = self.claim
        cdef double by_values = claim.centre.f - point.f, noise = claim.noise.tolerance(claim.centre)
        cdef double actual = -point.trapezoid_change if point.has_g and by_values <= noise else by_values
        claim.wanted = point
        cdef bint is_lower = point.is_finite and by_values > 0
        if self.phase == GROWING:
            # Away from constraints that are only linearised, the Lagrangian may decrease for ever.
            may_grow = point.violation == 0 or STRIDE * fabs(self.share) * claim.extent(self.s, None) <= 1
            if is_lower and by_values > 2 * self.decrease and self.trials < MOST_TRIALS and may_grow:
                return self._try(GROWING, STRIDE * self.share, by_values)
            claim.wanted = claim.points.best
            return Result.REFUTED
        if self.phase == REFINING:
            if is_lower and (self.model.is_cut_short or (by_values > noise and not self._confirms(point, actual))):
                return Result.REFUTED
            is_better = point.is_finite and by_values >= -noise and actual > 0
            return self._finish(Result.REFINED if is_better else Result.VERIFIED)
        if is_lower and (2 * actual > claim.tolerance or claim.is_noisy or (self.is_limited and by_values > noise)):
            is_whole = self.trials == 1 and not (self.directions.has_met_flat() or self.model.is_cut_short)
            return Result.REFINED if is_whole and self._confirms(point, actual) else Result.REFUTED
        # The first t of a Newton step obtains (2t - t^2) times its decrease.
        cdef double shorter = self.decrease / STRIDE
        if 2 * shorter > claim.tolerance and self.trials < MOST_TRIALS:
            return self._try(SHRINKING, self.share / STRIDE, shorter)
        return self._finish(Result.UNCONFIRMED) if point.is_finite else Result.BLOCKED

    cdef bint _confirms(self, Point point, double actual) except -1:
        """Whether the curvature just measured shows that the end of the Newton step is within the tolerance."""
        cdef Claim claim = self.claim
        cdef bint is_slight = claim.is_zero or self.decrease < CONTRACTION * claim.tolerance
        if self.phase == REFINING and (is_slight or not claim.is_full):
            return True
        if self.decrease > CONSTANT_CURVATURE * claim.tolerance:
            return False
        if not claim.uses_gradient:
            is_predicted = fabs(actual - self.decrease) <= AGREEMENT * self.decrease
            return is_predicted and 9 * AGREEMENT * AGREEMENT * self.decrease <= claim.tolerance
        claim.steps.gradient_change(point, self.probe.y)
        return self.model.decrement_after(self.probe.y) <= fmin(CONTRACTION * self.decrease, claim.tolerance)

    cdef Result _finish(self, Result result) except *:
        if self.claim.has_lower_point():
            self.claim.wanted = self.claim.points.best
            return Result.REFUTED
        return result

    def get_state(self):
        parts = {"model": self.model, "probe": self.probe, "directions": self.directions}
        return {"form": self.form, **{name: state_of(part) for name, part in parts.items()}}

    def set_state(self, record):
        count = len(record["model"]["steps"])
        require(count <= MOST_IN_FULL if self.claim.is_full else count == self.claim.uses_gradient, "the probes")
        require(0 <= self.phase <= REFINING and self.trials >= 0, "the phase of a verification")
        self._build(count)
        for name, part in (("model", self.model), ("probe", self.probe), ("directions", self.directions)):
            load_state(part, record[name])
