"""Before a success: a look along the variables that nothing has shown to be optimal."""

from typing import TYPE_CHECKING

import numpy as np

from lrhb._saving.records import entries, require
from lrhb._vectors.arrays import Array, Mask, State

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.sets.box import Box

LOOK = 1e-3  # of a variable's size: curvature shows a million times above rounding, and few minima lie nearer
LENGTHS_NEAR_ZERO = (LOOK, 1)  # for a variable whose borrowed size f has not felt; as far as the first differences go
MOST_LOOKS, MOST_LOOKS_DOWNHILL = 4, 7
GOLDEN = (5**0.5 - 1) / 2  # its multiples follow no symmetry that f could share
STRAIGHT = LOOK  # of a slope: if a look changes it by less, the next still ends short of the minimum
REMNANT = 1e-3  # of a step: with less left of it, all of its directions curve upwards


class LookAround:
    """It moves them all at once by `step`. If f does not fall, the gradient there shows which might do better.

    A zero slope is also that of a maximum or a saddle, as where a standard deviation is zero.
    """

    form = "look"
    SAVED = entries("form", "step", "looks", "may_turn", "is_reversed")

    def __init__(self, n: int, may_turn: bool = False) -> None:
        self.step, self.looks, self.may_turn, self.is_reversed = np.zeros(n), 0, may_turn, False

    def take_back(self, record: State) -> None:
        require(np.isfinite(self.step).all(), "the step of a probe")

    def aim(self, box: "Box", centre: "Point", sizes: Array, silent: Mask, sloped: Mask) -> None:
        """Downhill where there is a slope, and else into the box."""
        with np.errstate(over="ignore"):
            above, below = box.upper - centre.x, centre.x - box.lower
        goes_downhill = (centre.g != 0) & (sloped | (np.where(centre.g < 0, above, below) > LOOK * sizes))
        signs = np.where(goes_downhill, -np.sign(centre.g), np.where(above >= below, 1, -1)) * (silent | sloped)
        self.step[...] = LOOK * signs * sizes * (1 - (box.space.offset + np.arange(sizes.size)) * GOLDEN % 1 / 2)

    def place(self, box: "Box", centre: "Point", out: Array) -> None:
        with np.errstate(over="ignore"):
            np.nan_to_num(np.clip(centre.x + self.step, box.lower, box.upper, out=out), copy=False)
        np.subtract(out, centre.x, out=self.step)
        self.looks += 1

    def gain_between(self, box: "Box", centre: "Point", probe: "Point") -> float:
        """After a look that went too far: the fall to the vertex of the parabola."""
        with np.errstate(all="ignore"):
            (linear,) = box.space.sums((centre.g * self.step).sum())
        bend = probe.f - centre.f - linear
        return float(linear / bend * linear / 4) if probe.ok and linear < 0 < bend else 0.0

    def go_on(self, box: "Box", centre: "Point", probe: "Point", sizes: Array, noise: float, least: float) -> bool:
        """After a look that gained no more than `least`. Returns whether there is another to take.

        If f has hardly changed, the sizes may be too small: a variable near zero has only borrowed its own.
        """
        if not probe.ok:
            return False
        change = probe.f - centre.f
        falls = change < -noise or (change <= noise and self._is_straight_fall(box, centre, probe))
        if self.looks >= (MOST_LOOKS_DOWNHILL if falls else MOST_LOOKS):
            return False
        if falls:
            with np.errstate(over="ignore"):
                self.step /= LOOK
            return True
        if change <= noise and self._lengthen_near_zero(box, centre):
            return True
        if probe.has_g and self._turn(box, centre, probe, sizes):
            return True
        # Differences can miss a slope, so where they see none, a rise may be one as well as a bend.
        is_blind = not probe.has_g and not box.space.maxima(abs(centre.g[self.step != 0]).max(initial=0))[0]
        if self.is_reversed or not (noise < change and (change <= least or is_blind)):
            return False
        self.step *= -1
        self.is_reversed = True
        return self._can_move(box, centre)

    def _lengthen_near_zero(self, box: "Box", centre: "Point") -> bool:
        for length in LENGTHS_NEAR_ZERO:
            is_short = (abs(centre.x) < abs(self.step)) & (abs(self.step) < length / 2)
            if box.space.maxima(float(is_short.any()))[0]:
                self.step[is_short] = np.copysign(length, self.step[is_short])
                return True
        return False

    def _is_straight_fall(self, box: "Box", centre: "Point", probe: "Point") -> bool:
        """By the gradients, which show it over a step too short for the values to."""
        if not probe.has_g:
            return False
        with np.errstate(all="ignore"):
            first, last = box.space.sums((centre.g * self.step).sum(), (probe.g * self.step).sum())
        return bool(abs(last - first) < -STRAIGHT * first)

    def _can_move(self, box: "Box", centre: "Point") -> bool:
        with np.errstate(over="ignore"):
            return bool(box.space.maxima((np.clip(centre.x + self.step, box.lower, box.upper) != centre.x).any())[0])

    def _turn(self, box: "Box", centre: "Point", probe: "Point", sizes: Array) -> bool:
        with np.errstate(all="ignore"):
            moves = self.step != 0
            falls = moves & (probe.g * self.step <= 0)
            s, y = self.step / sizes, (probe.g - centre.g) * sizes * moves
            falling, moving, sy, yy, ss = box.space.sums(falls.sum(), moves.sum(), *map(float, (s @ y, y @ y, s @ s)))
            if 0 < falling < moving:
                self.step *= falls
                return True
            if not (self.may_turn and 0 < yy < np.inf and ss - sy * sy / yy > REMNANT**2 * ss):
                return False
            # Take out the directions of greatest curvature, by a step of the minimal residual method.
            self.step[...] = (s - sy / yy * y) * sizes * np.sqrt(ss / (ss - sy * sy / yy))
            return self._can_move(box, centre)
