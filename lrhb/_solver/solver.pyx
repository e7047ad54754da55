"""The reverse-communication protocol that every method shares, and the little more that a front end may do."""

cimport numpy as cnp
from cpython.time cimport monotonic
from libc.math cimport INFINITY, NAN

from lrhb._budget.budget cimport Budget
from lrhb._judge.judge cimport Judge
from lrhb._parts.point cimport Point, Points
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units
from lrhb._solver.course cimport Course, Stage, gradient_of
from lrhb._solver.exchange cimport Exchange, Request
from lrhb._vectors.blas_threads cimport hold_blas, release_blas
from lrhb._vectors.space cimport Space

from scipy.optimize import Bounds

from lrhb._judge.exits import SUCCESSES, Status
from lrhb._parts import inputs
from lrhb._parts.drift import Drift
from lrhb._saving import tiers
from lrhb._saving.records import record_of, require, restore
from lrhb._solver import snapshot
from lrhb._solver.report import Report
from lrhb._solver.result import Result
from lrhb._vectors import parallel

cnp.import_array()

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

    This is the base of the five classes, for annotations and `isinstance`. Subclassing it directly is private.
    """

    def __init__(self, x0, bounds, options, comm=None, constraints=()):
        cdef cnp.ndarray start = None
        cdef Course course = None
        if self._options is not None:
            raise RuntimeError("this solver is set up already: call restart to solve another problem")
        family = getattr(self, "_family", None)
        if family is None:
            raise TypeError("lrhb.Solver is only a base: build lrhb.LRHB, PDProj, BOPT, Cubic or GSS")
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
        algorithm = (
            family.algorithm(record.preset, space.n, constraints) if family.takes_constraints
            else family.presets[record.preset]
        )
        try:
            course = self._new_course(space, start, bounds, constraints, algorithm)
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
        self._method = algorithm(course, record)
        course.launch(self._method)
        self._course = course

    cdef Course _new_course(self, Space space, cnp.ndarray start, bounds, constraints, algorithm):
        """It sends no message, so that it may fail on one rank alone."""
        family, options, shape = self._family, self._options, (<object>start).shape
        if space.total == 0:
            raise ValueError(f"x0 has shape {shape}: there must be at least one variable")
        cdef Box feasible = (
            algorithm.feasible_set(space, shape, bounds, constraints) if family.takes_constraints
            else Box(space, shape, bounds)
        )
        cdef Points points = Points(space, start)
        feasible.enter(start, points.current.x)
        units, report = Units(feasible, options.x_scale, options.scaling == "fixed" or options.preset == "paper"), None
        if feasible.functions:
            feasible.attach(points, units)
        if options.disp or options.progress or options.iprint >= 0:
            report = Report(type(self).__name__, space, options)
        budget = Budget(options.maxiter, options.maxfun, options.maxtime)
        takes_margins = algorithm.takes_margins and feasible.is_box
        judge = Judge(points, feasible, units, budget, options, algorithm.test, takes_margins)
        judge.spares_gradients = algorithm.spares_gradients
        exchange = Exchange(judge, family.uses_gradient, family.uses_hessian and algorithm.takes_hessian)
        return Course(judge, exchange, options.history, report)

    cpdef Request ask(self):
        """The pending request, or None once the run has ended."""
        self._enter()
        try:
            if self._course.review_is_due:
                self._course.review(self._method)
            return self._course.exchange.pending
        finally:
            self._leave()

    cpdef tell(self, f=None, g=None, h=None):
        """Answer the pending request. Returns True if that completed an iteration.

        NaN or infinity means "cannot evaluate here". If this raises, the solver is as it was.
        """
        self._enter()
        cdef Course course = self._course
        cdef Budget budget = course.budget
        cdef bint timed = budget.maxtime < INFINITY or course.report is not None
        cdef double now = monotonic() if timed else 0
        nit = budget.nit
        try:
            if course.exchange.pending is None:
                raise RuntimeError("tell was called after the run ended: ask() has returned None")
            course.follow(self._method, course.exchange.receive(f, g, h, timed and budget.is_late(now)))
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

    def restart(self, x0=None, bounds=None):
        """Begin to solve a changed problem, keeping what was learnt. The default start is the last result."""
        self._enter()
        try:
            self._move_to(x0, bounds)
            self._course.launch(self._method)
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

    # The work behind the public methods

    cdef int _enter(self) except -1:
        if self._course is None:
            raise RuntimeError("this solver was not set up: its constructor did not finish")
        if self._busy:
            raise RuntimeError("this solver is in use by another thread: give each thread its own")
        self._busy = True
        if self._uses_blas:
            hold_blas()
        return 0

    cdef void _leave(self) noexcept:
        self._busy = False
        if self._uses_blas:
            release_blas()

    cdef _result(self):
        cdef Judge judge = self._course.judge
        cdef Point point = judge.outcome()
        status, message = judge.exit
        active, multipliers = judge.feasible.report(point)
        result = Result({
            "message": message,
            "success": status in SUCCESSES,
            "status": status,
            "method": self._family.name.lower(),
            "fun": point.f,
            "x": point.shaped_copy(point.x),
            "jac": gradient_of(point),
            "optimality": point.optimality if point.ok else NAN,
            "active_mask": active,
            "multipliers": multipliers,
            "nit": judge.budget.nit,
            "nfev": judge.budget.nfev,
            "njev": judge.budget.njev,
            "nhev": judge.budget.nhev,
        })
        if judge.margins is not None and point.ok and point.has_g and judge.feasible.space.comm is None:
            result["optimality"] = judge.margins.optimality(point)  # under MPI, result() sends no message
        if self._course.history is not None:
            result["history"] = self._course.history.columns()
        judge.feasible.complete_result(result, point)
        self._method.complete_result(result, point)
        return result

    cdef int _move_to(self, x0, bounds) except -1:
        """Take a new start and new bounds, or raise and change nothing."""
        cdef Course course = self._course
        cdef Box box = course.feasible
        cdef Space space = box.space
        cdef Point point = course.points.current
        cdef cnp.ndarray x = space.vector()
        last, error = course.judge.outcome().x, None
        try:
            start = last if x0 is None else inputs.read_vector("x0", x0, box.shape)
            if bounds is None and course.judge.margins is not None:
                bounds = Bounds(*course.judge.margins.given)
            if bounds is not None:
                box = Box(space, box.shape, bounds)
            box.enter(start, x)
        except Exception as refusal:
            error = refusal
        parallel.share_error(space.comm, error)
        (is_elsewhere,) = space.maxima(start is not last and (start != last).any())
        goes_on = self._method.follows_drift and not is_elsewhere
        course.drift = Drift(course.feasible, last, course.drift) if goes_on else None
        course.feasible.set_sides(box.lower, box.upper)
        point.clear()
        point.x[...] = x
        course.points.begin_at(point)
        return 0


cdef class Driver:
    """What a front end may see and do beside the public methods. It can end a run, but never as a success.

    It counts its own evaluations in `budget`, and adds what they show to `noise` and `units`. The rest is for reading.
    """

    cdef readonly Solver solver
    cdef Course course

    def __init__(self, Solver solver not None):
        solver._enter()
        solver._leave()
        self.solver, self.course = solver, solver._course

    @property
    def family(self):
        return self.solver._family

    @property
    def uses_hessian(self):
        return self.course.exchange.uses_hessian

    @property
    def options(self):
        return self.solver._options

    @property
    def points(self):
        return self.course.points

    @property
    def feasible(self):
        return self.course.feasible

    @property
    def units(self):
        return self.course.units

    @property
    def budget(self):
        return self.course.budget

    @property
    def noise(self):
        return self.course.noise

    @property
    def comm(self):
        return self.course.feasible.space.comm

    @property
    def is_running(self):
        return self.course.judge.status == Status.RUNNING

    @property
    def has_failed(self):
        return not (self.is_running or self.course.judge.status in SUCCESSES)

    def outcome(self):
        """The point that a result would describe now."""
        return self.course.judge.outcome()

    @property
    def start_f(self):
        return self.course.judge.progress.start_f

    def model_diagonals(self):
        return self.solver._method.model_diagonals()

    def attend(self, tuple reviews, gradient_cost, bint hessian_is_exact):
        """From now on a verdict is final only at the next `ask`, after these reviews, and until then `stop` holds.

        `gradient_cost` is the number of values that a gradient is made from, or None if it is the user's.
        `hessian_is_exact` says that the Hessians are the user's.
        """
        self.course.is_attended, self.course.cost_of_gradient = True, gradient_cost or 0
        self.course.judge.reviews, self.course.judge.gradient_is_exact = reviews, gradient_cost is None
        self.course.judge.hessian_is_exact = hessian_is_exact

    def new_iterates(self):
        """Records of those since the last call, which share nothing with the solver. The first call gives none."""
        iterates, self.course.iterates = self.course.iterates or [], []
        return iterates

    def stop(self, exit):
        """End the run at once, at the best point, unless it has ended."""
        if exit.status in SUCCESSES:
            raise ValueError(f"exit={exit}: only the judge can call a run a success")
        self.course.stop(exit)

    def tell_part(self, f, g=None):
        """Give the value, and perhaps the gradient, of a request whose other needs cannot be met now."""
        self.course.exchange.receive_part(f, g)

    def take_in(self, f, g, h):
        """The first half of a `tell`. A save before `catch_up` holds the answer, and nothing that a limit decides."""
        self.course.exchange.receive(f, g, h, self.course.budget.is_late(monotonic()))

    def catch_up(self):
        """Follow an answer that has been taken in, if there is one."""
        self.solver._enter()
        try:
            if self.course.exchange.pending is None and self.course.stage != Stage.DONE:
                self.course.follow(self.solver._method, False)
        finally:
            self.solver._leave()

    def take_over(self, Driver other not None):
        """For a new solver that needs values only: start at the other's result, with its counts and history."""
        cdef Point point = other.outcome()
        cdef Budget own = self.course.budget
        self.solver.restart(point.x.reshape(self.course.feasible.shape))
        restore(own, record_of(other.course.budget))
        if self.course.history is not None:
            self.course.history.rows.extend(other.course.history.rows[:own.nit])
        own.nfev -= 1
        self.solver.tell(point.f)

    def use_preconditioner(self, operator):
        self.solver._method.use_operator(operator)

    def share_scratch(self, Driver other not None):
        """For solvers of one kind that take turns."""
        self.solver._method.share_scratch(other.solver._method)

    def problem(self):
        """The record from which a solver for the same problem can be built."""
        box, margins = self.course.feasible, self.course.judge.margins
        sides, rows = (box.lower, box.upper) if margins is None else margins.given, box.rows
        return {
            "lower": sides[0].reshape(box.shape),
            "upper": sides[1].reshape(box.shape),
            "rows": None if rows is None else {"A": rows.matrix, "lb": rows.lower, "ub": rows.upper},
            "options": dict(vars(self.options)),
        }

    def with_document(self, use, minimize=None):
        """Call `use` on the solver's document, with this record of `minimize`, while no other thread can change it."""
        self.solver._enter()
        try:
            return use(tiers.split({
                "method": self.family.name, "problem": self.problem(), "run": record_of(self.course),
                "state": record_of(self.solver._method), "minimize": minimize, "ranks": None,
            }))
        finally:
            self.solver._leave()

    def restore(self, document):
        """Put a checked document into a new solver for its problem. Returns the record of `minimize`."""
        records = tiers.records_in(document)
        restore(self.course, records["run"])
        is_open = self.course.exchange.pending is not None or self.course.stage == Stage.DONE
        require(is_open or document["minimize"] is not None, "the pending request")
        require(self.course.drift is None or self.solver._method.follows_drift, "a drift that is not followed")
        require(document["state"].get("form") == getattr(self.solver._method, "form", None), "the method's form")
        restore(self.solver._method, records["state"])
        if self.course.stage == Stage.DONE and self.course.is_attended and not self.course.review_is_due:
            self.course.judge.reviews, self.course.review_is_due = (), True  # the exit is final, but is announced
        return records["minimize"]
