"""The one place that decides how a run ends."""

from libc.math cimport INFINITY, fabs, fmax, isnan

from lrhb._budget.budget cimport Budget
from lrhb._judge.criteria cimport Progress, choose_test, is_at_start, reduction_test
from lrhb._parts.noise cimport Noise
from lrhb._parts.point cimport Finding, Point, Points
from lrhb._parts.scaling cimport Peaks
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units

from lrhb._judge import exits
from lrhb._judge.exits import Exit, Status
from lrhb._judge.gradient_check import GradientCheck
from lrhb._judge.kinks import MOST_VARIABLES, NEAR, Bundle
from lrhb._judge.look_around import LookAround
from lrhb._judge.noise_probe import NoiseProbe
from lrhb._parts import inputs
from lrhb._parts.sets.margins import Margins, reaches_a_bound
from lrhb._saving.records import Durable, entries, record_of, require, restore, restore_optional

cdef int CONVERGED = Status.CONVERGED, NOISE_LIMITED = Status.NOISE_LIMITED  # an enum is slow to look up
cdef double MEASURABLE = 10  # a decrease of this many times the noise could be told from it
cdef double LUCKY = 1e3  # times the noise: a best value that far below the iterate's is no accident
cdef int AUDIT_COST = 150  # evaluations; more than the probes of noise and gradient take
cdef double NEGLIGIBLE_GAIN = 1e-10  # of the fall in f: what the margins may cost
# Of the change that the trapezoid rule predicts: by how much a smooth f may miss it. The step to a vertex may be long.
cdef double LEEWAY = 0.5, LEEWAY_TO_VERTEX = 10
cdef double SUDDEN = 0.01  # of the fall so far: a smaller drop to a flat value may be rounding
cdef double LEAST_DROP = 0.3, MOST_DROP = 2.2  # of the trapezoid rule's: a quartic gives 0.5, and a convex f at most 2
# A kink is suspected from a step that gains under SLIGHT of the fall at STEEP squared slopes, until those are SMOOTH.
cdef double SLIGHT = 1e-4, STEEP = 1e-3, SMOOTH = 1e-8
cdef int SMOOTH_STEPS = 8  # predictions in a row that are borne out; kinks cut such a series short
cdef double NEAR_KINK = NEAR  # the points of longer steps cannot count, and looking costs more than an iteration
cdef double KINK_GAP = 100  # times the negligible gain; the gap is a bound, where other tests have an estimate
cdef double KINK_FLOOR = 1e-12  # of the fall, for a kink at which f is zero
cdef double STUCK_AT_KINK = 100  # times that gap will do when the method can do no more
# A variable whose slope keeps this share of its peak to the end may have far too small a unit.
cdef double FALLEN = 0.01  # at 0.1, the error of an early difference often hides one; 0.001 finds no more

INQUIRIES = ("none", "noise for the method", "noise for the exit", "gradient", "true bounds", "look around")
FAILURES = {
    Finding.UNUSABLE_START: exits.BAD_START, Finding.WALL: exits.POLL_AT_WALL, Finding.BLIND: exits.BLIND_POLL,
}


