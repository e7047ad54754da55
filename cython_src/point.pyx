"""A point with what has been told and measured there."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcpy

from lrhb._core.vectors cimport Space, data, window

cnp.import_array()


cdef class Point:
    """`x` and `g` are flat vectors of the solver's space.

    ok           all that was told here is finite
    serial       the number of the evaluation that gave f
    step         where it lies on the solver's path; zero if it is on none
    optimality   the largest component of the projected gradient
    relative     the mean square of those components, each over the largest size it has had
    active       how many variables are on a bound
    steepest     the largest |g| of a free variable
    sensitivity  the sum of |g x| over the free variables: what rounding x does to f, in ulps
    reach        the largest size of a variable that lacks a bound
    move         the largest component of s, the step from the iterate
    estimate     the change in f over s, by the trapezoid rule on the two gradients
    left, right  the slopes of f along the path
    sy, sds, yhy s'y, s'Ds and y'inv(D)y over the free variables, if the solver has a diagonal D
    """

    _fields = (
        "x", "g", "f", "has_f", "has_g", "has_h", "ok", "serial", "step", "optimality", "relative", "active",
        "steepest", "sensitivity", "reach", "move", "estimate", "left", "right", "sy", "sds", "yhy",
    )

    def __init__(self, Space space, cnp.ndarray like):
        self.x, self.g = space.vector(), space.vector()
        self.shown = window(self.x, data(self.x), like.ndim, like.shape)
        cnp.PyArray_CLEARFLAGS(self.shown, cnp.NPY_ARRAY_WRITEABLE)
        self.clear()

    cdef void clear(self) noexcept:
        self.has_f = self.has_g = self.has_h = False
        self.h, self.ok, self.step, self.serial = None, True, 0, 0
        self.f = self.optimality = self.relative = self.move = self.estimate = self.left = self.right = NAN
        self.active = self.steepest = self.sensitivity = self.reach = self.sy = self.sds = self.yhy = 0

    cdef cnp.ndarray shaped_copy(self, cnp.ndarray vector):
        """A copy of `x` or `g` in the user's shape."""
        cdef cnp.ndarray copy = cnp.PyArray_EMPTY(self.shown.ndim, self.shown.shape, cnp.NPY_DOUBLE, 0)
        memcpy(data(copy), data(vector), cnp.PyArray_NBYTES(copy))
        return copy
