"""Algorithms 9.1 and 7.4 of Neumaier and Azmi, "Line search and convergence in bound-constrained
optimization", as a state machine. docs/methods/bopt.md has the outline."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, sqrt
from libc.stdint cimport int64_t

from lrhb._methods.method cimport Method, Run
from lrhb._parts.noise cimport is_noisier
from lrhb._parts.point cimport Point
from lrhb._parts.recovery cimport RESCALE, Recovery, first_order_recovery, long_run_grace
from lrhb._parts.scaling cimport fill_diagonal, first_curvature
from lrhb._parts.searches.curved_search cimport CurvedSearch, TunedCurvedSearch
from lrhb._parts.searches.line_search cimport Verdict
from lrhb._parts.subspaces.conjugate cimport Conjugacy, Ray, Rays

from lrhb._methods.bopt.preconditioners import LearntMatrix, Operator
from lrhb._parts import inputs
from lrhb._parts.recovery import no_recovery
from lrhb._saving.records import entries, record_of, require, restore
from lrhb._vectors import parallel

cdef double KAPPA_1 = 10, KAPPA_2 = 10  # of the two restart tests
cdef double DELTA = 1e-6  # of the angle condition (60)

# The default preset
cdef double PROBE = 1e3  # a first trial is long enough to bend f by this many times its noise
cdef double RHO = 0.5  # of (66)
cdef double POWELL = 0.5  # successive gradients that overlap by more than this cause a restart
cdef double QUADRATIC = 1e-3  # a step whose change of f fits a parabola this well asks for an exact search
cdef double SLACK = 0.1  # otherwise a first trial will do if its quotient is this close to 1/2
cdef int64_t FEW = 32  # up to this many variables, it learns a whole matrix


cpdef double angle_correction(double omega, double square, double slope, double delta) noexcept:
    """Proposition 5.2: how much of inv(B) g to subtract from q, given g'inv(B)g, q'Bq and g'q."""
    cdef double lengths = sqrt(omega) * sqrt(square), cosine = slope / lengths
    if not cosine > -delta:
        return 0
    return (slope + delta * lengths * sqrt(fmax(DBL_EPSILON, 1 - cosine * cosine) / (1 - delta * delta))) / omega


