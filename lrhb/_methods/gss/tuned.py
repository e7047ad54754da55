"""The default preset of the search."""

import numpy as np

from lrhb._methods.gss.search import ALPHA, LARGEST_STEP, Search, Stage
from lrhb._parts.polyhedra.polytope import EPSILON, Polytope
from lrhb._vectors.arrays import Array

WIDE = 1e4  # bounds this many times wider than the start say nothing about a variable's unit
SPARE_RAYS = 10  # beyond the two for each dimension that a poll without constraints costs
PHI = 1.5  # multiplies the step size after a successful poll step that no constraint cut short
UNCUT = 0.99  # a step of at least this share of the step size was not cut short
FOLLOW = 0.01  # the step size is at least this share of a successful model step
EASE = 0.4  # multiplies the step size after a success, if the poll was too coarse or the model could not match it
# The poll is too coarse if the decrease < COARSE times the median rise over it. At 1, or without the rule, HIMMELBI
# takes far more values.
COARSE = 3
LAST_EASING = 10  # EASE applies only above LAST_EASING xtol, since the run must end by an unsuccessful poll


class TunedSearch(Search):
    """It assumes no unit of x or f, and lets the step size grow as well as shrink."""

    @staticmethod
    def choose_scale(polytope: Polytope, x: Array) -> Array:
        """Each variable with two bounds to [-1, 1], and the others by their size at the start, or else by 1."""
        half_width, size = polytope.upper / 2 - polytope.lower / 2, np.maximum(np.abs(x), 1)
        return np.where((half_width > 0) & (half_width / WIDE <= size), half_width, size)

    @property
    def most_rays(self) -> int:
        return 2 * self.region.dimension + SPARE_RAYS

    @property
    def is_below_rounding(self) -> bool:
        return False

    def _sufficient_decrease(self) -> float:
        """It shrinks with f's variation, so no unit or offset of f matters."""
        size = min(max(1.0, abs(self.f)), self.variation)
        return max(ALPHA * size * min(self.step_size, 1) ** 2, 2 * EPSILON * abs(self.f))

    def _resize(self, decrease: float, core_failed: bool, length: float) -> None:
        if decrease == 0 or (core_failed and length < self.step_size / 2):
            self._contract()
        elif self._outruns_model():  # once between unsuccessful iterations
            self._ease()
            self.was_eased = True
        elif self._is_coarse(decrease):
            self._ease()
        elif self.model_won:
            self.step_size = min(max(self.step_size, FOLLOW * length), LARGEST_STEP)
        elif self.core_won and length > UNCUT * self.step_size and self.search_step.is_trusted:
            self.step_size = min(PHI * self.step_size, LARGEST_STEP)

    def _ease(self) -> None:
        self.step_size *= EASE
        self.search_step.narrow(self.step_size)

    def _may_ease_after(self, stage: Stage) -> bool:
        return self.options.model and self.stage > self.plan.index(stage) and self.step_size >= LAST_EASING * self.xtol

    def _outruns_model(self) -> bool:
        return self._may_ease_after(Stage.RAYS) and not (self.model_won or self.was_eased)

    def _is_coarse(self, decrease: float) -> bool:
        """Whether the decrease is small beside the rise over a typical poll step, which then shows curvature."""
        if not self._may_ease_after(Stage.FORWARD):
            return False
        rises = self.poll.values(self.cache, self.poll.along_lines(self.slopes)) - (self.f + decrease)
        rises = rises[np.isfinite(rises)]
        return bool(rises.size and decrease < COARSE * np.median(rises))
