"""The bounds on the variables."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int64_t
from libc.string cimport memcpy

from lrhb._parts.point cimport Point
from lrhb._parts.sets.neighbourhood cimport Neighbourhood
from lrhb._vectors.space cimport MAXIMA, Pass, Space, data, is_plain

import numpy as np
from scipy.optimize import Bounds

from lrhb._parts import inputs
from lrhb._saving.records import require

cnp.import_array()

cdef object LARGEST_INTEGER = 2**53  # that a double holds exactly


cdef extern from "point_passes.h" nogil:
    ctypedef struct EnterArgs:
        double* x
        const double* lower
        const double* upper

    ctypedef struct ReportArgs:
        int64_t n
        const double* x
        const double* g
        const double* lower
        const double* upper
        int8_t* active
        double* multipliers

    enum:
        ENTER_BAD_BOUNDS
        ENTER_BAD_START
        ENTER_RESULTS

    Pass enter_box(int isa)
    Pass report_bounds(int isa)


cdef bint copy_plain(given, cnp.ndarray out) noexcept:
    """The usual case, without the cost of NumPy's assignment. Returns whether this was it."""
    if not is_plain(given, out):
        return False
    memcpy(data(out), data(<cnp.ndarray>given), cnp.PyArray_NBYTES(out))
    return True


cdef bint copy_pairs(list pairs, cnp.ndarray lower, cnp.ndarray upper) except -1:
    """Likewise for a tuple of two plain numbers, or None, for each variable."""
    cdef Py_ssize_t i
    cdef int side
    if len(pairs) != lower.shape[0]:
        return False
    for i in range(lower.shape[0]):
        pair = pairs[i]
        if not (type(pair) is tuple and len(<tuple>pair) == 2):
            return False
        for side in range(2):
            bound = (<tuple>pair)[side]
            if not (bound is None or type(bound) is float or (type(bound) is int and abs(bound) < LARGEST_INTEGER)):
                return False
            data(upper if side else lower)[i] = (INFINITY if side else -INFINITY) if bound is None else <double>bound
    return True


cdef class Box:
    """Flat `lower` and `upper` for the variables held here, which the user sees in `shape`.

    It is also the base of the feasible sets with more constraints, for which `is_box` may be False.
    `rounding` is how far a point of the set may lie from where a step should end, as a share of x.
    """

    is_box = True
    polytope = rows = None
    functions = ()  # the nonlinear constraints, as they were given

    def __init__(self, Space space, tuple shape, bounds):
        self.space, self.shape, self.rounding = space, shape, DBL_EPSILON
        self.lower, self.upper = space.vector(), space.vector()
        if not (
            (type(bounds) is Bounds and copy_plain(bounds.lb, self.lower) and copy_plain(bounds.ub, self.upper))
            or (type(bounds) is list and len(shape) == 1 and copy_pairs(bounds, self.lower, self.upper))
        ):
            inputs.read_bounds(bounds, shape, self.lower, self.upper)

    cdef int enter(self, cnp.ndarray x0, cnp.ndarray x) except -1:
        """Check the bounds and x0, and write x0's projection into x."""
        if not copy_plain(x0, x):
            x[...] = x0.reshape(-1)
        cdef EnterArgs args = EnterArgs(data(x), data(self.lower), data(self.upper))
        cdef double* found = self.space.compute(enter_box(self.space.isa), &args, ENTER_RESULTS)
        if found[ENTER_BAD_BOUNDS]:
            inputs.refuse_bounds(self.lower, self.upper, self.shape)
        if found[ENTER_BAD_START]:
            inputs.refuse_start(x0, x, self.shape)
        return 0

    cdef tuple report(self, Point point):
        """The active bounds at a point (-1 lower, 1 upper) and their multipliers."""
        cdef cnp.ndarray like = point.shown
        cdef cnp.ndarray active = cnp.PyArray_EMPTY(like.ndim, like.shape, cnp.NPY_INT8, 0)
        cdef cnp.ndarray multipliers = cnp.PyArray_EMPTY(like.ndim, like.shape, cnp.NPY_DOUBLE, 0)
        cdef ReportArgs args = ReportArgs(
            self.space.n, data(point.x), data(point.g), data(self.lower), data(self.upper),
            <int8_t*>cnp.PyArray_DATA(active), data(multipliers),
        )
        self.space.compute(report_bounds(self.space.isa), &args, MAXIMA)
        if not point.has_g:
            multipliers[...] = 0
            multipliers[active != 0] = float("nan")
        return active, multipliers

    cpdef str admit(self, cnp.ndarray x):
        """Move a start that is within the bounds into the set. Returns None, or why there is no such point."""

    cpdef measure(self, Point point, peaks):
        """Correct the measures of an iterate, which were taken against the bounds alone."""

    cpdef complete_result(self, result, Point point):
        """Add the fields for the other constraints."""

    def set_sides(self, lower, upper):
        self.lower[...], self.upper[...] = lower, upper

    def neighbourhood(self, Point centre, lengths):
        """The feasible steps from a point, measured in `lengths`."""
        return Neighbourhood(self, centre, lengths)

    def place_nearby(self, centre, double distance, units, out):
        """For a probe of the noise: move each variable that is off its bounds by `distance` times its own size."""
        (largest,) = self.space.maxima(np.abs(centre, out=out).max(initial=0))
        with np.errstate(all="ignore"):
            np.multiply(centre, 1 - distance, out=out)
        if largest == 0:
            out += distance * units.typical
        np.clip(out, self.lower, self.upper, out=out)
        np.copyto(out, centre, where=(centre == self.lower) | (centre == self.upper))

    def check_inside(self, x, bint is_admitted=False):
        """For a point from a checkpoint. Unless it `is_admitted`, it need only lie within the bounds."""
        require(((self.lower <= x) & (x <= self.upper)).all(), "a point lies outside the bounds")
