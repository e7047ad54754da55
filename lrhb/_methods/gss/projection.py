"""Projections of steps onto polyhedra `normals @ s <= sides`, in the few coordinates of a search."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from lrhb._core.arrays import Array, Indices

NEGLIGIBLE = 1e-10  # a cosine below this is a right angle, and a unit vector this close to a span lies in it


def lengths(rows: Array) -> Array:
    result: Array = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return result


def unit(rows: Array) -> Array:
    return rows / lengths(rows)[:, None]


class Split(NamedTuple):
    """Orthonormal bases, one vector a row, of the span of some normals and of its complement."""

    span: Array
    null: Array
    independent: Indices  # the normals that make up the span
    triangle: Array  # normals[independent] = triangle.T @ span; only its upper half counts

    def reach(self, sides: Array) -> Array:
        """The shortest s for which `normals @ s` equals `sides` in the independent rows."""
        if not self.independent.size:
            return np.zeros(self.null.shape[1])
        step: Array = lapack.dtrtrs(self.triangle, sides[self.independent], trans=1)[0] @ self.span
        return step


def split(normals: Array) -> Split:
    """By pivoted QR. LAPACK is called directly, since SciPy's wrapper costs more than the work."""
    count, size = normals.shape
    if count == 0 or size == 0:
        return Split(np.empty((0, size)), np.eye(size), np.empty(0, np.intp), np.empty((0, 0)))
    packed, order, factors = lapack.dgeqp3(normals.T)[:3]
    rank = int(np.count_nonzero(np.abs(packed.diagonal()) > NEGLIGIBLE))
    square = np.zeros((size, size), order="F")
    square[:, :rank] = packed[:, :rank]
    basis = lapack.dorgqr(square, factors[:rank], lwork=32 * size)[0].T if rank else np.eye(size)
    return Split(basis[:rank], basis[rank:], order[:rank].astype(np.intp) - 1, packed[:rank, :rank])


def nonnegative_fit(rows: Array, target: Array) -> Array | None:
    """The weights >= 0 that bring the rows closest to the target, or None if the solver cycles."""
    try:
        weights: Array = scipy.optimize.nnls(rows.T, target, maxiter=10 * sum(rows.shape))[0]
    except (RuntimeError, ValueError):
        return None
    return weights


def least_distance(normals: Array, sides: Array) -> tuple[Array, Indices] | None:
    """The shortest s of the polyhedron and the rows that hold it there, or None if there is none.

    Lawson and Hanson's reduction to non-negative least squares. The normals have unit length.
    """
    worst = -sides.min(initial=0)
    if worst == 0:
        return np.zeros(normals.shape[1]), np.empty(0, np.intp)
    system = np.empty((len(normals), normals.shape[1] + 1))
    system[:, :-1], system[:, -1] = normals, sides / -worst
    target = np.zeros(system.shape[1])
    target[-1] = 1
    weights = nonnegative_fit(system, target)
    if weights is None:
        return None
    fit = weights @ system
    gap = 1 - fit[-1]
    return (fit[:-1] * (-worst / gap), np.flatnonzero(weights)) if gap > 1e-13 else None


def project(step: Array, normals: Array, sides: Array) -> Array | None:
    """The nearest point of the polyhedron, whose sides give way by rounding lest it seem empty."""
    found = least_distance(normals, sides - normals @ step + 1e-14 * np.abs(step).max(initial=0))
    return None if found is None else step + found[0]


def feasible_shares(steps: Array, normals: Array, slack: Array) -> Array:
    """(4.2): the greatest share, at most 1, of each step that keeps `normals @ s <= slack`."""
    rates = steps @ normals.T
    blocking = rates > slack + 10 * NEGLIGIBLE * lengths(steps)[:, None]
    shares: Array = np.divide(slack, rates, out=np.ones_like(rates), where=blocking).min(axis=1, initial=1)
    return shares
