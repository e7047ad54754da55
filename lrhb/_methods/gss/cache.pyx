"""Every point evaluated so far, so that none is evaluated twice."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from bisect import bisect_left

import numpy as np

cdef double SAME = 1e-8  # of the step size: going there and back again misses a point by rounding


cdef class Cache:
    """`points` and `values` in the order of their evaluation; a failed one has the value infinity.

    The points are indexed by their projections onto a line in general position.
    """

    cdef readonly object points, values
    cdef readonly bint has_failures
    cdef double[::1] scale, line
    cdef double[:, ::1] rows  # a point and its value
    cdef object storage
    cdef list keys, entries  # sorted by key

    def __init__(self, scale):
        self.scale = np.array(scale)
        self.line = (1 + np.sqrt(np.arange(2, scale.size + 2) * np.pi) % 1) / scale
        self.rows = self.storage = np.empty((16, scale.size + 1))
        self.points, self.values = self.storage[:0, :-1], self.storage[:0, -1]
        self.keys, self.entries = [], []

    def __len__(self):
        return len(self.keys)

    cdef (double, double) key_of(self, const double[:] x) except *:
        """The projection, and the sum of the sizes of its terms."""
        cdef double key = 0, size = 0
        cdef Py_ssize_t i
        if x.shape[0] != self.line.shape[0]:
            raise ValueError(f"x has {x.shape[0]} entries: the cached points have {self.line.shape[0]}")
        for i in range(x.shape[0]):
            key += self.line[i] * x[i]
            size += self.line[i] * fabs(x[i])
        return (key, size) if isfinite(size) else (0.0, 0.0)

    def add(self, const double[:] x, double f):
        """Returns the new entry's number."""
        cdef Py_ssize_t i, entry = len(self.keys)
        key = self.key_of(x)[0]
        if entry == self.rows.shape[0]:
            self.rows = self.storage = np.concatenate([self.storage, self.storage])
        for i in range(x.shape[0]):
            self.rows[entry, i] = x[i]
        self.rows[entry, x.shape[0]] = f if isfinite(f) else INFINITY
        self.has_failures |= not isfinite(f)
        place = bisect_left(self.keys, key)
        self.keys.insert(place, key)
        self.entries.insert(place, entry)
        self.points, self.values = self.storage[:entry + 1, :-1], self.storage[:entry + 1, -1]
        return entry

    def find(self, const double[:] x, double step):
        """The first entry that differs from x by far less than this step size, or by rounding; else None."""
        cdef double key, size
        key, size = self.key_of(x)
        cdef double window = 2 * x.shape[0] * (SAME * step + 4 * DBL_EPSILON * size)
        cdef Py_ssize_t i, entry, count = len(self.keys), first = count, place = bisect_left(self.keys, key - window)
        while place < count and <double>self.keys[place] <= key + window:
            entry, place = self.entries[place], place + 1
            for i in range(x.shape[0]):
                if fabs(self.rows[entry, i] - x[i]) > SAME * step * self.scale[i] + 2 * DBL_EPSILON * fabs(x[i]):
                    break
            else:
                first = min(first, entry)
        return first if first < count else None

    def get_state(self):
        return {"points": np.array(self.points), "values": np.array(self.values)}

    def set_state(self, record):
        for x, f in zip(record["points"], record["values"]):
            self.add(x, f)
