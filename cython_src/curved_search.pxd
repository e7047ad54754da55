from lrhb._core.line_search cimport Verdict


cdef class CurvedSearch:
    cdef bint as_published
    cdef int max_trials
    cdef public double step, rate, longest, noise, slack, promise
    cdef public double low, high, best_step, best_change, last_quotient
    cdef public int trials, refusals, contradictions
    cdef public bint descends, interpolated, going_back

    cpdef start(self, double rate, double step, double longest, double noise=*, double slack=*)
    cpdef Verdict judge(self, double change, double linear=*, bint is_guess=*) noexcept
    cpdef Verdict refuse(self, double step) noexcept
    cpdef Verdict lengthen(self) noexcept
    cdef bint is_finished(self, double quotient, bint is_best) noexcept
    cdef double next_step(self, double quotient, double straight) noexcept
    cdef Verdict go_to(self, double step) noexcept
    cdef Verdict settle(self) noexcept
