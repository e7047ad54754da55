"""The affine hull of a face of a polytope, with an orthonormal basis of its directions."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from lrhb._parts.polyhedra.location import unit_rows
from lrhb._vectors import parallel
from lrhb._vectors.arrays import Array, Indices, Mask

RANK_TOLERANCE = 1e-13  # a unit row this close to the span of others depends on them
BLOCK = 32  # LAPACK's block size, by which its work space is reckoned


def row_norms(matrix: Array, comm: Any = None) -> Array:
    """Euclidean norms that neither overflow nor underflow, with 1 for a row of zeros."""
    if comm is None or not len(matrix):
        return unit_rows(matrix)[0]
    largest = parallel.largest(comm, np.abs(matrix).max(axis=1, initial=0))
    largest[largest == 0] = 1
    scaled = matrix / largest[:, None]
    norms: Array = largest * np.maximum(np.sqrt(parallel.summed(comm, np.add.reduce(scaled * scaled, axis=1))), 1)
    return norms


def pivoted_qr(matrix: Array) -> tuple[Array, Array, Indices]:
    """Q in full, R in the upper triangle, and the order of the columns. SciPy's checks take longer on a small one."""
    n, k = matrix.shape
    r, order, reflectors = lapack.dgeqp3(matrix, BLOCK * (k + 1) + 2 * k)[:3]
    q = np.zeros((n, n), order="F")
    q[:, : min(n, k)] = r[:, :n]
    return lapack.dorgqr(q, reflectors, BLOCK * n, overwrite_a=True)[0], r, order - 1


class Face:
    """The points at which the `held` constraints (n bounds, then the rows) take their `targets`.

    Rows may be repeated or dependent. `basis` spans the directions of the `free` variables, and is None
    when no row is held, so that a face of a box costs O(n).
    """

    def __init__(self, rows: Array, held: Mask, targets: Array) -> None:
        self.n = n = rows.shape[1]
        self.held, self.targets = held, targets
        self.free = np.flatnonzero(~held[:n])
        self.basis: Array | None = None
        self.dimension = self.free.size
        chosen = np.flatnonzero(held[n:])
        if chosen.size == 0 or self.free.size == 0:
            return
        norms, block = unit_rows(rows.take(chosen, 0).take(self.free, 1))
        q, r, order = pivoted_qr(block.T)
        rank = int(np.count_nonzero(np.abs(np.diagonal(r)) > RANK_TOLERANCE))
        if rank == 0:
            return
        self.basis, self.dimension = np.ascontiguousarray(q[:, rank:], np.float64), self.free.size - rank
        self._independent = chosen[order[:rank]]
        self._rows = rows[self._independent]
        self._range, self._triangle = q[:, :rank], r[:rank, :rank] * norms[order[:rank]]

    def reduce(self, vectors: Array) -> Array:
        """Q'v, for one vector or for each column of a matrix."""
        return vectors[self.free] if self.basis is None else self.basis.T @ vectors[self.free]

    def expand(self, coordinates: Array) -> Array:
        """Qy, for one vector or for each column of a matrix."""
        vectors = np.zeros((self.n, *coordinates.shape[1:]))
        vectors[self.free] = coordinates if self.basis is None else self.basis @ coordinates
        return vectors

    def snap(self, x: Array) -> Array:
        """The orthogonal projection of x. Held variables take their values exactly."""
        point = np.where(self.held[: self.n], self.targets[: self.n], x)
        if self.basis is None:
            return point
        if self.dimension == 0:
            point[self.free] = 0  # a vertex does not inherit the rounding errors of x
        for _ in range(2):  # the second pass removes the rounding errors of the first
            residual = self.targets[self.n + self._independent] - self._rows @ point
            weights = lapack.dtrtrs(self._triangle, residual, trans=1)[0]
            point[self.free] += self._range @ weights
        return point

    def multipliers(self, vector: Array) -> Array:
        """Weights of the held normals that come closest to `vector`; zero for dependent rows."""
        weights = np.zeros(self.held.size)
        if self.basis is not None:
            along = self._range.T @ vector[self.free]
            of_rows = lapack.dtrtrs(self._triangle, along)[0]
            weights[self.n + self._independent] = of_rows
            vector = vector - of_rows @ self._rows
        weights[: self.n] = np.where(self.held[: self.n], vector, 0)
        return weights
