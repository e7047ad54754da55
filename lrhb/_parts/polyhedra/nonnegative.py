"""Least squares with weights that may not be negative, on which projections and multipliers rest."""

import numpy as np
import scipy.optimize

from lrhb._parts.polyhedra.quadratic import minimise_quadratic
from lrhb._vectors.arrays import Array

FIT_ITERATIONS = 10  # times the rows and columns, past which the fit is taken to cycle
# The relative error allowed in the optimality conditions: right solutions miss by 1e-15, wrong ones by 1e-2.
OPTIMAL = 1e-11
LARGE = 10**5  # entries, for which SciPy's nnls may take a tenth of a second. It cannot be interrupted.


def nonnegative_fit(columns: Array, target: Array) -> Array | None:
    """The weights >= 0 that bring the columns closest to the target, or None if no solver finds them.

    On degenerate columns SciPy 1.17's nnls can return weights that are not optimal, so every solution is tested.
    """
    size = float(np.abs(target).max(initial=0))
    if columns.size == 0 or size == 0:
        return np.zeros(columns.shape[1])
    if not (np.isfinite(size) and np.isfinite(columns).all()):
        return None
    solvers = _by_lawson_and_hanson, _by_the_polar_cone
    for solve in solvers[:: -1 if columns.size > LARGE else 1]:
        weights = solve(columns, target / size)
        if weights is not None and is_optimal(columns, target / size, weights):
            return weights * size
    return None


def is_optimal(columns: Array, target: Array, weights: Array) -> bool:
    """No column may point along the residual, and those in use must be orthogonal to it."""
    lengths = np.linalg.norm(columns, axis=0)
    slopes = (target - columns @ weights) @ columns
    # Weights that are large by mistake must not excuse their own error.
    allowed = OPTIMAL * lengths * min(1 + lengths @ weights, OPTIMAL**-0.5)
    return bool((weights >= 0).all() and (np.where(weights > 0, np.abs(slopes), slopes) <= allowed).all())


def _by_lawson_and_hanson(columns: Array, target: Array) -> Array | None:
    try:
        weights: Array = scipy.optimize.nnls(columns, target, maxiter=FIT_ITERATIONS * sum(columns.shape))[0]
    except RuntimeError:
        return None
    return weights


def _by_the_polar_cone(columns: Array, target: Array) -> Array | None:
    """The residual is the target's projection on that cone, and the weights are its multipliers."""
    n, lengths = target.size, np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    high = np.concatenate([np.full(n, np.inf), np.zeros(lengths.size)])
    answer = minimise_quadratic(None, -target, (columns / lengths).T, np.full(high.size, -np.inf), high)
    return None if answer is None else np.maximum(-answer[1][n:], 0) / lengths
