"""The options of the cubic method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lrhb._parts.options import FLAG, GradientOptions, Rule, integer, option


@dataclass(eq=False, frozen=True)
class CubicOptions(GradientOptions):
    """What the cubic method adds.

    Attributes
    ----------
    active_set
        Take Newton steps along the active constraints while they succeed. False minimises the model over the whole
        feasible set in each iteration (the paper's Algorithm 3.1 alone).
    magical_steps
        Maximum number of infeasible trial steps in an iteration that are projected back (the paper's J).
    nu
        With 1, an iteration starts from the latest regularisation weight. With 0, it starts from the initial one.
    """

    PAPER: ClassVar[Mapping[str, Any]] = {"gtol": 1e-6, "magical_steps": 1}
    PAPER_UNBOUNDED: ClassVar[float] = -1e10

    active_set: bool = option(True, FLAG)
    magical_steps: int = option(100, integer(0))
    nu: int = option(1, integer(0, 1))


@dataclass(eq=False, frozen=True)
class GaussNewtonOptions(CubicOptions):
    """What only the holder of the residuals r and their Jacobian J can compute, both at the iterate.

    `residuals.nonlinearity(x)` is J'(r(x) - r - J s), for the step s to a trial x. `residuals.hidden_step(least)` is
    the Gauss-Newton step and its decrease, if J'J is too ill-conditioned to show over `least` of that, or else None.
    """

    residuals: Any = option(None, Rule("an object with those methods", "Any", lambda given: given))
