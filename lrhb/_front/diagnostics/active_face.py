"""The bounds and constraints that hold with equality at a minimiser, and the directions that they leave."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from lrhb._front.diagnostics import lengths
from lrhb._front.diagnostics.curvature import QUADRATIC, VISIBLE, Estimate, Extrapolation, Source, from_values
from lrhb._front.diagnostics.subject import Subject
from lrhb._front.diagnostics.tangents import OUTSIDE, Tangents
from lrhb._parts.constraints.linear import MAX_ROWS, MAX_VARIABLES, count_rows, listed, read_linear
from lrhb._parts.inputs import EPSILON
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array, Mask

ON_BOUND = 3e-12  # of a variable's unit: SLSQP leaves one that close to an active bound
ON_ROW = 1e-8  # of the terms in a row: other solvers leave an active one less exact than ours do
DEPENDENT = 1e-10  # a unit row this close to the span of others adds nothing


class ActiveFace:
    """`held` marks the bounds and then the rows that are active at `x`. The last rows are the `tangents`."""

    def __init__(self, subject: Subject, constraints: Any) -> None:
        lower, upper = subject.lower, subject.upper
        self.subject, self.x = subject, np.clip(subject.x, lower, upper)
        for i in np.flatnonzero(abs(subject.x - self.x) > OUTSIDE * np.maximum(abs(self.x), 1))[:1]:
            raise ValueError(f"{subject.name(i)}={subject.x[i]}: must be within its bounds ({lower[i]}, {upper[i]})")
        constraints = listed(constraints)
        if (m := count_rows(constraints)) * self.x.size > MAX_ROWS * MAX_VARIABLES:
            raise ValueError(
                f"constraints has {m:,} linear rows on {self.x.size:,} variables, but covariance takes at most "
                f"{MAX_ROWS * MAX_VARIABLES:,} coefficients: give only the rows that are active at x"
            )
        rows = read_linear(constraints, self.x.size, True)
        self.tangents = Tangents(subject, self.x, constraints)
        level = self.tangents.normals @ self.x
        sides = np.r_[rows.lower, level + self.tangents.low], np.r_[rows.upper, level + self.tangents.high]
        self.set = Polytope(lower, upper, np.vstack([rows.matrix, self.tangents.normals]), *sides)
        n, values, terms = self.x.size, self.set.values(self.x), abs(self.set.rows) @ abs(self.x)
        self.is_tangent = np.arange(values.size) >= n + len(rows.matrix)
        self.slack = np.minimum(values - self.set.low, self.set.high - values)
        for i in np.flatnonzero((self.slack[n:] < -OUTSIDE * np.maximum(terms, 1)) & ~self.is_tangent[n:])[:1]:
            violation = -self.slack[n + i] * self.set.row_norms[i]
            raise ValueError(f"x violates row {i} of the constraints by {violation:.3g}: it must be feasible")
        self.f = subject.value(self.x)
        if not np.isfinite(self.f):
            raise ValueError(f"fun returned {self.f} at x: it must be finite there")
        self.held = (self.slack <= 4 * EPSILON * np.r_[abs(self.x), terms]) | self.set.is_equality
        self._hold((self.slack <= np.r_[np.zeros(n), ON_ROW * terms]) | self.is_tangent)

    def hold_near(self, units: Array) -> bool:
        """Near the origin the terms of a constraint vanish, so use f's units too. Returns whether any is new."""
        return self._hold(self.slack <= np.r_[ON_BOUND * units, ON_ROW * self.set.row_sizes @ units])

    def _hold(self, is_near: Mask) -> bool:
        before, near = self.held.sum(), np.flatnonzero(is_near & ~self.held)
        for i in near[self.slack[near].argsort()].tolist():
            self.held[i] = self._is_touching(i)
        return bool(self.held.sum() > before)

    def _is_touching(self, i: int) -> bool:
        """Whether f is linear on the way to this constraint. A slack that is small beside x may be many units of f."""
        room = self.room()
        low, high = room.low.copy(), room.high.copy()
        low[i] = high[i] = low[i] if -low[i] <= high[i] else high[i]
        if (step := room.with_bounds(low, high).project(np.zeros(self.x.size))) is None or not step.any():
            return step is not None
        half, whole = (self.subject.value(self.x + t * step) - self.f for t in (0.5, 1))
        excess = abs(whole - 2 * half) - QUADRATIC * abs(whole)
        rounding = self.subject.rounding(self.f, whole * (abs(self.x) @ abs(step)) / (step @ step))
        return not (excess > VISIBLE * rounding and excess > VISIBLE * self.noise_along(self.subject.value, step))

    def noise_along(self, value: Callable[[Array], float], direction: Array) -> float:
        """From feasible points as close together as rounding allows."""
        room, origin, rounding = self.room(), np.zeros(self.x.size), self.subject.rounding(value(self.x))
        reach, sign = max((room.longest_step(origin, sign * direction), sign) for sign in (1, -1))
        spacing = lengths.SHORTEST * np.median(abs(self.x / direction)[direction != 0])
        longest = min(reach, lengths.limits(self.x, direction, lengths.NEARBY)[1])
        return lengths.noise_level(lambda t: value(self.x + t * sign * direction), float(spacing), longest, rounding)

    def room(self) -> Polytope:
        """The feasible steps from x that stay on the face."""
        values = self.set.values(self.x)
        return self.set.with_bounds(*(np.where(self.held, 0, side - values) for side in (self.set.low, self.set.high)))

    def directions(self, sizes: Array) -> Array:
        """A basis, by columns. Each moves one variable by its size, and the few that the rows then force to move.

        An orthogonal basis would mix variables whose scales are not yet known.
        """
        n = self.x.size
        free = np.flatnonzero(~self.held[:n])
        block = self.set.rows[self.held[n:]][:, free]
        order: Any = np.arange(free.size)
        forced: Array = np.zeros((0, free.size))
        if block.any():
            block = block * sizes[free]
            _, r, order = scipy.linalg.qr(block / row_norms(block)[:, None], mode="economic", pivoting=True)
            rank = int(np.count_nonzero(abs(np.diagonal(r)) > DEPENDENT))
            forced = -scipy.linalg.solve_triangular(r[:rank, :rank], r[:rank, rank:])
        basis, rank = np.zeros((n, forced.shape[1])), len(forced)
        basis[free[order[:rank]]] = forced
        basis[free[order[rank:]], np.arange(forced.shape[1])] = 1
        basis *= sizes[:, None]
        return basis

    @property
    def is_nonlinear(self) -> bool:
        return bool((self.held & self.is_tangent).any())

    def lagrangian(self) -> Callable[[Array], float]:
        if not self.is_nonlinear:
            return self.subject.value
        terms = self._constraint_terms()
        return lambda x: self.subject.value(x) + terms(x)

    def bent(self, source: Source) -> Source:
        """From the Hessian of f, that of the Lagrangian."""
        if not self.is_nonlinear:
            return source
        bend = Extrapolation(from_values(self._constraint_terms()), self.x, self.room())

        def total(x: Array, steps: Array) -> Estimate:
            parts = zip(bend(x, steps), source(x, steps), strict=True)
            return Estimate(*(np.add(first, second, out=first) for first, second in parts))

        return total

    def _constraint_terms(self) -> Callable[[Array], float]:
        """Of the Lagrangian: minus the multipliers times the nonlinear constraints."""
        n = self.x.size
        free, held = ~self.held[:n], self.held[n:]
        normals = self.set.rows[held][:, free]
        scales = 1 / row_norms(normals.T)  # so that the fit does not depend on the units
        weights = np.zeros(held.size)
        weights[held] = np.linalg.lstsq((normals * scales).T, self.tangents.gradient[free] * scales)[0]
        multipliers = (weights / self.set.row_norms)[self.is_tangent[n:]]
        return lambda x: float(-multipliers @ self.tangents.values(x))
