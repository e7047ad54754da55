cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._core.protocol cimport Solver


# What has been tried since f or the projected gradient last fell.
cdef enum Remedy:
    NOTHING, MEMORY_DROPPED, RESCALED, EXHAUSTED


cdef class Recovery:
    cdef public int remedy
    cdef public int64_t patience
    cdef public double most_promised

    cdef void reset(self) noexcept
    cdef bint is_stuck(self, Solver solver, double promise) noexcept
    cdef Remedy escalate(self, Solver solver, double promise) noexcept


cdef cnp.ndarray peak_scale(Solver solver, cnp.ndarray out)
cdef int first_diagonal(Solver solver, scale, cnp.ndarray out) except -1
