"""Steps s in polyhedra `normals @ s <= sides`, whose normals are rows of unit length.

These run several times for each evaluation, on arrays so small that NumPy's calls would outweigh the work.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, fmin, hypot, isfinite, sqrt

import numpy as np

cdef double TINY = 1e-10
NEGLIGIBLE = TINY  # a cosine below this is a right angle, and a unit vector this close to a span lies in it
BLUR = 1e3 * TINY  # of a step: what solving with nearly dependent normals leaves
cdef double TIE = 1 + 1e-9  # rounding does not decide between equals
cdef double SATISFIED = 1e-14  # of the size of a point: the rounding of its product with a normal
cdef double ALONG = 10 * TINY  # of a step: the rate at which one along a constraint may seem to cross it
cdef double BOUND_ERROR = 1e-12  # of a step: how far one that was cut at a bound may miss it
cdef int CHANGES = 10  # of the active set, for each constraint and dimension, past which a projection is taken to cycle


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept:
    """In four sums, so that no addition waits for the last."""
    cdef double[4] totals = [0, 0, 0, 0]
    cdef Py_ssize_t i, k, whole = size - size % 4
    for i in range(0, whole, 4):
        for k in range(4):
            totals[k] += a[i + k] * b[i + k]
    for i in range(whole, size):
        totals[0] += a[i] * b[i]
    return (totals[0] + totals[2]) + (totals[1] + totals[3])


cdef inline void add_multiple(double* to, double factor, const double* a, Py_ssize_t size) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        to[i] += factor * a[i]


cdef inline void rotate(double* a, double* b, double cosine, double sine, Py_ssize_t size) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


def lengths(const double[:, :] rows):
    result = np.zeros(rows.shape[0])
    cdef double[::1] length = result
    cdef Py_ssize_t i, j
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            length[i] += rows[i, j] * rows[i, j]
        length[i] = sqrt(length[i])
    return result


cdef class Split:
    """An orthonormal basis, one vector a row: `span` for some normals, and `null` for the rest of the space.

    It takes the normals that are `independent`, always the farthest from the span so far, so that
    `normals[independent] = triangle.T @ span`.
    """

    cdef object array
    cdef double[:, ::1] basis, triangle
    cdef double[::1] parts  # of the normal last resolved, in the basis
    cdef list members
    cdef Py_ssize_t size, rank

    def __init__(self, const double[:, ::1] normals, bint empty=False):
        cdef Py_ssize_t i, farthest, count = 0 if empty else normals.shape[0]
        self.size, self.rank, self.members = normals.shape[1], 0, []
        self.basis = self.array = np.zeros((self.size, self.size))
        self.triangle, self.parts = np.zeros((self.size, self.size)), np.empty(self.size)
        for i in range(self.size):
            self.basis[i, i] = 1
        if count == 0 or self.size == 0:
            return
        cdef double[:, ::1] rest = np.array(normals)
        cdef double most, square
        cdef double* newest
        while self.rank < self.size:
            farthest, most = -1, TINY * TINY
            for i in range(count):
                square = dot(&rest[i, 0], &rest[i, 0], self.size)
                if square > most * TIE:
                    farthest, most = i, square
            if farthest < 0:
                break
            self.resolve(&normals[farthest, 0])
            self.take(farthest)
            newest = &self.basis[self.rank - 1, 0]
            for i in range(count):
                add_multiple(&rest[i, 0], -dot(&rest[i, 0], newest, self.size), newest, self.size)

    @property
    def span(self):
        return self.array[:self.rank]

    @property
    def null(self):
        return self.array[self.rank:]

    @property
    def independent(self):
        return np.array(self.members, np.intp)

    def reach(self, const double[:] sides):
        """The shortest s for which `normals @ s` equals `sides` in the independent rows."""
        result = np.zeros(self.size)
        cdef double[::1] step = result
        cdef Py_ssize_t i, j
        for i in range(self.rank):
            self.parts[i] = sides[<Py_ssize_t>self.members[i]]
            for j in range(i):
                self.parts[i] -= self.triangle[j, i] * self.parts[j]
            self.parts[i] /= self.triangle[i, i]
            add_multiple(&step[0], self.parts[i], &self.basis[i, 0], self.size)
        return result

    cdef double resolve(self, const double* normal) noexcept:
        """Set `parts`. Returns the squared distance from the span."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.parts[i] = dot(&self.basis[i, 0], normal, self.size)
        return dot(&self.parts[0] + self.rank, &self.parts[0] + self.rank, self.size - self.rank)

    cdef int take(self, Py_ssize_t index) except -1:
        """Add the normal last resolved to the span. Vectors at right angles to it stay as they are."""
        cdef Py_ssize_t i
        cdef double length
        cdef double* parts = &self.parts[0]
        for i in range(self.rank + 1, self.size):
            if parts[i] != 0:
                length = hypot(parts[self.rank], parts[i])
                rotate(
                    &self.basis[self.rank, 0], &self.basis[i, 0], parts[self.rank] / length, parts[i] / length,
                    self.size,
                )
                parts[self.rank] = length
        for i in range(self.rank + 1):
            self.triangle[i, self.rank] = parts[i]
        self.rank += 1
        self.members.append(index)
        return 0

    cdef int drop(self, Py_ssize_t place) except -1:
        cdef Py_ssize_t i, j
        cdef double length, cosine, sine
        del self.members[place]
        self.rank -= 1
        for i in range(self.rank + 1):
            for j in range(place, self.rank):
                self.triangle[i, j] = self.triangle[i, j + 1] if i <= j + 1 else 0
        for i in range(place, self.rank):
            length = hypot(self.triangle[i, i], self.triangle[i + 1, i])
            cosine, sine = self.triangle[i, i] / length, self.triangle[i + 1, i] / length
            rotate(&self.triangle[i, i], &self.triangle[i + 1, i], cosine, sine, self.rank - i)
            rotate(&self.basis[i, 0], &self.basis[i + 1, 0], cosine, sine, self.size)
        return 0

    cdef Py_ssize_t first_to_leave(self, double* rates, const double* multipliers) noexcept:
        """Write how fast the multipliers decrease as that of the resolved normal grows; -1 if none does."""
        cdef Py_ssize_t i, first = -1
        for i in range(self.rank - 1, -1, -1):
            rates[i] = self.parts[i] - dot(&self.triangle[i, i] + 1, rates + i + 1, self.rank - i - 1)
            rates[i] /= self.triangle[i, i]
            if rates[i] > TINY and (first < 0 or multipliers[i] * rates[first] < multipliers[first] * rates[i]):
                first = i
        return first


