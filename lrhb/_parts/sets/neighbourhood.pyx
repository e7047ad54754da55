"""The feasible steps from one point of a box."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs, fmax, fmin

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._vectors.space cimport data

cdef double ON_BOUND = 1 - 4 * DBL_EPSILON  # a step that covers this share of the distance to a bound ends on it


cdef class Neighbourhood:
    """Steps are measured in `lengths`, one for each variable. Sets with more constraints subclass it."""

    is_straight = True  # False if `place` bends a step, so that the Hessian of f is not the curvature along it
    has_directions = True  # False if it cannot list directions that span the set

    def __init__(self, Box box, Point centre, cnp.ndarray lengths):
        self.centre, self.lengths = centre, lengths
        self.space, self.lower, self.upper = box.space, box.lower, box.upper

    cpdef Py_ssize_t count(self) except -1:
        """The number of directions that span the set."""
        return self.space.total

    cpdef direction(self, Py_ssize_t j, cnp.ndarray out):
        """Write direction j, of length 1. It keeps the active constraints, or leaves one of them."""
        cdef Py_ssize_t i
        for i in range(out.shape[0]):
            data(out)[i] = data(self.lengths)[i] if i + self.space.offset == j else 0

    cpdef double room(self, cnp.ndarray base, cnp.ndarray direction, double sign) except -1:
        """The greatest t >= 0 for which the step base + sign t direction is feasible. A base of None is zero."""
        cdef double rate, gap, least = INFINITY
        cdef Py_ssize_t i
        for i in range(direction.shape[0]):
            rate = sign * data(direction)[i]
            if rate != 0:
                gap = data(self.upper if rate > 0 else self.lower)[i] - data(self.centre.x)[i]
                least = fmin(least, (gap if base is None else gap - data(base)[i]) / rate)
        if self.space.comm is not None:
            least = -self.space.maxima(-least)[0]
        return fmax(least, 0)

    cpdef restrict(self, cnp.ndarray vector, bint may_leave):
        """Project a vector, in units of `lengths`, on the directions that keep the constraints that the gradient
        presses against, unless it `may_leave` them."""
        cdef double g, distance
        cdef Py_ssize_t i
        for i in range(0 if may_leave else vector.shape[0]):
            g = data(self.centre.g)[i]
            distance = fabs(data(self.lower if g > 0 else self.upper)[i] - data(self.centre.x)[i])
            if distance < data(self.lengths)[i] and (g != 0 or data(self.lower)[i] == data(self.upper)[i]):
                data(vector)[i] = 0

    cpdef bint place(self, cnp.ndarray step, double factor, cnp.ndarray out) except -1:
        """Write the feasible point for factor * step. Returns False if there is none.

        With a factor of 1, the step is corrected for the constraints that it meets and for rounding.
        """
        cdef double x, s, lower, upper
        cdef Py_ssize_t i
        for i in range(step.shape[0]):
            x, s = data(self.centre.x)[i], factor * data(step)[i]
            lower, upper = fmax(data(self.lower)[i], -DBL_MAX), fmin(data(self.upper)[i], DBL_MAX)
            if s < 0:
                data(out)[i] = lower if s <= ON_BOUND * (lower - x) else fmax(x + s, lower)
            else:
                data(out)[i] = x if not s > 0 else upper if s >= ON_BOUND * (upper - x) else fmin(x + s, upper)
            if factor == 1:
                data(step)[i] = data(out)[i] - x
        return True

    cpdef gradient_change(self, Point point, cnp.ndarray out):
        """Write the change in the gradient of the Lagrangian from the centre to a point."""
        cdef Py_ssize_t i
        for i in range(out.shape[0]):
            data(out)[i] = data(point.g)[i] - data(self.centre.g)[i]
