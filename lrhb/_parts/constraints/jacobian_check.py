"""Comparing the Jacobians that the user gave with differences of the constraints."""

from typing import NamedTuple

import numpy as np

from lrhb._parts.constraints.functions import STEP
from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.differences.lines import Axes
from lrhb._parts.differences.quotients import carry_out, sample
from lrhb._parts.polyhedra.polytope import ROUNDING
from lrhb._vectors.arrays import Array

LEAST_ERROR = 1e-3  # of a row's largest slope; that of an adjoint which has converged is smaller
LONGER = 10  # a second difference quotient has a step so many times as long, and shows the error of the first
MARGIN = 10  # times that error
ACTIVE = 1e-6  # of a row's terms
PROBE, LEAST_SLOPE = 1e-2, 1e-6  # a step downhill, in sizes; and the share of it that must survive projection


class WrongEntry(NamedTuple):
    variable: int
    constraint: str
    told: float
    measured: float


def wrong_entry(system: NonlinearSystem, local: Linearisation, g: Array | None = None) -> WrongEntry | None:
    """The worst in a row that is active or violated. Two calls along an arbitrary direction show whether to look.

    At what seems a solution, with the gradient g, an entry counts only if x would be none without the error.
    """
    if not (local.is_finite and any(callable(function.jac) for function in system.functions)):
        return None
    x, sizes = local.x, system.sizes(local.x)
    step = (system.nearby(x, 2 * STEP) - x) / 2
    near, far = system.values(np.array([x + step, system.nearby(x, 2 * STEP)])) - local.values
    allowed = LEAST_ERROR * abs(local.jacobian * step).max(axis=1) / MARGIN + ROUNDING * local.terms
    is_active = np.minimum(local.values - system.low, system.high - local.values) <= ACTIVE * local.terms
    if not (is_suspect := is_active & (abs(2 * near - far / 2 - local.jacobian @ step) > allowed)).any():
        return None
    (slopes, jumps), (others, _) = (_differences(system, local, share * sizes) for share in (STEP, LONGER * STEP))
    doubts = MARGIN * abs(slopes - others) + jumps + ROUNDING * local.terms[:, None] / (STEP * sizes)
    largest = (np.maximum(abs(local.jacobian), abs(slopes)) * sizes).max(axis=1, keepdims=True)
    errors = (abs(local.jacobian - slopes) - doubts) * sizes / largest * is_suspect[:, None]
    row, j = map(int, np.unravel_index(np.nan_to_num(errors, nan=0).argmax(), errors.shape))
    if not errors[row, j] > LEAST_ERROR:
        return None
    if g is not None:
        mended = local._replace(jacobian=np.where(errors > LEAST_ERROR, slopes, local.jacobian))
        downhill = -g * sizes / (max(abs(g * sizes)) or 1) * PROBE
        before, after = (max(abs(system.tangent(each, sizes).projected_step(downhill))) for each in (local, mended))
        if after <= max(MARGIN * before, LEAST_SLOPE * PROBE):
            return None
    return WrongEntry(j, system.name_of(row), float(local.jacobian[row, j]), float(slopes[row, j]))


def _differences(system: NonlinearSystem, local: Linearisation, steps: Array) -> tuple[Array, Array]:
    """The central slopes, and how far the one-sided ones are apart, as they are at a nonsmooth point."""
    axes = Axes(local.x, system.polytope.lower, system.polytope.upper, steps)
    found = carry_out(sample(axes, np.arange(axes.free.size), local.values, True), system.values)
    slopes, jumps = local.jacobian.copy(), np.zeros(local.jacobian.shape)
    slopes[:, axes.free], jumps[:, axes.free] = found.slope.T, 2 * found.second.T / axes.steps
    return slopes, jumps
