"""What the layers above need to know of a method before they build it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lrhb._methods.method import Method
from lrhb._parts.constraints.linear import FEW_ROWS, count_rows, has_nonlinear, listed
from lrhb._parts.options import Options
from lrhb._parts.preconditioners import is_diagonal
from lrhb._parts.sets.feasible_set import BoxSet, FeasibleSet
from lrhb._parts.sets.linear import FewRowsSet, LinearSet
from lrhb._parts.sets.nonlinear import NonlinearSet
from lrhb._parts.sets.simulated import SimulatedSet


class Algorithm(NamedTuple):
    """It serves a preset and a kind of set, for n > `above`, and perhaps only if the caller has no Hessian.

    `preconditioned` says whether it needs a preconditioner that is not diagonal, or takes none. None means either.
    """

    preset: str
    feasible_set: type[FeasibleSet]
    method: type[Method]
    only_without_hessian: bool = False
    above: int = -1
    preconditioned: bool | None = None

    @property
    def has_bounds_only(self) -> bool:
        return self.feasible_set is BoxSet


@dataclass(frozen=True)
class Family:
    """The algorithms behind the public class `name`. The first that serves a problem is chosen."""

    name: str
    options: type[Options]
    algorithms: tuple[Algorithm, ...]
    uses_gradient: bool = True
    takes_comm: bool = False

    @cached_property
    def uses_hessian(self) -> bool:
        return any(algorithm.method.takes_hessian for algorithm in self.algorithms)

    @cached_property
    def takes_constraints(self) -> bool:
        return not all(algorithm.has_bounds_only for algorithm in self.algorithms)

    @cached_property
    def is_told_constraints(self) -> bool:
        """Whether the caller evaluates the nonlinear ones."""
        return any(algorithm.feasible_set is SimulatedSet for algorithm in self.algorithms)

    def choose(self, options: Options, n: int, constraints: object, has_hessian: bool) -> Algorithm:
        sets: tuple[type[FeasibleSet], ...] = (BoxSet, SimulatedSet)
        if constraints is not None and has_nonlinear(items := listed(constraints)):
            sets = (NonlinearSet,)
        elif constraints is not None and (m := count_rows(items)):
            sets = (FewRowsSet, LinearSet, SimulatedSet) if m <= FEW_ROWS else (LinearSet, SimulatedSet)
        given = getattr(options, "preconditioner", None)
        is_preconditioned = given is not None and not is_diagonal(given, n)
        for algorithm in self.algorithms:
            is_offered = algorithm.preset == options.preset and not (algorithm.only_without_hessian and has_hessian)
            is_offered = is_offered and algorithm.preconditioned in (None, is_preconditioned)
            if is_offered and algorithm.feasible_set in sets and n > algorithm.above:
                return algorithm
        if is_preconditioned:
            raise ValueError("preconditioner must be a diagonal under preset='paper': use the default preset")
        if not any(algorithm.preset == options.preset for algorithm in self.algorithms):
            raise ValueError(f"preset={options.preset!r}: {self.name} follows no one paper, and has only the default")
        advice = (
            "give its bounds as c_bounds, and tell its values"
            if self.is_told_constraints
            else "use method='cubic' or 'sqp', or leave method out"
        )
        raise ValueError(
            f"constraints holds a function, but {self.name.lower()} takes only a LinearConstraint: {advice}"
        )
