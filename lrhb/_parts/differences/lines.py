"""The lines through a point along which differences are taken, all inside the feasible set."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.polyhedra.stencil import LEAST_ANGLE, stencil
from lrhb._vectors.arrays import Array, Indices
from lrhb._vectors.blas_threads import one_blas_thread

LARGEST, SMALLEST = float(np.finfo(float).max), 1e-300
BENT = 1e-4  # of a step: a greater change by restoration is of first order


def extrapolation_weight(near: Array, far: Array) -> Array:
    """The w for which q(0) = q(near) - w (q(near) - q(far)), for a one-sided quotient q that is linear in its step."""
    return np.divide(near, near - far, out=np.zeros(near.shape), where=(far != near) & (far != 0))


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

    Where they are smooth that changes a point by the square of its offset, so the slope at x is that of the straight
    line. Elsewhere the `directions` that were really taken count. `restored` takes a stack of points, and gives NaN for
    one that has no feasible point near it.
    """

    def __init__(self, x: Array, polytope: Polytope, steps: Array, restored: Callable[[Array], Array]) -> None:
        super().__init__(x, polytope, steps)
        self.restored, self.is_blocked = restored, np.zeros(self.steps.size, bool)
        self.directions = self.stencil.steps.copy()

    def exact(self, lines: Indices, offsets: Array) -> Array:
        """NaN where no feasible point is near. The centre then stands in, and the slope is NaN."""
        if not lines.size:
            return offsets
        points = self.restored(super().points(lines, offsets))
        is_lost = np.isnan(points[:, 0])
        offsets = np.where(is_lost, np.nan, offsets)
        self.bent = dict(zip(zip(lines.tolist(), offsets.tolist(), strict=True), points, strict=True))
        self.is_blocked[lines] = False
        self.is_blocked[lines[is_lost]] = True
        self._record_directions(lines, offsets, (points - self.x) / offsets[:, None])
        return offsets

    def _record_directions(self, lines: Indices, offsets: Array, secants: Array) -> None:
        """A line is sampled once or twice, and its direction is extrapolated as its slope will be."""
        count = np.unique(lines).size
        weights = extrapolation_weight(offsets[:count], offsets[-count:])[:, None]
        directions = secants[:count] - weights * (secants[:count] - secants[-count:])
        is_known = np.isfinite(directions).all(axis=1)
        self.directions[lines[:count][is_known]] = directions[is_known]

    def gradient(self, slopes: Array) -> Array:
        """A line that no step can follow, as at a cusp, leads out of the set. Its slope does not matter."""
        slopes = np.where(self.is_blocked, 0, slopes)
        if not (abs(self.directions - self.stencil.steps) > BENT * self.sizes).any() or not np.isfinite(slopes).all():
            return super().gradient(slopes)
        with one_blas_thread, np.errstate(all="ignore"):
            return np.asarray(np.linalg.lstsq(self.directions / self.sizes, slopes, LEAST_ANGLE)[0] / self.sizes)

    def points(self, lines: Indices, offsets: Array) -> Array:
        return np.array([self.bent.get(key, self.x) for key in zip(lines.tolist(), offsets.tolist(), strict=True)])
