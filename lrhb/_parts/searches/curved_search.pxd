from lrhb._parts.searches.line_search cimport SearchStatus


cdef class CurvedSearch:
    cdef int max_trials
    cdef public double step, nu, longest_step, noise, slack, predicted_decrease
    cdef public double low, high, best_step, best_change, last_quotient
    cdef public int trials, undefined_trials, contradictions
    cdef public bint descends, is_interpolated, is_going_back

    cpdef start(self, double nu, double step, double longest, double noise=*, double slack=*)
    cpdef SearchStatus test_trial(self, double change, double linear=*, bint is_guess=*) noexcept
    cpdef SearchStatus refuse(self, double step) noexcept
    cpdef SearchStatus lengthen(self) noexcept
    cdef SearchStatus go_to(self, double step) noexcept
    cdef SearchStatus settle(self) noexcept

    # What the default preset does differently.
    cdef SearchStatus leave_lower_end(self) noexcept
    cdef double linear_decrease(self, double linear) noexcept
    cdef bint is_preferred(self, double change, bint ends_algorithm) noexcept
    cdef bint may_be_plateau(self, double change, double expected) noexcept
    cdef bint is_finished(self, double quotient, bint is_best) noexcept
    cdef double next_step(self, double quotient, double straight, bint is_misleading) noexcept


cdef class TunedCurvedSearch(CurvedSearch):
    pass
