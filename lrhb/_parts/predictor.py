"""For a sequence of problems: the next solution, predicted by linear extrapolation from the last two."""

from typing import TYPE_CHECKING

import numpy as np

from lrhb._vectors.arrays import Array, State

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.sets.box import Box


class Predictor:
    """`origin` is the result that this solve went on from. `prediction` lasts until it has been tried.

    Curvature alone saves few evaluations, since the slow, smooth part of the error is in none of the last
    steps. It is that part which moves alike from one solve to the next.
    """

    def __init__(self, box: "Box", origin: Array, earlier: "Predictor | None" = None) -> None:
        self.box, self.origin = box, origin.copy()
        self.prediction: Array | None = None
        if earlier is not None:
            with np.errstate(all="ignore"):
                self.prediction = np.subtract(origin, earlier.origin, out=earlier.origin)
                self.prediction += origin

    def place(self, start: "Point", out: Array) -> bool:
        """Write the prediction into `out`, once. Returns whether it lies downhill from the start."""
        prediction, self.prediction = self.prediction, None
        if prediction is None:
            return False
        with np.errstate(all="ignore"):
            np.clip(prediction, self.box.lower, self.box.upper, out=out)
            step = np.subtract(out, start.x, out=prediction)
            (slope,) = self.box.space.sums(np.multiply(step, start.g, out=step).sum())
        return -np.inf < slope < 0

    def get_state(self) -> State:
        return {"origin": self.origin, "prediction": self.prediction}

    def set_state(self, record: State) -> None:
        self.origin = record["origin"].copy()
        self.prediction = None if record["prediction"] is None else record["prediction"].copy()
