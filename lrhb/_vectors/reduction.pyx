"""The operation of lrhb's MPI reductions.

It is compiled because Python raises KeyboardInterrupt in whatever Python code runs next, and mpi4py aborts the job if
an operation raises.
"""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isnan


cdef class MaximaThenSums:
    """Combines the first `maxima` doubles by maximum, which unlike MPI.MAX keeps a NaN, and the rest by sum."""

    cdef Py_ssize_t maxima

    def __init__(self, Py_ssize_t maxima):
        self.maxima = maxima

    def __call__(self, theirs, ours, datatype):
        cdef Py_buffer given, result
        PyObject_GetBuffer(theirs, &given, PyBUF_SIMPLE)
        try:
            PyObject_GetBuffer(ours, &result, PyBUF_WRITABLE)
            self._combine(<double*>given.buf, <double*>result.buf, min(given.len, result.len) // sizeof(double))
            PyBuffer_Release(&result)
        finally:
            PyBuffer_Release(&given)

    cdef void _combine(self, const double* given, double* result, Py_ssize_t count) noexcept:
        cdef Py_ssize_t i
        for i in range(count):
            if i >= self.maxima:
                result[i] += given[i]
            elif given[i] > result[i] or isnan(given[i]):
                result[i] = given[i]
