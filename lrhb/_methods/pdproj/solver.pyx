"""The interior method of Ferry, Gill, Wong and Zhang, sections 4.2 and 6.2, as a state machine.

docs/methods/pdproj.md has the outline.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin
from libc.stdint cimport int64_t

from lrhb._core.line_search cimport LineSearch, Verdict
from lrhb._core.point cimport Point
from lrhb._core.protocol cimport Solver

import numpy as np

from lrhb._core import hessian
from lrhb._core import status as messages
from lrhb._core.state import require
from lrhb._core.status import Status
from lrhb._methods.pdproj.barrier import Barrier
from lrhb._methods.pdproj.landing import active_sides, landing_step
from lrhb._methods.pdproj.newton import NewtonSystem
from lrhb._methods.pdproj.options import PDProjOptions

PAPER_TEST = "Converged: the scaled gradient times the distance to the bounds is at most 1e-5."

cdef int REMEDIES = 3  # failed searches in a row before the run ends
cdef int IDLE_LIMIT = 5  # iterations without a measurable fall in M that count as a failed search
cdef int MOST_FALLS = 8  # of mu, in one iteration
cdef double LANDING_MU = 1e-3  # of the first mu; above it, a settled active set is not believed


# What the trial point is.
cdef enum:
    START  # the iterate itself, which lacks its Hessian
    SEARCH  # on the projected path
    LANDING  # the end of a landing step
    RETURN  # the iterate, moved back inside
    REVISIT  # the best point, which the iterates have left behind


cdef class PDProj(Solver):
    """The projected-search primal-dual interior method for bounds. It needs f, its gradient and its Hessian.

    The options are listed in docs/methods/pdproj.md.
    """

    cdef readonly object _barrier, _system
    cdef readonly LineSearch _search
    cdef readonly cnp.ndarray _sides
    cdef public int _phase, _failures, _idle, _refusals
    cdef public bint _chosen, _centred, _warm
    cdef public int64_t _revisited
    cdef public double _landing_mu, _expected

    _options_type = PDProjOptions
    _uses_hessian = True
    _fields = (
        "_barrier", "_system", "_search", "_sides", "_phase", "_failures", "_idle", "_refusals", "_chosen",
        "_centred", "_warm", "_revisited", "_landing_mu", "_expected",
    )

    def __init__(self, x0, bounds=None, **options):
        Solver.__init__(self, x0, bounds, options)
        self._barrier = Barrier(self._box, self._scale, self._paper)
        self._system = NewtonSystem(self._scale, self._paper)
        self._search = LineSearch(self._options.line_search, self._options.maxls, self._paper)
        self._sides = np.zeros(self._space.n, np.int8)
        self._launch()

    # The base's hooks

    cpdef _prepare(self):
        self._warm = self._barrier.mu > 0 and not self._paper
        self._barrier.mu, self._centred, self._revisited = 0.0, False, 0
        if not self._warm:
            with np.errstate(all="ignore"):
                self._barrier.start_inside(self._current.x)

    cpdef _begin(self):
        self._phase, self._chosen, self._centred = START, False, False
        self._failures = self._idle = 0
        self._request(self._current, True, True, True)

    cpdef _advance(self):
        cdef Point trial = self._trial
        with np.errstate(all="ignore"):
            if self._phase == START:
                self._start(trial)
            elif self._chosen:
                self._complete_iteration(trial)
            elif self._phase == SEARCH:
                self._judge_search(trial)
            elif self._phase == LANDING:
                self._judge_landing(trial)
            elif trial.ok:
                self._choose(trial)
            else:
                self._refuse(trial)

    cpdef _resume(self):
        with np.errstate(all="ignore"):
            if self._monitor.tolerance(self._current) > 2 * self._search.noise:
                self._landing_mu = INFINITY
                self._start_iteration()
            else:
                self._recover()

    cpdef str _stopping_test(self, Point point):
        cdef str met = self._test_met(point)
        cdef bint has_budget = self._nit < self._maxiter and self._nfev < self._maxfun
        if met is None or self._paper or not has_budget or self._barrier.mu == 0 or self._phase == LANDING:
            return met
        return None if self._hovers(point) else met

    cpdef _complete_result(self, result, Point point):
        if result["success"] and point.has_g and self._hovers(point):
            mask, multipliers = result["active_mask"].reshape(-1), result["multipliers"].reshape(-1)
            sides = self._reached_sides(point)
            np.copyto(mask, sides, where=sides != 0)
            np.copyto(multipliers, point.g, where=sides != 0)

    def _read_hessian(self, h):
        return hessian.read_hessian(h, self._box.shape)

    def _hessian_state(self, h):
        return hessian.hessian_state(h)

    def _hessian_from_state(self, state):
        return hessian.hessian_from_state(state, self._box.shape)

    def _check_state(self):
        Solver._check_state(self)
        require(START <= self._phase <= REVISIT, "the phase")
        require(0 <= min(self._failures, self._refusals) and self._failures <= REMEDIES + 1, "the count of failures")
        if self._phase == SEARCH:
            self._barrier.place(self._search.step)

    # Tests

    cdef str _test_met(self, Point point):
        if not self._paper or self._monitor.has_gtol:
            return self._monitor.gradient_test(point)
        lower, upper = self._box.lower, self._box.upper
        with np.errstate(all="ignore"):
            sizes = np.abs(point.g) * (lower < upper)
            room = np.where(point.g > 0, (point.x - lower) / (1 + abs(lower)), (upper - point.x) / (1 + abs(upper)))
            return PAPER_TEST if (sizes * np.fmin(1, room)).max() <= 1e-5 * max(1, sizes.max()) else None

    cdef _reached_sides(self, Point point):
        """The bounds that the projection of x - g reaches."""
        with np.errstate(all="ignore"):
            return active_sides(self._box, point.x, point.g, 1.0)

    cdef bint _hovers(self, Point point) except -1:
        """Whether a variable that should be on a bound is just off it."""
        sides = self._reached_sides(point)
        return ((sides != 0) & (point.x != np.where(sides < 0, self._box.lower, self._box.upper))).any()

    # Choosing the next trial

    cdef int _start(self, Point point) except -1:
        if not point.ok:
            self._finish(Status.BAD_START, messages.BAD_START)
            return 0
        self._warm = self._warm or self._barrier.mu > 0
        self._barrier.choose_mu(point.x, point.g)
        self._barrier.x[...] = point.x
        self._landing_mu, self._expected = INFINITY, INFINITY
        self._sides.fill(2)
        if not self._warm:
            self._centre()
        return self._start_iteration()

    cdef int _centre(self) except -1:
        self._barrier.centre(self._current.x)
        self._centred = True
        return 0

    cdef int _start_iteration(self) except -1:
        self._chosen, self._refusals = False, 0
        if self._is_time_to_land() and self._try_landing():
            return 0
        return self._go_on_inside()

    cdef int _go_on_inside(self) except -1:
        cdef str met = self._test_met(self._current)
        cdef Point trial
        if met is not None:
            self._finish(Status.CONVERGED, met)
            return 0
        if not self._centred:
            if not self._barrier.is_inside(self._current.x):
                self._phase, trial = RETURN, self._new_trial()
                trial.x[...] = self._current.x
                self._barrier.return_inside(trial.x, self._current.g, self._current.h.diagonal())
                self._request(trial, True, True)
                return 0
            self._centre()
        return self._start_search()

    cdef int _start_search(self) except -1:
        """Solve (6.1) and search along the projection of its solution."""
        cdef Point point = self._current
        barrier, system = self._barrier, self._system
        cdef double least = 100 * fmax(system.delta, 1e-8) * 100.0 ** self._failures if self._failures > 1 else 0
        cdef double slope
        if not system.factor_corrected(point.h, barrier.fixed, barrier.weights(), point.g, least):
            return self._recover()
        for _ in range(MOST_FALLS):
            if not barrier.lower_mu(barrier.aim(system.solve(barrier.residual(point.g)), point.g)):
                break
        else:
            barrier.aim(system.solve(barrier.residual(point.g)), point.g)
        barrier.fence()
        barrier.place(0)
        slope = barrier.slopes(0, point.g)[1]
        if self._failures < 2:
            self._expected = fabs(slope) / 2 + barrier.count * barrier.mu
        if not -INFINITY < slope < 0:
            return self._recover()
        self._search.start(barrier.path, slope, 1, self._monitor.tolerance(point))
        self._phase = SEARCH
        return self._try_step(None)

    cdef int _try_step(self, Point last) except -1:
        """Evaluate at the search's step, unless only the multipliers differ from a point that is known."""
        cdef Point point
        x = self._barrier.place(self._search.step)
        if np.array_equal(x, self._current.x):
            return self._recover()
        for point in (last, self._best):
            if point is not None and point.has_g and np.array_equal(x, point.x):
                self._request(point, True, True)
                return 0
        point = self._new_trial()
        point.x[...] = x
        self._request(point, True, True)
        return 0

    cdef bint _is_time_to_land(self) except -1:
        cdef Point point = self._current
        if self._paper:
            return False
        if not self._centred:
            return self._phase != REVISIT
        if self._barrier.count == 0:
            return False
        sides = active_sides(self._box, point.x, point.g, np.abs(point.h.diagonal()))
        changes = np.count_nonzero(sides != self._sides)
        self._sides[...] = sides
        if self._test_met(point) is not None:
            return True
        return not changes and self._barrier.mu <= fmin(LANDING_MU * self._barrier.first_mu, self._landing_mu / 10)

    cdef bint _try_landing(self) except -1:
        cdef Point trial = self._new_trial()
        self._landing_mu = self._barrier.mu
        cdef double decrease = landing_step(self._box, self._system, self._current, trial.x)
        if not decrease >= -self._monitor.tolerance(self._current):
            return False
        self._expected = fmax(decrease, 0)
        if np.array_equal(trial.x, self._current.x):
            if self._test_met(self._current) is not None:
                return False
            self._give_up(self._expected)
        else:
            self._phase = LANDING
            self._request(trial, True, True)
        return True

    # Judging a trial

    cdef int _judge_search(self, Point trial) except -1:
        cdef LineSearch search = self._search
        cdef double change = NAN, left = NAN, right = NAN, estimate = NAN, rest
        if trial.ok:
            rest = self._barrier.change()
            change, estimate = trial.f - self._current.f + rest, trial.estimate + rest
            left, right = self._barrier.slopes(search.step, trial.g)
        cdef Verdict verdict = search.judge(self._barrier.path, change, left, right, estimate)
        if verdict == Verdict.ACCEPT:
            self._idle = 0 if change < -search.noise else self._idle + 1
            return self._choose(trial)
        if verdict != Verdict.FAIL:
            return self._try_step(trial)
        if self._paper or not self._measure_noise():
            self._recover()
        return 0

    cdef int _judge_landing(self, Point trial) except -1:
        cdef Point point = self._current
        cdef double tolerance = self._monitor.tolerance(point)
        if trial.ok and trial.f <= self._best.f + tolerance:
            if (
                trial.f < point.f - fmax(tolerance, 0.1 * self._expected)
                or trial.optimality < 0.7 * point.optimality and trial.f <= point.f + tolerance
                or self._test_met(trial) is not None
            ):
                return self._choose(trial)
        if not self._centred and self._expected <= self._monitor.noise(point):
            self._give_up(self._expected)
            return 0
        return self._go_on_inside()

    cdef int _choose(self, Point point) except -1:
        """The next iterate needs a Hessian, unless it is the last."""
        cdef Point best = self._best
        cdef double gap = 10 * self._barrier.count * self._barrier.mu + 1e3 * self._monitor.tolerance(point)
        if best.f < point.f - gap and best.serial != self._revisited and best is not self._current and not self._paper:
            self._phase, self._revisited, point = REVISIT, best.serial, best
        self._chosen = True
        self._request(point, True, True, self._nit + 1 < self._maxiter and self._stopping_test(point) is None)
        return 0

    cdef int _complete_iteration(self, Point point) except -1:
        self._chosen = False
        if not point.ok:
            return self._refuse(point)
        if not self._accept(point):
            return 0
        self._centred = self._phase == SEARCH
        if self._phase == SEARCH:
            self._barrier.take_trial()
        elif self._phase == RETURN:
            self._centre()
        if self._monitor.idle == 0:
            self._idle = 0
        if self._idle == 0:
            self._failures = 0
        elif self._idle > IDLE_LIMIT:
            self._idle = 1
            return self._recover()
        return self._start_iteration()

    # Trouble

    cdef int _refuse(self, Point point) except -1:
        """Step back from a point that was to be the next iterate, but where something is not finite."""
        cdef LineSearch search = self._search
        self._refusals += 1
        if self._phase == LANDING or self._phase == REVISIT:
            return self._go_on_inside()
        if self._refusals >= search.max_trials:
            self._give_up(INFINITY, True)
            return 0
        if self._phase == RETURN:
            self._barrier.mu *= 0.01
            return self._go_on_inside()
        search.start(self._barrier.path, search.slope, search.step / 4, search.noise)
        search.longest = search.step
        return self._try_step(None)

    cdef int _recover(self) except -1:
        """No progress along the path: land, or centre the multipliers and shorten the step; at last give up."""
        self._failures += 1
        if self._failures > REMEDIES:
            self._give_up(self._expected, self._search.refusals > 0 or self._refusals > 0)
        elif self._paper or self._failures > 1 or self._barrier.count == 0 or not self._try_landing():
            self._centred = False
            self._go_on_inside()
        return 0
