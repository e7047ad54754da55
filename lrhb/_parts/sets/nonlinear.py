"""The feasible set with nonlinear constraints."""

import functools

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from lrhb._parts.constraints.linear import MAX_VARIABLES, listed
from lrhb._parts.constraints.system import TOLERANCE, Linearisation, NonlinearSystem
from lrhb._parts.differences.lines import Arcs, Lines
from lrhb._parts.point import Point, Points
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.restoration.gauss_newton import EXACT, find_feasible, restore_feasibility
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.linear import ConstrainedSet
from lrhb._parts.sets.tangents import NonlinearNeighbourhood
from lrhb._parts.units import Units
from lrhb._vectors.arrays import Array, Mask
from lrhb._vectors.blas_threads import one_blas_thread

# The result calls a constraint active if slack <= share * terms, for a share in this range, by the optimality.
ACTIVE, NEARLY_ACTIVE = 1e-8, 1e-5


class NonlinearSet(ConstrainedSet):
    has_nonlinear = True

    def __init__(self, box: Box, points: Points, units: Units, constraints: object) -> None:
        given = listed(constraints)
        if box.space.n > MAX_VARIABLES:
            raise ValueError(
                f"x0 has {box.space.n} variables, but with nonlinear constraints the limit is {MAX_VARIABLES}: "
                "a few linear ones have no limit if they are written as scipy.optimize.LinearConstraint"
            )
        self.system = NonlinearSystem(given, box.shape, points, units)
        self.functions = [item for item in given if not isinstance(item, LinearConstraint)]
        super().__init__(box, points, units, constraints)
        self.rounding = EXACT

    def linearised(self, x: Array) -> Polytope:
        steps, n = self.system.tangent(self.system.known(x), np.ones(x.size), TOLERANCE), x.size
        values = steps.rows @ x
        return Polytope(self.box.lower, self.box.upper, steps.rows, steps.low[n:] + values, steps.high[n:] + values)

    def count_active(self, x: Array) -> int:
        return int(np.logical_or(*self._active(self.system.known(x))).sum())

    def _active(self, local: Linearisation, share: float = ACTIVE) -> tuple[Mask, Mask]:
        (at_low, at_high), near = self.polytope.active(local.x), share * local.terms
        below, above = local.values - self.system.low, self.system.high - local.values
        return np.append(at_low, below <= near), np.append(at_high, above <= near)

    def project_start(self, x: Array) -> str | None:
        reason = super().project_start(x)
        start = self.system.start(self.polytope, self.linear.counts, x)
        if reason is None:
            start, reason = find_feasible(self.system, start)
        x[...] = self.system.keep(start).x
        return reason

    def steps_from(self, x: Array, units: Array | None = None) -> Polytope:
        return self.system.tangent(self.system.known(x), np.ones(x.size) if units is None else units)

    def place_nearby(self, centre: Array, distance: float, out: Array) -> None:
        super().place_nearby(centre, distance, out)
        with np.errstate(all="ignore"):
            out[...] = self.system.keep(restore_feasibility(self.system, out.copy()) or self.system.known(centre)).x

    def neighbourhood(self, centre: Point, lengths: Array) -> NonlinearNeighbourhood:
        return NonlinearNeighbourhood(self.box, self.system, centre, lengths)

    def lines(self, x: Array, steps: Array) -> Lines:
        with one_blas_thread, np.errstate(all="ignore"):
            return Arcs(x, self._for_trials(self.linearised(x)), steps, functools.partial(self._restored, x))

    def _restored(self, centre: Array, x: Array) -> Array | None:
        """By chord steps with the Jacobian at the centre, or else by Newton's."""
        system = self.system
        with one_blas_thread, np.errstate(all="ignore"):
            local = restore_feasibility(system, x, system.known(centre).jacobian) or restore_feasibility(system, x)
        return local.x if local is not None and (self.step_limit is None or self.step_limit.allows(local.x)) else None

    def add_multipliers(self, result: OptimizeResult, point: Point) -> None:
        system, n, linear_norms = self.system, point.x.size, self.polytope.row_norms
        local = system.known(point.x)
        # A test of the projected gradient can be met while the slack is still that large.
        share = min(np.fmax(2 * point.optimality / np.abs(point.x).max(), ACTIVE), NEARLY_ACTIVE)
        at_low, at_high = self._active(local, share)
        multipliers = np.where(at_low | at_high, np.nan, 0.0)
        if point.is_finite and point.has_g:
            sizes = system.sizes(point.x)
            steps = system.tangent(local, sizes, share)
            multipliers = steps.multipliers(point.g * sizes, *steps.active(np.zeros(n)))
            multipliers[n:] /= steps.row_norms
            multipliers[n : n + linear_norms.size] /= row_norms(self.polytope.rows * sizes) * linear_norms
            rest = point.g - multipliers[n:] @ np.vstack([self.linear.matrix, local.jacobian])
            result["multipliers"] = np.where(multipliers[:n] != 0, rest, 0).reshape(self.box.shape)
            result["optimality"] = float(np.abs(self.projected_gradient(point)).max())
        result["constraint_multipliers"] = multipliers[n:][system.order]
        result["constraint_active_mask"] = np.where(at_low, -1, at_high)[n:][system.order].astype(np.int8)
        result["constr_nfev"] = system.calls
