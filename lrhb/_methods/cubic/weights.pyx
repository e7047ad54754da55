"""How the weight rho of the cubic term is chosen: as published, or from what the trials reveal."""

from libc.math cimport fabs, isnan

from lrhb._methods.cubic.subproblem cimport Model
from lrhb._parts.hessians.dense cimport norm

from lrhb._parts.hessians.matrices import row_sizes

SMALLEST, LARGEST = 1e-300, 1e300

# The paper's preset
cdef double RHO_MIN = 1e-6, TAU_LEAVING = 10

# The default preset
cdef double MOST_KEPT = 0.5, LEAST_KEPT = 0.1  # the range of next step / rejected step
cdef double TRUST = 1  # Newton's step is tried if rho |s|^3 <= TRUST times its predicted decrease
cdef double RHO_REDUCTION = 0.1  # multiplies rho, at most, where the third-order term is negative


cdef double clip(double rho) except -1:
    return min(rho, <double>LARGEST) if rho > <double>SMALLEST else <double>SMALLEST


cdef class Outcome:
    """A trial step s that was computed with weight `rho`, and the third-order term that f showed there.

    slope      g's
    curvature  s'Hs
    excess     f(x + s) - f(x) - g's - s'Hs / 2, or NaN if that is unknown
    """

    def __init__(self, double rho, double length, double slope, double curvature, double excess):
        self.rho, self.length, self.slope, self.curvature, self.excess = rho, length, slope, curvature, excess

    cdef double weight_for_share(self, double share) noexcept:
        """The rho for which the model is least at this share of the step."""
        cdef double slope = min(self.slope + share * self.curvature, self.slope + self.curvature / 2)
        return -slope / (3 * share**2 * self.length**3)


cdef class Weights:
    """The rules of the paper. `initial_rho` and `latest_rho` are its rho-hat-ini and rho-hat."""

    SAVED = ("initial_rho", "latest_rho")

    def __init__(self, int nu):
        self.nu, self.tau_0, self.tau_1, self.tau_2 = nu, 0.1, 2, 50
        self.initial_rho = self.latest_rho = RHO_MIN

    cpdef start(self, Model model, double length):
        """Before the first iteration of a solve. `length` is a length typical of x."""
        self.initial_rho = RHO_MIN

    cdef (double, double) interval(self) noexcept:
        """Step 2.1."""
        return self.tau_1 * self.latest_rho, self.tau_2 * self.latest_rho

    cpdef double leaving(self, double previous) noexcept:
        """Step 3 of Algorithm 3.1."""
        return clip(max(RHO_MIN, TAU_LEAVING * previous))

    cdef bint trusts(self, double decrease, double length) noexcept:
        """Whether a step with rho = 0 is worth an evaluation."""
        return True

    cpdef reject(self, Outcome outcome):
        self.latest_rho = clip(max(self.latest_rho, outcome.rho))

    cpdef accept(self, Outcome outcome, bint is_interior):
        """Steps 1.4, 3 and 4.1."""
        if self.nu == 1 and is_interior:
            self.initial_rho = clip(self.tau_0 * (outcome.rho or self.initial_rho))


cdef class FittedWeights(Weights):
    """Fits rho to the third-order term that each trial shows, so that no unit of f or x is assumed.

    A rejection at least doubles rho and an acceptance divides it by at most 1 / tau_0, as the count of
    evaluations in Theorem 2.1 needs.
    """

    def __init__(self, int nu):
        self.nu, self.tau_0, self.tau_1, self.tau_2 = nu, 1e-4, 2, 2.2
        self.initial_rho = self.latest_rho = LARGEST

    cpdef start(self, Model model, double length):
        """A weight for which the first step is about `length` long, or the last solve's if that is less."""
        cdef double slope = norm(model.cone.projected_step(-model.g))
        cdef double concavity = max(0.0, -<double>model.h.diagonal().min())
        cdef double rho = (slope / length + concavity) / (3 * length)
        rho = rho or <double>row_sizes(model.h).max() / length or 1.0
        self.initial_rho = clip(min(self.initial_rho if self.nu == 1 else <double>LARGEST, rho / self.tau_1))

    cpdef double leaving(self, double previous) noexcept:
        return self.tau_1 * self.latest_rho

    cdef bint trusts(self, double decrease, double length) noexcept:
        return self.tau_1 * self.latest_rho * length**3 <= TRUST * decrease

    cpdef reject(self, Outcome outcome):
        cdef double rho = self.tau_1 * outcome.rho, least, most
        if not isnan(outcome.excess):
            least, most = outcome.weight_for_share(MOST_KEPT), outcome.weight_for_share(LEAST_KEPT)
            rho = max(rho, min(max(outcome.excess / outcome.length**3, least), most))
        self.latest_rho = clip(max(self.latest_rho, rho / self.tau_1))

    cpdef accept(self, Outcome outcome, bint is_interior):
        if self.nu == 0:
            return
        cdef double used = self.tau_1 * self.latest_rho, seen = outcome.excess / outcome.length**3
        cdef double rho = min(max(seen, min(fabs(seen), RHO_REDUCTION * used), self.tau_0 * used), 2 * used)
        self.initial_rho = clip(rho / self.tau_1)
