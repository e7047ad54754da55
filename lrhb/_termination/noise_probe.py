"""Measuring the noise in f."""

import math

import numpy as np

from lrhb._saving.records import require
from lrhb._vectors.arrays import State

NOISE_POINTS = 8  # as in ECnoise
FIRST_SPACING, LAST_SPACING = 1e-7, 1e-3  # relative to x; the first shows in a double, the last in half a single
SHORTEST_SPACING = 1e-12  # on a shorter line, the rounding of x is all there is to see
WIDENING = 100  # of the spacing, as in ECnoise
ORDERS = (3, 4)  # of the differences: the first that are blind to a parabola, and the next
SUSPECT = 1e3  # an error > SUSPECT times the rounding is noise: the rounding of a long sum stays below that
# Two estimates of the same noise differ by a factor < SHRUNK, while the level that a nonsmooth point causes shrinks
# with the spacing.
SHRUNK = 10
DEVIATIONS = 4  # the level is this many standard deviations, which hardly any value's error exceeds


class NoiseProbe:
    """Estimates the noise in f from high differences along a short line, as Moré and Wild do.

    It uses no gradient, so a wrong one cannot pass for noise. The size of x only gives the first line. One on which
    f is too coarse to change is lengthened. One on which f is smooth, or has a level far above rounding, is shortened:
    what a cubic term, a nonsmooth point or a pole adds then shrinks, and the noise does not.
    """

    form = "noise"
    SAVED = ("form", "changes", "spacing", "level", "is_confirming", "count")

    def __init__(self) -> None:
        self.changes = [0.0] * NOISE_POINTS
        self.count = 1
        self.spacing = FIRST_SPACING
        self.level = 0.0
        self.is_confirming = False

    def distance(self, farthest: float) -> float:
        """How far the next point lies from the centre, relative to x."""
        return self.count * min(self.spacing, farthest / NOISE_POINTS)

    def record(self, change: float, rounding: float) -> bool:
        """Take the change of f from the centre, where `rounding` is expected. Returns whether the probe is complete."""
        if not math.isfinite(change):
            return True
        self.changes[self.count] = change
        self.count += 1
        if self.count < NOISE_POINTS:
            return False
        self.count = 1
        if np.unique(self.changes).size <= NOISE_POINTS // 2:  # f is rounded too coarsely to see points this close
            if self.is_confirming:
                return True
            if self.spacing < LAST_SPACING / 2:
                self.spacing *= WIDENING
                return False
        with np.errstate(all="ignore"):
            third = np.diff(self.changes, 3)
            is_rough = third.min() <= 0 <= third.max()  # differences of one sign show that f is smooth here
            level = min(self._scatter(order) for order in ORDERS)
        if is_rough and self.level > 0 and SHRUNK * level >= self.level:
            return True
        self.level = level if is_rough else 0.0
        is_suspect = level > (SUSPECT if is_rough else 1) * rounding
        self.is_confirming = is_suspect and SHORTEST_SPACING < self.spacing <= FIRST_SPACING
        self.spacing /= WIDENING if self.is_confirming else 1
        return not self.is_confirming

    def set_state(self, record: State) -> None:
        require(0 < self.count < NOISE_POINTS and 0 < self.spacing <= 1, "the position of the noise probe")

    def _scatter(self, order: int) -> float:
        differences = np.diff(self.changes, order)
        level = DEVIATIONS * math.hypot(*differences) / math.sqrt(differences.size * math.comb(2 * order, order))
        return level if math.isfinite(level) else 0.0
