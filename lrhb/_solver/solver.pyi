import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lrhb._budget.budget import Budget
from lrhb._methods.family import Algorithm, Family
from lrhb._methods.method import Method
from lrhb._parts.noise import Noise
from lrhb._parts.options import Options
from lrhb._parts.point import Point, Points
from lrhb._parts.preconditioners import Preconditioner
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.feasible_set import FeasibleSet
from lrhb._parts.units import Units
from lrhb._solver.exchange import Request
from lrhb._termination.approximations import Review
from lrhb._termination.exits import Exit
from lrhb._vectors.arrays import Array, State

_Kind = TypeVar("_Kind", bound=Solver)
_Outcome = TypeVar("_Outcome")

class Solver:
    _family: ClassVar[Family]
    _method: Method
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any,
        options: Mapping[str, Any],
        comm: Any = None,
        constraints: Any = None,
        c_bounds: Any = None,
    ) -> None: ...
    def ask(self) -> Request | None: ...
    def tell(
        self,
        f: ArrayLike | None = None,
        g: ArrayLike | None = None,
        h: Any = None,
        c: ArrayLike | None = None,
        jc: Any = None,
    ) -> bool: ...
    def result(self) -> OptimizeResult: ...
    def restart(self, x0: ArrayLike | None = None, bounds: Any = None, *, preconditioner: Any = None) -> None: ...
    def save(self, path: str | os.PathLike[str]) -> None: ...

def build(kind: type[_Kind], has_hessian: bool, x0: ArrayLike, bounds: Any, keywords: Mapping[str, Any]) -> _Kind: ...

class Driver:
    solver: Solver
    uses_hessian: bool
    family: Family
    options: Options
    points: Points
    feasible: FeasibleSet
    box: Box
    algorithm: Algorithm
    units: Units
    preconditioner: Preconditioner | None
    budget: Budget
    noise: Noise
    comm: Any
    is_running: bool
    has_failed: bool
    def __init__(self, solver: Solver) -> None: ...
    def outcome(self) -> Point: ...
    @property
    def start_f(self) -> float: ...
    def model_diagonals(self) -> tuple[Array, Array] | None: ...
    def use_reviews(self, reviews: tuple[Review, ...], gradient_cost: int | None, hessian_is_exact: bool) -> None: ...
    def make_ftol_absolute(self) -> None: ...
    def set_floor(self, f: float) -> None: ...
    def new_iterates(self) -> list[OptimizeResult]: ...
    def stop(self, exit: Exit) -> None: ...
    def tell_part(self, f: ArrayLike, g: ArrayLike | None = None, c: ArrayLike | None = None) -> None: ...
    def receive(self, f: ArrayLike | None, g: ArrayLike | None, h: Any, c: Any = None, jc: Any = None) -> None: ...
    def advance(self) -> None: ...
    def take_over(self, other: Driver) -> None: ...
    def share_scratch(self, other: Driver) -> None: ...
    def problem(self) -> State: ...
    def with_document(self, use: Callable[[State], _Outcome], minimize: State | None = None) -> _Outcome: ...
    def load_document(self, document: State) -> State | None: ...
