"""The one interface of the feasible sets, and the set that has bounds only."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON

from lrhb._parts.point cimport Point, Points
from lrhb._parts.sets.box cimport Box
from lrhb._parts.sets.neighbourhood cimport Neighbourhood
from lrhb._parts.units cimport Units

import numpy as np

from lrhb._parts.constraints.linear import read_linear
from lrhb._parts.differences.lines import Axes
from lrhb._parts.polyhedra.box_steps import end_of_step, steps_within
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.sets.inner_bounds import InnerBounds, reaches_a_bound

TO_BOUND = 0.9  # the fraction-to-the-boundary rule, used once f has been NaN on a bound


cdef class FeasibleSet:
    """The bounds `box`, the linear constraints `linear` and the user's nonlinear `functions`.

    `polytope` holds the first two. `rounding` is the relative error in x of a point that the set has made feasible.
    `inner_bounds` is None unless the bounds have been moved inwards, and `step_limit` unless `max_step` was given.
    A set that is told its constraints has an `incumbent`: the best point, which need not be that with the least f. If
    there are nonlinear ones, it `allows_infeasible` points.
    """

    functions = ()
    has_nonlinear = False
    has_moved_start = False
    holds_axes = False  # whether f may be evaluated along each coordinate axis, as far as the bounds allow

    def __init__(self, Box box, Points points, Units units, constraints):
        self.box, self.points, self.units = box, points, units
        self.rounding = DBL_EPSILON

    cpdef str project_start(self, cnp.ndarray x):
        """Begin a solve: move x from the box into the set. Returns None, or why that is impossible."""
        raise NotImplementedError

    def move_start_inside(self, x):
        """f is undefined at the start. If making it feasible may have put it on a bound, move it and return True."""
        return False

    def equalities(self):
        """Which rows of the result are equalities that finite differences cannot leave."""
        return np.zeros(0, bool)

    def calls(self):
        """The points at which the set has called the constraints. A Jacobian by differences counts as one."""
        return 0

    def not_finite_at(self, point):
        """For a set that is told the constraints: which of them, or of their gradients, is NaN or infinite."""
        return None

    def wrong_jacobian(self, is_solved):
        """For a set that calls the constraints: an entry at the iterate that differences contradict, if it matters."""
        return None

    def contains(self, x):
        """Whether x satisfies the bounds and the linear constraints."""
        raise NotImplementedError

    def steps_from(self, x, units=None):
        """The polytope of the linearised feasible steps from x, in `units`."""
        raise NotImplementedError

    def trial_steps(self, units):
        """The steps from the iterate that are within the step limit too."""
        steps = self.steps_from(self.points.current.x, units)
        if self.keeps_off_bounds:
            shares = np.where(np.arange(steps.low.size) < steps.n, TO_BOUND, 1)
            steps = steps.with_bounds(shares * steps.low, shares * steps.high)
        return steps if self.step_limit is None else self.step_limit.restrict_steps(steps, units)

    def blames_bounds(self, Point trial):
        """f is undefined at the trial. If it is the first such to reach a bound, keep off them and return True."""
        if self.keeps_off_bounds:
            return False
        self.keeps_off_bounds = reaches_a_bound(self.box, self.points.current.x, trial.x)
        return self.keeps_off_bounds

    def trial_bounds(self):
        """The bounds within which a new point must lie."""
        return (self.box.lower, self.box.upper) if self.step_limit is None else self.step_limit.bounds()

    def farthest_nearby(self):
        """The greatest distance that `place_nearby` may be given."""
        return np.inf if self.step_limit is None else self.step_limit.longest(self.units.sizes(self.points.current.x))

    def end_of_step(self, x, s, units):
        """x + s units for such a step, with any bound that it reaches met exactly. None if that is not finite."""
        raise NotImplementedError

    def place_nearby(self, centre, double distance, out):
        """For a probe of the noise: write a feasible point with |out_i - centre_i| <= distance |centre_i|."""
        raise NotImplementedError

    def uphill(self, otherwise):
        """A sign for each variable. The noise is probed uphill, or a jump that blocks the descent would pass for it."""
        cdef Point point = self.points.current
        return np.where(point.g != 0, np.sign(point.g), np.sign(otherwise)) if point.has_g else np.sign(otherwise)

    def move_bounds_inwards(self, Point trial):
        """f is undefined at the trial. If a bound may be the cause, keep off the bounds and return True."""
        return False

    def unexplained_change(self, Point trial):
        """The part of the change in the constraints that their Jacobian contradicts, weighted by the multipliers."""
        return 0.0

    def wrong_entry(self, Point probe):
        """After a probe along one variable that contradicts the gradient: the constraint that is to blame, if any."""
        return None

    def neighbourhood(self, Point centre, lengths):
        """The tangent directions at a point, scaled by `lengths`, for a verification."""
        raise NotImplementedError

    def lines(self, x, steps):
        """The tangent directions at x, for finite differences with these steps."""
        raise NotImplementedError

    def largest_change(self, Point point, steps):
        """The largest |g's| over the feasible steps downhill along those lines."""
        raise NotImplementedError

    cpdef measure(self, Point point, peaks):
        """Correct an iterate's projected gradient and active set, which were computed for the bounds alone."""

    def add_multipliers(self, result, Point point):
        """Write the constraints' fields, with jac = multipliers + J' constraint_multipliers at a solution."""
        raise NotImplementedError


