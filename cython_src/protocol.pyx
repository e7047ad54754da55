"""The reverse-communication protocol that every method shares. docs/architecture.md explains its use."""

cimport numpy as cnp
from cpython.time cimport monotonic
from libc.math cimport INFINITY, NAN, isnan

from lrhb._core.box cimport Box
from lrhb._core.exchange cimport Exchange
from lrhb._core.monitor cimport Monitor
from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Space

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._core import diagnosis, inputs, parallel, snapshot
from lrhb._core import status as messages
from lrhb._core.history import History, Row
from lrhb._core.report import Report
from lrhb._core.state import export_state, import_state, require
from lrhb._core.status import SUCCESSES, Status

cnp.import_array()

cdef dict STATUS_OF = {int(status): status for status in Status}
cdef double MEASURABLE = 10  # a decrease of this many times the noise could be told from it


# Who the next answer is for.
cdef enum:
    START, METHOD, NOISE_FOR_METHOD, NOISE_FOR_VERDICT, GRADIENT_CHECK, LAST_GRADIENT, DONE


cdef class Solver(Exchange):
    """Ask for a point, tell what was asked, and repeat until `ask` returns None."""

    _fields = (
        "_stage", "_status", "_message", "_nit", "_noise_serial", "_promise", "_seconds_inside", "_at_wall",
        "_exact_gradient", "_history",
    )
    _uses_hessian = False

    def __init__(self, x0, bounds, options, comm=None):
        cdef cnp.ndarray start = None
        cdef double size = 0
        if self._space is not None:
            raise RuntimeError("this solver is set up already: call restart to solve another problem")
        if comm is not None:
            parallel.check_communicator(comm)
        error = None
        try:
            self._options = record = self._options_type.parse(options)
            is_ready = cnp.PyArray_CheckExact(x0) and cnp.PyArray_TYPE(x0) == cnp.NPY_DOUBLE
            start = x0 if is_ready else inputs.real_array("x0", x0)
            start = start.reshape(1) if start.ndim == 0 else start
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
            parallel.check_same_options(comm, vars(record))
        cdef Space space = Space(cnp.PyArray_SIZE(start), comm)
        try:
            if space.total == 0:
                raise ValueError(f"x0 has shape {(<object>start).shape}: there must be at least one variable")
            self._allocate(space, start, bounds)
            size = self._box.enter(start, self._current.x)
            if record.x_scale is not None:
                self._scale = space.vector(1)
                inputs.spread("x_scale", record.x_scale, self._scale, self._box.shape)
        except Exception as refusal:
            if comm is None:
                raise
            error = refusal
        if comm is not None:
            parallel.share_error(comm, error)
        self._uses_gradient, self._exact_gradient = hasattr(record, "gtol"), True
        self._monitor = Monitor(space, record.gtol, record.ftol) if self._uses_gradient else Monitor(space, 0, 0)
        self._monitor.reset(size if comm is None else space.maxima(size)[0])
        self._maxiter, self._maxfun, self._paper = record.maxiter, record.maxfun, record.preset == "paper"
        self._maxtime, self._ftarget = record.maxtime, record.ftarget
        self._history = History() if record.history else None
        if record.disp or record.progress or record.iprint >= 0:
            self._report = Report(self, record)

    def ask(self):
        """The pending request, or None once the run has ended."""
        self._enter()
        self._busy = False
        return self._pending

    def tell(self, f=None, g=None, h=None):
        """Answer the pending request. Returns True if that completed an iteration.

        NaN or infinity means "cannot evaluate here". If this raises, the solver is as it was.
        """
        cdef bint timed = self._maxtime < INFINITY or self._report is not None
        cdef double now = monotonic() if timed else 0
        self._enter()
        try:
            if self._pending is None:
                raise RuntimeError("tell was called after the run ended: ask() has returned None")
            nit = self._nit
            self._run(self._receive(f, g, h, timed and now - self._epoch >= self._maxtime))
            return self._nit > nit
        finally:
            self._busy = False
            if timed:
                self._seconds_inside += monotonic() - now

    def result(self):
        """The outcome as a scipy.optimize.OptimizeResult; before the end, that of the best point so far."""
        self._enter()
        try:
            return self._result()
        finally:
            self._busy = False

    def restart(self, x0=None, bounds=None):
        """Begin to solve a changed problem, keeping what was learnt. The default start is the last result."""
        self._enter()
        try:
            self._move_to(x0, bounds)
            self._launch()
        finally:
            self._busy = False

    def save(self, path):
        """Write a checkpoint, from which lrhb.load goes on exactly as this solver would."""
        snapshot.save(self, path)

    def __reduce__(self):
        return snapshot.reduce(self)

    def __deepcopy__(self, memo):
        return snapshot.duplicate(self)

    def __copy__(self):
        return snapshot.duplicate(self)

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

    cpdef _complete_result(self, result, Point point):
        """Add the method's own fields."""

    def _place_nearby(self, double distance, out):
        """A feasible point for the noise probe."""
        diagnosis.place_nearby(self._box, self._current.x, distance, out)

    # What a method calls.

    cpdef _launch(self):
        """Make the first request. A constructor ends with this."""
        self._nit = self._nfev = self._njev = self._nhev = self._noise_serial = 0
        self._stage, self._status, self._message = START, -1, messages.RUNNING
        self._epoch, self._seconds_inside, self._pending = monotonic(), 0, None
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
        self._current = point
        if point.f <= self._best.f:
            self._best = point
        self._nit += 1
        return self._review(point, False)

    cpdef _finish(self, int status, str message):
        """End the run: at the iterate if it has met a test, else at the best point."""
        self._status, self._message = status, message
        cdef Point point = self._outcome()
        if self._uses_gradient and point.ok and point.has_f and not point.has_g:
            self._stage = LAST_GRADIENT
            self._pose(point, False, True, False)
        else:
            self._close()

    cpdef bint _measure_noise(self) except -1:
        """Measure the noise at the iterate and then call `_resume`. Returns False if it has been measured."""
        if self._noise_serial == self._current.serial:
            return False
        self._noise_serial, self._stage = self._current.serial, NOISE_FOR_METHOD
        self._noise_probe = diagnosis.NoiseProbe()
        self._probe_noise()
        return True

    cpdef _give_up(self, double promise, bint at_wall=False):
        """Find the cause and end. `promise` bounds the decrease left; `at_wall` says that NaN blocked the way."""
        self._promise, self._at_wall = INFINITY if isnan(promise) else promise, at_wall
        if self._promise <= MEASURABLE * self._monitor.noise(self._current) or not self._measure_noise():
            self._conclude()
        elif self._stage == NOISE_FOR_METHOD:
            self._stage = NOISE_FOR_VERDICT

    # What a front end calls.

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
        self._monitor.reset(self._monitor.start_size)
        self._request(point, True, True)

    def _tell_part(self, f, g=None):
        """Take in the value, and perhaps the gradient, of a request whose other needs cannot be met now."""
        cdef bint needs_g = self._pending.needs_g, needs_h = self._pending.needs_h
        cdef Point point = self._trial
        self._pose(point, True, g is not None, False)
        self._receive(f, g, None, False)
        self._pose(point, False, needs_g, needs_h)

    @property
    def _is_probing(self):
        return NOISE_FOR_METHOD <= self._stage <= GRADIENT_CHECK

    def _iterate(self):
        """A record of the iterate that shares nothing with the solver."""
        cdef Point point = self._current
        jac = point.shaped_copy(point.g) if point.has_g else np.full(self._box.shape, NAN)
        return OptimizeResult(
            x=point.shaped_copy(point.x), fun=point.f, jac=jac, optimality=point.optimality,
            nit=self._nit, nfev=self._nfev, njev=self._njev,
        )

    @property
    def _seconds(self):
        return monotonic() - self._epoch

    # The base's own part of the state machine.

    cdef int _enter(self) except -1:
        if self._message is None:
            raise RuntimeError("this solver was not set up: its constructor did not finish")
        if self._busy:
            raise RuntimeError("this solver is in use by another thread: give each thread its own")
        self._busy = True
        return 0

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
            self._at_wall = self._at_wall or not point.ok
            self._advance()
        elif self._stage == START:
            if not point.ok:
                self._finish(Status.BAD_START, messages.BAD_START)
            elif self._review(point, True):
                self._stage = METHOD
                self._begin()
        elif self._stage == LAST_GRADIENT:
            self._close()
        elif self._stage == GRADIENT_CHECK:
            if self._gradient_check.record(self._box, self._current, point, self._monitor.noise(self._current)):
                self._blame_gradient()
            else:
                self._probe_gradient()
        elif self._noise_probe.record(point.f - self._current.f):
            self._take_noise()
        else:
            self._probe_noise()
        return 0

    cdef bint _review(self, Point point, bint first) except -1:
        """Record an iterate and apply the tests."""
        self._measure(point)
        self._monitor.observe(point, first, self._at_wall and not first)
        self._at_wall = False
        if self._history is not None or self._report is not None:
            self._record(Row(self._nit, self._nfev, point.f, point.optimality, point.move, int(point.active)))
        cdef str met = self._stopping_test(point) or self._monitor.reduction_test(point)
        if self._monitor.is_unbounded(point):
            self._finish(Status.UNBOUNDED, messages.UNBOUNDED)
        elif met is not None:
            self._finish(Status.CONVERGED, met)
        elif self._nit >= self._maxiter:
            self._finish(Status.LIMIT_REACHED, messages.limit_reached("maxiter", self._maxiter))
        else:
            return True
        return False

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
        if self._promise <= MEASURABLE * noise and self._current.f - self._best.f <= 1e3 * noise:
            self._finish(Status.NOISE_LIMITED, messages.noise_limited(self._promise, noise))
        elif self._at_wall:
            self._finish(Status.STALLED, messages.STALLED_AT_WALL)
        elif self._exact_gradient and self._current.has_g:
            self._stage, self._gradient_check = GRADIENT_CHECK, diagnosis.GradientCheck()
            self._gradient_check.start(self._space.total)
            self._probe_gradient()
        else:
            self._finish(Status.STALLED, messages.STALLED)
        return 0

    cdef int _probe_gradient(self) except -1:
        cdef Point point = self._new_trial()
        self._gradient_check.place(self._box, self._current, self._monitor.start_f, point.x)
        self._request(point, True, True)
        return 0

    def _blame_gradient(self):
        check = self._gradient_check
        if check.worst > 0:
            name = inputs.component_name(check.first, self._box.shape if self._space.comm is None else (self._space.total,))
            self._finish(Status.GRADIENT_MISMATCH, messages.gradient_mismatch(name, check.told, check.measured))
        else:
            self._finish(Status.STALLED, messages.STALLED)

    cdef int _close(self) except -1:
        self._stage, self._answered = DONE, False
        self._pending = self._noise_probe = self._gradient_check = None
        if self._report is not None:
            self._report.finish()
        return 0

    cpdef Point _outcome(self):
        """The point that the result describes."""
        return self._current if self._status == 0 or self._status == 3 else self._best

    def _result(self):
        cdef Point point = self._outcome()
        status = STATUS_OF[self._status]
        active, multipliers = self._box.report(point)
        result = OptimizeResult({
            "message": self._message,
            "success": status in SUCCESSES,
            "status": status,
            "fun": point.f,
            "x": point.shaped_copy(point.x),
            "jac": point.shaped_copy(point.g) if point.has_g else np.full(self._box.shape, NAN),
            "optimality": point.optimality if point.ok else NAN,
            "active_mask": active,
            "multipliers": multipliers,
            "nit": self._nit,
            "nfev": self._nfev,
            "njev": self._njev,
            "nhev": self._nhev,
        })
        if self._history is not None:
            result["history"] = self._history.columns()
        self._complete_result(result, point)
        return result

    def _move_to(self, x0, bounds):
        """Take a new start and new bounds, or raise and change nothing."""
        cdef Box box = self._box
        cdef double size = 0
        cdef cnp.ndarray x = self._space.vector()
        error = None
        try:
            start = self._outcome().x if x0 is None else inputs.read_vector("x0", x0, box.shape)
            if bounds is not None:
                box = Box(self._space, box.shape, bounds)
            size = box.enter(start, x)
        except Exception as refusal:
            error = refusal
        parallel.share_error(self._space.comm, error)
        self._box.lower[...], self._box.upper[...] = box.lower, box.upper
        self._current.clear()
        self._current.x[...] = x
        self._best = self._trial = self._current
        self._monitor.reset(self._space.maxima(size)[0])

    # Saving and restoring; see state.py and snapshot.py.

    def _snapshot(self, use):
        """Call `use` on the arguments and state, while no other thread can change them."""
        self._enter()
        try:
            return use({"arguments": self._arguments(), "state": export_state(self)})
        finally:
            self._busy = False

    def _arguments(self):
        """Plain data from which `_rebuild` makes a solver of the same sizes."""
        box = self._box
        return {"lower": box.lower.reshape(box.shape), "upper": box.upper.reshape(box.shape), "options": dict(vars(self._options))}

    @classmethod
    def _rebuild(cls, arguments, **keywords):
        return cls(*snapshot.start_and_bounds(arguments), **arguments["options"], **keywords)

    def _get_extra(self):
        probe = self._noise_probe or self._gradient_check
        return {
            "points": self._points_state(),
            "probe": None if probe is None else export_state(probe),
            "seconds": self._seconds,
        }

    def _set_extra(self, state):
        self._restore_points(state["points"])
        self._epoch = monotonic() - state["seconds"]
        if self._stage == GRADIENT_CHECK:
            self._gradient_check = diagnosis.GradientCheck()
            import_state(self._gradient_check, state["probe"], "probe")
            require(self._gradient_check.last <= self._space.total, "the gradient check's position")
        elif self._stage == NOISE_FOR_METHOD or self._stage == NOISE_FOR_VERDICT:
            self._noise_probe = diagnosis.NoiseProbe()
            import_state(self._noise_probe, state["probe"], "probe")

    def _check_state(self):
        require(START <= self._stage <= DONE and self._status in STATUS_OF, "the stage or status")
        require((self._pending is None) == (self._stage == DONE), "the pending request")
        require(0 <= min(self._nit, self._nfev, self._njev, self._nhev), "a negative count")
        require(max(self._nit, self._nfev, self._njev, self._nhev) < 2**62, "a count out of range")
