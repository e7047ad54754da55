"""The points that a solver holds, with what has been told and measured there."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcpy

from lrhb._vectors.space cimport Space, data, window

from lrhb._parts.hessians.matrices import hessian_from_record, hessian_record
from lrhb._saving.records import load_state, require, state_of

cnp.import_array()


cdef class Point:
    """`x` and `g` are flat vectors of the solver's space, and s is the step to x from the iterate x0.

    is_finite          all that was told here is finite
    evaluation         the number of the one that gave f
    simulation         what was told of constraints that the solver does not keep; see sets/simulated.py
    violation          the largest violation of those, or zero if all are within their tolerances
    penalty            the sum of their violations times their multipliers
    step               where it lies on the solver's path; zero if it is on none
    optimality         the largest component of the projected gradient
    relative_gradient  the mean of (g_i / peak_i)^2 over the free variables; see `GradientPeaks`
    steepest_slope     max |g_i| over the free variables
    sensitivity        sum |g_i x_i| over the free variables: the change in f from rounding x, in ulps
    largest_entry      max |x_i| in units, and `largest_unbounded` over the variables that lack a bound
    largest_move       max |s_i|
    relative_move      the larger of max |s_i| / max |x_i| in units and |g0's| / sensitivity, up to 1
    linear_change      g0's
    trapezoid_change   (g0 + g)'s / 2
    left_slope         of f along the path, and `right_slope` likewise
    sy, sds, yhy       s'y, s'Ds and y'inv(D)y over the free variables, if the solver has a diagonal D
    resting_...        the part of y'inv(D)y, and the share of g'inv(D)g, from free variables that s left on a bound
    """

    SAVED = (
        "x", "f", "g", "has_f", "has_g", "has_h", "step", "optimality", "sensitivity", "largest_unbounded",
        "largest_entry", "is_finite", "evaluation", "relative_gradient", "active_bounds", "steepest_slope",
        "largest_move", "trapezoid_change", "left_slope", "right_slope", "relative_move", "linear_change",
        "resting_share", "sy", "sds", "yhy", "resting_yhy", "violation", "penalty",
    )

    def __init__(self, Space space, cnp.ndarray like):
        self.x, self.g = space.vector(), space.vector()
        self.shown = window(self.x, data(self.x), like.ndim, like.shape)
        cnp.PyArray_CLEARFLAGS(self.shown, cnp.NPY_ARRAY_WRITEABLE)
        self.clear()

    cdef void clear(self) noexcept:
        self.has_f = self.has_g = self.has_h = False
        self.h = self.simulation = None
        self.violation = self.penalty = 0
        self.is_finite = True
        self.step = self.evaluation = 0
        self.f = self.optimality = self.relative_gradient = self.largest_entry = self.largest_move = NAN
        self.relative_move = self.linear_change = self.trapezoid_change = self.left_slope = self.right_slope = NAN
        self.active_bounds = self.steepest_slope = self.sensitivity = self.largest_unbounded = 0
        self.sy = self.sds = self.yhy = self.resting_yhy = self.resting_share = 0

    cpdef Point blank(self, Space space):
        """Another point for the same variables."""
        return Point(space, self.shown)

    cdef cnp.ndarray shaped_copy(self, cnp.ndarray vector):
        """A copy of `x` or `g` in the user's shape."""
        cdef cnp.ndarray copy = cnp.PyArray_EMPTY(self.shown.ndim, self.shown.shape, cnp.NPY_DOUBLE, 0)
        memcpy(data(copy), data(vector), cnp.PyArray_NBYTES(copy))
        return copy

    def get_state(self):
        return {"h": None if self.h is None else hessian_record(self.h)}

    def set_state(self, record):
        self.h = None if record["h"] is None else hessian_from_record(record["h"], self.x.size)
        require(not (self.is_finite and self.has_h and self.h is None), "a point's Hessian is missing")
        require(0 <= self.active_bounds < 2.0**62, "the number of active bounds")


cdef class Points:
    """Three points take turns as the iterate `current`, the `best` so far and the `trial`, so none is copied.

    A method sets `path` and `diagonal` if it wants each gradient measured against them as it comes in.
    It may set `spare` to a vector of its own that it does not need between two iterations, for a verification to use,
    and `inverse` to a function v -> inv(H) v on the free variables, if its steps have shown that to be accurate.
    `is_preconditioned` says that its predictions rest on the user's preconditioner.
    """

    def __init__(self, Space space, cnp.ndarray like):
        self.slots = (Point(space, like), Point(space, like), Point(space, like))
        self.begin_at(self.slots[0])

    cdef void begin_at(self, Point point) noexcept:
        self.current = self.best = self.trial = point

    cpdef Point new_trial(self):
        """An unused point, whose x the caller writes."""
        cdef Point point
        for point in self.slots:
            if point is not self.current and point is not self.best:
                break
        point.clear()
        return point

    cpdef Point trial_at(self, double step):
        """An unused point, placed on `path`, which starts at the iterate."""
        cdef Point point = self.new_trial()
        self.path.origin, point.step = self.current.x, step
        self.path.place(step, point.x)
        return point

    def get_state(self):
        trial = "iterate" if self.trial is self.current else "best" if self.trial is self.best else self.trial
        best = "iterate" if self.best is self.current else self.best
        return {"iterate": state_of(self.current), "best": state_of(best), "trial": state_of(trial)}

    def set_state(self, record):
        points = {}
        for role, slot in zip(("iterate", "best", "trial"), self.slots):
            points[role] = points[record[role]] if isinstance(record[role], str) else load_state(slot, record[role])
        self.current, self.best, self.trial = points.values()
        if self.path is not None:
            self.path.origin = self.current.x
