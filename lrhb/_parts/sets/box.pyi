from collections.abc import Sequence
from typing import Any

from scipy.optimize import OptimizeResult

from lrhb._parts.point import Point
from lrhb._parts.scaling import Peaks
from lrhb._parts.sets.neighbourhood import Neighbourhood
from lrhb._parts.sets.polytope import Polytope
from lrhb._parts.sets.rows import Rows
from lrhb._parts.units import Units
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import Space

class Box:
    space: Space
    shape: tuple[int, ...]
    lower: Array
    upper: Array
    rounding: float
    is_box: bool
    polytope: Polytope | None
    rows: Rows | None
    functions: Sequence[Any]
    def __init__(self, space: Space, shape: tuple[int, ...], bounds: Any) -> None: ...
    def admit(self, x: Array) -> str | None: ...
    def measure(self, point: Point, peaks: Peaks) -> None: ...
    def complete_result(self, result: OptimizeResult, point: Point) -> None: ...
    def set_sides(self, lower: Array, upper: Array) -> None: ...
    def neighbourhood(self, centre: Point, lengths: Array) -> Neighbourhood: ...
    def place_nearby(self, centre: Array, distance: float, units: Units, out: Array) -> None: ...
    def check_inside(self, x: Array, is_admitted: bool = False) -> None: ...
