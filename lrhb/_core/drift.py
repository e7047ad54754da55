"""Where the solution of a drifting problem will be next, judged by how it moved in the last solve."""

from typing import TYPE_CHECKING

import numpy as np

from lrhb._core.arrays import Array, State
from lrhb._core.state import require

if TYPE_CHECKING:
    from lrhb._core.box import Box
    from lrhb._core.point import Point


class Drift:
    """`origin` is the result that this solve went on from. `forecast` lasts until it has been tried.

    Curvature alone saves few evaluations, since the slow, smooth part of the error is in none of the last
    steps. It is that part which moves alike from one solve to the next.
    """

    def __init__(self, box: "Box", origin: Array, earlier: "Drift | None" = None) -> None:
        self.box, self.origin = box, origin.copy()
        self.forecast: Array | None = None
        if earlier is not None:
            with np.errstate(all="ignore"):
                self.forecast = np.subtract(origin, earlier.origin, out=earlier.origin)
                self.forecast += origin

    def place(self, start: "Point", out: Array) -> bool:
        """Write the forecast into `out`, once. Returns whether it lies downhill from the start."""
        forecast, self.forecast = self.forecast, None
        if forecast is None:
            return False
        with np.errstate(all="ignore"):
            np.clip(forecast, self.box.lower, self.box.upper, out=out)
            step = np.subtract(out, start.x, out=forecast)
            (slope,) = self.box.space.sums(np.multiply(step, start.g, out=step).sum())
        return -np.inf < slope < 0

    def _get_extra(self) -> State:
        return {"origin": self.origin, "forecast": self.forecast}

    def _set_extra(self, state: State) -> None:
        def vector(saved: Array) -> Array:
            require(saved.dtype == float and saved.shape == self.box.lower.shape, "the size of the drift")
            return saved.copy()

        self.origin = vector(state["origin"])
        self.forecast = None if state["forecast"] is None else vector(state["forecast"])
