"""Algorithms 9.1 and 7.4 of Neumaier and Azmi, "Line search and convergence in bound-constrained
optimization", as a state machine. docs/methods/bopt.md has the outline."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, sqrt
from libc.stdint cimport int64_t

from lrhb._core.conjugate cimport Conjugacy, Ray, Rays
from lrhb._core.curved_search cimport CurvedSearch
from lrhb._core.line_search cimport Verdict
from lrhb._core.point cimport Point
from lrhb._core.protocol cimport Solver
from lrhb._core.recovery cimport Recovery, Remedy, first_diagonal, peak_scale

from lrhb._core import inputs, parallel
from lrhb._methods.bopt.options import BOPTOptions
from lrhb._methods.bopt.preconditioners import LearntMatrix, Operator

cdef double KAPPA_1 = 10, KAPPA_2 = 10  # of the two restart tests
cdef double DELTA = 1e-6  # of the angle condition (60)
cdef double RHO = 0.5  # of (66), by default
cdef double POWELL = 0.5  # by default, successive gradients that overlap by more than this cause a restart
cdef double QUADRATIC = 1e-3  # a step whose change of f fits a parabola this well asks for an exact search
cdef double SLACK = 0.1  # otherwise a first trial will do if its quotient is this close to 1/2
cdef double PROBE = 1e3  # a first trial is long enough to bend f by this many times its noise
cdef int64_t FEW = 32  # up to this many variables, the default learns a whole matrix

PAPER_TEST = "Converged: the reduced gradient is at most gtol={:g}."


cpdef double angle_correction(double omega, double square, double slope, double delta) noexcept:
    """Proposition 5.2: how much of inv(B) g to subtract from q, given g'inv(B)g, q'Bq and g'q."""
    cdef double lengths = sqrt(omega) * sqrt(square), cosine = slope / lengths
    if not cosine > -delta:
        return 0
    return (slope + delta * lengths * sqrt(fmax(DBL_EPSILON, 1 - cosine * cosine) / (1 - delta * delta))) / omega


