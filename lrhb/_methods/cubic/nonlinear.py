"""Algorithm 3.1 on a set with nonlinear constraints, where f is evaluated at feasible points only."""

import math

import numpy as np

from lrhb._methods.cubic.nonlinear_model import Candidate, NonlinearModel
from lrhb._methods.cubic.options import CubicOptions
from lrhb._methods.cubic.regularisation import ALPHA, FIXED_DECREASE
from lrhb._methods.cubic.weights import LARGEST, FittedWeights, Outcome, Weights
from lrhb._methods.descent import Descent
from lrhb._methods.method import Run
from lrhb._parts.constraints.curvature import ConstraintCurvature
from lrhb._parts.constraints.jacobian_check import wrong_entry
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.point import MethodStatus, Point
from lrhb._parts.quasi_newton.dense import sr1_or_bfgs_update
from lrhb._parts.sets.nonlinear import NonlinearSet
from lrhb._vectors.arrays import Array

SUFFICIENT = 1e-4  # a step is accepted if actual decrease > SUFFICIENT predicted decrease
ESCAPES = 2  # trials that may fail in leaving a stationary point
NEARLY_STATIONARY = 1e-4  # a saddle is looked for once |projected gradient| <= this * the model's size
# A step off a saddle is tried if its predicted decrease exceeds WORTHWHILE times the model's size, and DWARFS times
# that of the ordinary step.
WORTHWHILE = 1e-6
DWARFS = 100
LIGHTEST = 0.03  # that step has rho >= LIGHTEST times the model's size, so it is at most a few times as long as x
LONGEST = 10  # max |s| <= LONGEST max |x|, since a false negative curvature can propose a far longer step
# A rejected trial updates the model only if |s| < LOCAL in units, since the curvature further off does not hold here. 2
# costs 4% of the calls.
LOCAL = 0.5
# The method gives up after MOST_NONSMOOTH_SOLVES subproblems that met a nonsmooth constraint, and together gained <=
# CREEP times the total decrease; by whether the Jacobian is exact, or by differences, which blur the pieces.
MOST_NONSMOOTH_SOLVES, CREEP = 5, {True: 1e-8, False: 1e-3}
LONG_RUN = 30  # iterations, after which each checks the Jacobian, as one does whose subproblem is left incomplete
LEVEL = 1e-3  # |projected gradient| > LEVEL |g| is a real slope, which wrongly guessed units may hide


class NonlinearRegularisation(Descent):
    """As published, with p = 2."""

    form = "nonlinear"
    takes_hessian = start_needs_hessian = True
    REMEDIES = 0
    WEIGHTS = Weights
    SAVED: tuple[str, ...] = (
        "weights", "rho", "escapes", "is_new", "is_widened", "constraints", "curvature", "first_f", "reference_f",
        "nonsmooth_solves",
    )  # fmt: skip

    def __init__(self, run: Run, options: CubicOptions) -> None:
        super().__init__(run)
        assert isinstance(run.feasible, NonlinearSet)
        self.options, self.constraints = options, run.feasible.system
        self.weights, self.rho = self.WEIGHTS(options.nu), 0.0
        self.curvature = ConstraintCurvature(self.constraints, self.step.size)

    def prepare(self) -> None:
        super().prepare()
        self.escapes = 0
        self.is_new = True
        self.is_widened = False
        self.first_f = self.reference_f = math.nan
        self.nonsmooth_solves = 0

    @property
    def _units(self) -> Array:
        return np.broadcast_to(self.run.units.typical, self.step.shape)

    @property
    def _hessian(self) -> Array:
        h = self.points.current.h
        assert h is not None
        return h if isinstance(h, np.ndarray) else h.toarray()

    def _model(self) -> NonlinearModel:
        point = self.points.current
        centre = self.constraints.known(point.x)
        return NonlinearModel(self.constraints, self.curvature, centre, self._units, point.g, self._hessian)

    def _try_first(self) -> None:
        self._try(0.0)

    def _try_again(self, rejected: Point) -> None:
        self._try(self.weights.leaving(self.rho))

    def _try(self, rho: float) -> None:
        """Step 2. Without (32), only (27) can accept the step."""
        model, gtol = self._model(), self.options.gtol
        found = model.solve(rho)
        if rho == 0 and not (found.s.any() and found.is_accurate):  # the Taylor polynomial may have no minimiser
            return self._try(self.weights.leaving(rho))
        fixed = FIXED_DECREASE if gtol is None else gtol * math.sqrt(gtol)
        self._evaluate_at(found, rho, ALPHA * norm(found.s) ** 3 if found.is_accurate else fixed)

    def _evaluate_at(self, found: Candidate, rho: float, required: float) -> None:
        self.rho, x = float(rho), self.constraints.keep(found.local).x
        self._evaluate(x, x - self.points.current.x, required)

    def _descends(self, trial: Point) -> bool:
        return trial.f <= self.points.current.f - self.required_decrease

    def _learn(self, accepted: Point) -> None:
        pass

    def _predicted_decrease(self) -> float:
        """With a weight that allows a step as long as x."""
        model, fresh = self._model(), FittedWeights(1)
        fresh.start(model, 1.0)
        found = model.solve(min(fresh.initial_rho, self.rho or LARGEST))
        return -model.taylor(found.s) if found.is_accurate else math.inf


