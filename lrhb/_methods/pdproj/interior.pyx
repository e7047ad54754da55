"""The interior method of Ferry, Gill, Wong and Zhang, sections 4.2 and 6.2, as a state machine.

docs/methods/pdproj.md has the outline.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin
from libc.stdint cimport int64_t

from lrhb._methods.method cimport Method, Run
from lrhb._methods.pdproj.barrier cimport Barrier, TiltedBarrier
from lrhb._methods.pdproj.landing cimport active_sides, landing_step, sides_in
from lrhb._methods.pdproj.newton cimport NewtonSystem, ScaledNewtonSystem
from lrhb._parts.hessians.dense cimport are_equal, diagonal_of
from lrhb._parts.noise cimport is_noisier
from lrhb._parts.point cimport Finding, Point
from lrhb._parts.recovery cimport Recovery
from lrhb._parts.searches.line_search cimport LineSearch, TunedSearch, Verdict
from lrhb._vectors.space cimport data

import numpy as np

from lrhb._parts.recovery import no_recovery
from lrhb._saving.records import entries, require

cdef int MOST_FALLS = 8  # of mu, in one iteration: a factor of 400,000
cdef double RETREAT = 4  # divides a step to a point whose Hessian is not finite
cdef double CLOSER = 0.01  # multiplies mu if f is not finite where the barrier would hold the iterate

# The default preset
cdef int REMEDIES = 3  # land or centre the multipliers; then shorten the step twice
cdef int PATIENCE = 5  # iterations without a measurable fall in M; Newton's method needs no more
cdef double SHORTENING = 100, LEAST_DAMPING = 1e-8  # each later remedy multiplies the correction, taken as no less
cdef double LANDING_MU = 1e-3  # of the first mu; above it, a settled active set is not believed
cdef double NEXT_LANDING = 10  # mu falls by this factor before another is tried
cdef double LANDING_GAIN = 0.1, LANDING_SLOPE = 0.7  # a landing must keep this much of its promise, or of g no more
cdef double GAP_MARGIN = 10, NOISE_MARGIN = 1e3  # a best point lower by so many duality gaps is in another basin
cdef int NO_SIDE = 2  # differs from every guess at the active set

TRIALS = ("start", "search", "landing", "return", "revisit")


# What the trial point is.
cdef enum:
    START  # the iterate itself, which lacks its Hessian
    SEARCH  # on the projected path
    LANDING  # the end of a landing step
    RETURN  # the iterate, moved back inside
    REVISIT  # the best point, which the iterates have left behind


cdef class Interior(Method):
    """As published. `idle` counts the iterations without a measurable fall in M, f or the projected gradient."""

    cdef readonly Barrier barrier
    cdef readonly NewtonSystem system
    cdef readonly LineSearch search
    cdef readonly Recovery recovery
    cdef int phase
    cdef public int idle, refusals
    cdef public bint is_chosen, is_centred, is_warm
    cdef public double expected

    test = "interior"
    SAVED = entries(
        "barrier", "search", "recovery", "refusals", "is_centred", "is_warm", correction="system",
        idle_iterations="idle", trial_is_chosen="is_chosen", expected_decrease="expected",
    )

    def __init__(self, Run run, options):
        Method.__init__(self, run)
        self._choose_parts(options)

    cpdef prepare(self):
        self._start_solve(False)

    cdef int _start_solve(self, bint is_warm) except -1:
        self.is_warm, self.is_centred, self.barrier.mu = is_warm, False, 0.0
        if not is_warm:
            self.barrier.start_inside(self.points.current.x)
        return 0

    cpdef begin(self):
        self.phase, self.is_chosen, self.is_centred, self.idle = START, False, False, 0
        self.recovery.reset()
        self.run.request(self.points.current, True, True)

    cpdef advance(self):
        cdef Point trial = self.points.trial
        with np.errstate(all="ignore"):
            if self.phase == START:
                self._start(trial)
            elif self.is_chosen:
                self._complete_iteration(trial)
            else:
                self._judge(trial)

    cpdef complete_result(self, result, Point point):
        if result["success"] and point.has_g and self._hovers(point):
            mask, multipliers = result["active_mask"].reshape(-1), result["multipliers"].reshape(-1)
            sides = self._reached_sides(point)
            np.copyto(mask, sides, where=sides != 0)
            np.copyto(multipliers, point.g, where=sides != 0)

    cdef _reached_sides(self, Point point):
        """The bounds that the projection of x - g reaches."""
        return active_sides(self.run.feasible, point, None)

    cdef bint _hovers(self, Point point) except -1:
        """Whether a variable that should be on a bound is just off it."""
        cdef cnp.ndarray sides = self._reached_sides(point), lower = self.run.feasible.lower
        cdef cnp.ndarray upper = self.run.feasible.upper
        cdef Py_ssize_t i
        for i in range(sides.shape[0]):
            if sides_in(sides)[i] and data(point.x)[i] != data(lower if sides_in(sides)[i] < 0 else upper)[i]:
                return True
        return False

    # Choosing the next trial

    cdef int _start(self, Point point) except -1:
        if not point.ok:
            self.run.conclude(Finding.UNUSABLE_START)
            return 0
        self.is_warm = self.is_warm or self.barrier.mu > 0
        self.barrier.choose_mu(point.x, point.g)
        self.barrier.x[...] = point.x
        self.expected = INFINITY
        if not self.is_warm:
            self._centre()
        return self._start_iteration()

    cdef int _centre(self) except -1:
        self.barrier.centre(self.points.current.x)
        self.is_centred = True
        return 0

    cdef int _start_iteration(self) except -1:
        self.is_chosen, self.refusals = False, 0
        return 0 if self._lands(False) else self._go_on_inside()

    cdef int _go_on_inside(self) except -1:
        cdef Point point = self.points.current, trial
        if self.run.passes(point):
            self.run.conclude()
            return 0
        if not self.is_centred:
            if not self.barrier.is_inside(point.x):
                self.phase, trial = RETURN, self.points.new_trial()
                trial.x[...] = point.x
                self.barrier.return_inside(trial.x, point.g, diagonal_of(point.h))
                self.run.request(trial, True)
                return 0
            self._centre()
        return self._start_search()

    cdef int _start_search(self) except -1:
        """Solve (6.1) and search along the projection of its solution."""
        cdef Point point = self.points.current
        cdef Barrier barrier = self.barrier
        cdef NewtonSystem system = self.system
        cdef int tried = self.recovery.tried
        cdef double slope, least = 0
        if tried > 1:
            least = SHORTENING * fmax(system.delta, LEAST_DAMPING) * SHORTENING ** tried
        residual = barrier.residual(point.g)
        if not system.factor_corrected(point.h, barrier.fixed(), barrier.weights(), point.g, least, residual):
            return self._recover()
        for _ in range(MOST_FALLS):
            if not barrier.lower_mu(barrier.aim(system.solve(barrier.residual(point.g)), point.g)):
                break
        else:
            barrier.aim(system.solve(barrier.residual(point.g)), point.g)
        barrier.fence()
        barrier.place(0)
        slope = barrier.slopes(0, point.g)[1]
        if tried < 2:
            self.expected = fabs(slope) / 2 + barrier.count * barrier.mu
            if not self.run.expect(self.expected):
                return 0
        if not -INFINITY < slope < 0:
            return self._recover()
        self.search.start(barrier.path, slope, 1, self.run.noise.tolerance(point))
        self.phase = SEARCH
        return self._try_step(None)

    cdef int _try_step(self, Point last) except -1:
        """Evaluate at the search's step, unless only the multipliers differ from a point that is known."""
        cdef Point point
        x = self.barrier.place(self.search.step)
        if self._stands_still():
            return self._recover()
        for point in (last, self.points.best):
            if point is not None and point is not self.points.current and point.has_g and are_equal(x, point.x):
                break
        else:
            point = self.points.new_trial()
            point.x[...] = x
        self.run.request(point, True)
        return 0

    # Judging a trial

    cdef int _judge(self, Point trial) except -1:
        if self.phase == SEARCH:
            return self._judge_search(trial)
        return self._choose(trial) if trial.ok else self._refuse()

    cdef int _judge_search(self, Point trial) except -1:
        cdef LineSearch search = self.search
        cdef double change = NAN, left = NAN, right = NAN, estimate = NAN, rest
        if trial.ok:
            rest = self.barrier.change()
            change, estimate = self.run.noise.change(trial, self.points.current) + rest, trial.estimate + rest
            left, right = self.barrier.slopes(search.step, trial.g)
        cdef Verdict verdict = search.judge(self.barrier.path, change, left, right, estimate)
        if verdict == Verdict.ACCEPT:
            self.idle = 0 if change < -search.noise else self.idle + 1
            return self._choose(trial)
        return self._search_failed() if verdict == Verdict.FAIL else self._try_step(trial)

    cdef int _choose(self, Point point) except -1:
        """The next iterate needs a Hessian, unless it is the last."""
        cdef bint is_last = not self.run.affords(0, 2) or (
            self.run.passes(point) and self.finding(point) == Finding.NOTHING
        )
        self.is_chosen = True
        self.run.request(point, True, not is_last)
        return 0

    cdef int _complete_iteration(self, Point point) except -1:
        self.is_chosen = False
        if not point.ok:
            return self._refuse()
        if not self.run.accept(point):
            return 0
        if not point.has_h:  # it was taken for the last
            self.begin()
            return 0
        self.is_centred = self.phase == SEARCH
        if self.phase == SEARCH:
            self.barrier.take_trial()
        elif self.phase == RETURN:
            self._centre()
        if self.run.idle() == 0:
            self.idle = 0
        if self.recovery.is_stuck(self.idle):
            self.idle = 1
            return self._recover()
        return self._start_iteration()

    # Trouble

    cdef int _refuse(self) except -1:
        """Step back from a point that was to be the next iterate, but where something is not finite."""
        cdef LineSearch search = self.search
        self.refusals += 1
        if self.phase == LANDING or self.phase == REVISIT:
            return self._go_on_inside()
        if self.refusals >= search.max_trials:
            self.run.give_up(INFINITY, True)
            return 0
        if self.phase == RETURN:
            self.barrier.mu *= CLOSER
            return self._go_on_inside()
        search.start(self.barrier.path, search.slope, search.step / RETREAT, search.noise)
        search.longest = search.step
        return self._try_step(None)

    cdef int _recover(self) except -1:
        """No progress along the path: land, or centre the multipliers and shorten the step; at last give up."""
        if not self.recovery.escalate():
            self.run.give_up(self.expected, self.search.refusals > 0 or self.refusals > 0)
        elif self.recovery.tried > 1 or not self._lands(True):
            self.is_centred = False
            self._go_on_inside()
        return 0

    def hand_over(self):
        return {"trial": TRIALS[self.phase], "landing": None}

    def take_back(self, record):
        self.phase = TRIALS.index(record["trial"])
        if self.phase == SEARCH:
            self.barrier.place(self.search.step)

    # What the default preset does differently.

    cdef int _choose_parts(self, options) except -1:
        self.barrier, self.system = Barrier(self.run.feasible, self.run.units), NewtonSystem(self.run.units)
        self.search, self.recovery = LineSearch(options.line_search, options.maxls), no_recovery()
        return 0

    cdef bint _stands_still(self) except -1:
        """Whether the trial is no step at all."""
        return are_equal(self.barrier.trial, self.barrier.v)

    cdef bint _lands(self, bint as_remedy) except -1:
        """Whether the turn has ended with a step that is not the barrier's."""
        return False

    cdef int _search_failed(self) except -1:
        return self._recover()