cdef class ConjugateGradients(Method):
    """As published. The preconditioner B is the diagonal of `rays`, unless there is an `operator` or a `matrix`."""

    cdef readonly Rays rays
    cdef readonly CurvedSearch search
    cdef readonly Recovery recovery
    cdef readonly object matrix
    cdef object operator
    cdef bint is_given  # the diagonal is the user's
    cdef double rho
    # nu = -g'p, omega = g'inv(B)g, lambda, and p'Bp, of the last direction; and the last step.
    cdef public double nu, omega, weight, square, step, linear
    cdef public int64_t age  # directions since the last restart; zero forces one
    cdef public bint is_fresh, is_quadratic, is_warm, is_chosen

    test = "reduced gradient"
    spares_gradients = True
    SAVED = entries(
        "rays", "search", "recovery", "nu", "omega", "is_warm", last_step="step", linear_change="linear",
        directions_since_restart="age", has_no_curvature="is_fresh", fits_a_parabola="is_quadratic",
        trial_is_chosen="is_chosen", **{"lambda": "weight", "p'Bp": "square"},
    )

    def __init__(self, Run run, options):
        Method.__init__(self, run)
        self.is_given = options.preconditioner is not None
        self._choose_parts(options.maxls, options.scaling == "learnt")
        self.points.spare = self.rays.direction
        if self.is_given:
            with parallel.together(run.feasible.space.comm):
                inputs.spread("preconditioner", options.preconditioner, self.rays.diagonal, run.feasible.shape)

    def use_operator(self, operator):
        """For `minimize`. A checkpoint cannot hold an operator, and without it the solver learns its own."""
        self.operator = Operator(self.run.feasible, operator)

    cpdef begin(self):
        """After a restart, what was learnt of the preconditioner stays."""
        self.recovery.reset()
        if not self.is_warm:
            self._start_afresh(self.run.units.scale)
        self.is_warm = True
        self._restart_here()

    cdef int _start_afresh(self, scale) except -1:
        if not self.is_given:
            fill_diagonal(self._first_curvature(scale), scale, self.rays.diagonal)
            if self.matrix is not None:
                self.matrix.reset(self.rays.diagonal)
            self.rays.freeze()
        self.step, self.is_fresh, self.is_quadratic = 1, True, True
        return 0

    cdef int _restart_here(self) except -1:
        cdef Point point = self.points.current
        self.age, self.is_chosen = 0, False
        return self._choose_direction(self.rays.measure(point, point, 0), point, True)

    cdef int _choose_direction(self, Conjugacy found, Point previous, bint takes_all) except -1:
        """The working set of Algorithm 9.1, and on it the direction of Algorithm 7.4."""
        cdef Point point = self.points.current
        cdef bint fails_66 = not found.omega >= self.rho * (found.omega + found.freeable)
        cdef bint freeing = found.freeable > 0 and (takes_all or fails_66)
        cdef bint restart = self.age == 0 or freeing or found.stopped > 0
        solver = self.operator or self.matrix
        if solver is self.matrix is not None and self.age >= found.free:
            restart = True
        if not restart:
            if solver is not None:
                found.omega, found.overlap = solver.apply(point, previous, False)
            restart = self._has_lost_conjugacy(found)
        if restart and solver is not None:
            if solver is self.matrix:
                solver.renew()
            solver.apply(point, previous, freeing)
        cdef double step = self._restart() if restart else self._follow(found)
        cdef Point trial = self.points.new_trial()
        h = None if solver is None else solver.h
        cdef Ray ray = self.rays.aim(point, h, restart, freeing, self.weight, step, trial)
        self.nu, self.age = -ray.slope, 0 if ray.dropped else 1 if restart else self.age + 1
        if restart:
            self.omega = self.square = self.nu
        return self._start_search(ray, step, trial)

    cdef double _restart(self) noexcept:
        """p = -inv(B) g. Returns the first step to try."""
        cdef double step = 1 if self.is_fresh else self._step_after_restart()
        self.weight = 1
        return step if 0 < step < INFINITY else 1

    cdef double _follow(self, Conjugacy found) noexcept:
        """Set lambda by (39) and (36). Returns the first step to try."""
        cdef double omega = found.omega, last = self.weight, weight = (self.nu + found.slope) / omega
        cdef double square = self.square + weight * (weight * omega - 2 * found.slope)
        weight += angle_correction(omega, square, -self.nu, DELTA)
        self.square += weight * (weight * omega - 2 * found.slope)
        self.omega, self.weight = omega, weight
        return self._next_step(last)

    cdef int _start_search(self, Ray ray, double step, Point trial) except -1:
        if not 0 < self.nu < INFINITY:
            return self._recover()
        if not self.run.expect(step * self.nu / 2):
            return 0
        self._open_search(ray, step, self.run.noise.at(self.points.current))
        if self.search.step != step or not ray.move > 0:
            return self._follow_verdict(Verdict.TRY_STEP)
        self.linear, trial.step = ray.linear, step
        self.run.request(trial)
        return 0

    cpdef advance(self):
        cdef Point trial = self.points.trial
        if not self.is_chosen:
            change = self.run.noise.change(trial, self.points.current) if trial.ok else NAN
            self._follow_verdict(self.search.judge(change, self.linear, self.run.nit() == 0))
        elif trial.ok:
            self._complete_iteration(trial)
        else:
            self.is_chosen = False
            self._follow_verdict(self.search.refuse(trial.step))

    cdef int _follow_verdict(self, Verdict verdict) except -1:
        cdef CurvedSearch search = self.search
        cdef Point current = self.points.current, best = self.points.best, trial = self.points.trial
        cdef Ray ray
        if verdict == Verdict.GO_BACK and best.step == search.step and best.serial > current.serial:
            verdict, trial = Verdict.ACCEPT, best
        while verdict == Verdict.TRY_STEP or verdict == Verdict.GO_BACK:
            trial = self.points.new_trial()
            ray = self.rays.place(current, search.step, trial)
            if ray.move > 0:
                self.linear, trial.step = ray.linear, search.step
                self.run.request(trial)
                return 0
            verdict = Verdict.FAIL if verdict == Verdict.GO_BACK else search.lengthen()
        if verdict != Verdict.ACCEPT:
            return self._meet_trouble(search.refusals == 0)
        self.is_chosen = True
        self.run.request(trial, True)
        return 0

    cdef int _complete_iteration(self, Point point) except -1:
        cdef Point previous = self.points.current
        cdef Run run = self.run
        cdef double misfit = fabs(point.estimate - run.noise.change(point, previous))
        self.is_chosen, self.step = False, point.step
        if not run.accept(point):
            return 0
        if self.recovery.is_stuck(run.idle(), self.search.promise, long_run_grace(run.nit(), run.feasible.space.total)):
            return self._meet_trouble(not self.recovery.tried)
        self.is_quadratic = misfit <= QUADRATIC * fabs(point.estimate) + self.search.noise
        return self._learn_and_search(previous)

    cpdef follow_step(self, Point previous):
        if not self.is_warm or self.points.current.serial < previous.serial:
            return self.begin()
        self.recovery.reset()
        self.age, self.is_chosen = 0, False
        self._learn_and_search(previous)

    cdef int _learn_and_search(self, Point previous) except -1:
        cdef Point point = self.points.current
        cdef double size = 0
        if self.rays.learns and point.sy > 0 and 0 < point.yhy / point.sds < INFINITY:
            size = point.yhy / point.sy if self.is_fresh else 1
            if self.matrix is not None:
                self.matrix.learn(point, previous, size)
        self.is_fresh &= self.rays.learns and size == 0
        return self._choose_direction(self.rays.measure(point, previous, size), previous, False)

    cdef int _recover(self) except -1:
        if not self.recovery.escalate(self.run.idle(), self.search.promise):
            self.run.give_up(self.recovery.most_promised, self.search.refusals > 0)
            return 0
        if self.recovery.tried == RESCALE:
            self._start_afresh(self.run.peaks.scale(self.points.current, self.run.units, self.rays.direction))
        return self._restart_here()

    def hand_over(self):
        return {"matrix": record_of(self.matrix)}

    def take_back(self, record):
        """A saved matrix is kept, and none is added, whatever this release would choose."""
        matrix = record["matrix"]
        require(matrix is None or (self.rays.learns and self.run.feasible.space.comm is None), "the learnt matrix")
        self.matrix = matrix and restore(LearntMatrix(self.run.feasible), matrix)

    # What the default preset does differently.

    cdef int _choose_parts(self, int maxls, bint learns) except -1:
        self.rays, self.search = Rays(self.run.feasible, False), CurvedSearch(maxls)
        self.recovery, self.rho = no_recovery(), 1 / (self.run.feasible.space.total + 1.0)
        return 0

    cdef double _first_curvature(self, scale) except -1:
        return 1

    cdef bint _has_lost_conjugacy(self, Conjugacy found) noexcept:
        """(43) and (44)."""
        return not (
            0 < found.omega <= KAPPA_1 * (found.omega - 2 * found.overlap + self.omega)
            and fabs(found.slope + self.nu) <= KAPPA_2 * self.nu
        )

    cdef double _step_after_restart(self) noexcept:
        return self.step

    cdef double _next_step(self, double last_weight) noexcept:
        return self.step

    cdef int _open_search(self, Ray ray, double step, double noise) except -1:
        self.search.start(self.nu, step, ray.last_break, noise)
        return 0

    cdef int _meet_trouble(self, bint may_be_noise) except -1:
        return self._recover()


