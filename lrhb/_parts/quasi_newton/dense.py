"""Quasi-Newton updates of dense matrices."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array
from lrhb._vectors.parallel import max_norm, summed

FLAT = 1e-8  # a pair with s'y <= FLAT |s| |y| shows no curvature that a convex model could hold
SOFTENING = 0.1  # multiplies the model's curvature along such a step, so that steps grow tenfold where f is linear
RIDGES = (0, 1e-14, 1e-10)  # relative increases of the diagonal, tried until the matrix can be factored
STALE = 1e-2  # if s'y < STALE s'Bs, all of B is scaled by that ratio, since BFGS is slow to forget large curvature
SR1_COSINE = 1e-8  # the usual safeguard: skip the update if |r's| <= SR1_COSINE |r| |s|, for r = y - Bs


def sr1_update(matrix: Array, s: Array, y: Array, units: Array | float) -> Array:
    """B + rr' / r's, or B if that is not safe. The safeguard measures s in `units`."""
    residual = y - matrix @ s
    if not abs(residual @ s) > SR1_COSINE * norm(residual * units) * norm(s / units):
        return matrix
    updated: Array = matrix + np.outer(residual, residual) / (residual @ s)
    return updated if np.isfinite(updated).all() else matrix


def sr1_or_bfgs_update(matrix: Array, s: Array, y: Array, units: Array | float) -> Array:
    """BFGS if 0 < s'y < s'Bs, where SR1 may invent a large negative curvature (Phua and Setiono, 1992)."""
    image = matrix @ s
    if not FLAT * norm(y * units) * norm(s / units) < s @ y < s @ image:
        return sr1_update(matrix, s, y, units)
    updated: Array = matrix + np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)
    return updated if np.isfinite(updated).all() else matrix


def psb_update(matrix: Array, s: Array, y: Array, units: Array) -> Array:
    """Powell's symmetric Broyden update: the least change of B, in `units`, for which Bs = y."""
    residual, v = y - matrix @ s, s / units**2 / ((s / units) ** 2).sum()
    change = np.outer(residual - (residual @ s) / 2 * v, v)
    return np.asarray(matrix + change + change.T) if np.isfinite(change).all() else matrix


def sized_bfgs_update(matrix: Array, s: Array, y: Array, size: float) -> Array:
    """The BFGS update of size B, or B if that is not finite and positive on the diagonal."""
    with np.errstate(all="ignore"):
        image = (matrix * s).sum(axis=1)
        if 0 < (ratio := s @ y / (s @ image)) < STALE * size:
            size = ratio
        image = size * image
        added, removed = y / np.sqrt(s @ y), image / np.sqrt(s @ image)
        updated: Array = size * matrix + (added[:, None] * added - removed[:, None] * removed)
    return updated if np.isfinite(updated).all() and updated.diagonal().min() > 0 else matrix


def inverse_root(matrix: Array) -> Array | None:
    """R with RR' = inv(matrix), or None if that is not positive definite."""
    factor, failure = lapack.dpotrf(matrix)
    return None if failure else np.asarray(lapack.dtrtri(factor, overwrite_c=True)[0])


class Minimiser(NamedTuple):
    """Of a model with the Hessian B. `weights` are the multipliers of the region's rows, as they are normalised."""

    s: Array
    bs: Array
    weights: Array


def whole_norm(v: Array, comm: Any) -> float:
    return norm(v) if comm is None else float(row_norms(v[None], comm)[0]) * (max_norm(comm, v) != 0)


def unit_pair(s: Array, y: Array, curvature: float, comm: Any = None) -> tuple[Array, Array, float, float, bool] | None:
    """s, y, s'Bs and s'y for |s| = 1, and whether a convex model could hold them; or None if they are not finite."""
    length = np.float64(whole_norm(s, comm))
    s, y, curvature = s / length, y / length, float(curvature / length / length)
    sy = np.float64(summed(comm, s @ y))
    is_convex = bool(sy > FLAT * max(whole_norm(y, comm), curvature))
    return (s, y, curvature, sy, is_convex) if np.isfinite(sy + curvature) else None


class DenseBFGS:
    """BFGS whose initial matrix sigma I is chosen again at every step, as in limited-memory methods.

    The updates are linear in the initial inverse, so the inverse Hessian is `first / sigma + learnt`.
    """

    SAVED = ("first", "learnt", "sigma", "is_blank")

    def __init__(self, n: int) -> None:
        self.first = np.eye(n)
        self.learnt = np.zeros((n, n))
        self.sigma = 1.0
        self.is_blank = True

    def forget(self) -> None:
        self.first, self.is_blank = np.eye(len(self.first)), True
        self.learnt[...] = 0

    def start(self, sigma: float) -> None:
        self.sigma, self.is_blank = sigma, False

    def _root(self) -> Array | None:
        inverse = self.first / self.sigma + self.learnt
        for ridge in RIDGES:
            if ridge:
                inverse.flat[:: len(inverse) + 1] *= 1 + ridge
            root, failure = lapack.dpotrf(inverse, lower=True)
            if not failure:
                return np.asarray(root)
        return None

    def minimiser(self, region: Polytope, g: Array) -> Minimiser | None:
        """None if rounding hides it."""
        root = self._root()
        if root is None or (found := region.minimiser(root, g)) is None:
            return None
        return Minimiser(found[0], lapack.dpotrs(root, found[0], lower=True)[0], found[1][region.n :])

    def update(self, s: Array, y: Array, curvature: float) -> None:
        """`curvature` is s'Bs."""
        if (pair := unit_pair(s, y, curvature)) is None:
            return
        s, y, curvature, sy, is_convex = pair
        if is_convex:
            self.sigma = float(sy)
        else:
            self.sigma, root = SOFTENING * min(self.sigma, curvature), self._root()
            y = SOFTENING * (curvature * s if root is None else lapack.dpotrs(root, s, lower=True)[0])
            if not (sy := np.float64(s @ y)) > 0:
                return
        y = y / sy
        for matrix, gained in ((self.first, 0), (self.learnt, 1 / sy)):
            image = matrix @ y
            change = s[:, None] * ((y @ image + gained) / 2 * s - image)
            matrix += change + change.T
