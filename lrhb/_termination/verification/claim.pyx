"""The claim that f is within a tolerance of a local minimum, and what all parts of its verification share."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, fmax, fmin, sqrt

from lrhb._parts.hessians.dense cimport diagonal_of
from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Point
from lrhb._parts.sets.feasible_set cimport FeasibleSet
from lrhb._vectors.space cimport data

from lrhb._saving.records import require

cnp.import_array()

AIM = 30  # a probe s should have s'Hs = AIM tolerance
FIRST_LENGTH = 1e-4  # of a variable's size, if no curvature is known: the fourth root of the precision
LEAST_ULPS = 1e3  # of x, in a probe: its rounding then changes the probe by 0.1%
QUADRATIC = 0.01  # a step whose model error <= QUADRATIC s'Hs serves as a probe, whatever its length
cdef double LONGEST_PROBE = 0.3  # of a variable's size, so that x keeps its sign and magnitude
cdef double LONGEST_NOISY_PROBE = 1e3  # the same where f is noisy, since the units were then guessed from noise
cdef double NUDGE = 1e-12  # a smaller variable without effect on f may be a zero that was moved off a singularity
cdef double SMALLEST = 1e-150  # a length whose square is in range


cdef cnp.ndarray zeros(cnp.npy_intp rows, cnp.npy_intp columns):
    """A matrix, or a vector if `rows` is negative."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_ZEROS(1 if rows < 0 else 2, &shape[1 if rows < 0 else 0], cnp.NPY_DOUBLE, 0)


cdef class Claim:
    """It is about `centre`, the iterate. `lengths` has a first guess at a probe for each variable.

    is_noisy, is_zero  whether f has more noise than its rounding, and whether all of it is within the tolerance
    is_explored        whether an earlier solve has looked for a saddle, and every slope has shrunk since
    least_decrease     the least that is worth a last step, beside the noise
    is_full            whether every free direction is measured, or only a few
    uses_gradient      whether the probes ask for gradients
    uses_hessian       whether the iterate's Hessian takes the place of probes
    checks_smoothness  whether a probe by values spends one more of them on testing for a nonsmooth point
    """

    SAVED = (
        "lengths", "tolerance", "is_full", "gradient_is_exact", "uses_gradient", "uses_hessian", "checks_smoothness",
        "is_noisy", "is_zero", "is_explored", "least_decrease",
    )

    def __init__(self, FeasibleSet feasible, Noise noise):
        self.points, self.box, self.units = feasible.points, feasible.box, feasible.units
        self.space, self.noise, self.rounding = self.box.space, noise, feasible.rounding
        self.centre, self.lengths = self.points.current, zeros(-1, self.space.n)
        self.steps = feasible.neighbourhood(self.centre, self.lengths)
        self.step_limit = feasible.step_limit

    cdef int guess_lengths(self) except -1:
        """Solve H_ii s_i^2 = AIM tolerance, with the diagonal of the Hessian or of the method's model."""
        cdef Point centre = self.centre
        cdef cnp.ndarray diagonal = self.points.diagonal if centre.evaluation > 1 else None
        cdef double own, length, level = AIM * self.tolerance, first = FIRST_LENGTH
        cdef double ulps = LEAST_ULPS * self.noise.precision
        cdef Py_ssize_t i
        if centre.h is not None:
            diagonal = diagonal_of(centre.h)
        for i in range(self.space.n):
            own = fmax(fabs(data(centre.x)[i]), self.units.of(i))
            if diagonal is not None and data(diagonal)[i] > 0 and level > 0:
                length = fmin(sqrt(level / data(diagonal)[i]), fmin(LONGEST_PROBE * own, self.size(i)))
            else:
                length = first * fmin(own, self.size(i))
            data(self.lengths)[i] = fmax(length, fmax(ulps * fabs(data(centre.x)[i]), SMALLEST))
        return 0

    cdef double size(self, Py_ssize_t i) noexcept:
        """How far a variable is moved before f counts as flat. One near zero has only borrowed its unit."""
        cdef double x = fabs(data(self.centre.x)[i]), unit = self.units.of(i)
        cdef double width = data(self.box.upper)[i] - data(self.box.lower)[i]
        cdef double size = fmax(x, unit if x > fmax(LONGEST_PROBE * LONGEST_PROBE * unit, NUDGE) else fmax(unit, 1))
        return fmin(LONGEST_NOISY_PROBE * fmax(size, 1) if self.is_noisy else LONGEST_PROBE * size, width or INFINITY)

    cdef double dot(self, const double* a, const double* b) except? -1:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            total += a[i] * b[i]
        return total if self.space.comm is None else self.space.sums(total)[0]

    cdef double slope(self, cnp.ndarray s) except? -1:
        return self.dot(data(self.centre.g), data(s))

    cdef double extent(self, cnp.ndarray s, cnp.ndarray units) except -1:
        """max |s_i / units_i|, where None stands for the sizes."""
        cdef double most = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if data(s)[i] != 0:
                most = fmax(most, fabs(data(s)[i] / (self.size(i) if units is None else data(units)[i])))
        return most if self.space.comm is None else self.space.maxima(most)[0]

    cdef double longest(self, cnp.ndarray s) except -1:
        """The largest multiple of s that the step limit allows."""
        return INFINITY if self.step_limit is None else self.step_limit.longest(s)

    cdef double resolution(self, Point point) noexcept:
        """The error in a change of f from the centre to a point."""
        return fmax(self.noise.at(self.centre), self.noise.rounding(point, self.rounding))

    cdef bint has_lower_point(self) noexcept:
        """Whether a value already known refutes the claim."""
        cdef double error = fmax(self.noise.tolerance(self.centre), self.resolution(self.points.best))
        return self.centre.f - self.points.best.f > fmax(self.tolerance, error)

    cdef bint aim(self, cnp.ndarray s, double factor) except -1:
        """Make `wanted` the feasible point for the step factor s. If there is none, it is not `ok`."""
        self.wanted = self.points.new_trial()
        self.wanted.is_finite = self.steps.place(s, factor, self.wanted.x)
        return self.wanted.is_finite

    def set_state(self, record):
        require(self.tolerance >= 0 and ((self.lengths > 0) & (self.lengths < INFINITY)).all(), "a probe's lengths")
        require(self.centre.has_g and (self.centre.h is not None or not self.uses_hessian), "the claim's derivatives")
