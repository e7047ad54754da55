"""Minimising a cheap function over the feasible set with SciPy's SLSQP. The caller must test the result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.polyhedra.face import row_norms
from lrhb._vectors.arrays import Array, Indices

ACCURACY = 1e-10  # SLSQP's one tolerance, for the function, the step and the violation alike
FEASIBILITY = 1e-12  # of a row's terms: the rows are scaled so that its tolerance asks for no less
ITERATIONS, ITERATIONS_EACH = 60, 2  # so many, and so many more for each variable
DEPENDENT = 1e-7  # SLSQP fails on equalities that are dependent, or nearly
UNDEFINED = 1e3  # the violation that stands for NaN, from which its line search steps back
BOUND_ERROR = 1e-9  # of the step: a variable that is this near a bound was meant to be on it


def minimise_within(
    system: NonlinearSystem,
    centre: Linearisation,
    units: Array,
    function: Callable[[Array], tuple[float, Array]],
    start: Array,
    accuracy: float = ACCURACY,
) -> Array:
    """A point of the polytope. `function` takes the step from the centre in `units`, and should be of size 1."""
    rows, free = _Rows(system, centre, units, accuracy), system.polytope.lower < system.polytope.upper

    def objective(y: Array) -> tuple[float, Array]:
        value, gradient = function(rows.step(y))
        return value, gradient[free]

    y = start[free]
    if y.size:
        options = {"ftol": accuracy, "maxiter": ITERATIONS + ITERATIONS_EACH * y.size}
        solve: Any = scipy.optimize.minimize
        y = solve(objective, y, jac=True, method="SLSQP", constraints=rows.constraints(), options=options).x
    s, region = rows.step(y), rows.region
    close = BOUND_ERROR * np.abs(s).max()
    s = np.where(s - region.lower <= close, region.lower, np.where(region.upper - s <= close, region.upper, s))
    x = system.polytope.end_of_step(centre.x, s, units)
    return centre.x if x is None else x


class _Rows:
    """The bounds, the linear rows and the nonlinear ones, as functions of the free variables' steps."""

    def __init__(self, system: NonlinearSystem, centre: Linearisation, units: Array, accuracy: float) -> None:
        self.system, self.centre, self.units = system, centre, units
        self.region, self.free = system.polytope.around(centre.x, units), system.polytope.lower < system.polytope.upper
        self.linear = np.vstack([np.eye(units.size), self.region.rows])[:, self.free]
        self.lengths = np.maximum(row_norms(centre.jacobian * units), FEASIBILITY / accuracy * centre.terms)
        self.low = np.append(self.region.low, (system.low - centre.values) / self.lengths)
        self.high = np.append(self.region.high, (system.high - centre.values) / self.lengths)
        self.x, self.values, self.jacobian = centre.x, centre.values, centre.jacobian
        self.has_jacobian = True

    def step(self, y: Array) -> Array:
        s = np.zeros(self.units.size)
        s[self.free] = y
        return s

    def constraints(self) -> list[dict[str, Any]]:
        is_equality = self.low == self.high
        below, above = (np.flatnonzero(np.isfinite(side) & ~is_equality) for side in (self.low, self.high))
        equalities = self._independent(np.flatnonzero(is_equality))
        signs = np.append(np.ones(below.size), -np.ones(above.size))
        kinds = [
            self._block("eq", equalities, np.ones(equalities.size), self.low[equalities]),
            self._block("ineq", np.append(below, above), signs, np.append(self.low[below], self.high[above])),
        ]
        return [kind for kind, count in zip(kinds, (equalities.size, signs.size), strict=True) if count]

    def _independent(self, indices: Indices) -> Indices:
        if indices.size == 0:
            return indices
        normals = self._slopes(np.zeros(self.linear.shape[1]))[indices]
        r, order = scipy.linalg.qr((normals / row_norms(normals)[:, None]).T, mode="r", pivoting=True)
        return np.sort(indices[order[: np.count_nonzero(np.abs(np.diagonal(r)) > DEPENDENT)]])

    def _block(self, kind: str, indices: Indices, signs: Array, sides: Array) -> dict[str, Any]:
        factors = signs / np.maximum(np.abs(sides), 1)  # a distant bound would swamp the others

        def gaps(y: Array) -> Array:
            values = factors * (self._changes(y)[indices] - sides)
            return np.where(np.isfinite(values), values, -UNDEFINED)

        return {"type": kind, "fun": gaps, "jac": lambda y: factors[:, None] * self._slopes(y)[indices]}

    def _move(self, y: Array) -> None:
        x = np.clip(self.centre.x + self.step(y) * self.units, self.system.polytope.lower, self.system.polytope.upper)
        if np.isfinite(x).all() and (x != self.x).any():
            self.x, self.values, self.has_jacobian = x, self.system.values(x), False

    def _changes(self, y: Array) -> Array:
        self._move(y)
        return np.concatenate([self.linear @ y, (self.values - self.centre.values) / self.lengths])

    def _slopes(self, y: Array) -> Array:
        """Where the Jacobian is not finite, the last one stands."""
        self._move(y)
        if not self.has_jacobian and (local := self.system.at(self.x, self.values)).is_finite:
            self.jacobian = local.jacobian
        self.has_jacobian = True
        return np.vstack([self.linear, (self.jacobian * self.units / self.lengths[:, None])[:, self.free]])
