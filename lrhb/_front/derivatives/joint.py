"""One set of finite differences for several functions: f and the constraints, or residuals."""

from typing import Any

import numpy as np

from lrhb._front.derivatives.differences import SMALLEST, VISIBLE, Differences
from lrhb._parts.differences.lines import Axes, Lines
from lrhb._parts.differences.quotients import Samples, Task, sample
from lrhb._vectors.arrays import Array, Indices


class VectorDifferences(Differences):
    """The slopes of all functions come from the same points, whose steps are fitted to a weighted sum of them."""

    def matrix(self, x: Array, f: float, values: Array, weights: Array) -> Task[Any]:
        """The Jacobian of functions that have these `values` at x. Their weighted sum changes as f does."""
        self._f, self._values, self._weights = f, values, weights
        self._last_lines: Lines | None = None
        yield from self.gradient(x, f)
        return self._assembled()

    def _assembled(self) -> Any:
        lines = self._last_lines
        assert lines is not None
        if not isinstance(lines, Axes):
            return np.array([lines.gradient(column) for column in self._slopes.T])
        matrix = np.zeros((self._values.size, lines.x.size))
        matrix[:, lines.free] = self._slopes.T
        return matrix

    def _sample(self, lines: Lines, f: float, which: Indices | None = None, central: bool = False) -> Task[Samples]:
        if which is None:
            which, self._slopes = np.arange(lines.steps.size), np.empty((lines.steps.size, self._values.size))
        slope, first, second = yield from sample(lines, which, self._values, self.are_central)
        self._slopes[which], self._last_lines = slope, lines
        return Samples(slope @ self._weights, first @ abs(self._weights), second @ abs(self._weights))

    def gradient(self, x: Array, f: float) -> Task[Array]:
        """A small size may be an accident of the start, so a step that shows nothing is tried again at size 1."""
        gradient = yield from super().gradient(x, f)
        lines, x = self._last_lines, x.ravel()
        if lines is None or self.fits or self.absolute is not None or self.relative is not None:
            return gradient
        slopes = abs(self._assembled())
        steps = self._first_steps(x) if not self.units.are_settled else self.steps(x)
        least = VISIBLE * self.noise.precision * np.maximum(abs(self._values), slopes @ abs(x))
        with np.errstate(all="ignore"):
            is_shown = (slopes * steps / np.maximum(least, SMALLEST)[:, None] > 1).sum(axis=0) > 0
        is_hidden = ~is_shown & (steps < self._share / 100)
        if (is_hidden := is_hidden & (self.box.lower < self.box.upper)).any():
            wider = self._lines(x, np.where(is_hidden, self._share, steps))
            yield from self._sample(wider, f, np.flatnonzero(wider.steps != lines.steps) if lines.are_axes else None)
        return gradient

    @property
    def _share(self) -> float:
        return float(self.noise.precision ** (1 / 3 if self.are_central else 1 / 2))

    def _first_steps(self, x: Array) -> Array:
        widths = np.where(self.box.lower < self.box.upper, self.box.upper - self.box.lower, 4)
        return np.asarray(self._share * np.where(x == 0, np.minimum(widths / 4, 1), np.maximum(abs(x), SMALLEST)))

    def _find_sizes(self, x: Array, f: float) -> Task[Array]:
        lines = self._lines(x, self._first_steps(x))
        return lines.gradient((yield from self._sample(lines, f)).slope)

    _find_sizes_on_edges = _find_sizes

    def _scalar(self, values: Any) -> float:
        return float(self._f + (values - self._values) @ self._weights)


class JointDifferences(VectorDifferences):
    """For f and the constraints. The steps are fitted to the Lagrangian."""

    def jacobian(self, x: Array, values: Array) -> Task[Array]:
        """Of f and then c, which have these `values` at x."""
        told, weights = self.points.current.simulation, np.eye(1, values.size)[0]
        if told is not None and told.multipliers is not None:
            weights[1:] = -told.multipliers[told.multipliers.size - told.c.size :]
        slopes: Array = yield from self.matrix(x, float(values[0]), values, weights)
        if told is not None and told.jc is not None and np.array_equal(x.ravel(), self.points.current.x):
            slopes = np.where(np.isfinite(slopes), slopes, np.vstack([told.g, told.jc]))  # the last ones stand
        return slopes
