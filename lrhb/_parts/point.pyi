from enum import IntEnum
from typing import Any

from lrhb._parts.searches.path import Path
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import Space

class Finding(IntEnum):
    NOTHING = 0
    MORE_TO_GAIN = 1
    ONLY_POINT = 2
    VERTEX = 3
    SMALL_STEP = 4
    UNUSABLE_START = 5
    WALL = 6
    BLIND = 7

class Point:
    x: Array
    g: Array
    h: Any
    f: float
    has_f: bool
    has_g: bool
    has_h: bool
    ok: bool
    serial: int
    step: float
    optimality: float
    relative: float
    active: float
    steepest: float
    sensitivity: float
    reach: float
    size: float
    travel: float
    linear: float
    move: float
    estimate: float
    left: float
    right: float
    sy: float
    sds: float
    yhy: float
    def __init__(self, space: Space, like: Array) -> None: ...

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
