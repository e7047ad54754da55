"""The passes over the variables of a projection on few rows. NumPy would take several, with a new array for each."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t

from lrhb._parts.hessians.dense cimport as_vector, flags, new_vector, sized
from lrhb._vectors.space cimport data

cnp.import_array()

cdef enum:
    RUN = 16  # terms that are added plainly; the sums of the runs are compensated


cdef extern from "clipping.h" nogil:
    ctypedef struct Clipped:
        const double* x
        const double* lower
        const double* upper
        int64_t n

    void clip_to_box(Clipped, double* nearest, char* is_free)
    void clipped_change(Clipped, const double* d, double step, double* results)


def clip(point, lower, upper):
    """The nearest point of the box, and which of its variables are strictly inside."""
    cdef cnp.ndarray x = as_vector(point)
    cdef cnp.npy_intp n = x.shape[0]
    cdef cnp.ndarray low = sized(lower, n), high = sized(upper, n)
    cdef cnp.ndarray nearest = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
    cdef cnp.ndarray free = cnp.PyArray_EMPTY(1, &n, cnp.NPY_BOOL, 0)
    clip_to_box(Clipped(data(x), data(low), data(high), n), data(nearest), flags(free))
    return nearest, free


def row_products(matrix, point):
    """a'x and |a|'|x| for each row a. BLAS misses the sum of a million equal weights by more than a row's tolerance."""
    cdef cnp.ndarray x = as_vector(point)
    cdef Py_ssize_t i, j, start, m = len(matrix), n = x.shape[0]
    cdef cnp.ndarray rows = sized(matrix.reshape(-1), m * n), products = new_vector(m), sizes = new_vector(m)
    cdef const double* row
    cdef const double* entries = data(x)
    cdef double term, run, run_size, total, size, lost, before
    for i in range(m):
        row, total, size, lost, start = data(rows) + i * n, 0, 0, 0, 0
        while start < n:
            run = run_size = 0
            for j in range(start, min(start + RUN, n)):
                term = row[j] * entries[j]
                run, run_size = run + term, run_size + fabs(term)
            before, total = total, total + run
            lost += (before - total) + run if fabs(before) >= fabs(run) else (run - total) + before  # Neumaier
            size, start = size + run_size, start + RUN
        data(products)[i], data(sizes)[i] = total + lost if lost == lost else total, size
    return products, sizes


def change_along(point, direction, double step, lower, upper):
    """d'(clip(x + step d) - clip(x)), and its derivative by the step."""
    cdef cnp.ndarray x = as_vector(point)
    cdef Py_ssize_t n = x.shape[0]
    cdef cnp.ndarray d = sized(direction, n), low = sized(lower, n), high = sized(upper, n)
    cdef double[2] results
    clipped_change(Clipped(data(x), data(low), data(high), n), data(d), step, results)
    return results[0], results[1]
