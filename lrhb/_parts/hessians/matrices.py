"""Hessians as the solvers hold them: reading one from the user, and saving it."""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from lrhb._parts.hessians.dense import symmetric_copy
from lrhb._parts.hessians.operators import Operator
from lrhb._parts.inputs import Shape, real_array
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Mask, State

# Exactly symmetric and finite. A sparse one has sorted indices and no duplicates.
Hessian: TypeAlias = "Array | scipy.sparse.csr_array[np.float64]"

# How far h[i, j] may be from h[j, i], as a share of the largest entry. Differences leave some asymmetry.
ASYMMETRY = 1e-2
ASYMMETRY_OF_A_TRIANGLE = 1e-6
NAME = "the Hessian h"


def read_hessian(h: Any, shape: Shape, name: str = NAME) -> "Hessian | None":
    """The symmetric part of `h` in new storage, or None if it is not finite. `shape` is that of x0."""
    if isinstance(h, Operator):
        return h if np.isfinite(h.sizes).all() else None  # type: ignore[return-value]
    if (plain := symmetric_copy(h, math.prod(shape), ASYMMETRY_OF_A_TRIANGLE)) is not None:
        return plain
    matrix = read_matrix(h, shape, name)
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    largest = float(np.abs(values).max(initial=0))
    if not math.isfinite(largest):
        return None
    mirror = matrix.T if isinstance(matrix, np.ndarray) else matrix.T.tocsr()
    if _are_equal(matrix, mirror):
        return matrix
    with np.errstate(all="ignore"):
        _check_symmetry(matrix, largest, name)
        return symmetric_part(matrix)


def read_matrix(h: Any, shape: Shape, name: str = NAME) -> Hessian:
    """A copy of `h` as an n by n matrix, whatever its entries."""
    n = math.prod(shape)
    if isinstance(h, LinearOperator):
        raise TypeError(
            "the Hessian h is a LinearOperator: tell needs its entries, in an array or a scipy.sparse "
            "matrix. lrhb.minimize can form them from products."
        )
    if scipy.sparse.issparse(h):
        if h.shape == (n, n):  # type: ignore[attr-defined]
            return _sparse_copy(h, name)
    else:
        h = real_array(name, h)
        if h.shape in ((n, n), shape + shape) or h.size == n == 1:
            return np.array(h, order="C").reshape(n, n)
    raise ValueError(f"{name} has shape {h.shape}: for {n} variables it must have shape {(n, n)}")


def symmetric_part(matrix: Hessian) -> Hessian:
    """Stored zeros stay stored, so that the pattern does not depend on the values."""
    if isinstance(matrix, np.ndarray):
        return matrix / 2 + matrix.T / 2
    entries = matrix.tocoo()
    places = np.r_[entries.row, entries.col], np.r_[entries.col, entries.row]
    return scipy.sparse.csr_array((np.tile(entries.data / 2, 2), places), shape=matrix.shape)


def have_same_pattern(a: Any, b: Any) -> bool:
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)


def _are_equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    return have_same_pattern(a, b) and np.array_equal(a.data, b.data)


def _sparse_copy(h: Any, name: str) -> Hessian:
    if h.dtype.kind not in "fiub":
        raise TypeError(f"{name} has dtype {h.dtype}: it must be real numbers")
    try:
        copy = h.copy()
        if hasattr(copy, "check_format"):  # SciPy's kernels trust the indices
            copy.check_format(full_check=True)
            require((np.diff(copy.indptr) >= 0).all(), "indptr decreases")
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    matrix = scipy.sparse.csr_array(copy.astype(float, copy=False))
    matrix.sum_duplicates()
    return matrix


def _check_symmetry(matrix: Any, largest: float, name: str) -> None:
    gaps = abs(matrix - matrix.T)
    i, j = divmod(int(gaps.argmax()), matrix.shape[0])
    if gaps[i, j] <= ASYMMETRY_OF_A_TRIANGLE * largest:
        return
    rows, columns = matrix.nonzero()
    is_triangle = (rows <= columns).all() or (rows >= columns).all()
    if is_triangle or gaps[i, j] > ASYMMETRY * largest:
        symbol = name.split()[-1]
        advice = "It holds one triangle only: give both" if is_triangle else "They must agree"
        raise ValueError(
            f"{name} is not symmetric: {symbol}[{i}, {j}]={matrix[i, j]:.6g} and "
            f"{symbol}[{j}, {i}]={matrix[j, i]:.6g}. {advice}."
        )


def hessian_record(hessian: "Hessian | Operator") -> State:
    if isinstance(hessian, Operator):
        return {"form": "products", "row_sizes": hessian.sizes}
    if isinstance(hessian, np.ndarray):
        return {"form": "dense", "entries": hessian}
    return {"form": "sparse", "entries": hessian.data, "columns": hessian.indices, "row_starts": hessian.indptr}


def hessian_from_record(record: State, n: int) -> Hessian:
    matrix: Any = Operator(None, record["row_sizes"].copy()) if record["form"] == "products" else record["entries"]
    if record["form"] == "sparse":
        matrix = scipy.sparse.csr_array((matrix, record["columns"], record["row_starts"]), shape=(n, n))
    hessian = read_hessian(matrix, (n,))
    if hessian is None:
        raise ValueError("inconsistent state: a Hessian is not finite")
    return hessian


def row_sizes(h: Any) -> Array:
    """The largest entry of each row, or what stands in for it."""
    largest = h.diagonal() if isinstance(h, Operator) else abs(h).max(axis=1)
    return largest if isinstance(largest, np.ndarray) else np.ravel(largest.toarray())


def without(h: Any, held: Mask) -> Any:
    """Zeros in the rows and columns of the held variables. The pattern stays, and so does its analysis."""
    if isinstance(h, np.ndarray):
        return np.where(held | held[:, None], 0.0, h)
    if isinstance(h, Operator):
        return Operator(h.product, h.sizes, ~held)
    h = h.copy()
    h.data[held[h.indices] | np.repeat(held, np.diff(h.indptr))] = 0
    return h
