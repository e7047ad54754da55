"""A call of `minimize` that needs nothing but values of `fun`, and so can pause without a thread."""

import copy
from typing import Any

from scipy.optimize import OptimizeResult

from lrhb._budget.budget import OutOfBudget
from lrhb._front.many.stacked import Stacked
from lrhb._front.minimize import Call
from lrhb._front.objective import Evaluations


def with_error(result: OptimizeResult, error: BaseException) -> OptimizeResult:
    """A copy, since the exception may hold the result."""
    result = copy.copy(result)
    result["error"] = error
    return result


class Paced:
    """It asks and takes replies as `Turns` does. An exception ends it, and is in its `outcome`."""

    error = None

    def __init__(self, call: Call, fun: Stacked) -> None:
        self.call, self.fun = call, fun
        self.question: Any = None
        self.outcome: Any = None
        self._inquiry: Evaluations[tuple[Any, Any]] | None = None

    @property
    def is_done(self) -> bool:
        return self.outcome is not None

    def wait(self) -> None:
        """It runs only within `reply`."""

    def reply(self, answer: Any) -> None:
        """Begin with None."""
        try:
            if not isinstance(answer, BaseException):
                return self._advance(answer)
        except OutOfBudget as limit:
            self.call.stop_at(limit)
            self.outcome = self.call.result()
            return
        except Exception as error:
            answer = error
        if self._inquiry is not None:
            self._inquiry.close()
        self.call.attach_result(answer)
        self.outcome = with_error(answer.lrhb_result, answer)

    def _advance(self, values: Any) -> None:
        objective, solver = self.call.objective, self.call.driver.solver
        while (request := solver.ask()) is not None:
            if self._inquiry is None:
                self._inquiry, values = objective.from_values(request), None
            try:
                points, are_differences = self._inquiry.send(values)
            except StopIteration as end:
                self._inquiry, answer = None, end.value
            else:
                if not len(points):
                    values = []
                    continue
                objective.driver.budget.spend_on_differences(are_differences * len(points))
                self.question = self.fun, [(point,) for point in points]
                return
            solver.tell(*answer)
            self.call.after_evaluation()
        self.outcome = self.call.result()
