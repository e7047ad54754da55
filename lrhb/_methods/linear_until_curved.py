"""The default under constraint functions, without a Hessian. Such functions are most often linear."""

from typing import Any

from lrhb._methods.cubic.nonlinear import NonlinearWithUpdates
from lrhb._methods.sqp.feasible import FeasibleSQP
from lrhb._parts.point import MethodStatus, Point
from lrhb._parts.quasi_newton.rescaled import RescaledLimitedBFGS
from lrhb._vectors.arrays import Array


class LinearUntilCurved(FeasibleSQP, NonlinearWithUpdates):
    """It takes the steps of its first base while all functions seem linear, and then those of its second."""

    form = NonlinearWithUpdates.form
    SAVED = ("is_linear",)

    def prepare(self) -> None:
        super().prepare()
        self.is_linear = all(self.constraints.seems_linear)
        if self.constraints.has_few_rows and not isinstance(self.model, RescaledLimitedBFGS):
            self.model = RescaledLimitedBFGS(self.step.size)

    @property
    def _base(self) -> Any:
        return super() if self.is_linear else super(FeasibleSQP, self)

    def method_status(self, point: Point) -> MethodStatus:
        return MethodStatus.NOTHING if self.is_linear else super().method_status(point)

    def _evaluate(self, x: Array | None, step: Array, required: float) -> None:
        if self.is_linear and not all(self.constraints.seems_linear):
            self.is_linear = False
            return self._start_iteration()
        return super()._evaluate(x, step, required)

    def _try_first(self) -> None:
        self.is_linear = self.is_linear and all(self.constraints.seems_linear)
        self._base._try_first()

    def _try_again(self, rejected: Point) -> None:
        self._base._try_again(rejected)

    def _learn(self, accepted: Point) -> None:
        self._base._learn(accepted)
        if self.is_linear:  # for the second base, should it take over
            self._update(accepted)

    def _learn_pair(self, s: Array, y: Array) -> None:
        self._base._learn_pair(s, y)

    def _forget(self) -> None:
        self._base._forget()

    def _predicted_decrease(self) -> float:
        return float(self._base._predicted_decrease())
