"""What a method defines, and all that it may ask of its run."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from lrhb._parts.point cimport MethodStatus, Point

NEVER = -2  # the number of an iteration that is never one of the last two


cdef class Run:
    """A method's turn ends with `request`, `give_up`, `conclude`, a true `measure_noise` or a false `accept`
    or `predict`.

    It may read the parts `points`, `feasible`, its `box`, `noise`, `peaks` and `units`, and the user's `preconditioner`
    if that is not a diagonal.
    """

    cpdef request(self, Point point, bint g=False, bint h=False):
        """Ask for f at a point, and for these derivatives. What is known already is not asked for again."""
        raise NotImplementedError

    cpdef bint accept(self, Point point) except -1:
        """Complete an iteration at this point. Returns whether it is still the method's turn."""
        raise NotImplementedError

    cpdef bint predict(self, double decrease) except -1:
        """Report the decrease that the model predicts. Returns whether it is still the method's turn."""
        raise NotImplementedError

    cpdef bint measure_noise(self) except -1:
        """Have the noise measured at the iterate, and then `resume`. Returns False if it has been measured."""
        raise NotImplementedError

    cpdef give_up(self, double predicted_decrease, bint met_undefined=False):
        """Let the termination test find the cause. `met_undefined` says that f was not finite at a trial."""
        raise NotImplementedError

    cpdef conclude(self, MethodStatus method_status=MethodStatus.NOTHING):
        """Stop for a reason that the method knows, or at an iterate that passes and could not be bettered."""
        raise NotImplementedError

    cpdef bint meets_test(self, Point point) except -1:
        """Whether the point meets the stopping test."""
        raise NotImplementedError

    cpdef bint affords(self, int64_t evaluations, int64_t iterations) noexcept:
        """Whether so many more are within the limits."""

    cpdef double longest_step(self, direction) except -1:
        """That which the step limit allows on the projected path from the iterate."""
        return INFINITY if self.feasible.step_limit is None else self.feasible.step_limit.longest_on_path(direction)

    cpdef bint is_nonsmooth(self) noexcept:
        """Whether f seems to be nonsmooth near the iterate."""

    cpdef int64_t gradient_cost(self) noexcept:
        """In values of f, if they are what it is made from; and else zero."""

    cpdef int64_t nit(self) noexcept:
        """The iterations so far."""

    cpdef int64_t nfev(self) noexcept:
        """The values of f so far."""

    cpdef int64_t idle_iterations(self) noexcept:
        """The iterations since f or the projected gradient last decreased measurably."""


cdef class Method:
    """One algorithm in one preset, as a state machine. It is built from a `Run` and its options."""

    form = None  # its name in a checkpoint, if its family has algorithms with different states
    test = "default"  # its stopping test, by the name in criteria.pyx
    takes_inner_bounds = False  # True if it can go on when the bounds move a little
    takes_prediction = False  # True if `begin` can start from any point in the box, and not only from x0
    spares_gradients = False  # True if it asks for gradients at its iterates only
    spares_last_step = False  # True if a verified claim ends the run without a Newton step for the last digits
    takes_hessian = False  # True if it asks for Hessians
    start_needs_hessian = False  # True if `method_status` needs it
    SAVED = ()

    def __init__(self, Run run not None):
        self.run, self.points = run, run.points

    cpdef prepare(self):
        """Before the first request of a solve. It may move the start."""

    cpdef begin(self):
        """The start has been evaluated and is no solution."""
        raise NotImplementedError

    cpdef advance(self):
        """The trial has been evaluated."""
        raise NotImplementedError

    cpdef resume(self):
        """The noise has been measured: go on from the iterate."""
        self.begin()

    cpdef follow_step(self, Point previous):
        """A verification has stepped from `previous` to the iterate: learn from that step, and go on."""
        self.begin()

    cpdef measure(self, Point point):
        """Complete the measures of a point that is about to be tested as an iterate."""
        self.run.feasible.measure(point, self.run.peaks)

    cpdef MethodStatus method_status(self, Point point) except *:
        """What the termination test should know of that point besides."""
        return MethodStatus.NOTHING

    cpdef complete_result(self, result, Point point):
        """Add the method's own fields."""

    def model_diagonals(self):
        """Estimates of the diagonals of the Hessian and of its inverse on the free variables, or None."""

    def share_scratch(self, other):
        """A method that takes turns with a like one may use its work arrays, which then stay in the cache."""
