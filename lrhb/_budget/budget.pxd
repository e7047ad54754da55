from libc.stdint cimport int64_t


cdef class Budget:
    cdef public int64_t nit, nfev, njev, nhev, on_differences, on_probes
    cdef readonly bint has_limit
    cdef readonly int64_t maxiter, maxfun
    cdef readonly double maxtime
    cdef public double seconds_inside, reminder
    cdef readonly bint is_reminded, is_overdue
    cdef public bint front_end_stops
    cdef double epoch

    cdef void reset(self) noexcept
    cpdef double deadline(self) noexcept
    cpdef bint affords(self, int64_t evaluations, int64_t iterations=*) noexcept
    cdef bint is_late(self, double now) noexcept
    cdef bint reminder_is_due(self) noexcept
