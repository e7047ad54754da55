from lrhb._parts.point import Point

FEW: int

class Test:
    gtol: float
    rtol: float
    is_explicit: bool
    is_default: bool
    def negligible(self, point: Point) -> float: ...
