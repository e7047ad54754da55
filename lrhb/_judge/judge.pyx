"""The one place that decides how a run ends."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, fmin, isnan

from lrhb._budget.budget cimport Budget
from lrhb._judge.criteria cimport choose_test, reduction_test
from lrhb._judge.nonsmooth cimport NonsmoothTest
from lrhb._judge.progress cimport Progress
from lrhb._judge.verification.claim cimport Claim, Result
from lrhb._judge.verification.recent_steps cimport RecentSteps
from lrhb._judge.verification.verifier cimport Verifier
from lrhb._parts.noise cimport MEASURABLE, Noise, is_noisier
from lrhb._parts.point cimport Finding, Point, Points
from lrhb._parts.scaling cimport Peaks
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units

import numpy as np

from lrhb._judge import criteria, exits
from lrhb._judge.exits import Exit, Status
from lrhb._judge.gradient_check import GradientCheck
from lrhb._judge.noise_probe import SUSPECT, NoiseProbe
from lrhb._parts import inputs
from lrhb._parts.sets.margins import Margins, reaches_a_bound
from lrhb._saving.records import Durable, entries, record_of, require, restore
from lrhb._vectors.blas_threads import one_blas_thread

cdef int CONVERGED = Status.CONVERGED, NOISE_LIMITED = Status.NOISE_LIMITED  # an enum is slow to look up
cdef int FEW = criteria.FEW
# Where f is zero only a saddle is left to find, which takes this many probes among any number of variables. That will
# do for a start at the solution, and for a method whose full verification takes n^2 / 2 values.
cdef int FEW_AT_ZERO = 4
cdef double SHARE_OF_RUN = 0.25  # of the gradients so far: what a full verification of more variables may cost
# Times the tolerance: the predicted decrease at which a claim is made. For a few variables the first comes EARLY, since
# the verification's Newton step gains the rest; that saves 2% of the evaluations on the applied problems. One that
# could not be decided is made again LATE, when the slopes at a degenerate minimum have vanished. So is one beside
# bounds where f is undefined, since there a variable's digits hardly show in f.
# It is STRICT for Newton's method, where one more step doubles the digits, and for many variables if the method has no
# diagonal to precondition the verification.
cdef double EARLY = 300, LATE = 1e-6, STRICT = 1e-3
cdef double FALLEN = 1e-4  # (g_i / its peak)^2, summed: one variable in the wrong units would keep it near 1
cdef int AUDIT_COST = 150  # evaluations; more than the probes of noise and gradient take
cdef double NEGLIGIBLE_GAIN = 1e-10  # of the fall in f: what the margins may cost
# Of the change that the trapezoid rule predicts: by how much a smooth f may miss it. The step to a vertex may be long.
cdef double LEEWAY = 0.5, LEEWAY_TO_VERTEX = 10
cdef double SUDDEN = 0.01  # of the fall so far: a smaller drop to a flat value may be rounding
cdef double LEAST_DROP = 0.3, MOST_DROP = 2.2  # of the trapezoid rule's: a quartic gives 0.5, and a convex f at most 2

INQUIRIES = (
    "none", "noise for the method", "noise for the exit", "noise for the audit", "gradient", "true bounds",
    "verification", "step",
)
FAILURES = {
    Finding.UNUSABLE_START: exits.BAD_START, Finding.WALL: exits.POLL_AT_WALL, Finding.BLIND: exits.BLIND_POLL,
}


cdef class Judge:
    """Tests each iterate, and finds the cause when the method gives up. Each ruling returns an `Order`.

    exit, status       the verdict; `held` is one that waits for a last check
    is_sceptical       whether a test that is met may be doubted, which a paper's preset does not do
    is_stuck           whether the method can do no more at the iterate
    misfit             the part of a change in f that the gradients cannot explain
    at_wall            whether a trial since the last iterate could not be evaluated
    noise_serial       the evaluation at which the noise was last measured
    verified_serial    that at which the last verification was made, with `verified_noise`; it has `found` a `Result`
    is_independent     whether that one relied on no gradient
    allowance          the multiple of the tolerance at which a claim is made
    reviews            of the derivatives that a front end approximates; see approximations.py
    """

    SAVED = entries(
        "progress", "nonsmooth", "recent", "gradient_is_exact", "hessian_is_exact", "is_stuck", "misfit", "at_wall",
        "noise_serial", "verified_serial", "verified_noise", "found", "is_independent", "allowance", "has_audited",
        "has_reconsidered", "promise", "is_due",
    )

    def __init__(self, Points points, Box feasible, Units units, Budget budget, options, str test, bint takes_margins):
        self.points, self.feasible, self.units, self.budget = points, feasible, units, budget
        self.noise, self.peaks, self.takes_margins = Noise(), Peaks(feasible), takes_margins
        self.progress = Progress(feasible, units, self.noise)
        self.test = choose_test(test, options, self.progress, feasible, self.noise)
        self.nonsmooth = NonsmoothTest(feasible, units, self.test.is_default)
        if self.test.is_default and feasible.is_box and feasible.space.total <= FEW and feasible.space.comm is None:
            self.recent = RecentSteps(feasible.space.n)
        self.ftol, self.ftarget = getattr(options, "ftol", 0), options.ftarget
        self.is_sceptical, self.reviews = options.preset != "paper", ()
        self.gradient_is_exact = self.hessian_is_exact = True

    cdef Order open_case(self) except *:
        """For a new solve. The sizes of the gradient and the noise carry over."""
        self._declare(exits.RUNNING)
        self.held, self.margins, self.misfit, self.noise.factor, self.allowance = None, None, 0, 1, EARLY
        self.noise_serial = self.verified_serial = 0
        self.has_audited = self.has_reconsidered = self.is_due = False
        self.progress.reset()
        self.nonsmooth.reset()
        reason = self.feasible.admit(self.points.current.x)
        self.units.measure_start(self.points.current.x)
        return GO_ON if reason is None else self.halt(exits.infeasible(reason))

    # What the run reports

    cdef bint suspects_flat(self, Point point) noexcept:
        """For a trial without any slope. After a sudden drop, its value is likelier a model's breakdown than f."""
        cdef Point origin = self.points.current
        cdef double change = self.noise.change(point, origin)
        if not (self.is_sceptical and origin.has_g and -change > SUDDEN * (self.progress.start_f - origin.f)):
            return False
        is_smooth = MOST_DROP * point.estimate <= change <= LEAST_DROP * point.estimate
        return not is_smooth and -change > self.noise.tolerance(origin)

    cdef Order note_answer(self, Point point) except *:
        if self.inquiry != VERIFICATION:
            self.nonsmooth.note_answer(point)
        return self.end(exits.target_reached(self.ftarget)) if point.ok and point.f <= self.ftarget else GO_ON

    cdef Order weigh_trial(self, Point point) except *:
        """For a trial of the method's, before the method sees it."""
        cdef Point origin = self.points.current
        if self.is_due:
            return self._verify(False)
        if not (point.ok and self.is_sceptical) or point is origin:
            return GO_ON
        if point.has_g and self.gradient_is_exact and not self.has_audited:
            if self.progress.is_contradicted(point, origin) and self._can_check_gradient():
                self.has_audited, self.misfit = True, self.progress.contradiction
                return self._audit(None)
        if not (self.budget.nit == 0 and point.f > origin.f and self.test.is_default):
            return GO_ON
        # Before there is a model, a step that fails predicts a decrease: that to the vertex of its parabola.
        cdef double linear = point.linear
        if not point.has_g:
            with np.errstate(all="ignore"):
                (linear,) = self.feasible.space.sums((origin.g * (point.x - origin.x)).sum())
        return self._weigh_claim(linear / (point.f - origin.f - linear) * linear / 4) if linear < 0 else GO_ON

    cdef bint keeps_off_bounds(self, Point point) except -1:
        """For a trial that could not be evaluated. If it reached a bound, the margins open. Returns whether."""
        cdef Points points = self.points
        if (
            self.takes_margins and point is not points.current and self.budget.affords(1)
            and not (self.margins is not None and self.margins.are_open())
            and reaches_a_bound(self.feasible, points.current.x, point.x)
        ):
            self.margins = self.margins or Margins(self.feasible)
            self.margins.open(points.current, points.best)
            if self.margins.are_open():
                return True
        self.at_wall = True
        return False

    cdef int note_step(self, Point point) except -1:
        """Before the point becomes the iterate."""
        cdef double leeway = LEEWAY if point.optimality > 0 else LEEWAY_TO_VERTEX
        cdef Point origin = self.points.current
        self.progress.note_step(point, origin, self.is_sceptical and self.gradient_is_exact)
        self.misfit = fabs(self.noise.change(point, origin) - point.estimate) - leeway * fabs(point.estimate)
        if self.recent is not None:
            self.recent.add(point, origin, self.noise.change(point, origin), self.noise.at(origin))
        return self.nonsmooth.note_step(point, origin, self.progress.start_f - point.f)

    cdef int observe(self, Point point, bint first) except -1:
        if point.has_g:
            self.units.confirm(point.x, point.f, point.g)
        cdef double least = self.test.negligible(point) if self.test.is_default and not first else 0
        self.progress.observe(point, fmax(least, self.noise.at(point)), self.at_wall and not first)
        self.at_wall = False
        if first and self.recent is not None:
            self.recent.count = 0
        return 0

    cdef Order review(self, Point point, bint first, Finding finding) except *:
        """Apply the tests to an iterate that has been observed."""
        if self.inquiry == STEP:
            self.inquiry = NONE
            if self.found == Result.REFINED:
                self.verified_serial = point.serial
                return self.end(self.held)
        if self.progress.is_unbounded(point, False):
            return self.end(exits.UNBOUNDED)
        met = None if finding == Finding.MORE_TO_GAIN else self.test.met(point, finding)
        if met is not None and self.test.is_default:
            return self._verify(True)
        if met is None:
            met = reduction_test(self.ftol, self.progress, point)
        if met is not None:
            return self._doubt(met, first)
        if self.nonsmooth.may_be_near(point) and self._is_at_kink(False):
            return self.end(exits.AT_KINK)
        if not self.budget.has_limit and self.progress.has_run_dry(
            point, self.budget.nfev, fmax(self.test.negligible(point), self.noise.tolerance(point))
        ):
            return self.end(exits.run_dry(self.budget))
        return GO_ON if self.budget.affords(0, 1) else self.end(exits.limit_reached("maxiter", self.budget))

    cdef Order weigh_prediction(self, double predicted) except *:
        """The method expects this decrease of its next step."""
        self.nonsmooth.predicted = predicted
        return self._weigh_claim(predicted)

    cdef Order conclude(self, Finding finding) except *:
        """The method can do no more: for this reason, or because it found no way to better a point that passes."""
        met = None if finding in FAILURES else self.test.met(self.points.current, finding)
        if met is None:
            return self.end(FAILURES.get(finding, exits.STALLED))
        return self._verify(True) if self.test.is_default else self.end(met)

    cdef Order measure_noise(self, Inquiry inquiry) except *:
        """GO_ON means that it has been measured at this iterate."""
        if self.noise_serial == self.points.current.serial:
            return GO_ON
        self.noise_serial, self.probe = self.points.current.serial, NoiseProbe()
        return self._probe_noise(inquiry)

    cdef Order give_up(self, double promise, bint at_wall) except *:
        """`promise` is the most decrease that the method had reason to expect."""
        cdef Order order = GO_ON
        self.at_wall, self.is_stuck, self.promise, self.verified_serial = at_wall, True, promise, 0
        if self._is_at_kink(True):
            return self.end(exits.AT_KINK)
        if not promise <= MEASURABLE * self.test.resolution(self.points.current):
            order = self.measure_noise(NOISE_FOR_EXIT)
        return self._find_cause() if order == GO_ON else order

    cdef Order take_answer(self, Point point) except *:
        """At the point that was `wanted`."""
        cdef Point current = self.points.current
        cdef Inquiry inquiry = self.inquiry
        if inquiry == STEP:  # a derivative is not finite there, or the run would have taken the step
            self.found = Result.UNCONFIRMED if self.found == Result.REFINED else Result.BLOCKED
            return self._find_cause()
        self.budget.on_probes += 1
        if inquiry == VERIFICATION:
            if self.feasible.is_box:
                return self._follow((<Verifier>self.probe).take(point))
            with one_blas_thread, np.errstate(all="ignore"):
                return self._follow((<Verifier>self.probe).take(point))
        if inquiry == TRUE_BOUNDS:
            if not (point.ok and point.f <= current.f + self.noise.at(current)):
                return self.end(self.held)
            self.points.best = point
            self.margins.close()
            return self._reconsider()
        if inquiry == GRADIENT:
            is_complete = self.probe.record(self.feasible, current, point, self.noise.at(current))
            return self._blame_gradient() if is_complete else self._probe_gradient()
        if not self.probe.record(point.f - current.f, self.noise.rounding(current)):
            return self._probe_noise(inquiry)
        self.noise.measured, self.noise.measured_at = self.probe.level, current.f
        self.inquiry, self.probe = NONE, None
        if inquiry == NOISE_FOR_AUDIT:
            return self._check_gradient() if self.misfit > MEASURABLE * self.noise.at(current) else self._pass_audit()
        return RESUME if inquiry == NOISE_FOR_METHOD else self._find_cause()

    cdef Order review_derivatives(self) except *:
        """After each answer, and before any verdict is final: better derivatives may let the run go on."""
        cdef Order order = GO_ON
        for review in self.reviews:
            if review.improves(self):
                order = self._reconsider()
            elif review.is_exhausted(self):
                self._declare(exits.RUNNING)
                order = self.give_up(0, False)
        return order

    # Verifying a claim

    cdef Order _weigh_claim(self, double predicted) except *:
        cdef Point point = self.points.current
        cdef double allowance = self.allowance if self.margins is None else fmin(self.allowance, LATE)
        cdef bint lacks_diagonal = self.points.diagonal is None and self.feasible.space.total > FEW
        if lacks_diagonal if point.h is None else self.hessian_is_exact:
            allowance = fmin(allowance, STRICT)
        if self.verified_serial == point.serial or not self.test.claims(point, predicted, allowance):
            return GO_ON
        if self.progress.is_at_pole(point):
            return GO_ON
        # Under MPI it waits for the next answer, so that the one that ends an iteration takes few reductions.
        self.is_due = self.feasible.space.comm is not None
        return GO_ON if self.is_due else self._verify(False)

    cdef Order _verify(self, bint is_stuck) except *:
        cdef Point point = self.points.current
        cdef Claim claim = Claim(self.points, self.feasible, self.noise, self.units)
        cdef Verifier verifier = Verifier(claim, self.peaks)
        cdef double tolerance = self.test.tolerance(point), noise = self.test.resolution(point)
        cdef double few = fmax(FEW, SHARE_OF_RUN * self.budget.njev)
        claim.tolerance, claim.gradient_is_exact = fmax(tolerance, 2 * noise), self.gradient_is_exact
        claim.is_zero = fabs(point.f) <= tolerance and (point.f != 0 or point.optimality == 0 or self.budget.nit > 0)
        claim.is_explored = self.progress.earlier_fall > 0 and point.relative * claim.space.total < FALLEN
        claim.least_decrease = DBL_EPSILON * DBL_EPSILON * (self.progress.start_f - point.f)  # the rounding of x0
        claim.is_noisy = self.noise.at(point) > <double>SUSPECT * self.noise.rounding(point)
        claim.uses_hessian = self.hessian_is_exact and (not is_stuck or point.optimality == 0)
        claim.checks_smoothness = not self.gradient_is_exact and (is_stuck or self.has_reconsidered)
        if claim.is_zero and self.gradient_is_exact and (self.budget.nit == 0 or self.spares_gradients):
            few = FEW_AT_ZERO
        if (claim.is_noisy or (is_stuck and point.optimality > 0)) and tolerance < claim.tolerance:
            self.held = exits.noise_limited(noise)
        else:
            self.held = exits.STATIONARY if point.optimality == 0 else exits.little_left(self.test.rtol)
        self.is_due = False
        self.probe, self.is_stuck, self.verified_serial, self.verified_noise = verifier, is_stuck, point.serial, noise
        cdef RecentSteps recent = None if is_stuck and point.optimality > 0 else self.recent
        if self.feasible.is_box and point.h is None:
            return self._follow(verifier.start(few, not self.spares_gradients, recent))
        with one_blas_thread, np.errstate(all="ignore"):
            return self._follow(verifier.start(few, not self.spares_gradients, recent))

    cdef Order _follow(self, Result result) except *:
        cdef Verifier verifier = self.probe
        cdef Claim claim = verifier.claim
        if result == Result.NEEDS_POINT:
            return self._evaluate(VERIFICATION, claim.wanted, claim.uses_gradient, False)
        self.found, self.probe, self.inquiry = result, None, NONE
        self.is_independent = claim.is_full and not self.gradient_is_exact
        if verifier.directions.ignored:
            name = self._name(verifier.directions.first_ignored)
            self.held = exits.with_ignored(self.held, name, verifier.directions.ignored)
        cdef bint may_step = self.is_sceptical and self.budget.affords(0, 1)
        if result == Result.VERIFIED or (result == Result.REFINED and not may_step and not claim.has_lower_point()):
            return self.end(self.held)
        if result == Result.REFUTED or result == Result.REFINED:
            if may_step:
                self.allowance = fmin(self.allowance, 1)
                return self._evaluate(STEP, claim.wanted, True, result == Result.REFUTED)
            return self.end(exits.limit_reached("maxiter", self.budget) if self.is_sceptical else exits.STALLED)
        if claim.uses_hessian and result == Result.UNCONFIRMED:  # nothing has shown that the gradient fits f
            self.found = Result.INCONSISTENT
        cdef Order order = GO_ON if result == Result.ROUGH and not self.is_stuck else self.measure_noise(NOISE_FOR_EXIT)
        return self._find_cause() if order == GO_ON else order

    cdef Order _find_cause(self) except *:
        """After a stall or a verification that decided nothing. The noise is known, if it matters."""
        cdef Point current = self.points.current
        cdef double noise = self.test.resolution(current)
        if self.is_stuck and self.progress.is_unbounded(current, True):
            return self.end(exits.UNBOUNDED)
        if self.is_stuck and self.progress.is_at_pole(current):
            return self.end(exits.STALLED)
        if self.verified_serial != current.serial:
            if self.promise <= MEASURABLE * noise or (self.is_sceptical and not self.at_wall):
                return self._verify(True)
        elif is_noisier(noise, self.verified_noise):
            return self._verify(self.is_stuck)
        elif self.found == Result.UNCONFIRMED:
            return self.end(self.held)
        elif self._is_at_kink(self.is_stuck):
            return self.end(exits.AT_KINK)
        elif not self.is_stuck:
            self.allowance, self.inquiry = LATE if self.allowance > LATE else 0, NONE
            return BEGIN
        else:
            self.at_wall |= self.found == Result.BLOCKED
        if self.at_wall:
            return self.end(exits.STALLED_AT_WALL)
        self.held = exits.STALLED
        return self._check_gradient() if self._can_check_gradient() else self.end(self.held)

    cdef bint _is_at_kink(self, bint is_stuck) except -1:
        cdef Point point = self.points.current
        if not self.gradient_is_exact or self.progress.is_at_pole(point):
            return False  # noise in differences would cancel too
        return self.nonsmooth.is_met(
            point, self.test.negligible(point), self.noise.tolerance(point), self.progress.start_f - point.f, is_stuck
        )

    # Auditing the gradient

    cdef Order _doubt(self, exit, bint first) except *:
        """A wrong gradient can meet a test too, but then f still changes where it says that f does not."""
        if (
            not first and self.misfit > MEASURABLE * self.noise.tolerance(self.points.current) and self.is_sceptical
            and self._can_check_gradient() and self.budget.affords(AUDIT_COST)
        ):
            return self._audit(exit)
        return self.end(exit)

    cdef Order _audit(self, exit) except *:
        """See whether noise or the gradient explains the `misfit`. If the gradient is right, the exit holds."""
        self.held, self.noise_serial = exit, 0
        return self.measure_noise(NOISE_FOR_AUDIT)

    cdef Order _pass_audit(self) except *:
        self.inquiry, self.probe = NONE, None
        return BEGIN if self.held is None else self.end(self.held)

    cdef bint _can_check_gradient(self) except -1:
        """The check would leave a polytope."""
        return self.gradient_is_exact and self.points.current.has_g and self.feasible.is_box

    cdef Order _check_gradient(self) except *:
        self.probe = GradientCheck(self.feasible.space.total)
        return self._probe_gradient()

    cdef Order _probe_gradient(self) except *:
        cdef Point point = self.points.new_trial()
        self.probe.place(self.feasible, self.points.current, self.progress.start_f, self.units.typical, point.x)
        return self._evaluate(GRADIENT, point, True, False)

    cdef Order _blame_gradient(self) except *:
        check, space = self.probe, self.feasible.space
        if not check.worst > 0:
            return self._pass_audit()
        cdef Py_ssize_t i = check.first - space.offset
        (peak,) = space.maxima(self.peaks.of(i) if 0 <= i < space.n else 0)
        self.noise.factor = check.factor or 1
        return self.end(exits.gradient_mismatch(self._name(check.first), check.told, check.measured, peak))

    cdef str _name(self, Py_ssize_t i):
        space = self.feasible.space
        return inputs.component_name(i, self.feasible.shape if space.comm is None else (space.total,))

    # Verdicts

    cdef Order end(self, exit) except *:
        cdef Order order = GO_ON if self.margins is None else self._look_past_margins(exit)
        if order != GO_ON:
            return order
        self._declare(exit if self.noise.factor == 1 else exits.with_factor(exit, self.noise.factor))
        return END

    cdef Order halt(self, exit) except *:
        self._declare(exit)
        return HALT

    cdef int _declare(self, exit) except -1:
        self.exit, self.status = exit, (<tuple>exit)[0]
        self.inquiry, self.probe = NONE, None
        return 0

    cpdef Point outcome(self):
        """The point that the result describes: the iterate if it has met a test, or else the best one."""
        return self.points.current if self.status == CONVERGED or self.status == NOISE_LIMITED else self.points.best

    @property
    def is_probing(self):
        """Whether the noise or the gradient is being measured."""
        return self.probe is not None and self.inquiry != VERIFICATION

    @property
    def is_verifying(self):
        return self.inquiry == VERIFICATION or self.inquiry == STEP

    @property
    def is_refuted(self):
        """Whether a verification has just found a lower point."""
        return self.inquiry == STEP and self.found == Result.REFUTED

    cdef Order _reconsider(self) except *:
        """Go on from the result's point with new derivatives, under the same budgets."""
        cdef Point point = self.outcome()
        point.has_g, point.has_h, point.h, point.step = False, False, None, 0
        self.points.current = self.points.best = point
        self._declare(exits.RUNNING)
        self.progress.forget()
        self.verified_serial, self.allowance, self.has_reconsidered = 0, fmax(self.allowance, 1), True
        return RECONSIDER

    cdef Order _evaluate(self, Inquiry inquiry, Point point, bint g, bint h) except *:
        self.inquiry, self.wanted, self.wants_g, self.wants_h = inquiry, point, g, h
        return EVALUATE

    cdef Order _probe_noise(self, Inquiry inquiry) except *:
        cdef Point point = self.points.new_trial()
        self.feasible.place_nearby(self.points.current.x, self.probe.distance(), self.units, point.x)
        return self._evaluate(inquiry, point, False, False)

    cdef Order _look_past_margins(self, exit) except *:
        """The method has done what it can within the margins: try the bounds once, and then narrower ones."""
        cdef Point point = self.points.current, trial
        cdef bint with_derivatives = self.gradient_is_exact
        margins = self.margins
        if exit.status not in (CONVERGED, NOISE_LIMITED, Status.STALLED) or not point.has_g:
            return GO_ON
        if not margins.has_landed and self.budget.affords(2) and margins.hold(point):
            margins.has_landed, trial, self.held, self.probe = True, self.points.new_trial(), exit, None
            margins.land(point, trial.x)
            return self._evaluate(TRUE_BOUNDS, trial, with_derivatives, with_derivatives and point.has_h)
        cdef double negligible = max(self.noise.at(point), NEGLIGIBLE_GAIN * (self.progress.start_f - point.f))
        cdef double allowed = max(point.optimality, (self.test.gtol if self.test.is_explicit else 0) or INFINITY)
        if margins.optimality(point) <= allowed and not margins.gain_across(point) > negligible:
            return GO_ON
        if margins.tighten():
            self.points.best = point
            return self._reconsider()
        self._declare(exits.STALLED_AT_WALL)
        return END

    # Saving

    def hand_over(self):
        return {
            "exit": exit_record(self.exit),
            "held_exit": self.held and exit_record(self.held),
            "inquiry": INQUIRIES[<int>self.inquiry],
            "probe": record_of(self.probe),
            "margins": record_of(self.margins),
        }

    def take_back(self, record):
        self._declare(exit_of(record["exit"]))
        if isinstance(record, Durable) and not isnan(self.progress.start_f):  # cautious values for the working state
            self.progress.start_span = fmax(fabs(self.progress.start_f), 1)
            self.progress.reference_f = INFINITY if self.status == Status.RUNNING else self.points.best.f
            if self.progress.start_x is not None:
                self.progress.start_x[...] = self.points.current.x
        self.held, probe = None if record["held_exit"] is None else exit_of(record["held_exit"]), record["probe"]
        self.inquiry = <Inquiry><int>INQUIRIES.index(record["inquiry"])
        if record["margins"] is not None:
            require(self.takes_margins, "margins that the method does not take")
            self.margins = restore(Margins(self.feasible), record["margins"])
        require(self.held is not None or self.inquiry < TRUE_BOUNDS, "the held exit")
        if self.inquiry == TRUE_BOUNDS:
            require(self.margins is not None, "the margins")
        elif NONE < self.inquiry < STEP:
            self.probe = GradientCheck(self.feasible.space.total) if self.inquiry == GRADIENT else NoiseProbe()
            if self.inquiry == VERIFICATION:
                self.probe = Verifier(Claim(self.points, self.feasible, self.noise, self.units), self.peaks)
            require(probe is not None and probe["form"] == self.probe.form, "the probe")
            require(probe.get("last", 0) <= self.feasible.space.total, "the gradient check's position")
            restore(self.probe, probe)


cdef exit_record(exit):
    return {"status": int(exit.status), "message": exit.message}


cdef exit_of(record):
    require(isinstance(record["message"], str), "the message of an exit")
    return Exit(Status(record["status"]), record["message"])
