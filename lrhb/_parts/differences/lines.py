"""The lines through a point along which differences are taken, all inside the feasible set."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.polyhedra.stencil import stencil
from lrhb._vectors.arrays import Array, Indices
from lrhb._vectors.blas_threads import one_blas_thread

LARGEST, SMALLEST = float(np.finfo(float).max), 1e-300


class Lines(Protocol):
    """Line j may be followed from `-behind[j]` to `ahead[j]`, and `steps[j]` is the step wanted on it."""

    x: Array
    steps: Array
    ahead: Array
    behind: Array
    are_axes: bool  # each line moves one variable, so that its step can change without affecting the others

    def exact(self, lines: Indices, offsets: Array) -> Array:
        """The nearest offsets that lead to representable points."""

    def points(self, lines: Indices, offsets: Array) -> Array:
        """One flat point for each line and offset."""

    def gradient(self, slopes: Array) -> Array:
        """From the slope along each line."""

    def for_variables(self, factors: Array) -> Array:
        """What lengthening each line's step by its factor means for each variable's step."""


class Axes:
    """In a box, the axes of the variables that are not fixed."""

    are_axes = True

    def __init__(self, x: Array, lower: Array, upper: Array, steps: Array) -> None:
        self.x, self.free = x, np.flatnonzero(lower < upper)
        self.centre, self.steps = x[self.free], steps[self.free]
        self.lower, self.upper = np.maximum(lower[self.free], -LARGEST), np.minimum(upper[self.free], LARGEST)
        with np.errstate(over="ignore"):
            self.ahead, self.behind = self.upper - self.centre, self.centre - self.lower

    def _coordinates(self, lines: Indices, offsets: Array) -> Array:
        with np.errstate(over="ignore"):
            moved = self.centre[lines] + offsets
        return np.minimum(np.maximum(moved, self.lower[lines]), self.upper[lines])

    def exact(self, lines: Indices, offsets: Array) -> Array:
        return self._coordinates(lines, offsets) - self.centre[lines]

    def points(self, lines: Indices, offsets: Array) -> Array:
        points = self.x[None].repeat(lines.size, axis=0)
        points[np.arange(lines.size), self.free[lines]] = self._coordinates(lines, offsets)
        return points

    def gradient(self, slopes: Array) -> Array:
        gradient = np.zeros(self.x.size)
        gradient[self.free] = slopes
        return gradient

    def for_variables(self, factors: Array) -> Array:
        spread = np.ones(self.x.size)
        spread[self.free] = factors
        return spread


class Edges:
    """In a polytope, directions that run along the constraints near x or away from them."""

    are_axes = False

    def __init__(self, x: Array, polytope: Polytope, steps: Array) -> None:
        self.x, self.polytope, self.sizes = x, polytope, steps
        with one_blas_thread, np.errstate(all="ignore"):
            self.stencil = stencil(polytope, x, steps)
        self.steps = self.ahead = np.ones(len(self.stencil.steps))
        self.behind = self.stencil.both_ways.astype(float)

    def exact(self, lines: Indices, offsets: Array) -> Array:
        return offsets

    def points(self, lines: Indices, offsets: Array) -> Array:
        points = self.x + offsets[:, None] * self.stencil.steps[lines]
        return np.clip(points, self.polytope.lower, self.polytope.upper, out=points)

    def gradient(self, slopes: Array) -> Array:
        with one_blas_thread, np.errstate(all="ignore"):
            return self.stencil.inverse @ slopes

    def for_variables(self, factors: Array) -> Array:
        weights = (self.stencil.steps / self.sizes) ** 2
        with one_blas_thread:
            spread: Array = np.exp(np.log(factors) @ weights / np.maximum(weights.sum(axis=0), SMALLEST))
        return spread


class Arcs(Edges):
    """Under nonlinear constraints: the edges of their linear approximation, bent back into the set.

    That changes a point by the square of its offset, so the slope at x is that of the straight line.
    """

    def __init__(self, x: Array, polytope: Polytope, steps: Array, restored: Callable[[Array], Array | None]) -> None:
        super().__init__(x, polytope, steps)
        self.restored = restored

    def exact(self, lines: Indices, offsets: Array) -> Array:
        """NaN where no feasible point is near. The centre then stands in, and the slope is NaN."""
        self.bent, offsets = {}, offsets.copy()
        for place, straight in enumerate(super().points(lines, offsets)):
            if (point := self.restored(straight)) is None:
                offsets[place] = np.nan
            else:
                self.bent[lines[place], offsets[place]] = point
        return offsets

    def points(self, lines: Indices, offsets: Array) -> Array:
        return np.array([self.bent.get(key, self.x) for key in zip(lines, offsets, strict=True)])
