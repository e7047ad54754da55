"""Where a point lies among the constraints of a polytope. NumPy would take a dozen calls for each of these loops."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from lrhb._vectors.space cimport data

import numpy as np

cnp.import_array()


cdef cnp.ndarray vector(given, Py_ssize_t size):
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(given, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    if cnp.PyArray_SIZE(array) != size:
        raise ValueError("the shapes of a polytope and a point disagree")
    return array


cdef cnp.ndarray new(cnp.npy_intp size, int kind=cnp.NPY_DOUBLE):
    return cnp.PyArray_ZEROS(1, &size, kind, 0)


cdef inline double only(bint holds, double value) noexcept:
    """The value or zero, without a branch that scattered active bounds would mislead."""
    cdef double[2] both = [0, value]
    return both[holds]


cdef double largest_of(cnp.ndarray array) noexcept:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(cnp.PyArray_SIZE(array)):
        size = fabs(data(array)[i]) if fabs(data(array)[i]) > size else size
    return size


def unit_rows(matrix):
    """The Euclidean norms of the rows, which neither overflow nor underflow and are 1 for zeros; and the unit rows."""
    cdef Py_ssize_t i, j, m = len(matrix), n = matrix.shape[1]
    cdef cnp.ndarray rows = np.array(matrix, float, order="C"), norms = new(m)
    cdef double largest, total
    cdef double* row
    for i in range(m):
        row, largest, total = data(rows) + i * n, 0, 0
        for j in range(n):
            largest = largest if fabs(row[j]) <= largest else fabs(row[j])
        for j in range(n if largest != 0 else 0):
            total += (row[j] / largest) ** 2
        data(norms)[i] = largest = largest * sqrt(total) if largest != 0 else 1
        for j in range(n):
            row[j] /= largest
    return norms, rows


cdef class Location:
    """The `values` of the n variables and then of the rows, between `low` and `high`. Only the rows have tolerances."""

    cdef readonly cnp.ndarray values, tolerances
    cdef cnp.ndarray low, high
    cdef Py_ssize_t n, size

    def __init__(self, low, high, x, products, tolerances):
        self.n, self.size = len(x), len(low)
        self.low, self.high = vector(low, self.size), vector(high, self.size)
        cdef cnp.ndarray point = vector(x, self.n), of_rows = vector(products, self.size - self.n)
        self.values, self.tolerances = new(self.size), vector(tolerances, self.size - self.n)
        memcpy(data(self.values), data(point), self.n * sizeof(double))
        memcpy(data(self.values) + self.n, data(of_rows), (self.size - self.n) * sizeof(double))

    cdef inline double tolerance(self, Py_ssize_t i) noexcept:
        return 0 if i < self.n else data(self.tolerances)[i - self.n]

    def is_inside(self):
        cdef Py_ssize_t i
        cdef double value, margin
        for i in range(self.size):
            value, margin = data(self.values)[i], self.tolerance(i)
            if not isfinite(value) or data(self.low)[i] - value > margin or value - data(self.high)[i] > margin:
                return False
        return True

    def has_drifted(self, double share):
        """Whether some row is active or violated, and further than this share of its tolerance from its bound."""
        cdef Py_ssize_t i
        cdef double slack
        for i in range(self.n, self.size):
            slack = min(data(self.values)[i] - data(self.low)[i], data(self.high)[i] - data(self.values)[i])
            if slack <= self.tolerance(i) and fabs(slack) > share * self.tolerance(i):
                return True
        return False

    def active(self, double distance):
        cdef cnp.ndarray at_low = new(self.size, cnp.NPY_BOOL), at_high = new(self.size, cnp.NPY_BOOL)
        cdef Py_ssize_t i
        cdef double value, low, high, margin
        for i in range(self.size):
            value, low, high = data(self.values)[i], data(self.low)[i], data(self.high)[i]
            margin = distance + self.tolerance(i)
            (<cnp.npy_bool*>cnp.PyArray_DATA(at_low))[i] = (value - low <= margin) | (low == high)
            (<cnp.npy_bool*>cnp.PyArray_DATA(at_high))[i] = (high - value <= margin) | (low == high)
        return at_low, at_high

    def gaps(self):
        """The bounds less the values, and zero for those that are active."""
        cdef cnp.ndarray below = new(self.size), above = new(self.size)
        cdef Py_ssize_t i
        cdef double low, high
        cdef bint is_range
        for i in range(self.size):
            low, high = data(self.low)[i] - data(self.values)[i], data(self.high)[i] - data(self.values)[i]
            is_range = data(self.low)[i] != data(self.high)[i]
            data(below)[i] = only(is_range & (not -low <= self.tolerance(i)), low)
            data(above)[i] = only(is_range & (not high <= self.tolerance(i)), high)
        return below, above

    def breakpoints(self, direction, products, double share):
        """For each constraint, the t at which x + t direction runs into it; and the least.

        A direction along an active one is parallel to it only to rounding, so a rate <= share max |direction| is none.
        """
        cdef cnp.ndarray d = vector(direction, self.n), of_rows = vector(products, self.size - self.n)
        cdef cnp.ndarray steps = new(self.size)
        cdef double parallel = share * largest_of(d)
        cdef Py_ssize_t i
        cdef double rate, room, step, least = INFINITY
        for i in range(self.size):
            rate = data(d)[i] if i < self.n else data(of_rows)[i - self.n]
            room = data(self.high)[i] - data(self.values)[i] if rate > 0 else data(self.values)[i] - data(self.low)[i]
            if room <= self.tolerance(i):
                step = INFINITY if fabs(rate) <= parallel else 0
            else:
                step = room / fabs(rate) if rate != 0 else INFINITY
            data(steps)[i], least = step, step if step < least else least
        return steps, least


def products_and_tolerances(matrix, x, double share, double floor):
    """a'x and share |a|'|x| + floor min(1, max |x|), for each row a."""
    cdef Py_ssize_t i, j, m = len(matrix), n = len(x)
    cdef cnp.ndarray rows = vector(matrix, m * n), point = vector(x, n), products = new(m), tolerances = new(m)
    cdef double size = largest_of(point) if m else 0, term, total, terms
    for i in range(m):
        total = terms = 0
        for j in range(n if size else 0):
            term = data(rows)[i * n + j] * data(point)[j]
            total, terms = total + term, terms + fabs(term)
        data(products)[i], data(tolerances)[i] = total, share * terms + floor * min(size, 1)
    return products, tolerances
