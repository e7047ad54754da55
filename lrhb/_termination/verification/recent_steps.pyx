"""The last steps of a run, whose curvature a verification need not measure again."""

from libc.math cimport fabs, fmax

from lrhb._parts.point cimport Point
from lrhb._termination.verification.claim cimport assign, row, zeros
from lrhb._vectors.space cimport data

from lrhb._saving.records import require
from lrhb._termination.verification import claim

cdef int MOST = 2  # older steps were taken too far away, and are nearly dependent on these
cdef double QUADRATIC = claim.QUADRATIC


cdef class RecentSteps:
    """Rows s and y = g(x + s) - g(x), the newest first, of steps in a row along which f was quadratic."""

    SAVED = ("steps", "images", "count")

    def __init__(self, Py_ssize_t n):
        self.steps, self.images = zeros(MOST, n), zeros(MOST, n)

    cdef void add(self, Point point, Point origin, double change, double noise) noexcept:
        cdef Py_ssize_t i, n = self.steps.shape[1]
        cdef double curvature = 2 * (point.trapezoid_change - point.linear_change)  # s'y
        if not fmax(2 * fabs(change - point.trapezoid_change), noise) <= QUADRATIC * curvature:
            self.count = 0
            return
        self.count = min(self.count + 1, MOST)
        for i in range(self.count - 1, 0, -1):
            assign(row(self.steps, i), 1, row(self.steps, i - 1), n)
            assign(row(self.images, i), 1, row(self.images, i - 1), n)
        for i in range(n):
            data(self.steps)[i] = data(point.x)[i] - data(origin.x)[i]
            data(self.images)[i] = data(point.g)[i] - data(origin.g)[i]

    def set_state(self, record):
        require(0 <= self.count <= MOST, "the number of recent steps")
