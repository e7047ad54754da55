cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._termination.verification.claim cimport Claim
from lrhb._termination.verification.conjugates cimport Conjugates
from lrhb._termination.verification.curvature_probe cimport CurvatureProbe


cdef class Directions:
    cdef Claim claim
    cdef Conjugates model
    cdef public int64_t position, sweep, ignored, first_ignored

    cdef bint choose(self, cnp.ndarray s) except -1
    cdef bint take_convex(self, CurvatureProbe probe) except -1
    cdef int take_flat(self, CurvatureProbe probe) except -1
    cdef int take_known(self, CurvatureProbe probe) except -1
    cdef bint has_met_flat(self) noexcept


cdef Py_ssize_t count_free(Claim claim, cnp.ndarray s) except -1
