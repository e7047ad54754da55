"""What the feasible descent methods share: try a feasible point, and accept it if f decreases enough."""

import math

import numpy as np

from lrhb._methods.method import NEVER, Method, Run
from lrhb._parts.point import Point
from lrhb._parts.recovery import Recovery
from lrhb._vectors.arrays import Array

MOST_CONTRADICTIONS = 2  # trials at which f rose although both slopes were negative, before the noise is measured
MOST_TRIALS = 40  # in one iteration; each at least halves the step
MOST_IDLE_ITERATIONS = 20  # without progress, in which a quasi-Newton model may still be improving


class Descent(Method):
    """A subclass chooses the trials. `step` leads to the pending one, and is free of the rounding of x.

    A model that is learnt is forgotten once before the method gives up on a slope, since it may be what blocks the way.
    """

    REMEDIES = 1
    SAVED: tuple[str, ...] = (
        "form", "step", "trials", "contradictions", "recovery", "required_decrease", "last_undefined_nit",
        "trial_is_chosen",
    )  # fmt: skip

    def __init__(self, run: Run, options: object = None) -> None:
        super().__init__(run)
        self.recovery = Recovery(self.REMEDIES, MOST_IDLE_ITERATIONS)
        self.step = np.zeros(self.points.current.x.size)
        self.trials = self.contradictions = 0
        self.required_decrease = 0.0
        self.trial_is_chosen = False

    def prepare(self) -> None:
        self.last_undefined_nit = NEVER
        self.recovery.reset()

    def begin(self) -> None:
        self._start_iteration()

    def follow_step(self, previous: Point) -> None:
        point = self.points.current
        self._learn_pair(point.x - previous.x, point.g - previous.g)
        self.recovery.reset()
        self.begin()

    def advance(self) -> None:
        trial = self.points.trial
        if not (trial.is_finite and (self.trial_is_chosen or self._descends(trial))):
            self._reject(trial)
        elif not (trial.has_g and (trial.has_h or not self.takes_hessian)):
            self.trial_is_chosen = True
            self.run.request(trial, True, self.takes_hessian)
        else:
            self._learn(trial)
            if not self.run.accept(trial):
                return
            if self.recovery.is_stuck(self.run.idle_iterations()):
                self._stall()
            else:
                self._start_iteration()

    def _start_iteration(self) -> None:
        self.trials, self.contradictions, self.trial_is_chosen = 0, 0, False
        self._try_first()

    def _evaluate(self, x: Array | None, step: Array, required: float) -> None:
        """Ask for f at x, which must be lower by `required`. A gradient by differences waits until it is accepted."""
        if x is None or not np.isfinite(x).all() or np.array_equal(x, self.points.current.x):
            return self._stall()
        self.step[...], self.required_decrease = step, float(required)
        trial = self.points.new_trial()
        trial.x[...] = x
        self.run.request(trial, self.run.gradient_cost() == 0)

    def _by_slopes(self, trial: Point) -> float:
        """The change in f by the trapezoid rule, or NaN."""
        return float((self.points.current.g + trial.g) @ self.step) / 2 if trial.is_finite and trial.has_g else math.nan

    def _descends(self, trial: Point) -> bool:
        """Where the change in f is within its noise, the gradients decide."""
        current = self.points.current
        change, tolerance = trial.f - current.f, self.run.noise.tolerance(current)
        return change < -self.required_decrease or (
            abs(change) <= tolerance and -2 * tolerance <= self._by_slopes(trial) < 0
        )

    def _reject(self, trial: Point) -> None:
        current = self.points.current
        self.trials, self.trial_is_chosen = self.trials + 1, False
        if not trial.is_finite:
            self.last_undefined_nit = self.run.nit()
        elif trial.has_g:
            self.contradictions += bool(trial.f >= current.f and trial.g @ self.step < 0)
        else:
            self.contradictions += bool(abs(current.g @ self.step) <= self.run.noise.tolerance(current))
        if self.contradictions == MOST_CONTRADICTIONS and self.run.measure_noise():
            return
        is_faint = abs(current.g @ self.step) <= self.run.noise.at(current)
        if self.trials >= MOST_TRIALS or (is_faint and self.trials > MOST_CONTRADICTIONS):
            self._stall()
        else:
            self._try_again(trial)

    def _stall(self) -> None:
        if self.recovery.escalate(self.run.idle_iterations()):
            self._forget()
            self._start_iteration()
        else:
            self.run.give_up(self._predicted_decrease(), self.run.nit() - self.last_undefined_nit <= 1)

    # What each algorithm defines

    def _try_first(self) -> None:
        raise NotImplementedError

    def _try_again(self, rejected: Point) -> None:
        raise NotImplementedError

    def _learn(self, accepted: Point) -> None:
        raise NotImplementedError

    def _learn_pair(self, s: Array, y: Array) -> None:
        """From a step that was not the method's own. A Hessian that is told needs none."""

    def _forget(self) -> None:
        raise NotImplementedError

    def _predicted_decrease(self) -> float:
        """The largest decrease that the model predicts."""
        raise NotImplementedError