cdef class BoxSet(FeasibleSet):
    holds_axes = True

    def __init__(self, Box box, Points points, Units units, constraints):
        FeasibleSet.__init__(self, box, points, units, constraints)
        if constraints is not None:
            read_linear(constraints, box.space.n)  # one without rows may still have the wrong shape

    @property
    def linear(self):
        return read_linear((), self.box.space.n)

    @property
    def polytope(self):
        return Polytope(self.box.lower, self.box.upper, *self.linear[:3])

    cpdef str project_start(self, cnp.ndarray x):
        self.inner_bounds = None

    def contains(self, x):
        return self.box.contains(x)

    def steps_from(self, x, units=None):
        return steps_within(self.box.lower, self.box.upper, x, units)

    def end_of_step(self, x, s, units):
        return end_of_step(self.box.lower, self.box.upper, x, s, units)

    def place_nearby(self, centre, double distance, out):
        (largest,) = self.box.space.maxima(np.abs(centre, out=out).max(initial=0))
        with np.errstate(all="ignore"):
            out *= distance * self.uphill(-centre)
            out += centre
        if largest == 0:
            out += distance * self.units.typical
        np.clip(out, self.box.lower, self.box.upper, out=out)
        np.copyto(out, centre, where=(centre == self.box.lower) | (centre == self.box.upper))

    def move_bounds_inwards(self, Point trial):
        has_moved = self.inner_bounds is not None and self.inner_bounds.differ()
        if has_moved or not reaches_a_bound(self.box, self.points.current.x, trial.x):
            return False
        self.inner_bounds = self.inner_bounds or InnerBounds(self.box)
        self.inner_bounds.move_inwards(self.points.current, self.points.best)
        return self.inner_bounds.differ()

    def neighbourhood(self, Point centre, lengths):
        return Neighbourhood(self.box, centre, lengths)

    def lines(self, x, steps):
        return Axes(x, *self.trial_bounds(), steps)

    def largest_change(self, Point point, steps):
        with np.errstate(over="ignore"):
            room = np.where(point.g > 0, point.x - self.box.lower, self.box.upper - point.x)
            return (abs(point.g) * np.minimum(steps, room)).max()

    def add_multipliers(self, result, Point point):
        result.update(constraint_multipliers=np.empty(0), constraint_active_mask=np.empty(0, np.int8), constr_nfev=0)
