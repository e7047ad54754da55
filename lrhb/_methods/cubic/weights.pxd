from lrhb._methods.cubic.subproblem cimport Model


cdef class Outcome:
    cdef readonly double rho, length, slope, curvature, excess

    cdef double weight_for_share(self, double share) noexcept


cdef class Weights:
    cdef int nu
    cdef double tau_0, tau_1, tau_2
    cdef public double initial_rho, latest_rho

    cpdef start(self, Model model, double length)
    cdef (double, double) interval(self) noexcept
    cpdef double leaving(self, double previous) noexcept
    cdef bint trusts(self, double decrease, double length) noexcept
    cpdef reject(self, Outcome outcome)
    cpdef accept(self, Outcome outcome, bint is_interior)


cdef class FittedWeights(Weights):
    pass
