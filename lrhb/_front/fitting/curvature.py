"""The Hessian of a sum of squares: J'J, and near a minimum with large residuals an estimate of the other term."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from lrhb._parts.hessians.dense import cholesky
from lrhb._parts.inputs import EPSILON
from lrhb._vectors.arrays import Array

HIDDEN = 1e-6  # a singular value of J, with unit columns, whose square has under four digits in J'J
SLOW = 0.1  # the estimate is used once an iteration lowers the cost by less than this share
LEAST_KEPT = 0.1  # of J'J, in every direction, when the estimate is added


def gauss_newton(jacobian: Any, weights: Array | None) -> Any:
    """J'WJ, for the diagonal W."""
    root = weighted(jacobian, weights)
    return root.T @ root


def weighted(jacobian: Any, weights: Array | None) -> Any:
    """W^(1/2) J."""
    if weights is None:
        return jacobian
    roots = np.sqrt(weights)
    return scipy.sparse.diags_array(roots) @ jacobian if hasattr(jacobian, "tocsr") else roots[:, None] * jacobian


def hidden_step(root: Array, r: Array, least: float) -> tuple[Array, float] | None:
    """The s that minimises |r + root s| and its decrease, if most of that, and over `least`, is hidden from J'J.

    J'J has the square of the condition number of J. A cubic in the calendar year is enough to hide a direction.
    """
    lengths = np.linalg.norm(root, axis=0)
    unit = root / np.where(lengths > 0, lengths, np.inf)
    if not (unit.size and np.isfinite(unit).all()) or cholesky(unit.T @ unit, -(HIDDEN**2)) is not None:
        return None
    u, values, vt = scipy.linalg.svd(unit, full_matrices=False, lapack_driver="gesvd", check_finite=False)
    parts = (r @ u) * (values > EPSILON * max(root.shape) * values[0])
    hidden = parts**2 @ (values < HIDDEN)
    if not hidden > max(parts @ parts - hidden, 2 * least):
        return None
    step = -(parts / np.where(parts == 0, 1, values)) @ vt / np.where(lengths > 0, lengths, np.inf)
    return step, float(parts @ parts) / 2


class _Iterate(NamedTuple):
    x: Array
    cost: float
    g: Array
    jacobian: Array
    h: Array


class SecondTerm:
    """The secant update of S = sum r_i H_i, as in NL2SOL (Dennis, Gay and Welsch, 1981).

    Without S, Gauss-Newton converges only linearly where the residuals are large. It saves 12% of the evaluations on
    NIST's regressions, and half of them on ENSO and Thurber.
    """

    def __init__(self, n: int) -> None:
        self.matrix = np.zeros((n, n))
        self.last: _Iterate | None = None

    def added_to(self, h: Array, x: Array, cost: float, slopes: Array, jacobian: Array) -> Array:
        """At a new iterate: h + S if that would have predicted the last step better than h, and else h."""
        last, self.last = self.last, _Iterate(x, cost, slopes @ jacobian, jacobian, h)
        if last is None:
            return h
        s, y = x - last.x, self.last.g - last.g
        error, term = cost - last.cost - last.g @ s - s @ last.h @ s / 2, s @ self.matrix @ s / 2
        if (sy := s @ y) > 0:
            image = self.last.g - slopes @ last.jacobian
            sized = self.matrix * (min(1.0, float(abs(s @ image / (2 * term)))) if term else 1)
            miss, v = image - sized @ s, y / sy
            updated = sized + np.outer(miss, v) + np.outer(v, miss) - (miss @ s) * np.outer(v, v)
            self.matrix = updated if np.isfinite(updated).all() else np.zeros_like(updated)
        is_better = abs(error - term) < abs(error) and last.cost - cost < SLOW * last.cost
        return h + self.matrix if is_better and cholesky((1 - LEAST_KEPT) * h + self.matrix, 0.0) is not None else h
