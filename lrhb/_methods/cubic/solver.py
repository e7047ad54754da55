"""Algorithm 4.1 of Birgin and Martínez, "On regularization and active-set methods with complexity for
constrained optimization" (2018), to which the numbers of equations and steps refer."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from lrhb._core.arrays import Array
from lrhb._core.hessian import HessianReader
from lrhb._core.point import Point
from lrhb._core.polytope_solver import PolytopeSolver
from lrhb._core.state import require
from lrhb._core.status import Status
from lrhb._methods.cubic import subproblem
from lrhb._methods.cubic.boundary import boundary_step
from lrhb._methods.cubic.model import Model, scaled
from lrhb._methods.cubic.options import CubicOptions
from lrhb._methods.cubic.saddle import negative_curvature
from lrhb._methods.cubic.secular import Step, norm
from lrhb._methods.cubic.weights import LARGEST, FittedWeights, Outcome, Weights

ALPHA = 1e-8  # of (2) and (26)
FIXED_DECREASE = 1e-9  # beta epsilon^(3/2) of (27)
LARGE_RHO = 1e3  # M of (5)
STAY_SHARE = {"paper": 0.1, "default": 0.9}  # r of (40)
PATIENCE = {"paper": 50, "default": 10}  # iterations without measurable progress
ESCAPE_TRIALS = 12


class Kind(IntEnum):
    """What the pending trial is."""

    INTERIOR = 0  # Steps 1.4 and 2.3 of Algorithm 2.1
    MAGICAL = 1  # Steps 1.3 and 2.2
    BOUNDARY = 2  # Step 4
    LEAVING = 3  # Algorithm 3.1
    ESCAPE = 4  # along negative curvature, from a point that meets the gradient test


class Cubic(HessianReader, PolytopeSolver):
    """Cubic regularisation with active sets, for bounds and linear constraints. It needs Hessians.

    `constraints` is a scipy.optimize.LinearConstraint or a list of them. docs/methods/cubic.md lists
    the options.
    """

    _options_type = CubicOptions
    _options: CubicOptions
    _uses_hessian = True
    _fields = (
        "_weights", "_kind", "_step", "_rho", "_required", "_outside", "_outside_rho", "_trials",
        "_contradictions", "_wall_nit", "_f_unit", "_accepted",
    )  # fmt: skip

    def __init__(self, x0: Any, bounds: Any = None, constraints: Any = (), **options: Any) -> None:
        super().__init__(x0, bounds, constraints, options)
        self._weights = (Weights if self._paper else FittedWeights)(self._options.nu)
        self._step, self._outside = np.zeros(self._current.x.size), np.zeros(self._current.x.size)
        self._kind, self._trials, self._contradictions, self._accepted = 0, 0, 0, False
        self._rho, self._required, self._outside_rho = 0.0, 0.0, math.nan
        self._launch()

    # The base's hooks

    def _prepare(self) -> None:
        self._wall_nit, self._f_unit = -2, math.nan
        super()._prepare()

    def _bounds_moved(self) -> None:
        super()._bounds_moved()
        self._cache: tuple[int, Model] | None = None
        self._takes_margins = self._polytope.is_box

    def _request(self, point: Point, f: bool = True, g: bool = False, h: bool = False) -> None:
        """The start needs its Hessian before it can be judged."""
        super()._request(point, f, g, h or point is self._current)

    def _stopping_test(self, point: Point) -> str | None:
        message = super()._stopping_test(point)
        if message is None or self._paper:
            return message
        with np.errstate(all="ignore"):
            return message if negative_curvature(self._model) is None else None

    def _begin(self) -> None:
        self._cache = None  # the derivatives may have been asked for afresh
        with np.errstate(all="ignore"):
            if math.isnan(self._f_unit):
                self._f_unit = float(min(1.0, norm(self._model.g) * self._reach))
                self._weights.start(self._model, self._reach)
            self._start_iteration()

    def _advance(self) -> None:
        with np.errstate(all="ignore"):
            if not self._accepted:
                self._judge(self._trial)
            elif not self._trial.ok:  # the Hessian is not finite there
                self._accepted = False
                self._reject(self._trial)
            elif self._accept(self._trial):
                self._start_iteration()

    # Choosing trials

    @property
    def _model(self) -> Model:
        """The model at the iterate, in the units of x_scale. It holds nothing that a checkpoint needs."""
        point, units = self._current, self._scale
        if self._cache is None or self._cache[0] != point.serial:
            g, h = (point.g.copy(), point.h) if units is None else (point.g * units, scaled(point.h, units))
            self._cache = point.serial, Model(self._polytope.around(point.x, units), g, h)
        return self._cache[1]

    @property
    def _reach(self) -> float:
        x = self._current.x
        return np.float64(np.fmax(1.0, norm(x if self._scale is None else x / self._scale)))

    def _start_iteration(self) -> None:
        """Step 1 of Algorithm 4.1."""
        self._trials, self._contradictions, self._accepted = 0, 0, False
        self._weights.latest, self._outside_rho = self._weights.initial, math.nan
        if self._monitor.gradient_test(self._current) is not None:
            self._weights.start(self._model, self._reach)
            self._weights.latest = self._weights.initial
            self._try_escape()
        elif self._monitor.idle >= PATIENCE[self._options.preset]:
            self._stall()
        elif self._options.active_set and self._model.deserves_staying(STAY_SHARE[self._options.preset]):
            self._try_in_face(newton=True)
        else:
            self._try_leaving(0.0)

    def _try_in_face(self, newton: bool) -> None:
        """Steps 1 and 2 of Algorithm 2.1, as far as the next evaluation."""
        model, weights = self._model, self._weights
        while weights.latest < LARGEST:
            free = model.on_face(model.face, model.origin)
            step = (free.newton(), 0.0) if newton else free.cubic(*weights.interval())
            newton, (y, rho) = False, step
            if y is None or not np.isfinite(y).all():
                weights.latest = weights.latest if rho == 0 else LARGEST
                continue
            s = model.face.expand(y)
            if model.is_interior(s):
                if rho > 0 or weights.trusts(-model.taylor(s), norm(s)):
                    return self._evaluate(Kind.INTERIOR, s, rho, self._cubic_decrease(s))
                continue
            self._outside[...], self._outside_rho = s, float(rho)
            if self._trials < self._options.magical_steps and self._try_magical(s, rho):
                return None
            self._trials += 1
            weights.reject(self._outcome_of(s, rho, math.nan))
        self._stall()

    def _try_magical(self, s: Array, rho: float) -> bool:
        """The paper projects the step. The default goes on to the model's minimiser in the polytope."""
        model = self._model
        if self._paper:
            self._evaluate(Kind.MAGICAL, model.closure.projected_step(s), rho, 0.0)
            return True
        return self._try_minimiser(Kind.MAGICAL, rho) or (
            rho == 0 and self._try_minimiser(Kind.MAGICAL, self._weights.leaving(0.0))
        )

    def _try_leaving(self, rho: float) -> None:
        """Step 2 of Algorithm 3.1."""
        while not self._try_minimiser(Kind.LEAVING, rho):
            if rho > 0:
                return self._stall()
            rho = self._weights.leaving(rho)

    def _try_minimiser(self, kind: Kind, rho: float) -> bool:
        """Solve (28). Returns False if that gives no step worth an evaluation."""
        model = self._model
        if self._paper and self._polytope.is_box:  # the paper's code knows boxes only
            solution: subproblem.Solution | None = subproblem.by_projected_gradients(model, rho)
        else:
            solution = subproblem.by_faces(model, rho, model.origin)
        if solution is None or not 0 < norm(s := solution.s) < math.inf:
            return False
        if rho == 0 and not self._weights.trusts(-model.taylor(s), norm(s)):
            return False
        required = self._cubic_decrease(s) if solution.is_accurate else self._fixed_decrease()
        self._evaluate(kind, s, rho, required)
        return True

    def _try_escape(self) -> None:
        """Follow negative curvature, and stop if the decrease on offer is too small to measure."""
        model, rho = self._model, self._weights.leaving(0.0)
        direction, s = negative_curvature(model), model.origin
        if direction is not None and self._trials < ESCAPE_TRIALS:
            s = model.region.advance(s, direction, -model.curvature(direction) / (3 * rho))[0]
        if -model.taylor(s) > 2 * self._monitor.noise(self._current):
            self._evaluate(Kind.ESCAPE, s, rho, self._cubic_decrease(s))
        else:
            self._converge()

    def _evaluate(self, kind: Kind, s: Array, rho: float, required: float) -> None:
        """Ask for f and g at x + s, where f must fall by `required`."""
        self._kind, self._rho, self._required = int(kind), float(rho), float(required)
        self._step[...] = s
        polytope, region, x = self._polytope, self._model.region, self._current.x
        moved = x + (s if self._scale is None else s * self._scale)
        moved = np.where(s <= region.lower, polytope.lower, np.where(s >= region.upper, polytope.upper, moved))
        point = polytope.settle(moved)
        if point is None or not np.isfinite(point).all() or np.array_equal(point, x):
            return self._converge() if kind == Kind.ESCAPE else self._stall()
        trial = self._new_trial()
        trial.x[...] = point
        self._request(trial, True, not self._paper)

    # Judging trials

    def _cubic_decrease(self, s: Array) -> float:
        """The decrease of (2) and (26). The default scales it to the problem, and lets (27) do instead."""
        if self._paper:
            return ALPHA * norm(s) ** 3
        return min(self._f_unit * ALPHA * (norm(s) / self._reach) ** 3, self._fixed_decrease())

    def _fixed_decrease(self) -> float:
        return FIXED_DECREASE * (1 if self._paper else self._f_unit)

    def _judge(self, trial: Point) -> None:
        if not self._descends(trial):
            if self._kind != Kind.BOUNDARY:
                return self._reject(trial)
            trial = self._best  # Step 4.1: back to the interior point
        elif self._kind == Kind.INTERIOR and self._rho > LARGE_RHO and self._is_blocked():
            outside = Step(self._outside, self._outside_rho)
            s = boundary_step(self._model, Step(self._step.copy(), self._rho), outside)
            return self._evaluate(Kind.BOUNDARY, s, self._rho, 0.0)
        self._weights.accept(self._outcome_at(trial), self._kind in (Kind.INTERIOR, Kind.BOUNDARY))
        self._accepted = True
        self._request(trial, True, True, True)

    def _is_blocked(self) -> bool:
        """Whether the trial before this one left the face, so that (5) fails for a large rho."""
        is_untried = self._paper or self._trials > self._options.magical_steps
        return is_untried and not math.isnan(self._outside_rho)

    def _descends(self, trial: Point) -> bool:
        if not trial.ok:
            return False
        change, tolerance = trial.f - self._current.f, self._monitor.tolerance(self._current)
        if self._kind == Kind.ESCAPE:
            return change < -max(self._required, self._monitor.noise(self._current))
        if not self._paper and abs(change) <= tolerance and self._contradictions == 0:
            return -2 * tolerance <= trial.estimate < 0 or change < -self._required  # values are noise here
        if self._paper and self._required > 0:  # as printed, so that an equal f passes for a short step
            return trial.f <= self._current.f - self._required
        return change < -self._required

    def _reject(self, trial: Point) -> None:
        self._trials += 1
        if not trial.ok:
            self._wall_nit = self._nit
        elif not self._paper and self._kind != Kind.ESCAPE and self._contradicts(trial):
            self._contradictions += 1
        outcome = self._outcome_at(trial)
        self._weights.reject(outcome)
        is_faint = -(outcome.slope + outcome.curvature / 2) <= 4 * self._monitor.tolerance(self._current)
        if self._contradictions >= (1 if is_faint else 3) or self._weights.latest >= LARGEST:
            if not self._measure_noise():
                self._stall()
        elif self._kind == Kind.ESCAPE:
            self._try_escape()
        elif self._kind == Kind.LEAVING:
            self._try_leaving(self._weights.leaving(self._rho))
        else:
            self._outside_rho = self._outside_rho if self._kind == Kind.MAGICAL else math.nan
            self._try_in_face(newton=False)

    def _contradicts(self, trial: Point) -> bool:
        """Whether f failed to fall although the gradient at the trial says that the model held."""
        predicted = self._model.taylor(self._step)
        return trial.f >= self._current.f and abs(trial.estimate - predicted) <= 0.1 * abs(predicted)

    def _outcome_of(self, s: Array, rho: float, excess: float) -> Outcome:
        model = self._model
        return Outcome(rho, norm(s), np.float64(model.g @ s), model.curvature(s), excess)

    def _outcome_at(self, trial: Point) -> Outcome:
        predicted, change = self._model.taylor(self._step), trial.f - self._current.f
        excess = change - predicted if trial.ok else math.inf
        by_slopes = 2 / 3 * (trial.estimate - predicted)  # the trapezoid rule overstates a cubic by half
        # An excess that the slopes do not show comes from an error in the gradient, which no rho can mend.
        if abs(excess) <= self._monitor.tolerance(self._current) or (change < 0 and abs(by_slopes) < excess / 1000):
            excess = by_slopes
        return self._outcome_of(self._step, self._rho, excess)

    # Ending

    def _converge(self) -> None:
        self._finish(Status.CONVERGED, self._monitor.gradient_test(self._current) or "")

    def _stall(self) -> None:
        """End the run, with the decrease that the model promises when rho does not hold it back."""
        model = self._model
        solution = subproblem.by_faces(model, 0.0, model.origin)
        if solution is None:
            fresh = FittedWeights(1)
            fresh.start(model, self._reach)
            solution = subproblem.by_faces(model, fresh.initial, model.origin)
        promise = math.inf if solution is None or not solution.is_accurate else -model.taylor(solution.s)
        self._give_up(promise, self._nit - self._wall_nit <= 1)

    def _check_state(self) -> None:
        super()._check_state()
        require(0 <= self._kind < len(Kind), "the kind of trial")
