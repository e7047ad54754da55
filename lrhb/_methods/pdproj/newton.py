"""The Newton equations (6.1), with the inertia correction of Wächter and Biegler."""

import numpy as np

from lrhb._core.arrays import Array, Mask
from lrhb._core.hessian import Hessian
from lrhb._core.hessian_factor import ShiftedFactor
from lrhb._core.state import require

LEAST_DELTA, MOST_DELTA = 1e-20, 1e300


class NewtonSystem:
    """(H + diag(weights) + delta D) dx = b, in the variables that are not held.

    `delta` is the correction in the present factors, and `last_delta` the last one that was needed.
    """

    _fields = ("delta", "last_delta")
    _factor: ShiftedFactor

    def __init__(self, scale: Array | None, as_published: bool) -> None:
        self.scale, self.as_published = scale, as_published
        self.delta = self.last_delta = 0.0

    def factor(self, h: Hessian, held: Mask, weights: Array | float) -> bool:
        """Without a correction. Returns whether the matrix is positive definite."""
        self._load(h, held)
        return self._factor.factor(np.where(held, 1.0, weights))

    def factor_corrected(self, h: Hessian, held: Mask, weights: Array, g: Array, least: float) -> bool:
        """With the first delta from `least` on that will do. Returns False if none will."""
        self._load(h, held)
        units = 1.0 if self.scale is None else self.scale
        slope = 1.0 if self.as_published else np.abs(g * units).max(where=~held, initial=0) or 1.0
        metric = slope / units / units  # so that the unit of f does not matter
        delta = least
        while not self._factor.factor(np.where(held, 1.0, weights + delta * metric)):
            if delta == 0:
                delta = max(self.last_delta / 3, LEAST_DELTA) if self.last_delta else 1e-4
            else:
                delta *= 8 if self.last_delta else 100
            if not delta <= MOST_DELTA:
                return False
        self.delta, self.last_delta = delta, delta or self.last_delta
        return True

    def _check_state(self) -> None:
        require(all(0 <= delta <= MOST_DELTA for delta in (self.delta, self.last_delta)), "the correction")

    def solve(self, b: Array) -> Array:
        return self._factor.solve(np.where(self._held, 0.0, b))

    def _load(self, h: Hessian, held: Mask) -> None:
        self._held = held
        h = _without(h, held) if held.any() else h
        if hasattr(self, "_factor"):
            self._factor.replace(h)
        else:
            self._factor = ShiftedFactor(h)


def _without(h: Hessian, held: Mask) -> Hessian:
    """Zeros in the rows and columns of the held variables. The pattern stays, and so does its analysis."""
    if isinstance(h, np.ndarray):
        return np.where(held | held[:, None], 0.0, h)
    h = h.copy()
    h.data[held[h.indices] | np.repeat(held, np.diff(h.indptr))] = 0
    return h
