from enum import IntEnum
from typing import Any

from lrhb._parts.searches.path import Path
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import Space

class MethodStatus(IntEnum):
    NOTHING = 0
    CAN_IMPROVE = 1
    ONLY_POINT = 2
    VERTEX = 3
    SMALL_STEP = 4
    UNUSABLE_START = 5
    UNDEFINED_NEARBY = 6
    BELOW_ROUNDING = 7
    INFEASIBLE = 8
    POOR_JACOBIAN = 9
    NONSMOOTH_CONSTRAINT = 10

class Point:
    x: Array
    g: Array
    h: Any
    simulation: Any
    violation: float
    penalty: float
    f: float
    has_f: bool
    has_g: bool
    has_h: bool
    is_finite: bool
    evaluation: int
    step: float
    optimality: float
    relative_gradient: float
    active_bounds: float
    steepest_slope: float
    sensitivity: float
    largest_unbounded: float
    largest_entry: float
    relative_move: float
    linear_change: float
    largest_move: float
    trapezoid_change: float
    left_slope: float
    right_slope: float
    sy: float
    sds: float
    yhy: float
    def __init__(self, space: Space, like: Array) -> None: ...
    def blank(self, space: Space) -> Point: ...

class Points:
    current: Point
    best: Point
    trial: Point
    path: Path | None
    diagonal: Array | None
    spare: Array | None
    def __init__(self, space: Space, like: Array) -> None: ...
    def new_trial(self) -> Point: ...
    def trial_at(self, step: float) -> Point: ...
