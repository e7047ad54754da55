from lrhb._core.arrays import Array
from lrhb._core.box import Box

class Rays:
    direction: Array
    diagonal: Array
    learns: bool
    def __init__(self, box: Box, learns: bool) -> None: ...
