cimport numpy as cnp

from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Space


cdef class Box:
    cdef readonly Space space
    cdef readonly tuple shape
    cdef readonly cnp.ndarray lower, upper

    cdef double enter(self, cnp.ndarray x0, cnp.ndarray x) except -1
    cdef tuple report(self, Point point)
