"""The scale of variables that start small and lack bounds."""

import numpy as np

from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array, Mask

SMALL_START = 0.1  # a start above this is served well enough by a scale of 1
PROBE_SHARE = 0.618  # a probe is at this share of the start; no round number, lest it mirror the start in the minimiser
VISIBLE_CHANGE = 1e-2  # a variable's scale is at least the step that changes f by VISIBLE_CHANGE |f|


class Sizing:
    """A start of 1e-8 may be a unit, or a zero that was nudged. One value for each such variable tells which."""

    SAVED = ("scale", "is_open")

    def __init__(self, scale: Array, x: Array, is_unbounded: Mask) -> None:
        self.scale = scale.copy()
        self.is_open = is_unbounded & (x != 0) & (np.abs(x) < SMALL_START)

    def next_point(self, polytope: Polytope, x: Array) -> Array | None:
        """A variable that the constraints hardly let move keeps its scale."""
        for i in np.flatnonzero(self.is_open):
            for share in (PROBE_SHARE, -PROBE_SHARE):
                point = polytope.project(x + share * x * (np.arange(x.size) == i))
                if point is not None and abs(point[i] - x[i]) > VISIBLE_CHANGE * abs(x[i]):
                    return point
            self.is_open[i] = False
        return None

    def record(self, x: Array, f: float, point: Array, value: float) -> None:
        i = int(self.is_open.argmax())
        felt = VISIBLE_CHANGE * abs(f) * abs(point[i] - x[i]) / abs(np.float64(value) - f)
        self.scale[i], self.is_open[i] = min(np.fmax(abs(x[i]), felt), self.scale[i]) if value != f else 1, False