cdef class Judge:
    """Tests each iterate, and finds the cause when the method gives up. Each ruling returns an `Order`.

    exit, status       the verdict; `held` is one that waits for a last check
    is_sceptical       whether a test that is met may be doubted, which a paper's preset does not do
    promise            the most decrease that the method had reason to expect when it gave up
    misfit             the part of the last iteration's change in f that its gradients cannot explain
    at_wall            whether a trial since the last iterate could not be evaluated
    noise_serial       the evaluation at which the noise was last measured
    reviews            of the derivatives that a front end approximates; see approximations.py
    """

    SAVED = entries(
        "progress", "gradient_is_exact", noise_measured_at_evaluation="noise_serial", promised_decrease="promise",
        unexplained_change="misfit", met_a_wall="at_wall",
    )

    def __init__(self, Points points, Box feasible, Units units, Budget budget, options, str test, bint takes_margins):
        self.points, self.feasible, self.units, self.budget = points, feasible, units, budget
        self.noise, self.peaks, self.progress, self.takes_margins = Noise(), Peaks(feasible), Progress(), takes_margins
        self.test = choose_test(test, options, self.progress, feasible, self.noise, units)
        self.ftol, self.ftarget = getattr(options, "ftol", 0), options.ftarget
        self.is_sceptical, self.gradient_is_exact, self.reviews = options.preset != "paper", True, ()

    cdef Order open_case(self) except *:
        """For a new solve. The sizes of the gradient and the noise carry over."""
        self._declare(exits.RUNNING)
        self.held, self.margins, self.misfit, self.noise_serial = None, None, 0, 0
        self.bundle, self.noise.factor = None, 1
        self.progress.reset()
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
        if self.bundle is not None and point.ok and point.has_g and self._may_be_near_kink(point):
            self.bundle.add(point)
        return self.end(exits.target_reached(self.ftarget)) if point.ok and point.f <= self.ftarget else GO_ON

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

    cdef void note_step(self, Point point) noexcept:
        """Before the point becomes the iterate."""
        cdef double leeway = LEEWAY if point.optimality > 0 else LEEWAY_TO_VERTEX
        cdef Point origin = self.points.current
        self.progress.note_step(point, origin, self.noise, self.is_sceptical and self.gradient_is_exact)
        self.misfit = fabs(self.noise.change(point, origin) - point.estimate) - leeway * fabs(point.estimate)

    cdef int observe(self, Point point, bint first) except -1:
        if point.has_g:
            self.units.confirm(point.x, point.f, point.g)
        self.progress.observe(point, self.noise.at(point), self.at_wall and not first)
        self.at_wall = False
        # Near a smooth minimiser the squared slopes fall as the gains do.
        if (
            self.bundle is None and self.test.is_default and point.relative > STEEP
            and self.progress.borne_out < SMOOTH_STEPS
            and fabs(self.progress.previous_f - point.f) < SLIGHT * (self.progress.start_f - point.f)
            and self.feasible.space.total <= MOST_VARIABLES and self.feasible.space.comm is None
            and self.feasible.is_box
        ):
            self.bundle = Bundle(self.feasible.space.n)
        elif not point.relative > SMOOTH:
            self.bundle = None
        return 0

    cdef Order review(self, Point point, bint first, Finding finding) except *:
        """Apply the tests to an iterate that has been observed."""
        met = None if finding == Finding.MORE_TO_GAIN else self.test.met(point, finding)
        if met is None:
            met = reduction_test(self.ftol, self.progress, point)
        if self.progress.is_unbounded(point, self.units.start_size, False):
            return self.end(exits.UNBOUNDED)
        if met is None:
            if self._may_be_near_kink(point) and self._is_at_kink(1):
                return self._look_around(exits.AT_KINK)
            if not self.budget.has_limit and self.progress.has_run_dry(
                point, self.budget.nfev, fmax(self.test.negligible(point), self.noise.tolerance(point))
            ):
                return self.end(exits.run_dry(self.budget))
            return GO_ON if self.budget.affords(0, 1) else self.end(exits.limit_reached("maxiter", self.budget))
        return self._doubt(met, first)

    cdef Order weigh_prediction(self, double predicted, Finding finding) except *:
        """The method expects this gain of its next step."""
        cdef bint has_margins = self.margins is not None
        met = self.test.met_by_prediction(self.points.current, predicted, has_margins, not self.gradient_is_exact)
        self.progress.predicted = predicted
        if met is None or finding == Finding.MORE_TO_GAIN:
            return GO_ON
        if self.progress.is_wary and self._count_unproven(INFINITY)[0]:
            return GO_ON
        return self._doubt(met, False)

    cdef Order conclude(self, Finding finding) except *:
        """The method can do no more: for this reason, or because it found no way to better a point that passes."""
        met = None if finding in FAILURES else self.test.met(self.points.current, finding)
        return self.end(FAILURES.get(finding, exits.STALLED)) if met is None else self._look_around(met)

    cdef Order measure_noise(self, Inquiry inquiry) except *:
        """GO_ON means that it has been measured at this iterate."""
        if self.noise_serial == self.points.current.serial:
            return GO_ON
        self.noise_serial, self.probe = self.points.current.serial, NoiseProbe()
        return self._probe_noise(inquiry)

    cdef Order give_up(self, double promise, bint at_wall) except *:
        cdef Order order = GO_ON
        self.promise, self.at_wall, self.held = INFINITY if isnan(promise) else promise, at_wall, None
        if self._is_at_kink(STUCK_AT_KINK):
            return self._look_around(exits.AT_KINK)
        if not self.promise <= MEASURABLE * self.noise.at(self.points.current):
            order = self.measure_noise(NOISE_FOR_EXIT)
        return self._find_cause() if order == GO_ON else order

    cdef Order take_answer(self, Point point) except *:
        """At the point that was `wanted`."""
        cdef Point current = self.points.current
        cdef Inquiry inquiry = self.inquiry
        self.budget.on_probes += 1
        if inquiry == LOOK_AROUND:
            return self._weigh_look(point)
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
        return RESUME if inquiry == NOISE_FOR_METHOD else self._find_cause()

    cdef Order review_derivatives(self) except *:
        """After each answer, and before any verdict is final: better derivatives may let the run go on."""
        cdef Order order = GO_ON
        for review in self.reviews:
            if review.improves(self):
                order = self._reconsider()
                self.progress.borne_out = min(self.progress.borne_out, 1)  # the better gradient is owed one step
            elif (exit := review.exit(self)) is not None:
                order = self.halt(exit)
        return order

    # Last checks

    cdef Order _doubt(self, exit, bint first) except *:
        """A wrong gradient can vanish too, but then f still changes where it says that f does not."""
        if (
            not first and self.misfit > MEASURABLE * self.noise.tolerance(self.points.current) and self.is_sceptical
            and self._can_check_gradient() and self.budget.affords(AUDIT_COST)
        ):
            self.held, self.noise_serial = exit, 0
            return self.measure_noise(NOISE_FOR_EXIT)
        return self._look_around(exit)

    cdef tuple _count_unproven(self, double fallen):
        cdef Point point = self.points.current
        cdef double negligible = fmax(self.test.negligible(point), self.noise.at(point))
        return self.peaks.count_unproven(point, self.units, negligible, fallen)

    cdef Order _look_around(self, exit) except *:
        cdef Point point = self.points.current
        cdef double negligible = fmax(self.test.negligible(point), self.noise.at(point))
        if not (self.test.is_default and self.ftol == 0 and self.feasible.is_box):
            return self.end(exit)
        cdef double fallen = INFINITY if is_at_start(self.test, point) else FALLEN  # a refit's slopes start out small
        in_all, without_slope = self._count_unproven(fallen)
        if not in_all:
            return self.end(exit)
        self.held, self.probe = exit, LookAround(self.feasible.space.n, without_slope > 1)
        silent, sloped = self.peaks.unproven(point, self.units, negligible, fallen)
        self.probe.aim(self.feasible, point, self.units.sizes(point.x), silent, sloped)
        return self._take_look()

    cdef Order _take_look(self) except *:
        """Without the budget for it, the test that was met stands."""
        if not self.budget.affords(1 if self.gradient_is_exact else 2 * self.feasible.space.n + 1):
            return self.end(self.held)
        cdef Point point = self.points.new_trial()
        self.probe.place(self.feasible, self.points.current, point.x)
        return self._evaluate(LOOK_AROUND, point, self.gradient_is_exact or self.probe.may_turn, False)

    cdef Order _weigh_look(self, Point point) except *:
        cdef Point current = self.points.current
        least = fmax(self.noise.tolerance(current), self.test.negligible(current))
        if point.ok and current.f - point.f > least:
            self.points.best, self.progress.borne_out, self.progress.travel = point, 0, INFINITY
            return self._reconsider(True)
        gain = self.probe.gain_between(self.feasible, current, point)
        # In a refit of exact data all of f is nothing beside the look's rise, and differences would chase it dearly.
        is_gone = not self.gradient_is_exact and gain <= current.f <= self.test.rtol * (point.f - current.f)
        if not (self.progress.is_wary or is_gone) and gain > MEASURABLE * least:
            self.progress.is_wary = True
            return self._reconsider(True)
        has_more = self.probe.go_on(
            self.feasible, current, point, self.units.sizes(current.x), MEASURABLE * self.noise.at(current), least
        )
        return self._take_look() if has_more else self.end(self.held)

    cdef bint _may_be_near_kink(self, Point point) noexcept:
        return point.travel <= NEAR_KINK and self.progress.borne_out < SMOOTH_STEPS

    cdef bint _is_at_kink(self, double leniency) except -1:
        cdef Point point = self.points.current
        if self.bundle is None or not self.gradient_is_exact or self.progress.is_at_pole(point):
            return False  # noise in differences would cancel too
        cdef double floor = fmax(self.noise.tolerance(point), KINK_FLOOR * (self.progress.start_f - point.f))
        cdef double allowed = leniency * fmax(KINK_GAP * self.test.negligible(point), floor)
        return self.bundle.cancels(self.feasible, point, self.units.sizes(point.x), allowed)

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
        return self.probe is not None and self.inquiry != LOOK_AROUND

    cdef Order _reconsider(self, bint keeps_gradient=False) except *:
        """Go on from the result's point, under the same budgets."""
        cdef Point point = self.outcome()
        point.has_g, point.has_h, point.h, point.step = point.has_g and keeps_gradient, False, None, 0
        self.points.current = self.points.best = point
        self._declare(exits.RUNNING)
        self.progress.forget()
        return RECONSIDER

    # Inquiries

    cdef Order _evaluate(self, Inquiry inquiry, Point point, bint g, bint h) except *:
        self.inquiry, self.wanted, self.wants_g, self.wants_h = inquiry, point, g, h
        return EVALUATE

    cdef bint _can_check_gradient(self) except -1:
        """The check would leave a polytope."""
        return self.gradient_is_exact and self.points.current.has_g and self.feasible.is_box

    cdef Order _probe_noise(self, Inquiry inquiry) except *:
        cdef Point point = self.points.new_trial()
        self.feasible.place_nearby(self.points.current.x, self.probe.distance(), self.units, point.x)
        return self._evaluate(inquiry, point, False, False)

    cdef Order _find_cause(self) except *:
        """The noise is known."""
        cdef Point current = self.points.current
        cdef double noise = self.noise.at(current)
        if self.held is not None:
            if not self.misfit > MEASURABLE * noise:
                return self._look_around(self.held)
        elif self.progress.is_unbounded(current, self.units.start_size, True):
            return self.end(exits.UNBOUNDED)
        elif self.progress.is_at_pole(current):
            return self.end(exits.STALLED)
        elif self.promise <= MEASURABLE * noise and current.f - self.points.best.f <= LUCKY * noise:
            return self._look_around(exits.noise_limited(self.promise, noise))
        elif self.at_wall:
            return self.end(exits.STALLED_AT_WALL)
        elif not self._can_check_gradient():
            return self.end(exits.STALLED)
        self.probe = GradientCheck(self.feasible.space.total)
        return self._probe_gradient()

    cdef Order _probe_gradient(self) except *:
        cdef Point point = self.points.new_trial()
        self.probe.place(self.feasible, self.points.current, self.progress.start_f, self.units.typical, point.x)
        return self._evaluate(GRADIENT, point, True, False)

    cdef Order _blame_gradient(self) except *:
        check, space = self.probe, self.feasible.space
        if not check.worst > 0:
            return self.end(exits.STALLED) if self.held is None else self._look_around(self.held)
        name = inputs.component_name(check.first, self.feasible.shape if space.comm is None else (space.total,))
        self.noise.factor = check.factor or 1
        return self.end(exits.gradient_mismatch(name, check.told, check.measured))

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
            "bundle": record_of(self.bundle),
        }

    def take_back(self, record):
        self._declare(exit_of(record["exit"]))
        if isinstance(record, Durable) and not isnan(self.progress.start_f):  # cautious values for the working state
            self.progress.start_span, self.progress.travel = fmax(fabs(self.progress.start_f), 1), INFINITY
            self.progress.reference_f = INFINITY if self.status == Status.RUNNING else self.points.best.f
        self.held, probe = None if record["held_exit"] is None else exit_of(record["held_exit"]), record["probe"]
        self.inquiry = <Inquiry><int>INQUIRIES.index(record["inquiry"])
        if record["margins"] is not None:
            require(self.takes_margins, "margins that the method does not take")
            self.margins = restore(Margins(self.feasible), record["margins"])
        self.bundle = restore_optional(Bundle(self.feasible.space.n), record["bundle"])
        if self.inquiry == TRUE_BOUNDS:
            require(self.margins is not None and self.held is not None, "the margins")
        elif self.inquiry != NONE:
            self.probe = GradientCheck(self.feasible.space.total) if self.inquiry == GRADIENT else NoiseProbe()
            if self.inquiry == LOOK_AROUND:
                require(self.held is not None, "the exit that is held back")
                self.probe = LookAround(self.feasible.space.n)
            require(probe is not None and probe["form"] == self.probe.form, "the probe")
            require(probe.get("last", 0) <= self.feasible.space.total, "the gradient check's position")
            restore(self.probe, probe)


cdef exit_record(exit):
    return {"status": int(exit.status), "message": exit.message}


cdef exit_of(record):
    require(isinstance(record["message"], str), "the message of an exit")
    return Exit(Status(record["status"]), record["message"])
