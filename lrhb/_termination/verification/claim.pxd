cimport numpy as cnp

from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Point, Points
from lrhb._parts.sets.box cimport Box
from lrhb._parts.sets.neighbourhood cimport Neighbourhood
from lrhb._parts.units cimport Units
from lrhb._vectors.space cimport Space


# What a verification needs next, or what it has found.
cdef enum Result:
    NEEDS_POINT  # evaluate `Claim.wanted`
    VERIFIED  # the Newton decrement is within the tolerance
    REFINED  # the same holds at `Claim.wanted`, the end of the Newton step, which is lower
    REFUTED  # `Claim.wanted` is lower, and the run should go on from there
    UNCONFIRMED  # a decrease above the tolerance was predicted, but no trial step found it
    ROUGH  # f is not quadratic near x, and its slopes have not vanished
    INCONSISTENT  # the values fit no continuous function with this gradient
    BLOCKED  # f is not finite where a decrease was predicted
    # Of one direction:
    CONVEX  # its curvature has been measured
    FLAT  # f changes by no more than the tolerance along it
    FALLING  # f decreased by more, and the curvature is not positive
    HELD  # a constraint prevents any decrease along it


cdef class Claim:
    cdef Points points
    cdef Point centre, wanted
    cdef Box box
    cdef double rounding
    cdef Space space
    cdef Noise noise
    cdef Units units
    cdef Neighbourhood steps
    cdef object step_limit
    cdef public cnp.ndarray lengths
    cdef public double tolerance, least_decrease
    cdef public bint is_full, gradient_is_exact, uses_gradient, uses_hessian, checks_smoothness
    cdef public bint is_noisy, is_zero, is_explored

    cdef int guess_lengths(self) except -1
    cdef double size(self, Py_ssize_t i) noexcept
    cdef double dot(self, const double* a, const double* b) except? -1
    cdef double slope(self, cnp.ndarray s) except? -1
    cdef double extent(self, cnp.ndarray s, cnp.ndarray units) except -1
    cdef double longest(self, cnp.ndarray s) except -1
    cdef double resolution(self, Point point) noexcept
    cdef bint has_lower_point(self) noexcept
    cdef bint aim(self, cnp.ndarray s, double factor) except -1


cdef cnp.ndarray zeros(cnp.npy_intp rows, cnp.npy_intp columns)


cdef inline void add(double* out, double factor, const double* v, Py_ssize_t n) noexcept:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += factor * v[i]


cdef inline void assign(double* out, double factor, const double* v, Py_ssize_t n) noexcept:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = factor * v[i]


cdef inline double* row(cnp.ndarray matrix, Py_ssize_t i) noexcept:
    return <double*>cnp.PyArray_DATA(matrix) + i * cnp.PyArray_DIM(matrix, 1)
