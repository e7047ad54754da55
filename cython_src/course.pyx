"""The middle of the protocol: a run from its first request to its verdict, with a method's hooks."""

from cpython.time cimport monotonic
from libc.math cimport INFINITY, fabs, isnan

from lrhb._core.exchange cimport Exchange
from lrhb._core.point cimport Point

from lrhb._core import diagnosis, inputs
from lrhb._core import status as messages
from lrhb._core.history import Row
from lrhb._core.margins import Margins, reaches_a_bound
from lrhb._core.status import Status

cdef int CONVERGED = Status.CONVERGED, NOISE_LIMITED = Status.NOISE_LIMITED  # an enum is slow to look up
cdef double MEASURABLE = 10  # a decrease of this many times the noise could be told from it
cdef int AUDIT_COST = 150  # evaluations; more than the probes of noise and gradient take


cdef class Course(Exchange):
    """Passes each answer to the method, tests its iterates, and finds the cause when it gives up.

    `_held_status` and `_held_message` are a verdict that waits for a last check. `_misfit` is the part of the
    last iteration's change in f that its gradients cannot explain.
    """

    _fields = (
        "_stage", "_status", "_message", "_nit", "_noise_serial", "_promise", "_seconds_inside", "_at_wall",
        "_exact_gradient", "_history", "_held_status", "_held_message", "_misfit",
    )
    _takes_margins = False  # True if the method can go on when the sides of `_box` move a little

    # What a method defines.

    cpdef _prepare(self):
        """Before the first request of a solve: move `_current.x` if it must be, or `_finish`."""

    cpdef _begin(self):
        """The start has been evaluated and is no solution: make the first request."""
        raise NotImplementedError

    cpdef _advance(self):
        """`_trial` has been answered: end in `_request`, `_finish`, `_measure_noise` or `_give_up`."""
        raise NotImplementedError

    cpdef _resume(self):
        """`_measure_noise` is done: go on from the iterate."""
        self._begin()

    cpdef _measure(self, Point point):
        """Correct the measures of a point that is about to be tested as an iterate."""

    cpdef str _stopping_test(self, Point point):
        """The message of a test that the iterate meets, or None."""
        return self._monitor.gradient_test(point)

    def _bounds_moved(self):
        """See `_takes_margins`."""

    def _place_nearby(self, double distance, out):
        """A feasible point for the noise probe."""
        diagnosis.place_nearby(self._box, self._current.x, distance, out)

    # What a method calls.

    cpdef _launch(self):
        """Make the first request. A constructor ends with this."""
        self._nit = self._nfev = self._njev = self._nhev = self._noise_serial = 0
        self._stage, self._status, self._message = START, -1, messages.RUNNING
        self._epoch, self._seconds_inside, self._pending = monotonic(), 0, None
        self._held_status, self._held_message, self._misfit = -1, "", 0
        if self._history is not None:
            self._history.rows.clear()
        self._prepare()
        if self._stage == START:
            self._request(self._current, True, self._uses_gradient)

    cpdef _request(self, Point point, bint f=True, bint g=False, bint h=False):
        """Ask for these at a point. What is known already is not asked for again."""
        if not point.has_f and self._nfev >= self._maxfun:
            self._finish(Status.LIMIT_REACHED, messages.limit_reached("maxfun", self._maxfun))
        else:
            self._answered = not self._pose(point, True, g, h)

    cpdef bint _accept(self, Point point) except -1:
        """Complete an iteration at this point. Returns whether the run goes on."""
        self._monitor.previous_f = self._current.f
        cdef double leeway = 0.5 if point.optimality > 0 else 10  # the step to a vertex may be a long one
        self._misfit = fabs(point.f - self._current.f - point.estimate) - leeway * fabs(point.estimate)
        self._current = point
        if point.f <= self._best.f:
            self._best = point
        self._nit += 1
        return self._review(point, False)

    cpdef _finish(self, int status, str message):
        """End the run: at the iterate if it has met a test, else at the best point."""
        if self._margins is None or not self._looks_past_margins(status, message):
            self._end(status, message)

    cpdef bint _measure_noise(self) except -1:
        """Measure the noise at the iterate and then call `_resume`. Returns False if it has been measured."""
        if self._noise_serial == self._current.serial:
            return False
        self._noise_serial, self._stage = self._current.serial, NOISE_FOR_METHOD
        self._noise_probe = diagnosis.NoiseProbe()
        self._probe_noise()
        return True

    cpdef _give_up(self, double promise, bint at_wall=False):
        """Find the cause and end. `promise` bounds the decrease left; `at_wall` if NaN blocked the way."""
        self._promise, self._at_wall, self._held_status = INFINITY if isnan(promise) else promise, at_wall, -1
        if self._promise <= MEASURABLE * self._monitor.noise(self._current) or not self._measure_noise():
            self._conclude()
        elif self._stage == NOISE_FOR_METHOD:
            self._stage = NOISE_FOR_VERDICT

    def _stop(self, int status, str message):
        """End the run at once, at the best point."""
        self._status, self._message = status, message
        self._close()

    def _reconsider(self):
        """Go on from the result's point, with its derivatives asked for afresh, under the same budgets."""
        cdef Point point = self._outcome()
        point.has_g, point.has_h, point.h, point.step = False, False, None, 0
        self._current = self._best = point
        self._noise_probe = self._gradient_check = None
        self._stage, self._status, self._message = START, -1, messages.RUNNING
        self._monitor.forget_progress()
        self._request(point, True, True)

    # The base's own part of the state machine.

    cdef int _run(self, bint late) except -1:
        """From one answer to the next request."""
        try:
            self._answered = True
            if self._stage != LAST_GRADIENT and self._trial.ok and self._trial.f <= self._ftarget:
                self._answered = False
                self._finish(Status.TARGET_REACHED, messages.target_reached(self._ftarget))
            while self._answered:
                self._answered = False
                self._dispatch()
            if late and self._stage < LAST_GRADIENT:
                self._stop(Status.LIMIT_REACHED, messages.limit_reached("maxtime", self._maxtime))
        except BaseException as error:  # the method may be halfway through a change
            self._stop(Status.INTERRUPTED, messages.interrupted(error))
            raise
        return 0

    cdef int _dispatch(self) except -1:
        cdef Point point = self._trial
        if self._stage == METHOD:
            if point.ok or not self._keep_off_bounds(point):
                self._at_wall = self._at_wall or not point.ok
                self._advance()
        elif self._stage == START:
            if not point.ok:
                self._finish(Status.BAD_START, messages.BAD_START)
            elif self._review(point, True):
                self._leave_start()
        elif self._stage == FORECAST:
            if point.ok and point.f < self._current.f:  # it takes the start's place, and is no iteration
                self._current = point
            if self._current is not point or self._review(point, True):
                self._leave_start()
        elif self._stage == ON_BOUNDS:
            if point.ok and point.f <= self._current.f + self._monitor.noise(self._current):
                self._best = point
                self._margins.close()
                self._bounds_moved()
                self._reconsider()
            else:
                self._finish(self._held_status, self._held_message)
        elif self._stage == LAST_GRADIENT:
            self._close()
        elif self._stage == GRADIENT_CHECK:
            noise = self._monitor.noise(self._current)
            if self._gradient_check.record(self._box, self._current, point, noise):
                self._blame_gradient()
            else:
                self._probe_gradient()
        elif self._noise_probe.record(point.f - self._current.f):
            self._take_noise()
        else:
            self._probe_noise()
        return 0

    cdef bint _keep_off_bounds(self, Point point) except -1:
        """A trial that failed where it reached a bound is asked for again, just off it. Returns whether."""
        if not self._takes_margins or self._paper or point is self._current or self._nfev >= self._maxfun:
            return False
        if (self._margins is not None and self._margins.are_open()) or not reaches_a_bound(
            self._box, self._current.x, point.x
        ):
            return False
        self._margins = self._margins or Margins(self._box)
        self._margins.open(self._current, self._best)
        if not self._margins.are_open():
            return False
        self._bounds_moved()
        cdef double step = point.step
        cdef bint g = point.has_g, h = point.has_h
        point.clear()
        point.step = step
        point.x.clip(self._box.lower, self._box.upper, out=point.x)
        self._request(point, True, g, h)
        return True

    cdef bint _looks_past_margins(self, int status, str message) except -1:
        """The method has done what it can within the margins: try the bounds once, and then narrower ones."""
        cdef Point point = self._current, trial
        margins = self._margins
        if status not in (CONVERGED, NOISE_LIMITED, Status.STALLED) or not point.has_g:
            return False
        if not margins.has_landed and self._nfev + 1 < self._maxfun and margins.hold(point):
            margins.has_landed, trial = True, self._new_trial()
            margins.land(point, trial.x)
            self._stage, self._held_status, self._held_message = ON_BOUNDS, status, message
            self._request(trial, True, self._exact_gradient, self._exact_gradient and point.has_h)
            return True
        cdef double allowed = max(point.optimality, self._monitor.gtol_in_use() or INFINITY)
        if margins.optimality(point) <= allowed and not margins.cost_much(point, self._monitor):
            return False
        if margins.tighten():
            self._best = point
            self._bounds_moved()
            self._reconsider()
        else:
            self._end(Status.STALLED, messages.STALLED_AT_WALL)
        return True

    cdef int _leave_start(self) except -1:
        """After a restart, first try where the drift of the solution leads."""
        cdef Point point = None if self._drift is None else self._new_trial()
        if point is not None and self._drift.place(self._current, point.x):
            self._stage = FORECAST
            self._request(point, True, True)
        else:
            self._stage = METHOD
            self._begin()
        return 0

    cdef bint _review(self, Point point, bint first) except -1:
        """Record an iterate and apply the tests."""
        self._measure(point)
        self._monitor.observe(point, self._at_wall and not first)
        self._at_wall = False
        if self._history is not None or self._report is not None:
            self._record(Row(self._nit, self._nfev, point.f, point.optimality, point.move, int(point.active)))
        cdef str met = self._stopping_test(point) or self._monitor.reduction_test(point)
        if self._monitor.is_unbounded(point, False):
            self._finish(Status.UNBOUNDED, messages.UNBOUNDED)
        elif met is not None and not first and self._doubts(point):
            self._held_status, self._held_message, self._noise_serial = CONVERGED, met, 0
            self._measure_noise()
            self._stage = NOISE_FOR_VERDICT
        elif met is not None:
            self._finish(CONVERGED, met)
        elif self._nit >= self._maxiter:
            self._finish(Status.LIMIT_REACHED, messages.limit_reached("maxiter", self._maxiter))
        else:
            return True
        return False

    cdef bint _doubts(self, Point point) noexcept:
        """A wrong gradient can vanish too, but then f still changes where it says that f does not."""
        cdef bint can_check = self._uses_gradient and self._exact_gradient and not self._paper
        return (
            can_check and self._misfit > MEASURABLE * self._monitor.tolerance(point)
            and self._nfev + AUDIT_COST <= self._maxfun
        )

    def _record(self, row):
        if self._history is not None:
            if self._history.rows and self._history.rows[len(self._history.rows) - 1].nit == row.nit:
                self._history.rows.pop()  # the same iterate, reconsidered
            self._history.rows.append(row)
        if self._report is not None:
            self._report.iteration(row)

    cdef int _probe_noise(self) except -1:
        cdef Point point = self._new_trial()
        self._place_nearby(self._noise_probe.distance(), point.x)
        self._request(point)
        return 0

    def _take_noise(self):
        self._monitor.measured_noise, self._monitor.measured_at = self._noise_probe.level, self._current.f
        self._noise_probe = None
        if self._stage == NOISE_FOR_VERDICT:
            self._conclude()
        else:
            self._stage = METHOD
            self._resume()

    cdef int _conclude(self) except -1:
        cdef double noise = self._monitor.noise(self._current)
        if self._held_status == CONVERGED:
            if self._misfit > MEASURABLE * noise:
                return self._check_gradient()
            self._finish(CONVERGED, self._held_message)
        elif self._monitor.is_unbounded(self._current, True):
            self._finish(Status.UNBOUNDED, messages.UNBOUNDED)
        elif self._promise <= MEASURABLE * noise and self._current.f - self._best.f <= 1e3 * noise:
            self._finish(NOISE_LIMITED, messages.noise_limited(self._promise, noise))
        elif self._at_wall:
            self._finish(Status.STALLED, messages.STALLED_AT_WALL)
        elif self._exact_gradient and self._current.has_g:
            self._check_gradient()
        else:
            self._finish(Status.STALLED, messages.STALLED)
        return 0

    cdef int _check_gradient(self) except -1:
        self._stage, self._gradient_check = GRADIENT_CHECK, diagnosis.GradientCheck()
        self._gradient_check.start(self._space.total)
        return self._probe_gradient()

    cdef int _probe_gradient(self) except -1:
        cdef Point point = self._new_trial()
        self._gradient_check.place(self._box, self._current, self._monitor.start_f, point.x)
        self._request(point, True, True)
        return 0

    def _blame_gradient(self):
        check = self._gradient_check
        if check.worst > 0:
            shape = self._box.shape if self._space.comm is None else (self._space.total,)
            name = inputs.component_name(check.first, shape)
            message = messages.gradient_mismatch(name, check.told, check.measured)
            self._finish(Status.GRADIENT_MISMATCH, message)
        elif self._held_status == CONVERGED:
            self._finish(CONVERGED, self._held_message)
        else:
            self._finish(Status.STALLED, messages.STALLED)

    cdef int _end(self, int status, str message) except -1:
        self._status, self._message = status, message
        cdef Point point = self._outcome()
        if not (self._uses_gradient and point.ok and point.has_f and not point.has_g):
            return self._close()
        self._stage = LAST_GRADIENT
        self._pose(point, False, True, False)
        return 0

    cdef int _close(self) except -1:
        self._stage, self._answered = DONE, False
        self._pending = self._noise_probe = self._gradient_check = None
        if self._report is not None:
            self._report.finish()
        return 0

    cpdef Point _outcome(self):
        """The point that the result describes."""
        if self._status == CONVERGED or self._status == NOISE_LIMITED:
            return self._current
        return self._best
