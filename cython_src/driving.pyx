"""The inner loops of the front ends. For a few variables, a loop in Python costs as much as the solver."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from lrhb._core.point cimport Point
from lrhb._core.protocol cimport Solver
from lrhb._core.vectors cimport data

import numpy as np

cnp.import_array()


def keep_heap_warm(size_t n):
    """Stop glibc from returning the n-vectors of each evaluation to the system, only to fault them in again.

    It keeps freed memory up to twice the largest block that it has unmapped, if that had under 32 MiB. So free
    one such block, untouched. Otherwise the page faults can take as long as the solver.
    """
    cdef volatile size_t block  # or the compiler would drop both calls
    if n > 10_000:
        block = <size_t>malloc(min(8 * n * sizeof(double), <size_t>32_000_000))
        free(<void*>block)


def answer_from(Solver solver not None, fun, tuple args not None, read_pair):
    """Tell the (f, g) that `fun` returns, until the run ends or a request needs no f."""
    cdef Point point
    while solver._pending is not None and solver._pending.needs_f:
        PyErr_CheckSignals()
        point = solver._trial
        answer = fun(point.shaped_copy(point.x), *args) if args else fun(point.shaped_copy(point.x))
        if not (type(answer) is tuple and len(<tuple>answer) == 2 and (<tuple>answer)[0] is not None):
            answer = read_pair(answer)
        solver.tell((<tuple?>answer)[0], (<tuple>answer)[1])
        answer = None  # the objective may need the gradient's memory


def ended(dict solvers not None):
    """The keys of the solvers that ask for nothing more."""
    return [key for key, solver in solvers.items() if (<Solver?>solver)._pending is None]


def stacked_points(dict solvers not None):
    """The points that solvers of one shape ask for, along a new first axis."""
    cdef Solver solver = next(iter(solvers.values()))
    cdef cnp.ndarray stack = np.empty((len(solvers), *solver._box.shape))
    cdef Py_ssize_t row = 0, n = solver._space.n
    for solver in solvers.values():
        if solver._space.n != n:
            raise ValueError(f"solvers of {n} and {solver._space.n} variables cannot be stacked")
        memcpy(data(stack) + row * n, data(solver._trial.x), n * sizeof(double))
        row += 1
    return stack


def tell_rows(dict solvers not None, values, gradients, dict skipped not None):
    """Tell each solver its own value and gradient, unless its row is a key of `skipped`."""
    cdef Py_ssize_t row = 0
    cdef Solver solver
    for solver in solvers.values():
        if not (skipped and row in skipped):
            solver.tell(values[row], gradients[row])
        row += 1
