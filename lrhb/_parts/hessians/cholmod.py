"""CHOLMOD, through cvxopt, if that is installed. It is an extra because its licence is the GPL."""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lrhb._vectors.arrays import Array, Indices
from lrhb._vectors.blas_threads import include_blas_of

# Only the supernodal factorisation is always LL', and so fails on an indefinite matrix. The others may be LDL'.
OPTIONS = {"supernodal": 2, "print": 0}
_OPTIONS_IN_USE = threading.RLock()


def library() -> Any:
    """cvxopt, or None if it is not installed or LRHB_CHOLMOD=0 forbids loading it."""
    return None if os.environ.get("LRHB_CHOLMOD", "").strip() == "0" else _imported()


@functools.cache
def _imported() -> Any:
    try:
        include_blas_of(importlib.import_module("cvxopt.cholmod"))
    except ImportError:
        return None
    return importlib.import_module("cvxopt")


@contextlib.contextmanager
def _own_options(cvxopt: Any) -> Iterator[Any]:
    """cvxopt.cholmod, without the global options that another library may have set."""
    with _OPTIONS_IN_USE:
        theirs, cvxopt.cholmod.options = cvxopt.cholmod.options, dict(OPTIONS)
        try:
            yield cvxopt.cholmod
        finally:
            cvxopt.cholmod.options = theirs


class Supernodal:
    """The lower triangle of a canonical CSR pattern, with a whole diagonal, and CHOLMOD's analysis of it."""

    def __init__(self, rows: Indices, columns: Indices, n: int) -> None:
        self.cvxopt = cvxopt = library()
        above = np.flatnonzero(columns > rows)  # by rows, which is the lower triangle by columns
        self.above, self.diagonal = above, np.searchsorted(rows[above], np.arange(n)) + np.arange(n)
        self.places = np.arange(above.size) + rows[above] + 1
        pattern = np.empty((2, above.size + n), np.int64)
        pattern[:, self.diagonal], pattern[:, self.places] = np.arange(n), (columns[above], rows[above])
        self.matrix = cvxopt.spmatrix(1.0, *map(cvxopt.matrix, pattern), (n, n))
        with _own_options(cvxopt) as cholmod:
            self.factors = cholmod.symbolic(self.matrix)

    def factor(self, h: Any, diagonal: Array) -> Callable[[Array], Array] | None:
        cvxopt, values = self.cvxopt, np.empty(self.places.size + diagonal.size)
        values[self.diagonal], values[self.places] = diagonal, h.data[self.above]
        self.matrix.V = cvxopt.matrix(values)
        try:
            with _own_options(cvxopt) as cholmod:
                cholmod.numeric(self.matrix, self.factors)
        except ArithmeticError:
            return None

        def solve(b: Array) -> Array:
            x = cvxopt.matrix(b)
            with _own_options(cvxopt) as cholmod:
                cholmod.solve(self.factors, x)
            return np.array(x).reshape(b.shape)

        return solve
