"""Checking the gradient against differences of f."""

from typing import TYPE_CHECKING

import numpy as np

from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, State

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.sets.box import Box
    from lrhb._parts.sets.feasible_set import FeasibleSet

SINGLY, GROUPS = 16, 4  # up to 16 variables are tried one by one; a million take nine rounds of four groups
CHECK_STEP = 1e-5  # of x; about the cube root of the precision, since the trapezoid rule is of second order
# A wrong slope shows as the step t, and curvature as t^2. So the steps are shortened while the trapezoid rule misses by
# more than terms of third order explain, but by less than the curvature could hide.
THIRD_ORDER, SHORTENING, SHORTEST = 1e-3, 0.03, 1e-11
CONFIRMING_STEP = 3  # the confirming step is this many times as long, so that the quotient at a jump would be a third
NOISE_MARGIN = 10  # an error counts if it exceeds NOISE_MARGIN noise + LEAST_ERROR |change in f|
LEAST_ERROR = 0.01  # above the error of a gradient from a converged adjoint
SAME_RATIO = 0.05  # ratios of gradient to difference that agree to this share show one constant factor
AGREEMENT = 0.3  # the two difference quotients must agree to this share of the error


def check_sizes(x: Array, g: Array, span: float, typical: Array | float) -> Array:
    """A variable's unit is the typical one, unless its gradient shows that f varies by `span` over a shorter range."""
    return np.maximum(abs(x), np.fmin((span or np.inf) / abs(g), typical))


class GradientCheck:
    """Looks for the component in which the gradient disagrees most with differences of f.

    It tries the variables in GROUPS groups and then splits the worst group, so it names the worst
    component for up to SINGLY variables, and for more the worst that this descent leads to. A longer step
    must then give the same difference quotient, as it would not at a jump in f.
    """

    form = "gradient"
    SAVED = (
        "form", "first", "last", "group", "worst_group", "share", "worst_error", "told_slope", "measured_slope",
        "is_confirming", "ratios",
    )  # fmt: skip

    def __init__(self, total: int) -> None:
        self.first, self.last = 0, total
        self.group = self.worst_group = 0
        self.worst_error = self.told_slope = self.measured_slope = 0.0
        self.is_confirming, self.share = False, CHECK_STEP
        self.ratios = [np.inf, -np.inf, 0.0]  # of gradients to differences: the least, the most, how many

    @property
    def factor(self) -> float | None:
        """That by which all of the gradient is off, if it is."""
        least, most, count = map(float, self.ratios)
        return (least + most) / 2 if count > 1 and most - least <= SAME_RATIO * abs(most) else None

    @property
    def _groups(self) -> int:
        return GROUPS if self.last - self.first > SINGLY else self.last - self.first

    def _span(self, group: int) -> tuple[int, int]:
        size = self.last - self.first
        return self.first + size * group // self._groups, self.first + size * (group + 1) // self._groups

    def _local(self, box: "Box") -> slice:
        return slice(*(max(end - box.space.offset, 0) for end in self._span(self.group)))

    def place(self, feasible: "FeasibleSet", centre: "Point", start_f: float, out: Array) -> None:
        part, typical = self._local(feasible.box), feasible.units.typical
        x, lower, upper = (vector[part] for vector in (centre.x, *feasible.trial_bounds()))
        out[...] = centre.x
        with np.errstate(all="ignore"):
            span, units = max(abs(centre.f), start_f - centre.f), np.broadcast_to(typical, out.shape)[part]
            length = (
                self.share
                * check_sizes(x, centre.g[part], span, units)
                * (CONFIRMING_STEP if self.is_confirming else 1)
            )
            step = np.copysign(length, np.where(upper - x < x - lower, -1, 1))
            out[part] = np.nan_to_num(np.clip(x + step, lower, upper))

    def record(self, box: "Box", centre: "Point", probe: "Point", noise: float) -> bool:
        """Returns whether the check is complete. Then `worst_error` is positive if component `first` is wrong."""
        if probe.is_finite:
            part = self._local(box)
            with np.errstate(all="ignore"):
                step = probe.x[part] - centre.x[part]
                products = step @ centre.g[part], step @ probe.g[part], abs(step).sum(), step.sum()
            near, far, length, signed = box.space.sums(*map(float, products))
            change = probe.f - centre.f
            # The change of a smooth function lies between what the two gradients predict.
            trapezoid_error, spread = abs(change - (near + far) / 2), abs(far - near)
            is_too_long = max(THIRD_ORDER * spread, NOISE_MARGIN * noise / SHORTENING) < trapezoid_error < 2 * spread
            if is_too_long and self.share > SHORTEST and not self.is_confirming:
                self.share *= SHORTENING
                return False
            error = trapezoid_error - spread
            significant = error > NOISE_MARGIN * noise + LEAST_ERROR * max(abs(change), abs(near))
            if not self.is_confirming and abs(change) > NOISE_MARGIN * noise / SAME_RATIO:
                ratio, (least, most, count) = (near + far) / 2 / change, self.ratios
                self.ratios[:] = min(least, ratio), max(most, ratio), count + 1
            if self.is_confirming:
                agrees = abs(change - self.measured_slope * signed) <= AGREEMENT * self.worst_error * length + abs(
                    far - near
                )
                self.worst_error *= bool(significant and agrees)
            elif significant and length > 0 and error / length > self.worst_error:
                self.worst_error, self.worst_group = error / length, self.group
                self.told_slope, self.measured_slope = near / (signed or length), change / (signed or length)
        if self.is_confirming:
            return True
        self.group += 1
        if self.group < self._groups:
            return False
        single = self.last - self.first <= SINGLY
        self.first, self.last = self._span(self.worst_group)
        self.group = self.worst_group = 0
        if self.worst_error == 0:
            return True
        self.is_confirming, self.worst_error = single, self.worst_error if single else 0.0
        return False

    def set_state(self, record: State) -> None:
        groups = self._groups
        inside = self.first >= 0 and 0 <= self.group < groups and 0 <= self.worst_group < groups
        require(inside, "the gradient check's position")
