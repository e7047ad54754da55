"""What the gradients have shown of each variable, and the first diagonal of a method."""

cimport numpy as cnp
from libc.math cimport fabs, fmax, fmin, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units
from lrhb._vectors.space cimport data

import numpy as np

from lrhb._vectors.arrays import from_upper_halves, upper_halves

cdef double PEAK_FLOOR = 1e-12  # a scaled slope < PEAK_FLOOR times the largest may have been rounding from the start
cdef double PROJECTION_FLOOR = 1e-10  # the same after a projection on linear constraints, which leaves more rounding
# A variable within NEAR_BOUND times its size of a bound may take the longest first step. That saves 3% of the
# evaluations on small problems in boxes.
cdef double NEAR_BOUND = 10
# Far from the origin, a step as long as x is wild. So it is shortened until g's is at most MOST_DECREASE times a
# positive f, but by no more than MOST_SHORTENING, since f may be near zero by chance.
cdef double MOST_DECREASE = 100, MOST_SHORTENING = 1e7
# A preconditioner is taken to have the Hessian's scale if its step is at least this share of the longest safe one. If
# it has not, the search needs two more trials.
cdef double PLAUSIBLE = 1e-4
cdef double SMALLEST = 1e-300, LARGEST = 1e300  # a curvature and its inverse stay in range


cdef class GradientPeaks:
    """The largest size that each component of the gradient has had while it was free."""

    def __init__(self, Box box):
        self.halves, self.box = box.space.short_vector(), box

    def _sizes(self, out=None):
        return from_upper_halves(self.halves[:self.box.space.n], out)

    cdef double of(self, Py_ssize_t i) noexcept:
        cdef uint64_t bits = <uint64_t>(<uint32_t*>cnp.PyArray_DATA(self.halves))[i] << 32
        cdef double peak
        memcpy(&peak, &bits, sizeof(double))
        return peak

    cdef cnp.ndarray scale(self, Point point, Units units, cnp.ndarray out):
        """Units in which all variables have had gradients of one size, unless the units are fixed."""
        if units.are_fixed:
            return units.scale
        with np.errstate(all="ignore"):
            sizes = units.sizes(point.x)
            np.fmax(self._sizes(out), np.abs(point.g) * (self.box.lower < self.box.upper), out=out)
            out *= sizes
            (greatest,) = self.box.space.maxima(out.max(initial=0))
            out[...] = np.where(out > 0, sizes / np.fmax(out / greatest, PEAK_FLOOR), sizes)
            return np.clip(out, SMALLEST ** 0.5, LARGEST ** 0.5, out=out)

    def relative_size(self, projected_gradient):
        """`Point.relative_gradient` for a set that projects the gradient its own way. It raises the peaks."""
        sizes = np.abs(projected_gradient)
        peaks = np.fmax(self._sizes(), sizes)
        self.halves[:self.box.space.n] = upper_halves(peaks)
        np.fmax(peaks, PROJECTION_FLOOR * peaks.max(), out=peaks)
        np.divide(sizes, peaks, out=sizes, where=peaks > 0)
        return float(sizes.dot(sizes)) / sizes.size

    def get_state(self):
        return {"sizes": self._sizes()}

    def set_state(self, record):
        self.halves[:self.box.space.n] = upper_halves(np.abs(record["sizes"]))


cdef inline double first_move(Units units, Py_ssize_t i, double x) noexcept:
    return units.of(i) if units.are_given else max(fabs(x), units.of(i))


cdef double first_curvature(Point point, Box box, Units units, scale) except -1:
    """The least, in units of `scale`, for which no variable moves by more than its size, or its given unit.

    A step as long as the largest of them is wild for the others, and real models break down there. It is allowed in a
    field, whose small entries are no units, and for a variable that a bound will soon stop.
    """
    cdef double x, g, size, room, unit, curvature = 0, squares = 0
    cdef double per_slope = 1 / fmax(point.steepest_slope, SMALLEST)  # keeps the squares in range
    cdef Py_ssize_t i
    for i in range(box.space.n):
        x, g, unit = data(point.x)[i], data(point.g)[i], 1 if scale is None else data(scale)[i]
        room = fabs((data(box.lower) if g > 0 else data(box.upper))[i] - x)
        if room > 0:
            size = first_move(units, i, x)
            if scale is None and not units.are_given and (units.is_field or room <= NEAR_BOUND * size):
                size = max(size, units.start_size)
            curvature = max(curvature, fabs(g) * unit / size * unit)
            squares += (g * per_slope * unit) ** 2 if room > size else 0
    cdef double slope = sqrt(squares) / per_slope
    if box.space.comm is not None:
        (curvature,), (slope,) = box.space.maxima(curvature), box.space.sums(slope * slope)
        slope = sqrt(slope)
    if point.f > 0:
        curvature = fmax(curvature, fmin(slope / (MOST_DECREASE * point.f) * slope, MOST_SHORTENING * curvature))
    return fmin(fmax(curvature, SMALLEST), LARGEST)


cdef double first_step(Point point, Box box, Units units, cnp.ndarray direction) except -1:
    """Along -inv(B) g, for a B of unknown scale: 1 if that is plausible, and else the longest step that is safe."""
    cdef double most = 0, slope = 0
    cdef Py_ssize_t i
    for i in range(box.space.n):
        most = fmax(most, fabs(data(direction)[i]) / first_move(units, i, data(point.x)[i]))
        slope -= data(direction)[i] * data(point.g)[i]
    (most,), (slope,) = box.space.maxima(most), box.space.sums(slope)
    if point.f > 0:
        most = fmax(most, fmin(slope / (MOST_DECREASE * point.f), MOST_SHORTENING * most))
    return 1 if PLAUSIBLE <= most <= 1 else fmin(fmax(1 / most, SMALLEST), LARGEST)


cdef int fill_diagonal(double curvature, scale, cnp.ndarray out) except -1:
    """The Hessian that has this curvature in units of `scale`."""
    cdef Py_ssize_t i
    if scale is None:
        for i in range(out.shape[0]):
            data(out)[i] = curvature
    else:
        with np.errstate(all="ignore"):
            np.clip(curvature / scale / scale, SMALLEST, LARGEST, out=out)
    return 0
