"""How the termination test allows for derivatives that a front end approximates.

After each evaluation it asks a review whether better derivatives are needed and available, and if not, whether the
approximation changes the exit. Nothing is evaluated here.
"""

import math
from typing import TYPE_CHECKING, Protocol

from lrhb._termination.exits import STUCK, Status
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._termination.termination import Termination

MOST_FITS = 8  # each costs several gradients
FAILED_TRIALS = 8  # in one iteration; an accurate gradient seldom needs so many
IDLE_ITERATIONS = 2  # each costs a gradient, so a stall is suspected far sooner than the method would
DEFAULT_GTOL = 1e-5  # takes the place of gtol=0, which no difference can confirm
RENEWAL_DECREASE = 10  # the updates are reset again only after a decrease > RENEWAL_DECREASE noise
# Forward differences will do if the decrease that their errors hide <= HIDDEN times the tolerance. The estimate of that
# decrease is usually too high by such a factor.
HIDDEN = 10
# A share of f, and how many such iterations may come in a row. It saves a third on a noisy calibration.
SLIGHT_DECREASE, SLIGHT_ITERATIONS = 1e-4, 4


class Review(Protocol):
    def improves(self, termination: "Termination") -> bool:
        """Whether the source has just been told to do better, so that the run is to go on."""

    def is_exhausted(self, termination: "Termination") -> bool:
        """If not: whether the derivatives show nothing but noise, so that the method should give up."""


class Slopes(Protocol):
    """Differences of f. Their steps have been fitted to f `fits` times."""

    fits: int
    steps_are_unsuited: bool
    are_central: bool

    def steps(self, x: Array) -> Array: ...

    def hidden_decrease(self, point: "Point") -> float: ...

    def refine(self) -> None: ...


class Curvatures(Protocol):
    """Updates of a Hessian."""

    is_blank: bool

    def forget(self) -> None: ...


class DifferenceReview:
    """`trials` counts the evaluations in `iteration`. The steps were last fitted where f was `fitted_at_f`."""

    SAVED = ("trials", "fitted_at_f", "iteration")

    def __init__(self, source: Slopes) -> None:
        self.source = source
        self.fitted_at_f = math.inf
        self.trials = self.iteration = 0

    def improves(self, termination: "Termination") -> bool:
        self.trials = (
            self.trials + 1 if termination.budget.nit == self.iteration and not termination.is_verifying else 0
        )
        self.iteration = termination.budget.nit
        if not termination.points.current.has_g or self.source.fits >= MOST_FITS:
            return False
        if not (self._may_improve(termination) if self._is_stuck(termination) else self._doubts_success(termination)):
            return False
        self.fitted_at_f, self.trials = termination.outcome().f, 0
        self.source.refine()
        return True

    def is_exhausted(self, termination: "Termination") -> bool:
        point = termination.points.current
        if (
            self.source.fits == 0
            or not point.has_g
            or termination.verified_evaluation == point.evaluation
            or termination.is_probing
        ):
            return False
        return (self._is_stuck(termination) or self._is_rounded_flat(termination)) and self._is_lost_in_noise(
            termination
        )

    def _is_stuck(self, termination: "Termination") -> bool:
        if termination.status != Status.RUNNING:
            return termination.status in STUCK and not (
                termination.is_verified_by_values and termination.status == Status.NOISE_LIMITED
            )
        point = termination.points.current
        if termination.is_verifying:  # differences that are all zero may only show that f is rounded
            return (termination.is_refuted and termination.is_verified_by_values) or (
                self.source.fits == 0 and point.optimality == 0
            )
        if (
            not self.source.are_central
            and termination.budget.nit > 0
            and 0 < point.largest_move < self.source.steps(point.x).min()
        ):
            return True  # a forward difference misplaces the minimiser by half its step
        return (
            self.trials >= FAILED_TRIALS
            or termination.is_probing
            or termination.progress.idle_iterations > IDLE_ITERATIONS
        )

    def _may_improve(self, termination: "Termination") -> bool:
        """Steps that were fitted, and noise that was measured, at a much higher f may not hold here."""
        point = termination.outcome()
        decrease = self.fitted_at_f - point.f
        is_stale = decrease > termination.noise.at(point) and (
            self.source.steps_are_unsuited or decrease > abs(point.f)
        )
        return self.source.fits < 2 or is_stale

    def _doubts_success(self, termination: "Termination") -> bool:
        """The default test holds in any units, which differences with unfitted steps cannot confirm."""
        if termination.status != Status.CONVERGED or termination.ftol > 0 or not termination.has_safeguards:
            return False
        point, test = termination.points.current, termination.test
        if (
            test.is_explicit
            and termination.noise.precision * abs(point.f) <= test.gtol * self.source.steps(point.x).min()
        ):
            return False
        if test.is_default and termination.is_verified_by_values:
            return False
        if test.is_default and self.source.hidden_decrease(point) <= HIDDEN * test.negligible(point):
            return False
        return self.source.fits == 0 or (self.source.steps_are_unsuited and point.f < self.fitted_at_f)

    def _is_rounded_flat(self, termination: "Termination") -> bool:
        """Whether a gradient that passed is zero only because the noise in f hides every difference."""
        point = termination.points.current
        is_flat = (
            termination.status == Status.CONVERGED and point.optimality == 0 and point.active_bounds < point.x.size
        )
        return (
            is_flat
            and termination.noise.at(point) > (termination.test.gtol or DEFAULT_GTOL) * self.source.steps(point.x).min()
        )

    def _is_lost_in_noise(self, termination: "Termination") -> bool:
        """Whether no feasible step of the differences' length changes f, to first order, by half its noise."""
        point = termination.points.current
        steps, noise = self.source.steps(point.x), termination.noise.at(point)
        if not point.has_g or point.f - termination.points.best.f > noise:
            return False
        return bool(termination.feasible.largest_change(point, steps) <= noise / 2)


class JacobianReview(DifferenceReview):
    """For a sum of squares. Gauss-Newton steps converge fast, so a row of slight ones shows an inaccurate Jacobian."""

    slight_iterations = 0

    def improves(self, termination: "Termination") -> bool:
        if termination.budget.nit > self.iteration:
            is_slight = termination.progress.last_decrease <= SLIGHT_DECREASE * termination.points.current.f
            self.slight_iterations = self.slight_iterations + 1 if is_slight else 0
        has_improved = super().improves(termination)
        self.slight_iterations *= not has_improved
        return has_improved

    def _is_stuck(self, termination: "Termination") -> bool:
        is_iterating = termination.status == Status.RUNNING and not termination.is_verifying
        return (is_iterating and self.slight_iterations > SLIGHT_ITERATIONS) or super()._is_stuck(termination)

    def _is_lost_in_noise(self, termination: "Termination") -> bool:
        point = termination.points.current
        is_negligible = termination.progress.last_decrease <= termination.test.negligible(point)
        return (point.has_g and is_negligible) or super()._is_lost_in_noise(termination)


class UpdateReview:
    """Curvature from distant iterates can make a method predict no further decrease."""

    SAVED = ("renewed_at_f",)

    def __init__(self, source: Curvatures) -> None:
        self.source, self.renewed_at_f = source, math.inf

    def improves(self, termination: "Termination") -> bool:
        point = termination.outcome()
        has_decreased = self.renewed_at_f - point.f > RENEWAL_DECREASE * termination.noise.tolerance(point)
        if termination.status != Status.STALLED or self.source.is_blank or not has_decreased:
            return False
        self.renewed_at_f = point.f
        self.source.forget()
        return True

    def is_exhausted(self, termination: "Termination") -> bool:
        return False
