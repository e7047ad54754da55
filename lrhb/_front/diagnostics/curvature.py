"""The Hessian between given steps, with a measure of its error, from feasible points only.

A step is good if f is quadratic from the shortest length that shows above its noise, and shorter steps extrapolate to
the same answer. Matrices are filled by rows or by blocks and changed in place, since each is as large as the answer.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from lrhb._front.diagnostics import lengths
from lrhb._parts.inputs import EPSILON
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array

RATIO = 0.618  # between levels; with 1/2, changes of a few units in the last place would agree by accident
RUNG = 10  # between the lengths that are tried
MOST_RUNGS = 24  # each way
GOOD = 1e-7  # a relative error that ends the search; values in double precision reach about 1e-9 at best
CONVINCING = 1e-3  # one that noise or a step far too long gives by chance once in a thousand times
USABLE = 0.05  # beyond this, a curvature is not known to differ from zero
VISIBLE = 100  # times the noise: such a second difference is known to 1%
AMPLE = 1e10  # times the noise: in a double, such a second difference shows a term that was rounded to a single
QUADRATIC = 0.1  # the relative change in the curvature, from the shortest visible length, that a first step may have
BLOCKS = 16  # of columns, so that temporary arrays take a small part of a matrix
HALVINGS = 60  # of steps that do not fit the feasible set


class Estimate(NamedTuple):
    """For steps B, one a column: B'HB, its error, and roughly B'g."""

    matrix: Array
    error: Array
    slopes: Array

    @property
    def curvature(self) -> float:
        """For a single step, as is the next."""
        return float(self.matrix[0, 0])

    @property
    def doubt(self) -> float:
        """The relative error."""
        ratio = self.error[0, 0] / abs(self.matrix[0, 0])
        return math.inf if math.isnan(ratio) else float(ratio)


class Source(Protocol):
    def __call__(self, x: Array, steps: Array) -> Estimate: ...


# For each step t b_i: a row of a matrix whose symmetric part is t^2 B'HB, and t b_i'g.
Formula = Callable[[Array, Array, float], Iterator[tuple[Array, float]]]


def from_values(value: Callable[[Array], float]) -> Formula:
    def formula(x: Array, steps: Array, t: float) -> Iterator[tuple[Array, float]]:
        f = value(x)
        ahead, behind = (np.array([value(x + sign * t * step) - f for step in steps.T]) for sign in (1, -1))
        diagonal = ahead + behind
        for i in range(diagonal.size):
            row = np.zeros(diagonal.size)
            row[i] = diagonal[i]
            for j in range(i):
                both = t * (steps[:, i] + steps[:, j])
                row[j] = value(x + both) - f + (value(x - both) - f) - diagonal[i] - diagonal[j]
            yield row, (ahead[i] - behind[i]) / 2

    return formula


def from_gradients(gradient: Callable[[Array], Array]) -> Formula:
    def formula(x: Array, steps: Array, t: float) -> Iterator[tuple[Array, float]]:
        moved = steps.any(axis=1)  # the slope of a variable on its bound may be infinite
        for step in steps.T:
            ahead, behind = (np.where(moved, gradient(x + sign * t * step), 0) for sign in (1, -1))
            yield (ahead - behind) @ steps * (t / 2), (ahead + behind) @ step * (t / 2)

    return formula


def blocks(count: int) -> list[slice]:
    width = max(-(-count // BLOCKS), BLOCKS)
    return [slice(start, start + width) for start in range(0, count, width)]


def _symmetrise(matrix: Array) -> None:
    for block in blocks(len(matrix)):
        mean = (matrix[block, block.start :] + matrix[block.start :, block].T) / 2
        matrix[block, block.start :], matrix[block.start :, block] = mean, mean.T


class Extrapolation:
    """A central formula at several lengths, extrapolated to zero.

    Beside a bound or an inequality its centre moves inwards in proportion to the length, which adds a term of first
    order and so one more level. `room` has the feasible steps from the point of interest, `origin`, along its face.
    """

    def __init__(self, formula: Formula, origin: Array, room: Polytope) -> None:
        self.formula, self.origin, self.room = formula, origin, room

    def __call__(self, x: Array, steps: Array) -> Estimate:
        length, shift = self._fit(x - self.origin, steps)
        orders, count = [0, 1, 2] if shift.any() else [0, 2], steps.shape[1]
        shares = RATIO ** np.arange(len(orders) + 1)
        weights = np.linalg.inv(shares[:-1, None] ** orders)[0]
        # Three sums over the levels: the extrapolation from all but the longest, its distance from that from all but
        # the shortest, and the longest minus the shortest.
        sums = np.c_[np.r_[0, weights], np.r_[0, weights] - np.r_[weights, 0], np.r_[1, 0 * weights[1:], -1]]
        fine, error, spread = (np.zeros((count, count)) for _ in range(3))
        slopes, is_finite = np.zeros(count), True
        for share, level in zip(shares, sums, strict=True):
            t = length * share
            for i, (row, slope) in enumerate(self.formula(x + share * shift, steps, t)):
                for matrix, weight in zip((fine, error, spread), level, strict=True):
                    matrix[i] += weight * (row / t**2)
                slopes[i] += level[0] * slope / t
                is_finite &= bool(np.isfinite(row).all())
            if not is_finite:
                fine += error  # which is not finite where this level is not
                return Estimate(np.where(np.isfinite(fine), fine, np.nan), error, slopes)
        for matrix in (fine, error, spread):
            _symmetrise(matrix)
        roots = np.sqrt(abs(np.diag(fine)))
        for block in blocks(count):
            # A quartic extrapolates exactly from any length, at which its quadratic part may be lost in rounding.
            gap = abs(spread[block])
            too_long = np.where(gap > 0, gap * np.fmin(gap / np.outer(roots[block], roots), 1) ** 3, 0)
            error[block] = abs(error[block]) + too_long + EPSILON * abs(fine[block])
        return Estimate(fine, error, slopes)

    def second_difference(self, step: Array) -> float:
        """At the origin. It is NaN if there is no room for the step."""
        length, shift = self._fit(np.zeros(step.size), step[:, None], 1)
        if length < 1:
            return math.nan
        return float(next(self.formula(self.origin + shift, step[:, None], length))[0][0])

    def _fit(self, offset: Array, steps: Array, tries: int = HALVINGS) -> tuple[float, Array]:
        """The share of the steps for which there is room, and the shift of the centre that makes it."""
        room, length = self.room, 1.0
        rates = np.concatenate([np.maximum(part.max(axis=1), -part.min(axis=1)) for part in (steps, room.rows @ steps)])
        reach = np.where(room.is_equality, 0, rates * min(steps.shape[1], 2))
        values = room.values(offset)
        for _ in range(tries):
            low, high = room.low + length * reach, room.high - length * reach
            if (((low <= values) & (values <= high)) | room.is_equality).all():
                return length, np.zeros(offset.size)
            if (low <= high).all() and (centre := room.with_bounds(low, high).project(offset)) is not None:
                return length, centre - offset
            length /= 2
        return length, np.zeros(offset.size)


class Exact:
    """The user's Hessian, which says nothing of the slopes."""

    def __init__(self, hessian: Callable[[Array], Array]) -> None:
        self.hessian = hessian
        self.x: Array | None = None

    def __call__(self, x: Array, steps: Array) -> Estimate:
        if self.x is None or (x != self.x).any():
            self.h = np.zeros((0, 0))  # to free the last one first
            self.x, self.h = x, self.hessian(x)
        count, parts = steps.shape[1], blocks(steps.shape[1])
        matrix, error = np.empty((count, count)), np.empty((count, count))
        moved = np.flatnonzero(steps.any(axis=1))  # the entries for a variable on its bound may be infinite
        for columns in parts:
            product, size = np.zeros((2, x.size, steps[:, columns].shape[1]))
            used = np.flatnonzero(steps[:, columns].any(axis=1))
            part = steps[used, columns]
            for rows in (moved[block] for block in blocks(moved.size)):
                entries = self.h[np.ix_(rows, used)]
                product[rows], size[rows] = entries @ part, 4 * EPSILON * abs(entries) @ abs(part)
            for block in parts:
                matrix[block, columns], error[block, columns] = (
                    steps[:, block].T @ product,
                    abs(steps[:, block].T) @ size,
                )
        _symmetrise(matrix)
        return Estimate(matrix, error, np.full(count, np.nan))


