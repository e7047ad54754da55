"""Algorithm LRHB of Ferry, Gill, Wong and Zhang, as a state machine. docs/methods/lrhb.md has the outline."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin, sqrt
from libc.stdint cimport int64_t

from lrhb._core.basis cimport Basis
from lrhb._core.curvature cimport CholeskyFactor, SecantPairs
from lrhb._core.line_search cimport LineSearch, Verdict
from lrhb._core.path cimport Path
from lrhb._core.point cimport Point
from lrhb._core.protocol cimport Solver
from lrhb._core.recovery cimport Recovery, Remedy, first_diagonal, peak_scale
from lrhb._core.rotations cimport copy, dot
from lrhb._core.vectors cimport data

import weakref

from lrhb._core.storage import ExplicitBasis, ImplicitBasis
from lrhb._methods.lrhb.inverse_hessian import borrow
from lrhb._methods.lrhb.options import LRHBOptions

cdef int64_t TINY = 12  # up to this size a pass costs next to nothing, so accuracy alone decides
cdef int64_t SMALL = 200  # up to this size a Gram matrix is cheap, and is renewed twice as often
cdef int64_t LARGE = 50_000  # from this size on, an iteration waits for memory
cdef double DRIFT_LIMIT = 0.3  # between the diagonal and the metric, past which a Gram matrix pays

PAPER_TEST = "Converged: the projected gradient and the change in f meet the test of UBOPT."


cdef class LRHB(Solver):
    """L-RH-B: a limited-memory quasi-Newton method for bounds, which needs f and its gradient.

    The options are listed in docs/reference.md.
    """

    cdef readonly Basis _basis
    cdef readonly LineSearch _search
    cdef readonly Recovery _recovery
    cdef public int64_t _metric_age
    cdef public double _drift_rate
    cdef object _borrower

    _options_type = LRHBOptions
    _follows_drift = _takes_margins = True
    _fields = ("_basis", "_search", "_recovery", "_path", "_diagonal", "_metric_age", "_drift_rate")

    def __init__(self, x0, bounds=None, *, comm=None, **options):
        Solver.__init__(self, x0, bounds, options, comm)
        settings, space = self._options, self._space
        cdef int64_t maxcor = settings.maxcor, memory = min(maxcor, space.total)
        if self._paper:
            curvature = CholeskyFactor(memory, space.isa, space.total > maxcor)
        else:
            curvature = SecantPairs(memory, space.isa, maxcor)
            self._diagonal = space.vector(1)
        storage = self._storage_by_size() if settings.storage == "auto" else settings.storage
        if storage == "explicit":
            self._basis = ExplicitBasis(self._box, memory, curvature)
        else:
            self._basis = ImplicitBasis(self._box, memory, curvature, storage == "compact")
        self._path = Path(space, self._box.lower, self._box.upper, self._current.x)
        self._search = LineSearch(settings.line_search, settings.maxls, self._paper)
        self._recovery = Recovery()
        self._launch()

    cdef str _storage_by_size(self):
        if self._space.total <= TINY and self._space.comm is None:  # explicit storage takes more reductions
            return "explicit"
        return "compact" if self._space.total >= LARGE and not self._paper else "implicit"

    def _share_scratch(self, LRHB other not None):
        self._basis.share_scratch(other._basis)

    cpdef _begin(self):
        """Lines 2 to 5. After a restart, the basis and the curvature stay."""
        self._reclaim_basis()
        self._recovery.reset()
        self._basis.epsilon = DBL_EPSILON if self._paper else 0
        if self._basis.rank == 0:
            self._start_afresh(self._scale)
        self._take_gradient()

    cdef int _start_afresh(self, scale) except -1:
        first_diagonal(self, scale, self._basis.metric)
        if self._diagonal is not None:
            copy(data(self._diagonal), data(self._basis.metric), self._space.n)
        self._basis.clear(1)
        self._metric_age, self._drift_rate = 0, INFINITY
        return 0

    cdef int _take_gradient(self) except -1:
        """Search from the iterate with its gradient in the basis, but no new curvature."""
        self._basis.move(self._current, self._current)
        self._basis.offer_gradient(self._current)
        self._basis.drop_oldest()
        return self._start_search()

    cdef int _start_search(self) except -1:
        """Lines 7 to 11."""
        cdef Point trial = self._new_trial()
        self._path.origin = self._current.x
        cdef double slope = self._basis.direction(self._current, self._path, trial)
        if not -INFINITY < slope < 0:
            return self._recover(False)
        self._search.start(self._path, slope, 1, self._monitor.tolerance(self._current))
        if self._search.step == 1:
            trial.step = 1
        else:
            trial = self._trial_at(self._search.step)
        self._request(trial, True, True)
        return 0

    cpdef _advance(self):
        cdef Point trial = self._trial, best = self._best
        cdef LineSearch search = self._search
        cdef double change = trial.f - self._current.f if trial.ok else NAN
        cdef Verdict verdict = search.judge(
            self._path, change, trial.left, trial.right, trial.estimate, trial.move > 0, self._nit == 0
        )
        if verdict == Verdict.ACCEPT:
            self._complete_iteration(trial)
        elif verdict == Verdict.FAIL:
            if not (search.contradictions and not self._paper and self._measure_noise()):
                self._recover(search.refusals > 0)
        elif verdict == Verdict.GO_BACK and best.step == search.step and best.serial > self._nfev - search.trials:
            self._complete_iteration(best)
        else:
            self._request(self._trial_at(search.step), True, True)

    cpdef _resume(self):
        """Search again if the noise turned out to be more than the last search allowed for."""
        cdef double tolerance = self._monitor.tolerance(self._current)
        if tolerance > 2 * self._search.noise:
            self._search.start(self._path, self._search.slope, 1, tolerance)
            self._request(self._trial_at(self._search.step), True, True)
        else:
            self._recover(self._search.refusals > 0)

    cdef int _complete_iteration(self, Point point) except -1:
        """Lines 12 to 29."""
        cdef Point previous = self._current
        cdef Basis basis = self._basis
        if not self._accept(point):
            return 0
        if self._recovery.is_stuck(self, self._search.promise):
            return self._recover(self._search.refusals > 0)
        self._reclaim_basis()
        if self._paper:
            basis.epsilon = fmin(DBL_EPSILON, basis.gradient_norm)
        else:  # no wider than rounding makes it, whatever the unit of x
            basis.epsilon = fmin(DBL_EPSILON * fmin(1, point.move), basis.gradient_norm)
        if self._diagonal is not None and point.sy > 0 and 0 < point.yhy / point.sds < INFINITY:
            self._learn_scaling(point, previous)
        else:
            basis.move(point, previous)
        basis.offer_gradient(point)
        if not self._paper:
            self._use_values(point, previous)
        bent = self._paper and self._path.kinks(0, point.step).count > 0
        basis.update(point, previous, self._path if bent else None)
        basis.drop_oldest()
        return self._start_search()

    cdef int _learn_scaling(self, Point point, Point previous) except -1:
        """Move the basis and update the diagonal, which becomes the metric if it is due to drift too far."""
        self._metric_age += 1
        cdef double limit = DRIFT_LIMIT / 2 if self._space.total <= SMALL else DRIFT_LIMIT
        cdef bint rescale = self._space.total <= TINY or self._drift_rate * self._metric_age >= limit
        self._basis.move(point, previous, self._diagonal, rescale)
        self._drift_rate = self._basis.drift / self._metric_age
        if rescale:
            self._metric_age = 0
        return 0

    cdef void _use_values(self, Point point, Point previous) noexcept:
        """Scale y to the curvature at the step's end, of the cubic through both values and slopes."""
        cdef Basis basis = self._basis
        cdef double gap = point.estimate - (point.f - previous.f)
        cdef double ratio, sy = dot(basis.reduced_s, basis.reduced_y, basis.rank)
        cdef int64_t i
        if fabs(gap) > self._search.noise and sy > 0:
            ratio = fmin(fmax(1 + 6 * gap / sy, 0.5), 2)
            for i in range(basis.rank):
                basis.reduced_y[i] *= ratio

    cdef int _recover(self, bint at_wall) except -1:
        cdef Remedy remedy = self._recovery.escalate(self, self._search.promise)
        if remedy == Remedy.EXHAUSTED:
            self._give_up(self._recovery.most_promised, at_wall)
            return 0
        self._reclaim_basis()
        if remedy == Remedy.RESCALED:
            self._start_afresh(peak_scale(self, self._path.direction))
        else:
            self._basis.clear(self._basis.curvature.sigma)
        return self._take_gradient()

    cpdef str _stopping_test(self, Point point):
        if not self._paper or self._monitor.has_gtol:
            return self._monitor.gradient_test(point)
        # ((a) and (b)) or (c), in section 6.1 of the projected-search paper
        cdef double before = self._monitor.previous_f
        cdef bint settled = fabs(point.f - before) <= 1e7 * DBL_EPSILON * fmax(1, fmax(fabs(point.f), fabs(before)))
        if (settled and point.steepest <= 1e-5 * (1 + fabs(point.f))) or point.steepest < sqrt(DBL_EPSILON):
            return PAPER_TEST
        return None

    cpdef _complete_result(self, result, Point point):
        operator = None if self._borrower is None else self._borrower()
        if operator is None:
            operator = borrow(self._basis, self._space.n, self._space.comm)
            self._borrower = weakref.ref(operator)
        result["hess_inv"] = operator

    cdef int _reclaim_basis(self) except -1:
        """Before the basis changes, let the `hess_inv` of a result that is still in use copy it."""
        if self._borrower is not None:
            operator, self._borrower = self._borrower(), None
            if operator is not None:
                operator.detach()
        return 0
