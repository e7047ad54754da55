"""The inner loops of the front ends. For a few variables, a loop in Python costs as much as the solver."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from lrhb._solver.exchange cimport Request
from lrhb._solver.solver cimport Solver
from lrhb._vectors.space cimport data

import numpy as np

cnp.import_array()


cpdef keep_heap_warm(size_t n):
    """Stop glibc from returning the n-vectors of each evaluation to the system, only to fault them in again.

    It keeps freed memory up to twice the largest block that it has unmapped, if that had under 32 MiB. So free
    one such block, untouched. Freeing any array of that size does the same, and glibc has no way to undo it.
    On Rosenbrock's function of 250,000 variables, an evaluation and its `tell` take 3,500 page faults and 14 ms
    of processor time without this, and 140 faults and 5 ms with it.
    """
    cdef volatile size_t block  # or the compiler would drop both calls
    if n > 10_000:
        block = <size_t>malloc(min(8 * n * sizeof(double), <size_t>32_000_000))
        free(<void*>block)


cpdef evaluate_in_loop(Solver solver, fun, tuple args, read_pair):
    """Tell the (f, g) that `fun` returns, until the run ends or a request needs no f."""
    cdef Request request
    while (request := solver.ask()) is not None and request.needs_f:
        PyErr_CheckSignals()
        x = solver.copy_of_x(request)
        answer = fun(x, *args) if args else fun(x)
        x = None
        if not (type(answer) is tuple and len(<tuple>answer) == 2 and (<tuple>answer)[0] is not None):
            answer = read_pair(answer)
        solver.tell((<tuple?>answer)[0], (<tuple>answer)[1])
        answer = None  # the objective may need the gradient's memory


cdef class PlainCalls:
    """The short way through `minimize`, for a function that returns (f, g), and no options but the solver's own.

    `finish(solver, fun, args, error)` takes over a run that raises, or that asks for a gradient alone.
    """

    cdef object kind, read_pair, finish
    cdef frozenset names

    def __init__(self, kind, names, read_pair, finish):
        self.kind, self.names, self.read_pair, self.finish = kind, frozenset(names), read_pair, finish

    def __call__(self, fun, x0, args, bounds, options):
        """Returns None, having done nothing, if this is not such a call."""
        options = {} if options is None else options
        if not (type(args) is tuple and type(options) is dict and self.names.issuperset(options) and callable(fun)):
            return None
        cdef Solver solver = Solver.__new__(self.kind)
        Solver.__init__(solver, x0, bounds, options)
        try:
            keep_heap_warm(cnp.PyArray_SIZE(x0) if cnp.PyArray_Check(x0) else np.size(x0))
            evaluate_in_loop(solver, fun, args, self.read_pair)
        except BaseException as error:
            self.finish(solver, fun, args, error)
            raise
        return solver.result() if solver.ask() is None else self.finish(solver, fun, args, None)


def ended(dict solvers not None):
    """The keys of the solvers that ask for nothing more."""
    return [key for key, solver in solvers.items() if (<Solver?>solver).ask() is None]


def stacked_points(dict solvers not None):
    """The points that solvers of one shape ask for, along a new first axis."""
    cdef cnp.ndarray x = next(iter(solvers.values())).ask().x
    cdef cnp.ndarray stack = np.empty((len(solvers), *(<object>x).shape))
    cdef Py_ssize_t row = 0, n = cnp.PyArray_SIZE(x)
    cdef Solver solver
    for solver in solvers.values():
        x = (<Request?>solver.ask()).x
        if cnp.PyArray_SIZE(x) != n:
            raise ValueError(f"solvers of {n} and {cnp.PyArray_SIZE(x)} variables cannot be stacked")
        memcpy(data(stack) + row * n, data(x), n * sizeof(double))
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
