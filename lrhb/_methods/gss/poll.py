"""Step 1 of Algorithm 4.1: the working set at one point and step size, and the steps that it gives."""

from functools import cached_property

import numpy as np

from lrhb._core.arrays import Array, Mask
from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.cones import Cone, ConeStore
from lrhb._methods.gss.projection import lengths, project, unit
from lrhb._methods.gss.region import Region


class Poll:
    """A function of x and the step size alone, so it is never saved. Steps are rows."""

    def __init__(self, region: Region, cones: ConeStore, x: Array, size: float) -> None:
        self._region, self._cones, self._x, self.size = region, cones, x, size
        self.slack = region.slack(x)

    @cached_property
    def working_set(self) -> Mask:
        """(2.1), with epsilon equal to the step size."""
        return self.slack <= self.size

    @cached_property
    def cone(self) -> Cone:
        return self._cones.of(self.working_set)

    @property
    def at_vertex(self) -> bool:
        """Whether x lies on every side of the working set, and they leave it no face to move in."""
        return not self.slack[self.working_set].any() and self.working_set.any() and not len(self.cone.lines)

    def points(self, steps: Array) -> Array:
        return self._region.trial_points(self._x, self.slack, steps)

    def to_face(self) -> Array:
        """Section 5.1: the step to the face of the working set, if there is one and x is not on it."""
        is_off = self.slack[self.working_set].any()
        step = self._region.step_to_face(self.slack, self.working_set) if is_off else None
        return np.empty((0, self._region.dimension)) if step is None else step[None]

    def along_lines(self, gradient: Array) -> Array:
        """One way along each line: downhill by this gradient, and the steepest first."""
        slopes = self.cone.lines @ gradient
        steps: Array = self.cone.lines * np.where(slopes > 0, -self.size, self.size)[:, None]
        return steps[np.argsort(-np.abs(slopes), kind="stable")]

    def along_rays(self, gradient: Array) -> Array:
        return self.size * self.cone.rays[np.argsort(self.cone.rays @ gradient, kind="stable")]

    def along_normals(self) -> Array:
        """The generators of the normal cone that have room to move."""
        return self.size * self._region.normals[self.working_set & (self.slack > 0)]

    def down_the_cone(self, cache: Cache, f: float) -> Array:
        """What stands in for the rays that a cone lacks: steepest descent in it, by the slopes along the others."""
        nothing = self.cone.rays[:0]
        if self.cone.whole:
            return nothing
        changes = self.values(cache, self.size * self.cone.rays) - f
        known = np.isfinite(changes)
        if not changes[known].any():
            return nothing
        gradient = np.linalg.lstsq(self.cone.rays[known], changes[known] / np.abs(changes[known]).max())[0]
        normals = self._region.normals[self.working_set]
        descent = project(-gradient, normals, np.zeros(len(normals)))
        if descent is None or lengths(descent[None])[0] <= 1e-8 * np.abs(gradient).max():
            return nothing
        return self.size * unit(descent[None])

    def values(self, cache: Cache, steps: Array) -> Array:
        """f after each step, or NaN where the cache does not have it."""
        entries = [cache.find(self._x + move, self.size) for move in steps @ self._region.axes]
        return np.array([np.nan if entry is None else cache.values[entry] for entry in entries])
