"""A polytope whose variables are in very different units.

Every tolerance of a projection is relative to the largest variable, so it would lose the small ones. Here points are
placed in the units that equilibrate the rows. Those are powers of two, so no bound is missed by rounding.
"""

from functools import cached_property

import numpy as np

from lrhb._parts.polyhedra.location import Location
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array, Mask

LEAST_SPREAD = (
    1e5  # of the units. Below it the tolerances hold as they are, and the nearest point is the Euclidean one.
)
ROUNDS = 5  # of scaling rows and columns in turn, which settles them to within a factor of a few


def equilibrated(polytope: Polytope, x: Array) -> Polytope:
    """The polytope itself, unless its rows or the start x show such units."""
    is_entry = polytope.rows != 0
    sizes = np.append(abs(polytope.rows[is_entry]), abs(x[~is_entry.any(axis=0) & (x != 0)]))
    if polytope.comm is not None or not is_entry.any() or sizes.max() < LEAST_SPREAD * sizes.min():
        return polytope
    logs, columns = np.log2(abs(polytope.rows), out=np.zeros(is_entry.shape), where=is_entry), np.zeros(polytope.n)
    for _ in range(ROUNDS):
        rows = -((logs + columns) * is_entry).sum(axis=1) / np.maximum(is_entry.sum(axis=1), 1)
        columns = -((logs + rows[:, None]) * is_entry).sum(axis=0) / np.maximum(is_entry.sum(axis=0), 1)
    is_in_rows, units = is_entry.any(axis=0), 2**columns
    # A coefficient may also be small because its variable hardly counts. So the start must agree, as far as it shows.
    shown = (abs(x) / units)[is_in_rows & (x != 0)]
    if shown.size and np.ptp(np.log(shown)) > np.ptp(np.log(abs(x[is_in_rows & (x != 0)]))):
        return polytope
    units *= np.median(shown) if shown.size else 1
    units = np.where(is_in_rows, units, np.maximum(abs(x), units[is_in_rows].min()))
    if not LEAST_SPREAD * units.min() < units.max() < np.inf:
        return polytope
    return EquilibratedPolytope(polytope, np.asarray(2 ** np.round(np.log2(units)), float))


class EquilibratedPolytope(Polytope):
    """`plain` is the same set. Only the operations that place a point, or that fit multipliers, differ from its."""

    column_scale: Array

    def __init__(self, plain: Polytope, units: Array) -> None:
        vars(self).update(vars(plain))
        self.plain, self.column_scale = plain, units

    @cached_property
    def scaled(self) -> Polytope:
        return self.plain.in_units(self.column_scale)

    def with_bounds(self, low: Array, high: Array, rows: Array | None = None) -> Polytope:
        other = self.plain.with_bounds(low, high, rows)
        return EquilibratedPolytope(other, self.column_scale) if rows is None else other

    def _back(self, y: Array | None) -> Array | None:
        return None if y is None else y * self.column_scale

    def locate(self, x: Array) -> Location:
        location, norms = self.scaled.locate(x / self.column_scale), self.scaled.row_norms
        return Location(self.low, self.high, x, location.values[self.n :] * norms, location.tolerances * norms)

    def contains(self, x: Array) -> bool:
        return self.scaled.contains(x / self.column_scale)

    def _breakpoints(self, x: Array, direction: Array) -> tuple[Array, float]:
        steps = self.scaled.breakpoints(x / self.column_scale, direction / self.column_scale)
        return steps, float(steps.min())

    def along_face(self, x: Array, direction: Array) -> Array:
        return self.scaled.along_face(x / self.column_scale, direction / self.column_scale) * self.column_scale

    def settle(self, x: Array) -> Array | None:
        return self._back(self.scaled.settle(x / self.column_scale))

    def project(self, x: Array) -> Array | None:
        return self._back(self.scaled.project(x / self.column_scale))

    def feasible_start(self, x0: Array) -> Array:
        return self.scaled.feasible_start(x0 / self.column_scale) * self.column_scale

    def nearest(self, x: Array, guess: Array | None = None) -> tuple[Array, Array] | None:
        return self.plain.nearest(x, guess)

    def multipliers(self, gradient: Array, at_low: Mask, at_high: Mask) -> Array:
        weights = self.scaled.multipliers(gradient * self.column_scale, at_low, at_high)
        return np.asarray(weights / np.append(self.column_scale, self.scaled.row_norms))
