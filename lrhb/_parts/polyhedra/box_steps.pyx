"""The feasible steps within a box, and their faces: what `Polytope.around` gives, in loops in place of NumPy calls."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fmax, fmin, isfinite

from lrhb._parts.hessians.dense cimport as_vector, flags, new_vector, sized
from lrhb._vectors.space cimport data

cnp.import_array()

cdef double FEW_ULPS = 4 * DBL_EPSILON  # as for a polytope


cdef inline cnp.npy_intp* places(cnp.ndarray indices) noexcept:
    return <cnp.npy_intp*>cnp.PyArray_DATA(indices)


cdef inline double clipped(double value, double low, double high) noexcept:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


cdef BoxSteps box_of(cnp.ndarray low, cnp.ndarray high):
    cdef BoxSteps box = BoxSteps.__new__(BoxSteps)
    box.low, box.high, box.n = low, high, low.shape[0]
    return box


def steps_within(lower, upper, x, units=None):
    """From the feasible x, optionally as multiples of `units`."""
    cdef cnp.ndarray low = as_vector(lower)
    return box_of(low, sized(upper, low.shape[0])).around(x, units)


cdef class BoxFace:
    """As `Face`, for one vector at a time."""

    cdef readonly cnp.ndarray held, targets, free
    cdef readonly Py_ssize_t dimension

    basis = None

    def reduce(self, vector):
        cdef cnp.ndarray whole = sized(vector, self.held.shape[0]), part = new_vector(self.dimension)
        cdef Py_ssize_t i
        for i in range(self.dimension):
            data(part)[i] = data(whole)[places(self.free)[i]]
        return part

    def expand(self, coordinates):
        cdef cnp.ndarray part = sized(coordinates, self.dimension)
        cdef cnp.ndarray whole = cnp.PyArray_ZEROS(1, self.held.shape, cnp.NPY_DOUBLE, 0)
        cdef Py_ssize_t i
        for i in range(self.dimension):
            data(whole)[places(self.free)[i]] = data(part)[i]
        return whole


cdef class BoxSteps:
    """It has those methods of `Polytope` that a model needs, with the same meanings."""

    cdef readonly cnp.ndarray low, high
    cdef readonly Py_ssize_t n

    path_search = 30, 2

    def with_bounds(self, low, high):
        return box_of(sized(low, self.n), sized(high, self.n))

    cpdef BoxSteps around(self, x, units=None):
        cdef cnp.ndarray point = sized(x, self.n), scale = None if units is None else sized(units, self.n)
        cdef cnp.ndarray low = new_vector(self.n), high = new_vector(self.n)
        cdef double unit
        cdef Py_ssize_t i
        for i in range(self.n):
            unit = 1 if scale is None else data(scale)[i]
            data(low)[i] = fmin(data(self.low)[i] - data(point)[i], 0) / unit
            data(high)[i] = fmax(data(self.high)[i] - data(point)[i], 0) / unit
        return box_of(low, high)

    def holding(self, BoxFace face not None):
        cdef cnp.ndarray low = new_vector(self.n), high = new_vector(self.n)
        cdef cnp.ndarray held = sized(face.held, self.n, cnp.NPY_BOOL)
        cdef Py_ssize_t i
        for i in range(self.n):
            data(low)[i] = data(face.targets if flags(held)[i] else self.low)[i]
            data(high)[i] = data(face.targets if flags(held)[i] else self.high)[i]
        return box_of(low, high)

    cpdef tuple active(self, x):
        cdef cnp.ndarray point = sized(x, self.n)
        cdef cnp.ndarray at_low = cnp.PyArray_EMPTY(1, point.shape, cnp.NPY_BOOL, 0)
        cdef cnp.ndarray at_high = cnp.PyArray_EMPTY(1, point.shape, cnp.NPY_BOOL, 0)
        cdef double low, high
        cdef Py_ssize_t i
        for i in range(self.n):
            low, high = data(self.low)[i], data(self.high)[i]
            flags(at_low)[i] = data(point)[i] <= low or low == high
            flags(at_high)[i] = data(point)[i] >= high or low == high
        return at_low, at_high

    cpdef BoxFace face(self, at_low, at_high):
        cdef cnp.ndarray lows = sized(at_low, self.n, cnp.NPY_BOOL), highs = sized(at_high, self.n, cnp.NPY_BOOL)
        cdef BoxFace face = BoxFace.__new__(BoxFace)
        cdef cnp.npy_intp i, count = 0
        face.held, face.targets = cnp.PyArray_EMPTY(1, lows.shape, cnp.NPY_BOOL, 0), new_vector(self.n)
        for i in range(self.n):
            flags(face.held)[i] = flags(lows)[i] or flags(highs)[i] or data(self.low)[i] == data(self.high)[i]
            data(face.targets)[i] = data(self.low if flags(lows)[i] else self.high)[i]
            count += not flags(face.held)[i]
        face.free = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INTP, 0)
        for i in range(self.n):
            if not flags(face.held)[i]:
                places(face.free)[face.dimension] = i
                face.dimension += 1
        return face

    def face_at(self, x):
        at_low, at_high = self.active(x)
        return self.face(at_low, at_high)

    cdef inline double _breakpoint(self, double x, double rate, Py_ssize_t i) noexcept:
        return INFINITY if rate == 0 else fmax((data(self.high if rate > 0 else self.low)[i] - x) / rate, 0)

    cpdef double longest_step(self, x, direction) except? -1:
        cdef cnp.ndarray point = sized(x, self.n), rates = sized(direction, self.n)
        cdef double step = INFINITY
        cdef Py_ssize_t i
        for i in range(self.n):
            step = fmin(step, self._breakpoint(data(point)[i], data(rates)[i], i))
        return step

    def advance(self, x, direction, double step=1):
        cdef cnp.ndarray point = sized(x, self.n), rates = sized(direction, self.n), new = new_vector(self.n)
        cdef double value, rate, low, high
        cdef Py_ssize_t i
        step = fmin(step, self.longest_step(point, rates))
        for i in range(self.n):
            value, rate, low, high = data(point)[i], data(rates)[i], data(self.low)[i], data(self.high)[i]
            data(new)[i] = clipped(value + step * rate, low, high)
            if rate == rate and self._breakpoint(value, rate, i) <= step * (1 + FEW_ULPS):
                data(new)[i] = high if rate > 0 else low
        return new, step

    cpdef cnp.ndarray project(self, x):
        cdef cnp.ndarray point = sized(x, self.n), new = new_vector(self.n)
        cdef Py_ssize_t i
        for i in range(self.n):
            data(new)[i] = clipped(data(point)[i], data(self.low)[i], data(self.high)[i])
        return new

    def projected_step(self, step):
        return self.project(step)

    def multipliers(self, gradient, at_low, at_high):
        cdef cnp.ndarray lows = sized(at_low, self.n, cnp.NPY_BOOL), highs = sized(at_high, self.n, cnp.NPY_BOOL)
        cdef cnp.ndarray g = sized(gradient, self.n), weights = new_vector(self.n)
        cdef Py_ssize_t i
        for i in range(self.n):
            data(weights)[i] = data(g)[i] if flags(lows if data(g)[i] > 0 else highs)[i] else 0
        return weights


def end_of_step(lower, upper, x, s, units=None):
    """x + s units, on a bound exactly if the step reaches it; or None if that is not finite."""
    cdef cnp.ndarray start = as_vector(x)
    cdef Py_ssize_t i, n = start.shape[0]
    cdef cnp.ndarray lows = sized(lower, n), highs = sized(upper, n), steps = sized(s, n), end = new_vector(n)
    cdef cnp.ndarray scale = None if units is None else sized(units, n)
    cdef double value, step, unit, low, high
    for i in range(n):
        value, step, unit = data(start)[i], data(steps)[i], 1 if scale is None else data(scale)[i]
        low, high = data(lows)[i], data(highs)[i]
        if step <= (low - value) / unit or step >= (high - value) / unit:
            data(end)[i] = low if step <= (low - value) / unit else high
        else:
            data(end)[i] = clipped(value + step * unit, low, high)
        if not isfinite(data(end)[i]):
            return None
    return end
