"""A quadratic model of f, measured along conjugate steps, and its Newton step."""

cimport numpy as cnp
from libc.math cimport copysign, fabs, fmin

from lrhb._termination.verification.claim cimport Claim, add, assign, row, zeros
from lrhb._vectors.space cimport data

from lrhb._saving.records import require


cdef class Conjugates:
    """Steps with s_i'H s_j = 0, so that the Newton decrement is the sum of (g's_i)^2 / (2 s_i'H s_i).

    Each probe is made conjugate before it is measured, so a narrow valley is probed along its floor, and no
    ill-conditioned matrix is ever formed. With room for one step only, this is the method of conjugate gradients.

    images        H s_i; or, if only values are measured, the probes u_i
    step          the Newton step within the feasible set, which lowers the model by `decrease`
    residual      the model's gradient there, as far as it is known
    is_cut_short  whether a constraint has kept the step from a decrease above the tolerance
    """

    SAVED = ("steps", "images", "step", "residual", "count", "decrease", "is_cut_short")

    def __init__(self, Claim claim, Py_ssize_t capacity):
        cdef Py_ssize_t n = claim.space.n if capacity else 0
        self.claim, self.steps, self.images = claim, zeros(capacity, n), zeros(capacity, n)
        self.step, self.residual, self.numbers = zeros(-1, n), zeros(-1, n), zeros(capacity + 1, WEIGHTS + capacity)
        self.restart()

    cdef int restart(self) except -1:
        self.count, self.decrease = 0, 0
        cnp.PyArray_FILLWBYTE(self.step, 0)
        assign(data(self.residual), 1, data(self.claim.centre.g), self.residual.shape[0])
        return 0

    cdef int conjugate_ahead(self, cnp.ndarray s) except -1:
        """s -= (s'H s_i / s_i'H s_i) s_i, by the images. Returns whether that changes s."""
        cdef double weight
        cdef bint changes = False
        cdef Py_ssize_t i
        for i in range(self.count if self.claim.uses_gradient else 0):
            weight = self.claim.dot(row(self.images, i), data(s)) / row(self.numbers, i)[<int>PIVOT]
            add(data(s), -weight, row(self.steps, i), s.shape[0])
            changes |= weight != 0
        return changes

    cdef double* next_numbers(self) noexcept:
        """Those of the step that may be kept next."""
        return row(self.numbers, self.count)

    cdef int keep(self, cnp.ndarray s, cnp.ndarray image, double slope, double pivot) except -1:
        """If there is no room, it replaces the last step."""
        cdef Py_ssize_t i = min(self.count, self.steps.shape[0] - 1)
        assign(row(self.steps, i), 1, data(s), s.shape[0])
        assign(row(self.images, i), 1, data(image), s.shape[0])
        row(self.numbers, i)[<int>SLOPE], row(self.numbers, i)[<int>PIVOT] = slope, pivot
        self.count = i + 1
        return 0

    cdef int minimise_along(self, cnp.ndarray s, cnp.ndarray y, double slope, double pivot) except -1:
        """Extend the Newton step along s. For many variables it ignores the constraints, and is projected later."""
        cdef Claim claim = self.claim
        cdef double sign = -copysign(1, slope), t = fabs(slope) / pivot, room
        if claim.is_full:
            room = claim.steps.room(self.step, s, sign)
            self.is_cut_short |= 0 < room < t and fabs(slope) * t / 2 > claim.tolerance
            t = fmin(t, room)
        self.decrease += t * (fabs(slope) - t * pivot / 2)
        add(data(self.step), sign * t, data(s), s.shape[0])
        if claim.uses_gradient:
            add(data(self.residual), sign * t, data(y), s.shape[0])
        if t > 0 or slope == 0:  # later steps must not lean on one that is blocked
            self.keep(s, y, slope, pivot)
        return 0

    cdef double decrement_after(self, cnp.ndarray change) except? -1:
        """The Newton decrement where the gradient has changed by so much."""
        cdef double slope, total = 0
        cdef Py_ssize_t i
        for i in range(self.count):
            slope = row(self.numbers, i)[<int>SLOPE] + self.claim.dot(data(change), row(self.steps, i))
            total += slope / row(self.numbers, i)[<int>PIVOT] * slope / 2
        return total

    cdef int go_to_constraint(self, cnp.ndarray s, double slope) except -1:
        """Extend it downhill to a constraint that is so near that the curvature does not matter."""
        cdef double sign = -copysign(1, slope), room = fmin(self.claim.steps.room(self.step, s, sign), 1)
        add(data(self.step), sign * room, data(s), s.shape[0])
        self.decrease += fabs(slope) * room
        return 0

    def get_state(self):
        return {"numbers": self.numbers.ravel().tolist()}

    def set_state(self, record):
        require(0 <= self.count <= len(self.steps) and len(record["numbers"]) == self.numbers.size, "the probes")
        self.numbers.ravel()[...] = record["numbers"]
