cimport numpy as cnp

from lrhb._vectors.space cimport Pass, Space


cdef extern from "point_passes.h" nogil:
    ctypedef struct PathArgs:
        const double* x
        const double* p
        const double* lower
        const double* upper
        double step
        double* out
        const double* g
        double far_step


cdef struct Breakpoints:
    double count, first, last


cdef class Path:
    cdef readonly Space space
    cdef readonly cnp.ndarray lower, upper, direction
    cdef public cnp.ndarray origin

    cdef PathArgs at(self, double step) noexcept
    cpdef place(self, double step, cnp.ndarray out)
    cpdef tuple slopes(self, double step, cnp.ndarray gradient)
    cpdef Breakpoints breakpoints(self, double step, double far_step) except *
