from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units


cdef class NonsmoothTest:
    cdef Box box
    cdef Units units
    cdef bint applies
    cdef readonly object bundle
    cdef public double predicted
    cdef public int64_t successful_steps

    cdef void reset(self) noexcept
    cdef int record_evaluation(self, Point point) except -1
    cdef int record_step(self, Point point, Point origin, double total_decrease) except -1
    cdef bint may_be_near(self, Point point) noexcept
    cdef bint is_met(self, Point point, double tolerance, double noise, double total_decrease, bint is_stuck) except -1
