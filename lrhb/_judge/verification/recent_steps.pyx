"""The last steps of a run, whose curvature a verification need not measure again."""

from libc.math cimport fabs, fmax

from lrhb._judge.verification.claim cimport assign, row, zeros
from lrhb._parts.point cimport Point
from lrhb._vectors.space cimport data

from lrhb._judge.verification import claim
from lrhb._saving.records import entries, require

cdef int MOST = 2  # older steps were taken too far away, and are nearly dependent on these
cdef double QUADRATIC = claim.QUADRATIC


cdef class RecentSteps:
    """Rows s and y = g(x + s) - g(x), the newest first, of steps in a row along which f was quadratic."""

    SAVED = entries("steps", "images", "count")

    def __init__(self, Py_ssize_t n):
        self.steps, self.images = zeros(MOST, n), zeros(MOST, n)

    cdef void add(self, Point point, Point origin, double change, double noise) noexcept:
        cdef Py_ssize_t i, n = self.steps.shape[1]
        if not fmax(2 * fabs(change - point.estimate), noise) <= QUADRATIC * 2 * (point.estimate - point.linear):
            self.count = 0
            return
        self.count = min(self.count + 1, MOST)
        for i in range(self.count - 1, 0, -1):
            assign(row(self.steps, i), 1, row(self.steps, i - 1), n)
            assign(row(self.images, i), 1, row(self.images, i - 1), n)
        for i in range(n):
            data(self.steps)[i] = data(point.x)[i] - data(origin.x)[i]
            data(self.images)[i] = data(point.g)[i] - data(origin.g)[i]

    def take_back(self, record):
        require(0 <= self.count <= MOST, "the number of recent steps")