cdef class TunedConjugateGradients(ConjugateGradients):
    """It learns B, restarts more readily, sizes its first trials, and allows for noise."""

    test = "default"
    follows_drift = takes_margins = True

    cdef int _choose_parts(self, int maxls, bint learns) except -1:
        box = self.run.feasible
        self.rays, self.search = Rays(box, learns and not self.is_given), TunedCurvedSearch(maxls)
        self.recovery, self.rho = first_order_recovery(), RHO
        if self.rays.learns:
            self.points.diagonal = self.rays.diagonal
            if box.space.total <= FEW and box.space.comm is None:
                self.matrix = LearntMatrix(box)
        return 0

    cdef double _first_curvature(self, scale) except -1:
        return first_curvature(self.points.current, self.run.feasible, self.run.units, scale)

    cdef bint _has_lost_conjugacy(self, Conjugacy found) noexcept:
        """Powell's test too."""
        return ConjugateGradients._has_lost_conjugacy(self, found) or not (
            found.slope + self.nu > 0 and fabs(found.overlap) <= POWELL * found.omega
        )

    cdef double _step_after_restart(self) noexcept:
        """A learnt B has the size of the Hessian, and else the last step is the guide."""
        if self.operator is not None or not self.rays.learns:
            return self.step * self.weight
        return 1 if self.matrix is not None else self.points.current.sy / self.points.current.yhy

    cdef double _next_step(self, double last_weight) noexcept:
        return self.step * last_weight / self.weight

    cdef int _open_search(self, Ray ray, double step, double noise) except -1:
        cdef double slack = 0 if self.is_quadratic else SLACK
        if step * self.nu < 2 * PROBE * noise:
            # f cannot show the minimiser itself, but (14) finds it from any step that is long enough.
            step, slack = fmax(step, fmin(sqrt(2 * step * PROBE * (noise / self.nu)), ray.first_break)), 0
        self.search.start(self.nu, step, ray.last_break, noise, slack)
        return 0

    cdef int _meet_trouble(self, bint may_be_noise) except -1:
        return 0 if may_be_noise and self.run.measure_noise() else self._recover()

    cpdef resume(self):
        """Search again if the noise turned out to be more than the last search allowed for."""
        if is_noisier(self.run.noise.at(self.points.current), self.search.noise):
            self._restart_here()
        else:
            self._recover()
