"""Every point evaluated so far, so that none is evaluated twice."""

import bisect
from typing import Any

import numpy as np

from lrhb._core.arrays import Array, State
from lrhb._core.polytope import EPSILON
from lrhb._core.state import require

SAME = 1e-8  # of the step size: going there and back again misses a point by rounding


class Cache:
    """Points and values in the order of their evaluation, indexed by a projection onto one line."""

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self._line = (1 + np.sqrt(np.arange(2, scale.size + 2) * np.pi) % 1) / scale
        self._points, self._values = np.empty((16, scale.size)), np.empty(16)
        self._index: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._index)

    @property
    def points(self) -> Array:
        return self._points[: len(self._index)]

    @property
    def values(self) -> Array:
        """A failed evaluation has the value infinity."""
        return self._values[: len(self._index)]

    def add(self, x: Array, f: float) -> int:
        entry = len(self._index)
        if entry == self._values.size:
            self._points = np.concatenate([self._points, np.empty_like(self._points)])
            self._values = np.concatenate([self._values, np.empty_like(self._values)])
        self._points[entry], self._values[entry] = x, f if -np.inf < f < np.inf else np.inf
        bisect.insort(self._index, (float(self._line @ x), entry))
        return entry

    def find(self, x: Array, step: float) -> int | None:
        """The first entry that differs from x by far less than this step size, or by rounding."""
        size, centre = np.abs(x), float(self._line @ x)
        window = 2 * x.size * (SAME * step + 4 * EPSILON * float(self._line @ size))
        first = bisect.bisect_left(self._index, (centre - window, -1))
        last = bisect.bisect_right(self._index, (centre + window, len(self._index)), first)
        if first == last:
            return None
        entries = np.array([entry for _, entry in self._index[first:last]])
        same = (np.abs(self._points[entries] - x) <= SAME * step * self._scale + 2 * EPSILON * size).all(axis=1)
        return int(entries[same].min()) if same.any() else None

    def _get_extra(self) -> State:
        return {"points": self.points, "values": self.values}

    def _set_extra(self, state: State) -> None:
        points = saved_points(state["points"], self._scale.size, "the cached points")
        values = saved_values(state["values"], len(points), "the cached values")
        self._index.clear()
        for x, f in zip(points, values, strict=True):
            self.add(x, f)


def saved_points(saved: Any, n: int, what: str) -> Array:
    """A checked copy of finite rows of length n from a checkpoint."""
    require(isinstance(saved, np.ndarray) and saved.dtype == float and saved.shape[1:] == (n,), what)
    require(np.isfinite(saved).all(), what)
    return np.array(saved, order="C")


def saved_values(saved: Any, count: int, what: str) -> Array:
    require(isinstance(saved, np.ndarray) and saved.dtype == float and saved.shape == (count,), what)
    return np.array(saved)