def first_step(values: Extrapolation, guess: Array, noise: float) -> tuple[Array, bool, float]:
    """A multiple of the guess over which f is quadratic, whether it is known not to be so further out, and the noise.

    The measure is the shortest second difference that shows. From long steps alone there is no telling: far from a
    narrow peak, f may be constant or another quadratic.
    """
    change = functools.cache(lambda t: values.second_difference(t * guess))
    shortest, longest = lengths.limits(values.origin, guess)

    def excess(t: float) -> float:
        ratio = abs(change(t)) / (VISIBLE * noise)
        return 1.0 if 1 <= ratio <= VISIBLE else math.sqrt(ratio / math.sqrt(VISIBLE))

    def departure(t: float) -> float:
        return change(t) - reference * t**2 if t else 0.0

    def is_quadratic(t: float) -> bool:
        return abs(departure(t)) <= QUADRATIC * abs(reference) * t**2

    if noise == 0:
        return guess, False, noise
    below, above = lengths.bracket_length(excess, shortest, longest)
    t = below if below and excess(below) == 1 else above
    if t == math.inf or not math.isfinite(change(t)):
        return guess, False, noise
    reference = change(t) / t**2
    t = 1.0 if t < 1 and is_quadratic(1.0) else t
    while (t < 1 or abs(change(t)) < AMPLE * noise) and (longer := lengths.RUNG * t) <= longest:
        if not is_quadratic(longer):
            # A coarsely rounded term of f is constant over short steps, and its jumps are noise that was missed.
            least = max(lengths.LEAST_JUMP * noise, abs(departure(longer)) / VISIBLE)
            jump = lengths.find_jump(departure, longer, shortest / VISIBLE, least)[1]
            return first_step(values, guess, jump) if jump else (t * guess, True, noise)
        t = longer
    return t * guess, False, noise


