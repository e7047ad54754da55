"""A run from its first request to its end, in which the method and the termination test take turns."""

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t

from lrhb._methods.method cimport Method, Run
from lrhb._parts.point cimport MethodStatus, Point
from lrhb._solver.exchange cimport Exchange
from lrhb._termination.termination cimport Action, ProbeKind, Termination
from lrhb._vectors.deadline cimport set_deadline

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._parts.predictor import Predictor
from lrhb._parts.sets.inner_bounds import InnerBounds
from lrhb._saving.records import Durable, load_state, require, state_of
from lrhb._solver.history import History, Row
from lrhb._termination import exits
from lrhb._vectors.deadline import OutOfTime

AWAITED = ("start", "prediction", "take-up", "method", "probe", "last gradient", "nothing")


cdef class StateMachine(Run):
    """Passes each evaluation to the part that asked for it, and each iterate to the termination test.

    If it `has_front_end`, the derivatives are reviewed between each evaluation and the next request, and no exit is
    final before that. If `iterates` is a list, each iterate is added to it.

    The method is held only during a call, since a reference cycle would leave the vectors to the garbage collector.
    """

    SAVED = ("points", "budget", "noise", "units", "history", "review_is_due", "peaks")

    def __init__(self, Termination termination, Exchange exchange, bint keeps_history, report):
        self.termination, self.exchange, self.report = termination, exchange, report
        self.feasible, self.box, self.points = termination.feasible, termination.box, termination.points
        self.budget, self.units = termination.budget, termination.units
        self.noise, self.peaks = termination.noise, termination.peaks
        self.history = History() if keeps_history else None

    # What the solver calls

    cdef int start_solve(self, Method method) except -1:
        """Make the first request of a solve."""
        self.budget.reset()
        self.stage = START
        self.exchange.pending = None
        self.review_is_due = False
        if self.history is not None:
            self.history.rows.clear()
        self._method = method
        cdef double outer = self._set_deadline()
        try:
            try:
                goes_on = self._perform(self.termination.start_solve())
            except OutOfTime:
                goes_on = self._run_out_of_time()
            method.prepare()
            return self._request_start() if goes_on else 0
        except BaseException as error:
            self.stop(exits.interrupted(error))
            raise
        finally:
            self._method = None
            set_deadline(outer)

    cdef int advance(self, Method method, bint late) except -1:
        """From one evaluation to the next request."""
        cdef bint is_last = self.stage == LAST_GRADIENT
        self._method, self.review_is_due = method, self.has_front_end
        cdef double outer = self._set_deadline()
        try:
            self._is_evaluated = is_last or self._perform(self.termination.record_evaluation(self.points.trial))
            self._dispatch_all()
            if late and self.stage < LAST_GRADIENT:
                self._perform(self.termination.halt(exits.limit_reached("maxtime", self.budget)))
        except OutOfTime:
            self._run_out_of_time()
        except BaseException as error:  # the method may be halfway through a change
            self.stop(exits.interrupted(error))
            raise
        finally:
            self._method = None
            set_deadline(outer)
        return 0

    cdef int review(self, Method method) except -1:
        self._method = method
        cdef double outer = self._set_deadline()
        try:
            self._perform(self.termination.review_derivatives())
            if self.feasible.step_limit is not None:
                self._dispatch_all()
        except OutOfTime:
            self._run_out_of_time()
        finally:
            self._method = None
            set_deadline(outer)
        self.review_is_due = False
        return self._announce_end()

    cdef int stop(self, exit) except -1:
        """End at once, unless the exit is final."""
        if self.stage != DONE or self.review_is_due:
            self.review_is_due = False
            self._perform(self.termination.halt(exit))
        return 0

    cdef double _set_deadline(self) noexcept:
        """Ranks have their own clocks, and agree on the time limit only at an evaluation."""
        return set_deadline(self.budget.deadline() if self.box.space.comm is None else INFINITY)

    cdef bint _run_out_of_time(self) except -1:
        self.review_is_due = False
        return self._perform(self.termination.halt(exits.limit_reached("maxtime", self.budget)))

    # What the method calls

    cpdef request(self, Point point, bint g=False, bint h=False):
        if not (point.has_f or self.feasible.step_limit is None or self.feasible.step_limit.allows(point.x)):
            point.is_finite = False  # so whoever asked steps back, as from a point where f is undefined
        if point.has_f or self.budget.affords(1):
            self._is_evaluated = not self.exchange.open_request(point, True, g, h)
        else:
            self._perform(self.termination.end(exits.limit_reached("maxfun", self.budget)))

    cpdef bint accept(self, Point point) except -1:
        self.termination.record_step(point)
        self.points.current = point
        if point.f <= self.points.best.f or self.feasible.allows_infeasible:
            self.points.best = point
        self.budget.nit += 1
        return self._test_iterate(point, False)

    cpdef bint predict(self, double decrease) except -1:
        return self._perform(self.termination.check_prediction(decrease))

    cpdef bint measure_noise(self) except -1:
        return not self._perform(self.termination.measure_noise(ProbeKind.NOISE_FOR_METHOD))

    cpdef give_up(self, double predicted_decrease, bint met_undefined=False):
        self._perform(self.termination.give_up(predicted_decrease, met_undefined))

    cpdef conclude(self, MethodStatus method_status=MethodStatus.NOTHING):
        self._perform(self.termination.conclude(method_status))

    cpdef bint meets_test(self, Point point) except -1:
        return self.termination.test.met(point, MethodStatus.NOTHING) is not None

    cpdef bint affords(self, int64_t evaluations, int64_t iterations) noexcept:
        return self.budget.affords(evaluations, iterations)

    cpdef bint is_nonsmooth(self) noexcept:
        return self.termination.nonsmooth.bundle is not None

    cpdef int64_t gradient_cost(self) noexcept:
        return 0 if self.termination.gradient_is_exact else self.cost_of_gradient

    cpdef int64_t nit(self) noexcept:
        return self.budget.nit

    cpdef int64_t nfev(self) noexcept:
        return self.budget.nfev

    cpdef int64_t idle_iterations(self) noexcept:
        return self.termination.progress.idle_iterations

    # Taking turns

    cdef int _request_start(self) except -1:
        self.stage = START
        self.request(self.points.current, self.exchange.uses_gradient, self._method.start_needs_hessian)
        return 0

    cdef int _dispatch_all(self) except -1:
        while self._is_evaluated:
            self._is_evaluated = False
            self._dispatch()
        return 0

    cdef int _dispatch(self) except -1:
        cdef Point point = self.points.trial
        if self.feasible.allows_infeasible and self.stage == METHOD:
            self.points.best = self.points.current  # and not an earlier probe, which was measured by other multipliers
        if self.stage == METHOD:
            if not point.is_finite and self._moves_bounds(point):
                self._retry_off_bounds(point)
            elif self._perform(self.termination.check_trial(point)):
                self._method.advance()
        elif self.stage == START:
            if not point.is_finite:
                self._retry_start(point)
            elif self._test_iterate(point, True):
                self._leave_start()
        elif self.stage == PREDICTION:
            if self._test_prediction(point):
                self._leave_start()
        elif self.stage == TERMINATION and self.termination.probe_kind == ProbeKind.STEP and point.is_finite:
            previous = self.points.current
            if self.feasible.incumbent is not None:
                self.feasible.restore_objective(point)
                self.exchange.measure_again(point)
            if self.accept(point):
                self.stage = METHOD
                self._method.follow_step(previous)
        elif self.stage == TAKE_UP:
            self._take_up()
        else:
            self._perform(Action.HALT if self.stage == LAST_GRADIENT else self.termination.take_probe(point))
        return 0

    cdef int _retry_start(self, Point point) except -1:
        if not (self.budget.nit == 0 and self.budget.affords(1) and self.feasible.move_start_inside(point.x)):
            self.conclude(MethodStatus.UNUSABLE_START)
            return 0
        point.clear()
        return self._request_start()

    cdef bint _moves_bounds(self, Point undefined) except -1:
        is_trial = undefined.has_f and undefined is not self.points.current
        may_retry = is_trial and self._method.takes_inner_bounds and self.budget.affords(1)
        return may_retry and self.feasible.move_bounds_inwards(undefined)

    cdef int _retry_off_bounds(self, Point point) except -1:
        """The method never learns that the trial failed."""
        cdef double step = point.step
        cdef bint g = point.has_g, h = point.has_h
        point.clear()
        point.step = step
        point.x.clip(self.box.lower, self.box.upper, out=point.x)
        self.request(point, g, h)
        return 0

    cdef bint _test_prediction(self, Point point) except -1:
        """A lower one takes the start's place. That is an iteration only if a step limit is measured from it."""
        if not (point.is_finite and point.f < self.points.current.f):
            return True
        if self.feasible.step_limit is not None:
            return self.accept(point)
        self.points.current = point
        return self._test_iterate(point, True)

    cdef int _leave_start(self) except -1:
        """After a restart, first try the predicted solution."""
        cdef Point point = None if self.predictor is None else self.points.new_trial()
        if point is not None and self.predictor.place(self.points.current, point.x):
            if self.feasible.step_limit is not None:
                point.x[...] = self.feasible.step_limit.shorten(point.x)
            self.stage = PREDICTION
            self.request(point, True)
        else:
            self.stage = METHOD
            self._method.begin()
        return 0

    cdef bint _test_iterate(self, Point point, bint first) except -1:
        """Record an iterate and test it. Returns whether the run goes on from it."""
        self._method.measure(point)
        self.termination.record_iterate(point, first)
        if self.history is not None or self.report is not None:
            nit, nfev = self.budget.nit, self.budget.nfev
            row = Row(nit, nfev, point.f, point.optimality, point.largest_move, int(point.active_bounds))
            if self.history is not None:
                self.history.add(row)
            if self.report is not None:
                self.report.iteration(row, point)
        if self.iterates is not None and not first:
            self.iterates.append(OptimizeResult(
                x=point.shaped_copy(point.x), fun=point.f, jac=gradient_of(point), optimality=point.optimality,
                nit=self.budget.nit, nfev=self.budget.nfev, njev=self.budget.njev,
            ))
        cdef bint is_verifying = self.termination.probe_kind == ProbeKind.STEP
        status = MethodStatus.NOTHING if is_verifying else self._method.method_status(point)
        return self._perform(self.termination.test_iterate(point, first, status))

    cdef bint _perform(self, Action action) except -1:
        """Returns True if there was nothing to do."""
        cdef Point point
        if action == Action.GO_ON:
            return True
        if action == Action.EVALUATE:
            self.stage = TERMINATION
            needs_h = self.termination.wants_h and self.exchange.uses_hessian
            self.request(self.termination.probe_point, self.termination.wants_g, needs_h)
        elif action == Action.RESUME:
            self.stage = METHOD
            self._method.resume()
        elif action == Action.BEGIN:
            self.stage = METHOD
            self._method.begin()
        elif action == Action.REEVALUATE:
            self._request_start()
        else:
            point = self.termination.outcome()
            lacks_gradient = self.exchange.uses_gradient and point.is_finite and point.has_f and not point.has_g
            if action == Action.END and lacks_gradient:
                self.stage = LAST_GRADIENT
                self.exchange.open_request(point, False, True, False)
            else:
                self.stage = DONE
                self._is_evaluated = False
                self.exchange.pending = None
                self._announce_end()
        return False

    cdef int _announce_end(self) except -1:
        if self.report is not None and self.stage == DONE and not self.review_is_due:
            self.report.summarise(self.termination, self.preconditioner)
        return 0

    # Saving

    def _take_up(self):
        """The request that another release saved has been evaluated. Begin a new iteration at the best point."""
        cdef Point point = self.points.best
        cdef bint needs_h = self._method.start_needs_hessian, is_new = point is not self.points.current
        history = self.history
        if not point.is_finite:
            return self.conclude(MethodStatus.UNUSABLE_START)
        if self.feasible.inner_bounds is not None:
            self.feasible.inner_bounds.make_room_for(point)
        if not point.has_g or (needs_h and not point.has_h):
            return self.request(point, True, needs_h)
        self.exchange.measure_again(point)
        self.points.current = point
        self.budget.nit += is_new
        self.history = history if is_new else None  # an iterate keeps the row that it has
        try:
            goes_on = self._test_iterate(point, not is_new)
        finally:
            self.history = history
        if goes_on:
            self._leave_start()

    def _stage_without_working_state(self):
        if self.termination.status != exits.Status.RUNNING:
            return DONE if self.exchange.pending is None else LAST_GRADIENT
        if isnan(self.termination.progress.start_f):
            return START
        return TAKE_UP if self.exchange.uses_gradient else METHOD  # a poll is durable, since ask_many may have shown it

    def get_state(self):
        return {
            "awaits": AWAITED[<int>self.stage],
            "request": state_of(self.exchange),
            "termination": state_of(self.termination),
            "inner_bounds": state_of(self.feasible.inner_bounds),
            "keeps_off_bounds": self.feasible.keeps_off_bounds,
            "predictor": state_of(self.predictor),
            "factors": state_of(self.preconditioner) if hasattr(self.preconditioner, "get_state") else None,
        }

    def set_state(self, record):
        cdef Point point, current = self.points.current
        self.stage = <Stage><int>AWAITED.index(record["awaits"])
        has_no_start = self.stage == DONE and not current.has_f
        for point in (current, self.points.best, self.points.trial):  # before any inner bounds are set
            require(self.box.contains(point.x), "a point lies outside the bounds")
            require(has_no_start or self.feasible.contains(point.x), "a point is infeasible")
        if record["inner_bounds"] is not None:
            self.feasible.inner_bounds = load_state(InnerBounds(self.box), record["inner_bounds"])
        self.feasible.keeps_off_bounds = not isinstance(record, Durable) and record["keeps_off_bounds"]
        load_state(self.exchange, record["request"])
        load_state(self.termination, record["termination"])
        if record["predictor"] is not None:
            self.predictor = load_state(Predictor(self.box, current.x), record["predictor"])
        if record["factors"] is not None and hasattr(self.preconditioner, "get_state"):
            load_state(self.preconditioner, record["factors"])
        if isinstance(record, Durable):
            self.stage = self._stage_without_working_state()
        is_evaluated = self.exchange.pending is None  # see Driver.receive
        is_in_order = is_evaluated if self.stage == DONE else not is_evaluated or self.points.trial.has_f
        require(is_in_order, "the pending request")
        require((self.termination.probe_kind != ProbeKind.NONE) == (self.stage == TERMINATION), "the kind of probe")
        is_in_iteration = self.stage == METHOD or self.termination.probe_kind == ProbeKind.NOISE_FOR_METHOD
        if self.exchange.uses_hessian and is_in_iteration:
            is_asked_for = self.points.trial is current and (is_evaluated or self.exchange.pending.needs_h)
            require(current.h is not None or is_asked_for, "the iterate's Hessian is missing")


cdef gradient_of(Point point):
    """A copy in the user's shape, or NaN if it is not known."""
    return point.shaped_copy(point.g) if point.has_g else np.full((<object>point.shown).shape, NAN)
