cimport numpy as cnp
from libc.stdint cimport int64_t


cdef class Point:
    cdef readonly cnp.ndarray x, g
    cdef cnp.ndarray shown
    cdef public object h
    cdef public double f
    cdef public bint has_f, has_g, has_h, ok
    cdef public int64_t serial
    cdef public double step

    # Measured when g is told. Those that compare do so with the iterate of that moment.
    cdef public double optimality, relative, active, steepest, sensitivity, reach
    cdef public double move, estimate, left, right, sy, sds, yhy

    cdef void clear(self) noexcept
    cdef cnp.ndarray shaped_copy(self, cnp.ndarray vector)
