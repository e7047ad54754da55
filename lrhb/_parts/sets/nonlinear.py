"""The feasible set with nonlinear constraints."""

import contextlib
import functools

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from lrhb._parts.constraints.jacobian_check import WrongEntry, wrong_entry
from lrhb._parts.constraints.linear import MAX_VARIABLES, listed
from lrhb._parts.constraints.system import TOLERANCE, Linearisation, NonlinearSystem
from lrhb._parts.differences.lines import Arcs, Lines
from lrhb._parts.point import Point, Points
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.restoration.gauss_newton import EXACT, is_exact, restore_feasibility
from lrhb._parts.restoration.start import find_feasible
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.linear import ConstrainedSet
from lrhb._parts.sets.tangents import NonlinearNeighbourhood
from lrhb._parts.units import Units
from lrhb._vectors.arrays import Array, Mask
from lrhb._vectors.blas_threads import one_blas_thread
from lrhb._vectors.deadline import OutOfTime

# The result calls a constraint active if slack <= share * terms, for a share in this range, by the optimality.
ACTIVE, NEARLY_ACTIVE = 1e-8, 1e-5


class NonlinearSet(ConstrainedSet):
    has_nonlinear = True

    def __init__(self, box: Box, points: Points, units: Units, constraints: object) -> None:
        given = listed(constraints)
        if box.space.n > MAX_VARIABLES:
            raise ValueError(
                f"x0 has {box.space.n} variables, but with constraint functions the limit is {MAX_VARIABLES}: "
                "use method='sqp' with derivatives, or write linear ones as scipy.optimize.LinearConstraint"
            )
        self.system = NonlinearSystem(given, box.shape, points, units)
        self.functions = [item for item in given if not isinstance(item, LinearConstraint)]
        super().__init__(box, points, units, constraints)
        self.rounding = EXACT
        self._last_steps: tuple[Linearisation, Polytope] | None = None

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
        try:
            reason = super().project_start(x)
        finally:  # also if time has run out, since the result has a field for each row
            start = self.system.start(self.polytope, self.linear.counts, x)
        if reason is None:
            start, reason = find_feasible(self.system, start)
        self.has_moved_start |= bool((start.x != x).any())
        x[...] = self.system.keep(start).x
        return reason

    def _nearest_within(self, inner: Polytope, x: Array) -> Array | None:
        system, start = self.system, super()._nearest_within(inner, x)
        if start is None:
            return None
        try:
            system.polytope = inner
            found, reason = find_feasible(system, system.at(start))
        finally:
            system.polytope = self.polytope
        return system.keep(found).x if reason is None else None

    def wrong_jacobian(self, is_solved: bool) -> WrongEntry | None:
        point = self.points.current
        return wrong_entry(self.system, self.system.known(point.x), point.g if is_solved else None)

    def calls(self) -> int:
        system = self.system
        return system.calls // len(system.functions) // (1 if system.is_exact else 2 * self.box.space.n)

    def steps_from(self, x: Array, units: Array | None = None) -> Polytope:
        """The last are cached, since testing an iterate and stepping from it need the same."""
        if self._last_steps is None or self._last_steps[0] is not self.system.known(x):
            local = self.system.known(x)
            self._last_steps = local, self.system.tangent(local, np.ones(x.size))
        return self._last_steps[1].in_units(units)

    def end_of_step(self, x: Array, s: Array, units: Array | None) -> Array | None:
        end = super().end_of_step(x, s, units)
        return None if end is None else self._kept_near(x, end)

    def _kept_near(self, centre: Array, x: Array) -> Array | None:
        """x, made feasible, as a point that f is about to be given."""
        system = self.system
        local = restore_feasibility(system, x, system.values(x), system.known(centre))
        return None if local is None else system.keep(local).x

    def place_nearby(self, centre: Array, distance: float, out: Array) -> None:
        super().place_nearby(centre, distance, out)
        with np.errstate(all="ignore"):
            point = self._kept_near(centre, out.copy())
        out[...] = centre if point is None else point

    def neighbourhood(self, centre: Point, lengths: Array) -> NonlinearNeighbourhood:
        return NonlinearNeighbourhood(self.box, self.system, centre, lengths)

    def lines(self, x: Array, steps: Array) -> Lines:
        with one_blas_thread, np.errstate(all="ignore"):
            return Arcs(x, self._for_trials(self.linearised(x)), steps, functools.partial(self._restored, x))

    def _restored(self, centre: Array, points: Array) -> Array:
        system, near, limit = self.system, self.system.known(centre), self.step_limit
        with one_blas_thread, np.errstate(all="ignore"):
            values = system.values(points)
            for k in np.flatnonzero(~is_exact(system, values, near.terms)):
                local = restore_feasibility(system, points[k], values[k], near)
                points[k] = local.x if local is not None and (limit is None or limit.allows(local.x)) else np.nan
        return points

    def add_multipliers(self, result: OptimizeResult, point: Point) -> None:
        system, n, linear_norms = self.system, point.x.size, self.polytope.row_norms
        result["constr_nfev"] = system.calls
        if (local := system.recall(point.x)) is None:  # the constraints raised at the start
            result.update(constraint_multipliers=np.empty(0), constraint_active_mask=np.empty(0, np.int8))
            return
        # A test of the projected gradient can be met while the slack is still that large.
        share = min(np.fmax(2 * point.optimality / np.abs(point.x).max(), ACTIVE), NEARLY_ACTIVE)
        at_low, at_high = self._active(local, share)
        multipliers = np.where(at_low | at_high, np.nan, 0.0)
        with contextlib.suppress(OutOfTime):
            if point.is_finite and point.has_g:
                sizes = system.sizes(point.x)
                steps = system.tangent(local, sizes, share)
                multipliers = steps.multipliers(point.g * sizes, *steps.active(np.zeros(n)))
                multipliers[n:] /= steps.row_norms
                multipliers[n : n + linear_norms.size] /= row_norms(self.polytope.rows * sizes) * linear_norms
                rest = point.g - multipliers[n:] @ np.vstack([self.linear.matrix, local.jacobian])
                result["multipliers"] = np.where(multipliers[:n] != 0, rest, 0).reshape(self.box.shape)
                result["optimality"] = float(np.abs(system.tangent(local, np.ones(n)).projected_step(-point.g)).max())
        result["constraint_multipliers"] = multipliers[n:][system.order]
        result["constraint_active_mask"] = np.where(at_low, -1, at_high)[n:][system.order].astype(np.int8)

    def equalities(self) -> Mask:
        is_equality = np.append(super().equalities(), self.system.low == self.system.high)
        return is_equality[self.system.order]
