from lrhb._parts.sets.box import Box
from lrhb._vectors.arrays import Array

class Units:
    scale: Array | None
    common: float
    start_size: float
    are_settled: bool
    are_fixed: bool
    are_given: bool
    is_field: bool
    def __init__(self, box: Box, x_scale: Array | None, are_fixed: bool) -> None: ...
    @property
    def typical(self) -> Array | float: ...
    def sizes(self, x: Array) -> Array: ...
    def confirm(self, x: Array, f: float, g: Array) -> None: ...
