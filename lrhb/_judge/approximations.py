"""What the judge makes of a run whose derivatives a front end approximates.

After each answer it asks a review whether better derivatives are called for and can be had, and if not,
whether the approximation changes the verdict. The sources evaluate nothing here.
"""

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np

from lrhb._judge.exits import STUCK, Status
from lrhb._saving.records import entries
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._judge.judge import Judge
    from lrhb._parts.point import Point

MOST_FITS = 8  # each costs several gradients
FAILED_TRIALS = 8  # in one iteration; an accurate gradient seldom needs so many
IDLE_ITERATIONS = 2  # each costs a gradient, so a stall is suspected far sooner than the method would
DEFAULT_GTOL = 1e-5  # in place of gtol=0, which no difference can vouch for
RENEWAL_GAIN = 10  # times the tolerance: with less gained since the last renewal, another is of no use
HIDDEN = 10  # times the negligible gain: what differences may hide, by an estimate that is usually that much too high


class Review(Protocol):
    def improves(self, judge: "Judge") -> bool:
        """Whether the source has just been told to do better, so that the run is to go on."""

    def is_exhausted(self, judge: "Judge") -> bool:
        """If not: whether the derivatives show nothing but noise, so that the method should give up."""


class Slopes(Protocol):
    """Differences of f. They have been refined `fits` times, and know if their steps have become `unsuited`."""

    fits: int
    unsuited: bool
    central: bool

    def steps(self, x: Array) -> Array: ...

    def gain_hidden(self, point: "Point") -> float: ...

    def refine(self) -> None: ...


class Curvatures(Protocol):
    """Updates of a Hessian."""

    is_blank: bool

    def forget(self) -> None: ...


class DifferenceReview:
    """`trials` counts the answers in iteration `nit`. The steps were last fitted where f was `fitted_at`."""

    SAVED = entries("trials", fitted_at_f="fitted_at", iteration="nit")

    def __init__(self, source: Slopes) -> None:
        self.source, self.fitted_at, self.trials, self.nit = source, math.inf, 0, 0

    def improves(self, judge: "Judge") -> bool:
        self.trials = self.trials + 1 if judge.budget.nit == self.nit and not judge.is_verifying else 0
        self.nit = judge.budget.nit
        if not judge.points.current.has_g or self.source.fits >= MOST_FITS:
            return False
        if not (self._may_improve(judge) if self._is_stuck(judge) else self._doubts_success(judge)):
            return False
        self.fitted_at, self.trials = judge.outcome().f, 0
        self.source.refine()
        return True

    def is_exhausted(self, judge: "Judge") -> bool:
        point = judge.points.current
        if self.source.fits == 0 or not point.has_g or judge.verified_serial == point.serial or judge.is_probing:
            return False
        return (self._is_stuck(judge) or self._is_rounded_flat(judge)) and self._is_lost_in_noise(judge)

    def _is_stuck(self, judge: "Judge") -> bool:
        if judge.status != Status.RUNNING:
            return judge.status in STUCK and not (judge.is_independent and judge.status == Status.NOISE_LIMITED)
        point = judge.points.current
        if judge.is_verifying:  # differences that are all zero may only show that f is rounded
            return (judge.is_refuted and judge.is_independent) or (self.source.fits == 0 and point.optimality == 0)
        if not self.source.central and judge.budget.nit > 0 and 0 < point.move < self.source.steps(point.x).min():
            return True  # a forward difference misplaces the minimiser by half its step
        return self.trials >= FAILED_TRIALS or judge.is_probing or judge.progress.idle > IDLE_ITERATIONS

    def _may_improve(self, judge: "Judge") -> bool:
        """Steps that were fitted, and noise that was measured, at a much higher f may not hold here."""
        point = judge.outcome()
        fall = self.fitted_at - point.f
        is_stale = fall > judge.noise.at(point) and (self.source.unsuited or fall > abs(point.f))
        return self.source.fits < 2 or is_stale

    def _doubts_success(self, judge: "Judge") -> bool:
        """The default test promises the minimiser in any units, which unfitted steps cannot vouch for."""
        if judge.status != Status.CONVERGED or judge.ftol > 0 or not judge.is_sceptical:
            return False
        point, test = judge.points.current, judge.test
        if test.is_explicit and judge.noise.precision * abs(point.f) <= test.gtol * self.source.steps(point.x).min():
            return False
        if test.is_default and judge.is_independent:
            return False
        if test.is_default and self.source.gain_hidden(point) <= HIDDEN * test.negligible(point):
            return False
        return self.source.fits == 0 or (self.source.unsuited and point.f < self.fitted_at)

    def _is_rounded_flat(self, judge: "Judge") -> bool:
        """Whether a gradient that passed is zero only because the noise in f hides every difference."""
        point = judge.points.current
        is_flat = judge.status == Status.CONVERGED and point.optimality == 0 and point.active < point.x.size
        return is_flat and judge.noise.at(point) > (judge.test.gtol or DEFAULT_GTOL) * self.source.steps(point.x).min()

    def _is_lost_in_noise(self, judge: "Judge") -> bool:
        """Whether no feasible step of the differences' length changes f, to first order, by half its noise."""
        point, box = judge.points.current, judge.feasible
        steps, noise = self.source.steps(point.x), judge.noise.at(point)
        if not point.has_g or point.f - judge.points.best.f > noise:
            return False
        if not box.is_box:
            return bool(point.optimality * steps.max() <= noise / 2)
        with np.errstate(over="ignore"):
            room = np.where(point.g > 0, point.x - box.lower, box.upper - point.x)
            return bool((abs(point.g) * np.minimum(steps, room)).max() <= noise / 2)


class UpdateReview:
    """Curvature from far away can make a method believe that nothing is left to gain."""

    SAVED = entries(renewed_at_f="renewed_at")

    def __init__(self, source: Curvatures) -> None:
        self.source, self.renewed_at = source, math.inf

    def improves(self, judge: "Judge") -> bool:
        point = judge.outcome()
        has_gained = self.renewed_at - point.f > RENEWAL_GAIN * judge.noise.tolerance(point)
        if judge.status != Status.STALLED or self.source.is_blank or not has_gained:
            return False
        self.renewed_at = point.f
        self.source.forget()
        return True

    def is_exhausted(self, judge: "Judge") -> bool:
        return False
