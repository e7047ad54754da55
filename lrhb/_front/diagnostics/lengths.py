"""Difference steps that are taken from the function: long enough to show a change well above its noise.

A `Line` is the function along a ray, at the multiple t of a first guess of the step. The size of x gives that guess
and the limits on t, and nothing else.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrhb._parts.inputs import EPSILON
from lrhb._vectors.arrays import Array

Line = Callable[[float], float]

SHORTEST = 1e3 * EPSILON  # of x: a shorter step is mostly rounding
AT_ZERO = 1e-22  # of the first guess, in its place where x is zero: SHORTEST, for a unit of 1e-12 and a guess of 1e-3
NEARBY = 1e-2  # of max(|x|, 1): how far the noise is looked for
FARTHEST = 1e15  # times max(|x|, 1): a variable at zero says nothing of its unit, and SI prefixes reach 1e12
RUNG, MOST_GROWTH = 4, 100  # the least and the greatest factor between two lengths that are tried
MOST_TRIALS = 40  # lengths, enough to cross from 1e-50 to FARTHEST
DEVIATIONS = 4  # the noise is this many standard deviations: a level that hardly any value's error passes
SUSPECT = 1e3  # times the rounding, which the error of a long sum does not reach
SHRUNK = 10  # two estimates of the same noise differ by less than this factor
LEAST_JUMP = 3  # times the noise: more than two noisy values differ by
BIAS = 15  # a cubic's slope is off by 9 standard errors if its residuals are those of a quartic term
SMOOTH = 1e3 * EPSILON  # of the change in f: residuals that small may be rounding, even where the noise at x is zero


class Cubic:
    """Least-squares cubics through values at `nodes` in [0, 1]. Uneven nodes do not alias a periodic error."""

    def __init__(self, count: int) -> None:
        golden = (math.sqrt(5) - 1) / 2
        self.nodes = (np.arange(count) + np.arange(count) ** 2 * golden % 1 / 2) / (count - 1)
        self.nodes /= self.nodes[-1]
        self.powers = self.nodes[:, None] ** np.arange(4)
        self.inverse = np.linalg.pinv(self.powers)

    def scatter(self, values: Array) -> float:
        """The standard deviation of the residuals."""
        changes = values - values[0]
        return math.hypot(*(changes - self.powers @ (self.inverse @ changes))) / math.sqrt(self.nodes.size - 4)


FOR_SLOPES = Cubic(8)
FOR_NOISE = Cubic(13)  # with 9 degrees of freedom, one estimate in 20,000 is low by a factor of DEVIATIONS


class Slope(NamedTuple):
    """Per unit of t, from the values over a `length`. The error holds only if f `is_smooth` there."""

    value: float
    error: float
    length: float
    is_smooth: bool


def sizes_of(x: Array) -> Array:
    """The first guess of each variable's unit."""
    return np.where(x == 0, 1, abs(x))


def limits(x: Array, step: Array, farthest: float = FARTHEST) -> tuple[float, float]:
    """The least multiple of the step that rounding leaves intact, and the greatest that is worth trying."""
    moved = step != 0
    x, step = abs(x[moved]), abs(step[moved])
    return float(SHORTEST * (x / step).min()), float(farthest * (np.maximum(x, 1) / step).min())


def noise_level(line: Line, spacing: float, longest: float, rounding: float) -> float:
    """The scatter of values this far apart, or further if the function is quantised. It is at least `rounding`.

    A spacing of zero is as close as shows a change. The points leave out t = 0, so that a jump or a narrow peak
    there is not taken for noise.
    """

    def level_at(spacing: float) -> float:
        values = np.array([line(spacing * (1 + count * node)) for node in FOR_NOISE.nodes])
        return DEVIATIONS * FOR_NOISE.scatter(values) if np.isfinite(values).all() else 0.0

    count = FOR_NOISE.nodes.size
    spacing = first = min(spacing or AT_ZERO, widest := longest / (1 + count))
    start = line(spacing / 2)
    while spacing < widest and line(spacing) == start:
        spacing = min(spacing * SHRUNK, widest)
    level = level_at(spacing)
    # Noise stays on a shorter line, and what the cubic missed of a smooth function does not.
    while spacing <= first and level > SUSPECT * rounding and spacing > SHORTEST * first:
        spacing /= MOST_GROWTH
        if not 0 < SHRUNK * (lower := level_at(spacing)) < level:
            break
        level = lower
    return max(level, rounding)


def bracket_length(excess: Callable[[float], float], shortest: float, longest: float) -> tuple[float, float]:
    """Bracket the best length, from t = 1. An end that was not found is 0 or infinity.

    `excess(t)` is the factor by which t seems too long. NaN is too long, and exactly 1 ends the search.
    """
    below, above, t = 0.0, math.inf, min(max(1.0, shortest), longest)
    for _ in range(MOST_TRIALS):
        factor = excess(t)
        below, above = (t, above) if factor <= 1 else (below, t)
        if factor == 1 or above <= RUNG * below or below >= longest or above <= shortest:
            break
        if below > 0 and above < math.inf:
            t = math.sqrt(below * above)
        elif factor < 1:
            t = min(t / min(max(factor, 1 / MOST_GROWTH), 1 / RUNG), longest)
        else:
            t = max(t / (MOST_GROWTH if math.isnan(factor) else min(max(factor, RUNG), MOST_GROWTH**2)), shortest)
    return below, above


def fit_slope(values: Array, length: float, noise: float, distance: float) -> Slope:
    """At t = 0, from the values at the nodes of `FOR_SLOPES` times the length. `distance` is |x|, in units of t."""
    changes, weights = values - values[0], FOR_SLOPES.inverse[1] / length
    scatter, widest = FOR_SLOPES.scatter(changes), abs(changes).max()
    noise = max(noise, EPSILON * distance * widest / length)  # the nodes are rounded with x
    error = math.hypot(*weights) * max(noise, BIAS * scatter)
    return Slope(float(weights @ changes), error, length, bool(scatter <= noise + SMOOTH * widest))


def measure_slope(
    fit: Callable[[float], Slope], accuracy: float, shortest: float, longest: float
) -> tuple[Slope, float]:
    """The first fit with this relative error, or else the best smooth one; and the shortest length that was rough."""
    best = Slope(math.nan, math.inf, shortest, False)

    def excess(length: float) -> float:
        nonlocal best
        if not (slope := fit(length)).is_smooth:
            return math.nan
        best = min(best, slope, key=lambda slope: slope.error)
        return 1.0 if slope.error <= accuracy * abs(slope.value) else accuracy * abs(slope.value) / slope.error

    rough = bracket_length(excess, shortest, longest)[1]
    return best, rough


def find_jump(line: Line, length: float, shortest: float, least: float) -> tuple[float, float]:
    """By bisection of [0, length]: the place and the height of a jump, or a height of zero if none exceeds `least`."""
    left, right = (0.0, line(0.0)), (length, line(length))
    heights: list[float] = []
    while (height := abs(right[1] - left[1])) > least:
        heights.append(height)
        if right[0] - left[0] <= max(shortest, EPSILON * length):
            # Where the function is continuous, each halving halves the height.
            return (left[0], height) if len(heights) > 4 and 4 * height > heights[-5] else (0.0, 0.0)
        t = (left[0] + right[0]) / 2
        middle = t, line(t)
        left, right = (left, middle) if abs(middle[1] - left[1]) >= abs(right[1] - middle[1]) else (middle, right)
    return 0.0, 0.0
