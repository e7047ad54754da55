from enum import IntEnum

from lrhb._methods.cubic.options import CubicOptions
from lrhb._methods.method import Method, Run

ALPHA: float
FIXED_DECREASE: float

class Kind(IntEnum):
    INTERIOR = 0
    MAGICAL = 1
    BOUNDARY = 2
    LEAVING = 3
    ESCAPE = 4

class Regularisation(Method):
    def __init__(self, run: Run, options: CubicOptions) -> None: ...

class BoxRegularisation(Regularisation): ...
class TunedRegularisation(Regularisation): ...
