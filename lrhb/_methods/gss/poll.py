"""Step 1 of Algorithm 4.1: the working set at one point and step size, and the steps that it gives."""

from functools import cached_property

import numpy as np

from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.cones import Cone, ConeStore, unit
from lrhb._methods.gss.polyhedra import cut_steps, lengths, project
from lrhb._methods.gss.region import Region
from lrhb._vectors.arrays import Array, Mask

NO_DESCENT = 1e-8  # of the gradient: a projection with half its digits gone has no direction


class Poll:
    """A function of x and the step size alone, so it is never saved. Steps are rows."""

    def __init__(self, region: Region, cones: ConeStore, x: Array, size: float) -> None:
        self._region, self._cones, self._x, self.size = region, cones, x, size
        self.slack, self.nothing = region.slack(x), np.empty((0, region.dimension))

    @cached_property
    def working_set(self) -> Mask:
        """(2.1), with epsilon equal to the step size."""
        return self.slack <= self.size

    @cached_property
    def cone(self) -> Cone:
        return self._cones.of(self.working_set)

    @property
    def is_unconstrained(self) -> bool:
        """Section 6.1: the poll is then that of coordinate search."""
        return self._region.dimension == self._x.size and not self.working_set.any()

    @property
    def at_vertex(self) -> bool:
        """Whether x lies on every constraint of the working set, and they leave it no face to move in."""
        return not self.slack[self.working_set].any() and bool(self.working_set.any()) and not len(self.cone.lines)

    def points(self, steps: Array) -> Array:
        if not len(steps):
            return np.empty((0, self._x.size))
        return self._region.trial_points(self._x, self.slack, steps)

    def to_face(self) -> Array:
        """Section 5.1: the step to the face of the working set, if there is one and x is not on it."""
        is_off = self.slack[self.working_set].any()
        step = self._region.step_to_face(self.slack, self.working_set) if is_off else None
        return self.nothing if step is None else step[None]

    def core(self) -> Array:
        """The generators of the tangent cone, in an order that depends on the working set alone."""
        return np.concatenate([self.within_face(), self.size * self.cone.rays])

    def within_face(self) -> Array:
        """Both ways along each line: one after the other, except in coordinate search."""
        both_ways = np.stack([self.cone.lines, -self.cone.lines], axis=0 if self.is_unconstrained else 1)
        return self.size * np.concatenate(both_ways) if both_ways.size else self.nothing

    def along_lines(self, gradient: Array) -> Array:
        """One way along each line: downhill by this gradient, and the steepest first."""
        descents = -self.cone.lines.dot(gradient)
        steps: Array = self.cone.lines * np.copysign(self.size, descents + 0.0)[:, None]
        return np.asarray(steps[(-np.abs(descents)).argsort(kind="stable")])

    def along_rays(self, gradient: Array) -> Array:
        return np.asarray(self.size * self.cone.rays[self.cone.rays.dot(gradient).argsort(kind="stable")])

    @cached_property
    def along_normals(self) -> Array:
        """The generators of the normal cone that have room to move, cut at the boundary."""
        normals = self._region.normals
        return cut_steps(self.size * normals[self.working_set & (self.slack > 0)], normals, self.slack)

    def down_the_cone(self, cache: Cache, f: float) -> Array:
        """What stands in for the rays that a cone lacks: steepest descent in it, by the slopes along the others."""
        if self.cone.whole:
            return self.nothing
        changes = self.values(cache, self.size * self.cone.rays) - f
        known = np.isfinite(changes)
        if not changes[known].any():
            return self.nothing
        gradient = np.linalg.lstsq(self.cone.rays[known], changes[known] / np.abs(changes[known]).max())[0]
        normals = self._region.normals[self.working_set]
        found = project(-gradient, normals, np.zeros(len(normals)))
        if found is None or lengths(found[0][None])[0] <= NO_DESCENT * np.abs(gradient).max():
            return self.nothing
        return self.size * unit(found[0][None])

    def rises_from_vertex(self, cache: Cache, f: float, shrink: float) -> bool:
        """Whether this poll and the last, which was 1 / `shrink` times as large, show a positive slope
        along every edge. Without this test a minimiser close to a vertex would be taken for the vertex.
        """
        steps = self.size * self.cone.rays
        near, far = self.values(cache, steps) - f, self.values(cache, steps / shrink) - f
        linear_part = (near - shrink**2 * far) / (1 - shrink)  # of `near`, by the parabola through both
        return bool(self.cone.whole and ((near >= 0) & (near < np.inf) & (linear_part >= near / 2)).all())

    def values(self, cache: Cache, steps: Array) -> Array:
        """f after each step, or NaN where the cache does not have it."""
        entries = [cache.find(self._x + move, self.size) for move in steps @ self._region.axes]
        return np.array([np.nan if entry is None else cache.values[entry] for entry in entries])
