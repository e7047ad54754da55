"""Algorithm 3.1 on a set with nonlinear constraints, where f is evaluated at feasible points only."""

import math

import numpy as np

from lrhb._methods.cubic.curved_model import Candidate, CurvedModel, symmetric_rank_one
from lrhb._methods.cubic.descent import Descent
from lrhb._methods.cubic.options import CubicOptions
from lrhb._methods.cubic.regularisation import ALPHA, FIXED_DECREASE
from lrhb._methods.cubic.secular import norm
from lrhb._methods.cubic.weights import LARGEST, FittedWeights, Outcome, Weights
from lrhb._methods.method import Run
from lrhb._parts.point import Finding, Point
from lrhb._parts.sets.curved import CurvedSet
from lrhb._saving.records import entries
from lrhb._vectors.arrays import Array

SUFFICIENT = 1e-4  # of the predicted decrease
ESCAPES = 2  # trials that may fail in leaving a stationary point
SETTLED = 1e-4  # of the gradient: a projected one this small is worth a look for a saddle
WORTHWHILE = 1e-6  # of the change in f over the size of x: the least that such a look must promise
DWARFS = 100  # times the gain of the ordinary step, likewise
LIGHTEST = 0.03  # of the gradient: the least rho of that look, for a step of a few times x at most
LONGEST = 10  # times x: a false negative curvature can propose a step far longer
LOCAL = 0.5  # of x: a rejected trial further off shows a curvature that does not hold here. 2 costs 4% of the calls.
LEVEL = 1e-3  # of the gradient: a larger projected one is a real slope, which the guessed units may hide


class Curved(Descent):
    """As published, with p = 2."""

    form = "curved"
    feasible_set = CurvedSet
    start_needs_hessian = True
    REMEDIES = 0
    WEIGHTS = Weights
    SAVED = entries("weights", "rho", "escapes", "is_new", "is_widened", constraints="feasible")

    def __init__(self, run: Run, options: CubicOptions) -> None:
        super().__init__(run, options)
        assert isinstance(run.feasible, CurvedSet)
        self.feasible, self.weights, self.rho = run.feasible, self.WEIGHTS(options.nu), 0.0

    def prepare(self) -> None:
        super().prepare()
        self.escapes, self.is_new, self.is_widened = 0, True, False

    @property
    def _units(self) -> Array:
        return np.broadcast_to(self.run.units.typical, self.step.shape)

    @property
    def _hessian(self) -> Array:
        h = self.points.current.h
        assert h is not None
        return h if isinstance(h, np.ndarray) else h.toarray()

    def _model(self) -> CurvedModel:
        point = self.points.current
        return CurvedModel(self.feasible, self.feasible.known(point.x), self._units, point.g, self._hessian)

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
        self.rho, x = float(rho), self.feasible.keep(found.local).x
        self._evaluate(x, x - self.points.current.x, required)

    def _descends(self, trial: Point) -> bool:
        return trial.f <= self.points.current.f - self.required

    def _learn(self, accepted: Point) -> None:
        pass

    def _promise(self) -> float:
        """With a weight that allows a step as long as x."""
        model, fresh = self._model(), FittedWeights(1)
        fresh.start(model, 1.0)
        found = model.solve(min(fresh.initial, self.rho or LARGEST))
        return -model.taylor(found.s) if found.is_accurate else math.inf