cdef class BOPT(Solver):
    """Conjugate gradients for bounds, in a few vectors. It asks for one gradient an iteration.

    The options are listed in docs/methods/bopt.md.
    """

    cdef readonly Rays _rays
    cdef readonly CurvedSearch _search
    cdef readonly Recovery _recovery
    cdef readonly object _matrix
    cdef object _operator
    # nu = -g'p, omega = g'inv(B)g, lambda, and p'Bp, of the last direction; and the last step.
    cdef public double _nu, _omega, _lambda, _square, _step, _linear
    cdef public int64_t _age  # directions since the last restart; zero forces one
    cdef public bint _is_fresh, _is_quadratic, _is_warm, _chosen

    _options_type = BOPTOptions
    _follows_drift = _takes_margins = True
    _fields = (
        "_rays", "_search", "_recovery", "_matrix", "_nu", "_omega", "_lambda", "_square", "_step", "_linear",
        "_age", "_is_fresh", "_is_quadratic", "_is_warm", "_chosen",
    )

    def __init__(self, x0, bounds=None, *, comm=None, **options):
        Solver.__init__(self, x0, bounds, options, comm)
        given = self._options.preconditioner
        self._rays = Rays(self._box, given is None and not self._paper)
        if given is not None:
            with parallel.together(comm):
                inputs.spread("preconditioner", given, self._rays.diagonal, self._box.shape)
        if self._rays.learns:
            self._diagonal = self._rays.diagonal
            if self._space.total <= FEW and comm is None:
                self._matrix = LearntMatrix(self._box)
        self._search, self._recovery = CurvedSearch(self._options.maxls, self._paper), Recovery()
        self._launch()

    def _use_operator(self, operator):
        """For `minimize`. A checkpoint cannot hold an operator, and without it the solver learns its own."""
        self._operator = Operator(self._box, operator)

    cpdef _begin(self):
        """After a restart, what was learnt of the preconditioner stays."""
        self._recovery.reset()
        if not self._is_warm:
            self._start_afresh(self._scale)
        self._is_warm = True
        self._restart_here()

    cdef int _start_afresh(self, scale) except -1:
        if self._options.preconditioner is None:
            first_diagonal(self, scale, self._rays.diagonal)
            if self._matrix is not None:
                self._matrix.reset(self._rays.diagonal)
            self._rays.freeze()
        self._step, self._is_fresh, self._is_quadratic = 1, True, True
        return 0

    cdef int _restart_here(self) except -1:
        self._age, self._chosen = 0, False
        return self._choose_direction(self._rays.measure(self._current, self._current, 0), self._current, True)

    cdef int _choose_direction(self, Conjugacy found, Point previous, bint takes_all) except -1:
        """The working set of Algorithm 9.1, and on it the direction of Algorithm 7.4."""
        cdef double rho = 1 / (self._space.total + 1.0) if self._paper else RHO
        cdef bint fails_66 = not found.omega >= rho * (found.omega + found.freeable)
        cdef bint freeing = found.freeable > 0 and (takes_all or fails_66)
        cdef bint restart = self._age == 0 or freeing or found.stopped > 0
        solver = self._operator or self._matrix
        if solver is self._matrix is not None and self._age >= found.free:
            restart = True
        if not restart:
            if solver is not None:
                found.omega, found.overlap = solver.apply(self._current, previous, False)
            restart = self._has_lost_conjugacy(found)
        if restart and solver is not None:
            if solver is self._matrix:
                solver.renew()
            solver.apply(self._current, previous, freeing)
        cdef double step = self._restart_step() if restart else self._follow(found)
        cdef Point trial = self._new_trial()
        h = None if solver is None else solver.h
        cdef Ray ray = self._rays.aim(self._current, h, restart, freeing, self._lambda, step, trial)
        self._nu, self._age = -ray.slope, 0 if ray.dropped else 1 if restart else self._age + 1
        if restart:
            self._omega = self._square = self._nu
        return self._start_search(ray, step, trial)

    cdef bint _has_lost_conjugacy(self, Conjugacy found) noexcept:
        """(43) and (44); by default, Powell's test too."""
        return not (
            0 < found.omega <= KAPPA_1 * (found.omega - 2 * found.overlap + self._omega)
            and fabs(found.slope + self._nu) <= KAPPA_2 * self._nu
            and (self._paper or (found.slope + self._nu > 0 and fabs(found.overlap) <= POWELL * found.omega))
        )

    cdef double _restart_step(self) noexcept:
        """p = -inv(B) g. A learnt B has the size of the Hessian, and else the last step is the guide."""
        cdef Point point = self._current
        cdef double step = self._step if self._paper else self._step * self._lambda
        if self._is_fresh or (self._matrix is not None and self._operator is None):
            step = 1
        elif self._rays.learns and self._operator is None:
            step = point.sy / point.yhy
        self._lambda = 1
        return step if 0 < step < INFINITY else 1

    cdef double _follow(self, Conjugacy found) noexcept:
        """Set lambda by (39) and (36). Returns the first step to try."""
        cdef double omega = found.omega, last = self._lambda, weight = (self._nu + found.slope) / omega
        cdef double square = self._square + weight * (weight * omega - 2 * found.slope)
        weight += angle_correction(omega, square, -self._nu, DELTA)
        self._square += weight * (weight * omega - 2 * found.slope)
        self._omega, self._lambda = omega, weight
        return self._step if self._paper else self._step * last / weight

    cdef int _start_search(self, Ray ray, double step, Point trial) except -1:
        if not 0 < self._nu < INFINITY:
            return self._recover()
        cdef double noise = self._monitor.noise(self._current), first = step
        cdef double slack = 0 if self._paper or self._is_quadratic else SLACK
        if step * self._nu < 2 * PROBE * noise:
            # f cannot show the minimiser itself, but (14) finds it from any step that is long enough.
            first, slack = fmax(step, fmin(sqrt(2 * step * PROBE * (noise / self._nu)), ray.first_break)), 0
        self._search.start(self._nu, first, ray.last_break, noise, slack)
        if self._search.step != step or not ray.move > 0:
            return self._follow_verdict(Verdict.TRY_STEP)
        self._linear, trial.step = ray.linear, step
        self._request(trial)
        return 0

    cpdef _advance(self):
        cdef Point trial = self._trial
        if not self._chosen:
            change = trial.f - self._current.f if trial.ok else NAN
            self._follow_verdict(self._search.judge(change, self._linear, self._nit == 0))
        elif trial.ok:
            self._complete_iteration(trial)
        else:
            self._chosen = False
            self._follow_verdict(self._search.refuse(trial.step))

    cdef int _follow_verdict(self, Verdict verdict) except -1:
        cdef CurvedSearch search = self._search
        cdef Point best = self._best, trial = self._trial
        cdef Ray ray
        if verdict == Verdict.GO_BACK and best.step == search.step and best.serial > self._current.serial:
            verdict, trial = Verdict.ACCEPT, best
        while verdict == Verdict.TRY_STEP or verdict == Verdict.GO_BACK:
            trial = self._new_trial()
            ray = self._rays.place(self._current, search.step, trial)
            if ray.move > 0:
                self._linear, trial.step = ray.linear, search.step
                self._request(trial)
                return 0
            verdict = Verdict.FAIL if verdict == Verdict.GO_BACK else search.lengthen()
        if verdict == Verdict.ACCEPT:
            self._chosen = True
            self._request(trial, True, True)
        elif self._paper or search.refusals or not self._measure_noise():
            self._recover()
        return 0

    cpdef _resume(self):
        """Search again if the noise turned out to be more than the last search allowed for."""
        if self._monitor.noise(self._current) > 2 * self._search.noise:
            self._restart_here()
        else:
            self._recover()

    cdef int _complete_iteration(self, Point point) except -1:
        cdef Point previous = self._current
        cdef double misfit = fabs(point.estimate - (point.f - previous.f)), size = 0
        self._chosen, self._step = False, point.step
        if not self._accept(point):
            return 0
        if self._recovery.is_stuck(self, self._search.promise):
            if self._paper or self._recovery.remedy != Remedy.NOTHING or not self._measure_noise():
                self._recover()
            return 0
        self._is_quadratic = misfit <= QUADRATIC * fabs(point.estimate) + self._search.noise
        if self._rays.learns and point.sy > 0 and 0 < point.yhy / point.sds < INFINITY:
            size = point.yhy / point.sy if self._is_fresh else 1
            if self._matrix is not None:
                self._matrix.learn(point, previous, size)
        self._is_fresh &= self._rays.learns and size == 0
        return self._choose_direction(self._rays.measure(point, previous, size), previous, False)

    cdef int _recover(self) except -1:
        cdef Remedy remedy = self._recovery.escalate(self, self._search.promise)
        if remedy == Remedy.EXHAUSTED:
            self._give_up(self._recovery.most_promised, self._search.refusals > 0)
            return 0
        if remedy == Remedy.RESCALED:
            self._start_afresh(peak_scale(self, self._rays.direction))
        return self._restart_here()

    cpdef str _stopping_test(self, Point point):
        if not self._paper:
            return self._monitor.gradient_test(point)
        return PAPER_TEST.format(self._monitor.gtol) if point.steepest <= self._monitor.gtol else None  # (56)
