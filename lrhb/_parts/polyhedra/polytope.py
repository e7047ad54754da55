"""The feasible set of the methods that take linear constraints: bounds and rows of unit length."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.optimize

from lrhb._parts.polyhedra.box_steps import end_of_step
from lrhb._parts.polyhedra.face import RANK_TOLERANCE, Face, row_norms
from lrhb._parts.polyhedra.location import Location, products_and_tolerances, unit_rows
from lrhb._parts.polyhedra.nonnegative import nonnegative_fit
from lrhb._parts.polyhedra.quadratic import minimise_quadratic
from lrhb._vectors.arrays import Array, Indices, Mask
from lrhb._vectors.deadline import check_deadline, seconds_left
from lrhb._vectors.parallel import holds_everywhere, largest, max_norm

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-13  # a row a is active, or satisfied, within ROUNDING |a|'|x| of its bound
FEW_ULPS = 4 * EPSILON  # the rounding of a few operations
PROJECTION_ROUNDS = 8  # in round k the bounds are relaxed by 4^k FEW_ULPS, up to about 100 ROUNDING
PARALLEL = 10 * RANK_TOLERANCE  # a direction d is parallel to a unit row a if |a'd| <= PARALLEL max |d|
SNAP_THRESHOLD = 1 / 8  # a point that is off an active row by this share of its tolerance is put back on it
LONGEST_SNAP = 1e3 * ROUNDING  # a correction > LONGEST_SNAP max |x| shows nearly dependent rows, and is not made
REMNANT = 1e-14  # after a projection of x, a component <= REMNANT max |x| is a rounded zero
QP_TOLERANCE = 1e-9  # the relative error allowed in the optimality conditions of a quadratic program


class EmptySet(ValueError):
    """`rows` cannot all hold within the bounds. It is empty if they are not known."""

    def __init__(self, rows: Sequence[int] = ()) -> None:
        super().__init__("the feasible set is empty")
        self.rows = list(rows)


class Polytope:
    """The x with `low <= values(x) <= high`. Constraint i is a bound if i < n, and else row i - n.

    A polytope never changes. Every point that it returns lies within the bounds exactly and satisfies
    the rows to `tolerances`. Without rows it is a box, and every operation is exact and O(n).

    With a `comm`, each rank holds its own variables, and all hold the rows' bounds. Only `FewRowsPolytope` takes one.
    """

    column_scale: Array | float = 1.0  # see `EquilibratedPolytope`
    path_search = 4, 4  # the trials that a projected search can afford, and the ratio of their steps

    def __init__(
        self, lower: Array, upper: Array, matrix: Array, row_lower: Array, row_upper: Array, comm: Any = None
    ) -> None:
        self.n, self._has_rows, self.comm = lower.size, len(matrix) > 0, comm
        if comm is None:
            self.row_norms, self.rows = unit_rows(matrix)
        else:
            self.row_norms = row_norms(matrix, comm)
            self.rows = matrix / self.row_norms[:, None]
        low, high = row_lower / self.row_norms, row_upper / self.row_norms
        self._set_bounds(np.concatenate([lower, low]), np.concatenate([upper, high]))

    def _set_bounds(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.lower, self.upper = self.low[: self.n], self.high[: self.n]
        self.is_equality: Mask = self.low == self.high

    @cached_property
    def row_sizes(self) -> Array:
        return np.abs(self.rows)

    # Related polytopes

    def with_bounds(self, low: Array, high: Array, rows: Array | None = None) -> Polytope:
        """The same normals, or `rows`, between other bounds."""
        n = self.n
        if rows is not None:
            return type(self)(low[:n], high[:n], rows, low[n:], high[n:], self.comm)
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        vars(other).pop("hull", None)
        other._set_bounds(low, high)
        return other

    def around(self, x: Array, units: Array | None = None) -> Polytope:
        """The feasible steps from the feasible point x, optionally as multiples of `units`.

        Its active bounds are exactly zero, so a step far smaller than x is still resolved.
        """
        return self.with_bounds(*self.locate(x).gaps()).in_units(units)

    def in_units(self, units: Array | None) -> Polytope:
        if units is None:
            return self
        low, high = self.low.copy(), self.high.copy()
        low[: self.n] /= units
        high[: self.n] /= units
        return self.with_bounds(low, high, self.rows * units)

    def holding(self, face: Face) -> Polytope:
        """The closure of a face."""
        closure = self.with_bounds(*(np.where(face.held, face.targets, s) for s in (self.low, self.high)))
        closure.hull = face
        return closure

    # Where a point is

    def products(self, x: Array) -> Array:
        return self.rows.dot(x)  # type: ignore[no-any-return]

    def values(self, x: Array) -> Array:
        return np.concatenate([x, self.products(x)]) if self._has_rows else x

    def normals(self, indices: Indices) -> Array:
        """The unit normals of these constraints, one a row, pointing towards the upper bound."""
        normals, is_bound = np.zeros((indices.size, self.n)), indices < self.n
        normals[is_bound, indices[is_bound]] = 1
        normals[~is_bound] = self.rows[indices[~is_bound] - self.n]
        return normals

    def locate(self, x: Array) -> Location:
        return Location(self.low, self.high, x, *products_and_tolerances(self.rows, x, ROUNDING, FEW_ULPS))

    def tolerances(self, x: Array) -> Array:
        """The rounding error allowed in each constraint at x; zero for a bound."""
        return np.concatenate([np.zeros(self.n), self.locate(x).tolerances])

    def contains(self, x: Array) -> bool:
        return holds_everywhere(self.comm, self.locate(x).is_inside())

    def active(self, x: Array, distance: float = 0.0) -> tuple[Mask, Mask]:
        """The constraints whose lower bound, and those whose upper bound, is within `distance` of x."""
        return self.locate(x).active(distance)

    # Faces

    def face(self, at_low: Mask, at_high: Mask) -> Face:
        """The face on which these bounds hold, with the equalities; the lower one if both are named."""
        held = at_low | at_high | self.is_equality
        if at_low is not self.is_equality and (held == self.is_equality).all():
            return self.hull
        return Face(self.rows, held, np.where(at_low, self.low, self.high))

    def face_at(self, x: Array) -> Face:
        return self.face(*self.active(x))

    @cached_property
    def hull(self) -> Face:
        """The face on which only the stated equalities and the fixed variables hold."""
        return self.face(self.is_equality, self.is_equality)

    # Steps

    def longest_step(self, x: Array, direction: Array) -> float:
        """The greatest t, perhaps infinite, for which x + t direction is feasible."""
        return self._breakpoints(x, direction)[1]

    def breakpoints(self, x: Array, direction: Array) -> Array:
        """For each constraint, the t at which x + t direction runs into it."""
        return self._breakpoints(x, direction)[0]

    def _breakpoints(self, x: Array, direction: Array) -> tuple[Array, float]:
        if self.comm is None:
            return self.locate(x).breakpoints(direction, self.products(direction), PARALLEL * self._has_rows)
        parallel, size = PARALLEL * max_norm(self.comm, direction), abs(direction).max(initial=0)
        steps, least = self.locate(x).breakpoints(direction, self.products(direction), parallel / (size or 1))
        return steps, -float(largest(self.comm, -least))

    def advance(self, x: Array, direction: Array, step: float = 1.0) -> tuple[Array, float]:
        """x + t direction and t, for the greatest feasible t <= step; a bound is met exactly."""
        breakpoints, least = self._breakpoints(x, direction)
        step = min(step, least)
        reached = breakpoints[: self.n] <= step * (1 + FEW_ULPS)
        point = np.where(reached, np.where(direction > 0, self.upper, self.lower), x + step * direction)
        settled = self.settle(point)
        return (x.copy(), 0.0) if settled is None else (settled, step)

    def end_of_step(self, x: Array, s: Array, units: Array | float) -> Array | None:
        """The end of a step of `around(x, units)`. A bound is met exactly."""
        end = end_of_step(self.lower, self.upper, x, s, units if isinstance(units, np.ndarray) else None)
        return None if end is None else self.settle(end)

    def along_face(self, x: Array, direction: Array) -> Array:
        """The part of a direction that keeps the constraints that are active at x."""
        face = self.face_at(x)
        return face.expand(face.reduce(direction))

    def settle(self, x: Array) -> Array | None:
        """Remove the rounding errors from a point that is meant to be feasible."""
        point = np.minimum(np.maximum(x, self.lower), self.upper)
        location = self.locate(point)
        if holds_everywhere(self.comm, location.is_inside()) and not location.has_drifted(SNAP_THRESHOLD):
            return point
        point = self._tidy(point)
        return point if self.contains(point) else self.project(point)

    def _tidy(self, x: Array) -> Array:
        """Clip x, and put it back on the rows that rounding has moved it off."""
        point = np.clip(x, self.lower, self.upper)
        if np.isfinite(point).all() and (location := self.locate(point)).has_drifted(SNAP_THRESHOLD):
            snapped = np.clip(self.face(*location.active(0)).snap(point), self.lower, self.upper)
            if np.abs(snapped - point).max() <= LONGEST_SNAP * np.abs(point).max():
                return snapped
        return point

    # Projection

    def project(self, x: Array) -> Array | None:
        """The nearest feasible point. None if none was found, as for an empty polytope."""
        if not self._has_rows:
            return np.clip(x, self.lower, self.upper)
        size = np.abs(x).max()
        for attempt in range(PROJECTION_ROUNDS):  # later rounds remove the errors of the first
            if self.contains(x):
                return x.copy()
            if not np.isfinite(x).all():
                return None
            found = self.minimiser(None, -x) if attempt == 0 else None  # the quicker way, which fails more often
            face = self.face(found[1] > 0, found[1] < 0) if found else self._nearest_face(x, FEW_ULPS * 4.0**attempt)
            if face is not None:
                x = self._tidy(self._onto_close_bounds(face.snap(x)))
                x = x if self.contains(x) else self._without_remnants(x, size)
        return x if self.contains(x) else None

    def _without_remnants(self, x: Array, size: float) -> Array:
        """A row whose terms should all vanish allows no rounding at all, and each projection leaves some."""
        return np.clip(np.where(np.abs(x) <= REMNANT * size, 0, x), self.lower, self.upper)

    def _onto_close_bounds(self, x: Array) -> Array:
        """At a degenerate vertex, variables that rows force onto a bound miss it by rounding."""
        close = 2 * FEW_ULPS * np.abs(x).max()
        return np.where(x - self.lower <= close, self.lower, np.where(self.upper - x <= close, self.upper, x))

    def _nearest_face(self, x: Array, widening: float) -> Face | None:
        """The face that holds the projection of x: Lawson and Hanson's least-distance problem.

        Each bound is relaxed by `widening` times the size of x, since rounding alone can empty a polytope
        whose inequalities imply an equality.
        """
        origin = self.hull.snap(x)
        indices, signs, normals, lengths = self.outward_normals(self.low > -np.inf, self.high < np.inf)
        sides = np.where(signs > 0, self.high[indices], self.low[indices])
        size = max(np.abs(origin).max(), np.abs(x).max())
        excess = (signs * (self.values(origin)[indices] - sides) - widening * size) / lengths
        worst = excess.max(initial=0)
        if worst == 0:
            return self._face_of_violations(origin)
        near = excess > -worst / EPSILON
        system = np.vstack([normals[:, near], excess[near] / worst])
        weights = nonnegative_fit(system, np.eye(1, len(system), len(system) - 1)[0])
        if weights is None:
            return None
        binding = np.zeros(self.low.size)
        binding[indices[near][weights > 0]] = signs[near][weights > 0]
        return self.face(binding < 0, binding > 0)

    def _face_of_violations(self, x: Array) -> Face:
        values = self.values(x)
        return self.face(values <= self.low, values >= self.high)

    def outward_normals(self, low: Mask, high: Mask) -> tuple[Indices, Array, Array, Array]:
        """Index, sign, unit normal within the hull (a column) and former length of these inequalities."""
        below, above = np.flatnonzero(low & ~self.is_equality), np.flatnonzero(high & ~self.is_equality)
        indices, signs = np.concatenate([below, above]), np.repeat([-1.0, 1.0], [below.size, above.size])
        normals = self.hull.reduce(self.normals(indices).T)
        lengths = np.linalg.norm(normals, axis=0)
        kept = lengths > RANK_TOLERANCE  # the others are constant on the hull
        return indices[kept], signs[kept], normals[:, kept] * (signs[kept] / lengths[kept]), lengths[kept]

    def feasible_start(self, x0: Array) -> Array:
        """The projection of x0. Raises EmptySet if there is none."""
        point = self.project(x0)
        if point is not None:
            return point
        candidate, rows = self._least_infeasible()
        point = None if candidate is None else self.project(candidate)
        if point is None:
            raise EmptySet(rows)
        found = self.around(point).nearest(x0 - point)  # from inside, where rounding cannot empty the set
        nearer = None if found is None else self.end_of_step(point, found[0], 1.0)
        return point if nearer is None else nearer

    def _least_infeasible(self) -> tuple[Array | None, list[int]]:
        """A second opinion from HiGHS: the x in the box that minimises the largest violation, and the binding rows."""
        matrix, sides = np.vstack([self.rows, -self.rows]), np.r_[self.high[self.n :], -self.low[self.n :]]
        finite = np.isfinite(sides)
        answer = scipy.optimize.linprog(
            np.eye(1, self.n + 1, self.n)[0],
            np.c_[matrix[finite], -np.ones(finite.sum())],
            sides[finite],
            bounds=[*zip(self.lower, self.upper, strict=True), (0, np.inf)],
            options={"time_limit": max(seconds_left(), 0)},
        )
        check_deadline()
        if answer.x is None:
            return None, []
        binding = np.flatnonzero(finite)[answer["ineqlin"].marginals != 0] % len(self.rows)
        return answer.x[:-1], np.unique(binding).tolist()

    # Optimality

    def minimiser(self, root: Array | None, gradient: Array) -> tuple[Array, Array] | None:
        """That of a convex quadratic, as `minimise_quadratic` gives it, or None if it fails that function's tests."""
        return minimise_quadratic(root, gradient, self.rows, self.low, self.high, QP_TOLERANCE)

    def nearest(self, x: Array, guess: Array | None = None) -> tuple[Array, Array] | None:
        """The projection, to the rounding of x, and the weights of the rows; or None if they are not optimal."""
        found = self.minimiser(None, -x)
        return found and (found[0], found[1][self.n :])

    def projected_step(self, step: Array) -> Array:
        """The projection of a step, for a polytope from `around`; if that fails, a feasible part of it."""
        found = self.nearest(step) if self._has_rows else None
        projected = self.project(step) if found is None else found[0]
        if projected is None:
            return self.advance(np.zeros(self.n), self.hull.snap(step))[0]
        return projected

    def multipliers(self, gradient: Array, at_low: Mask, at_high: Mask) -> Array:
        """The weights of the unit normals of these active constraints that come closest to the gradient.

        A weight is >= 0 at a lower bound and <= 0 at an upper one. Divide by `row_norms` for the rows as given.
        """
        if not self._has_rows:
            return np.where((at_low & (gradient > 0)) | (at_high & (gradient < 0)), gradient, 0.0)
        indices, signs, normals, lengths = self.outward_normals(at_low, at_high)
        fit = nonnegative_fit(normals, -self.hull.reduce(gradient))
        weights = np.zeros(self.low.size)
        if fit is not None:
            np.add.at(weights, indices, -signs * fit / lengths)
        rest = gradient - weights[: self.n] - weights[self.n :] @ self.rows
        return weights + self.hull.multipliers(rest)
