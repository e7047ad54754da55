"""Convex quadratic programs, by the dual active-set method of Goldfarb and Idnani (1983)."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, fmax, hypot, isfinite
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_blas cimport dcopy, dgemv, dger, dnrm2, drot, dtrsv, idamax

from lrhb._vectors.deadline cimport check_deadline
from lrhb._vectors.space cimport data

import numpy as np

cnp.import_array()

cdef double MET = 16 * DBL_EPSILON  # a violation <= MET max |s| is rounding
cdef double DEPENDENT = 1e-12  # a normal that is this close to the span of the held ones lies in it
cdef double IMPLIED = 1e-11  # the relative error allowed where the active constraints imply a dependent one
cdef int CHANGES = 20  # times the constraints, past which the method is taken to cycle
cdef int ONE = 1
cdef double UNIT = 1, ZERO = 0

cdef enum:
    OPEN, HELD, PASSED  # a constraint is passed over if the held ones imply it

cdef enum:
    SOLVED, CHANGED, FAILED


def minimise_quadratic(root, gradient, rows, low, high, double tolerance=INFINITY):
    """Minimise g's + s'Bs / 2 subject to low <= (s, rows @ s) <= high, where inv(B) = root @ root.T.

    A `root` of None is the identity. The rows should have about unit length, and may be dependent. Returns s and
    the weights of the normals whose sum is g + Bs, positive at a lower bound; or None if no s was found.

    The answer must be feasible to the relative `tolerance`, and for the identity the weights must fit it as well.
    """
    cdef Program program = Program(root, gradient, rows, low, high)
    if program.solve() != SOLVED:
        return None
    s, weights = program.answer()
    return (s, weights) if tolerance == INFINITY or program.passes(s, weights, gradient, root, tolerance) else None


cdef inline double largest(int n, double* vector) noexcept:
    return fabs(vector[idamax(&n, vector, &ONE) - 1]) if n else 0


cdef class Program:
    """With the q held normals N: J'N = (R, 0) and JJ' = inv(B). Also c = J'g, and d = J'a for a new normal a."""

    cdef int n, m, q
    cdef list arrays
    cdef double *J
    cdef double *R
    cdef double *rows
    cdef double *low
    cdef double *high
    cdef double *c
    cdef double *d
    cdef double *r
    cdef double *work
    cdef double *values  # of s and the rows
    cdef double *sides  # these three in the order of R's columns
    cdef double *signs
    cdef double *weights
    cdef int *held
    cdef int *states

    def __init__(self, root, gradient, rows, low, high):
        self.m, self.n = rows.shape
        cdef int i, n = self.n, total = self.n + self.m
        cdef bint is_identity = root is None
        root = np.zeros((n, n)) if is_identity else np.array(root.T, float, order="C")
        for i in range(n if is_identity else 0):
            data(root)[<Py_ssize_t>i * (n + 1)] = 1
        if not (n > 0 and root.shape == (n, n) and gradient.shape == (n,) and low.shape == high.shape == (total,)):
            raise ValueError("the shapes of a quadratic program disagree")
        cdef cnp.ndarray marks = np.zeros(n + total, np.intc)
        self.arrays = [marks]
        self.held = <int*>cnp.PyArray_DATA(marks)
        self.states = self.held + n
        image = gradient.copy() if is_identity else root.dot(gradient)
        self.J, self.R, self.c = self._keep(root), self._keep(np.zeros((n, n))), self._keep(image)
        self.rows, self.low, self.high = self._keep(rows), self._keep(low), self._keep(high)
        self.d = self._keep(np.zeros(6 * n + total))
        self.r, self.work, self.sides = self.d + n, self.d + 2 * n, self.d + 3 * n
        self.signs, self.weights, self.values = self.d + 4 * n, self.d + 5 * n, self.d + 6 * n

    cdef double* _keep(self, given) except? NULL:
        cdef cnp.ndarray array = np.ascontiguousarray(given, float)
        self.arrays.append(array)
        return data(array)

    cdef int solve(self) except -1:
        cdef int i, _, outcome = CHANGED, total = self.n + self.m
        for i in range(total):
            check_deadline()
            if self.low[i] == self.high[i] and self._hold_equality(i) == FAILED:
                return FAILED
        self._weigh_equalities()
        for _ in range(CHANGES * total):
            check_deadline()
            outcome = self._hold_worst()
            if outcome != CHANGED:
                return outcome
        return FAILED

    cdef answer(self):
        cdef cnp.ndarray s = np.empty(self.n), weights = np.zeros(self.n + self.m)
        cdef int i, k
        for i in range(self.n):
            data(s)[i] = min(max(self.values[i], self.low[i]), self.high[i])
        for k in range(self.q):
            i = self.held[k]
            data(weights)[i] = self.signs[k] * self.weights[k]
            if i < self.n:
                data(s)[i] = self.signs[k] * self.sides[k]
        return s, weights

    cdef bint passes(self, cnp.ndarray s, cnp.ndarray weights, gradient, root, double tolerance) except -1:
        cdef double* g = self._keep(gradient)
        cdef double* of_rows = self.values + self.n
        cdef double steepest = largest(self.n, g) if root is None else 0, minus = -1
        cdef double allowed = tolerance * largest(self.n, data(s)) + 4 * DBL_EPSILON * steepest
        cdef int i
        dgemv("T", &self.n, &self.m, &UNIT, self.rows, &self.n, data(s), &ONE, &ZERO, of_rows, &ONE)
        for i in range(self.n, self.n + self.m):
            if not self.low[i] - allowed <= self.values[i] <= self.high[i] + allowed:
                return False
        if root is not None:
            return True
        for i in range(self.n):
            self.work[i] = data(s)[i] + g[i] - data(weights)[i]
        dgemv("N", &self.n, &self.m, &minus, self.rows, &self.n, data(weights) + self.n, &ONE, &UNIT, self.work, &ONE)
        return largest(self.n, self.work) <= tolerance * (steepest + largest(self.n + self.m, data(weights)))

    cdef void _place(self) noexcept:
        """The minimiser on the active constraints, afresh, so that it has no error from a far unconstrained one."""
        cdef int k
        memcpy(self.work, self.sides, self.q * sizeof(double))
        dtrsv("U", "T", "N", &self.q, self.R, &self.n, self.work, &ONE)
        for k in range(self.q, self.n):
            self.work[k] = -self.c[k]
        dgemv("N", &self.n, &self.n, &UNIT, self.J, &self.n, self.work, &ONE, &ZERO, self.values, &ONE)
        dgemv("T", &self.n, &self.m, &UNIT, self.rows, &self.n, self.values, &ONE, &ZERO, self.values + self.n, &ONE)

    cdef void _weigh_equalities(self) noexcept:
        cdef int k
        self._place()
        for k in range(self.q):
            self.weights[k] = self.work[k] + self.c[k]
        dtrsv("U", "N", "N", &self.q, self.R, &self.n, self.weights, &ONE)

    cdef int _hold_equality(self, int i) noexcept:
        self._transform(i, 1)
        if self._reach() > 0:
            self._add(i, 1, self.low[i], 0)
            return CHANGED
        self._resolve()
        self.states[i] = PASSED
        return CHANGED if self._is_implied(self.low[i], 0) and self._is_implied(self.low[i], 0, -1) else FAILED

    cdef int _hold_worst(self) noexcept:
        cdef int i, worst = -1
        self._place()
        cdef double size = dnrm2(&self.n, self.values, &ONE), gap = MET * size, sign = 0
        if not isfinite(size):
            return FAILED
        for i in range(self.n + self.m):
            if self.states[i] == OPEN:
                if self.low[i] - self.values[i] > gap:
                    worst, sign, gap = i, 1, self.low[i] - self.values[i]
                elif self.values[i] - self.high[i] > gap:
                    worst, sign, gap = i, -1, self.values[i] - self.high[i]
        return SOLVED if worst < 0 else self._hold(worst, sign, gap, size)

    cdef int _hold(self, int i, double sign, double gap, double size) noexcept:
        """Raise the weight of a violated constraint until it is met, dropping each whose weight reaches zero."""
        cdef double side = self.low[i] if sign > 0 else -self.high[i], weight = 0, reach, step, least
        cdef int k, blocking
        self._transform(i, sign)
        while True:
            reach = self._reach()
            self._resolve()
            if reach == 0 and weight == 0 and self._is_implied(side, size):
                self.states[i] = PASSED
                return CHANGED
            step, blocking = gap / reach / reach if reach > 0 else INFINITY, -1
            least = DEPENDENT * largest(self.q, self.r)
            for k in range(self.q):
                if self.r[k] > least and self.weights[k] < step * self.r[k] and not self._is_equality(self.held[k]):
                    step, blocking = fmax(self.weights[k], 0) / self.r[k], k
            if not step < INFINITY:
                return FAILED
            for k in range(self.q):
                self.weights[k] -= step * self.r[k]
            weight, gap = weight + step, gap - step * reach * reach
            if blocking < 0:
                self._add(i, sign, side, weight)
                return CHANGED
            self._release(blocking)

    cdef bint _is_equality(self, int i) noexcept:
        return self.low[i] == self.high[i]

    cdef bint _is_implied(self, double side, double size, double sign=1) noexcept:
        """For a normal that is the combination r of the held ones."""
        cdef double value = 0, terms = fabs(side) + size + largest(self.q, self.r) * largest(self.q, self.sides)
        cdef int k
        for k in range(self.q):
            value += self.r[k] * self.sides[k]
        return sign * (side - value) <= IMPLIED * terms

    cdef void _transform(self, int i, double sign) noexcept:
        cdef int k
        cdef double* row = self.rows + <Py_ssize_t>(i - self.n) * self.n
        if i >= self.n:
            dgemv("T", &self.n, &self.n, &sign, self.J, &self.n, row, &ONE, &ZERO, self.d, &ONE)
            return
        dcopy(&self.n, self.J + i, &self.n, self.d, &ONE)
        for k in range(self.n if sign < 0 else 0):
            self.d[k] = -self.d[k]

    cdef double _reach(self) noexcept:
        """The length of the part of d that the held normals do not span; zero if that is rounding."""
        cdef int rest = self.n - self.q
        cdef double reach = dnrm2(&rest, self.d + self.q, &ONE)
        return reach if reach > DEPENDENT * dnrm2(&self.n, self.d, &ONE) else 0

    cdef void _resolve(self) noexcept:
        memcpy(self.r, self.d, self.q * sizeof(double))
        dtrsv("U", "N", "N", &self.q, self.R, &self.n, self.r, &ONE)

    cdef void _add(self, int i, double sign, double side, double weight) noexcept:
        """One reflection of J's free columns gathers the rest of d in its first entry."""
        cdef int k, q = self.q, rest = self.n - self.q
        cdef double* free = self.J + <Py_ssize_t>q * self.n
        cdef double* mirror = self.d + q
        cdef double length = copysign(dnrm2(&rest, mirror, &ONE), mirror[0]), along = 0
        for k in range(rest):
            mirror[k] = mirror[k] / length + (k == 0)
            along += mirror[k] * self.c[q + k]
        cdef double factor = -1 / mirror[0]
        dgemv("N", &self.n, &rest, &UNIT, free, &self.n, mirror, &ONE, &ZERO, self.work, &ONE)
        dger(&self.n, &rest, &factor, self.work, &ONE, mirror, &ONE, free, &self.n)
        for k in range(rest):
            self.c[q + k] += factor * along * mirror[k]
        mirror[0] = -length
        memcpy(self.R + <Py_ssize_t>q * self.n, self.d, (q + 1) * sizeof(double))
        self.held[q], self.signs[q], self.sides[q], self.weights[q] = i, sign, side, weight
        self.states[i], self.q = HELD, q + 1

    cdef void _release(self, int place) noexcept:
        """Rotations make R triangular again without this column."""
        cdef Py_ssize_t k, n = self.n
        cdef int later
        cdef double cosine, sine, length
        cdef double* corner
        self.states[self.held[place]], self.q = OPEN, self.q - 1
        for k in range(self.n + self.m):
            if self.states[k] == PASSED and not self._is_equality(k):
                self.states[k] = OPEN
        memmove(self.R + place * n, self.R + (place + 1) * n, (self.q - place) * n * sizeof(double))
        for k in range(place, self.q):
            self.held[k], self.signs[k] = self.held[k + 1], self.signs[k + 1]
            self.sides[k], self.weights[k] = self.sides[k + 1], self.weights[k + 1]
            corner, later = self.R + k * n + k, self.q - k
            length = hypot(corner[0], corner[1])
            cosine, sine = corner[0] / length, corner[1] / length
            drot(&later, corner, &self.n, corner + 1, &self.n, &cosine, &sine)
            drot(&self.n, self.J + k * n, &ONE, self.J + (k + 1) * n, &ONE, &cosine, &sine)
            drot(&ONE, self.c + k, &ONE, self.c + k + 1, &ONE, &cosine, &sine)
            drot(&ONE, self.d + k, &ONE, self.d + k + 1, &ONE, &cosine, &sine)
