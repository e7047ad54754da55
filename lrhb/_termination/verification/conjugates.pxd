cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._termination.verification.claim cimport Claim


# The columns of `numbers`.
cdef enum:
    PIVOT  # s_i'H s_i
    SLOPE  # g's_i
    PRODUCT  # u'H s_i, for the probe u that is being measured
    RAW_CHANGE  # f(x + u_i) - f(x), for the probe u_i from which s_i came
    RAW_CURVATURE  # u_i'H u_i
    WEIGHTS  # and on: u_i = s_i + the sum of these weights times the earlier s


cdef class Conjugates:
    cdef Claim claim
    cdef public cnp.ndarray steps, images, step, residual
    cdef cnp.ndarray numbers
    cdef public int64_t count
    cdef public double decrease
    cdef public bint is_cut_short

    cdef int restart(self) except -1
    cdef int conjugate_ahead(self, cnp.ndarray s) except -1
    cdef double* next_numbers(self) noexcept
    cdef int keep(self, cnp.ndarray s, cnp.ndarray image, double slope, double pivot) except -1
    cdef int minimise_along(self, cnp.ndarray s, cnp.ndarray y, double slope, double pivot) except -1
    cdef double decrement_after(self, cnp.ndarray change) except? -1
    cdef int go_to_constraint(self, cnp.ndarray s, double slope) except -1
