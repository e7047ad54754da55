cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point


cdef class RecentSteps:
    cdef public cnp.ndarray steps, images
    cdef public int64_t count

    cdef void add(self, Point point, Point origin, double change, double noise) noexcept
