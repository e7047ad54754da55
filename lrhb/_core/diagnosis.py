"""Probes that find out why a method has stopped making progress.

Each says where to evaluate next, and has `record`, which takes the answer and says whether it is complete.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from lrhb._core.arrays import Array
from lrhb._core.state import require

if TYPE_CHECKING:
    from lrhb._core.box import Box
    from lrhb._core.point import Point

NOISE_POINTS = 8
FIRST_SPACING, LAST_SPACING = 1e-7, 1e-3  # relative to x
GROUPS = 16
CHECK_STEP = 1e-5


class NoiseProbe:
    """Estimates the noise in f from high differences along a short line, as Moré and Wild do.

    It uses no gradient, so a wrong one cannot pass for noise.
    """

    _fields = ("changes", "count", "spacing", "level")

    def __init__(self) -> None:
        self.changes = np.zeros(NOISE_POINTS)
        self.start()

    def start(self) -> None:
        self.count, self.spacing, self.level = 1, FIRST_SPACING, 0.0

    def distance(self) -> float:
        """How far the next point lies from the centre, relative to x."""
        return self.count * self.spacing

    def record(self, change: float) -> bool:
        if not math.isfinite(change):
            return True
        self.changes[self.count] = change
        self.count += 1
        if self.count < NOISE_POINTS:
            return False
        self.count = 1
        if np.unique(self.changes).size <= NOISE_POINTS // 2 and self.spacing < LAST_SPACING / 2:
            self.spacing *= 100  # f is rounded too coarsely to see points this close
            return False
        with np.errstate(all="ignore"):
            third = np.diff(self.changes, 3)
            is_rough = third.min() <= 0 <= third.max()  # differences of one sign show that f is smooth here
            self.level = min(self._scatter(order) for order in (3, 4)) if is_rough else 0.0
        return True

    def _scatter(self, order: int) -> float:
        """Four standard deviations."""
        differences = np.diff(self.changes, order)
        level = 4 * math.hypot(*differences) / math.sqrt(differences.size * math.comb(2 * order, order))
        return level if math.isfinite(level) else 0.0

    def _check_state(self) -> None:
        require(1 <= self.count < NOISE_POINTS and 0 < self.spacing < 1, "the noise probe's position")


def place_nearby(box: "Box", centre: Array, distance: float, out: Array) -> None:
    """Move each variable that is off its bounds by `distance` times its own size."""
    (largest,) = box.space.maxima(np.abs(centre, out=out).max(initial=0))
    with np.errstate(all="ignore"):
        np.multiply(centre, 1 - distance, out=out)
    if largest == 0:
        out += distance
    np.clip(out, box.lower, box.upper, out=out)
    np.copyto(out, centre, where=(centre == box.lower) | (centre == box.upper))


class GradientCheck:
    """Looks for the component in which the gradient disagrees most with differences of f.

    It tries the variables in up to GROUPS groups and then splits the worst group, so it names the worst
    component for up to GROUPS variables, and for more the worst that this descent leads to. A longer step
    must then give the same difference quotient, as it would not at a jump in f.
    """

    _fields = ("first", "last", "group", "worst_group", "worst", "told", "measured", "confirming")

    def __init__(self) -> None:
        self.start(1)

    def start(self, total: int) -> None:
        self.first, self.last = 0, total
        self.group = self.worst_group = 0
        self.worst = self.told = self.measured = 0.0
        self.confirming = False

    def _span(self, group: int) -> tuple[int, int]:
        size = self.last - self.first
        groups = min(GROUPS, size)
        return self.first + size * group // groups, self.first + size * (group + 1) // groups

    def _local(self, box: "Box") -> slice:
        return slice(*(max(end - box.space.offset, 0) for end in self._span(self.group)))

    def place(self, box: "Box", centre: "Point", start_f: float, out: Array) -> None:
        part = self._local(box)
        x, lower, upper = centre.x[part], box.lower[part], box.upper[part]
        out[...] = centre.x
        with np.errstate(all="ignore"):
            # A variable's unit is taken as 1, unless its gradient shows that f varies over a shorter range.
            unit = np.fmin((max(abs(centre.f), start_f - centre.f) or np.inf) / abs(centre.g[part]), 1)
            length = CHECK_STEP * np.maximum(abs(x), unit) * (3 if self.confirming else 1)
            step = np.copysign(length, np.where(upper - x < x - lower, -1, 1))
            out[part] = np.nan_to_num(np.clip(x + step, lower, upper))

    def record(self, box: "Box", centre: "Point", probe: "Point", noise: float) -> bool:
        """When complete, `worst` is positive if component `first` is wrong."""
        if probe.ok:
            part = self._local(box)
            with np.errstate(all="ignore"):
                step = probe.x[part] - centre.x[part]
                products = step @ centre.g[part], step @ probe.g[part], abs(step).sum(), step.sum()
            near, far, length, signed = box.space.sums(*map(float, products))
            change = probe.f - centre.f
            # The change of a smooth function lies between what the two gradients predict.
            error = abs(change - (near + far) / 2) - abs(far - near)
            significant = error > 10 * noise + 0.01 * max(abs(change), abs(near))
            if self.confirming:
                agrees = abs(change - self.measured * signed) <= 0.3 * self.worst * length + abs(far - near)
                self.worst *= bool(significant and agrees)
            elif significant and length > 0 and error / length > self.worst:
                self.worst, self.worst_group = error / length, self.group
                self.told, self.measured = near / (signed or length), change / (signed or length)
        if self.confirming:
            return True
        self.group += 1
        if self.group < min(GROUPS, self.last - self.first):
            return False
        single = self.last - self.first <= GROUPS
        self.first, self.last = self._span(self.worst_group)
        self.group = self.worst_group = 0
        if self.worst == 0:
            return True
        self.confirming, self.worst = single, self.worst if single else 0.0
        return False

    def _check_state(self) -> None:
        groups = min(GROUPS, self.last - self.first)
        inside = 0 <= self.group < groups and 0 <= self.worst_group < groups
        require(self.first >= 0 and inside, "the gradient check's position")
