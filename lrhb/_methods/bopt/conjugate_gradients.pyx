"""Algorithms 9.1 and 7.4 of Neumaier and Azmi, "Line search and convergence in bound-constrained
optimization", as a state machine. docs/methods/bopt.md has the outline."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, sqrt
from libc.stdint cimport int64_t

from lrhb._methods.method cimport Method, Run
from lrhb._parts.noise cimport is_noisier
from lrhb._parts.point cimport Point
from lrhb._parts.recovery cimport RESCALE, Recovery, first_order_recovery, long_run_grace
from lrhb._parts.scaling cimport fill_diagonal, first_curvature, first_step
from lrhb._parts.searches.curved_search cimport CurvedSearch, TunedCurvedSearch
from lrhb._parts.searches.line_search cimport SearchStatus
from lrhb._parts.subspaces.conjugate cimport Conjugacy, Ray, Rays

from lrhb._methods.bopt.preconditioners import GivenMatrix, LearntMatrix
from lrhb._parts.preconditioners import read_diagonal
from lrhb._parts.recovery import no_recovery
from lrhb._saving.records import load_state, require, state_of

cdef double KAPPA_1 = 10, KAPPA_2 = 10  # of the two restart tests
cdef double DELTA = 1e-6  # of the angle condition (60)

# The default preset
cdef double VISIBLE_CURVATURE = 1e3  # the first trial is lengthened until its curvature term >= VISIBLE_CURVATURE noise
cdef double RHO = 0.5  # of (66)
cdef double POWELL = 0.5  # Powell's restart test: |g' inv(B) g_previous| > POWELL g' inv(B) g
cdef double PARABOLIC = 1e-3  # the next search is exact if |trapezoid - actual change| <= PARABOLIC |trapezoid change|
cdef double QUOTIENT_TOLERANCE = 0.1  # otherwise the first trial will do if |Goldstein quotient - 1/2| < this
cdef int64_t MOST_FOR_MATRIX = 32  # variables, up to which B is a dense BFGS matrix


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
    cdef public double nu, omega, lambda_, pbp, last_step, linear_change
    cdef public int64_t directions_since_restart  # directions since the last restart; zero forces one
    cdef public bint has_no_curvature, fits_a_parabola, is_warm, trial_is_chosen

    test = "reduced gradient"
    spares_gradients = True
    SAVED = (
        "rays", "search", "recovery", "nu", "omega", "is_warm", "last_step", "linear_change",
        "directions_since_restart", "has_no_curvature", "fits_a_parabola", "trial_is_chosen", "lambda_", "pbp",
    )

    def __init__(self, Run run, options):
        Method.__init__(self, run)
        self.is_given = options.preconditioner is not None and run.preconditioner is None
        self._choose_parts(options.maxls, options.scaling == "learnt")
        self.points.spare = self.rays.direction
        if self.is_given:
            read_diagonal(options.preconditioner, run.box, self.rays.diagonal)
        elif run.preconditioner is not None:  # it learns its own too, for a checkpoint that is loaded without this one
            self.operator = GivenMatrix(run.box, run.preconditioner)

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
        self.last_step = 1
        self.has_no_curvature = True
        self.fits_a_parabola = True
        return 0

    cdef int _restart_here(self) except -1:
        cdef Point point = self.points.current
        self.directions_since_restart, self.trial_is_chosen = 0, False
        return self._choose_direction(self.rays.measure(point, point, 0), point, True)

    cdef int _choose_direction(self, Conjugacy found, Point previous, bint takes_all) except -1:
        """The working set of Algorithm 9.1, and on it the direction of Algorithm 7.4."""
        cdef Point point = self.points.current
        cdef bint fails_66 = not found.omega >= self.rho * (found.omega + found.freeable)
        cdef bint freeing = found.freeable > 0 and (takes_all or fails_66)
        cdef bint restart = self.directions_since_restart == 0 or freeing or found.stopped > 0
        solver = self.operator or self.matrix
        if solver is self.matrix is not None and self.directions_since_restart >= found.free:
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
        cdef Ray ray = self.rays.aim(point, h, restart, freeing, self.lambda_, step, trial)
        self.nu = -ray.slope
        self.directions_since_restart = 0 if ray.dropped else 1 if restart else self.directions_since_restart + 1
        if restart:
            self.omega = self.pbp = self.nu
        return self._start_search(ray, step, trial)

    cdef double _restart(self) noexcept:
        """p = -inv(B) g. Returns the first step to try."""
        cdef double step = 1 if self.has_no_curvature else self._step_after_restart()
        self.lambda_ = 1
        return step if 0 < step < INFINITY else 1

    cdef double _follow(self, Conjugacy found) noexcept:
        """Set lambda by (39) and (36). Returns the first step to try."""
        cdef double omega = found.omega, last = self.lambda_, weight = (self.nu + found.slope) / omega
        cdef double square = self.pbp + weight * (weight * omega - 2 * found.slope)
        weight += angle_correction(omega, square, -self.nu, DELTA)
        self.pbp += weight * (weight * omega - 2 * found.slope)
        self.omega, self.lambda_ = omega, weight
        return self._next_step(last)

    cdef int _start_search(self, Ray ray, double step, Point trial) except -1:
        if not 0 < self.nu < INFINITY:
            return self._recover()
        cdef double first = self._first_trial(step)
        if not self.run.predict(first * self.nu / 2):
            return 0
        ray.last_break = fmin(ray.last_break, self.run.longest_step(self.rays.direction))
        self._open_search(ray, first, self.run.noise.at(self.points.current))
        if self.search.step != step or not ray.move > 0:
            return self._follow_search(SearchStatus.TRY_STEP)
        self.linear_change, trial.step = ray.linear, step
        self.run.request(trial)
        return 0

    cpdef advance(self):
        cdef Point trial = self.points.trial
        if not self.trial_is_chosen:
            change = self.run.noise.change(trial, self.points.current) if trial.is_finite else NAN
            self._follow_search(self.search.test_trial(change, self.linear_change, self.run.nit() == 0))
        elif trial.is_finite:
            self._complete_iteration(trial)
        else:
            self.trial_is_chosen = False
            self._follow_search(self.search.refuse(trial.step))

    cdef int _follow_search(self, SearchStatus status) except -1:
        cdef CurvedSearch search = self.search
        cdef Point current = self.points.current, best = self.points.best, trial = self.points.trial
        cdef Ray ray
        if status == SearchStatus.GO_BACK and best.step == search.step and best.evaluation > current.evaluation:
            status, trial = SearchStatus.ACCEPT, best
        while status == SearchStatus.TRY_STEP or status == SearchStatus.GO_BACK:
            trial = self.points.new_trial()
            ray = self.rays.place(current, search.step, trial)
            if ray.move > 0:
                self.linear_change, trial.step = ray.linear, search.step
                self.run.request(trial)
                return 0
            status = SearchStatus.FAIL if status == SearchStatus.GO_BACK else search.lengthen()
        if status != SearchStatus.ACCEPT:
            return self._meet_trouble(search.undefined_trials == 0)
        self.trial_is_chosen = True
        self.run.request(trial, True)
        return 0

    cdef int _complete_iteration(self, Point point) except -1:
        cdef Point previous = self.points.current
        cdef Run run = self.run
        cdef double trapezoid_error = fabs(point.trapezoid_change - run.noise.change(point, previous))
        self.trial_is_chosen, self.last_step = False, point.step
        if not run.accept(point):
            return 0
        cdef int64_t grace = long_run_grace(run.nit(), run.box.space.total)
        if self.recovery.is_stuck(run.idle_iterations(), self.search.predicted_decrease, grace):
            return self._meet_trouble(not self.recovery.remedies_tried)
        self.fits_a_parabola = trapezoid_error <= PARABOLIC * fabs(point.trapezoid_change) + self.search.noise
        return self._learn_and_search(previous)

    cpdef follow_step(self, Point previous):
        if not self.is_warm or self.points.current.evaluation < previous.evaluation:
            return self.begin()
        self.recovery.reset()
        self.directions_since_restart, self.trial_is_chosen = 0, False
        self._learn_and_search(previous)

    cdef int _learn_and_search(self, Point previous) except -1:
        cdef Point point = self.points.current
        cdef double size = 0
        if self.rays.learns and point.sy > 0 and 0 < point.yhy / point.sds < INFINITY:
            size = point.yhy / point.sy if self.has_no_curvature else 1
            if self.matrix is not None:
                self.matrix.learn(point, previous, size)
        self.has_no_curvature &= self.rays.learns and size == 0
        return self._choose_direction(self.rays.measure(point, previous, size), previous, False)

    cdef int _recover(self) except -1:
        if not self.recovery.escalate(self.run.idle_iterations(), self.search.predicted_decrease):
            self.run.give_up(self.recovery.predicted_decrease, self.search.undefined_trials > 0)
            return 0
        if self.recovery.remedies_tried == RESCALE:
            self._start_afresh(self.run.peaks.scale(self.points.current, self.run.units, self.rays.direction))
        return self._restart_here()

    def get_state(self):
        return {"matrix": state_of(self.matrix)}

    def set_state(self, record):
        """A saved matrix is kept, and none is added, whatever this release would choose."""
        matrix = record["matrix"]
        require(matrix is None or (self.rays.learns and self.run.box.space.comm is None), "the learnt matrix")
        self.matrix = matrix and load_state(LearntMatrix(self.run.box), matrix)

    # What the default preset does differently.

    cdef int _choose_parts(self, int maxls, bint learns) except -1:
        self.rays, self.search = Rays(self.run.box, False), CurvedSearch(maxls)
        self.recovery, self.rho = no_recovery(), 1 / (self.run.box.space.total + 1.0)
        return 0

    cdef double _first_curvature(self, scale) except -1:
        return 1

    cdef double _first_trial(self, double step) except -1:
        return step

    cdef bint _has_lost_conjugacy(self, Conjugacy found) noexcept:
        """(43) and (44)."""
        return not (
            0 < found.omega <= KAPPA_1 * (found.omega - 2 * found.overlap + self.omega)
            and fabs(found.slope + self.nu) <= KAPPA_2 * self.nu
        )

    cdef double _step_after_restart(self) noexcept:
        return self.last_step

    cdef double _next_step(self, double last_weight) noexcept:
        return self.last_step

    cdef int _open_search(self, Ray ray, double step, double noise) except -1:
        self.search.start(self.nu, step, ray.last_break, noise)
        return 0

    cdef int _meet_trouble(self, bint may_be_noise) except -1:
        return self._recover()


cdef class TunedConjugateGradients(ConjugateGradients):
    """It learns B, restarts more readily, sizes its first trials, and allows for noise."""

    test = "default"
    takes_prediction = takes_inner_bounds = True

    cdef int _choose_parts(self, int maxls, bint learns) except -1:
        box = self.run.box
        self.rays, self.search = Rays(box, learns and not self.is_given), TunedCurvedSearch(maxls)
        self.recovery, self.rho = first_order_recovery(), RHO
        if self.rays.learns:
            self.points.diagonal = self.rays.diagonal
            if box.space.total <= MOST_FOR_MATRIX and box.space.comm is None:
                self.matrix = LearntMatrix(box)
        return 0

    cdef double _first_curvature(self, scale) except -1:
        return first_curvature(self.points.current, self.run.box, self.run.units, scale)

    cdef double _first_trial(self, double step) except -1:
        """The user's B has no known scale."""
        if self.has_no_curvature and (self.is_given or self.operator is not None):
            return first_step(self.points.current, self.run.box, self.run.units, self.rays.direction)
        return step

    cdef bint _has_lost_conjugacy(self, Conjugacy found) noexcept:
        """Powell's test too."""
        return ConjugateGradients._has_lost_conjugacy(self, found) or not (
            found.slope + self.nu > 0 and fabs(found.overlap) <= POWELL * found.omega
        )

    cdef double _step_after_restart(self) noexcept:
        """A learnt B has the size of the Hessian, and else the last step is the guide."""
        if self.operator is not None or not self.rays.learns:
            return self.last_step * self.lambda_
        return 1 if self.matrix is not None else self.points.current.sy / self.points.current.yhy

    cdef double _next_step(self, double last_weight) noexcept:
        return self.last_step * last_weight / self.lambda_

    cdef int _open_search(self, Ray ray, double step, double noise) except -1:
        cdef double slack = 0 if self.fits_a_parabola else QUOTIENT_TOLERANCE
        if step * self.nu < 2 * VISIBLE_CURVATURE * noise:
            # f cannot show the minimiser itself, but (14) finds it from any step that is long enough.
            step, slack = fmax(step, fmin(sqrt(2 * step * VISIBLE_CURVATURE * (noise / self.nu)), ray.first_break)), 0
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
