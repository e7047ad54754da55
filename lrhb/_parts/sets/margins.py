"""Keeping off bounds on which f cannot be evaluated, as when it takes the logarithm of a variable.

Shortening the step does not do: with many variables, one or another is always about to reach its bound.
"""

from typing import TYPE_CHECKING

import numpy as np

from lrhb._saving.records import entries, require
from lrhb._vectors.arrays import Array, Mask, State

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.sets.box import Box

SHARE = 1e-6  # of the distance to a bound, or of the last margin
NARROWEST = 1e-150  # so that the square of a margin is in range
INWARDS = np.array([[1.0], [-1.0]])


def reaches_a_bound(box: "Box", start: Array, trial: Array) -> bool:
    arrived = ((trial == box.lower) | (trial == box.upper)) & (trial != start)
    return bool(box.space.maxima(arrived.any())[0])


class Margins:
    """Moves the box's sides a little inside the `given` ones. Each pair is two rows, lower and upper."""

    SAVED = entries(sides="inner", tried_true_bounds="has_landed")

    def __init__(self, box: "Box") -> None:
        self.box, self.has_landed = box, False
        self.given = np.stack([box.lower, box.upper])
        self.inner = self.given.copy()

    def are_open(self) -> bool:
        return bool(self.box.space.maxima((self.inner != self.given).any())[0])

    def open(self, *points: "Point") -> None:
        """The points stay inside, so a bound that one of them is on stays where it is."""
        stack = np.stack([point.x for point in points])
        self._shrink(np.stack([stack.min(axis=0), stack.max(axis=0)]))

    def tighten(self) -> bool:
        """Returns False if the margins are as narrow as they can be."""
        before = self.inner.copy()
        self._shrink(before)
        return bool(self.box.space.maxima((self.inner != before).any())[0])

    def close(self) -> None:
        self._set(self.given)

    def admit(self, point: "Point") -> None:
        """Close them if the point lies within one."""
        if self.box.space.maxima(((point.x < self.inner[0]) | (point.x > self.inner[1])).any())[0]:
            self.close()

    def hold(self, point: "Point") -> bool:
        """Whether any variable is at a margin."""
        return bool(self.box.space.maxima(bool(self._at_margin(point.x).any()))[0])

    def land(self, point: "Point", out: Array) -> None:
        """Write the point, with the variables that are at a margin put on their bounds."""
        out[...] = np.select(list(self._at_margin(point.x)), list(self.given), point.x)

    def optimality(self, point: "Point") -> float:
        """The largest component of the gradient, projected on the given bounds."""
        with np.errstate(all="ignore"):
            projected = np.clip(point.g, point.x - self.given[1], point.x - self.given[0])
        return self.box.space.maxima(np.abs(projected).max(initial=0))[0]

    def gain_across(self, point: "Point") -> float:
        """How much f would still fall across the margins, to first order."""
        with np.errstate(all="ignore"):
            gain = np.sum(point.g * (point.x - self.given), where=self._at_margin(point.x))
        return self.box.space.sums(gain)[0]

    def _at_margin(self, x: Array) -> Mask:
        at_margin: Mask = (x == self.inner) & (x != self.given)
        return at_margin

    def _shrink(self, limits: Array) -> None:
        with np.errstate(all="ignore"):
            widths = np.maximum(abs(SHARE * limits - SHARE * self.given), abs(np.spacing(self.given)))
            sides = self.given + INWARDS * np.maximum(widths, NARROWEST)
        is_between = np.stack([sides[0] <= limits[0], sides[1] >= limits[1]])
        self._set(np.where(is_between & np.isfinite(self.given), sides, self.given))

    def _set(self, sides: Array) -> None:
        self.inner[...] = sides
        self.box.set_sides(*sides)

    def take_back(self, record: State) -> None:
        (lower, upper), (least, most) = self.inner, self.given
        require(((least <= lower) & (lower <= upper) & (upper <= most)).all(), "the margins")
        require((np.isfinite(self.inner) == np.isfinite(self.given)).all(), "the margins")
        self._set(self.inner)
