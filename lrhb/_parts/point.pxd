cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.searches.path cimport Path
from lrhb._vectors.space cimport Space


# What a method knows of a point beyond its value and derivatives, for the termination test.
cpdef enum MethodStatus:
    NOTHING
    CAN_IMPROVE  # though it may meet a test
    ONLY_POINT  # of the feasible set
    VERTEX  # from which f rises along every edge
    SMALL_STEP  # no step of a poll that small lowers f
    UNUSABLE_START  # a derivative is not finite there
    UNDEFINED_NEARBY  # f is not finite beside it, however short the step
    BELOW_ROUNDING  # the steps are too short to change it
    INFEASIBLE  # its violation of the constraints is locally least
    POOR_JACOBIAN  # no step lowers that violation as the Jacobian predicts
    NONSMOOTH_CONSTRAINT  # near which the steps gain next to nothing


cdef class Point:
    cdef readonly cnp.ndarray x, g
    cdef cnp.ndarray shown
    cdef public object h, simulation
    cdef public double violation, penalty
    cdef public double f
    cdef public bint has_f, has_g, has_h, is_finite
    cdef public int64_t evaluation
    cdef public double step

    # Measured when g is told. Those that compare do so with the iterate of that moment.
    cdef public double optimality, relative_gradient, active_bounds, steepest_slope, sensitivity
    cdef public double largest_entry, largest_unbounded, largest_move, relative_move, trapezoid_change, linear_change
    cdef public double left_slope, right_slope, sy, sds, yhy, resting_yhy, resting_share

    cdef void clear(self) noexcept
    cpdef Point blank(self, Space space)
    cdef cnp.ndarray shaped_copy(self, cnp.ndarray vector)


cdef class Points:
    cdef tuple slots
    cdef readonly Point current, trial
    cdef public Point best
    cdef public Path path
    cdef public cnp.ndarray diagonal, spare
    cdef public object inverse
    cdef public bint is_preconditioned

    cpdef Point new_trial(self)
    cpdef Point trial_at(self, double step)
    cdef void begin_at(self, Point point) noexcept
