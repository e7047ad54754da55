"""The feasible set under nonlinear constraints, and its linear approximations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from lrhb._parts.point import Point, Points
from lrhb._parts.sets.curves import Curve
from lrhb._parts.sets.face import row_norms
from lrhb._parts.sets.linear import LinearSet
from lrhb._parts.sets.polytope import ROUNDING, Polytope
from lrhb._parts.sets.restoration import EXACT, find_feasible, restore
from lrhb._parts.sets.rows import MAX_ROWS, MAX_VARIABLES, listed
from lrhb._parts.sets.tangents import NonlinearNeighbourhood
from lrhb._parts.units import Units
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Indices, Mask, State
from lrhb._vectors.blas_threads import one_blas_thread
from lrhb._vectors.space import Space

TOLERANCE = 1e-10  # of a row's terms: the stated limit of a violation. Most are below 1e-14.
SMALLEST_TERM = 1e-3  # of a variable's unit: where x tends to zero, the terms do not
ACTIVE, NEARLY_ACTIVE = 1e-8, 1e-5  # of a row's terms: the result calls a side that is so near active
DEPENDENT = {True: 1e-10, False: 1e-7}  # a unit row's distance from the span of others, if exact and by differences
SAME = 1e-6  # of a row's terms: after loading, the functions must give the saved values this well


class Local(NamedTuple):
    """The nonlinear rows at x. `terms` is the size of what is summed in each, to which its rounding is relative."""

    x: Array
    values: Array
    jacobian: Array
    terms: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.terms).all())


class CurvedSet(LinearSet):
    """`polytope` has the bounds and linear rows, and `low <= values(x) <= high` the rest.

    It keeps what it found at the solver's points, so that `calls` is the same whenever a run is saved or read.
    """

    def __init__(self, space: Space, shape: tuple[int, ...], bounds: Any, constraints: object) -> None:
        self.given = listed(constraints)
        if space.n > MAX_VARIABLES:
            raise ValueError(
                f"x0 has {space.n} variables, but with nonlinear constraints the limit is {MAX_VARIABLES}: "
                "a few linear ones have no limit if they are written as scipy.optimize.LinearConstraint"
            )
        is_linear = [isinstance(item, LinearConstraint) for item in self.given]
        self.curves = [Curve(item, f"constraints[{k}]", shape) for k, item in enumerate(self.given) if not is_linear[k]]
        self.functions = [item for item, linear in zip(self.given, is_linear, strict=True) if not linear]
        super().__init__(space, shape, bounds, constraints)
        self.is_box, self.rounding = False, EXACT
        self.is_exact = all(curve.is_exact for curve in self.curves)
        self.order: Indices = np.empty(0, int)
        self._known: list[Local] = []

    def attach(self, points: Points, units: Units) -> None:
        self.points, self.units = points, units

    # Evaluating

    @property
    def calls(self) -> int:
        return sum(curve.calls for curve in self.curves)

    def sizes(self, x: Array) -> Array:
        """Until the units are known, only x itself gives sizes."""
        return self.units.sizes(x) if self.units.are_settled else np.where(x == 0, 1.0, np.abs(x))

    def values(self, x: Array) -> Array:
        return np.concatenate([curve.values(x) for curve in self.curves])

    def at(self, x: Array, values: Array | None = None, jacobian: Array | None = None) -> Local:
        """Evaluates what is not given."""
        values, sizes = self.values(x) if values is None else values, self.sizes(x)
        if jacobian is None and np.isfinite(values).all():
            parts = np.split(values, np.cumsum([curve.size for curve in self.curves[:-1]], dtype=int))
            jacobian = np.vstack([
                curve.jacobian(x, part, self.lower, self.upper, sizes)
                for curve, part in zip(self.curves, parts, strict=True)
            ])  # fmt: skip
        jacobian = np.full((values.size, x.size), np.nan) if jacobian is None else jacobian
        terms = np.abs(values) + np.abs(jacobian) @ np.maximum(np.abs(x), SMALLEST_TERM * np.minimum(sizes, 1))
        return Local(x, values, jacobian, terms)

    def known(self, x: Array) -> Local:
        """For one of the solver's points."""
        local = next((local for local in self._known if np.array_equal(local.x, x)), None)
        return self.keep(self.at(x.copy())) if local is None else local

    def keep(self, local: Local) -> Local:
        """For a point that is about to be given to the objective."""
        held = self.points.current.x, self.points.best.x, self.points.trial.x
        others = [old for old in self._known if not np.array_equal(old.x, local.x)]
        self._known = [*(old for old in others if any(np.array_equal(old.x, x) for x in held)), local]
        return local

    def violations(self, values: Array) -> Array:
        return np.maximum(np.maximum(self.low - values, values - self.high), 0)

    def holds(self, local: Local) -> bool:
        """Condition (24), to the stated tolerance."""
        return local.is_finite and bool((self.violations(local.values) <= TOLERANCE * local.terms).all())

    def name_of(self, row: int) -> str:
        for curve in self.curves:
            if row < curve.size:
                break
            row -= curve.size
        return curve.name if curve.size == 1 else f"row {row} of {curve.name}"

    # Linear approximations

    def steps(self, local: Local, units: Array, low: Array, high: Array, cuts: Sequence[Local] = ()) -> Polytope:
        """The steps from x, in `units`, whose linear change of the nonlinear rows is between `low` and `high`.

        `cuts` adds the inequalities as they are linearised at other points, as far as x satisfies them.
        """
        base, n = self.polytope.around(local.x, units), local.x.size
        rows, low, high = self._without_noise(base, local.jacobian * units, low, high)
        blocks, lows, highs = [base.rows, rows], [base.low[n:], low], [base.high[n:], high]
        for cut in cuts:
            values = cut.values + cut.jacobian @ (local.x - cut.x)
            is_violated = (self.violations(cut.values) > 0) & (self.low < self.high)
            blocks.append(cut.jacobian[is_violated] * units)
            lows.append(np.minimum(self.low - values, 0)[is_violated])
            highs.append(np.maximum(self.high - values, 0)[is_violated])
        return Polytope(base.lower, base.upper, np.vstack(blocks), np.concatenate(lows), np.concatenate(highs))

    def tangent(self, local: Local, units: Array, share: float = ROUNDING, cuts: Sequence[Local] = ()) -> Polytope:
        """The paper's L(D, x) as steps from the feasible x. A side within `share` of the row's terms is active."""
        below, above = self.low - local.values, self.high - local.values
        near = share * (np.abs(local.values) + np.abs(local.jacobian) @ np.abs(local.x))
        return self.steps(local, units, np.where(below < -near, below, 0), np.where(above > near, above, 0), cuts)

    def curved_weights(self, steps: Polytope, weights: Array) -> Array:
        """The multipliers of the nonlinear rows, from the weights of all the unit normals of `steps`."""
        first = len(self.rows.matrix)
        return np.asarray((weights[steps.n :] / steps.row_norms)[first : first + self.low.size])

    def _without_noise(self, base: Polytope, rows: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Rows that are dependent but for their errors would take a dimension from the set, and x would seem optimal.

        Such an equality is left out, and such an inequality is made dependent.
        """
        rows, n = rows * ~base.is_equality[: base.n], base.n
        is_equality, lengths = self.low == self.high, row_norms(rows)
        near = DEPENDENT[self.is_exact]
        chosen = np.flatnonzero((low >= -near * lengths) | (high <= near * lengths))
        linear = base.rows[(base.low[n:] == 0) | (base.high[n:] == 0)] * ~base.is_equality[:n]
        if chosen.size + len(linear) < 2:
            return rows, low, high
        low, high = low.copy(), high.copy()
        held = base.rows[base.is_equality[n:]] * ~base.is_equality[:n]
        basis = _span(np.empty((0, n)), held, near)
        for i in chosen[is_equality[chosen]]:
            if len(wider := _span(basis, rows[i, None] / lengths[i], near)) == len(basis):
                low[i], high[i] = -np.inf, np.inf
            basis = wider
        basis = _span(basis, linear, near)
        for i in chosen[~is_equality[chosen]]:
            if len(wider := _span(basis, rows[i, None] / lengths[i], near)) == len(basis) < n:
                rows[i] = (basis @ rows[i]) @ basis
            basis = wider
        return rows, low, high

    def linearised_steps(self, x: Array, units: Array) -> Polytope:
        return self.tangent(self.known(x), units, TOLERANCE)

    def linearised(self, x: Array) -> Polytope:
        steps, n = self.linearised_steps(x, np.ones(x.size)), x.size
        values = steps.rows @ x
        return Polytope(self.lower, self.upper, steps.rows, steps.low[n:] + values, steps.high[n:] + values)

    def bend(self, centre: Array, x: Array) -> Array | None:
        with one_blas_thread, np.errstate(all="ignore"):
            local = restore(self, x, self.known(centre).jacobian) or restore(self, x)
        return None if local is None else local.x

    # What the solver and the judge call

    def admit(self, x: Array) -> str | None:
        self._known = []
        for curve in self.curves:
            curve.calls = 0
        with one_blas_thread, np.errstate(all="ignore"):
            reason = super().admit(x)
            start = self.at(x.copy())
            self._learn_rows()
            if reason is None:
                start, reason = find_feasible(self, start)
        x[...] = self.keep(start).x
        return reason

    def _learn_rows(self) -> None:
        self.low = np.concatenate([curve.lower for curve in self.curves])
        self.high = np.concatenate([curve.upper for curve in self.curves])
        if self.low.size > MAX_ROWS:
            raise ValueError(f"constraints has {self.low.size} nonlinear rows, but the limit is {MAX_ROWS}")
        if self.order.size == 0:
            linear, curved = iter(self.rows.counts), (curve.size for curve in self.curves)
            is_curved = [not isinstance(item, LinearConstraint) for item in self.given]
            kinds = np.repeat(is_curved, [next(curved if kind else linear) for kind in is_curved])
            self.order = np.argsort(np.argsort(kinds, kind="stable"))

    def steps_from(self, x: Array) -> Polytope:
        return self.tangent(self.known(x), np.ones(x.size))

    def _count_active(self, x: Array) -> int:
        return int(np.logical_or(*self._active(self.known(x))).sum())

    def _active(self, local: Local, share: float = ACTIVE) -> tuple[Mask, Mask]:
        (at_low, at_high), near = self.polytope.active(local.x), share * local.terms
        return np.append(at_low, local.values - self.low <= near), np.append(at_high, self.high - local.values <= near)

    def neighbourhood(self, centre: Point, lengths: Array) -> NonlinearNeighbourhood:
        return NonlinearNeighbourhood(self, centre, lengths)

    def place_nearby(self, centre: Array, distance: float, units: Units, out: Array) -> None:
        super().place_nearby(centre, distance, units, out)
        with np.errstate(all="ignore"):
            out[...] = self.keep(restore(self, out.copy()) or self.known(centre)).x

    def complete_result(self, result: OptimizeResult, point: Point) -> None:
        """Signs are such that jac = multipliers + J' constraint_multipliers at a solution."""
        n, linear = point.x.size, self.polytope.row_norms
        with np.errstate(all="ignore"):
            local = self.known(point.x)
            # A test of the projected gradient is met as soon as a side is that near.
            share = min(np.fmax(2 * point.optimality / np.abs(point.x).max(), ACTIVE), NEARLY_ACTIVE)
            at_low, at_high = self._active(local, share)
            weights = np.where(at_low | at_high, np.nan, 0.0)
            if point.ok and point.has_g:
                sizes = self.sizes(point.x)
                steps = self.tangent(local, sizes, share)
                weights = steps.multipliers(point.g * sizes, *steps.active(np.zeros(n)))
                weights[n:] /= steps.row_norms
                weights[n : n + linear.size] /= row_norms(self.polytope.rows * sizes) * linear
                rest = point.g - weights[n:] @ np.vstack([self.rows.matrix, local.jacobian])
                result["multipliers"] = np.where(weights[:n] != 0, rest, 0).reshape(self.shape)
                result["optimality"] = float(np.abs(self._projected_gradient(point)).max())
        result["constraint_multipliers"] = weights[n:][self.order]
        result["constraint_active_mask"] = np.where(at_low, -1, at_high)[n:][self.order].astype(np.int8)
        result["constr_nfev"] = self.calls

    # Saving

    def hand_over(self) -> State:
        columns = {name: np.array([getattr(local, name) for local in self._known]) for name in Local._fields}
        return {"lb": self.low, "ub": self.high, "order": self.order, "calls": self.calls, **columns}

    def take_back(self, record: State) -> None:
        """Only a call can tell that the functions are those of the saved run."""
        problem = "the constraints are not those of the saved run"
        if not (np.array_equal(record["lb"], self.low) and np.array_equal(record["ub"], self.high)):
            raise ValueError(f"{problem}: the number of nonlinear rows or their sides differ")
        require(np.array_equal(np.sort(record["order"]), np.arange(len(self.rows.matrix) + self.low.size)), "the order")
        require(len(record["x"]) > 0, "the constraints' values are missing")
        self._known = [
            Local(*columns) for columns in zip(*(record[name].copy() for name in Local._fields), strict=True)
        ]
        for local in self._known:
            self.check_inside(local.x)
        saved = self._known[-1]
        with np.errstate(all="ignore"):
            values = self.values(saved.x)
            for row in np.flatnonzero(~(abs(values - saved.values) <= SAME * saved.terms) & np.isfinite(saved.terms)):
                raise ValueError(
                    f"{problem}: {self.name_of(int(row))} is {values[row]} where it was {saved.values[row]}"
                )
        self.order = record["order"].copy()
        self.curves[0].calls += record["calls"] - self.calls


def _span(basis: Array, rows: Array, near: float) -> Array:
    """Extend orthonormal rows by those of unit length that are further than `near` from their span."""
    for row in rows:
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis
        if (length := np.linalg.norm(rest)) > near:
            basis = np.vstack([basis, rest / length])
    return basis
