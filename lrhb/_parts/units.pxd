cimport numpy as cnp

from lrhb._parts.sets.box cimport Box


cdef class Units:
    cdef Box box
    cdef readonly cnp.ndarray scale
    cdef public double common, start_size
    cdef public bint are_settled
    cdef readonly bint are_fixed, are_given, is_field

    cdef double of(self, Py_ssize_t i) noexcept
    cpdef confirm(self, cnp.ndarray x, double f, cnp.ndarray g)
    cdef int measure_start(self, cnp.ndarray x) except -1
