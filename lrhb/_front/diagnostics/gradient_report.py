"""What `check_gradient` returns."""

import math
from typing import NamedTuple

import numpy as np

from lrhb._vectors.arrays import Indices

SAME_FACTOR = 2.5e-3  # relative spread of the ratios jac / difference: above the error of differences in a single


class MethodStatus(NamedTuple):
    """`measured` is NaN if differences of f do not settle."""

    name: str
    told: float
    measured: float


class GradientReport:
    """`ok` says whether the gradient agrees with f. Printed, it lists the components that do not.

    `wrong` and `unchecked` are indices into the flattened x.
    """

    def __init__(self, ok: bool, lines: list[str], wrong: Indices, unchecked: Indices) -> None:
        self.ok, self.wrong, self.unchecked, self._text = ok, wrong, unchecked, "\n".join(lines)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self._text


def table(findings: list[MethodStatus]) -> list[str]:
    width = max(len(finding.name) for finding in findings)
    lines = [f"  {'':{width}} {'jac':>14} {'difference':>14}"]
    for name, told, measured in findings:
        is_unsettled = math.isnan(measured) and math.isfinite(told)
        remark = "  f jumps here, or f or jac is not finite nearby" if is_unsettled else ""
        lines.append(f"  {name:{width}} {told:14.6g} {measured:14.6g}{remark}")
    ratios = np.array([told / measured if measured else math.nan for _, told, measured in findings])
    if ratios.size > 1 and np.isfinite(ratios).all() and np.ptp(ratios) < SAME_FACTOR * abs(ratios[0]):
        lines.append(f"These are all off by a factor of {ratios.mean():.4g}.")
    return lines
