from typing import Any

from lrhb._core.arrays import Array
from lrhb._core.vectors import Space

class Box:
    space: Space
    shape: tuple[int, ...]
    lower: Array
    upper: Array
    def __init__(self, space: Space, shape: tuple[int, ...], bounds: Any) -> None: ...
    def check_inside(self, x: Array) -> None: ...
