import math
from typing import Any, Literal

from numpy.typing import ArrayLike

from lrhb._methods.family import Family
from lrhb._solver.batches import BatchSolver
from lrhb._solver.solver import Solver

class LeastSquares(Solver):
    def __init__(self, x0: ArrayLike, bounds: Any = None, **options: Any) -> None: ...

CLASSES: dict[str, type[Solver]]

def family_of(kind: type[Solver]) -> Family: ...

class LRHB(Solver):
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any = None,
        *,
        comm: Any = None,
        preset: Literal["default", "paper"] | None = "default",
        maxiter: int | float | None = None,
        maxfun: int | float | None = None,
        maxtime: float | None = math.inf,
        ftarget: float | None = -math.inf,
        x_scale: ArrayLike | None = None,
        max_step: ArrayLike | None = None,
        scaling: Literal["learnt", "fixed"] | None = "learnt",
        history: bool | None = False,
        disp: bool | None = False,
        iprint: int | None = -1,
        progress: bool | None = False,
        gtol: float | None = None,
        ftol: float | None = 0.0,
        rtol: float | None = 1e-09,
        maxcor: int | None = None,
        maxls: int | None = 20,
        storage: Literal["auto", "implicit", "explicit", "compact"] | None = "auto",
        line_search: Literal["quasi-wolfe", "quasi-armijo", "wolfe"] | None = "quasi-wolfe",
        preconditioner: Any = None,
    ) -> None: ...

class BOPT(Solver):
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any = None,
        *,
        comm: Any = None,
        preset: Literal["default", "paper"] | None = "default",
        maxiter: int | float | None = None,
        maxfun: int | float | None = None,
        maxtime: float | None = math.inf,
        ftarget: float | None = -math.inf,
        x_scale: ArrayLike | None = None,
        max_step: ArrayLike | None = None,
        scaling: Literal["learnt", "fixed"] | None = "learnt",
        history: bool | None = False,
        disp: bool | None = False,
        iprint: int | None = -1,
        progress: bool | None = False,
        gtol: float | None = None,
        ftol: float | None = 0.0,
        rtol: float | None = 1e-09,
        maxls: int | None = 40,
        preconditioner: Any = None,
    ) -> None: ...

class PDProj(Solver):
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any = None,
        *,
        preset: Literal["default", "paper"] | None = "default",
        maxiter: int | float | None = None,
        maxfun: int | float | None = None,
        maxtime: float | None = math.inf,
        ftarget: float | None = -math.inf,
        x_scale: ArrayLike | None = None,
        max_step: ArrayLike | None = None,
        scaling: Literal["learnt", "fixed"] | None = "learnt",
        history: bool | None = False,
        disp: bool | None = False,
        iprint: int | None = -1,
        progress: bool | None = False,
        gtol: float | None = None,
        ftol: float | None = 0.0,
        rtol: float | None = 1e-09,
        maxls: int | None = 20,
        line_search: Literal["quasi-wolfe", "quasi-armijo", "wolfe"] | None = "quasi-wolfe",
    ) -> None: ...

class Cubic(Solver):
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any = None,
        constraints: Any = (),
        *,
        preset: Literal["default", "paper"] | None = "default",
        maxiter: int | float | None = None,
        maxfun: int | float | None = None,
        maxtime: float | None = math.inf,
        ftarget: float | None = -math.inf,
        x_scale: ArrayLike | None = None,
        max_step: ArrayLike | None = None,
        scaling: Literal["learnt", "fixed"] | None = "learnt",
        history: bool | None = False,
        disp: bool | None = False,
        iprint: int | None = -1,
        progress: bool | None = False,
        gtol: float | None = None,
        ftol: float | None = 0.0,
        rtol: float | None = 1e-09,
        active_set: bool | None = True,
        magical_steps: int | None = 100,
        nu: int | None = 1,
    ) -> None: ...

class SQP(Solver):
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any = None,
        constraints: Any = (),
        c_bounds: Any = None,
        *,
        comm: Any = None,
        preset: Literal["default", "paper"] | None = "default",
        maxiter: int | float | None = None,
        maxfun: int | float | None = None,
        maxtime: float | None = math.inf,
        ftarget: float | None = -math.inf,
        x_scale: ArrayLike | None = None,
        max_step: ArrayLike | None = None,
        scaling: Literal["learnt", "fixed"] | None = "learnt",
        history: bool | None = False,
        disp: bool | None = False,
        iprint: int | None = -1,
        progress: bool | None = False,
        gtol: float | None = None,
        ftol: float | None = 0.0,
        rtol: float | None = 1e-09,
    ) -> None: ...

class GSS(BatchSolver):
    def __init__(
        self,
        x0: ArrayLike,
        bounds: Any = None,
        constraints: Any = (),
        *,
        preset: Literal["default", "paper"] | None = "default",
        maxiter: int | float | None = None,
        maxfun: int | float | None = None,
        maxtime: float | None = math.inf,
        ftarget: float | None = -math.inf,
        x_scale: ArrayLike | None = None,
        max_step: ArrayLike | None = None,
        scaling: Literal["learnt", "fixed"] | None = "learnt",
        history: bool | None = False,
        disp: bool | None = False,
        iprint: int | None = -1,
        progress: bool | None = False,
        initial_step: float | None = 0.2,
        xtol: float | None = None,
        model: bool | None = True,
        jump_to_face: bool | Literal["cautious"] | None = True,
        face_first: bool | None = True,
        stop_at_vertex: bool | None = True,
    ) -> None: ...

def class_of(document: dict[str, Any]) -> type[Solver]: ...
