from lrhb._parts.quasi_newton.reduced import Curvature
from lrhb._parts.sets.box import Box
from lrhb._parts.subspaces.basis import Basis

def new_basis(storage: str, box: Box, memory: int, curvature: Curvature) -> Basis: ...

class ImplicitBasis(Basis):
    def __init__(self, box: Box, memory: int, curvature: Curvature, is_short: bool = False) -> None: ...

class ExplicitBasis(Basis):
    def __init__(self, box: Box, memory: int, curvature: Curvature) -> None: ...
