from lrhb._judge.progress cimport Progress
from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Finding, Point
from lrhb._parts.sets.box cimport Box


cdef class Test:
    cdef Progress progress
    cdef Box box
    cdef Noise noise
    cdef readonly double gtol, rtol, gain_weight
    cdef readonly bint is_explicit, is_default

    cdef met(self, Point point, Finding finding)
    cpdef double negligible(self, Point point) noexcept
    cdef double resolution(self, Point point) noexcept
    cdef double tolerance(self, Point point) except -1
    cdef bint claims(self, Point point, double predicted, double allowance) except -1


cdef Test choose_test(str name, options, Progress progress, Box box, Noise noise)
cdef reduction_test(double ftol, Progress progress, Point point)
