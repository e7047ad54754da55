"""The reverse-communication protocol that every method shares, and the little more that a front end may do."""

cimport numpy as cnp
from cpython.time cimport monotonic
from libc.math cimport INFINITY, NAN

from lrhb._budget.budget cimport Budget
from lrhb._parts.point cimport Point, Points
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units
from lrhb._solver.exchange cimport Exchange, Request
from lrhb._solver.state_machine cimport Stage, StateMachine, gradient_of
from lrhb._termination.termination cimport Termination
from lrhb._vectors.blas_threads cimport hold_blas, release_blas
from lrhb._vectors.deadline cimport set_deadline
from lrhb._vectors.space cimport Space

import contextlib
import dataclasses

import numpy as np

from lrhb._parts import inputs
from lrhb._parts.constraints.linear import listed
from lrhb._parts.hessians.matrices import hessian_record
from lrhb._parts.options import read_option
from lrhb._parts.preconditioners import PRECONDITIONER, new_preconditioner
from lrhb._parts.predictor import Predictor
from lrhb._parts.step_limit import StepLimit
from lrhb._saving import tiers
from lrhb._saving.records import load_state, require, state_of
from lrhb._solver import snapshot
from lrhb._solver.report import Report
from lrhb._solver.result import Result
from lrhb._termination.exits import SUCCESSES, Status
from lrhb._vectors import parallel

cnp.import_array()

cdef double RESULT_TIME = 0.1  # of maxtime: after that limit, multipliers that take longer are left NaN
cdef dict RECENT_OPTIONS = {}
cdef int MOST_RECENT = 64  # a loop that changes an option each time must not fill the memory


cdef read_options(kind, options):
    """Checking the options would be a tenth of a small solve, and a loop gives the same ones again and again."""
    if type(options) is not dict:
        return kind.parse(options)
    for value in (<dict>options).values():
        if not (type(value) is float or type(value) is int or type(value) is str or type(value) is bool):
            return kind.parse(options)
    key = (kind, tuple((<dict>options).items()))
    record = RECENT_OPTIONS.get(key)
    if record is None:
        record = kind.parse(options)
        if len(RECENT_OPTIONS) >= MOST_RECENT:
            RECENT_OPTIONS.clear()
        if options.keys() <= vars(record).keys():  # an unknown option warns every time
            RECENT_OPTIONS[key] = record
    return record


