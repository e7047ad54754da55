"""The Jacobian of the residuals by finite differences, in few evaluations if it is sparse."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from lrhb._front.derivatives.columns import colour
from lrhb._front.derivatives.joint import VectorDifferences
from lrhb._parts.differences.lines import Axes, Lines
from lrhb._parts.differences.quotients import (
    COMPLEX_STEP,
    Samples,
    Task,
    batches,
    complex_slopes,
    offsets,
    through_samples,
)
from lrhb._parts.hessians.dense import cholesky
from lrhb._parts.hessians.factors import ShiftedFactor
from lrhb._termination.approximations import JacobianReview
from lrhb._vectors.arrays import Array, Indices
from lrhb._vectors.space import pseudorandom

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._solver.solver import Driver


def _decrement(h: Any, errors: Array) -> float:
    """The mean of e'H^-1 e / 2 over the signs of e. For a sparse H, one choice of signs stands for all."""
    if isinstance(h, np.ndarray):
        solve = cholesky(h, 0.0)
        return np.inf if solve is None else float(sum(e @ solve(e) for e in np.diag(errors))) / 2
    factor, e = ShiftedFactor(h), errors * np.sign(pseudorandom(errors.size))
    return float(e @ factor.solve(e)) / 2 if factor.factor(0.0) else np.inf


class ResidualDifferences(VectorDifferences):
    """Without a pattern. The steps are fitted to the cost, as far as it is linear in the residuals."""

    REVIEW = JacobianReview

    def jacobian(self, x: Array, r: Array, cost: float, slopes: Array) -> Task[Any]:
        """`slopes` are those of the cost by each residual."""
        if self.complex:
            return (yield from self._by_complex_steps(x, r.size))
        self.latest = yield from self.matrix(x, cost, r, slopes)
        return self.latest

    def hidden_decrease(self, point: "Point") -> float:
        """By the errors of truncation and rounding in the gradient, on the free variables."""
        if point.h is None:
            return np.inf
        x, jacobian, steps = point.x, self.latest, self.steps(point.x)
        free = np.flatnonzero((self.box.lower < x) & (x < self.box.upper))
        with np.errstate(all="ignore"):
            truncation = (steps / self.units.sizes(x)) ** (2 + 2 * self.are_central) * (self._weights**2 @ jacobian**2)
            rounding = (
                (self.noise.precision * self._weights * (abs(jacobian) @ abs(x))) ** 2 @ (jacobian != 0) / steps**2
            )
            return _decrement(point.h[free][:, free], np.sqrt(truncation + rounding)[free]) if free.size else 0.0

    def _complex_step_lengths(self, x: Array) -> Array:
        return COMPLEX_STEP * self.units.sizes(x)

    def _by_complex_steps(self, x: Array, m: int) -> Task[Any]:
        return (yield from complex_slopes(x, self._complex_step_lengths(x), np.arange(x.size), (m,))).T


class SparseDifferences(ResidualDifferences):
    """Columns that share no row share an evaluation (Curtis, Powell and Reid)."""

    def __init__(self, driver: "Driver", scheme: str, rel_step: Any, pattern: Any) -> None:
        super().__init__(driver, scheme, None, rel_step)
        self.pattern = scipy.sparse.csc_array(pattern, dtype=bool, copy=True)
        self.pattern.sum_duplicates()
        self.pattern.eliminate_zeros()
        n, groups = self.pattern.shape[1], colour(self.pattern)
        self.groups: Indices = np.arange(n) if groups is None else groups
        self.rows, self.columns = self.pattern.indices, np.repeat(np.arange(n), np.diff(self.pattern.indptr))
        self.entries = np.zeros(self.rows.size)

    def _changes(self, x: Array, moves: Any, centre: Any) -> Task[Any]:
        """For each entry, the change in its residual when its group moves. Columns that do not move get zero."""
        changes = np.zeros(self.entries.size, moves.dtype)
        groups, of_entries = np.unique(self.groups[moves != 0]), self.groups[self.columns]
        for batch in batches(groups.size, max(x.size, centre.size)):
            points = x + moves * (self.groups == groups[batch, None])
            values = yield points if self.complex else np.clip(points, self.box.lower, self.box.upper)
            own = np.flatnonzero(np.isin(of_entries, groups[batch]))
            rows = self.rows[own]
            changes[own] = values[np.searchsorted(groups[batch], of_entries[own]), rows] - centre[rows]
        return changes

    def _sample(self, lines: Lines, f: float, which: Indices | None = None, central: bool = False) -> Task[Samples]:
        assert isinstance(lines, Axes)
        which = np.arange(lines.x.size) if which is None else which
        own, taken, changes = np.isin(self.columns, which), [], []
        for offset in offsets(lines.steps[which], lines.ahead[which], lines.behind[which], self.are_central):
            moves = np.zeros(lines.x.size)
            moves[which] = lines.exact(which, offset)
            taken.append(moves[self.columns[own]])
            changes.append((yield from self._changes(lines.x, moves, self._values))[own])
        with np.errstate(all="ignore"):
            slope, first, second = through_samples(np.array(taken), np.array(changes))
            self.entries[own], self._last_lines, weights = slope, lines, self._weights[self.rows[own]]
            terms = slope * weights, first * abs(weights), second * abs(weights)
        sums: list[Any] = [np.bincount(self.columns[own], term, lines.x.size)[which] for term in terms]
        return Samples(*sums)

    def _assembled(self) -> Any:
        layout = self.entries.copy(), self.rows, self.pattern.indptr
        return scipy.sparse.csc_array(layout, shape=self.pattern.shape).tocsr()

    def _by_complex_steps(self, x: Array, m: int) -> Task[Any]:
        steps = self._complex_step_lengths(x)
        self.entries = (yield from self._changes(x, 1j * steps, np.zeros(m))).imag / steps[self.columns]
        return self._assembled()
