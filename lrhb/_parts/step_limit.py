"""The option `max_step`: how far from the iterate a new point may lie."""

import numpy as np

from lrhb._parts import inputs
from lrhb._parts.point import Points
from lrhb._parts.polyhedra.polytope import FEW_ULPS, Polytope
from lrhb._parts.sets.box import Box
from lrhb._vectors.arrays import Array

LEAST_LIMIT = 1e-12  # of |x0_i|: a shorter step would keep under four digits


class StepLimit:
    """Each part that places a point keeps to it. The state machine asks for no point that it does not `allow`."""

    def __init__(self, box: Box, points: Points, max_step: Array) -> None:
        self.box, self.points, self.max_step = box, points, np.empty(box.space.n)
        inputs.spread("max_step", max_step, self.max_step, box.shape)
        self.check_start(points.current.x)

    def check_start(self, x: Array) -> None:
        for i in np.flatnonzero(self.max_step < LEAST_LIMIT * abs(x))[:1]:
            name = inputs.component_name(int(i), self.box.shape)
            raise ValueError(
                f"max_step={self.max_step[i]:g} is lost in the rounding of x0{name}={x[i]:g}: it must be at least "
                f"{LEAST_LIMIT:g} times that"
            )

    def room(self) -> Array:
        """The limit, less what rounding may add to a step."""
        return np.maximum(self.max_step * (1 - FEW_ULPS) - FEW_ULPS * abs(self.points.current.x), 0)

    def allows(self, x: Array) -> bool:
        with np.errstate(all="ignore"):
            is_too_far = abs(x - self.points.current.x) > self.max_step
        return not self.box.space.maxima(bool(is_too_far.any()))[0]

    def longest(self, direction: Array) -> float:
        """The greatest t, perhaps infinite, with t |direction| <= room."""
        with np.errstate(all="ignore"):
            shares = abs(direction) / self.room()
            return float(1 / np.float64(self.box.space.maxima(shares.max(where=direction != 0, initial=0))[0]))

    def longest_on_path(self, direction: Array) -> float:
        """The same on a projected path, where a variable that a bound stops in time does not count."""
        x = self.points.current.x
        with np.errstate(all="ignore"):
            is_stopped = np.where(direction > 0, self.box.upper - x, x - self.box.lower) <= self.room()
        return self.longest(np.where(is_stopped, 0, direction))

    def shorten(self, x: Array) -> Array:
        """x, or the last point within the limit on the segment from the iterate to x."""
        step = x - self.points.current.x
        return x if (share := self.longest(step)) >= 1 else self.points.current.x + share * step

    def bounds(self) -> tuple[Array, Array]:
        """Those of the box, as far as they are within the limit."""
        x, room = self.points.current.x, self.room()
        return np.maximum(self.box.lower, x - room), np.minimum(self.box.upper, x + room)

    def restrict(self, polytope: Polytope) -> Polytope:
        """The points of a polytope that are within the limit."""
        return _within(polytope, *self.bounds())

    def restrict_steps(self, steps: Polytope, units: Array | None) -> Polytope:
        """The same for the steps from the iterate, in `units`. The margin covers the errors of a subproblem."""
        room = self.room() * (1 - 1e-9) / (1 if units is None else units)
        return _within(steps, -room, room)


def _within(polytope: Polytope, lower: Array, upper: Array) -> Polytope:
    low, high, n = polytope.low.copy(), polytope.high.copy(), polytope.n
    low[:n], high[:n] = np.maximum(low[:n], lower), np.minimum(high[:n], upper)
    return polytope.with_bounds(low, high)
