"""Algorithm LRHB of Ferry, Gill, Wong and Zhang, as a state machine. docs/methods/lrhb.md has the outline."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmax, fmin
from libc.stdint cimport int64_t

from lrhb._methods.lrhb.memory cimport Memory
from lrhb._methods.method cimport Method, Run
from lrhb._parts.noise cimport is_noisier
from lrhb._parts.point cimport Point
from lrhb._parts.quasi_newton.reduced cimport CholeskyFactor, SecantPairs, SelfScalingFactor
from lrhb._parts.recovery cimport RESCALE, first_order_recovery, long_run_grace
from lrhb._parts.scaling cimport fill_diagonal, first_curvature
from lrhb._parts.searches.line_search cimport LineSearch, SearchStatus, TunedSearch
from lrhb._parts.searches.path cimport Path
from lrhb._parts.sets.box cimport Box
from lrhb._parts.subspaces.basis cimport Basis
from lrhb._vectors.rotations cimport copy, dot
from lrhb._vectors.space cimport Space, data

import weakref

from lrhb._methods.lrhb.inverse_hessian import borrow, diagonals_of
from lrhb._parts.preconditioners import read_diagonal
from lrhb._parts.recovery import no_recovery
from lrhb._parts.searches.line_search import paper_search
from lrhb._parts.searches.value_search import ValueSearch
from lrhb._parts.subspaces.storage import chosen_storage, new_basis
from lrhb._saving.records import load_optional_state, load_state, require, state_of

cdef int64_t TINY_PROBLEM = 12  # variables, up to which a Gram matrix costs so little that every step renews it
cdef int64_t SMALL_PROBLEM = 200  # up to which a Gram matrix is cheap, and is renewed twice as often
# The diagonal becomes the metric when `metric_drift` passes this, which pays for the new Gram matrix.
cdef double DRIFT_LIMIT = 0.3
cdef double MOST_RESCALING = 2  # y is scaled by at most this factor; beyond it the cubic is no model of the step
# Variables that rest on a bound are freed once they have this share of the squared gradient, in the learnt metric.
# From 0.2 to 0.4 it saves a fifth of the evaluations where the active set moves; 0.7 costs 4% on obstacle problems.
cdef double RELEASE_SHARE = 0.4
# After this many trials the weak Wolfe condition will do, since the search may be closing in on a nonsmooth point, from
# which no step would lead on.
cdef int STRICT_TRIALS = 3
# Each nonsmooth term takes pairs to remember. Of 60 quantile fits in 12 variables, 20 pairs solve 13 and 100 solve 58.
cdef int64_t NONSMOOTH_PAIRS = 100


cdef class ReducedHessian(Method):
    """What the presets share. They differ in how they begin, learn from a step and meet a failed search.

    `given_scale` has the units in which the user's diagonal preconditioner is the identity.
    """

    SAVED = ("search", "recovery")

    def __init__(self, Run run, options, Basis basis):
        Method.__init__(self, run)
        cdef Box box = run.box
        self.space = space = box.space
        self.basis = basis
        self.path = self.points.path = Path(space, box.lower, box.upper, self.points.current.x)
        self.points.spare = self.path.direction
        if options.preconditioner is not None and run.preconditioner is None:
            self.given_scale = space.vector(1)
            read_diagonal(options.preconditioner, box, self.given_scale)
            self.given_scale **= -0.5

    cdef int _start_afresh(self, scale) except -1:
        """Take a first metric in these units, and no curvature."""
        raise NotImplementedError

    cdef int _learn(self, Point point, Point previous) except -1:
        """Lines 12 to 25."""
        raise NotImplementedError

    cdef int _search_failed(self) except -1:
        return self._recover(self.search.undefined_trials > 0)

    cdef bint _keeps_gradient(self) noexcept:
        """Whether a gradient just accepted stays in the basis, and does not give way to the direction."""
        return False

    cpdef begin(self):
        """Lines 2 to 5. After a restart, the basis and the curvature stay."""
        self._reclaim_basis()
        self.recovery.reset()
        if self.basis.rank == 0:
            self._start_afresh(self.run.units.scale if self.given_scale is None else self.given_scale)
        self._take_gradient()

    cdef int _take_gradient(self) except -1:
        """Search from the iterate with its gradient in the basis, but no new curvature."""
        self.basis.holds = False
        self.basis.move(self.points.current, self.points.current)
        self.basis.offer_gradient(self.points.current)
        self.basis.drop_oldest()
        return self._start_search()

    cdef int _start_search(self) except -1:
        """Lines 7 to 11."""
        cdef Point current = self.points.current, trial = self.points.new_trial()
        self.path.origin = current.x
        cdef double slope = self.basis.direction(current, self.path, trial, self._keeps_gradient())
        return self._search_along(slope, self.basis.gradient_norm == 0, trial)

    cdef int _search_along(self, double slope, bint is_stationary, Point trial) except -1:
        """The path has its direction, and the trial is at the unit step."""
        if is_stationary and not self.run.predict(0):
            return 0
        if not -INFINITY < slope < 0:
            return self._recover(False)
        if not self.run.predict(-slope / 2):
            return 0
        self._open_search(slope)
        if self.search.step == 1:
            trial.step = 1
        else:
            trial = self.points.trial_at(self.search.step)
        return self._ask_first(trial)

    cdef int _open_search(self, double slope) except -1:
        self.search.start(self.path, slope, 1, self.run.noise.tolerance(self.points.current))
        self.search.limit(self.run.longest_step(self.path.direction))
        return 0

    cdef int _ask_first(self, Point trial) except -1:
        self.run.request(trial, True)
        return 0

    cpdef advance(self):
        cdef Point trial = self.points.trial, best = self.points.best
        cdef LineSearch search = self.search
        cdef double change = self.run.noise.change(trial, self.points.current) if trial.is_finite else NAN
        cdef SearchStatus status = search.test_trial(
            self.path, change, trial.left_slope, trial.right_slope, trial.trapezoid_change, trial.largest_move > 0,
            self.run.nit() == 0,
        )
        cdef bint has_best = best.step == search.step and best.evaluation > self.run.nfev() - search.trials
        if status == SearchStatus.ACCEPT:
            self._complete_iteration(trial)
        elif status == SearchStatus.FAIL:
            self._search_failed()
        elif status == SearchStatus.GO_BACK and has_best:
            self._complete_iteration(best)
        else:
            self.run.request(self.points.trial_at(search.step), True)

    cdef int _complete_iteration(self, Point point) except -1:
        """Lines 12 to 29."""
        cdef Point previous = self.points.current
        cdef Run run = self.run
        if not run.accept(point):
            return 0
        cdef int64_t grace = long_run_grace(run.nit(), self.space.total)
        if self.recovery.is_stuck(run.idle_iterations(), self.search.predicted_decrease, grace):
            return self._recover(self.search.undefined_trials > 0)
        return self._learn_and_search(previous)

    cdef int _learn_and_search(self, Point previous) except -1:
        self._reclaim_basis()
        self._learn(self.points.current, previous)
        self.basis.drop_oldest()
        return self._start_search()

    cpdef follow_step(self, Point previous):
        if self.basis.rank == 0 or self.points.current.evaluation < previous.evaluation:
            return self.begin()
        self.recovery.reset()
        self._learn_and_search(previous)

    cdef int _recover(self, bint met_undefined) except -1:
        if not self.recovery.escalate(self.run.idle_iterations(), self.search.predicted_decrease):
            self.run.give_up(self.recovery.predicted_decrease, met_undefined)
            return 0
        return self._apply_remedy()

    cdef int _apply_remedy(self) except -1:
        self._reclaim_basis()
        if self.recovery.remedies_tried == RESCALE:
            self._start_afresh(self.run.peaks.scale(self.points.current, self.run.units, self.path.direction))
        else:
            self.basis.clear(self.basis.curvature.sigma)
        return self._take_gradient()

    cpdef complete_result(self, result, Point point):
        operator = None if self.borrower is None else self.borrower()
        if operator is None:
            operator = borrow(self.basis, self.space.n, self.space.comm)
            self.borrower = weakref.ref(operator)
        result["hess_inv"] = operator

    def model_diagonals(self):
        return diagonals_of(self.basis)

    cdef int _reclaim_basis(self) except -1:
        """Before the basis changes, let the `hess_inv` of a result that is still in use copy it."""
        if self.borrower is not None:
            operator, self.borrower = self.borrower(), None
            if operator is not None:
                operator.detach()
        return 0

    def share_scratch(self, ReducedHessian other not None):
        self.basis.share_scratch(other.basis)

    def get_state(self):
        others = dict.fromkeys(("diagonal", "value_search", "preconditioned"))
        return {"basis": state_of(self.basis), "direction": self.path.direction, **others}

    def set_state(self, record):
        """The saved storage holds, whatever this release would choose."""
        storage = record["basis"]["storage"]
        require((record["preconditioned"] is None) == (self.run.preconditioner is None), "the preconditioned model")
        if storage != self.basis.storage_name:
            old, self.basis = self.basis, new_basis(storage, self.run.box, self.basis.memory, self.basis.curvature)
            self.basis.worst_condition = old.worst_condition
        load_state(self.basis, record["basis"])
        self.path.direction[...] = record["direction"]


cdef class PaperReducedHessian(ReducedHessian):
    """With the Cholesky factor of the reduced Hessian."""

    test = "ubopt"

    def __init__(self, Run run, options):
        cdef Space space = run.box.space
        columns, storage = min(options.columns, space.total), chosen_storage(options.storage, space, "implicit")
        factor = CholeskyFactor(columns, space.isa, space.total > options.columns)
        ReducedHessian.__init__(self, run, options, new_basis(storage, run.box, columns, factor))
        self.search, self.recovery = paper_search(options), no_recovery()

    cpdef begin(self):
        self.basis.epsilon = DBL_EPSILON
        ReducedHessian.begin(self)

    cdef int _start_afresh(self, scale) except -1:
        fill_diagonal(1, scale, self.basis.metric)
        self.basis.clear(1)
        return 0

    cdef bint _keeps_gradient(self) noexcept:
        """Lines 3 and 5: the first column is the whole gradient, whose rows count once they are freed."""
        return self.run.nit() == 0

    cdef int _learn(self, Point point, Point previous) except -1:
        cdef Basis basis = self.basis
        basis.epsilon = fmin(DBL_EPSILON, basis.gradient_norm)
        basis.move(point, previous)
        basis.offer_gradient(point)
        basis.update(point, previous, self.path if self.path.breakpoints(0, point.step).count > 0 else None)
        return 0


cdef class TunedReducedHessian(ReducedHessian):
    """With secant pairs, and a learnt diagonal that becomes the metric from time to time."""

    takes_prediction = takes_inner_bounds = True
    SAVED = ("memory",)

    def __init__(self, Run run, options):
        self.learns, self.memory = options.scaling == "learnt", Memory(run.box, options)
        self.diagonal = run.points.diagonal = run.box.space.vector(1)
        ReducedHessian.__init__(self, run, options, self.memory.empty_basis(options.columns, False))
        self.search = TunedSearch(options.line_search, options.maxls)
        self.recovery = first_order_recovery()

    cpdef begin(self):
        self.basis.epsilon = 0
        ReducedHessian.begin(self)

    cdef int _start_afresh(self, scale) except -1:
        cdef double curvature = first_curvature(self.points.current, self.run.box, self.run.units, scale)
        fill_diagonal(curvature, scale, self.basis.metric)
        copy(data(self.diagonal), data(self.basis.metric), self.space.n)
        self.basis.clear(1)
        self.metric_age, self.drift_rate = 0, INFINITY
        return 0

    cdef int _learn(self, Point point, Point previous) except -1:
        cdef Basis basis = self.memory.resized(self.basis)
        self.basis = basis
        self._size_pairs(self.run.is_nonsmooth())
        # No wider than rounding makes it, whatever the unit of x.
        basis.epsilon = fmin(DBL_EPSILON * fmin(1, point.largest_move), basis.gradient_norm)
        basis.holds = point.resting_share < RELEASE_SHARE
        if self.learns and point.sy > 0 and 0 < point.yhy / point.sds < INFINITY:
            self._learn_scaling(point, previous)
        else:
            basis.move(point, previous)
        basis.offer_gradient(point)
        self._use_values(point, previous)
        basis.update(point, previous)
        self.memory.record(basis, point.step, previous.f - point.f, self.learns and self.metric_age == 0)
        return 0

    cdef bint _is_full(self) noexcept:
        return type(self.basis.curvature) is SelfScalingFactor

    cdef int _apply_remedy(self) except -1:
        self._reclaim_basis()
        self.basis = self.memory.smallest(self.basis)
        return ReducedHessian._apply_remedy(self)

    cdef int _size_pairs(self, bint is_nonsmooth) except -1:
        """Old pairs stay whole only in a basis that can span all the variables."""
        cdef int64_t maxcor = self.memory.maxcor
        if self.space.total <= maxcor < NONSMOOTH_PAIRS:
            (<SecantPairs>self.basis.curvature).resize(NONSMOOTH_PAIRS if is_nonsmooth else maxcor)
        return 0

    cdef int _learn_scaling(self, Point point, Point previous) except -1:
        """Move the basis and update the diagonal, which becomes the metric once they are expected to differ much."""
        self.metric_age += 1
        cdef double limit = DRIFT_LIMIT / 2 if self.space.total <= SMALL_PROBLEM else DRIFT_LIMIT
        cdef bint rescale = self.space.total <= TINY_PROBLEM or self.drift_rate * self.metric_age >= limit
        rescale = rescale and not self._is_full()
        self.basis.move(point, previous, self.diagonal, rescale)
        self.drift_rate = self.basis.metric_drift / self.metric_age
        if rescale:
            self.metric_age = 0
        return 0

    cdef void _use_values(self, Point point, Point previous) noexcept:
        """Scale y to the curvature at the step's end, of the cubic through both values and slopes."""
        cdef Basis basis = self.basis
        cdef double gap = point.trapezoid_change - self.run.noise.change(point, previous)
        cdef double ratio, sy = dot(basis.reduced_s, basis.reduced_y, basis.rank)
        cdef int64_t i
        if fabs(gap) > self.search.noise and sy > 0:
            ratio = fmin(fmax(1 + 6 * gap / sy, 1 / MOST_RESCALING), MOST_RESCALING)
            for i in range(basis.rank):
                basis.reduced_y[i] *= ratio

    cdef int _ask_first(self, Point trial) except -1:
        cdef int64_t cost = self.run.gradient_cost()
        self.search.is_weak = self.run.is_nonsmooth()
        self.value_search = ValueSearch(cost) if cost > 1 else None
        self.run.request(trial, self.value_search is None)
        return 0

    cpdef advance(self):
        cdef Point trial = self.points.trial, best = self.points.best
        if self.value_search is None:
            self.search.is_weak |= self.search.trials >= STRICT_TRIALS
            return ReducedHessian.advance(self)
        step = self.value_search.next_step(self.search, trial.f - self.points.current.f if trial.is_finite else NAN)
        if step is not None:
            self.search.step = step
            return self.run.request(self.points.trial_at(step))
        if best.evaluation > self.run.nfev() - self.value_search.trials and best.step > 0 and not best.has_g:
            trial, self.search.step = best, best.step
        self.value_search = None
        self.run.request(trial, True)

    cdef int _search_failed(self) except -1:
        if self.search.contradictions and self.run.measure_noise():
            return 0
        return ReducedHessian._search_failed(self)

    cpdef resume(self):
        """Search again if the noise turned out to be more than the last search allowed for."""
        if is_noisier(self.run.noise.tolerance(self.points.current), self.search.noise):
            self._open_search(self.search.slope)
            self.run.request(self.points.trial_at(self.search.step), True)
        else:
            ReducedHessian._search_failed(self)

    def get_state(self):
        learnt = {"entries": self.diagonal, "iterations_since_metric": self.metric_age, "drift_rate": self.drift_rate}
        own = {"diagonal": learnt, "value_search": state_of(self.value_search), "most_columns": self.basis.memory}
        return ReducedHessian.get_state(self) | own

    def set_state(self, record):
        cdef int64_t n = self.space.total, pairs = len(record["basis"]["reduced_hessian"].get("S", ()))
        cdef bint is_full = record["basis"]["reduced_hessian"]["form"] == "factor"
        columns = n if is_full else max(record["most_columns"], len(record["basis"]["columns"]), pairs)
        if n > self.memory.maxcor < columns:
            require(columns <= n, "the size of the basis")
            self.basis = self.memory.empty_basis(columns, is_full)
        self._size_pairs(pairs > self.memory.maxcor)
        ReducedHessian.set_state(self, record)
        learnt = record["diagonal"]
        require(learnt is not None, "the learnt diagonal is missing")
        self.value_search = load_optional_state(ValueSearch(0), record["value_search"])
        self.diagonal[...] = learnt["entries"]
        self.metric_age, self.drift_rate = learnt["iterations_since_metric"], learnt["drift_rate"]