def fit_step(source: Source, x: Array, step: Array, most_growth: float, noise: float = 0.0) -> tuple[Array, Estimate]:
    """The multiple of the step along which the curvature is known best. One within the `noise` does not count."""

    def at(length: float) -> Estimate:
        return source(x, length * step[:, None])

    best_length, best = 1.0, (first := at(1.0))
    length, last = 1.0, first
    for _ in range(MOST_RUNGS):  # shorter, until a sound estimate gets worse
        length /= RUNG
        if best.doubt <= GOOD or (length * abs(step) <= lengths.SHORTEST * abs(x)).all():
            break
        if abs((last := at(length)).curvature) < noise:
            break
        if last.doubt < best.doubt:
            best_length, best = length, last
        elif best.doubt < CONVINCING:
            break
    length, last, rises = 1.0, first, 0
    while best.doubt > GOOD and RUNG * length <= most_growth and math.isfinite(last.curvature):
        if best_length < 1 and best.doubt < CONVINCING:
            break
        length, before, last = length * RUNG, last, at(length * RUNG)
        # Far out f may be another quadratic, so stop once the error is that of truncation, which grows with the step.
        rises = rises + 1 if last.error[0, 0] > RUNG**2 * before.error[0, 0] and before.doubt < 1 else 0
        if last.doubt < best.doubt:
            best_length, best = length, last
        elif rises >= (1 if best.doubt < USABLE else 2):
            break
    return best_length * step, best
