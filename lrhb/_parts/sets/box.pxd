cimport numpy as cnp

from lrhb._parts.point cimport Point
from lrhb._vectors.space cimport Limits, Space


cdef class Box:
    cdef readonly Space space
    cdef readonly tuple shape
    cdef readonly cnp.ndarray lower, upper
    cdef readonly Py_ssize_t version
    cdef Limits limits

    cdef void _find_limits(self) noexcept
    cdef int enter(self, cnp.ndarray x0, cnp.ndarray x) except -1
    cdef tuple report(self, Point point)
