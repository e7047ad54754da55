from typing import Any

from numpy.typing import ArrayLike

from lrhb._core.protocol import Solver

def angle_correction(omega: float, square: float, slope: float, delta: float) -> float: ...

class BOPT(Solver):
    def __init__(self, x0: ArrayLike, bounds: Any = None, *, comm: Any = None, **options: Any) -> None: ...
    def _use_operator(self, operator: Any) -> None: ...
