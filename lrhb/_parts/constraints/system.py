"""The nonlinear constraints as one vector function c(x), with its linearisations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrhb._parts.constraints.functions import name_of, order_of, read_functions
from lrhb._parts.constraints.linear import FEW_ROWS, MAX_ROWS, MOST_FOR_DENSE_BFGS
from lrhb._parts.point import Points
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.few_rows import FewRowsPolytope
from lrhb._parts.polyhedra.polytope import ROUNDING, Polytope
from lrhb._parts.units import Units
from lrhb._saving.records import Durable, require
from lrhb._vectors.arrays import Array, Indices, State
from lrhb._vectors.space import pseudorandom

TOLERANCE = 1e-10  # feasible means violation_i <= TOLERANCE terms_i. Most violations are below 1e-14 terms_i.
SMALLEST_TERM = 1e-3  # `terms` takes |x_j| as at least this times its unit, so that it does not vanish at x = 0
# A unit normal this close to the span of others depends on them; by whether the Jacobian is exact or by differences.
DEPENDENT = {True: 1e-10, False: 1e-7}
# After loading, a function has changed if |c_i(x) - saved c_i| > SAME_VALUE terms_i, or if x no longer satisfies it.
SAME_VALUE = 1e-6
# A function is linear while |c(y) - c(x) - J (y - x)| <= ROUNDING terms + SLOPE_ERROR |J| |y - x|, for the last x that
# f was given. SLOPE_ERROR is about the error of a forward difference.
SLOPE_ERROR = 1e-7
# In sizes: the step that first tests a function, and that of the differences if it passes. The second leaves the slopes
# little but their rounding, so that steps along a constraint need no correction.
PROBE, LONG_STEP = 1e-2, 0.1


class Linearisation(NamedTuple):
    """c and its Jacobian J at x. The rounding error of c is proportional to `terms`, which is |c| + |J| |x|.

    A Jacobian that `is_estimated` comes from another point.
    """

    x: Array
    values: Array
    jacobian: Array
    terms: Array
    is_estimated: bool = False

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.terms).all())


class NonlinearSystem:
    """`low <= values(x) <= high` within `polytope`, which has the bounds and the linear constraints.

    It caches the linearisations at the solver's points, so that saving or reading a run does not change `calls`.
    `order` maps the constraints as the user gave them to the linear ones followed by the nonlinear ones.

    A function that `seems_linear` keeps its Jacobian. It is still called at every point, which tests that.
    """

    polytope: Polytope

    def __init__(self, given: list[Any], shape: tuple[int, ...], points: Points, units: Units) -> None:
        self.given, self.points, self.units = given, points, units
        self.functions = read_functions(given, shape)
        self.is_exact = all(function.is_exact for function in self.functions)
        self.order: Indices = np.empty(0, int)
        self.seems_linear = [False] * len(self.functions)
        self._known: list[Linearisation] = []

    def start(self, polytope: Polytope, linear_counts: Sequence[int], x: Array) -> Linearisation:
        """The first evaluation of a solve, which shows how many components each function has."""
        self.polytope, self.seems_linear = polytope, [False] * len(self.functions)
        for function in self.functions:
            function.calls = 0
        self._start_sizes, values = np.where(x == 0, polytope.column_scale, np.abs(x)), self.values(x)
        ends = np.cumsum([function.size for function in self.functions])
        self.slices = [slice(end - function.size, end) for function, end in zip(self.functions, ends, strict=True)]
        self.low = np.concatenate([function.lower for function in self.functions])
        self.high = np.concatenate([function.upper for function in self.functions])
        if self.low.size > MAX_ROWS:
            raise ValueError(f"constraints has {self.low.size} nonlinear rows, but the limit is {MAX_ROWS}")
        if self.order.size == 0:
            self.order = order_of(self.given, linear_counts, self.functions)
        self._known = [self.at(x.copy(), values, np.full((values.size, x.size), np.nan))]  # in case time runs out
        first = self.at(x.copy(), values)
        return self.keep(self._find_linear(first) if first.is_finite else first)

    def _find_linear(self, first: Linearisation) -> Linearisation:
        x, lower, upper, sizes = first.x, self.polytope.lower, self.polytope.upper, self.sizes(first.x)
        probe, self._known, self.seems_linear = self.nearby(x, PROBE), [first], [True] * len(self.functions)
        values, jacobian = self.values(probe), first.jacobian.copy()
        for function, rows, is_linear in zip(self.functions, self.slices, self.seems_linear, strict=True):
            if is_linear and not function.is_exact:
                jacobian[rows] = function.jacobian(x, first.values[rows], lower, upper, sizes, LONG_STEP)
        self._known = [self.at(x, first.values, jacobian)]
        self._test_linearity(probe, values)
        passed = np.repeat(self.seems_linear, [function.size for function in self.functions])
        return self.at(x, first.values, np.where(passed[:, None], jacobian, first.jacobian))._replace(
            is_estimated=False
        )

    def _test_linearity(self, x: Array, values: Array) -> None:
        """For one point or a stack."""
        last = self._known[-1]
        step = x - last.x
        allowed = ROUNDING * last.terms + SLOPE_ERROR * (abs(step) @ abs(last.jacobian).T)
        if not (fits := abs(values - last.values - step @ last.jacobian.T) <= allowed).all():
            verdicts = zip(self.seems_linear, self.slices, strict=True)
            self.seems_linear = [is_linear and bool(fits[..., rows].all()) for is_linear, rows in verdicts]

    # Evaluating

    @property
    def calls(self) -> int:
        return sum(function.calls for function in self.functions)

    def sizes(self, x: Array) -> Array:
        """Until the units are known, only x and the start give sizes."""
        return self.units.sizes(x) if self.units.are_settled else np.maximum(np.abs(x), self._start_sizes)

    def nearby(self, x: Array, share: float) -> Array:
        """A point within the bounds, for which each variable moves by up to this share of its size."""
        lower, upper, shares = self.polytope.lower, self.polytope.upper, pseudorandom(x.size)
        step = share * self.sizes(x) * np.copysign(1 + abs(shares), shares) / 2
        return np.clip(x + np.where((x + step < lower) | (x + step > upper), -step, step), lower, upper)

    def values(self, x: Array) -> Array:
        """At one point, or at each of a stack."""
        each = [[function.values(point) for function in self.functions] for point in np.atleast_2d(x)]
        values = np.concatenate(each[0]) if x.ndim == 1 else np.array([np.concatenate(parts) for parts in each])
        if any(self.seems_linear):
            self._test_linearity(x, values)
        return values

    def at(self, x: Array, values: Array | None = None, jacobian: Array | None = None) -> Linearisation:
        """Evaluates what is not given. A `jacobian` that is given is an estimate."""
        is_estimated = jacobian is not None and not all(self.seems_linear)
        values, sizes = self.values(x) if values is None else values, self.sizes(x)
        if jacobian is None and np.isfinite(values).all():
            box = self.polytope.lower, self.polytope.upper
            jacobian = np.concatenate([
                self._known[-1].jacobian[rows] if is_linear else function.jacobian(x, values[rows], *box, sizes)
                for function, rows, is_linear in zip(self.functions, self.slices, self.seems_linear, strict=True)
            ])  # fmt: skip
        jacobian = np.full((values.size, x.size), np.nan) if jacobian is None else jacobian
        terms = np.abs(values) + np.abs(jacobian) @ np.maximum(np.abs(x), SMALLEST_TERM * np.minimum(sizes, 1))
        return Linearisation(x, values, jacobian, terms, is_estimated)

    def known(self, x: Array) -> Linearisation:
        """For one of the solver's points."""
        if (local := self.recall(x)) is not None and not local.is_estimated:
            return local
        return self.keep(self.at(x.copy(), local and local.values))

    def recall(self, x: Array) -> Linearisation | None:
        return next((local for local in reversed(self._known) if (local.x == x).all()), None)

    def keep(self, local: Linearisation) -> Linearisation:
        """For a point that is about to be given to the objective."""
        held = self.points.current.x, self.points.best.x, self.points.trial.x
        others = [old for old in self._known if not (old.x == local.x).all()]
        self._known = [*(old for old in others if any((old.x == x).all() for x in held)), local]
        return local

    def violations(self, values: Array) -> Array:
        return np.maximum(np.maximum(self.low - values, values - self.high), 0)

    def holds(self, local: Linearisation) -> bool:
        """Condition (24), to the stated tolerance."""
        return local.is_finite and bool((self.violations(local.values) <= TOLERANCE * local.terms).all())

    def name_of(self, row: int) -> str:
        return name_of(self.functions, row)

    # Linear approximations

    def steps(self, local: Linearisation, units: Array, low: Array, high: Array) -> Polytope:
        """The steps from x, in `units`, whose linear change of the nonlinear rows is between `low` and `high`."""
        base, n = self.polytope.around(local.x, units), local.x.size
        rows, low, high = self._without_noise(base, local.jacobian * units, low, high)
        kind = FewRowsPolytope if self.has_few_rows else Polytope
        low, high = np.concatenate([base.low[n:], low]), np.concatenate([base.high[n:], high])
        return kind(base.lower, base.upper, np.concatenate([base.rows, rows]), low, high)

    @property
    def has_few_rows(self) -> bool:
        """On so many variables that dense algebra is the slower way."""
        return self.polytope.n > MOST_FOR_DENSE_BFGS and len(self.polytope.rows) + self.low.size <= FEW_ROWS

    def tangent(self, local: Linearisation, units: Array, share: float = ROUNDING) -> Polytope:
        """The paper's L(D, x) as steps from the feasible x. A bound within `share` of the row's terms is active."""
        below, above = self.low - local.values, self.high - local.values
        near = share * (np.abs(local.values) + np.abs(local.jacobian) @ np.abs(local.x))
        return self.steps(local, units, np.where(below < -near, below, 0), np.where(above > near, above, 0))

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
        state = {"lb": self.low, "ub": self.high, "order": self.order, "calls": self.calls, **columns}
        return {**state, "seems_linear": self.seems_linear, "start_sizes": self._start_sizes}

    def set_state(self, record: State) -> None:
        """Only a call can tell that the functions are those of the saved run."""
        problem = "the constraints are not those of the saved run"
        if not (np.array_equal(record["lb"], self.low) and np.array_equal(record["ub"], self.high)):
            raise ValueError(f"{problem}: the number of nonlinear rows or their sides differ")
        require(
            np.array_equal(np.sort(record["order"]), np.arange(len(self.polytope.rows) + self.low.size)), "the order"
        )
        require(len(record["x"]) > 0, "the constraints' values are missing")
        names = Linearisation._fields[: -1 if isinstance(record, Durable) else None]
        self._known = [Linearisation(*row) for row in zip(*(record[name].copy() for name in names), strict=True)]
        require(((self.polytope.lower <= record["x"]) & (record["x"] <= self.polytope.upper)).all(), "the points")
        require(len(record["seems_linear"]) == len(self.functions), "the number of functions")
        self.seems_linear = [False] * len(self.functions)
        for saved in self._known:
            values = self.values(saved.x)
            is_same = abs(values - saved.values) <= SAME_VALUE * saved.terms
            is_same &= self.violations(values) <= self.violations(saved.values) + TOLERANCE * saved.terms
            for row in np.flatnonzero(~is_same & np.isfinite(saved.terms)).tolist():
                raise ValueError(f"{problem}: {self.name_of(row)} is {values[row]} where it was {saved.values[row]}")
        self.order, self._start_sizes = record["order"].copy(), record["start_sizes"].reshape(self.polytope.n).copy()
        self.seems_linear = self.seems_linear if isinstance(record, Durable) else list(record["seems_linear"])
        self.functions[0].calls += record["calls"] - self.calls


def extend_basis(basis: Array, rows: Array, near: float) -> Array:
    """Extend orthonormal rows by those of unit length that are further than `near` from their span."""
    for row in rows:
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis
        if (length := np.linalg.norm(rest)) > near:
            basis = np.vstack([basis, rest / length])
    return basis
