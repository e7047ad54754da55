from lrhb._vectors.arrays import Array

AIM: int
FIRST_LENGTH: float
LEAST_ULPS: float
QUADRATIC: float

class Claim:
    lengths: Array
    tolerance: float
    is_full: bool
    uses_gradient: bool
    uses_hessian: bool
