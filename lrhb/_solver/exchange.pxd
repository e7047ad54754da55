cimport numpy as cnp

from lrhb._parts.point cimport Point, Points
from lrhb._termination.termination cimport Termination
from lrhb._vectors.space cimport Space


cdef class Request:
    cdef readonly object x
    cdef readonly bint needs_f, needs_g, needs_h, needs_c, needs_jc


cdef class Exchange:
    cdef Termination termination
    cdef Points points
    cdef Space space
    cdef Request pending
    cdef object simulated
    cdef bint uses_gradient, uses_hessian

    cdef bint open_request(self, Point point, bint f, bint g, bint h) except -1
    cdef bint receive(self, f, g, h, c, jc, bint late) except -1
    cdef int receive_part(self, f, g, c) except -1
    cdef double* _measure_gradient(self, cnp.ndarray told) noexcept
    cdef void _keep_measures(self, const double* found) noexcept
