"""SQP under linear constraints: minimise a convex quasi-Newton model over the polytope, and search that way."""

import math

import numpy as np

from lrhb._methods.descent import Descent
from lrhb._methods.method import Run
from lrhb._parts.options import GradientOptions
from lrhb._parts.point import Point
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.quasi_newton.dense import DenseBFGS, Minimiser
from lrhb._parts.quasi_newton.limited import LimitedBFGS
from lrhb._parts.quasi_newton.rescaled import RescaledLimitedBFGS
from lrhb._vectors.arrays import Array

ARMIJO = 1e-4  # the usual constant
SHRINK = (0.05, 0.5)  # the range of next step / rejected step
RESOLVES = 2  # rejections in an iteration after which the model learns and is solved again; then the step is only cut
TRAPEZOID_ERROR = 0.3  # f is about quadratic along s if |trapezoid - actual change| <= this * (actual change - g's)


class FeasibleSQP(Descent):
    """The segment to the model's minimiser is feasible, so the search is on f itself."""

    form = "updates"
    MODEL: type[DenseBFGS | LimitedBFGS] = DenseBFGS
    SAVED: tuple[str, ...] = ("model", "model_curvature")

    def __init__(self, run: Run, options: GradientOptions) -> None:
        super().__init__(run, options)
        self.feasible, self.model = run.feasible, self.MODEL(self.step.size)
        self.model_curvature = 0.0  # s'Bs for the step

    @property
    def _scale(self) -> Array | float:
        return 1.0 if self.run.units.scale is None else self.run.units.scale

    def _region(self) -> Polytope:
        return self.feasible.trial_steps(self.run.units.scale)

    def _size(self) -> float:
        if self.run.units.are_given:
            return 1.0
        largest = float(np.abs(self.points.current.x / self._scale).max())
        return max(largest, 1.0) if self.run.units.scale is not None else largest or self.run.units.common

    def _unblocked(self, region: Polytope) -> Array:
        """The gradient in units, without the components that a bound takes up."""
        g = self.points.current.g * self._scale
        return np.where(np.where(g > 0, region.lower, region.upper) != 0, g, 0.0)

    def _minimiser(self, region: Polytope) -> Minimiser | None:
        """In units."""
        g = self.points.current.g * self._scale
        if self.model.is_blank:
            slope = np.abs(self._unblocked(region)).max() or np.abs(g).max()
            self.model.start(float(slope / self._size()) or 1.0)
        return self.model.minimiser(region, g)

    def _try_first(self) -> None:
        current, region = self.points.current, self._region()
        found = self._minimiser(region)
        if found is None:
            return self._stall()
        s, image, _ = found
        step, self.model_curvature = s * self._scale, float(s @ image)
        slope = float(current.g @ step)
        if self.run.predict(-slope - self.model_curvature / 2):
            x = self.feasible.end_of_step(current.x, s, self.run.units.scale) if slope < 0 else None
            self._evaluate(x, step, -ARMIJO * slope)

    def _try_again(self, rejected: Point) -> None:
        current = self.points.current
        slope, change = float(current.g @ self.step), rejected.f - current.f
        if not rejected.is_finite and self.feasible.blames_bounds(rejected):
            return self._try_first()
        by_slopes = self._by_slopes(rejected)
        if abs(change) <= self.run.noise.tolerance(current) and not math.isnan(by_slopes):
            change = by_slopes
        if self.trials <= RESOLVES and abs(by_slopes - change) <= TRAPEZOID_ERROR * (change - slope):
            self._learn(rejected)
            return self._try_first()
        share = SHRINK[1] / 2
        if rejected.is_finite and change > slope:
            share = min(max(-slope / (2 * (change - slope)), SHRINK[0]), SHRINK[1])
        self.model_curvature *= share**2
        step = share * self.step
        self._evaluate(self.feasible.end_of_step(current.x, step, None), step, -ARMIJO * share * slope)

    def _learn(self, accepted: Point) -> None:
        if self.model_curvature > 0:
            units = self._scale
            y = (accepted.g - self.points.current.g) * units
            self.model.update(self.step / units, y, self.model_curvature)

    def _learn_pair(self, s: Array, y: Array) -> None:
        if s @ y > 0 and not self.model.is_blank:
            self.model.update(s / self._scale, y * self._scale, float(s @ y))

    def _forget(self) -> None:
        self.model.forget()

    def _predicted_decrease(self) -> float:
        found = self._minimiser(self._region())
        return math.inf if found is None else -float((self.points.current.g * self._scale + found[1] / 2) @ found[0])


class LimitedFeasibleSQP(FeasibleSQP):
    """For few rows on many variables."""

    form = "limited memory"
    MODEL = RescaledLimitedBFGS
