"""Difference quotients of a function with scalar or vector values, along feasible lines.

Nothing here calls the function. A `Task` yields a stack of flat points, is sent their values, and in the end returns
its result, so that the caller decides how and whether to evaluate.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from lrhb._parts.differences.lines import Lines, extrapolation_weight
from lrhb._vectors.arrays import Array, Indices, Mask

Outcome = TypeVar("Outcome")
Task: TypeAlias = Generator[Any, Any, Outcome]

SCHEMES = ("2-point", "3-point", "cs")
BATCH, LEAST_BATCH = 2**22, 16  # a stack has at most so many numbers, but enough points for workers to share
OTHER_STEPS = 6  # to try where the function is not finite
STEP_REDUCTION = 30  # divides a step on both sides of which it is not finite
COMPLEX_STEP = 1e-30  # of a variable's size; its square is lost in any real part


class Samples(NamedTuple):
    """Along each line: the slope, and the sizes of the first and second differences over the step taken."""

    slope: Array
    first: Array
    second: Array


def carry_out(task: Task[Outcome], function: Callable[[Array], Any]) -> Outcome:
    return carry_out_in_stacks(task, lambda points: np.array([function(point) for point in points]))


def carry_out_in_stacks(task: Task[Outcome], values_at: Callable[[Any], Any]) -> Outcome:
    values = None
    while True:
        try:
            points = task.send(values)
        except StopIteration as end:
            outcome: Outcome = end.value
            return outcome
        values = values_at(points)


def offsets(steps: Array, ahead: Array, behind: Array, central: bool) -> list[Array]:
    """Where to sample each line: once, or twice and if there is room on both sides."""
    sign = np.where((ahead >= steps) | (ahead >= behind), 1.0, -1.0)
    near = sign * np.minimum(steps, np.where(sign > 0, ahead, behind))
    return [near, np.where((ahead >= steps) & (behind >= steps), -near, near / 2)] if central else [near]


def sample(
    lines: Lines,
    which: Indices,
    centre: Array | float,
    central: bool,
    is_flat: Callable[[Indices, Array], Mask] | None = None,
) -> Task[Samples]:
    """From the value at the `centre`. Where the function is not finite, try the other side, and then shorter steps.

    `is_flat(lines, changes)` may mark those whose slope is zero whatever the parabola says.
    """
    found, pending = np.empty((3, which.size, *np.shape(centre))), np.arange(which.size)
    steps, ahead, behind = lines.steps[which], lines.ahead[which], lines.behind[which]
    for attempt in range(1 + OTHER_STEPS):
        todo = which[pending]
        each = np.tile(todo, 1 + central)
        taken = lines.exact(each, np.concatenate(offsets(steps, ahead, behind, central)))
        values = np.empty((each.size, *np.shape(centre)))
        for batch in batches(each.size, lines.x.size):
            values[batch] = yield lines.points(each[batch], taken[batch])
        taken = taken.reshape(1 + central, todo.size)
        with np.errstate(all="ignore"):
            changes = (values - centre).reshape(*taken.shape, *np.shape(centre))
            found[:, pending] = through_samples(taken.reshape(*taken.shape, *[1] * np.ndim(centre)), changes)
        if is_flat is not None:
            found[0, pending[is_flat(todo, changes)]] = 0
        if not (failed := ~_are_finite(found[0, pending])).any():
            break
        if attempt % 2 == 0:
            blocked = np.where(_are_finite(changes[0]), taken[-1], taken[0])
            ahead = np.where((blocked > 0) & (behind > 0), 0, ahead)
            behind = np.where((blocked < 0) & (ahead > 0), 0, behind)
        else:
            steps, ahead, behind = steps / STEP_REDUCTION, lines.ahead[todo], lines.behind[todo]
        pending, steps, ahead, behind = pending[failed], steps[failed], ahead[failed], behind[failed]
    return Samples(*found)


def complex_slopes(x: Array, steps: Array, free: Indices, shape: tuple[int, ...] = ()) -> Task[Array]:
    """Im f(x + i h e_j) / h for the `free` variables, and zero for the others. Each value has this `shape`."""
    slopes = np.zeros((x.size, *shape))
    for batch in batches(free.size, x.size):
        which = free[batch]
        points = np.tile(x.astype(complex), (which.size, 1))
        points[np.arange(which.size), which] += 1j * steps[which]
        values = yield points
        with np.errstate(all="ignore"):
            slopes[which] = np.where(np.isfinite(values), (values.imag.T / steps[which]).T, np.nan)
    return slopes


def batches(count: int, n: int) -> list[slice]:
    size = max(BATCH // n, LEAST_BATCH)
    return [slice(start, start + size) for start in range(0, count, size)]


def _are_finite(rows: Array) -> Mask:
    return np.asarray(np.isfinite(rows).all(axis=tuple(range(1, rows.ndim))))


def through_samples(taken: Array, changes: Array) -> Samples:
    """The parabola through the centre and two distinct samples, or else the straight line through one."""
    near, far = taken[0], taken[-1]
    secant = changes[0] / near
    if len(taken) == 1:
        return Samples(secant, secant, secant)  # only the slope is used
    weight = extrapolation_weight(near, far)
    correction = np.where(weight == 0, 0, (secant - changes[1] / far) * weight)
    return Samples(secant - correction, abs((secant - correction) * near), abs(2 * correction * near))
