"""The feasible set with constraints c that come out of the simulation, so that a point may violate them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._parts import inputs
from lrhb._parts.constraints.functions import read_jacobian, read_limits
from lrhb._parts.constraints.linear import FEW_ROWS, MAX_ROWS, MAX_VARIABLES, MOST_FOR_DENSE_BFGS, count_rows, listed
from lrhb._parts.constraints.system import DEPENDENT, SMALLEST_TERM, extend_basis
from lrhb._parts.differences.lines import Axes, Edges, Lines
from lrhb._parts.point import Point, Points
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.few_rows import FewRowsPolytope
from lrhb._parts.polyhedra.polytope import EPSILON, FEW_ULPS, Polytope
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.linear import ConstrainedSet
from lrhb._parts.sets.tangents import LinearNeighbourhood
from lrhb._parts.units import Units
from lrhb._saving.records import load_state, require, state_of
from lrhb._vectors.arrays import Array, State
from lrhb._vectors.parallel import holds_everywhere, largest, max_norm, summed

# c_i is within its tolerance if violation_i <= TOLERANCE |J_i| d + ROUNDING terms_i, where d_j is the smaller of |x_j|
# and the distance from the start, and terms_i = |c_i| + |J_i| |x|. So a far origin adds only its rounding.
TOLERANCE, ROUNDING = 1e-9, 50 * EPSILON
MOST_NOISE = 1e-6  # a violation <= MOST_NOISE terms_i that no step reduces is taken for the noise in c_i
# The Jacobian is in doubt if it misses the change over a step <= SHORT_STEP sizes by more than WRONG_SLOPE |J| |s|.
SHORT_STEP, WRONG_SLOPE = 1e-2, 1e-2
ACTIVE = 1e3  # the result calls a constraint active if its multiplier is not zero, or its slack <= ACTIVE tolerances


class Simulation(NamedTuple):
    """What was told at a point. A probe's own f and g are those of the Lagrangian, so the true ones are kept here.

    `multipliers` are those of the linear constraints and then of c, if a subproblem has been solved there.
    """

    f: float
    c: Array
    g: Array | None = None
    jc: Array | None = None
    multipliers: Array | None = None


class SimulatedSet(ConstrainedSet):
    """Points satisfy the bounds and the linear constraints, and `low <= c <= high` only at a solution.

    The termination test sees f(x) - lambda'(c(x) - c(x_k) - J_k (x - x_k)) at its probes, where x_k is the iterate:
    Robinson's modified Lagrangian. It has the value and gradient of f at x_k and the Hessian of the Lagrangian, so x_k
    is verified as if the linearised constraints were the true ones.

    Bounds that were given as single numbers are spread over the first c that is told, and until then it is not `sized`.
    `noise` widens the tolerances.
    """

    incumbent: Point

    def __init__(self, box: Box, points: Points, units: Units, constraints: object) -> None:
        self.POLYTOPE = Polytope if _is_dense(box, count_rows(listed(constraints))) else FewRowsPolytope
        super().__init__(box, points, units, constraints)
        self.incumbent = points.current.blank(box.space)
        self.name_of: Callable[[int], str] = "c[{}]".format
        self.jacobian_is_exact = True
        self.expect((np.empty(0), np.empty(0)))

    def expect(self, c_bounds: Any) -> None:
        try:
            lower, upper = (c_bounds.lb, c_bounds.ub) if hasattr(c_bounds, "lb") else c_bounds
        except (TypeError, ValueError):
            raise TypeError(f"c_bounds={c_bounds!r:.200}: must be a pair (lower, upper)") from None
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        low, high = read_limits("c_bounds", lower, upper)
        self._check_size(low.size)
        self.low, self.high, self.is_sized = low, high, np.ndim(lower) + np.ndim(upper) > 0
        self.allows_infeasible = bool(low.size)
        self.noise, self.tolerances = np.zeros(low.size), np.zeros(low.size)

    def _check_size(self, m: int) -> None:
        n, rows = self.box.space.total, m + len(self.linear.matrix)
        if rows > (MAX_ROWS if n <= MAX_VARIABLES and self.comm is None else FEW_ROWS):
            raise ValueError(
                f"there are {rows} constraints on {n} variables, but sqp takes at most {MAX_ROWS} on {MAX_VARIABLES} "
                f"variables in one process, and {FEW_ROWS} on any number or with comm"
            )

    @property
    def is_dense(self) -> bool:
        return _is_dense(self.box, self.low.size + len(self.linear.matrix))

    @property
    def has_nonlinear(self) -> bool:  # type: ignore[override]
        return bool(self.low.size)

    @property
    def holds_axes(self) -> bool:  # type: ignore[override]
        return not len(self.linear.matrix)

    def project_start(self, x: Array) -> str | None:
        reason = super().project_start(x)
        self.start, self.incumbent.has_f, self.noise[...] = x.copy(), False, 0
        return reason

    # Taking in an evaluation

    def read(self, point: Point, c: Any, jc: Any, needs_f: bool, needs_g: bool) -> tuple[Array | None, Array | None]:
        """Copies of c and jc. It changes nothing and sends no message."""
        if not self.low.size:
            if np.size(c if c is not None else ()) or np.size(jc if jc is not None else ()):
                raise ValueError("c or jc was told, but the solver has no c_bounds")
            return np.empty(0), np.empty((0, point.x.size))
        for name, value, is_needed in (("c", c, needs_f), ("jc", jc, needs_g)):
            if is_needed and value is None:
                raise ValueError(f"{name}=None, but request.needs_{name} is True, so tell needs {name}=")
        if c is not None:
            c = inputs.real_array("c", c).flatten()
            if c.size != self.low.size and (self.is_sized or c.size == 0):
                raise ValueError(f"c has {c.size} values, but c_bounds has {self.low.size}: they must agree")
            self._check_size(c.size)
        m = self.low.size if c is None else c.size
        return c, None if jc is None else read_jacobian("the Jacobian jc", jc, m, self.box.shape)

    def lagrangian_gradient(self, g: Array, jc: Array) -> Array:
        return np.asarray(g.ravel() - self._multipliers_of_c @ (jc - self.points.current.simulation.jc))

    def record(self, point: Point, c: Array | None, g: Array | None, jc: Array | None, is_probe: bool) -> None:
        """The point has taken in f, and the gradient g if that is not None."""
        if point.simulation is None:
            assert c is not None
            if not self.is_sized:
                self.expect(np.broadcast_arrays(self.low, self.high, c)[:2])
            c = largest(self.comm, c)  # so that all ranks have the same bits
            point.simulation = Simulation(point.f, c)
            point.is_finite = point.is_finite and bool(np.isfinite(c).all())
            if is_probe and point.is_finite:
                centre = self.points.current
                linear = summed(self.comm, centre.simulation.jc @ (point.x - centre.x))
                point.f -= self._multipliers_of_c @ (c - centre.simulation.c - linear)
        if g is not None and jc is not None:
            point.simulation = point.simulation._replace(g=g.flatten(), jc=jc)
            point.is_finite = point.is_finite and holds_everywhere(self.comm, np.isfinite(jc).all())
            if point.is_finite and not self.units.are_settled:
                self._choose_units(point)
        if point.is_finite:
            self._assess(point)

    def restore_objective(self, point: Point) -> None:
        """Of a probe that becomes the iterate."""
        point.f, point.g[...] = point.simulation.f, point.simulation.g

    def _choose_units(self, point: Point) -> None:
        """A variable may be missing from f, so each takes the steepest of its slopes, relative to that function."""
        told, x = point.simulation, point.x
        if not told.c.size:
            self.units.confirm(x, told.f, told.g)
            return
        slopes = np.abs(np.vstack([told.g, told.jc]))
        gaps = np.minimum(abs(told.c - self.low), abs(told.c - self.high))
        spans = np.maximum(np.append(abs(told.f), gaps), largest(self.comm, (slopes * abs(x)).max(axis=1, initial=0)))
        relative = np.divide(slopes, spans[:, None], out=np.zeros(slopes.shape), where=spans[:, None] > 0)
        self.units.confirm(x, -1.0, np.copysign(relative.max(axis=0), x))

    def violations(self, c: Array) -> Array:
        return np.maximum(np.maximum(self.low - c, c - self.high), 0)

    def terms(self, point: Point) -> Array:
        """The rounding error of c is proportional to these."""
        return np.asarray(abs(point.simulation.c) + summed(self.comm, abs(point.simulation.jc) @ abs(point.x)))

    def _assess(self, point: Point) -> None:
        """A point without a Jacobian has the tolerances of the last that had one."""
        told, x, best = point.simulation, point.x, self.incumbent
        if told.jc is not None:
            least = SMALLEST_TERM * np.minimum(self.units.typical, 1)
            extents = np.maximum(np.minimum(abs(x), abs(x - self.start)), least)
            of_x = summed(self.comm, abs(told.jc) @ (TOLERANCE * extents + ROUNDING * abs(x)))
            self.tolerances = of_x + ROUNDING * abs(told.c)
        violations = self.violations(told.c)
        point.violation = float(violations.max()) if (violations > self.tolerances + self.noise).any() else 0.0
        is_same = best.has_f and point.evaluation == best.evaluation
        if is_same or not best.has_f or (point.violation, told.f) < (best.violation, best.f):
            copy_point(point, best)

    def allow_for_noise(self, point: Point) -> bool:
        """No step reduces the violation at this point. Returns whether it is small enough to be noise."""
        violations = self.violations(point.simulation.c)
        sizes = self.terms(point) + self.tolerances / TOLERANCE * SMALLEST_TERM
        if (violations > MOST_NOISE * sizes).any():
            return False
        self.noise = np.maximum(self.noise, 2 * violations)
        self._assess(point)
        return True

    def unexplained_change(self, trial: Point) -> float:
        """Over a short step s, J_0 s <= c(x + s) - c(x) <= J_1 s or the reverse. Returns the error, in units of f."""
        centre, s = self.points.current, trial.x - self.points.current.x
        near, far, sizes = centre.simulation, trial.simulation, self.units.sizes(centre.x)
        if not self.jacobian_is_exact or max_norm(self.comm, s / sizes) > SHORT_STEP:
            return 0.0
        first, last, terms = summed(self.comm, [near.jc @ s, far.jc @ s, abs(near.jc) @ abs(s)])
        excess = abs(far.c - near.c - (first + last) / 2) - abs(last - first) / 2
        return float(abs(self._multipliers_of_c) @ (excess * (excess > WRONG_SLOPE * terms + ACTIVE * self.tolerances)))

    def wrong_entry(self, probe: Point) -> tuple[str, float, float] | None:
        """A probe along one variable has contradicted the gradient of the Lagrangian.

        Returns the constraint that is most to blame, with its slope as told and as measured; or None if f is.
        """
        centre, s = self.points.current, probe.x - self.points.current.x
        near, far = centre.simulation, probe.simulation
        slopes = np.vstack([near.g + far.g, near.jc + far.jc]) / 2
        told, length = summed(self.comm, slopes @ s), summed(self.comm, s.sum())
        changes = np.append(far.f - near.f, far.c - near.c)
        i = int((abs(changes - told) * np.append(1, abs(self._multipliers_of_c))).argmax())
        return None if i == 0 else (self.name_of(i - 1), told[i] / length, changes[i] / length)

    def not_finite_at(self, point: Point) -> str | None:
        told = point.simulation
        if told is None:
            return None
        for i in np.flatnonzero(~np.isfinite(told.c))[:1]:
            return f"{self.name_of(int(i))} is {told.c[i]}"
        if told.jc is not None and told.c.size:
            for i in np.flatnonzero(largest(self.comm, 1.0 * ~np.isfinite(told.jc).all(axis=1)))[:1]:
                return f"the Jacobian of {self.name_of(int(i))} holds NaN or infinity"
        return None

    def why_infeasible(self) -> str:
        told = self.incumbent.simulation
        violations = self.violations(told.c)
        i = int((violations * (violations > self.tolerances)).argmax())
        return (
            f"no feasible point was found: at x, where the violation is least, {self.name_of(i)} is {told.c[i]:.6g}, "
            f"outside [{self.low[i]:.6g}, {self.high[i]:.6g}]. The search was local, so another x0 may lead to one"
        )

    # The linearised set

    @property
    def _multipliers_of_c(self) -> Array:
        return np.asarray(self.points.current.simulation.multipliers[len(self.linear.matrix) :])

    def linearised(self, x: Array) -> Polytope:
        return self.polytope

    def gaps(self, point: Point) -> tuple[Array, Array]:
        """The bounds on the change in c. One within rounding is zero, or dependent constraints would conflict."""
        near = FEW_ULPS * self.terms(point)
        low, high = self.low - point.simulation.c, self.high - point.simulation.c
        return np.where(abs(low) <= near, 0, low), np.where(abs(high) <= near, 0, high)

    def row_lengths(self, point: Point, sizes: Array) -> Array:
        """The change in each c_i over a step of one size, or its distance to a bound, since a Jacobian may vanish."""
        told = point.simulation
        rows, gaps = told.jc * sizes, np.minimum(abs(told.c - self.low), abs(told.c - self.high))
        lengths = row_norms(rows, self.comm) * (largest(self.comm, rows.any(axis=1)) > 0)
        lengths = np.maximum(lengths, np.where(gaps < np.inf, gaps, 0))
        return np.where(lengths > 0, lengths, 1)

    def steps_within(self, base: Polytope, units: Array, jc: Array, low: Array, high: Array) -> Polytope:
        """The steps of `base` for which low <= jc s <= high, in `units`."""
        n, kind = base.n, Polytope if self.is_dense else FewRowsPolytope
        rows = np.vstack([base.rows, jc]) * units
        low, high = np.append(base.low[n:], low), np.append(base.high[n:], high)
        if self.is_dense and jc.size and np.count_nonzero(is_equality := low == high) > 1:
            # Equalities that are dependent but for their errors would take a dimension from the set.
            basis, normals = np.empty((0, n)), rows * (self.box.lower < self.box.upper)
            for i in np.flatnonzero(is_equality):
                wider = extend_basis(basis, normals[i, None] / row_norms(normals[i, None]), self._dependent)
                if len(wider) == len(basis) and i >= len(base.rows):
                    low[i], high[i] = -np.inf, np.inf
                basis = wider
        return kind(base.lower / units, base.upper / units, rows, low, high, self.comm)

    @property
    def _dependent(self) -> float:
        return DEPENDENT[self.jacobian_is_exact]

    def steps_from(self, x: Array, units: Array | None = None) -> Polytope:
        """Under the bounds and the linear constraints alone."""
        return self.polytope.around(x, units)

    def tangent(self, point: Point, units: Array, slack: Array | float = 0.0) -> Polytope:
        """The steps from a feasible point that keep the linearised constraints. Those within `slack` are active."""
        low, high = self.gaps(point)
        low, high = np.where(low < -slack, low, 0), np.where(high > slack, high, 0)
        is_equality = self.low == self.high
        low[is_equality] = high[is_equality] = 0
        return self.steps_within(self.polytope.around(point.x), units, point.simulation.jc, low, high)

    def neighbourhood(self, centre: Point, lengths: Array) -> LinearNeighbourhood:
        return _Linearised(self, centre, lengths)

    def lines(self, x: Array, steps: Array) -> Lines:
        if len(self.linear.matrix):
            return Edges(x, self._for_trials(self.polytope), steps)
        return Axes(x, *self.trial_bounds(), steps)

    def measure(self, point: Point, peaks: object) -> None:
        """From the multipliers of the subproblem: the larger of the errors in stationarity and complementarity."""
        told, box, m = point.simulation, self.box, len(self.linear.matrix)
        multipliers, rows, low, high = told.multipliers, *self._rows_and_gaps(point)
        rest = np.clip(point.g - multipliers @ rows, point.x - box.upper, point.x - box.lower)
        norms, slacks = row_norms(rows, self.comm), abs(np.where(multipliers > 0, low, high))
        errors = np.minimum(abs(multipliers) * norms, slacks / norms)[multipliers != 0]
        point.optimality = float(largest(self.comm, max(abs(rest).max(initial=0), errors.max(initial=0))))
        point.penalty = float(abs(multipliers[m:]) @ self.violations(told.c))
        point.sensitivity = float(summed(self.comm, (abs(point.g) + abs(multipliers) @ abs(rows)) @ abs(point.x)))
        point.sensitivity += float(abs(multipliers[m:]) @ (abs(told.c) + self.noise / EPSILON))
        on_bounds = summed(self.comm, np.count_nonzero((point.x == box.lower) | (point.x == box.upper)))
        point.active_bounds = float(on_bounds + np.count_nonzero(multipliers))

    def _rows_and_gaps(self, point: Point) -> tuple[Array, Array, Array]:
        """The linear constraints and then c."""
        linear, told = self.linear, point.simulation
        values = np.append(summed(self.comm, linear.matrix @ point.x), told.c)
        low, high = np.append(linear.lower, self.low) - values, np.append(linear.upper, self.high) - values
        return np.vstack([linear.matrix, told.jc]), low, high

    def add_multipliers(self, result: OptimizeResult, point: Point) -> None:
        """Under MPI it sends no message, so a point that was no iterate has NaN."""
        told, m, n = point.simulation, len(self.linear.matrix), point.x.size
        multipliers, mask = np.full(m + self.low.size, np.nan), np.zeros(m + self.low.size, np.int8)
        c = np.full(self.low.size, np.nan) if told is None else told.c
        if told is not None and told.jc is not None and point.is_finite:
            if told.multipliers is not None:
                multipliers = told.multipliers.copy()
            elif self.comm is None:
                steps = self.tangent(point, self.units.sizes(point.x), ACTIVE * self.tolerances)
                weights = steps.multipliers(point.g * self.units.sizes(point.x), *steps.active(np.zeros(n)))
                multipliers = self.multipliers_of(steps, weights[n:])
                point.simulation = told._replace(multipliers=multipliers)
                self.measure(point, None)
                point.simulation, result["optimality"] = told, point.optimality
            rest = (point.g - multipliers @ np.vstack([self.linear.matrix, told.jc])).reshape(self.box.shape)
            is_held = (result["active_mask"] * rest < 0) | (self.box.lower == self.box.upper).reshape(self.box.shape)
            result["multipliers"] = np.where(is_held, rest, 0)
            mask[...] = -np.sign(np.nan_to_num(multipliers))
        if self.comm is None:
            at_low, at_high = self.polytope.active(point.x)
            mask[:m] = np.where(at_low[n:], -1, np.where(at_high[n:], 1, mask[:m]))
        near = ACTIVE * self.tolerances + self.noise
        mask[m:] = np.where(c - self.low <= near, -1, np.where(self.high - c <= near, 1, mask[m:]))
        result.update(constraint_multipliers=multipliers, constraint_active_mask=mask, constr=c.copy())
        result["constr_violation"] = float(self.violations(c).max(initial=0))
        result["constr_nfev"] = result["nfev"] if self.low.size else 0

    def multipliers_of(self, steps: Polytope, weights: Array) -> Array:
        """For the constraints as given, from the weights of the unit rows of `steps_within`."""
        return np.asarray(weights / steps.row_norms / np.append(self.polytope.row_norms, np.ones(self.low.size)))

    # Saving

    def get_state(self) -> State:
        points = {"iterate": self.points.current, "best": self.points.best, "trial": self.points.trial}
        return {
            **{"lb": self.low, "ub": self.high, "is_sized": self.is_sized, "start": self.start},
            **{"noise": self.noise, "tolerances": self.tolerances},
            **{role: point.simulation and point.simulation._asdict() for role, point in points.items()},
            "incumbent": state_of(self.incumbent) if self.incumbent.has_f else None,
            "at_incumbent": self.incumbent.simulation._asdict() if self.incumbent.has_f else None,
        }

    def set_state(self, record: State) -> None:
        self.expect((record["lb"], record["ub"]))
        self.is_sized, self.start = record["is_sized"], record["start"].copy()
        self.noise, self.tolerances = record["noise"].copy(), record["tolerances"].copy()
        if record["incumbent"] is not None:
            load_state(self.incumbent, record["incumbent"])
        roles = "trial", "best", "iterate", "at_incumbent"
        for role, point in zip(
            roles, (self.points.trial, self.points.best, self.points.current, self.incumbent), strict=True
        ):
            told = record[role] and Simulation(**{name: _own(entry) for name, entry in record[role].items()})
            require((told is not None) == point.has_f, "the values of the constraints")
            require(told is not None or not point.has_g, "a gradient without a value")
            require(told is None or not point.has_g or not (told.g is None or told.jc is None), "a Jacobian")
            require(
                told is None
                or told.multipliers is None
                or told.multipliers.size == len(self.linear.matrix) + self.low.size,
                "the multipliers",
            )
            point.simulation = told
            if told is not None and point.is_finite:
                violations = self.violations(told.c)
                is_infeasible = point.violation > 0 or (violations > ACTIVE * self.tolerances + self.noise).any()
                point.violation = float(violations.max()) if is_infeasible else 0.0


def _own(entry: Any) -> Any:
    return entry.copy() if isinstance(entry, np.ndarray) else entry


def _is_dense(box: Box, rows: int) -> bool:
    n = box.space.total
    return box.space.comm is None and (n <= MOST_FOR_DENSE_BFGS or rows > FEW_ROWS)


def copy_point(source: Point, target: Point) -> None:
    """With the true f and g."""
    told = target.simulation = source.simulation
    target.x[...], target.f, target.has_f, target.has_g = source.x, told.f, True, told.g is not None and source.has_g
    if target.has_g:
        target.g[...] = told.g
    target.evaluation, target.violation, target.is_finite = source.evaluation, source.violation, source.is_finite
    target.optimality = np.nan if told.multipliers is None else source.optimality


class _Linearised(LinearNeighbourhood):
    def __init__(self, feasible: SimulatedSet, centre: Point, lengths: Array) -> None:
        super().__init__(feasible.box, feasible.polytope, centre, lengths)
        self.feasible = feasible

    @cached_property
    def steps(self) -> Polytope:
        return self.feasible.tangent(self.centre, self.lengths)
