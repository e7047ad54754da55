"""The stopping tests, the noise in f, and whether a run still makes progress."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, isnan

from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Space

import numpy as np

from lrhb._core import status

cdef double DEFAULT_GTOL = 1e-5
cdef double DEFAULT_FALL = 1e-6
cdef double DEEP_FALL = 1e-12
cdef double SETTLED = 1e-4
cdef double CREEP = 1e-7  # of the fall in f so far: too little for an iteration that NaN cut short
cdef double PEAK_FLOOR = 1e-10  # a component this far below the greatest may be rounding from the start
cdef double SUM_ROUNDING = 1e-12  # the relative error of f to allow for until its noise is measured


cdef class Monitor:
    """Watches the iterates. `idle` counts those since f or the projected gradient last fell measurably."""

    _fields = (
        "peak", "greatest", "start_f", "start_size", "previous_f", "precision", "measured_noise",
        "measured_at", "reference_f", "reference_optimality", "idle",
    )

    def __init__(self, Space space, gtol, double ftol):
        self.space = space
        self.has_gtol, self.gtol, self.ftol = gtol is not None, gtol or 0, ftol
        self.peak = space.short_vector()
        self.precision = DBL_EPSILON

    cdef void reset(self, double start_size) noexcept:
        """For a new solve. The sizes of the gradient and the noise carry over."""
        self.start_size, self.start_f = fmax(start_size, 1), NAN
        self.forget_progress()

    cdef void forget_progress(self) noexcept:
        self.idle, self.previous_f = 0, NAN
        self.reference_f = self.reference_optimality = INFINITY

    cdef double peak_floor(self) noexcept:
        return -1 if self.has_gtol else PEAK_FLOOR * self.greatest

    def peak_sizes(self, out):
        """Write the largest size that each component of the gradient has had while it was free."""
        np.left_shift(self.peak[:self.space.n], 32, out=out.view(np.uint64), dtype=np.uint64)
        np.fmax(out, PEAK_FLOOR * self.greatest, out=out)

    def relative_size(self, projected_gradient):
        """`Point.relative` for a method that projects the gradient its own way. It raises the peaks."""
        sizes, peaks = np.abs(projected_gradient), np.empty(self.space.n)
        self.peak_sizes(peaks)
        np.fmax(peaks, sizes, out=peaks)
        self.peak[:self.space.n] = peaks.view(np.uint64) >> 32
        return float(np.mean(np.divide(sizes, peaks, out=sizes, where=peaks > 0) ** 2))

    cpdef double noise(self, Point point) noexcept:
        """The error in f at a point: that of rounding f and x, or as measured if that is more."""
        cdef double rounding = self.precision * (4 * fabs(point.f) + point.sensitivity)
        cdef double level = self.measured_noise
        # Measured noise may be relative to f; if it is not, it is measured again when it next matters.
        cdef double shrink = fmin(1, (fabs(point.f) + level) / (fabs(self.measured_at) + level))
        return fmax(rounding, shrink * level)

    cpdef double tolerance(self, Point point) noexcept:
        """The changes of f that a line search from this point should not believe."""
        return fmax(2 * self.noise(point), SUM_ROUNDING * fabs(point.f))

    cdef double gtol_in_use(self) noexcept:
        return self.gtol if self.has_gtol else DEFAULT_GTOL

    cdef void observe(self, Point point, bint blocked) noexcept:
        """`blocked` says that a trial of this iteration could not be evaluated."""
        cdef double least = fmax(self.noise(point), CREEP * (self.start_f - point.f) if blocked else 0)
        if isnan(self.start_f):
            self.start_f = point.f
        self.greatest = fmax(self.greatest, fmax(point.optimality, point.steepest))
        self.idle += 1
        if point.f < self.reference_f - least:
            self.reference_f, self.reference_optimality, self.idle = point.f, point.optimality, 0
        elif point.optimality < 0.7 * self.reference_optimality:
            self.reference_optimality, self.idle = point.optimality, 0

    cpdef str gradient_test(self, Point point):
        """The message of the test that the point meets, or None."""
        if point.optimality == 0:
            return status.STATIONARY
        if self.has_gtol:
            return status.gradient_test(self.gtol) if point.optimality <= self.gtol else None
        if not (point.optimality <= DEFAULT_GTOL and point.relative <= DEFAULT_FALL * DEFAULT_FALL):
            return None
        # From a far start and in small units of f, that much holds on any valley floor. There the change
        # in f from doubling x is like f itself. Near a minimiser it is far less, or far more if f tends to 0.
        cdef double swing = point.sensitivity * fmin(1, point.optimality / point.steepest)
        if swing <= SETTLED * fabs(point.f) or fabs(point.f) <= SETTLED * swing:
            return status.DEFAULT_TEST
        if point.relative <= DEEP_FALL * DEEP_FALL and swing <= DEFAULT_FALL * (self.start_f - point.f):
            return status.DEFAULT_TEST
        return None

    cdef str reduction_test(self, Point point):
        cdef double size = fmax(1, fmax(fabs(point.f), fabs(self.previous_f)))
        if self.ftol > 0 and fabs(self.previous_f - point.f) <= self.ftol * size:
            return status.reduction_test(self.ftol)
        return None

    cdef bint is_unbounded(self, Point point, bint is_stuck) noexcept:
        """Far enough out, rounding can stop a run that would otherwise go on for ever."""
        if not (point.f < self.start_f and point.reach > 0):
            return False
        cdef double reach = point.reach / self.start_size, depth = -point.f / fmax(1, fabs(self.start_f))
        return reach > 1e30 or depth > 1e150 or (reach > (1e13 if is_stuck else 1e18) and depth > 1e13)
