from libc.stdint cimport int64_t

from lrhb._parts.sets.box cimport Box
from lrhb._parts.subspaces.basis cimport Basis


cdef class Memory:
    cdef Box box
    cdef str storage
    cdef readonly int64_t maxcor
    cdef bint may_grow
    cdef public int64_t iterations, short_steps, new_working_sets, refactorings
    cdef public double old_share, decrease, earlier_rate

    cdef void reset(self) noexcept
    cdef void record(self, Basis basis, double step, double decrease, bint is_rescaled) noexcept
    cdef Basis resized(self, Basis basis)
    cdef bint _affords(self, int64_t columns, int64_t refactorings) noexcept
    cdef Basis smallest(self, Basis basis)
    cdef Basis empty_basis(self, int64_t columns, bint is_full)
    cdef Basis _moved(self, Basis basis, int64_t columns, bint is_full)
