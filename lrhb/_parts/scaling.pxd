cimport numpy as cnp

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units


cdef class GradientPeaks:
    cdef cnp.ndarray halves
    cdef Box box

    cdef cnp.ndarray scale(self, Point point, Units units, cnp.ndarray out)
    cdef double of(self, Py_ssize_t i) noexcept


cdef double first_curvature(Point point, Box box, Units units, scale) except -1
cdef double first_step(Point point, Box box, Units units, cnp.ndarray direction) except -1
cdef int fill_diagonal(double curvature, scale, cnp.ndarray out) except -1
