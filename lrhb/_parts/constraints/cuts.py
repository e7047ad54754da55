"""Cutting planes for nonsmooth constraints, where one Jacobian shows only one face of the feasible set."""

import functools

import numpy as np

from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import ROUNDING, Polytope
from lrhb._vectors.arrays import Array, Mask

TURNED = 1e-2  # a row can be nonsmooth between two points only if its unit normal changes by more than this
# Each point's tangent plane misses the row's value at the other, and for a quadratic the two misses are equal. The row
# counts as nonsmooth if they differ by more than UNEVEN times their sum, or if that sum <= FLAT |s| |change of J|.
UNEVEN, FLAT = 0.05, 1e-3
CONCAVE = 0.1  # of that product: a plane may lie this far inside the set at the other point, and still be a cut
HALVINGS = 10  # enough for a smooth function to look quadratic over the last four


class Cuts:
    """Planes `normal @ (x - origin) <= room` for inequalities.

    `suspect` is None, or a row and two points between which it seems nonsmooth.
    """

    def __init__(self, system: NonlinearSystem, units: Array) -> None:
        self.system, self.units = system, units
        self.suspect: tuple[int, Linearisation, Linearisation] | None = None
        self.normals, self.origins = np.empty((2, 0, units.size))
        self.rooms, self.signs, self.rows = np.empty(0), np.empty(0), np.empty(0, int)

    def add(self, here: Linearisation, there: Linearisation) -> tuple[Mask, bool]:
        """The planes at `there` of the rows that are nonsmooth and convex on the way.

        Returns the rows that are nonsmooth, and whether a plane now cuts `there` off.
        """
        system, step = self.system, there.x - here.x
        near, far = here.jacobian * self.units, there.jacobian * self.units
        first = there.values - here.values - here.jacobian @ step
        second = here.values - there.values + there.jacobian @ step
        turns = row_norms(far - near) * (far != near).any(axis=1)
        most, has_turned = turns * np.linalg.norm(step / self.units), turns > TURNED * row_norms(near)
        is_uneven = (abs(first - second) > UNEVEN * abs(first + second)) | (abs(first + second) <= FLAT * most)
        is_nonsmooth, excludes = has_turned & is_uneven, False
        if is_nonsmooth.any():  # the best is one whose pieces meet well between the points
            row = int(np.where(is_nonsmooth, np.minimum(abs(first), abs(second)) / most, -1).argmax())
            if self.suspect is None or min(abs(first[row]), abs(second[row])) > FLAT * most[row]:
                self.suspect = row, here, there
        for sign, side in ((1, system.high), (-1, system.low)) if is_nonsmooth.any() else ():
            rooms, is_convex = sign * (side - there.values), sign * second >= -CONCAVE * most - ROUNDING * here.terms
            chosen = is_nonsmooth & is_convex & (rooms < np.inf) & (system.low < system.high)
            self.normals = np.vstack([self.normals, sign * there.jacobian[chosen]])
            self.origins = np.vstack([self.origins, np.tile(there.x, (int(chosen.sum()), 1))])
            self.rooms = np.append(self.rooms, rooms[chosen])
            self.rows = np.append(self.rows, np.flatnonzero(chosen))
            self.signs = np.append(self.signs, np.full(chosen.sum(), sign))
            rates = sign * there.jacobian[chosen] @ step
            excludes |= bool((abs(rooms[chosen] + rates) < rates + rooms[chosen] / 2).any())
        return is_nonsmooth & (system.low < system.high), excludes

    def confirm_suspect(self) -> bool:
        """Follow the largest second difference as its step is halved. It shrinks by 2 each time, or by 4 if smooth."""
        if self.suspect is None:
            return False
        (row, here, there), box = self.suspect, (self.system.polytope.lower, self.system.polytope.upper)

        @functools.cache
        def value(t: float) -> float:
            return float(self.system.values(np.clip(here.x + t * (there.x - here.x), *box))[row])

        middle, sizes = 0.5, []
        for h in 0.25 / 2 ** np.arange(HALVINGS):
            size, middle = max((abs(value(t - h) - 2 * value(t) + value(t + h)), t) for t in middle + h * np.r_[-1:2])
            sizes.append(size)
        return bool(sizes[-1] > max(sizes[-5] / 64, ROUNDING * here.terms[row]))

    def within(self, region: Polytope, x: Array) -> Polytope:
        """The steps from x that keep to the cuts too. One that x violates is no true cut, and gives way by as much."""
        if not self.rooms.size:
            return region
        rooms = abs(self.rooms - (self.normals * (x - self.origins)).sum(axis=1))
        low, high = np.append(region.low, np.full(rooms.size, -np.inf)), np.append(region.high, rooms)
        n, rows = region.n, np.vstack([region.rows, self.normals * self.units])
        narrower = Polytope(region.lower, region.upper, rows, low[n:], high[n:])
        narrower.row_norms[: len(region.rows)] = region.row_norms
        return narrower

    def multipliers(self, region: Polytope, weights: Array) -> Array:
        """Those of the nonlinear rows, to which those of their cuts are added. `region` comes from `within`."""
        multipliers, first = self.system.nonlinear_multipliers(region, weights), len(region.rows) - self.rooms.size
        np.add.at(multipliers, self.rows, self.signs * weights[region.n + first :] / region.row_norms[first:])
        return multipliers
