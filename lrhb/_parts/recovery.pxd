from libc.stdint cimport int64_t


# The remedies of a first-order method, in their order.
cdef enum:
    DROP_MEMORY = 1
    RESCALE = 2


cdef class Recovery:
    cdef readonly int remedies
    cdef int64_t most_idle
    cdef public int remedies_tried
    cdef public int64_t idle_iterations_excused
    cdef public double predicted_decrease

    cpdef reset(self)
    cpdef bint is_stuck(self, int64_t idle, double predicted_decrease=*, int64_t grace=*) noexcept
    cpdef bint escalate(self, int64_t idle=*, double predicted_decrease=*) noexcept


cdef Recovery first_order_recovery()


cdef inline int64_t long_run_grace(int64_t nit, int64_t n) noexcept:
    """A long run may idle for a tenth of its length, but no longer than conjugate gradients take to end."""
    return min(nit // 10, n)
