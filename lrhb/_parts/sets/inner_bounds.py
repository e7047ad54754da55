"""Keeping off bounds on which f cannot be evaluated, as when it takes the logarithm of a variable.

Shortening the step does not do: with many variables, one or another is always about to reach its bound.
"""

from typing import TYPE_CHECKING

import numpy as np

from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Mask, State

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.sets.box import Box

SHARE = 1e-6  # the inner bound lies this share of the way from the given one to x, or to the last inner bound
LEAST_DISTANCE = 1e-150  # between the two, so that its square is in range
INWARDS = np.array([[1.0], [-1.0]])


def reaches_a_bound(box: "Box", start: Array, trial: Array) -> bool:
    arrived = ((trial == box.lower) | (trial == box.upper)) & (trial != start)
    return bool(box.space.maxima(arrived.any())[0])


class InnerBounds:
    """Moves the box's bounds a little inside the `given` ones. Each pair is two rows, lower and upper."""

    SAVED = ("bounds", "tried_true_bounds")

    def __init__(self, box: "Box") -> None:
        self.box, self.tried_true_bounds = box, False
        self.given = np.stack([box.lower, box.upper])
        self.bounds = self.given.copy()

    def differ(self) -> bool:
        return bool(self.box.space.maxima((self.bounds != self.given).any())[0])

    def move_inwards(self, *points: "Point") -> None:
        """The points stay inside, so a bound that one of them is on stays where it is."""
        stack = np.stack([point.x for point in points])
        self._shrink(np.stack([stack.min(axis=0), stack.max(axis=0)]))

    def move_outwards(self) -> bool:
        """Returns False if they are as close to the given bounds as they can be."""
        before = self.bounds.copy()
        self._shrink(before)
        return bool(self.box.space.maxima((self.bounds != before).any())[0])

    def remove(self) -> None:
        self._set(self.given)

    def make_room_for(self, point: "Point") -> None:
        """Remove them if the point lies outside."""
        if self.box.space.maxima(((point.x < self.bounds[0]) | (point.x > self.bounds[1])).any())[0]:
            self.remove()

    def are_active(self, point: "Point") -> bool:
        """Whether any variable is on an inner bound."""
        return bool(self.box.space.maxima(bool(self._on_inner_bound(point.x).any()))[0])

    def place_on_true_bounds(self, point: "Point", out: Array) -> None:
        """Write the point, with the variables that are on an inner bound moved to the given one."""
        out[...] = np.select(list(self._on_inner_bound(point.x)), list(self.given), point.x)

    def optimality(self, point: "Point") -> float:
        """The largest component of the gradient, projected on the given bounds."""
        with np.errstate(all="ignore"):
            projected = np.clip(point.g, point.x - self.given[1], point.x - self.given[0])
        return self.box.space.maxima(np.abs(projected).max(initial=0))[0]

    def decrease_across(self, point: "Point") -> float:
        """The decrease in f from the inner bounds to the given ones, to first order."""
        with np.errstate(all="ignore"):
            decrease = np.sum(point.g * (point.x - self.given), where=self._on_inner_bound(point.x))
        return self.box.space.sums(decrease)[0]

    def _on_inner_bound(self, x: Array) -> Mask:
        is_on_one: Mask = (x == self.bounds) & (x != self.given)
        return is_on_one

    def _shrink(self, limits: Array) -> None:
        with np.errstate(all="ignore"):
            widths = np.maximum(abs(SHARE * limits - SHARE * self.given), abs(np.spacing(self.given)))
            bounds = self.given + INWARDS * np.maximum(widths, LEAST_DISTANCE)
        is_between = np.stack([bounds[0] <= limits[0], bounds[1] >= limits[1]])
        self._set(np.where(is_between & np.isfinite(self.given), bounds, self.given))

    def _set(self, bounds: Array) -> None:
        self.bounds[...] = bounds
        self.box.set_bounds(*bounds)

    def set_state(self, record: State) -> None:
        (lower, upper), (least, most) = self.bounds, self.given
        require(((least <= lower) & (lower <= upper) & (upper <= most)).all(), "the inner bounds")
        require((np.isfinite(self.bounds) == np.isfinite(self.given)).all(), "the inner bounds")
        self._set(self.bounds)
