"""Forming a Hessian from its products with vectors, in few products if it is sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from lrhb._parts.hessians.matrices import hessian_from_record, hessian_record
from lrhb._vectors.arrays import Array, Indices, State
from lrhb._vectors.space import pseudorandom

MOST_ENTRIES = 25 * 10**6  # a dense matrix of 5,000 variables
SPARSE_SHARE = 0.1  # a fuller matrix is held dense
MOST_GROUPS = 500  # the table of rows that each has taken is dense
ROW_ERROR = 1e-3  # the error allowed in a product, as a share of its row's size; that of differences stays below
ERROR_FLOOR = 1e-6  # plus this share of the largest row's size

Product = Callable[[Array], Array]


class NotFinite(Exception):
    """A product was NaN or infinite."""


class Columns:
    """The first matrix takes one product a column, and shows the pattern.

    From then on, columns that share no row share a product (Curtis, Powell and Reid). One more product
    checks the result, because an entry that was zero need not stay so.
    """

    def __init__(self, n: int) -> None:
        self.n = n
        self._use(None)

    def form(self, product: Product, steps: Array, error: Array | float = 0.0) -> Any:
        """H, from `product(v)`, which is H v to within `error` for v between zero and `steps`.

        A column whose step is zero stays empty.
        """

        def finite_product(v: Array) -> Array:
            if not np.isfinite(answer := product(v)).all():
                raise NotFinite
            return answer

        if self._groups is not None:
            matrix = self._by_groups(finite_product, steps, self._groups)
            probe = steps * pseudorandom(self.n, 0.5)
            sizes = abs(matrix) @ abs(probe)
            allowed = ROW_ERROR * sizes + ERROR_FLOOR * sizes.max() + error
            if (abs(matrix @ probe - finite_product(probe)) <= allowed).all():
                return matrix
        matrix = self._one_by_one(finite_product, steps)
        if matrix.nnz > SPARSE_SHARE * self.n**2:
            self._use(None)
            return matrix.toarray()
        seen = (matrix != 0) if self._pattern is None else (matrix != 0) + self._pattern
        self._use(seen + seen.T)
        return matrix

    def _one_by_one(self, product: Product, steps: Array) -> Any:
        rows, values, counts = [np.empty(0, np.intc)], [np.empty(0)], np.zeros(self.n + 1, np.intc)
        for j in np.flatnonzero(steps):
            v = np.zeros(self.n)
            v[j] = steps[j]
            column = product(v)
            rows.append(np.flatnonzero(column).astype(np.intc))
            values.append(column[rows[-1]])
            counts[j + 1] = rows[-1].size
            if counts.sum() > MOST_ENTRIES:
                raise ValueError(
                    f"the Hessian has more than {MOST_ENTRIES:,} entries, too many to form column by column: "
                    "give hess as a function that returns the matrix, or use method='lrhb'"
                )
        with np.errstate(over="ignore"):
            entries = np.concatenate(values) / np.repeat(steps, counts[1:])
        layout = np.concatenate(rows), np.cumsum(counts, dtype=np.intc)
        return scipy.sparse.csc_array((entries, *layout), shape=(self.n, self.n))

    def _by_groups(self, product: Product, steps: Array, groups: Indices) -> Any:
        entries = self._pattern.tocoo()
        values, moves = np.zeros(entries.nnz), steps != 0
        for group in np.unique(groups[moves]):
            members = moves & (groups == group)
            own = members[entries.col]
            change = product(steps * members)
            with np.errstate(over="ignore"):
                values[own] = change[entries.row[own]] / steps[entries.col[own]]
        return scipy.sparse.csc_array((values, (entries.row, entries.col)), shape=entries.shape)

    def _use(self, pattern: Any) -> None:
        self._pattern: Any = None if pattern is None else scipy.sparse.csr_array(pattern, dtype=bool)
        self._groups = None if pattern is None else colour(self._pattern)

    def get_state(self) -> State:
        return {"pattern": None if self._pattern is None else hessian_record(self._pattern.astype(float))}

    def set_state(self, record: State) -> None:
        self._use(None if record["pattern"] is None else hessian_from_record(record["pattern"], self.n))


def colour(pattern: Any) -> Indices | None:
    """Put each column in the first group with which it shares no row. None if groups would save little.

    The pattern is compressed by columns, or symmetric.
    """
    m, n = pattern.shape
    most = min(n // 2, MOST_GROUPS)
    taken, groups = np.zeros((m, most + 1), bool), np.zeros(n, np.intp)
    for j, rows in enumerate(np.split(pattern.indices, pattern.indptr[1:-1])):
        groups[j] = taken[rows].any(axis=0).argmin()
        if groups[j] == most:
            return None
        taken[rows, groups[j]] = True
    return groups