cdef class LandingInterior(Interior):
    """It puts the active variables exactly on their bounds, starts warm, allows for noise, and keeps its best basin.

    `sides` is the last guess at the active set, and `landing_mu` the mu at which a landing was last tried.
    """

    cdef cnp.ndarray sides
    cdef double landing_mu
    cdef int64_t revisited

    test = "default"

    cdef int _choose_parts(self, options) except -1:
        box, units = self.run.feasible, self.run.units
        self.barrier, self.system = TiltedBarrier(box, units), ScaledNewtonSystem(units)
        self.search, self.sides = TunedSearch(options.line_search, options.maxls), np.zeros(box.space.n, np.int8)
        self.recovery = Recovery(REMEDIES, PATIENCE)
        return 0

    cdef bint _stands_still(self) except -1:
        """Multipliers that move alone are better centred than searched for."""
        return are_equal(self.barrier.trial_x, self.points.current.x)

    cpdef prepare(self):
        self.revisited = 0
        self._start_solve(self.barrier.mu > 0)

    cdef int _start(self, Point point) except -1:
        self.landing_mu = INFINITY
        self.sides.fill(NO_SIDE)
        return Interior._start(self, point)

    cpdef Finding finding(self, Point point) except *:
        cdef bint may_land = self.run.affords(1, 1) and self.barrier.mu != 0 and self.phase != LANDING
        return Finding.MORE_TO_GAIN if may_land and self.run.passes(point) and self._hovers(point) else Finding.NOTHING

    cdef bint _lands(self, bint as_remedy) except -1:
        return (self.barrier.count > 0 if as_remedy else self._is_time_to_land()) and self._try_landing()

    cdef bint _is_time_to_land(self) except -1:
        cdef Point point = self.points.current
        if not self.is_centred:
            return self.phase != REVISIT
        if self.barrier.count == 0:
            return False
        sides = active_sides(self.run.feasible, point, diagonal_of(point.h))
        cdef bint changes = sides.tobytes() != self.sides.tobytes()
        self.sides = sides
        cdef double due = fmin(LANDING_MU * self.barrier.first_mu, self.landing_mu / NEXT_LANDING)
        return self.run.passes(point) or (not changes and self.barrier.mu <= due)

    cdef bint _try_landing(self) except -1:
        cdef Point point = self.points.current, trial = self.points.new_trial()
        self.landing_mu = self.barrier.mu
        cdef double decrease = landing_step(self.run.feasible, self.system, point, trial.x)
        if not decrease >= -self.run.noise.tolerance(point):
            return False
        self.expected = fmax(decrease, 0)
        if not (self.is_centred or self.run.expect(self.expected)):
            return True
        if not are_equal(trial.x, point.x):
            self.phase = LANDING
            self.run.request(trial, True)
        elif self.run.passes(point):
            return False
        else:
            self.run.give_up(self.expected)
        return True

    cdef int _judge(self, Point trial) except -1:
        if self.phase != LANDING:
            return Interior._judge(self, trial)
        cdef Point point = self.points.current
        cdef double tolerance = self.run.noise.tolerance(point)
        if trial.ok and trial.f <= self.points.best.f + tolerance:
            if (
                trial.f < point.f - fmax(tolerance, LANDING_GAIN * self.expected)
                or trial.optimality < LANDING_SLOPE * point.optimality and trial.f <= point.f + tolerance
                or self.run.passes(trial)
            ):
                return self._choose(trial)
        if not self.is_centred and self.expected <= self.run.noise.at(point):
            self.run.give_up(self.expected)
            return 0
        return self._go_on_inside()

    cdef int _choose(self, Point point) except -1:
        cdef Point best = self.points.best
        cdef double gap = GAP_MARGIN * self.barrier.count * self.barrier.mu
        gap += NOISE_MARGIN * self.run.noise.tolerance(point)
        if best.f < point.f - gap and best.serial != self.revisited and best is not self.points.current:
            self.phase, self.revisited, point = REVISIT, best.serial, best
        return Interior._choose(self, point)

    cdef int _search_failed(self) except -1:
        return 0 if self.run.measure_noise() else self._recover()

    cpdef resume(self):
        with np.errstate(all="ignore"):
            if is_noisier(self.run.noise.tolerance(self.points.current), self.search.noise):
                self.landing_mu = INFINITY
                self._start_iteration()
            else:
                self._recover()

    def hand_over(self):
        landing = {"sides": self.sides, "mu": self.landing_mu, "revisited_evaluation": self.revisited}
        return {**Interior.hand_over(self), "landing": landing}

    def take_back(self, record):
        Interior.take_back(self, record)
        landing = record["landing"]
        require(landing is not None, "the state of the landings is missing")
        self.sides[...] = landing["sides"]
        self.landing_mu, self.revisited = landing["mu"], landing["revisited_evaluation"]
