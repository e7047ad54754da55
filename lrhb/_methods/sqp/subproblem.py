"""The quadratic program at an iterate, and its elastic form for linearised constraints that cannot all be met."""

from typing import NamedTuple, Protocol

import numpy as np

from lrhb._parts.polyhedra.few_rows import FewRowsPolytope
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.quasi_newton.dense import Minimiser
from lrhb._parts.sets.simulated import SimulatedSet
from lrhb._vectors.arrays import Array
from lrhb._vectors.parallel import summed

NORMAL_SHARE = 0.8  # of the trust region, for the step towards feasibility, as in Byrd and Omojokun's method
# That step minimises |s|^2 + |r|^2 / (DAMPING |r_0|) for the weighted violations r, as Levenberg and Marquardt's does.
DAMPING, LEAST_DAMPING = 1e-4, 1e-12


class Model(Protocol):
    def minimiser(self, region: Polytope, g: Array) -> Minimiser | None: ...


class Step(NamedTuple):
    """s is in the model's units. The model of f changes by `change`, of which s'Bs / 2 is `curvature` / 2."""

    s: Array
    change: float
    curvature: float
    multipliers: Array
    is_elastic: bool


class Subproblem:
    """At the iterate, for steps with |s_i| <= room_i."""

    def __init__(self, feasible: SimulatedSet, room: Array) -> None:
        self.feasible, self.point, self.room = feasible, feasible.points.current, room
        self.base, self.jc = feasible.trial_steps(None), self.point.simulation.jc
        self.low, self.high = feasible.gaps(self.point)

    def _within(self, share: float) -> Polytope:
        low, high, n = self.base.low.copy(), self.base.high.copy(), self.base.n
        low[:n], high[:n] = np.maximum(low[:n], -share * self.room), np.minimum(high[:n], share * self.room)
        return self.base.with_bounds(low, high)

    def solve(self, model: Model, units: Array, sizes: Array) -> Step | None:
        """If the constraints conflict, each is relaxed to what the step of least violation makes of it."""
        if (step := self._minimise(model, units, self.low, self.high, False)) is not None or not self.low.size:
            return step
        normal = self.least_violation(sizes, 1 / self.feasible.row_lengths(self.point, sizes), NORMAL_SHARE)
        reached, is_equality = summed(self.feasible.comm, self.jc @ (normal * sizes)), self.low == self.high
        low = np.where(is_equality, reached, np.minimum(self.low, reached))
        return self._minimise(model, units, low, np.where(is_equality, reached, np.maximum(self.high, reached)), True)

    def _minimise(self, model: Model, units: Array, low: Array, high: Array, is_elastic: bool) -> Step | None:
        feasible, g = self.feasible, self.point.g * units
        region = feasible.steps_within(self._within(1), units, self.jc, low, high)
        if (found := model.minimiser(region, g)) is None:
            return None
        slope, curvature = summed(feasible.comm, [g @ found.s, found.s @ found.bs])
        multipliers = feasible.multipliers_of(region, found.weights)
        if not np.isfinite(slope + curvature + multipliers.sum()):
            return None
        return Step(found.s, float(slope + curvature / 2), float(curvature), multipliers, is_elastic)

    def least_violation(self, sizes: Array, weights: Array, share: float = 1.0) -> Array:
        """The step in `sizes`. Each constraint gets an elastic variable, which the first rank holds."""
        feasible, base, n, m = self.feasible, self._within(share), self.base.n, weights.size
        residual = np.linalg.norm(weights * feasible.violations(self.point.simulation.c))
        elastic = np.sqrt(max(DAMPING * residual, LEAST_DAMPING)) * np.eye(len(base.rows) + m, m, -len(base.rows))
        elastic = elastic if feasible.comm is None or feasible.comm.Get_rank() == 0 else elastic[:, :0]
        rows = np.hstack([np.vstack([base.rows, weights[:, None] * self.jc]) * sizes, elastic])
        unbounded = np.full(elastic.shape[1], np.inf)
        region = (Polytope if feasible.is_dense else FewRowsPolytope)(
            np.append(base.lower / sizes, -unbounded),
            np.append(base.upper / sizes, unbounded),
            rows,
            np.append(base.low[n:], weights * self.low),
            np.append(base.high[n:], weights * self.high),
            feasible.comm,
        )
        found = region.nearest(np.zeros(region.n))
        return np.zeros(n) if found is None else found[0][:n]
