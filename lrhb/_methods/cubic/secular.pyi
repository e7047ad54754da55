from typing import NamedTuple

from lrhb._parts.hessians.matrices import Hessian
from lrhb._vectors.arrays import Array

class Step(NamedTuple):
    s: Array
    rho: float

class FreeModel:
    def __init__(self, g: Array, h: Hessian, offset: float = 0.0, blur: float = 0.0) -> None: ...
    def factor(self, shift: float) -> bool: ...
    def newton(self) -> Array | None: ...
    def cubic(self, least: float, most: float, expected_length: float = 0) -> Step: ...
