cimport numpy as cnp

from lrhb._parts.point cimport Point
from lrhb._vectors.space cimport Space


cdef class Box:
    cdef readonly Space space
    cdef readonly tuple shape
    cdef readonly cnp.ndarray lower, upper
    cdef public double rounding

    cdef int enter(self, cnp.ndarray x0, cnp.ndarray x) except -1
    cdef tuple report(self, Point point)

    # What a set with more constraints does differently.
    cpdef str admit(self, cnp.ndarray x)
    cpdef measure(self, Point point, peaks)
    cpdef complete_result(self, result, Point point)
