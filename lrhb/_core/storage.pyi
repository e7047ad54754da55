from lrhb._core.basis import Basis
from lrhb._core.box import Box
from lrhb._core.curvature import Curvature

class ImplicitBasis(Basis):
    def __init__(self, box: Box, memory: int, curvature: Curvature) -> None: ...

class ExplicitBasis(Basis):
    def __init__(self, box: Box, memory: int, curvature: Curvature) -> None: ...
