"""The bounds on the variables."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int64_t

from lrhb._parts.point cimport Point
from lrhb._vectors.space cimport MAXIMA, PADDING, Limits, Pass, Space, data, is_plain

from scipy.optimize import Bounds

from lrhb._parts import inputs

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


cdef bint copy_plain(Space space, given, cnp.ndarray out) noexcept:
    """The usual case, without the cost of NumPy's assignment. Returns whether this was it."""
    if not is_plain(given, out):
        return False
    space.copy(data(out), data(<cnp.ndarray>given))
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

    `version` counts the changes of the bounds.
    """

    def __init__(self, Space space, tuple shape, bounds):
        self.space, self.shape = space, shape
        self.lower, self.upper = space.vector(), space.vector()
        if type(bounds) is Bounds:
            is_read = copy_plain(space, bounds.lb, self.lower) and copy_plain(space, bounds.ub, self.upper)
        else:
            is_read = type(bounds) is list and len(shape) == 1 and copy_pairs(bounds, self.lower, self.upper)
        if not is_read:
            inputs.read_bounds(bounds, shape, self.lower, self.upper)
        self._find_limits()

    cdef void _find_limits(self) noexcept:
        cdef const double* lower = data(self.lower)
        cdef const double* upper = data(self.upper)
        cdef int64_t i = 0
        while i < self.space.n and lower[i] == lower[0] and upper[i] == upper[0]:
            i += 1
        self.limits = Limits(lower, upper, i // PADDING * PADDING)

    cdef int enter(self, cnp.ndarray x0, cnp.ndarray x) except -1:
        """Check the bounds and x0, and write x0's projection into x."""
        if not copy_plain(self.space, x0, x):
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

    def set_bounds(self, lower, upper):
        self.lower[...], self.upper[...] = lower, upper
        self._find_limits()
        self.version += 1

    def contains(self, x):
        return bool(((self.lower <= x) & (x <= self.upper)).all())