cdef class Solver:
    """Ask for a point, tell what was asked, and repeat until `ask` returns None.

    This is the base of the solver classes, for annotations and `isinstance`. Subclassing it directly is private.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.LRHB([3.0])
    >>> while (request := solver.ask()) is not None:
    ...     is_new_iterate = solver.tell(f=(request.x[0] - 1) ** 2, g=2 * (request.x - 1))
    >>> isinstance(solver, lrhb.Solver), solver.result().x.round(4)
    (True, array([1.]))
    """

    def __init__(self, x0, bounds, options, comm=None, constraints=None, c_bounds=None):
        cdef cnp.ndarray start = None
        cdef StateMachine machine = None
        if self._options is not None:
            raise RuntimeError("this solver is set up already: call restart to solve another problem")
        family = getattr(self, "_family", None)
        if family is None:
            raise TypeError("lrhb.Solver is only a base: build lrhb.LRHB, PDProj, BOPT, Cubic, GSS or SQP")
        self._uses_blas = family.uses_hessian or family.takes_constraints
        if comm is not None:
            parallel.check_communicator(comm)
        error = None
        try:
            self._options = record = read_options(family.options, options)
            is_ready = cnp.PyArray_CheckExact(x0) and cnp.PyArray_TYPE(x0) == cnp.NPY_DOUBLE
            start = x0 if is_ready else inputs.real_array("x0", x0)
            start = start.reshape(1) if start.ndim == 0 else start
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
            parallel.check_same_options(comm, {"method": family.name, **vars(record)})
        cdef Space space = Space(cnp.PyArray_SIZE(start), comm)
        try:
            constraints = None if constraints is None else listed(constraints)
            self._algorithm = family.choose(record, space.n, constraints, not self._lacks_hessian)
            machine = self._new_machine(space, start, bounds, constraints, c_bounds)
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
        if comm is not None and family.is_told_constraints:
            limits = *machine.feasible.linear[1:3], machine.feasible.low, machine.feasible.high
            parallel.check_same_options(comm, {"the list of the constraints' bounds": [list(v) for v in limits]})
        self._method = self._algorithm.method(machine, record)
        self._hold()
        try:
            machine.start_solve(self._method)
        except Exception as failure:  # from a constraint
            self._machine = machine
            with contextlib.suppress(Exception):
                failure.lrhb_result = self._result()
            self._machine = None
            raise
        finally:
            self._leave()
        self._machine = machine

    cdef StateMachine _new_machine(self, Space space, cnp.ndarray start, bounds, constraints, c_bounds):
        """It sends no message, so that it may fail on one rank alone."""
        family, options, shape = self._family, self._options, (<object>start).shape
        if space.total == 0:
            raise ValueError(f"x0 has shape {shape}: there must be at least one variable")
        cdef Box box = Box(space, shape, bounds)
        cdef Points points = Points(space, start)
        box.enter(start, points.current.x)
        units = Units(box, options.x_scale, options.scaling == "fixed" or options.preset == "paper")
        feasible = self._algorithm.feasible_set(box, points, units, constraints)
        if c_bounds is not None:
            feasible.expect(c_bounds)
        if options.max_step is not None:
            feasible.step_limit = StepLimit(box, points, options.max_step)
        report = None
        if options.disp or options.progress or options.iprint >= 0:
            report = Report(type(self).__name__, space, options)
        budget = Budget(options.maxiter, options.maxfun, options.maxtime)
        termination = Termination(feasible, budget, options, self._algorithm)
        exchange = Exchange(termination, family.uses_gradient, self._algorithm.method.takes_hessian)
        cdef StateMachine machine = StateMachine(termination, exchange, options.history, report)
        if (given := getattr(options, "preconditioner", None)) is not None:
            machine.preconditioner = new_preconditioner(given, box)
        return machine

    cpdef Request ask(self):
        """The pending request, or None once the run has ended."""
        self._enter()
        try:
            if self._machine.review_is_due:
                self._machine.review(self._method)
            return self._machine.exchange.pending
        finally:
            self._leave()

    cpdef tell(self, f=None, g=None, h=None, c=None, jc=None):
        """Answer the pending request. Returns True if that completed an iteration.

        NaN or infinity means "cannot evaluate here". If this raises, the solver is as it was.
        """
        self._enter()
        cdef StateMachine machine = self._machine
        cdef Budget budget = machine.budget
        cdef bint timed = budget.maxtime < INFINITY or machine.report is not None
        cdef double now = monotonic() if timed else 0
        nit = budget.nit
        try:
            if machine.exchange.pending is None:
                raise RuntimeError("tell was called after the run ended: ask() has returned None")
            machine.advance(self._method, machine.exchange.receive(f, g, h, c, jc, timed and budget.is_late(now)))
            return budget.nit > nit
        finally:
            self._leave()
            if timed:
                budget.seconds_inside += monotonic() - now

    def result(self):
        """The outcome as a scipy.optimize.OptimizeResult; before the end, that of the best point so far."""
        self.ask()
        self._enter()
        try:
            return self._result()
        finally:
            self._leave()

    def restart(self, x0=None, bounds=None, *, preconditioner=None):
        """Begin to solve a changed problem, keeping what was learnt. The default start is the last result.

        A new `preconditioner` replaces the old one and the curvature that was learnt with it.
        """
        self._enter()
        try:
            self._move_to(x0, bounds, preconditioner)
            self._machine.start_solve(self._method)
        finally:
            self._leave()

    def save(self, path):
        """Write a checkpoint, from which lrhb.load goes on exactly as this solver would."""
        snapshot.save(Driver(self), path)

    def __reduce__(self):
        return snapshot.reduce(Driver(self))

    def __deepcopy__(self, memo):
        return snapshot.duplicate(Driver(self))

    def __copy__(self):
        return snapshot.duplicate(Driver(self))

    cdef cnp.ndarray copy_of_x(self, Request request):
        """For a function that may write to its argument. The solver's threads share the work."""
        return self._machine.box.space.copy_of(<cnp.ndarray>request.x)

    # The work behind the public methods

    cdef int _enter(self) except -1:
        if self._machine is None:
            raise RuntimeError("this solver was not set up: its constructor did not finish")
        if self._busy:
            raise RuntimeError("this solver is in use by another thread: give each thread its own")
        return self._hold()

    cdef int _hold(self) except -1:
        """Methods with dense algebra run on one BLAS thread, and without NumPy's floating-point warnings."""
        if self._uses_blas:
            self._errstate = np.errstate(all="ignore")
            self._errstate.__enter__()
            hold_blas()
        self._busy = True
        return 0

    cdef int _leave(self) except -1:
        self._busy = False
        if self._uses_blas:
            release_blas()
            self._errstate.__exit__(None, None, None)
        return 0

    cdef _result(self):
        cdef Termination termination = self._machine.termination
        cdef Point point = termination.outcome()
        status, message = termination.exit
        active, multipliers = termination.box.report(point)
        result = Result({
            "message": message,
            "success": status in SUCCESSES,
            "status": status,
            "method": self._family.name.lower(),
            "fun": point.f,
            "x": point.shaped_copy(point.x),
            "jac": gradient_of(point),
            "optimality": point.optimality if point.is_finite else NAN,
            "active_mask": active,
            "multipliers": multipliers,
            "nit": termination.budget.nit,
            "nfev": termination.budget.nfev,
            "njev": termination.budget.njev,
            "nhev": termination.budget.nhev,
        })
        inner_bounds = termination.feasible.inner_bounds
        if inner_bounds is not None and point.is_finite and point.has_g and termination.box.space.comm is None:
            result["optimality"] = inner_bounds.optimality(point)  # under MPI, result() sends no message
        if self._machine.history is not None:
            result["history"] = self._machine.history.columns()
        if self._family.takes_constraints:
            is_late = status == Status.LIMIT_REACHED and termination.budget.is_late(monotonic())
            outer = set_deadline(monotonic() + RESULT_TIME * termination.budget.maxtime if is_late else INFINITY)
            try:
                termination.feasible.add_multipliers(result, point)
            finally:
                set_deadline(outer)
        self._method.complete_result(result, point)
        return result

    cdef int _move_to(self, x0, bounds, preconditioner) except -1:
        """Take a new start, new bounds and a new preconditioner, or raise and change nothing."""
        cdef StateMachine machine = self._machine
        cdef Box box = machine.box
        cdef Space space = box.space
        cdef Point point = machine.points.current
        cdef cnp.ndarray x = space.vector()
        last, options, error = machine.termination.outcome().x, None, None
        try:
            start = last if x0 is None else inputs.read_vector("x0", x0, box.shape)
            if bounds is None and machine.feasible.inner_bounds is not None:
                bounds = inputs.BoundArrays(*machine.feasible.inner_bounds.given)
            if bounds is not None:
                box = Box(space, box.shape, bounds)
            box.enter(start, x)
            if machine.feasible.step_limit is not None:
                machine.feasible.step_limit.check_start(x)
            if preconditioner is not None:
                options = with_preconditioner(self._family, self._options, preconditioner)
                algorithm = self._family.choose(options, space.n, None, False)
                preconditioner = new_preconditioner(options.preconditioner, box)
        except Exception as refusal:
            error = refusal
        parallel.share_error(space.comm, error)
        (is_elsewhere,) = space.maxima(start is not last and (start != last).any())
        goes_on = self._method.takes_prediction and not is_elsewhere
        machine.predictor = Predictor(machine.box, last, machine.predictor) if goes_on else None
        machine.box.set_bounds(box.lower, box.upper)
        point.clear()
        point.x[...] = x
        machine.points.begin_at(point)
        if options is not None:
            self._options, self._algorithm, machine.preconditioner = options, algorithm, preconditioner
            machine.points.diagonal = machine.points.inverse = None
            machine.points.is_preconditioned = False
            self._method = algorithm.method(machine, options)
        return 0


