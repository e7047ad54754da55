"""The two sides of a method: what it defines, and all that it may ask of its run."""

from libc.stdint cimport int64_t

from lrhb._parts.point cimport Finding, Point

from lrhb._parts.sets.linear import LinearSet


cdef class Run:
    """A method's turn ends with `request`, `give_up`, `conclude`, a true `measure_noise` or a false `accept`
    or `expect`.

    It may read the parts `points`, `feasible`, `noise`, `peaks` and `units`.
    """

    cpdef request(self, Point point, bint g=False, bint h=False):
        """Ask for f at a point, and for these derivatives. What is known already is not asked for again."""
        raise NotImplementedError

    cpdef bint accept(self, Point point) except -1:
        """Complete an iteration at this point. Returns whether it is still the method's turn."""
        raise NotImplementedError

    cpdef bint expect(self, double gain) except -1:
        """Say what the model predicts of the next step. Returns whether it is still the method's turn."""
        raise NotImplementedError

    cpdef bint measure_noise(self) except -1:
        """Have the noise measured at the iterate, and then `resume`. Returns False if it has been measured."""
        raise NotImplementedError

    cpdef give_up(self, double promise, bint at_wall=False):
        """Leave the judge to find the cause. `promise` bounds the decrease left; `at_wall` if NaN blocked the way."""
        raise NotImplementedError

    cpdef conclude(self, Finding finding=Finding.NOTHING):
        """Stop for a reason that the method knows, or at an iterate that passes and could not be bettered."""
        raise NotImplementedError

    cpdef bint passes(self, Point point) except -1:
        """Whether the point meets the stopping test."""
        raise NotImplementedError

    cpdef bint affords(self, int64_t evaluations, int64_t iterations) noexcept:
        """Whether so many more are within the limits."""

    cpdef bint has_kinks(self) noexcept:
        """Whether f seems to have kinks near the iterate."""

    cpdef int64_t gradient_cost(self) noexcept:
        """In values of f, if they are what it is made from; and else zero."""

    cpdef int64_t nit(self) noexcept:
        """The iterations so far."""

    cpdef int64_t nfev(self) noexcept:
        """The values of f so far."""

    cpdef int64_t idle(self) noexcept:
        """The iterations since f or the projected gradient last fell measurably."""


cdef class Method:
    """One algorithm in one preset, as a state machine. It is built from a `Run` and its options."""

    test = "default"  # the judge's name for its stopping test
    takes_margins = False  # True if it can go on when the sides of the box move a little
    follows_drift = False  # True if `begin` can start from any point in the box, and not only from x0
    spares_gradients = False  # True if it promises to ask for gradients at its iterates only
    takes_hessian = True  # False if it asks for none although its family does
    feasible_set = LinearSet  # its class, if the family takes constraints
    start_needs_hessian = False  # True if `finding` needs it
    SAVED = {}

    def __init__(self, Run run not None):
        self.run, self.points = run, run.points

    cpdef prepare(self):
        """Before the first request of a solve. It may move the start."""

    cpdef begin(self):
        """The start has been evaluated and is no solution."""
        raise NotImplementedError

    cpdef advance(self):
        """The trial has been answered."""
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

    cpdef Finding finding(self, Point point) except *:
        """What the judge should know of that point besides."""
        return Finding.NOTHING

    cpdef complete_result(self, result, Point point):
        """Add the method's own fields."""

    def model_diagonals(self):
        """Estimates of the diagonals of the Hessian and of its inverse on the free variables, or None."""

    def share_scratch(self, other):
        """A method that takes turns with a like one may use its work arrays, which then stay in the cache."""
