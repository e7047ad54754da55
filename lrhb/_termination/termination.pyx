"""The termination test: the one place that decides how a run ends."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, fmin, isnan
from libc.stdint cimport int64_t

from lrhb._budget.budget cimport Budget
from lrhb._parts.noise cimport MEASURABLE, Noise, is_noisier
from lrhb._parts.point cimport MethodStatus, Point
from lrhb._parts.scaling cimport GradientPeaks
from lrhb._parts.sets.feasible_set cimport FeasibleSet
from lrhb._termination.criteria cimport choose_test, reduction_test
from lrhb._termination.nonsmooth cimport NonsmoothTest
from lrhb._termination.progress cimport Progress
from lrhb._termination.verification.claim cimport Claim, Result
from lrhb._termination.verification.recent_steps cimport RecentSteps
from lrhb._termination.verification.verifier cimport Verifier

import numpy as np

from lrhb._parts import inputs
from lrhb._parts.constraints.linear import MAX_VARIABLES
from lrhb._saving.records import Durable, load_state, require, state_of
from lrhb._termination import criteria, exits
from lrhb._termination.bad_start import diagnose_start
from lrhb._termination.exits import Exit, Status
from lrhb._termination.gradient_check import GradientCheck
from lrhb._termination.noise_probe import SUSPECT, NoiseProbe

cdef int CONVERGED = Status.CONVERGED, NOISE_LIMITED = Status.NOISE_LIMITED  # an enum is slow to look up
cdef int FEW = criteria.FEW
# Where f is zero, only a saddle remains to be ruled out. So a start there, or a method whose full verification takes
# n^2 / 2 values, is verified in full only up to this many variables.
cdef int FEW_AT_ZERO = 4
cdef int FEW_WITH_INVERSE = 7  # the same if a preconditioner fits f: as many probes as conjugate gradients may take
cdef double SHARE_OF_RUN = 0.25  # a full verification of n > FEW variables is made if n <= SHARE_OF_RUN njev
# A claim is made when the predicted decrease <= factor * tolerance. The first factor is EARLY, since the verification's
# Newton step obtains the rest; that saves 2% of the evaluations on the applied problems. It is LATE after an undecided
# verification, so that the slopes at a degenerate minimum vanish first, and near bounds where f is undefined, where a
# variable's digits hardly affect f. It is STRICT for Newton's method, where one more step doubles the digits, and for
# many variables if the method has no estimate of their scales.
cdef double EARLY = 300, LATE = 1e-6, STRICT = 1e-3
cdef double REDUCED_GRADIENT = 1e-4  # sum of (g_i / peak_i)^2; one variable in the wrong units would keep it near 1
cdef int AUDIT_COST = 150  # evaluations; more than the probes of noise and gradient take
cdef double NEGLIGIBLE_DECREASE = 1e-10  # of the total decrease: what keeping off the bounds may cost
# |actual - trapezoid change| <= this * |trapezoid change| for a smooth f. A step to a vertex may be long.
cdef double TRAPEZOID_ERROR = 0.5, TRAPEZOID_ERROR_TO_VERTEX = 10
# A decrease to a zero gradient is checked if it exceeds SUDDEN times the total; a smaller one may be rounding.
cdef double SUDDEN = 0.01
# The range of actual / trapezoid change for a smooth f: a quartic gives 0.5, and a convex f at most 2.
cdef double LEAST_DROP = 0.3, MOST_DROP = 2.2

PROBE_KINDS = (
    "none", "noise for the method", "noise for the exit", "noise for the audit", "gradient", "true bounds",
    "verification", "step",
)
FAILURES = {
    MethodStatus.UNDEFINED_NEARBY: exits.POLL_AT_UNDEFINED,
    MethodStatus.BELOW_ROUNDING: exits.POLL_BELOW_ROUNDING,
    MethodStatus.POOR_JACOBIAN: exits.POOR_JACOBIAN,
    MethodStatus.NONSMOOTH_CONSTRAINT: exits.NONSMOOTH_CONSTRAINT,
}


cdef class Termination:
    """Tests each iterate, and finds the cause when the method gives up. Each call returns the next `Action`.

    exit, status           how the run ended; a `pending_exit` waits for a last check
    has_safeguards         whether a test that is met is checked further, which a paper's preset does not do
    is_stuck               whether the method can make no more progress from the iterate
    met_undefined          whether f was NaN or infinite at a trial since the last iterate
    seems_constant         whether every value of f and every gradient so far fits a constant function
    trapezoid_error        the part of a change in f that the gradients do not explain
    noise_evaluation       the number of the evaluation at which the noise was last measured
    verified_evaluation    the same for the last verification, which assumed `verified_noise`
    is_verified_by_values  whether that verification used no gradient
    claim_factor           see EARLY
    reviews                of the derivatives that a front end approximates; see approximations.py
    """

    SAVED = (
        "progress", "nonsmooth", "recent", "gradient_is_exact", "hessian_is_exact", "is_stuck", "trapezoid_error",
        "met_undefined", "noise_evaluation", "verified_evaluation", "verified_noise", "verification_result",
        "is_verified_by_values", "claim_factor", "has_audited", "has_reevaluated", "predicted_decrease",
        "verification_is_due", "seems_constant",
    )

    def __init__(self, FeasibleSet feasible, Budget budget, options, algorithm):
        self.feasible, self.box, self.points, self.units = feasible, feasible.box, feasible.points, feasible.units
        self.budget, self.noise, self.peaks = budget, Noise(), GradientPeaks(self.box)
        self.progress = Progress(self.box, self.units, self.noise)
        self.test = choose_test(algorithm.method.test, options, self.progress, feasible, self.noise)
        self.spares_gradients = algorithm.method.spares_gradients
        self.spares_last_step = algorithm.method.spares_last_step
        # The nonsmooth test and the reuse of steps work along the coordinate axes.
        cdef bint uses_axes = algorithm.has_bounds_only and self.test.is_default and self.box.space.comm is None
        self.nonsmooth = NonsmoothTest(self.box, self.units, uses_axes)
        self.recent = RecentSteps(self.box.space.n) if uses_axes and self.box.space.total <= FEW else None
        self.ftol, self.ftarget = getattr(options, "ftol", 0), options.ftarget
        self.has_functions = bool(feasible.functions)
        self.has_safeguards, self.reviews = options.preset != "paper", ()
        self.unbounded_below = -INFINITY if self.has_safeguards else options.PAPER_UNBOUNDED
        self.gradient_is_exact = self.hessian_is_exact = True

    cdef Action start_solve(self) except *:
        """For a new solve. The sizes of the gradient and the noise carry over."""
        self._set_exit(exits.RUNNING)
        self.pending_exit, self.claim_factor = None, EARLY
        self.trapezoid_error, self.noise.gradient_factor = 0, 1
        self.noise_evaluation = self.verified_evaluation = 0
        self.has_audited = self.has_reevaluated = self.verification_is_due = False
        self.seems_constant = not self.test.is_default  # or the verification names the variables that have no effect
        self.progress.reset()
        self.nonsmooth.reset()
        reason = self.feasible.project_start(self.points.current.x)
        self.units.measure_start(self.points.current.x)
        return GO_ON if reason is None else self.halt(self._jacobian_mismatch(False) or exits.infeasible(reason))

    # What the run reports

    cdef bint is_suspiciously_flat(self, Point point) noexcept:
        """For a trial with g = 0. After a sudden decrease, the user's model has more likely broken down."""
        cdef Point origin = self.points.current
        cdef double change = self.noise.change(point, origin)
        if not (self.has_safeguards and origin.has_g and -change > SUDDEN * (self.progress.start_f - origin.f)):
            return False
        is_smooth = MOST_DROP * point.trapezoid_change <= change <= LEAST_DROP * point.trapezoid_change
        return not is_smooth and -change > self.noise.tolerance(origin)

    cdef Action record_evaluation(self, Point point) except *:
        if self.probe_kind != VERIFICATION:
            self.nonsmooth.record_evaluation(point)
        if self.seems_constant:
            has_slope = point.has_g and (point.steepest_slope != 0 or point.active_bounds > 0)
            self.seems_constant = point.f == self.points.current.f and not has_slope
        if self.feasible.incumbent is not None:
            point = self.feasible.incumbent
        cdef bint has_reached = point.is_finite and point.f <= self.ftarget and point.has_f and point.violation == 0
        return self.end(exits.target_reached(self.ftarget)) if has_reached else GO_ON

    cdef Action check_trial(self, Point point) except *:
        """For a trial of the method's, before the method sees it."""
        cdef Point origin = self.points.current
        self.met_undefined |= point.has_f and not point.is_finite
        if self.verification_is_due:
            return self._verify(False)
        if not (point.is_finite and self.has_safeguards) or point is origin:
            return GO_ON
        if point.has_g and self.gradient_is_exact and not self.has_audited:
            if self._is_contradicted(point, origin) and self._can_check_gradient():
                self.has_audited, self.trapezoid_error = True, self.progress.contradiction
                return self._audit(None)
        if self.budget.nit > 0 or point.f <= origin.f or not self.test.is_default or self.feasible.allows_infeasible:
            return GO_ON
        # Before there is a model, a step that fails predicts a decrease: that to the vertex of its parabola.
        cdef double linear = point.linear_change
        if not point.has_g:
            with np.errstate(all="ignore"):
                (linear,) = self.box.space.sums((origin.g * (point.x - origin.x)).sum())
        return self._consider_claim(linear / (point.f - origin.f - linear) * linear / 4) if linear < 0 else GO_ON

    cdef int record_step(self, Point point) except -1:
        """Before the point becomes the iterate."""
        cdef double allowed = TRAPEZOID_ERROR if point.optimality > 0 else TRAPEZOID_ERROR_TO_VERTEX
        cdef Point origin = self.points.current
        self.progress.record_step(point, origin, self.has_safeguards and self.gradient_is_exact)
        cdef double change = self.noise.change(point, origin)
        self.trapezoid_error = fabs(change - point.trapezoid_change) - allowed * fabs(point.trapezoid_change)
        if self.recent is not None:
            self.recent.add(point, origin, change, self.noise.at(origin))
        return self.nonsmooth.record_step(point, origin, self.progress.start_f - point.f)

    cdef int record_iterate(self, Point point, bint first) except -1:
        if point.has_g:
            self.units.confirm(point.x, point.f, point.g)
        cdef double least = self.test.negligible(point) if self.test.is_default and not first else 0
        self.progress.record_iterate(point, fmax(least, self.noise.at(point)), self.met_undefined and not first)
        self.met_undefined = False
        if self.feasible.incumbent is not None:  # f may rise on the way to the feasible set
            self.progress.record_infeasibility(point)
        if first and self.recent is not None:
            self.recent.count = 0
        return 0

    cdef Action test_iterate(self, Point point, bint first, MethodStatus method_status) except *:
        """Apply the tests to an iterate, after `record_iterate`."""
        if self.probe_kind == STEP:
            self.probe_kind = NONE
            if self.verification_result == Result.REFINED and point.violation == 0:
                self.verified_evaluation = point.evaluation
                return self.end(self.pending_exit)
        cdef bint is_feasible = point.violation == 0
        if is_feasible and self.progress.is_unbounded(point, False):
            return self.end(exits.UNBOUNDED)
        cdef bint may_end = is_feasible and method_status != MethodStatus.CAN_IMPROVE
        met = self.test.met(point, method_status) if may_end else None
        if met is not None and self.test.is_default:
            return self._verify(True)
        if met is None and is_feasible:
            met = reduction_test(self.ftol, self.ftol_is_absolute, self.progress, point)
        if met is not None:
            return self._end_or_audit(met, first)
        if point.f < self.unbounded_below < self.progress.start_f:
            return self.end(exits.below_papers_limit(self.unbounded_below))
        if self.nonsmooth.may_be_near(point) and self._is_nonsmooth_minimum(False):
            return self.end(exits.AT_NONSMOOTH_POINT)
        if not self.budget.has_limit and self.progress.has_stagnated(
            point, self._effort(), fmax(self.test.negligible(point), self.noise.tolerance(point))
        ):
            return self.end(exits.stagnated(self.budget))
        return GO_ON if self.budget.affords(0, 1) else self.end(exits.limit_reached("maxiter", self.budget))

    cdef int64_t _effort(self) except -1:
        return self.budget.nfev + (self.feasible.calls() if self.has_functions else 0)

    cdef Action check_prediction(self, double predicted) except *:
        """The method expects this decrease of its next step."""
        self.nonsmooth.predicted = predicted
        return self._consider_claim(predicted)

    cdef Action conclude(self, MethodStatus method_status) except *:
        """The method has stopped, for this reason or because it cannot improve a point that meets the test."""
        if method_status == MethodStatus.INFEASIBLE:
            return self.end(exits.infeasible(self.feasible.why_infeasible()))
        if method_status == MethodStatus.UNUSABLE_START:
            return self.end(diagnose_start(self.points.current, self.feasible, self.gradient_is_exact))
        if method_status == MethodStatus.POOR_JACOBIAN and self._can_check_gradient():
            self.pending_exit = exits.POOR_JACOBIAN
            return self._check_gradient()
        met = None if method_status in FAILURES else self.test.met(self.points.current, method_status)
        if met is None:
            return self.end(FAILURES.get(method_status, exits.STALLED))
        return self._verify(True) if self.test.is_default else self.end(met)

    cdef Action measure_noise(self, ProbeKind probe_kind) except *:
        """GO_ON means that it has been measured at this iterate."""
        if self.noise_evaluation == self.points.current.evaluation:
            return GO_ON
        self.noise_evaluation, self.probe = self.points.current.evaluation, NoiseProbe()
        return self._probe_noise(probe_kind)

    cdef Action give_up(self, double predicted_decrease, bint met_undefined) except *:
        """`predicted_decrease` is the largest decrease that the method still expected."""
        cdef Action action = GO_ON
        self.met_undefined, self.predicted_decrease = met_undefined, predicted_decrease
        self.is_stuck, self.verified_evaluation = True, 0
        if self._is_nonsmooth_minimum(True):
            return self.end(exits.AT_NONSMOOTH_POINT)
        if not predicted_decrease <= MEASURABLE * self.test.resolution(self.points.current):
            action = self.measure_noise(NOISE_FOR_EXIT)
        return self._find_cause() if action == GO_ON else action

    cdef Action take_probe(self, Point point) except *:
        """At the point that was `probe_point`."""
        cdef Point current = self.points.current
        cdef ProbeKind probe_kind = self.probe_kind
        if probe_kind == STEP:  # a derivative is not finite there, or the run would have taken the step
            was_refining = self.verification_result == Result.REFINED
            self.verification_result = Result.UNCONFIRMED if was_refining else Result.BLOCKED
            return self._find_cause()
        self.budget.on_probes += 1
        if probe_kind == VERIFICATION:
            return self._follow((<Verifier>self.probe).take(point))
        if probe_kind == TRUE_BOUNDS:
            if not (point.is_finite and point.f <= current.f + self.noise.at(current)):
                return self.end(self.pending_exit)
            self.feasible.inner_bounds.remove()
            return self._reevaluate(point)
        if probe_kind == GRADIENT:
            is_complete = self.probe.record(self.box, current, point, self.noise.at(current))
            return self._report_gradient() if is_complete else self._probe_gradient()
        if not self.probe.record(point.f - current.f, self.noise.rounding(current)):
            return self._probe_noise(probe_kind)
        self.noise.measured_level, self.noise.measured_at_f = self.probe.level, current.f
        self.probe_kind, self.probe = NONE, None
        if probe_kind == NOISE_FOR_AUDIT:
            is_unexplained = self.trapezoid_error > MEASURABLE * self.noise.at(current)
            return self._check_gradient() if is_unexplained else self._pass_audit()
        return RESUME if probe_kind == NOISE_FOR_METHOD else self._find_cause()

    cdef Action review_derivatives(self) except *:
        """After each evaluation, and before an exit is final: better derivatives may let the run go on."""
        cdef Action action = GO_ON
        for review in self.reviews:
            if review.improves(self):  # a step limit and a merit function refer to the iterate, so it must not jump
                may_jump = self.feasible.step_limit is None and self.feasible.incumbent is None
                action = self._reevaluate(self.outcome() if may_jump else self.points.current)
            elif self.points.current.violation == 0 and review.is_exhausted(self):
                self._set_exit(exits.RUNNING)
                action = self.give_up(0, False)
        return action

    # Verifying a claim

    cdef Action _consider_claim(self, double predicted) except *:
        cdef Point point = self.points.current
        cdef bint is_near_undefined = self.feasible.inner_bounds is not None or self.feasible.keeps_off_bounds
        cdef double factor = fmin(self.claim_factor, LATE) if is_near_undefined else self.claim_factor
        cdef bint lacks_scaling = self.points.diagonal is None and not self.points.is_preconditioned
        if self.points.inverse is not None or self.feasible.allows_infeasible:  # no Newton step will follow
            factor = fmin(factor, 1)
        if lacks_scaling and self.box.space.total > FEW if point.h is None else self.hessian_is_exact:
            factor = fmin(factor, STRICT)
        if self.verified_evaluation == point.evaluation or not self.test.claims(point, predicted, factor):
            return GO_ON
        if self.progress.is_at_pole(point):
            return GO_ON
        # Under MPI it waits for the next evaluation, so that the one that ends an iteration takes few reductions.
        self.verification_is_due = self.box.space.comm is not None
        return GO_ON if self.verification_is_due else self._verify(False)

    cdef Action _verify(self, bint is_stuck) except *:
        cdef Point point = self.points.current
        cdef Claim claim = Claim(self.feasible, self.noise)
        cdef Verifier verifier = Verifier(claim, self.peaks)
        cdef double tolerance = self.test.tolerance(point), noise = self.test.resolution(point)
        cdef double few = fmax(FEW, SHARE_OF_RUN * self.budget.njev)
        claim.tolerance, claim.gradient_is_exact = fmax(tolerance, 2 * noise), self.gradient_is_exact
        claim.is_zero = fabs(point.f) <= tolerance and (point.f != 0 or point.optimality == 0 or self.budget.nit > 0)
        cdef bint is_restart = self.progress.earlier_decrease > 0
        claim.is_explored = is_restart and point.relative_gradient * claim.space.total < REDUCED_GRADIENT
        claim.least_decrease = DBL_EPSILON * DBL_EPSILON * (self.progress.start_f - point.f)  # the rounding of x0
        if self.spares_last_step or self.feasible.allows_infeasible:  # that step would leave the constraints
            claim.least_decrease = claim.tolerance
        claim.is_noisy = self.noise.at(point) > <double>SUSPECT * self.noise.rounding(point)
        claim.uses_hessian = self.hessian_is_exact and (not is_stuck or point.optimality == 0)
        claim.checks_smoothness = not self.gradient_is_exact and (is_stuck or self.has_reevaluated)
        if claim.is_zero and self.gradient_is_exact and (self.budget.nit == 0 or self.spares_gradients):
            few = FEW_AT_ZERO
        elif self.points.inverse is not None and self.gradient_is_exact:
            few = FEW_WITH_INVERSE
        if (claim.is_noisy or (is_stuck and point.optimality > 0)) and tolerance < claim.tolerance:
            self.pending_exit = exits.noise_limited(noise)
        else:
            self.pending_exit = exits.STATIONARY if point.optimality == 0 else exits.small_decrease_left(self.test.rtol)
        self.verification_is_due = False
        self.probe = verifier
        self.is_stuck = is_stuck
        self.verified_evaluation = point.evaluation
        self.verified_noise = noise
        cdef RecentSteps recent = None if is_stuck and point.optimality > 0 else self.recent
        return self._follow(verifier.start(few, not self.spares_gradients, recent))

    cdef Action _follow(self, Result result) except *:
        cdef Verifier verifier = self.probe
        cdef Claim claim = verifier.claim
        if result == Result.NEEDS_POINT:
            return self._evaluate(VERIFICATION, claim.wanted, claim.uses_gradient, False)
        self.verification_result = result
        self.probe = None
        self.probe_kind = NONE
        self.is_verified_by_values = claim.is_full and not (self.gradient_is_exact or claim.uses_hessian)
        if verifier.directions.ignored:
            name = self._name(verifier.directions.first_ignored)
            self.pending_exit = exits.with_ignored(self.pending_exit, name, verifier.directions.ignored)
        cdef bint may_step = self.has_safeguards and self.budget.affords(0, 1)
        if result == Result.VERIFIED or (result == Result.REFINED and not may_step and not claim.has_lower_point()):
            return self.end(self.pending_exit)
        if result == Result.REFUTED or result == Result.REFINED:
            if may_step:
                self.claim_factor = fmin(self.claim_factor, 1)
                return self._evaluate(STEP, claim.wanted, True, result == Result.REFUTED)
            return self.end(exits.limit_reached("maxiter", self.budget) if self.has_safeguards else exits.STALLED)
        if claim.uses_hessian and result == Result.UNCONFIRMED:  # nothing has shown that the gradient fits f
            self.verification_result = Result.INCONSISTENT
        cdef bint needs_noise = self.is_stuck or result != Result.ROUGH
        cdef Action action = self.measure_noise(NOISE_FOR_EXIT) if needs_noise else GO_ON
        return self._find_cause() if action == GO_ON else action

    cdef Action _find_cause(self) except *:
        """After a stall or a verification that decided nothing. The noise is known, if it matters."""
        cdef Point current = self.points.current
        cdef double noise = self.test.resolution(current)
        if self.is_stuck and self.progress.is_unbounded(current, True):
            return self.end(exits.UNBOUNDED)
        if self.is_stuck and self.progress.is_at_pole(current):
            return self.end(exits.STALLED)
        if self.verified_evaluation != current.evaluation:
            is_faint = self.predicted_decrease <= MEASURABLE * noise
            if self.has_safeguards and (is_faint or not self.met_undefined):
                return self._verify(True)
            if is_faint:  # only its paper's test gives a preset a success
                return self.end(exits.stalled_in_noise(noise))
        elif is_noisier(noise, self.verified_noise):
            return self._verify(self.is_stuck)
        elif self.verification_result == Result.UNCONFIRMED:
            return self.end(self.pending_exit)
        elif self._is_nonsmooth_minimum(self.is_stuck):
            return self.end(exits.AT_NONSMOOTH_POINT)
        elif not self.is_stuck:
            self.claim_factor, self.probe_kind = LATE if self.claim_factor > LATE else 0, NONE
            return BEGIN
        else:
            self.met_undefined |= self.verification_result == Result.BLOCKED
        if self.met_undefined:
            return self.end(exits.STALLED_AT_UNDEFINED)
        self.pending_exit = exits.STALLED
        if self.feasible.has_nonlinear:
            self.pending_exit = exits.STALLED_UNDER_CONSTRAINTS
        elif self.box.space.comm is None and self.box.space.n <= MAX_VARIABLES:
            self.pending_exit = exits.STALLED_BUT_GSS_APPLIES
        return self._check_gradient() if self._can_check_gradient() else self.end(self.pending_exit)

    cdef bint _is_nonsmooth_minimum(self, bint is_stuck) except -1:
        cdef Point point = self.points.current
        if not self.gradient_is_exact or self.progress.is_at_pole(point):
            return False  # noise in differences would cancel too
        return self.nonsmooth.is_met(
            point, self.test.negligible(point), self.noise.tolerance(point), self.progress.start_f - point.f, is_stuck
        )

    # Auditing the gradient

    cdef bint _is_contradicted(self, Point point, Point origin) except -1:
        if self.feasible.allows_infeasible and (error := self.feasible.unexplained_change(point)) > 0:
            return self.progress.count_contradiction(error, origin)
        return self.progress.is_contradicted(point, origin)

    cdef Action _end_or_audit(self, exit, bint first) except *:
        """A wrong gradient can meet a test too, so it is checked if the last change in f contradicts it."""
        if (
            not first and self.trapezoid_error > MEASURABLE * self.noise.tolerance(self.points.current)
            and self.has_safeguards and self._can_check_gradient() and self.budget.affords(AUDIT_COST)
        ):
            return self._audit(exit)
        return self.end(exit)

    cdef Action _audit(self, exit) except *:
        """Find whether noise or a wrong gradient explains `trapezoid_error`. If the gradient is right, `exit` holds."""
        self.pending_exit, self.noise_evaluation = exit, 0
        return self.measure_noise(NOISE_FOR_AUDIT)

    cdef Action _pass_audit(self) except *:
        self.probe_kind, self.probe = NONE, None
        return BEGIN if self.pending_exit is None else self.end(self.pending_exit)

    cdef bint _can_check_gradient(self) except -1:
        return self.gradient_is_exact and self.points.current.has_g and self.feasible.holds_axes

    cdef Action _check_gradient(self) except *:
        self.probe = GradientCheck(self.box.space.total)
        return self._probe_gradient()

    cdef Action _probe_gradient(self) except *:
        cdef Point point = self.points.new_trial()
        self.probe.place(self.feasible, self.points.current, self.progress.start_f, point.x)
        return self._evaluate(GRADIENT, point, True, False)

    cdef Action _report_gradient(self) except *:
        check, space = self.probe, self.box.space
        if not check.worst_error > 0:
            return self._pass_audit()
        if self.points.trial.is_finite and (entry := self.feasible.wrong_entry(self.points.trial)) is not None:
            return self.end(exits.jacobian_mismatch(self._name(check.first), *entry))
        cdef Py_ssize_t i = check.first - space.offset
        (peak,) = space.maxima(self.peaks.of(i) if 0 <= i < space.n else 0)
        self.noise.gradient_factor = check.factor or 1
        return self.end(exits.gradient_mismatch(self._name(check.first), check.told_slope, check.measured_slope, peak))

    cdef _jacobian_mismatch(self, bint is_solved):
        entry = self.feasible.wrong_jacobian(is_solved) if self.has_functions else None
        return entry and exits.jacobian_mismatch(self._name(entry[0]), *entry[1:])

    cdef str _name(self, Py_ssize_t i):
        space = self.box.space
        return inputs.component_name(i, self.box.shape if space.comm is None else (space.total,))

    # Exits

    cdef Action end(self, exit) except *:
        cdef Action action = GO_ON if self.feasible.inner_bounds is None else self._try_true_bounds(exit)
        if action != GO_ON:
            return action
        if self.has_functions and (exit.status == Status.STALLED or exit.status in (CONVERGED, NOISE_LIMITED)):
            exit = self._jacobian_mismatch(exit.status != Status.STALLED) or exit
        if self.seems_constant and exit.status == CONVERGED and self.budget.nfev > 1:
            exit = exits.with_plateau(exit)
        self._set_exit(exit if self.noise.gradient_factor == 1 else exits.with_factor(exit, self.noise.gradient_factor))
        return END

    cdef Action halt(self, exit) except *:
        self._set_exit(exit)
        return HALT

    cdef int _set_exit(self, exit) except -1:
        self.exit, self.status = exit, (<tuple>exit)[0]
        self.probe_kind, self.probe = NONE, None
        return 0

    cpdef Point outcome(self):
        """The point that the result describes: the iterate if it has met a test, or else the best one."""
        if self.status == CONVERGED or self.status == NOISE_LIMITED:
            return self.points.current
        cdef Point incumbent = self.feasible.incumbent
        return incumbent if incumbent is not None and incumbent.has_f else self.points.best

    @property
    def is_probing(self):
        """Whether the noise or the gradient is being measured."""
        return self.probe is not None and self.probe_kind != VERIFICATION

    @property
    def is_verifying(self):
        return self.probe_kind == VERIFICATION or self.probe_kind == STEP

    @property
    def is_refuted(self):
        """Whether a verification has just found a lower point."""
        return self.probe_kind == STEP and self.verification_result == Result.REFUTED

    cdef Action _reevaluate(self, Point point) except *:
        """Go on from this point with new derivatives, under the same budgets."""
        point.has_g = point.has_h = False
        point.h = None
        point.step = 0
        self.points.current = self.points.best = point
        self._set_exit(exits.RUNNING)
        self.progress.forget()
        self.verified_evaluation = 0
        self.claim_factor = fmax(self.claim_factor, 1)
        self.has_reevaluated = True
        return REEVALUATE

    cdef Action _evaluate(self, ProbeKind probe_kind, Point point, bint g, bint h) except *:
        self.probe_kind, self.probe_point, self.wants_g, self.wants_h = probe_kind, point, g, h
        return EVALUATE

    cdef Action _probe_noise(self, ProbeKind probe_kind) except *:
        cdef Point point = self.points.new_trial()
        self.feasible.place_nearby(self.points.current.x, self.probe.distance(self.feasible.farthest_nearby()), point.x)
        return self._evaluate(probe_kind, point, False, False)

    cdef Action _try_true_bounds(self, exit) except *:
        """The method has finished within the inner bounds: try the true bounds once, and then closer inner ones."""
        cdef Point point = self.points.current, trial
        cdef bint with_derivatives = self.gradient_is_exact
        inner = self.feasible.inner_bounds
        if exit.status not in (CONVERGED, NOISE_LIMITED, Status.STALLED) or not point.has_g:
            return GO_ON
        if not inner.tried_true_bounds and self.budget.affords(2) and inner.are_active(point):
            inner.tried_true_bounds = True
            trial = self.points.new_trial()
            self.pending_exit = exit
            self.probe = None
            inner.place_on_true_bounds(point, trial.x)
            return self._evaluate(TRUE_BOUNDS, trial, with_derivatives, with_derivatives and point.has_h)
        cdef double negligible = max(self.noise.at(point), NEGLIGIBLE_DECREASE * (self.progress.start_f - point.f))
        cdef double allowed = max(point.optimality, (self.test.gtol if self.test.is_explicit else 0) or INFINITY)
        if inner.optimality(point) <= allowed and not inner.decrease_across(point) > negligible:
            return GO_ON
        if inner.move_outwards():
            return self._reevaluate(point)
        self._set_exit(exits.STALLED_AT_UNDEFINED)
        return END

    # Saving

    def get_state(self):
        return {
            "exit": exit_record(self.exit),
            "pending_exit": self.pending_exit and exit_record(self.pending_exit),
            "probe_kind": PROBE_KINDS[<int>self.probe_kind],
            "probe": state_of(self.probe),
        }

    def set_state(self, record):
        self._set_exit(exit_of(record["exit"]))
        if isinstance(record, Durable) and not isnan(self.progress.start_f):  # cautious values for the working state
            self.progress.start_span = fmax(fabs(self.progress.start_f), 1)
            self.progress.reference_f = INFINITY if self.status == Status.RUNNING else self.points.best.f
            if self.progress.start_x is not None:
                self.progress.start_x[...] = self.points.current.x
        self.pending_exit, probe = record["pending_exit"] and exit_of(record["pending_exit"]), record["probe"]
        self.probe_kind = <ProbeKind><int>PROBE_KINDS.index(record["probe_kind"])
        require(self.pending_exit is not None or self.probe_kind < TRUE_BOUNDS, "the held exit")
        if self.probe_kind == TRUE_BOUNDS:
            require(self.feasible.inner_bounds is not None, "the inner bounds")
        elif NONE < self.probe_kind < STEP:
            self.probe = GradientCheck(self.box.space.total) if self.probe_kind == GRADIENT else NoiseProbe()
            if self.probe_kind == VERIFICATION:
                self.probe = Verifier(Claim(self.feasible, self.noise), self.peaks)
            require(probe is not None and probe["form"] == self.probe.form, "the probe")
            require(probe.get("last", 0) <= self.box.space.total, "the gradient check's position")
            load_state(self.probe, probe)


cdef exit_record(exit):
    return {"status": int(exit.status), "message": exit.message}


cdef exit_of(record):
    require(isinstance(record["message"], str), "the message of an exit")
    return Exit(Status(record["status"]), record["message"])