cdef with_preconditioner(family, options, given):
    if not hasattr(options, "preconditioner"):
        raise TypeError(f"preconditioner was given, but {family.name} takes none: use LRHB or BOPT")
    return dataclasses.replace(options, preconditioner=read_option("preconditioner", given, PRECONDITIONER))


def build(kind, bint has_hessian, x0, bounds, keywords):
    """kind(x0, bounds, **keywords), for a front end that may have no Hessian to give."""
    cdef Solver solver = kind.__new__(kind)
    solver._lacks_hessian = not has_hessian
    solver.__init__(x0, bounds, **keywords)
    return solver


cdef class Driver:
    """What a front end may see and do beside the public methods. It can end a run, but never as a success.

    It counts its own evaluations in `budget`, and adds what they show to `noise` and `units`. The rest is for reading.
    """

    cdef readonly Solver solver
    cdef StateMachine machine

    def __init__(self, Solver solver not None):
        solver._enter()
        solver._leave()
        self.solver, self.machine = solver, solver._machine

    @property
    def family(self):
        return self.solver._family

    @property
    def uses_hessian(self):
        return self.machine.exchange.uses_hessian

    @property
    def options(self):
        return self.solver._options

    @property
    def points(self):
        return self.machine.points

    @property
    def feasible(self):
        return self.machine.feasible

    @property
    def box(self):
        return self.machine.box

    @property
    def algorithm(self):
        return self.solver._algorithm

    @property
    def units(self):
        return self.machine.units

    @property
    def preconditioner(self):
        return self.machine.preconditioner

    @property
    def budget(self):
        return self.machine.budget

    @property
    def noise(self):
        return self.machine.noise

    @property
    def comm(self):
        return self.machine.box.space.comm

    @property
    def is_running(self):
        return self.machine.termination.status == Status.RUNNING

    @property
    def has_failed(self):
        return not (self.is_running or self.machine.termination.status in SUCCESSES)

    def outcome(self):
        """The point that a result would describe now."""
        return self.machine.termination.outcome()

    @property
    def start_f(self):
        return self.machine.termination.progress.start_f

    def model_diagonals(self):
        return self.solver._method.model_diagonals()

    def use_reviews(self, tuple reviews, gradient_cost, bint hessian_is_exact):
        """From now on an exit is final only at the next `ask`, after these reviews, and until then `stop` holds.

        `gradient_cost` is the number of values that a gradient is made from, or None if it is the user's.
        `hessian_is_exact` says that the Hessians are the user's.
        """
        self.machine.has_front_end, self.machine.cost_of_gradient = True, gradient_cost or 0
        self.machine.termination.reviews, self.machine.termination.gradient_is_exact = reviews, gradient_cost is None
        self.machine.termination.hessian_is_exact = hessian_is_exact

    def make_ftol_absolute(self):
        """As SLSQP's is."""
        self.machine.termination.ftol_is_absolute = True

    def set_floor(self, double f):
        """A value of f that rounding cannot tell from a known lower bound. It ends the run as `ftarget` does."""
        self.machine.termination.ftarget = f

    def new_iterates(self):
        """Records of those since the last call, which share nothing with the solver. The first call gives none."""
        iterates, self.machine.iterates = self.machine.iterates or [], []
        return iterates

    def stop(self, exit):
        """End the run at once, at the best point, unless it has ended."""
        if exit.status in SUCCESSES:
            raise ValueError(f"exit={exit}: only the termination test can call a run a success")
        self.machine.stop(exit)

    def tell_part(self, f, g=None, c=None):
        """Give the value, and perhaps the gradient, of a request whose other needs cannot be met now."""
        self.machine.exchange.receive_part(f, g, c)

    def receive(self, f, g, h, c=None, jc=None):
        """The first half of a `tell`. A save before `advance` holds the evaluation, and nothing that a limit decides.
        """
        self.machine.exchange.receive(f, g, h, c, jc, self.machine.budget.is_late(monotonic()))

    def advance(self):
        """The second half, if an evaluation has been received."""
        self.solver._enter()
        try:
            if self.machine.exchange.pending is None and self.machine.stage != Stage.DONE:
                self.machine.advance(self.solver._method, False)
        finally:
            self.solver._leave()

    def take_over(self, Driver other not None):
        """For a new solver that needs values only: start at the other's result, with its counts and history."""
        cdef Point point = other.outcome()
        cdef Budget own = self.machine.budget
        self.solver.restart(point.x.reshape(self.machine.box.shape))
        load_state(own, state_of(other.machine.budget))
        if self.machine.history is not None:
            self.machine.history.rows.extend(other.machine.history.rows[:own.nit])
        own.nfev -= 1
        self.solver.tell(point.f)

    def share_scratch(self, Driver other not None):
        """For solvers of one kind that take turns."""
        self.solver._method.share_scratch(other.solver._method)

    def problem(self):
        """The record from which a solver for the same problem can be built."""
        box, feasible = self.machine.box, self.machine.feasible
        lower, upper = (box.lower, box.upper) if feasible.inner_bounds is None else feasible.inner_bounds.given
        options, preconditioner = dict(vars(self.options)), self.machine.preconditioner
        if preconditioner is not None:
            options["preconditioner"] = None if preconditioner.matrix is None else hessian_record(preconditioner.matrix)
        return {
            "lower": lower.reshape(box.shape),
            "upper": upper.reshape(box.shape),
            "rows": dict(zip(("A", "lb", "ub"), feasible.linear)) if self.family.takes_constraints else None,
            "options": options,
        }

    def with_document(self, use, minimize=None):
        """Call `use` on the solver's document, with this record of `minimize`, while no other thread can change it."""
        self.solver._enter()
        try:
            return use(tiers.split({
                "method": self.family.name, "problem": self.problem(), "run": state_of(self.machine),
                "state": state_of(self.solver._method), "minimize": minimize, "ranks": None,
            }))
        finally:
            self.solver._leave()

    def load_document(self, document):
        """Put a checked document into a new solver for its problem. Returns the record of `minimize`."""
        self.solver._enter()
        try:
            return self._load(document, tiers.records_in(document))
        finally:
            self.solver._leave()

    def _load(self, document, records):
        load_state(self.machine, records["run"])
        is_open = self.machine.exchange.pending is not None or self.machine.stage == Stage.DONE
        require(is_open or document["minimize"] is not None, "the pending request")
        require(self.machine.predictor is None or self.solver._method.takes_prediction, "an unused prediction")
        may_move_bounds = self.solver._method.takes_inner_bounds and self.algorithm.has_bounds_only
        require(self.feasible.inner_bounds is None or may_move_bounds, "inner bounds that the method does not take")
        require(document["state"].get("form") == self.solver._method.form, "the method's form")
        load_state(self.solver._method, records["state"])
        if self.machine.stage == Stage.DONE and self.machine.has_front_end and not self.machine.review_is_due:
            self.machine.termination.reviews, self.machine.review_is_due = (), True  # to announce the final exit
        return records["minimize"]
