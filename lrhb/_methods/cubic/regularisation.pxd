cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._methods.cubic.subproblem cimport Model, Solution
from lrhb._methods.cubic.weights cimport Outcome, Weights
from lrhb._methods.method cimport Method
from lrhb._parts.point cimport Point
from lrhb._parts.recovery cimport Recovery


# What the pending trial is.
cpdef enum Kind:
    INTERIOR  # Steps 1.4 and 2.3 of Algorithm 2.1
    MAGICAL  # Steps 1.3 and 2.2
    BOUNDARY  # Step 4
    LEAVING  # Algorithm 3.1
    ESCAPE  # along negative curvature, from a point that meets the gradient test


cdef class Regularisation(Method):
    cdef readonly Weights weights
    cdef readonly Kind kind
    cdef readonly cnp.ndarray step, outside_step
    cdef public double rho, outside_rho, required_decrease, unit_of_f
    cdef public int64_t trials, contradictions, last_undefined_nit
    cdef public bint trial_is_chosen
    cdef Recovery recovery
    cdef object feasible, options
    cdef double stay_share  # r of (40)
    cdef bint trials_need_gradient
    cdef Model model
    cdef int64_t model_evaluation, model_bounds_version

    cdef Model _model(self)
    cdef double _typical_length(self) except -1
    cdef _start_iteration(self)
    cdef _try_in_face(self, bint newton)
    cdef _try_leaving(self, double rho)
    cdef bint _try_minimiser(self, Kind kind, double rho) except -1
    cdef _evaluate(self, Kind kind, s, double rho, double required)
    cdef _test_trial(self, Point trial)
    cdef _reject(self, Point trial)
    cdef double _tolerance(self) noexcept
    cdef Outcome _outcome_of(self, s, double rho, double excess)
    cdef Outcome _outcome_at(self, Point trial)
    cdef _stall(self)
    cdef _choose_parts(self)
    cdef bint _try_magical(self, s, double rho) except -1
    cdef Solution _solve_subproblem(self, double rho)
    cdef _try_escape(self)
    cdef double _cubic_decrease(self, s) except? -1
    cdef double _fixed_decrease(self) except? -1
    cdef bint _is_blocked(self) except -1
    cdef bint _best_will_do(self, Point on_boundary) noexcept
    cdef bint _descends(self, Point trial) noexcept
    cdef bint _contradicts(self, Point trial) except -1


cdef class TunedRegularisation(Regularisation):
    pass
