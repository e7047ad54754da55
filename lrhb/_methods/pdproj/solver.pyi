from typing import Any

from numpy.typing import ArrayLike

from lrhb._core.protocol import Solver

class PDProj(Solver):
    def __init__(self, x0: ArrayLike, bounds: Any = None, **options: Any) -> None: ...
