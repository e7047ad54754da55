cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point
from lrhb._termination.verification.claim cimport Claim, Result
from lrhb._termination.verification.conjugates cimport Conjugates


cdef class CurvatureProbe:
    cdef Claim claim
    cdef Conjugates model
    cdef public cnp.ndarray s, y
    cdef public double slope, pivot, change, curvature, second, last_factor, suspect_error, model_error, gradient_slope
    cdef public int64_t phase, attempts, turns, partner
    cdef public bint is_reversed, is_rough

    cdef Result start(self) except *
    cdef Result take(self, Point point) except *
    cdef bint adopt(self, const double* s, const double* y, double most) except -1
    cdef double decrement(self) noexcept

    cdef bint _is_known_from_hessian(self) except -1
    cdef double _room(self, double sign) except -1
    cdef Result _place(self, double factor, bint may_turn) except *
    cdef Result _ask(self, int phase, cnp.ndarray s, double factor) except *
    cdef Result _rescale(self, double factor) except *
    cdef Result _retreat(self) except *
    cdef Result _take_gradient(self, Point point) except *
    cdef Result _take_second(self, Point point) except *
    cdef Result _check_fit(self, double noise) except *
    cdef Result _take_halfway(self, Point point) except *
    cdef Result _ask_cross(self) except *
    cdef Result _take_cross(self, Point point) except *
    cdef double _conjugate(self) except -1
    cdef double _longest(self, double level, double noise) except -1
    cdef Result _conclude(self, double noise, bint is_quadratic) except *
