"""The points that a solver holds, with what has been told and measured there."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcpy

from lrhb._vectors.space cimport Space, data, window

from lrhb._parts.hessians.matrices import hessian_from_record, hessian_record
from lrhb._saving.records import entries, record_of, require, restore

cnp.import_array()


cdef class Point:
    """`x` and `g` are flat vectors of the solver's space.

    ok           all that was told here is finite
    serial       the number of the evaluation that gave f
    step         where it lies on the solver's path; zero if it is on none
    optimality   the largest component of the projected gradient
    relative     the mean square of those components, each over the largest size it has had
    active       how many variables are on a bound
    steepest     the largest |g| of a free variable
    sensitivity  the sum of |g x| over the free variables: what rounding x does to f, in ulps
    size, reach  the largest size of a variable, and of one that lacks a bound, in their units
    move         the largest component of s, the step from the iterate
    travel       the same in their units, as a share of `size`, or `linear` as one of the iterate's sensitivity; up to 1
    linear       the change in f over s, by the iterate's gradient
    estimate     the change in f over s, by the trapezoid rule on the two gradients
    left, right  the slopes of f along the path
    sy, sds, yhy s'y, s'Ds and y'inv(D)y over the free variables, if the solver has a diagonal D
    resting_...  the part of y'inv(D)y, and the share of g'inv(D)g, from free variables that s left on a bound
    """

    SAVED = entries(
        "x", "f", "g", "has_f", "has_g", "has_h", "step", "optimality", "sensitivity", "reach", "size",
        is_finite="ok", evaluation="serial", relative_gradient="relative", active_bounds="active",
        steepest_slope="steepest", largest_move="move", trapezoid_change="estimate", left_slope="left",
        right_slope="right", relative_move="travel", linear_change="linear", resting_share="resting_share",
        **{"s'y": "sy", "s'Ds": "sds", "y'inv(D)y": "yhy", "resting y'inv(D)y": "resting_yhy"},
    )

    def __init__(self, Space space, cnp.ndarray like):
        self.x, self.g = space.vector(), space.vector()
        self.shown = window(self.x, data(self.x), like.ndim, like.shape)
        cnp.PyArray_CLEARFLAGS(self.shown, cnp.NPY_ARRAY_WRITEABLE)
        self.clear()

    cdef void clear(self) noexcept:
        self.has_f = self.has_g = self.has_h = False
        self.h, self.ok, self.step, self.serial = None, True, 0, 0
        self.f = self.optimality = self.relative = self.move = self.estimate = self.left = self.right = NAN
        self.size = self.travel = self.linear = NAN
        self.resting_yhy = self.resting_share = 0
        self.active = self.steepest = self.sensitivity = self.reach = self.sy = self.sds = self.yhy = 0

    cdef cnp.ndarray shaped_copy(self, cnp.ndarray vector):
        """A copy of `x` or `g` in the user's shape."""
        cdef cnp.ndarray copy = cnp.PyArray_EMPTY(self.shown.ndim, self.shown.shape, cnp.NPY_DOUBLE, 0)
        memcpy(data(copy), data(vector), cnp.PyArray_NBYTES(copy))
        return copy

    def hand_over(self):
        return {"h": None if self.h is None else hessian_record(self.h)}

    def take_back(self, record):
        self.h = None if record["h"] is None else hessian_from_record(record["h"], self.x.size)
        require(not (self.ok and self.has_h and self.h is None), "a point's Hessian is missing")
        require(0 <= self.active < 2.0**62, "the number of active bounds")


cdef class Points:
    """Three points take turns as the iterate `current`, the `best` so far and the `trial`, so none is copied.

    A method sets `path` and `diagonal` if it wants each gradient measured against them as it comes in.
    It may set `spare` to a vector of its own that it does not need between two iterations, for a verification to use.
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

    def hand_over(self):
        trial = "iterate" if self.trial is self.current else "best" if self.trial is self.best else self.trial
        best = "iterate" if self.best is self.current else self.best
        return {"iterate": record_of(self.current), "best": record_of(best), "trial": record_of(trial)}

    def take_back(self, record):
        points = {}
        for role, slot in zip(("iterate", "best", "trial"), self.slots):
            points[role] = points[record[role]] if isinstance(record[role], str) else restore(slot, record[role])
        self.current, self.best, self.trial = points.values()
        if self.path is not None:
            self.path.origin = self.current.x
