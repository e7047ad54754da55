cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Space


cdef class Monitor:
    cdef Space space
    cdef readonly double gtol, ftol
    cdef readonly bint has_gtol
    cdef readonly cnp.ndarray peak
    cdef public double greatest, start_f, start_size, previous_f
    cdef public double precision, measured_noise, measured_at
    cdef public double reference_f, reference_optimality
    cdef public int64_t idle

    cdef void reset(self, double start_size) noexcept
    cdef void forget_progress(self) noexcept
    cdef double peak_floor(self) noexcept
    cpdef double noise(self, Point point) noexcept
    cpdef double tolerance(self, Point point) noexcept
    cdef double gtol_in_use(self) noexcept
    cdef void observe(self, Point point, bint blocked) noexcept
    cpdef str gradient_test(self, Point point)
    cdef str reduction_test(self, Point point)
    cdef bint is_unbounded(self, Point point, bint is_stuck) noexcept
