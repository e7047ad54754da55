from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport MethodStatus, Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.sets.feasible_set cimport FeasibleSet
from lrhb._termination.progress cimport Progress


cdef class Test:
    cdef Progress progress
    cdef Box box
    cdef double rounding
    cdef Noise noise
    cdef readonly double gtol, rtol, decrease_weight
    cdef readonly bint is_explicit, is_default

    cdef met(self, Point point, MethodStatus method_status)
    cpdef double negligible(self, Point point) noexcept
    cdef double resolution(self, Point point) noexcept
    cdef double tolerance(self, Point point) except -1
    cdef bint claims(self, Point point, double predicted, double factor) except -1


cdef Test choose_test(str name, options, Progress progress, FeasibleSet feasible, Noise noise)
cdef reduction_test(double ftol, bint is_absolute, Progress progress, Point point)
