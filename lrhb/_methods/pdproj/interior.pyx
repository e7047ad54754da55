"""The interior method of Ferry, Gill, Wong and Zhang, sections 4.2 and 6.2, as a state machine.

docs/methods/pdproj.md has the outline.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin
from libc.stdint cimport int64_t

from lrhb._methods.method cimport Method, Run
from lrhb._methods.pdproj.barrier cimport Barrier, TiltedBarrier
from lrhb._methods.pdproj.crossover cimport active_sides, crossover_step, sides_in
from lrhb._methods.pdproj.newton cimport NewtonSystem, ScaledNewtonSystem
from lrhb._parts.hessians.dense cimport are_equal, diagonal_of
from lrhb._parts.noise cimport is_noisier
from lrhb._parts.point cimport MethodStatus, Point
from lrhb._parts.recovery cimport Recovery
from lrhb._parts.searches.line_search cimport LineSearch, SearchStatus, TunedSearch
from lrhb._vectors.space cimport data

import numpy as np

from lrhb._parts.recovery import no_recovery
from lrhb._parts.searches.line_search import paper_search
from lrhb._saving.records import require

cdef int MOST_MU_REDUCTIONS = 8  # of mu, in one iteration: a factor of 400,000
cdef double STEP_REDUCTION = 4  # divides a step to a point whose Hessian is not finite
cdef double CLOSER = 0.01  # multiplies mu if f is not finite where the barrier would hold the iterate

# The default preset
cdef int REMEDIES = 3  # cross over or centre the multipliers; then shorten the step twice
cdef int MOST_IDLE_ITERATIONS = 5  # without a measurable decrease in M; Newton's method needs no more
# Remedy k > 1 takes delta >= SHORTENING^(k + 1) max(delta, LEAST_DAMPING).
cdef double SHORTENING = 100, LEAST_DAMPING = 1e-8
cdef double CROSSOVER_MU = 1e-3  # a settled active set is trusted once mu <= CROSSOVER_MU times the first mu
cdef double NEXT_CROSSOVER = 10  # after a failed crossover, mu must shrink by this factor before the next
# A crossover step is accepted if its decrease > CROSSOVER_DECREASE times the predicted one, or if it multiplies the
# projected gradient by less than CROSSOVER_GRADIENT.
cdef double CROSSOVER_DECREASE = 0.1, CROSSOVER_GRADIENT = 0.7
# A best point lower than the iterate by GAP_MARGIN duality gaps + NOISE_MARGIN noise lies in another basin.
cdef double GAP_MARGIN = 10, NOISE_MARGIN = 1e3
cdef int NO_SIDE = 2  # differs from every guess at the active set

TRIALS = ("start", "search", "crossover", "return", "revisit")


# What the trial point is.
cdef enum:
    START  # the iterate itself, which lacks its Hessian
    SEARCH  # on the projected path
    CROSSOVER  # the end of a crossover step
    RETURN  # the iterate, moved back inside
    REVISIT  # the best point, which the iterates have left behind


cdef class Interior(Method):
    """As published. `idle_iterations` counts those without a decrease in M, f or the projected gradient."""

    cdef readonly Barrier barrier
    cdef readonly NewtonSystem system
    cdef readonly LineSearch search
    cdef readonly Recovery recovery
    cdef int phase
    cdef public int idle_iterations, undefined_trials
    cdef public bint trial_is_chosen, is_centred, is_warm
    cdef public double predicted_decrease

    test = "interior"
    takes_hessian = True
    SAVED = (
        "barrier", "search", "recovery", "undefined_trials", "is_centred", "is_warm", "system", "idle_iterations",
        "trial_is_chosen", "predicted_decrease",
    )

    def __init__(self, Run run, options):
        Method.__init__(self, run)
        self._choose_parts(options)

    cpdef prepare(self):
        self._start_solve(False)

    cdef int _start_solve(self, bint is_warm) except -1:
        self.is_warm = is_warm
        self.is_centred = False
        self.barrier.mu = 0.0
        if not is_warm:
            inside = self.points.current.x.copy()
            self.barrier.start_inside(inside)
            self.points.current.x[...] = self._within_limit(inside)
        return 0

    cdef _within_limit(self, x):
        return x if self.run.feasible.step_limit is None else self.run.feasible.step_limit.shorten(x)

    cdef bint _is_too_far(self, Point point) except -1:
        return self.run.feasible.step_limit is not None and not self.run.feasible.step_limit.allows(point.x)

    cpdef begin(self):
        self.phase = START
        self.trial_is_chosen = self.is_centred = False
        self.idle_iterations = 0
        self.recovery.reset()
        self.run.request(self.points.current, True, True)

    cpdef advance(self):
        cdef Point trial = self.points.trial
        if self.phase == START:
            self._start(trial)
        elif self.trial_is_chosen:
            self._complete_iteration(trial)
        else:
            self._test_trial(trial)

    cpdef complete_result(self, result, Point point):
        if result["success"] and point.has_g and self._hovers(point):
            mask, multipliers = result["active_mask"].reshape(-1), result["multipliers"].reshape(-1)
            sides = self._reached_sides(point)
            np.copyto(mask, sides, where=sides != 0)
            np.copyto(multipliers, point.g, where=sides != 0)

    cdef _reached_sides(self, Point point):
        """The bounds that the projection of x - g reaches."""
        return active_sides(self.run.box, point, None)

    cdef bint _hovers(self, Point point) except -1:
        """Whether a variable that should be on a bound is just off it."""
        cdef cnp.ndarray sides = self._reached_sides(point), lower = self.run.box.lower
        cdef cnp.ndarray upper = self.run.box.upper
        cdef Py_ssize_t i
        for i in range(sides.shape[0]):
            if sides_in(sides)[i] and data(point.x)[i] != data(lower if sides_in(sides)[i] < 0 else upper)[i]:
                return True
        return False

    # Choosing the next trial

    cdef int _start(self, Point point) except -1:
        if not point.is_finite:
            self.run.conclude(MethodStatus.UNUSABLE_START)
            return 0
        self.is_warm = self.is_warm or self.barrier.mu > 0
        self.barrier.choose_mu(point.x, point.g)
        self.barrier.x[...] = point.x
        self.predicted_decrease = INFINITY
        if not self.is_warm:
            self._centre()
        return self._start_iteration()

    cdef int _centre(self) except -1:
        self.barrier.centre(self.points.current.x)
        self.is_centred = True
        return 0

    cdef int _start_iteration(self) except -1:
        self.trial_is_chosen, self.undefined_trials = False, 0
        return 0 if self._crosses_over(False) else self._go_on_inside()

    cdef int _go_on_inside(self) except -1:
        cdef Point point = self.points.current, trial
        if self.run.meets_test(point):
            self.run.conclude()
            return 0
        if not self.is_centred:
            if not self.barrier.is_inside(point.x):
                self.phase, trial = RETURN, self.points.new_trial()
                trial.x[...] = point.x
                self.barrier.return_inside(trial.x, point.g, diagonal_of(point.h))
                trial.x[...] = self._within_limit(trial.x)
                self.run.request(trial, True)
                return 0
            self._centre()
        return self._start_search()

    cdef int _start_search(self) except -1:
        """Solve (6.1) and search along the projection of its solution."""
        cdef Point point = self.points.current
        cdef Barrier barrier = self.barrier
        cdef NewtonSystem system = self.system
        cdef int tried = self.recovery.remedies_tried
        cdef double slope, least = 0
        if tried > 1:
            least = SHORTENING * fmax(system.delta, LEAST_DAMPING) * SHORTENING ** tried
        residual = barrier.residual(point.g)
        if not system.factor_corrected(point.h, barrier.fixed(), barrier.weights(), point.g, least, residual):
            return self._recover()
        for _ in range(MOST_MU_REDUCTIONS):
            if not barrier.lower_mu(barrier.aim(system.solve(barrier.residual(point.g)), point.g)):
                break
        else:
            barrier.aim(system.solve(barrier.residual(point.g)), point.g)
        barrier.fence()
        barrier.place(0)
        slope = barrier.slopes(0, point.g)[1]
        if tried < 2:
            self.predicted_decrease = fabs(slope) / 2 + barrier.count * barrier.mu
            if not self.run.predict(self.predicted_decrease):
                return 0
        if not -INFINITY < slope < 0:
            return self._recover()
        self.search.start(barrier.path, slope, 1, self.run.noise.tolerance(point))
        self.search.limit(self.run.longest_step(barrier.path.direction[:point.x.shape[0]]))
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

    cdef int _test_trial(self, Point trial) except -1:
        if self.phase == SEARCH:
            return self._test_search_trial(trial)
        return self._choose(trial) if trial.is_finite else self._refuse()

    cdef int _test_search_trial(self, Point trial) except -1:
        cdef LineSearch search = self.search
        cdef double change = NAN, left = NAN, right = NAN, estimate = NAN, rest
        if trial.is_finite:
            rest = self.barrier.change()
            change, estimate = self.run.noise.change(trial, self.points.current) + rest, trial.trapezoid_change + rest
            left, right = self.barrier.slopes(search.step, trial.g)
        cdef SearchStatus status = search.test_trial(self.barrier.path, change, left, right, estimate)
        if status == SearchStatus.ACCEPT:
            self.idle_iterations = 0 if change < -search.noise else self.idle_iterations + 1
            return self._choose(trial)
        return self._search_failed() if status == SearchStatus.FAIL else self._try_step(trial)

    cdef int _choose(self, Point point) except -1:
        """The next iterate needs a Hessian, unless it is the last."""
        cdef bint is_last = not self.run.affords(0, 2) or (
            self.run.meets_test(point) and self.method_status(point) == MethodStatus.NOTHING
        )
        self.trial_is_chosen = True
        self.run.request(point, True, not is_last)
        return 0

    cdef int _complete_iteration(self, Point point) except -1:
        self.trial_is_chosen = False
        if not point.is_finite:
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
        if self.run.idle_iterations() == 0:
            self.idle_iterations = 0
        if self.recovery.is_stuck(self.idle_iterations):
            self.idle_iterations = 1
            return self._recover()
        return self._start_iteration()

    # Trouble

    cdef int _refuse(self) except -1:
        """Step back from a point that was to be the next iterate, but where something is not finite."""
        cdef LineSearch search = self.search
        self.undefined_trials += 1
        if self.phase == CROSSOVER or self.phase == REVISIT:
            return self._go_on_inside()
        if self.undefined_trials >= search.max_trials:
            self.run.give_up(INFINITY, True)
            return 0
        if self.phase == RETURN:
            self.barrier.mu *= CLOSER
            return self._go_on_inside()
        search.start(self.barrier.path, search.slope, search.step / STEP_REDUCTION, search.noise)
        search.limit(search.step)
        return self._try_step(None)

    cdef int _recover(self) except -1:
        """No progress along the path: cross over, or centre the multipliers and shorten the step; at last give up."""
        if not self.recovery.escalate():
            self.run.give_up(self.predicted_decrease, self.search.undefined_trials > 0 or self.undefined_trials > 0)
        elif self.recovery.remedies_tried > 1 or not self._crosses_over(True):
            self.is_centred = False
            self._go_on_inside()
        return 0

    def get_state(self):
        return {"trial": TRIALS[self.phase], "crossover": None}

    def set_state(self, record):
        self.phase = TRIALS.index(record["trial"])
        if self.phase == SEARCH:
            self.barrier.place(self.search.step)

    # What the default preset does differently.

    cdef int _choose_parts(self, options) except -1:
        self.barrier, self.system = Barrier(self.run.box, self.run.units), NewtonSystem(self.run.units)
        self.search, self.recovery = paper_search(options), no_recovery()
        return 0

    cdef bint _stands_still(self) except -1:
        """Whether the trial is no step at all."""
        return are_equal(self.barrier.trial, self.barrier.v)

    cdef bint _crosses_over(self, bint as_remedy) except -1:
        """Whether the turn has ended with a step that is not the barrier's."""
        return False

    cdef int _search_failed(self) except -1:
        return self._recover()


