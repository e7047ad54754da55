from typing import Any

from lrhb._vectors.arrays import Array
from lrhb._vectors.space import Space

class Box:
    space: Space
    shape: tuple[int, ...]
    lower: Array
    upper: Array
    version: int
    def __init__(self, space: Space, shape: tuple[int, ...], bounds: Any) -> None: ...
    def set_bounds(self, lower: Array, upper: Array) -> None: ...
    def contains(self, x: Array) -> bool: ...
