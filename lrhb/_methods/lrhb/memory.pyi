from lrhb._methods.lrhb.options import LRHBOptions
from lrhb._parts.sets.box import Box

class Memory:
    maxcor: int
    def __init__(self, box: Box, options: LRHBOptions) -> None: ...
