"""The nonlinear constraints as one vector function c(x), with its linearisations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrhb._parts.constraints.functions import name_of, order_of, read_functions
from lrhb._parts.constraints.linear import MAX_ROWS
from lrhb._parts.point import Points
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import ROUNDING, Polytope
from lrhb._parts.units import Units
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Indices, State

TOLERANCE = 1e-10  # feasible means violation_i <= TOLERANCE terms_i. Most violations are below 1e-14 terms_i.
SMALLEST_TERM = 1e-3  # `terms` takes |x_j| as at least this times its unit, so that it does not vanish at x = 0
# A unit normal this close to the span of others depends on them; by whether the Jacobian is exact or by differences.
DEPENDENT = {True: 1e-10, False: 1e-7}
SAME_VALUE = 1e-6  # after loading, |c_i(x) - saved c_i| <= SAME_VALUE terms_i, or the function has changed


class Linearisation(NamedTuple):
    """c and its Jacobian J at x. The rounding error of c is proportional to `terms`, which is |c| + |J| |x|."""

    x: Array
    values: Array
    jacobian: Array
    terms: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.terms).all())


class NonlinearSystem:
    """`low <= values(x) <= high` within `polytope`, which has the bounds and the linear constraints.

    It caches the linearisations at the solver's points, so that saving or reading a run does not change `calls`.
    `order` maps the constraints as the user gave them to the linear ones followed by the nonlinear ones.
    """

    polytope: Polytope

    def __init__(self, given: list[Any], shape: tuple[int, ...], points: Points, units: Units) -> None:
        self.given, self.points, self.units = given, points, units
        self.functions = read_functions(given, shape)
        self.is_exact = all(function.is_exact for function in self.functions)
        self.order: Indices = np.empty(0, int)

    def start(self, polytope: Polytope, linear_counts: Sequence[int], x: Array) -> Linearisation:
        """The first evaluation of a solve, which shows how many components each function has."""
        self.polytope = polytope
        self._known: list[Linearisation] = []
        for function in self.functions:
            function.calls = 0
        first = self.at(x.copy())
        self.low = np.concatenate([function.lower for function in self.functions])
        self.high = np.concatenate([function.upper for function in self.functions])
        if self.low.size > MAX_ROWS:
            raise ValueError(f"constraints has {self.low.size} nonlinear rows, but the limit is {MAX_ROWS}")
        if self.order.size == 0:
            self.order = order_of(self.given, linear_counts, self.functions)
        return first

    # Evaluating

    @property
    def calls(self) -> int:
        return sum(function.calls for function in self.functions)

    def sizes(self, x: Array) -> Array:
        """Until the units are known, only x itself gives sizes."""
        return self.units.sizes(x) if self.units.are_settled else np.where(x == 0, 1.0, np.abs(x))

    def values(self, x: Array) -> Array:
        return np.concatenate([function.values(x) for function in self.functions])

    def at(self, x: Array, values: Array | None = None, jacobian: Array | None = None) -> Linearisation:
        """Evaluates what is not given."""
        values, sizes = self.values(x) if values is None else values, self.sizes(x)
        if jacobian is None and np.isfinite(values).all():
            parts = np.split(values, np.cumsum([function.size for function in self.functions[:-1]], dtype=int))
            jacobian = np.vstack([
                function.jacobian(x, part, self.polytope.lower, self.polytope.upper, sizes)
                for function, part in zip(self.functions, parts, strict=True)
            ])  # fmt: skip
        jacobian = np.full((values.size, x.size), np.nan) if jacobian is None else jacobian
        terms = np.abs(values) + np.abs(jacobian) @ np.maximum(np.abs(x), SMALLEST_TERM * np.minimum(sizes, 1))
        return Linearisation(x, values, jacobian, terms)

    def known(self, x: Array) -> Linearisation:
        """For one of the solver's points."""
        local = next((local for local in self._known if np.array_equal(local.x, x)), None)
        return self.keep(self.at(x.copy())) if local is None else local

    def keep(self, local: Linearisation) -> Linearisation:
        """For a point that is about to be given to the objective."""
        held = self.points.current.x, self.points.best.x, self.points.trial.x
        others = [old for old in self._known if not np.array_equal(old.x, local.x)]
        self._known = [*(old for old in others if any(np.array_equal(old.x, x) for x in held)), local]
        return local

    def violations(self, values: Array) -> Array:
        return np.maximum(np.maximum(self.low - values, values - self.high), 0)

    def holds(self, local: Linearisation) -> bool:
        """Condition (24), to the stated tolerance."""
        return local.is_finite and bool((self.violations(local.values) <= TOLERANCE * local.terms).all())

    def name_of(self, row: int) -> str:
        return name_of(self.functions, row)

    # Linear approximations

    def steps(
        self, local: Linearisation, units: Array, low: Array, high: Array, cuts: Sequence[Linearisation] = ()
    ) -> Polytope:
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

    def tangent(
        self, local: Linearisation, units: Array, share: float = ROUNDING, cuts: Sequence[Linearisation] = ()
    ) -> Polytope:
        """The paper's L(D, x) as steps from the feasible x. A bound within `share` of the row's terms is active."""
        below, above = self.low - local.values, self.high - local.values
        near = share * (np.abs(local.values) + np.abs(local.jacobian) @ np.abs(local.x))
        return self.steps(local, units, np.where(below < -near, below, 0), np.where(above > near, above, 0), cuts)

    def nonlinear_multipliers(self, steps: Polytope, weights: Array) -> Array:
        """The multipliers of the nonlinear rows, from the weights of all the unit normals of `steps`."""
        first = len(self.polytope.rows)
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
        basis = extend_basis(np.empty((0, n)), held, near)
        for i in chosen[is_equality[chosen]]:
            if len(wider := extend_basis(basis, rows[i, None] / lengths[i], near)) == len(basis):
                low[i], high[i] = -np.inf, np.inf
            basis = wider
        basis = extend_basis(basis, linear, near)
        for i in chosen[~is_equality[chosen]]:
            if len(wider := extend_basis(basis, rows[i, None] / lengths[i], near)) == len(basis) < n:
                rows[i] = (basis @ rows[i]) @ basis
            basis = wider
        return rows, low, high

    # Saving

    def get_state(self) -> State:
        columns = {name: np.array([getattr(local, name) for local in self._known]) for name in Linearisation._fields}
        return {"lb": self.low, "ub": self.high, "order": self.order, "calls": self.calls, **columns}

    def set_state(self, record: State) -> None:
        """Only a call can tell that the functions are those of the saved run."""
        problem = "the constraints are not those of the saved run"
        if not (np.array_equal(record["lb"], self.low) and np.array_equal(record["ub"], self.high)):
            raise ValueError(f"{problem}: the number of nonlinear rows or their sides differ")
        require(
            np.array_equal(np.sort(record["order"]), np.arange(len(self.polytope.rows) + self.low.size)), "the order"
        )
        require(len(record["x"]) > 0, "the constraints' values are missing")
        self._known = [
            Linearisation(*columns)
            for columns in zip(*(record[name].copy() for name in Linearisation._fields), strict=True)
        ]
        require(((self.polytope.lower <= record["x"]) & (record["x"] <= self.polytope.upper)).all(), "the points")
        saved = self._known[-1]
        values = self.values(saved.x)
        for row in np.flatnonzero(~(abs(values - saved.values) <= SAME_VALUE * saved.terms) & np.isfinite(saved.terms)):
            raise ValueError(f"{problem}: {self.name_of(int(row))} is {values[row]} where it was {saved.values[row]}")
        self.order = record["order"].copy()
        self.functions[0].calls += record["calls"] - self.calls


def extend_basis(basis: Array, rows: Array, near: float) -> Array:
    """Extend orthonormal rows by those of unit length that are further than `near` from their span."""
    for row in rows:
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis
        if (length := np.linalg.norm(rest)) > near:
            basis = np.vstack([basis, rest / length])
    return basis
