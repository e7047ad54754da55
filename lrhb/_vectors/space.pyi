from typing import Any

from lrhb._vectors.arrays import Array

INSTRUCTION_SETS: tuple[str, ...]

class Space:
    n: int
    total: int
    offset: int
    isa: int
    comm: Any
    def __init__(self, n: int, comm: Any = None) -> None: ...
    @property
    def threads(self) -> int: ...
    def vector(self, fill: float = 0) -> Array: ...
    def sums(self, *values: float) -> list[float]: ...
    def maxima(self, *values: float) -> list[float]: ...

def pseudorandom(n: int, low: float = -1, draw: int = 0) -> Array: ...
