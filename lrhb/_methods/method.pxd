from libc.stdint cimport int64_t

from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport MethodStatus, Point, Points
from lrhb._parts.scaling cimport GradientPeaks
from lrhb._parts.sets.box cimport Box
from lrhb._parts.sets.feasible_set cimport FeasibleSet
from lrhb._parts.units cimport Units


cdef class Run:
    cdef readonly Points points
    cdef readonly FeasibleSet feasible
    cdef readonly Box box
    cdef readonly Noise noise
    cdef readonly GradientPeaks peaks
    cdef readonly Units units
    cdef public object preconditioner

    cpdef request(self, Point point, bint g=*, bint h=*)
    cpdef bint accept(self, Point point) except -1
    cpdef bint predict(self, double decrease) except -1
    cpdef bint measure_noise(self) except -1
    cpdef give_up(self, double predicted_decrease, bint met_undefined=*)
    cpdef conclude(self, MethodStatus method_status=*)
    cpdef bint meets_test(self, Point point) except -1
    cpdef bint affords(self, int64_t evaluations, int64_t iterations) noexcept
    cpdef double longest_step(self, direction) except -1
    cpdef bint is_nonsmooth(self) noexcept
    cpdef int64_t gradient_cost(self) noexcept
    cpdef int64_t nit(self) noexcept
    cpdef int64_t nfev(self) noexcept
    cpdef int64_t idle_iterations(self) noexcept


cdef class Method:
    cdef readonly Run run
    cdef readonly Points points

    cpdef prepare(self)
    cpdef begin(self)
    cpdef advance(self)
    cpdef resume(self)
    cpdef follow_step(self, Point previous)
    cpdef measure(self, Point point)
    cpdef MethodStatus method_status(self, Point point) except *
    cpdef complete_result(self, result, Point point)
