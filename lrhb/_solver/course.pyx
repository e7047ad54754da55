"""A run from its first request to its end: whose turn it is, the method's or the judge's."""

from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t

from lrhb._judge.judge cimport Inquiry, Judge, Order
from lrhb._methods.method cimport Method, Run
from lrhb._parts.point cimport Finding, Point
from lrhb._solver.exchange cimport Exchange

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._judge import exits
from lrhb._parts.drift import Drift
from lrhb._saving.records import Durable, entries, record_of, require, restore
from lrhb._solver.history import History, Row

AWAITED = ("start", "forecast", "take-up", "method", "judge", "last gradient", "nothing")


cdef class Course(Run):
    """Passes each answer to the one who asked, and each iterate to the judge. It decides nothing itself.

    While a front end `is_attended` to it, the judge's review of the derivatives is due between each answer and
    the next request, and no verdict is final before it. If `iterates` is a list, each iterate is added to it.

    The method is held only during a call, since a lasting cycle would leave the vectors to the garbage collector.
    """

    SAVED = entries("points", "budget", "noise", "units", "history", "review_is_due", gradient_peaks="peaks")

    def __init__(self, Judge judge, Exchange exchange, bint keeps_history, report):
        self.judge, self.exchange, self.budget, self.units = judge, exchange, judge.budget, judge.units
        self.points, self.feasible, self.noise, self.peaks = judge.points, judge.feasible, judge.noise, judge.peaks
        self.history, self.report = History() if keeps_history else None, report

    # What the solver calls

    cdef int launch(self, Method method) except -1:
        """Make the first request of a solve."""
        self.budget.reset()
        self.stage, self.exchange.pending, self.review_is_due = START, None, False
        if self.history is not None:
            self.history.rows.clear()
        self._method = method
        try:
            goes_on = self._obey(self.judge.open_case())
            method.prepare()
            return self._request_start() if goes_on else 0
        finally:
            self._method = None

    cdef int follow(self, Method method, bint late) except -1:
        """From one answer to the next request."""
        self._method, self.review_is_due = method, self.is_attended
        try:
            self._is_answered = self.stage == LAST_GRADIENT or self._obey(self.judge.note_answer(self.points.trial))
            while self._is_answered:
                self._is_answered = False
                self._dispatch()
            if late and self.stage < LAST_GRADIENT:
                self._obey(self.judge.halt(exits.limit_reached("maxtime", self.budget)))
        except BaseException as error:  # the method may be halfway through a change
            self.stop(exits.interrupted(error))
            raise
        finally:
            self._method = None
        return 0

    cdef int review(self, Method method) except -1:
        self._method = method
        try:
            self._obey(self.judge.review_derivatives())
        finally:
            self._method = None
        self.review_is_due = False
        return self._announce_end()

    cdef int stop(self, exit) except -1:
        """End at once, unless the verdict is final."""
        if self.stage != DONE or self.review_is_due:
            self.review_is_due = False
            self._obey(self.judge.halt(exit))
        return 0

    # What the method calls

    cpdef request(self, Point point, bint g=False, bint h=False):
        if point.has_f or self.budget.affords(1):
            self._is_answered = not self.exchange.pose(point, True, g, h)
        else:
            self._obey(self.judge.end(exits.limit_reached("maxfun", self.budget)))

    cpdef bint accept(self, Point point) except -1:
        self.judge.note_step(point)
        self.points.current = point
        if point.f <= self.points.best.f:
            self.points.best = point
        self.budget.nit += 1
        return self._test(point, False)

    cpdef bint expect(self, double gain) except -1:
        return self._obey(self.judge.weigh_prediction(gain))

    cpdef bint measure_noise(self) except -1:
        return not self._obey(self.judge.measure_noise(Inquiry.NOISE_FOR_METHOD))

    cpdef give_up(self, double promise, bint at_wall=False):
        self._obey(self.judge.give_up(promise, at_wall))

    cpdef conclude(self, Finding finding=Finding.NOTHING):
        self._obey(self.judge.conclude(finding))

    cpdef bint passes(self, Point point) except -1:
        return self.judge.test.met(point, Finding.NOTHING) is not None

    cpdef bint affords(self, int64_t evaluations, int64_t iterations) noexcept:
        return self.budget.affords(evaluations, iterations)

    cpdef bint has_kinks(self) noexcept:
        return self.judge.nonsmooth.bundle is not None

    cpdef int64_t gradient_cost(self) noexcept:
        return 0 if self.judge.gradient_is_exact else self.cost_of_gradient

    cpdef int64_t nit(self) noexcept:
        return self.budget.nit

    cpdef int64_t nfev(self) noexcept:
        return self.budget.nfev

    cpdef int64_t idle(self) noexcept:
        return self.judge.progress.idle

    # Taking turns

    cdef int _request_start(self) except -1:
        self.stage = START
        self.request(self.points.current, self.exchange.uses_gradient, self._method.start_needs_hessian)
        return 0

    cdef int _dispatch(self) except -1:
        cdef Point point = self.points.trial
        if self.stage == METHOD:
            if not point.ok and self.judge.keeps_off_bounds(point):
                self._retry_off_bounds(point)
            elif self._obey(self.judge.weigh_trial(point)):
                self._method.advance()
        elif self.stage == START:
            if not point.ok:
                self.conclude(Finding.UNUSABLE_START)
            elif self._test(point, True):
                self._leave_start()
        elif self.stage == FORECAST:
            if point.ok and point.f < self.points.current.f:  # it takes the start's place, and is no iteration
                self.points.current = point
            if self.points.current is not point or self._test(point, True):
                self._leave_start()
        elif self.stage == JUDGE and self.judge.inquiry == Inquiry.STEP and point.ok:
            previous = self.points.current
            if self.accept(point):
                self.stage = METHOD
                self._method.follow_step(previous)
        elif self.stage == TAKE_UP:
            self._take_up()
        else:
            self._obey(Order.HALT if self.stage == LAST_GRADIENT else self.judge.take_answer(point))
        return 0

    cdef int _retry_off_bounds(self, Point point) except -1:
        """The method never learns that the trial failed."""
        cdef double step = point.step
        cdef bint g = point.has_g, h = point.has_h
        point.clear()
        point.step = step
        point.x.clip(self.feasible.lower, self.feasible.upper, out=point.x)
        self.request(point, g, h)
        return 0

    cdef int _leave_start(self) except -1:
        """After a restart, first try where the drift of the solution leads."""
        cdef Point point = None if self.drift is None else self.points.new_trial()
        if point is not None and self.drift.place(self.points.current, point.x):
            self.stage = FORECAST
            self.request(point, True)
        else:
            self.stage = METHOD
            self._method.begin()
        return 0

    cdef bint _test(self, Point point, bint first) except -1:
        """Record an iterate and have it judged. Returns whether the run goes on from it."""
        self._method.measure(point)
        self.judge.observe(point, first)
        if self.history is not None or self.report is not None:
            row = Row(self.budget.nit, self.budget.nfev, point.f, point.optimality, point.move, int(point.active))
            if self.history is not None:
                self.history.add(row)
            if self.report is not None:
                self.report.iteration(row, point)
        if self.iterates is not None and not first:
            self.iterates.append(OptimizeResult(
                x=point.shaped_copy(point.x), fun=point.f, jac=gradient_of(point), optimality=point.optimality,
                nit=self.budget.nit, nfev=self.budget.nfev, njev=self.budget.njev,
            ))
        finding = Finding.NOTHING if self.judge.inquiry == Inquiry.STEP else self._method.finding(point)
        return self._obey(self.judge.review(point, first, finding))

    cdef bint _obey(self, Order order) except -1:
        """Returns True if there was nothing to do."""
        cdef Point point
        if order == Order.GO_ON:
            return True
        if order == Order.EVALUATE:
            self.stage = JUDGE
            self.request(self.judge.wanted, self.judge.wants_g, self.judge.wants_h and self.exchange.uses_hessian)
        elif order == Order.RESUME:
            self.stage = METHOD
            self._method.resume()
        elif order == Order.BEGIN:
            self.stage = METHOD
            self._method.begin()
        elif order == Order.RECONSIDER:
            self._request_start()
        else:
            point = self.judge.outcome()
            if order == Order.END and self.exchange.uses_gradient and point.ok and point.has_f and not point.has_g:
                self.stage = LAST_GRADIENT
                self.exchange.pose(point, False, True, False)
            else:
                self.stage, self._is_answered, self.exchange.pending = DONE, False, None
                self._announce_end()
        return False

    cdef int _announce_end(self) except -1:
        if self.report is not None and self.stage == DONE and not self.review_is_due:
            self.report.summarise(self.judge)
        return 0

    # Saving

    def _take_up(self):
        """The answer to another release's request is in. Begin a new iteration at the best point."""
        cdef Point point = self.points.best
        cdef bint needs_h = self._method.start_needs_hessian, is_new = point is not self.points.current
        history = self.history
        if not point.ok:
            return self.conclude(Finding.UNUSABLE_START)
        if self.judge.margins is not None:
            self.judge.margins.admit(point)
        if not point.has_g or (needs_h and not point.has_h):
            return self.request(point, True, needs_h)
        self.exchange.measure_again(point)
        self.points.current = point
        self.budget.nit += is_new
        self.history = history if is_new else None  # an iterate keeps the row that it has
        try:
            goes_on = self._test(point, not is_new)
        finally:
            self.history = history
        if goes_on:
            self._leave_start()

    def _stage_without_working_state(self):
        if self.judge.status != exits.Status.RUNNING:
            return DONE if self.exchange.pending is None else LAST_GRADIENT
        if isnan(self.judge.progress.start_f):
            return START
        return TAKE_UP if self.exchange.uses_gradient else METHOD  # a poll is durable, since ask_many may have shown it

    def hand_over(self):
        return {
            "awaits": AWAITED[<int>self.stage],
            "request": record_of(self.exchange),
            "judge": record_of(self.judge),
            "drift": record_of(self.drift),
        }

    def take_back(self, record):
        cdef Point point, current = self.points.current
        self.stage = <Stage><int>AWAITED.index(record["awaits"])
        for point in (current, self.points.best, self.points.trial):  # before any margins move the bounds
            self.feasible.check_inside(point.x, record["judge"]["exit"]["status"] != exits.Status.INFEASIBLE)
        restore(self.exchange, record["request"])
        restore(self.judge, record["judge"])
        if record["drift"] is not None:
            self.drift = restore(Drift(self.feasible, current.x), record["drift"])
        if isinstance(record, Durable):
            self.stage = self._stage_without_working_state()
        is_answered = self.exchange.pending is None  # see Driver.take_in
        is_in_order = is_answered if self.stage == DONE else not is_answered or self.points.trial.has_f
        require(is_in_order, "the pending request")
        require((self.judge.inquiry != Inquiry.NONE) == (self.stage == JUDGE), "the judge's inquiry")
        if self.exchange.uses_hessian and (self.stage == METHOD or self.judge.inquiry == Inquiry.NOISE_FOR_METHOD):
            is_asked_for = self.points.trial is current and (is_answered or self.exchange.pending.needs_h)
            require(current.h is not None or is_asked_for, "the iterate's Hessian is missing")


cdef gradient_of(Point point):
    """A copy in the user's shape, or NaN if it is not known."""
    return point.shaped_copy(point.g) if point.has_g else np.full((<object>point.shown).shape, NAN)
