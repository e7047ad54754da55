from lrhb._vectors.arrays import Array

class Curvature:
    rank: int
    sigma: float
    def inverse(self) -> Array: ...

class CholeskyFactor(Curvature):
    def __init__(self, memory: int, isa: int, reinitialises: bool) -> None: ...

class SecantPairs(Curvature):
    def __init__(self, memory: int, isa: int, capacity: int) -> None: ...

class SelfScalingFactor(CholeskyFactor):
    def __init__(self, memory: int, isa: int) -> None: ...

def conjugation_weights(sy: float, sy0: float, s0y: float, s0y0: float) -> tuple[float, float]: ...