class TunedNonlinear(NonlinearRegularisation):
    """The default preset. It fits rho to the trials, assumes no units, allows for noise, and leaves saddles."""

    REMEDIES = 1
    WEIGHTS = FittedWeights

    @property
    def _units(self) -> Array:
        if self.options.scaling == "fixed":
            return super()._units
        sizes = self.run.units.sizes(self.points.current.x)
        return np.maximum(sizes, min(sizes.max(), 1.0)) if self.is_widened else sizes

    def _hides_a_slope(self, model: NonlinearModel) -> bool:
        """Whether x is level only in the units that were guessed, as if a variable had started at a nudged zero."""
        point = self.points.current
        is_guessed = self.options.x_scale is None and self.run.units.scale is not None and not self.is_widened
        is_level = model.slope <= LEVEL**2 * model.steepness
        return bool(is_guessed and is_level and point.optimality > LEVEL * np.abs(point.g).max())

    def method_status(self, point: Point) -> MethodStatus:
        return MethodStatus.CAN_IMPROVE if self.run.meets_test(point) else MethodStatus.NOTHING

    def _try_first(self) -> None:
        model, weights = self._model(), self.weights
        if self.is_new:
            units = self.run.units
            weights.start(
                model, float(np.min(units.typical / self._units)) if units.are_given else self._typical_length
            )
            self.is_new = False
        weights.latest_rho = weights.initial_rho
        self._try_with(model)

    @property
    def _typical_length(self) -> float:
        return max(1.0, float(np.abs(self.points.current.x / self._units).max()))

    def _try_again(self, rejected: Point) -> None:
        if not rejected.is_finite and self.run.feasible.blames_bounds(rejected):
            return self._try_with(self._model())
        self.weights.reject(self._outcome(rejected))
        if rejected.is_finite and rejected.has_g and norm(self.step / self._units) < LOCAL:
            self._update(rejected)
        self._try_with(self._model())

    def _try_with(self, model: NonlinearModel) -> None:
        rho, meets_test = self.weights.leaving(0.0), self.run.meets_test(self.points.current)
        feasible, longest = self.run.feasible, LONGEST * self._typical_length
        steps = feasible.trial_steps(self._units) if feasible.keeps_off_bounds else model.region
        model.limits = np.maximum(steps.lower, -longest), np.minimum(steps.upper, longest)
        found = Candidate(model.centre, model.origin) if meets_test else model.solve(rho)
        while (excess := self._excess(found.s)) > 1 and self.weights.latest_rho < LARGEST:
            self.weights.latest_rho = min(2 * excess * self.weights.latest_rho, LARGEST)
            found = model.solve(rho := self.weights.leaving(0.0))
        if not meets_test and (obstacle := self._obstacle(model, found)) != MethodStatus.NOTHING:
            return self.run.conclude(obstacle)
        decrease = -model.taylor(found.s)
        if not (meets_test or model.slope <= NEARLY_STATIONARY * model.size):
            self.escapes = self.escapes if model.slope <= NEARLY_STATIONARY**0.5 * model.size else 0
        elif self.escapes < ESCAPES and self._try_escape(model, rho, decrease):
            return None
        if meets_test:
            return self.run.conclude()
        if self.run.predict(decrease):
            self._evaluate_at(found, rho, SUFFICIENT * decrease)

    def _obstacle(self, model: NonlinearModel, found: Candidate) -> MethodStatus:
        """A wrong Jacobian or a nonsmooth constraint makes each subproblem long, and its step short."""
        f, system = self.points.current.f, self.constraints
        if (not found.is_accurate or self.run.nit() >= LONG_RUN) and wrong_entry(system, model.centre) is not None:
            return MethodStatus.POOR_JACOBIAN
        self.first_f = np.fmax(self.first_f, f)
        if not self.reference_f - f <= CREEP[system.is_exact] * (self.first_f - f):
            self.reference_f, self.nonsmooth_solves = f, 0
        self.nonsmooth_solves += model.cuts.suspect is not None
        is_creeping = self.nonsmooth_solves >= MOST_NONSMOOTH_SOLVES and model.cuts.confirm_suspect()
        return MethodStatus.NONSMOOTH_CONSTRAINT if is_creeping else MethodStatus.NOTHING

    def _excess(self, s: Array) -> float:
        """The factor by which a step is too long."""
        limit = self.run.feasible.step_limit
        return 0.0 if limit is None else float(1 / np.float64(limit.longest(s * self._units)))

    def _try_escape(self, model: NonlinearModel, rho: float, decrease: float) -> bool:
        """Returns whether the model offers far more elsewhere than the `decrease` of the ordinary step."""
        rho = max(rho if self.run.nit() or self.trials else 0, LIGHTEST * model.size)
        other, noise = model.solve_from_aside(rho, self.escapes), self.run.noise.tolerance(self.points.current)
        if not -model.taylor(other.s) > max(DWARFS * decrease, WORTHWHILE * model.size, noise):
            self.escapes = ESCAPES
            return False
        self.escapes += 1
        self._evaluate_at(other, rho, max(noise, -SUFFICIENT * model.taylor(other.s)))
        return True

    def _descends(self, trial: Point) -> bool:
        return Descent._descends(self, trial)

    def _outcome(self, trial: Point) -> Outcome:
        current, s = self.points.current, self.step
        slope, curvature = np.float64(current.g @ s), np.float64(s @ self._hessian @ s)
        change = trial.f - current.f if trial.is_finite else math.inf
        if abs(change - slope - curvature / 2) <= self.run.noise.tolerance(current):
            change = self._by_slopes(trial) if trial.has_g else slope + curvature / 2
        return Outcome(self.rho, norm(s / self._units), slope, curvature, change - slope - curvature / 2)

    def _learn(self, accepted: Point) -> None:
        self.weights.accept(self._outcome(accepted), True)
        if self.trials:  # or a curved valley gets the step that was just rejected, again and again
            self.weights.initial_rho = max(self.weights.initial_rho, self.weights.latest_rho)
        self._update(accepted)

    def _update(self, trial: Point) -> None:
        """A Hessian that is told needs none."""

    def _forget(self) -> None:
        self.weights.initial_rho, self.is_new = LARGEST, True
        self.curvature.forget()
        self.is_widened |= self._hides_a_slope(self._model())


class NonlinearWithUpdates(TunedNonlinear):
    """Without a Hessian. The model is of f alone, which need not be convex, so most updates are SR1."""

    form = "nonlinear with updates"
    takes_hessian = start_needs_hessian = False
    SAVED = ("matrix",)

    def __init__(self, run: Run, options: CubicOptions) -> None:
        super().__init__(run, options)
        self.matrix = np.zeros((self.step.size, self.step.size))

    @property
    def _hessian(self) -> Array:
        return self.matrix

    def _update(self, trial: Point) -> None:
        self.matrix = sr1_or_bfgs_update(self.matrix, self.step, trial.g - self.points.current.g, self._units)

    def _learn_pair(self, s: Array, y: Array) -> None:
        self.matrix = sr1_or_bfgs_update(self.matrix, s, y, self._units)

    def _forget(self) -> None:
        super()._forget()
        self.matrix[...] = 0
