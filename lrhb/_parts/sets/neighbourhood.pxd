cimport numpy as cnp

from lrhb._parts.point cimport Point
from lrhb._vectors.space cimport Space


cdef class Neighbourhood:
    cdef Space space
    cdef cnp.ndarray lower, upper
    cdef readonly Point centre
    cdef readonly cnp.ndarray lengths

    cpdef Py_ssize_t count(self) except -1
    cpdef direction(self, Py_ssize_t j, cnp.ndarray out)
    cpdef double room(self, cnp.ndarray base, cnp.ndarray direction, double sign) except -1
    cpdef restrict(self, cnp.ndarray vector, bint may_leave)
    cpdef bint place(self, cnp.ndarray step, double factor, cnp.ndarray out) except -1
    cpdef gradient_change(self, Point point, cnp.ndarray out)
