"""Algorithm 4.1 of Birgin and Martínez, "On regularization and active-set methods with complexity for
constrained optimization" (2018), to which the numbers of equations and steps refer."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from lrhb._methods.cubic.subproblem cimport Model, Solution, by_faces, by_projected_gradients, scaled
from lrhb._methods.cubic.weights cimport FittedWeights, Outcome, Weights
from lrhb._methods.method cimport Method, Run
from lrhb._parts.hessians.dense cimport are_equal, as_vector, assign, norm
from lrhb._parts.point cimport MethodStatus, Point
from lrhb._parts.recovery cimport Recovery

import numpy as np

from lrhb._methods.cubic.boundary import boundary_step
from lrhb._methods.cubic.saddle import negative_curvature
from lrhb._methods.cubic.secular import Step
from lrhb._methods.cubic.weights import LARGEST
from lrhb._methods.method import NEVER
from lrhb._parts.recovery import no_recovery

cnp.import_array()

ALPHA = 1e-8  # of (2) and (26)
FIXED_DECREASE = 1e-9  # beta epsilon^(3/2) of (27), for the paper's epsilon
cdef double LARGE_RHO = 1e3  # M of (5)
cdef int MOST_CONTRADICTIONS = 3  # trials that contradict the model before the noise is measured
cdef double FAINT = 4  # one such trial will do if the predicted decrease <= FAINT noise
cdef double UNSEEN = 1000  # an excess > UNSEEN times the one that the gradients show is not a term of third order

# The default preset
cdef int MOST_IDLE_ITERATIONS = 9  # without progress; Newton's method shows it long before
cdef int ESCAPE_TRIALS = 12  # each at least halves the step, so the last offers under 1e-6 of the first decrease
# The gradients confirm the model if |trapezoid - predicted change| <= MODEL_HELD |predicted change|.
cdef double MODEL_HELD = 0.1


cdef class Regularisation(Method):
    """As published."""

    form = "faces"
    takes_hessian = start_needs_hessian = True
    SAVED = (
        "weights", "step", "rho", "outside_rho", "trials", "contradictions", "outside_step", "required_decrease",
        "unit_of_f", "last_undefined_nit", "trial_is_chosen",
    )

    def __init__(self, Run run, options):
        Method.__init__(self, run)
        self.feasible, self.options, self.outside_rho = run.feasible, options, NAN
        self.step, self.outside_step = np.zeros((2, self.points.current.x.size))
        self._choose_parts()

    cpdef prepare(self):
        self.last_undefined_nit, self.unit_of_f = NEVER, NAN

    cpdef begin(self):
        self.model = None  # the derivatives may have been asked for afresh
        if isnan(self.unit_of_f):
            self.unit_of_f = min(1.0, norm(self._model().g) * self._typical_length())
            self.weights.start(self._model(), self._typical_length())
        self._start_iteration()

    cpdef advance(self):
        cdef Point trial = self.points.trial
        if not self.trial_is_chosen:
            self._test_trial(trial)
        elif not trial.is_finite:  # the Hessian is not finite there
            self.trial_is_chosen = False
            self._reject(trial)
        elif not trial.has_h:  # only from a checkpoint that was tampered with
            self.run.request(trial, True, True)
        elif self.run.accept(trial):
            self._start_iteration()

    # Choosing trials

    cdef Model _model(self):
        """The model at the iterate, in the units of x_scale. It holds nothing that a checkpoint needs."""
        cdef Point point = self.points.current
        version, units = self.run.box.version, self.run.units.scale
        if self.model is None or self.model_evaluation != point.evaluation or self.model_bounds_version != version:
            g, h = (point.g.copy(), point.h) if units is None else (point.g * units, scaled(point.h, units))
            self.model = Model(self.feasible.trial_steps(units), g, h)
            self.model_evaluation, self.model_bounds_version = point.evaluation, version
        return self.model

    cdef double _typical_length(self) except -1:
        x, units = self.points.current.x, self.run.units.scale
        if self.run.units.are_given:
            return 1
        return max(self.run.units.common, norm(x if units is None else x / units))

    cdef _start_iteration(self):
        """Step 1 of Algorithm 4.1."""
        self.trials, self.contradictions, self.trial_is_chosen = 0, 0, False
        self.weights.latest_rho, self.outside_rho = self.weights.initial_rho, NAN
        if self.run.meets_test(self.points.current):
            self.weights.start(self._model(), self._typical_length())
            self.weights.latest_rho = self.weights.initial_rho
            self._try_escape()
        elif self.recovery.is_stuck(self.run.idle_iterations()):
            self._stall()
        elif self.options.active_set and self._model().deserves_staying(self.stay_share):
            self._try_in_face(newton=True)
        else:
            self._try_leaving(0)

    cdef _try_in_face(self, bint newton):
        """Steps 1 and 2 of Algorithm 2.1, as far as the next evaluation."""
        cdef Model model = self._model()
        cdef Weights weights = self.weights
        cdef double rho, least, most
        while weights.latest_rho < LARGEST:
            PyErr_CheckSignals()
            free = model.on_face(model.face, model.origin)
            least, most = weights.interval()
            y, rho = (free.newton(), 0.0) if newton else free.cubic(least, most)
            newton = False
            if y is None or not norm(y) < INFINITY:
                weights.latest_rho = weights.latest_rho if rho == 0 else LARGEST
                continue
            s = model.face.expand(y)
            if model.is_interior(s):
                if rho > 0 or weights.trusts(-model.taylor(s), norm(s)):
                    return self._evaluate(INTERIOR, s, rho, self._cubic_decrease(s))
                continue
            assign(self.outside_step, s)
            self.outside_rho = rho
            if self.trials < self.options.magical_steps and self._try_magical(s, rho):
                return
            self.trials += 1
            weights.reject(self._outcome_of(s, rho, NAN))
        self._stall()

    cdef _try_leaving(self, double rho):
        """Step 2 of Algorithm 3.1."""
        while not self._try_minimiser(LEAVING, rho):
            if rho > 0:
                return self._stall()
            rho = self.weights.leaving(rho)

    cdef bint _try_minimiser(self, Kind kind, double rho) except -1:
        """Solve (28). Returns False if that gives no step worth an evaluation."""
        solution = self._solve_subproblem(rho)
        if solution is None or not 0 < norm(solution.s) < INFINITY:
            return False
        s = solution.s
        if rho == 0 and not self.weights.trusts(-self._model().taylor(s), norm(s)):
            return False
        self._evaluate(kind, s, rho, self._cubic_decrease(s) if solution.is_accurate else self._fixed_decrease())
        return True

    cdef _evaluate(self, Kind kind, s, double rho, double required):
        """Ask for f at x + s, which must be lower by `required`."""
        self.kind, self.rho, self.required_decrease = kind, rho, required
        assign(self.step, s)
        if self.trials == 0 and kind != ESCAPE and not self.run.predict(-self._model().taylor(s)):
            return
        x = self.points.current.x
        point = self.feasible.end_of_step(x, s, self.run.units.scale)
        if point is None or are_equal(as_vector(point), x):
            return self.run.conclude() if kind == ESCAPE else self._stall()
        cdef Point trial = self.points.new_trial()
        assign(trial.x, point)
        self.run.request(trial, self.trials_need_gradient)

    # Judging trials

    cdef _test_trial(self, Point trial):
        cdef bint is_interior = self.kind == INTERIOR
        if not (trial.is_finite and self._descends(trial)):
            if self.kind != BOUNDARY:
                return self._reject(trial)
            if not self._best_will_do(trial):  # Step 4.1: back to the interior point
                self.outside_rho = NAN
                return self._evaluate(INTERIOR, self.outside_step, self.rho, self._cubic_decrease(self.outside_step))
            trial, is_interior = self.points.best, True
        elif is_interior and self.rho > LARGE_RHO and self._is_blocked():
            inside, outside = Step(self.step.copy(), self.rho), Step(self.outside_step, self.outside_rho)
            s = boundary_step(self._model(), inside, outside)
            assign(self.outside_step, self.step)  # kept for Step 4.1
            return self._evaluate(BOUNDARY, s, self.rho, 0)
        self.weights.accept(self._outcome_at(trial), is_interior)
        self.trial_is_chosen = True
        self.run.request(trial, True, True)

    cdef _reject(self, Point trial):
        self.trials += 1
        if not trial.is_finite:
            self.last_undefined_nit = self.run.nit()
        elif self._contradicts(trial):
            self.contradictions += 1
        cdef Outcome outcome = self._outcome_at(trial)
        self.weights.reject(outcome)
        cdef bint is_faint = -(outcome.slope + outcome.curvature / 2) <= FAINT * self._tolerance()
        if self.contradictions >= (1 if is_faint else MOST_CONTRADICTIONS) or self.weights.latest_rho >= LARGEST:
            if not self.run.measure_noise():
                self._stall()
        elif self.kind == ESCAPE:
            self._try_escape()
        elif self.kind == LEAVING:
            self._try_leaving(self.weights.leaving(self.rho))
        else:
            self.outside_rho = self.outside_rho if self.kind == MAGICAL else NAN
            self._try_in_face(newton=False)

    cdef double _tolerance(self) noexcept:
        return self.run.noise.tolerance(self.points.current)

    cdef Outcome _outcome_of(self, s, double rho, double excess):
        cdef Model model = self._model()
        return Outcome(rho, norm(s), model.slope_along(s), model.curvature(s), excess)

    cdef Outcome _outcome_at(self, Point trial):
        cdef Outcome outcome = self._outcome_of(self.step, self.rho, NAN)
        cdef double predicted = outcome.slope + outcome.curvature / 2
        cdef double change = self.run.noise.change(trial, self.points.current)
        cdef double excess = change - predicted if trial.is_finite else INFINITY
        cdef double by_slopes = 2.0 / 3 * (trial.trapezoid_change - predicted)  # the rule gives 3/2 of a cubic term
        # An excess that the slopes do not show comes from an error in the gradient, which no rho can mend.
        cdef bint is_unreal = fabs(excess) <= self._tolerance() or (change < 0 and fabs(by_slopes) < excess / UNSEEN)
        outcome.excess = by_slopes if is_unreal else excess
        return outcome

    cdef _stall(self):
        """Give up, with the decrease that the model predicts when rho does not hold it back."""
        cdef Model model = self._model()
        solution = by_faces(model, 0.0, model.origin)
        if solution is None:
            fresh = FittedWeights(1)
            fresh.start(model, self._typical_length())
            solution = by_faces(model, fresh.initial_rho, model.origin)
        cdef double predicted = INFINITY if solution is None or not solution.is_accurate else -model.taylor(solution.s)
        self.run.give_up(predicted, self.run.nit() - self.last_undefined_nit <= 1)

    def get_state(self):
        return {"form": self.form, "trial": Kind(self.kind).name.lower()}

    def set_state(self, record):
        self.kind = (<object>Kind)[record["trial"].upper()]

    # What the default preset does differently.

    cdef _choose_parts(self):
        self.weights, self.recovery, self.stay_share = Weights(self.options.nu), no_recovery(), 0.1

    cdef bint _try_magical(self, s, double rho) except -1:
        self._evaluate(MAGICAL, self._model().closure.projected_step(s), rho, 0)
        return True

    cdef Solution _solve_subproblem(self, double rho):
        return by_faces(self._model(), rho, self._model().origin)

    cdef _try_escape(self):
        """From an iterate that meets the gradient test."""
        self.run.conclude()

    cdef double _cubic_decrease(self, s) except? -1:
        """That of (2) and (26)."""
        return ALPHA * norm(s) ** 3

    cdef double _fixed_decrease(self) except? -1:
        """That of (27), where epsilon is the tolerance of the stopping test."""
        gtol = self.options.gtol
        return FIXED_DECREASE if gtol is None else gtol * sqrt(gtol)

    cdef bint _is_blocked(self) except -1:
        """Whether the trial before this one left the face, so that (5) fails for a large rho."""
        return not isnan(self.outside_rho)

    cdef bint _best_will_do(self, Point on_boundary) noexcept:
        """Whether the best point so far is the interior one of Step 4.1, which was evaluated just before."""
        return self.points.best.evaluation == on_boundary.evaluation - 1

    cdef bint _descends(self, Point trial) noexcept:
        """As printed, so that an equal f passes for a short step."""
        cdef double f = self.points.current.f
        return trial.f <= f - self.required_decrease if self.required_decrease > 0 else trial.f < f

    cdef bint _contradicts(self, Point trial) except -1:
        return False


cdef class BoxRegularisation(Regularisation):
    """With the subproblem solver of the paper's experiments, which is for bounds only."""

    cdef Solution _solve_subproblem(self, double rho):
        return by_projected_gradients(self._model(), rho)