class TunedCurved(Curved):
    """The default preset. It fits rho to the trials, assumes no units, allows for noise, and leaves saddles."""

    REMEDIES = 1
    WEIGHTS = FittedWeights

    @property
    def _units(self) -> Array:
        if self.options.scaling == "fixed":
            return super()._units
        sizes = self.run.units.sizes(self.points.current.x)
        return np.maximum(sizes, min(sizes.max(), 1.0)) if self.is_widened else sizes

    def _hides_a_slope(self, model: CurvedModel) -> bool:
        """Whether x is level only in the units that were guessed, as if a variable had started at a nudged zero."""
        point = self.points.current
        is_guessed = self.options.x_scale is None and self.run.units.scale is not None and not self.is_widened
        is_level = model.slope <= LEVEL**2 * model.steepness
        return bool(is_guessed and is_level and point.optimality > LEVEL * np.abs(point.g).max())

    def finding(self, point: Point) -> Finding:
        return Finding.MORE_TO_GAIN if self.run.passes(point) else Finding.NOTHING

    def _try_first(self) -> None:
        model, weights = self._model(), self.weights
        if self.is_new:
            weights.start(model, self._reach)
            self.is_new = False
        weights.latest = weights.initial
        self._try_with(model)

    @property
    def _reach(self) -> float:
        return max(1.0, float(np.abs(self.points.current.x / self._units).max()))

    def _try_again(self, rejected: Point) -> None:
        self.weights.reject(self._outcome(rejected))
        if rejected.ok and rejected.has_g and norm(self.step / self._units) < LOCAL:
            self._update(rejected)
        self._try_with(self._model())

    def _try_with(self, model: CurvedModel) -> None:
        rho, passes = self.weights.leaving(0.0), self.run.passes(self.points.current)
        found = Candidate(model.centre, model.origin) if passes else model.solve(rho)
        while (excess := norm(found.s) / (LONGEST * self._reach)) > 1 and self.weights.latest < LARGEST:
            self.weights.latest = min(2 * excess * self.weights.latest, LARGEST)
            found = model.solve(rho := self.weights.leaving(0.0))
        gain = -model.taylor(found.s)
        if not (passes or model.slope <= SETTLED * model.size):
            self.escapes = self.escapes if model.slope <= SETTLED**0.5 * model.size else 0
        elif self.escapes < ESCAPES and self._try_escape(model, rho, gain):
            return None
        if passes:
            return self.run.conclude()
        if self.run.expect(gain):
            self._evaluate_at(found, rho, SUFFICIENT * gain)

    def _try_escape(self, model: CurvedModel, rho: float, gain: float) -> bool:
        """Returns whether the model offers far more elsewhere than the `gain` of the ordinary step."""
        rho = max(rho if self.run.nit() or self.trials else 0, LIGHTEST * model.size)
        other, noise = model.solve_from_aside(rho, self.escapes), self.run.noise.tolerance(self.points.current)
        if not -model.taylor(other.s) > max(DWARFS * gain, WORTHWHILE * model.size, noise):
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
        change = trial.f - current.f if trial.ok else math.inf
        if abs(change - slope - curvature / 2) <= self.run.noise.tolerance(current):
            change = self._by_slopes(trial) if trial.has_g else slope + curvature / 2
        return Outcome(self.rho, norm(s / self._units), slope, curvature, change - slope - curvature / 2)

    def _learn(self, accepted: Point) -> None:
        self.weights.accept(self._outcome(accepted), True)
        if self.trials:  # or a curved valley gets the step that was just rejected, again and again
            self.weights.initial = max(self.weights.initial, self.weights.latest)
        self._update(accepted)

    def _update(self, trial: Point) -> None:
        """A Hessian that is told needs none."""

    def _forget(self) -> None:
        self.weights.initial, self.is_new = LARGEST, True
        self.is_widened |= self._hides_a_slope(self._model())


class LearntCurved(TunedCurved):
    """Without a Hessian. The model is of f alone, which need not be convex, so the updates are SR1."""

    form = "curved with updates"
    takes_hessian = start_needs_hessian = False
    SAVED = entries("matrix")

    def __init__(self, run: Run, options: CubicOptions) -> None:
        super().__init__(run, options)
        self.matrix = np.zeros((self.step.size, self.step.size))

    @property
    def _hessian(self) -> Array:
        return self.matrix

    def _update(self, trial: Point) -> None:
        self._learn_pair(self.step, trial.g - self.points.current.g)

    def _learn_pair(self, s: Array, y: Array) -> None:
        self.matrix = symmetric_rank_one(self.matrix, s, y, self._units)

    def _forget(self) -> None:
        super()._forget()
        self.matrix[...] = 0
