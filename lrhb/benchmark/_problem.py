"""A test problem, and how far a point is from solving it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, nnls

from lrhb._parts.constraints.linear import read_linear
from lrhb._parts.inputs import read_bounds, real_array, refuse_bounds
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]


class Problem:
    """What a solver is given. `fun(x)` returns the value and the gradient; the rest is as in `minimize`."""

    def __init__(
        self,
        name: str,
        fun: Objective,
        x0: ArrayLike,
        bounds: Any = None,
        hess: Callable[[Array], Any] | None = None,
        constraints: Any = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"name={name!r:.200}: must be a string that is not empty")
        if not callable(fun):
            raise TypeError(f"fun={fun!r:.200}: must be a function that returns the value and the gradient")
        self.name, self.fun, self.hess = name.strip(), fun, hess
        self.x0 = np.atleast_1d(real_array("x0", x0))
        if self.x0.ndim != 1 or self.x0.size == 0:
            raise ValueError(f"x0 has shape {self.x0.shape}: it must be a vector that is not empty")
        self.n = self.x0.size
        self.lower, self.upper = np.empty(self.n), np.empty(self.n)
        read_bounds(bounds, self.x0.shape, self.lower, self.upper)
        if not (self.lower <= self.upper).all():
            refuse_bounds(self.lower, self.upper, self.x0.shape)
        self.bounds = Bounds(self.lower, self.upper)
        self._rows = read_linear(constraints, self.n)
        self.constraints = [LinearConstraint(*self._rows[:3])] if len(self._rows.matrix) else []

    def __repr__(self) -> str:
        return f"<Problem {self.name} with {self.n} variables>"


def violation(problem: Problem, x: Array) -> float:
    """The worst violation of a bound or a row, each row relative to the size of its terms."""
    matrix, low, high, _ = problem._rows
    rows = np.maximum(low - matrix @ x, matrix @ x - high) / (1 + abs(matrix) @ abs(x))
    return float(np.max([(problem.lower - x).max(), (x - problem.upper).max(), rows.max(initial=0)]))


def projected_gradient(problem: Problem, x: Array, g: Array) -> float:
    return float(np.abs(np.clip(g, x - problem.upper, x - problem.lower)).max())


def kkt_residual(problem: Problem, x: Array, g: Array) -> float:
    """The error in stationarity and complementarity under the best multipliers, over max(1, |g|).

    It is continuous in x, so that it is fair to interior methods too, and uses no solver's multipliers.
    """
    if not (np.isfinite(g).all() and np.isfinite(x).all()):
        return np.inf
    matrix = np.vstack([np.eye(problem.n), problem._rows.matrix])
    low, high = np.r_[problem.lower, problem._rows.lower], np.r_[problem.upper, problem._rows.upper]
    lengths = np.maximum(np.linalg.norm(matrix, axis=1), np.finfo(float).tiny)
    values, sizes = matrix @ x, lengths + abs(matrix) @ abs(x)
    slack = np.maximum(np.r_[(values - low) / sizes, (high - values) / sizes], 0)
    near = slack < 1
    normals = (np.vstack([matrix, -matrix]) / np.tile(lengths, 2)[:, None])[near]
    system = np.vstack([normals.T, np.diag(slack[near])])
    target = np.r_[g / max(1, abs(g).max()), np.zeros(len(normals))]
    if len(normals):
        target -= system @ nnls(system, target, maxiter=100 * len(normals))[0]
    return float(abs(target).max())


def optimality(problem: Problem, x: Array, g: Array) -> float:
    return (kkt_residual if problem.constraints else projected_gradient)(problem, x, g)


def polytope_of(problem: Problem) -> Polytope:
    return Polytope(problem.lower, problem.upper, *problem._rows[:3])
