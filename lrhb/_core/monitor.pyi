from lrhb._core.arrays import Array
from lrhb._core.point import Point
from lrhb._core.vectors import Space

class Monitor:
    gtol: float
    ftol: float
    has_gtol: bool
    greatest: float
    start_f: float
    start_size: float
    previous_f: float
    precision: float
    measured_noise: float
    measured_at: float
    idle: int
    def __init__(self, space: Space, gtol: float | None, ftol: float) -> None: ...
    def peak_sizes(self, out: Array) -> None: ...
    def relative_size(self, projected_gradient: Array) -> float: ...
    def noise(self, point: Point) -> float: ...
    def tolerance(self, point: Point) -> float: ...
    def gradient_test(self, point: Point) -> str | None: ...
