cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units


cdef class Progress:
    cdef Box box
    cdef Units units
    cdef Noise noise
    cdef public cnp.ndarray start_x
    cdef public double start_f, start_span, previous_f, reference_f, reference_optimality
    cdef public double last_decrease, path_length, slope_ratio, earlier_decrease
    cdef public double period_f, period_optimality, contradicted_f, contradiction
    cdef public int64_t idle_iterations, period_end, contradictions

    cdef void reset(self) noexcept
    cdef void forget(self) noexcept
    cdef void record_step(self, Point point, Point origin, bint learns_factor) noexcept
    cdef bint count_contradiction(self, double excess, Point origin) noexcept
    cdef bint is_contradicted(self, Point point, Point origin) noexcept
    cdef void record_iterate(self, Point point, double least, bint blocked) noexcept
    cdef void record_infeasibility(self, Point point) noexcept
    cdef double bound(self, Point point) noexcept
    cdef double change_over_distance(self, Point point) except -1
    cdef bint has_stagnated(self, Point point, int64_t nfev, double negligible) noexcept
    cdef bint is_at_pole(self, Point point) noexcept
    cdef bint is_unbounded(self, Point point, bint is_stuck) noexcept
