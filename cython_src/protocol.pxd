cimport numpy as cnp

from lrhb._core.course cimport Course
from lrhb._core.point cimport Point


cdef class Solver(Course):
    cdef readonly cnp.ndarray _scale
    cdef bint _busy

    cpdef tell(self, f=*, g=*, h=*)
    cpdef _complete_result(self, result, Point point)
    cdef int _enter(self) except -1