cdef class CrossoverInterior(Interior):
    """It puts the active variables exactly on their bounds, starts warm, allows for noise, and keeps its best basin.

    `sides` is the last guess at the active set, and `crossover_mu` the mu at which a crossover was last tried.
    """

    cdef cnp.ndarray sides
    cdef double crossover_mu
    cdef int64_t revisited

    test = "default"

    cdef int _choose_parts(self, options) except -1:
        box, units = self.run.box, self.run.units
        self.barrier, self.system = TiltedBarrier(box, units), ScaledNewtonSystem(units)
        self.search, self.sides = TunedSearch(options.line_search, options.maxls), np.zeros(box.space.n, np.int8)
        self.recovery = Recovery(REMEDIES, MOST_IDLE_ITERATIONS)
        return 0

    cdef bint _stands_still(self) except -1:
        """Multipliers that move alone are better centred than searched for."""
        return are_equal(self.barrier.trial_x, self.points.current.x)

    cpdef prepare(self):
        self.revisited = 0
        self._start_solve(self.barrier.mu > 0)

    cdef int _start(self, Point point) except -1:
        self.crossover_mu = INFINITY
        self.sides.fill(NO_SIDE)
        return Interior._start(self, point)

    cpdef MethodStatus method_status(self, Point point) except *:
        cdef bint may_cross_over = self.run.affords(1, 1) and self.barrier.mu != 0 and self.phase != CROSSOVER
        cdef bint can_improve = may_cross_over and self.run.meets_test(point) and self._hovers(point)
        return MethodStatus.CAN_IMPROVE if can_improve else MethodStatus.NOTHING

    cdef bint _crosses_over(self, bint as_remedy) except -1:
        return (self.barrier.count > 0 if as_remedy else self._is_time_to_cross_over()) and self._try_crossover()

    cdef bint _is_time_to_cross_over(self) except -1:
        cdef Point point = self.points.current
        if not self.is_centred:
            return self.phase != REVISIT
        if self.barrier.count == 0:
            return False
        sides = active_sides(self.run.box, point, diagonal_of(point.h))
        cdef bint changes = sides.tobytes() != self.sides.tobytes()
        self.sides = sides
        cdef double due = fmin(CROSSOVER_MU * self.barrier.first_mu, self.crossover_mu / NEXT_CROSSOVER)
        return self.run.meets_test(point) or (not changes and self.barrier.mu <= due)

    cdef bint _try_crossover(self) except -1:
        cdef Point point = self.points.current, trial = self.points.new_trial()
        self.crossover_mu = self.barrier.mu
        cdef double decrease = crossover_step(self.run.box, self.system, point, trial.x)
        if not decrease >= -self.run.noise.tolerance(point) or self._is_too_far(trial):
            return False
        self.predicted_decrease = fmax(decrease, 0)
        if not (self.is_centred or self.run.predict(self.predicted_decrease)):
            return True
        if not are_equal(trial.x, point.x):
            self.phase = CROSSOVER
            self.run.request(trial, True)
        elif self.run.meets_test(point):
            return False
        else:
            self.run.give_up(self.predicted_decrease)
        return True

    cdef int _test_trial(self, Point trial) except -1:
        if self.phase != CROSSOVER:
            return Interior._test_trial(self, trial)
        cdef Point point = self.points.current
        cdef double tolerance = self.run.noise.tolerance(point)
        if trial.is_finite and trial.f <= self.points.best.f + tolerance:
            if (
                trial.f < point.f - fmax(tolerance, CROSSOVER_DECREASE * self.predicted_decrease)
                or trial.optimality < CROSSOVER_GRADIENT * point.optimality and trial.f <= point.f + tolerance
                or self.run.meets_test(trial)
            ):
                return self._choose(trial)
        if not self.is_centred and self.predicted_decrease <= self.run.noise.at(point):
            self.run.give_up(self.predicted_decrease)
            return 0
        return self._go_on_inside()

    cdef int _choose(self, Point point) except -1:
        cdef Point best = self.points.best
        cdef double gap = GAP_MARGIN * self.barrier.count * self.barrier.mu
        gap += NOISE_MARGIN * self.run.noise.tolerance(point)
        cdef bint is_elsewhere = best.evaluation != self.revisited and best is not self.points.current
        if best.f < point.f - gap and is_elsewhere and not self._is_too_far(best):
            self.phase, self.revisited, point = REVISIT, best.evaluation, best
        return Interior._choose(self, point)

    cdef int _search_failed(self) except -1:
        return 0 if self.run.measure_noise() else self._recover()

    cpdef resume(self):
        if is_noisier(self.run.noise.tolerance(self.points.current), self.search.noise):
            self.crossover_mu = INFINITY
            self._start_iteration()
        else:
            self._recover()

    def get_state(self):
        crossover = {"sides": self.sides, "mu": self.crossover_mu, "revisited_evaluation": self.revisited}
        return {**Interior.get_state(self), "crossover": crossover}

    def set_state(self, record):
        Interior.set_state(self, record)
        crossover = record["crossover"]
        require(crossover is not None, "the state of the crossovers is missing")
        self.sides[...] = crossover["sides"]
        self.crossover_mu, self.revisited = crossover["mu"], crossover["revisited_evaluation"]
