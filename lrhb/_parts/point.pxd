cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.searches.path cimport Path
from lrhb._vectors.space cimport Space


# What a method knows of a point that its values and derivatives do not tell the judge.
cpdef enum Finding:
    NOTHING
    MORE_TO_GAIN  # though it may meet a test
    ONLY_POINT  # of the feasible set
    VERTEX  # from which f rises along every edge
    SMALL_STEP  # no step of a poll that small lowers f
    UNUSABLE_START  # a derivative is not finite there
    WALL  # f is not finite beside it, however short the step
    BLIND  # the steps are too short to change it


cdef class Point:
    cdef readonly cnp.ndarray x, g
    cdef cnp.ndarray shown
    cdef public object h
    cdef public double f
    cdef public bint has_f, has_g, has_h, ok
    cdef public int64_t serial
    cdef public double step

    # Measured when g is told. Those that compare do so with the iterate of that moment.
    cdef public double optimality, relative, active, steepest, sensitivity, reach, size
    cdef public double move, travel, estimate, linear, left, right, sy, sds, yhy, resting_yhy, resting_share

    cdef void clear(self) noexcept
    cdef cnp.ndarray shaped_copy(self, cnp.ndarray vector)


cdef class Points:
    cdef tuple slots
    cdef readonly Point current, best, trial
    cdef public Path path
    cdef public cnp.ndarray diagonal, spare

    cpdef Point new_trial(self)
    cpdef Point trial_at(self, double step)
    cdef void begin_at(self, Point point) noexcept
