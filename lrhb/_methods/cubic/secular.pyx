"""Global minimisers of the quadratic model (3) and the cubic model (4), without constraints.

A minimiser of (4) solves (H + sigma I) s = -g with sigma = 3 rho |s| and H + sigma I positive
semidefinite. Only Cholesky factors are used: they keep a sparse H sparse, and unlike eigenvalues they
stay accurate when the variables differ greatly in scale.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, fmax, fmin, hypot, sqrt

from lrhb._parts.hessians.dense cimport (
    as_vector, cholesky, combination, diagonal_of, inner, is_small, length_of, scalar, times,
)
from lrhb._vectors.space cimport data

import collections

import numpy as np
from scipy.linalg.lapack import dsyevr

from lrhb._parts.hessians.factors import ShiftedFactor
from lrhb._vectors.space import pseudorandom

cnp.import_array()

cdef double ACCURACY = 1e-9  # in the hard case, the model's value is this close to its least
cdef int MAX_FACTORISATIONS = 80  # enough to bisect the logarithm of sigma over the whole range, to rounding
cdef double SINGULAR_SHIFT = 100  # times the rounding of H: enough to factor a singular one
cdef double IN_RANGE = 1e-8  # g lies in the range of a singular H if |Hs + g| <= IN_RANGE |g|, which is half the digits
cdef double WIDEST_AIM = 4  # rho aims at the geometric mean of its interval, but at no more than twice the lower end
cdef double CLOSED = 1e-6  # a bracket or an eigenvector with this relative error is not worth another step
cdef double NARROWEST_BRACKET = 4 * DBL_EPSILON  # relative; it holds no other sigma
cdef int INVERSE_ITERATIONS = 6  # the shift is close to the pole, so each gains digits
cdef double SIGMA_REDUCTION = 100  # divides a sigma that has no lower bound

Step = collections.namedtuple("Step", "s rho")  # the step minimises the model with this weight


cdef class FreeModel:
    """g's + s'Hs / 2 + rho (|s|^2 + offset^2)^(3/2). The offset is the length of a part that is held.

    Curvature below `blur` is rounding error. `pole` is at most minus the leftmost eigenvalue, or zero, and
    `leftmost` is the best guess at its eigenvector.
    """

    cdef object h, sizes, sparse, solve
    cdef cnp.ndarray g, diagonal, leftmost
    cdef double offset, blur, pole, least_diagonal, most_diagonal

    def __init__(self, g, h, double offset=0, double blur=0):
        self.g, self.h, self.offset, self.blur = as_vector(g), h, offset, blur
        self.sparse, self.diagonal = None if cnp.PyArray_Check(h) else ShiftedFactor(h), diagonal_of(h)
        self.least_diagonal, self.most_diagonal = INFINITY, -INFINITY
        cdef Py_ssize_t i
        for i in range(self.diagonal.shape[0]):
            self.least_diagonal = fmin(self.least_diagonal, data(self.diagonal)[i])
            self.most_diagonal = fmax(self.most_diagonal, data(self.diagonal)[i])
        self.pole = fmax(0, -self.least_diagonal)

    cpdef bint factor(self, double shift) except -1:
        """Factor H + shift I. Returns whether that is positive definite."""
        self.solve = None  # the old factors go first: they may be most of the memory in use
        if self.sparse is None:
            self.solve = cholesky(self.h, shift)
        elif self.sparse.factor(shift):
            self.solve = self.sparse.solve
        return self.solve is not None

    cdef cnp.ndarray _solved(self, double multiple, cnp.ndarray b):
        return combination(multiple, as_vector(self.solve(b)), 0, None)

    def newton(self):
        """A solution of (3), or None if it has none."""
        if self.pole > self.blur:
            return None
        if self.least_diagonal > self.blur and self.factor(0.0):
            return self._solved(-1, self.g)
        cdef double shift = SINGULAR_SHIFT * fmax(DBL_EPSILON * self.most_diagonal, self.blur)
        if shift > 0 and self.factor(shift):  # singular: is g in the range of H?
            s = self._solved(-1, self.g)
            if shift * length_of(s) <= IN_RANGE * length_of(self.g):
                return s
        return None

    def cubic(self, double least, double most, double expected_length=0):
        """A solution of (4) for some rho in [least, most], or above if rounding hides a smaller one."""
        cdef double target = least * sqrt(fmin(most / least, WIDEST_AIM)), low, high, guess, length, rho, beyond
        cdef bint is_easy = False, is_final
        low, high = self._bracket(target)
        cdef double sigma = fmax(low, 3 * target * expected_length)
        sigma = sigma if self.pole < sigma < high else between(low, high)
        fallback = None
        for _ in range(MAX_FACTORISATIONS):
            if not self.factor(sigma):
                low, guess = sigma, self._beyond_pole(sigma, target)
                high = fmax(high, 2 * sigma) if sigma >= high else high
            else:
                s = self._solved(-1, self.g)
                length = hypot(length_of(s), self.offset)
                rho = sigma / (3 * length)
                if least <= rho <= most:
                    return Step(s, scalar(rho))
                guess = self._newton_shift(s, length, sigma, target)
                if not rho > most:
                    low, is_easy = sigma, True
                else:
                    high, fallback = sigma, Step(s, scalar(rho))
                    if not is_easy or high - low <= CLOSED * high:
                        fallback, is_final, beyond = self._hard_case(fallback, sigma, target)
                        if is_final:
                            return fallback
                        guess = fmax(guess, beyond)
            low = fmax(low, self.pole)
            if not high - low > NARROWEST_BRACKET * high:
                break
            sigma = guess if low < guess < high else between(low, high)
        return fallback or Step(np.zeros(self.g.shape[0]), scalar(target))

    cdef cnp.ndarray _times_sizes(self, cnp.ndarray v):
        """|H| v."""
        self.sizes = sizes_of(self.h) if self.sizes is None else self.sizes
        return times(self.sizes, v)

    cdef (double, double) _bracket(self, double rho) except *:
        """Bounds on sigma from Gershgorin's discs."""
        cdef cnp.ndarray ones = combination(0, self.diagonal, 0, None)
        cdef double pull = sqrt(3 * rho) * sqrt(length_of(self.g)), held = 3 * rho * self.offset
        cdef double widest = 0, concavity = 0, entry
        cdef Py_ssize_t i
        for i in range(ones.shape[0]):
            data(ones)[i] = 1
        cdef cnp.ndarray sums = self._times_sizes(ones)
        for i in range(sums.shape[0]):
            entry = data(self.diagonal)[i]
            widest, concavity = fmax(widest, data(sums)[i]), fmax(concavity, data(sums)[i] - fabs(entry) - entry)
        cdef double low = pull * (pull / (widest + pull)) if pull > 0 else 0
        return fmax(fmax(low, held), self.pole), 2 * (concavity + pull + held)

    cdef double _newton_shift(self, cnp.ndarray s, double length, double sigma, double rho) except? -1:
        """Where the tangent to 1 / length, which is concave in sigma, meets 3 rho / sigma."""
        if not length > 0:
            return 0
        cdef cnp.ndarray unit = combination(1 / length, s, 0, None)
        cdef double rate = inner(unit, self._solved(1, unit)), linear = 1 - rate * sigma, constant = 3 * rho * length
        cdef double root = hypot(linear, 2 * sqrt(rate) * sqrt(constant))
        return 2 * constant / (linear + root) if linear > 0 else (root - linear) / (2 * rate)

    cdef double _beyond_pole(self, double sigma, double rho) except? -1:
        """After a failed factorisation: a better shift, if the leftmost eigenvector is cheap."""
        self.pole = fmax(self.pole, sigma)
        if self.leftmost is not None or not cnp.PyArray_Check(self.h):
            return 0
        _, vectors, found, _, failure = dsyevr(self.h, range="I", lower=1, il=1, iu=1)
        if failure or not found:
            return 0
        self.leftmost = z = as_vector(vectors[:, 0])
        self.pole = fmax(self.pole, -inner(z, times(self.h, z)))
        cdef double pull = 3 * rho * fabs(inner(self.g, z))  # the root if g lay along z
        cdef double margin = 2 * pull / (self.pole + hypot(self.pole, 2 * sqrt(pull)))
        return self.pole + fmax(fmax(margin, ACCURACY / 4 * self.pole), self._rounding(z))

    cdef tuple _hard_case(self, short_step, double sigma, double rho):
        """Lengthen a short step along the leftmost eigenvector, as Moré and Sorensen do.

        Returns the best step so far, whether it will do, and a shift just beyond the pole.
        """
        cdef double curvature, error
        curvature, error = self._inverse_iteration()
        self.pole = fmax(self.pole, sigma - curvature)
        cdef cnp.ndarray s = short_step.s, z = self.leftmost
        cdef double rounding = self._rounding(z), radius = sigma / (3 * rho)
        cdef double beyond = self.pole + fmax(fmax(fmin(error, curvature / 4), ACCURACY / 4 * self.pole), rounding)
        if sigma - curvature <= 2 * rounding:  # no negative curvature to follow
            return short_step, sigma <= 4 * rounding, beyond
        cdef double along = inner(s, z) / radius, lack = 1 - (hypot(length_of(s), self.offset) / radius) ** 2
        cdef double tau = copysign(lack / (fabs(along) + sqrt(along * along + lack)), along)
        cdef bint is_final = tau * tau * curvature <= ACCURACY * (sigma - inner(self.g, s) / radius / radius)
        return Step(combination(1, s, tau * radius, z), scalar(rho)), is_final or curvature <= 4 * rounding, beyond

    cdef (double, double) _inverse_iteration(self) except *:
        """Improve `leftmost`, z, with the present factors. Returns z'(H + sigma I)z and the length of z's residual."""
        cdef cnp.ndarray image, previous, z = self.leftmost
        cdef double length, curvature = 0, error = 0
        if z is None:
            z = pseudorandom(self.g.shape[0])
        for _ in range(INVERSE_ITERATIONS):
            image = self._solved(1, z)
            length = length_of(image)
            previous, z = combination(1 / length, z, 0, None), combination(1 / length, image, 0, None)
            curvature = inner(previous, z)
            error = length_of(combination(1, previous, -curvature, z))
            if error <= CLOSED * curvature:
                break
        self.leftmost = z
        return curvature, error

    cdef double _rounding(self, cnp.ndarray z) except? -1:
        """The error in z'Hz."""
        cdef cnp.ndarray sizes = abs(z)
        return fmax(self.blur, DBL_EPSILON * inner(sizes, self._times_sizes(sizes)))


cdef sizes_of(h):
    """abs(h)."""
    if not is_small(h):
        return abs(h)
    cdef cnp.ndarray sizes = cnp.PyArray_EMPTY(2, (<cnp.ndarray>h).shape, cnp.NPY_DOUBLE, 0)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(sizes)):
        data(sizes)[i] = fabs(data(<cnp.ndarray>h)[i])
    return sizes


cdef double between(double low, double high) noexcept:
    return sqrt(low) * sqrt(high) if low > 0 else high / SIGMA_REDUCTION
