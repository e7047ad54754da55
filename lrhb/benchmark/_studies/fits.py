"""Nonlinear regression by `least_squares`, with no option set, beside SciPy's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import lrhb
from lrhb._vectors.arrays import Array
from lrhb.benchmark._accuracy import ACCURATE, quietly
from lrhb.benchmark._cutest import s2mpj
from lrhb.benchmark._output import markdown, number
from lrhb.benchmark._studies.plan import Plan
from lrhb.benchmark._summary import geometric_mean, listing

# Those of NIST's 27 Statistical Reference Datasets whose residuals S2MPJ has, with their numbers of parameters.
REGRESSIONS = {
    "MISRA1A": 2, "MISRA1B": 2, "MISRA1C": 2, "MISRA1D": 2, "BENNETT5": 3, "BOXBOD": 2, "CHWIRUT2": 3, "DANIWOOD": 2,
    "ECKERLE4": 3, "ENSO": 9, "HAHN1": 7, "LANCZOS1": 6, "LANCZOS2": 6, "LANCZOS3": 6, "MGH09": 4, "MGH10": 3,
    "NELSON": 3, "RAT42": 3, "RAT43": 4, "ROSZMAN1": 4, "THURBER": 7,
}  # fmt: skip
SOLVERS: dict[str, Any] = {"lrhb": lrhb.optimize.least_squares, "scipy": scipy.optimize.least_squares}
MODES = ("Jacobian", "differences")
ZERO = 1e-20  # of the first cost: LANCZOS1's data are exact to 13 digits


class Fit(NamedTuple):
    cost: float
    success: bool
    calls: int
    first_cost: float


def _fit(solver: str, mode: str, name: str) -> Fit:
    """S2MPJ states a regression as equations, whose values less their right sides are the residuals."""
    source, costs = s2mpj.instantiate(name), []

    def residuals(x: Array) -> Array:
        r = np.asarray(source.cx(x[:, None].copy()) - source.clower, float).ravel()
        costs.append(float(r @ r / 2))
        return r

    jac = (lambda x: source.cJx(x[:, None].copy())[1].toarray()) if mode == "Jacobian" else "2-point"
    with quietly():
        result = SOLVERS[solver](residuals, np.ravel(source.x0).astype(float), jac)
    return Fit(float(result.cost), bool(result.success), len(costs), costs[0])


def _fits(solver: str, mode: str, names: list[str]) -> list[Fit]:
    return [_fit(solver, mode, name) for name in names]


def fits(plan: Plan) -> Iterator[str]:
    """least_squares on NIST's nonlinear regressions, against SciPy's."""
    names = plan.within(REGRESSIONS)
    runs = {
        (solver, mode): [Fit(*fit) for fit in plan.session.measure(_fits, solver, mode, names, solvers=[])]
        for mode in MODES
        for solver in SOLVERS
    }
    lowest = np.nanmin([[fit.cost for fit in own] for own in runs.values()], axis=0)
    is_right = {
        key: [fit.cost - best <= ACCURATE * best + ZERO * fit.first_cost for fit, best in zip(own, lowest, strict=True)]
        for key, own in runs.items()
    }
    rows, notes = [], []
    for (solver, mode), own in runs.items():
        right, peer, peer_right = is_right[solver, mode], runs["scipy", mode], is_right["scipy", mode]
        ratios = [a.calls / b.calls for a, b, *both in zip(own, peer, right, peer_right, strict=True) if all(both)]
        false = sum(fit.success and not ok for fit, ok in zip(own, right, strict=True))
        costs = number(geometric_mean(ratios), ".2f"), number(max(ratios, default=None), ".2f")
        rows.append([f"`{solver}`", mode, sum(right), false, *costs])
        notes += listing(f"`{solver}` with {mode} misses", [n for n, ok in zip(names, right, strict=True) if not ok])
    yield markdown(["Solver", "With", f"Right of {len(names)}", "False successes", "Calls", "Worst"], rows)
    yield from notes
