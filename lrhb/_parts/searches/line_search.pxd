from lrhb._parts.searches.path cimport Path


cpdef enum SearchStatus:
    TRY_STEP  # evaluate at `step` and call `test_trial` again
    ACCEPT  # take the point just judged
    GO_BACK  # take the earlier point at `step`; if it is lost, evaluate there and call `test_trial` again
    FAIL


cdef enum Kind:
    QUASI_WOLFE
    QUASI_ARMIJO
    WOLFE


cdef struct Sample:
    double step
    double change  # of the function since step zero
    double left, right  # its one-sided slopes


cdef class LineSearch:
    cdef Kind kind
    cdef readonly int max_trials
    cdef public double armijo, wolfe
    cdef public double step, slope, longest_step, noise, predicted_decrease
    cdef public Sample low, high
    cdef public int trials, breakpoint_trials, undefined_trials, contradictions
    cdef public bint is_bracketed, is_going_back, is_weak

    cpdef start(self, Path path, double slope, double step, double noise=*)
    cpdef limit(self, double longest)
    cpdef SearchStatus test_trial(
        self, Path path, double change, double left, double right, double estimate=*, bint moved=*, bint is_guess=*
    ) except *
    cdef bint is_acceptable(self, Sample new) noexcept
    cdef double excess(self, Sample sample) noexcept
    cdef void record_prediction(self, Sample new) noexcept
    cdef SearchStatus give_up(self) noexcept
    cdef SearchStatus stage_one(self, Path path, Sample new) except *
    cdef SearchStatus stage_two(self, Path path, Sample new) except *
    cdef SearchStatus step_inside(self, Path path) except *

    # What the default preset does differently.
    cdef bint is_noise(self, double change) noexcept
    cdef bint is_contradicted(self) noexcept
    cdef bint may_be_plateau(self, double change, double estimate) noexcept
    cdef double credited_step(self, Path path, Sample new) except? -1
    cdef double interpolated_fraction(self) noexcept
    cdef double growth(self, Sample old, Sample new) noexcept
    cdef double backtrack_fraction(self) noexcept
    cdef double breakpoint_step(self, Path path) except? -1


cdef class TunedSearch(LineSearch):
    pass
