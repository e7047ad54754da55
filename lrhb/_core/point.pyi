from typing import Any

from lrhb._core.arrays import Array
from lrhb._core.vectors import Space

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
    move: float
    estimate: float
    left: float
    right: float
    sy: float
    sds: float
    yhy: float
    def __init__(self, space: Space, like: Array) -> None: ...
