from libc.stdint cimport int64_t

from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Finding, Point, Points
from lrhb._parts.scaling cimport Peaks
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units


cdef class Run:
    cdef readonly Points points
    cdef readonly Box feasible
    cdef readonly Noise noise
    cdef readonly Peaks peaks
    cdef readonly Units units

    cpdef request(self, Point point, bint g=*, bint h=*)
    cpdef bint accept(self, Point point) except -1
    cpdef bint expect(self, double gain) except -1
    cpdef bint measure_noise(self) except -1
    cpdef give_up(self, double promise, bint at_wall=*)
    cpdef conclude(self, Finding finding=*)
    cpdef bint passes(self, Point point) except -1
    cpdef bint affords(self, int64_t evaluations, int64_t iterations) noexcept
    cpdef bint has_kinks(self) noexcept
    cpdef int64_t gradient_cost(self) noexcept
    cpdef int64_t nit(self) noexcept
    cpdef int64_t nfev(self) noexcept
    cpdef int64_t idle(self) noexcept


cdef class Method:
    cdef readonly Run run
    cdef readonly Points points

    cpdef prepare(self)
    cpdef begin(self)
    cpdef advance(self)
    cpdef resume(self)
    cpdef follow_step(self, Point previous)
    cpdef measure(self, Point point)
    cpdef Finding finding(self, Point point) except *
    cpdef complete_result(self, result, Point point)