cdef class TunedRegularisation(Regularisation):
    """The default preset.

    It assumes no unit of f, minimises the model where the paper projects, allows for noise, and leaves saddles.
    """

    takes_inner_bounds = True

    cdef _choose_parts(self):
        self.weights, self.recovery = FittedWeights(self.options.nu), Recovery(0, MOST_IDLE_ITERATIONS)
        self.stay_share = 0.9  # leaving is one more solve here, and no more evaluations
        self.trials_need_gradient = True

    cpdef MethodStatus method_status(self, Point point) except *:
        if not self.run.meets_test(point):
            return MethodStatus.NOTHING
        return MethodStatus.NOTHING if negative_curvature(self._model()) is None else MethodStatus.CAN_IMPROVE

    cdef bint _try_magical(self, s, double rho) except -1:
        """Go on to the model's minimiser in the polytope."""
        return self._try_minimiser(MAGICAL, rho) or (rho == 0 and self._try_minimiser(MAGICAL, self.weights.leaving(0)))

    cdef _try_escape(self):
        """Follow negative curvature, and stop if the decrease on offer is too small to measure."""
        cdef Model model = self._model()
        cdef double rho = self.weights.leaving(0)
        direction, s = negative_curvature(model), model.origin
        if direction is not None and self.trials < ESCAPE_TRIALS:
            s = model.region.advance(s, direction, -model.curvature(direction) / (3 * rho))[0]
        if -model.taylor(s) > 2 * self.run.noise.at(self.points.current):
            self._evaluate(ESCAPE, s, rho, self._cubic_decrease(s))
        else:
            self.run.conclude()

    cdef double _cubic_decrease(self, s) except? -1:
        """Scaled to the problem, and (27) will do instead."""
        return min(self.unit_of_f * <double>ALPHA * (norm(s) / self._typical_length()) ** 3, self._fixed_decrease())

    cdef double _fixed_decrease(self) except? -1:
        return FIXED_DECREASE * self.unit_of_f

    cdef bint _is_blocked(self) except -1:
        return self.trials > self.options.magical_steps and Regularisation._is_blocked(self)

    cdef bint _best_will_do(self, Point on_boundary) noexcept:
        return True

    cdef bint _descends(self, Point trial) noexcept:
        cdef double change = trial.f - self.points.current.f, tolerance = self._tolerance()
        if self.kind == ESCAPE:
            return change < -max(self.required_decrease, self.run.noise.at(self.points.current))
        cdef bint is_noise = fabs(change) <= tolerance and self.contradictions == 0
        return change < -self.required_decrease or (is_noise and -2 * tolerance <= trial.trapezoid_change < 0)

    cdef bint _contradicts(self, Point trial) except -1:
        """Whether f failed to decrease although the gradient at the trial says that the model held."""
        cdef double predicted = self._model().taylor(self.step)
        cdef bint has_held = fabs(trial.trapezoid_change - predicted) <= MODEL_HELD * fabs(predicted)
        return self.kind != ESCAPE and trial.f >= self.points.current.f and has_held