def project(start, const double[:, ::1] normals, const double[:] sides):
    """The nearest point of the polyhedron and the rows that hold it there, or None if it seems empty.

    Goldfarb and Idnani's dual method: meet the most violated constraint, and drop those whose multipliers reach zero.
    """
    result = np.array(start, float)
    cdef double[::1] step = result
    cdef Split held = Split(normals, empty=True)
    cdef Py_ssize_t i, leaving, entering = -1, size = held.size, count = normals.shape[0]
    cdef double[:, ::1] work = np.zeros((3, max(size, count) + 1))
    cdef double* multipliers = &work[0, 0]
    cdef double* rates = &work[1, 0]
    cdef double* forgiven = &work[2, 0]
    cdef double excess, worst, square, full, partial, magnitude = 0
    if size == 0:
        return (result, held.independent) if np.min(sides, initial=0) >= 0 else None
    for _ in range(CHANGES * (count + size)):
        if entering < 0:
            magnitude = fmax(magnitude, sqrt(dot(&step[0], &step[0], size)))
            worst = SATISFIED * magnitude
            for i in range(count):
                excess = dot(&normals[i, 0], &step[0], size) - sides[i] - forgiven[i]
                if excess > worst:
                    entering, worst = i, excess
            if entering < 0:
                return result, held.independent
            multipliers[held.rank] = 0
        excess = dot(&normals[entering, 0], &step[0], size) - sides[entering]
        square = held.resolve(&normals[entering, 0])
        full = excess / square if square > TINY * TINY else INFINITY
        if full == INFINITY and excess <= TINY * magnitude and multipliers[held.rank] == 0:
            forgiven[entering], entering = 2 * excess, -1  # it depends on the others, and misses by rounding
            continue
        leaving = held.first_to_leave(rates, multipliers)
        partial = fmin(full, INFINITY if leaving < 0 else multipliers[leaving] / rates[leaving])
        if not isfinite(partial):
            return None
        if full < INFINITY:
            for i in range(held.rank, size):
                add_multiple(&step[0], -partial * held.parts[i], &held.basis[i, 0], size)
        add_multiple(multipliers, -partial, rates, held.rank)
        multipliers[held.rank] += partial
        if partial == full:
            held.take(entering)
            entering = -1
        else:
            for i in range(leaving, held.rank):
                multipliers[i] = multipliers[i + 1]
            held.drop(leaving)
    return None


cdef (double, Py_ssize_t) first_side(const double* step, const double[:, ::1] normals, const double[:] slack) noexcept:
    cdef Py_ssize_t i, side = -1, size = normals.shape[1]
    cdef double rate, share = 1, length = sqrt(dot(step, step, size))
    for i in range(normals.shape[0]):
        if slack[i] < length:
            rate = dot(&normals[i, 0], step, size)
            if rate > slack[i] + ALONG * length and slack[i] < share * rate:
                share, side = fmax(slack[i], 0) / rate, i
    return share, side


def feasible_share(const double[::1] step, const double[:, ::1] normals, const double[:] slack):
    """(4.2): the greatest feasible share, at most 1, of a step from 0, and the blocking constraint or -1."""
    return first_side(&step[0], normals, slack)


def cut_steps(const double[:, ::1] steps, const double[:, ::1] normals, const double[:] slack):
    """The feasible share of each step, without those of which nothing is left."""
    result = np.zeros((steps.shape[0], steps.shape[1]))
    cdef double[:, ::1] cut = result
    cdef Py_ssize_t i, kept = 0
    cdef double share
    for i in range(steps.shape[0]):
        share = first_side(&steps[i, 0], normals, slack)[0]
        if share > TINY:
            add_multiple(&cut[kept, 0], share, &steps[i, 0], steps.shape[1])
            kept += 1
    return result[:kept]


def place_in_box(const double[:] x, moves, const double[:] scale, const double[:] lower, const double[:] upper):
    """x plus each move, in place of the moves. A point that misses a bound by rounding is put on it.

    Points that overflow are left out.
    """
    cdef double[:, ::1] points = moves
    cdef Py_ssize_t i, j, kept = 0
    cdef double value, rounding, longest
    cdef bint finite
    for i in range(points.shape[0]):
        longest, finite = 0, True
        for j in range(x.shape[0]):
            longest = fmax(longest, fabs(points[i, j]) / scale[j])
        for j in range(x.shape[0]):
            value, rounding = x[j] + points[i, j], BOUND_ERROR * longest * scale[j] + 2 * DBL_EPSILON * fabs(x[j])
            if fmin(value - lower[j], upper[j] - value) <= rounding:
                value = lower[j] if value - lower[j] <= upper[j] - value else upper[j]
            points[kept, j], finite = value + 0.0, finite and isfinite(value)  # the sum turns -0.0 into 0.0
        kept += finite
    return moves[:kept]
