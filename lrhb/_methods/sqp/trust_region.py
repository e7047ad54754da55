"""SQP with a BFGS model of the Lagrangian, a trust region and an l1 merit function. See docs/methods/sqp.md."""

import math

import numpy as np

from lrhb._methods.descent import MOST_CONTRADICTIONS, MOST_IDLE_ITERATIONS, MOST_TRIALS
from lrhb._methods.method import NEVER, Method, Run
from lrhb._methods.sqp.options import SQPOptions
from lrhb._methods.sqp.restoration import Restoration
from lrhb._methods.sqp.separable import Separable
from lrhb._methods.sqp.subproblem import Step, Subproblem
from lrhb._parts.point import MethodStatus, Point
from lrhb._parts.quasi_newton.dense import DenseBFGS, whole_norm
from lrhb._parts.quasi_newton.rescaled import RescaledLimitedBFGS
from lrhb._parts.recovery import Recovery
from lrhb._parts.sets.simulated import SimulatedSet, copy_point
from lrhb._saving.records import Durable, load_state, require, state_of
from lrhb._vectors.arrays import Array, State
from lrhb._vectors.parallel import holds_everywhere, max_norm, summed

SUFFICIENT, GOOD = 1e-4, 0.5  # actual / predicted decrease, for a step to be accepted, and for the radius to grow
GROWTH, SHRINK = 2, (0.1, 0.5)  # new radius / length of the step: after a good one, and the range after a rejected one
LARGEST_RADIUS = 1e6  # the sizes follow x, so even an unbounded run needs no more
PENALTY_MARGIN = 1.1  # penalty_i >= PENALTY_MARGIN |lambda_i|, which makes the merit function exact
FOR_FEASIBILITY = 0.1  # the predicted decrease is at least this share of that in the penalty term
# The Maratos effect: the merit function may reject a step for violations of second order. Such a step is accepted if
# its decrease without them is > CORRECTED times the predicted one, and their distance <= SECOND_ORDER |s|. That
# can happen again only once the merit function is back below its `reference`.
CORRECTED, SECOND_ORDER = 0.1, 0.3
FIRST_ORDER = 1.0  # a step is rejected if those violations have a distance > FIRST_ORDER |s|, whatever the penalties
OUTGROWN = 1e4  # the model is built anew once a variable is this many times the size that it was scaled for
WILD = 100  # a trial whose increase > WILD times the predicted decrease says nothing of the curvature at the iterate
SLOW, MOST_SLOW = 0.9, 3  # restoration begins after MOST_SLOW elastic steps that leave over SLOW of the violation
MOST_FAINT = 2  # rejected trials whose predicted decrease is within the noise
MOST_RESTORATIONS = 10  # in one solve, since the two phases could otherwise undo each other for ever


class TrustRegionSQP(Method):
    """The model is in the fixed units `scale`. The trust region is |s_i| <= `radius` size_i, for the sizes at x.

    step, predicted, curvature  of the pending trial: s, the decrease of the merit function, and s'Bs
    reference                   the merit function before the last step, if that raised it; and else NaN
    lowest                      the least (violation, f) of the iterates, which was `idle_iterations` ago
    """

    form = "sqp"
    SAVED = (
        "form", "scale", "radius", "step", "predicted", "curvature", "trials", "faint_trials", "slow_steps",
        "reference", "lowest", "idle_iterations", "last_undefined_nit", "restorations", "recovery", "is_new",
        "contradictions",
    )  # fmt: skip

    def __init__(self, run: Run, options: SQPOptions) -> None:
        super().__init__(run)
        assert isinstance(run.feasible, SimulatedSet)
        self.feasible, self.comm, n = run.feasible, run.box.space.comm, run.box.space.n
        self.model: DenseBFGS | RescaledLimitedBFGS | None = None
        self.separable, self.restoration = Separable(run.box), Restoration(self.feasible)
        self.recovery = Recovery(1, MOST_IDLE_ITERATIONS)
        self.scale, self.step = np.ones(n), np.zeros(n)
        self.predicted = self.curvature = 0.0
        self.trials = self.faint_trials = self.contradictions = 0
        self.multipliers = self.penalties = np.empty(0)
        self._solved: Step | None = None

    def prepare(self) -> None:
        self.radius, self.reference, self.lowest = 1.0, math.nan, [math.inf, math.inf]
        self.slow_steps = self.idle_iterations = self.restorations = 0
        self.last_undefined_nit, self.is_new, self.restoration.is_on = NEVER, True, False
        self.recovery.reset()

    @property
    def _sizes(self) -> Array:
        units, x = self.run.units, self.points.current.x
        return np.broadcast_to(units.typical, x.shape) if units.are_given else units.sizes(x)

    @property
    def _room(self) -> Array:
        """For a radius of 1."""
        return self.separable.room() if self.separable.is_in_use else self._sizes

    @property
    def _of_c(self) -> Array:
        """The multipliers of the nonlinear constraints."""
        return self.multipliers[len(self.feasible.linear.matrix) :]

    # The subproblem

    def measure(self, point: Point) -> None:
        """An iterate is tested with the multipliers of its own subproblem."""
        if self.is_new:
            self._set_up(point)
        self._solve()
        if point.evaluation == self.feasible.incumbent.evaluation:
            copy_point(point, self.feasible.incumbent)

    def _set_up(self, point: Point) -> None:
        """A restart keeps the model and the multipliers."""
        feasible, rows = self.feasible, len(self.feasible.linear.matrix) + self.feasible.low.size
        self.is_new, self.penalties = False, np.zeros(feasible.low.size)
        if self.model is None:
            self.model = DenseBFGS(point.x.size) if feasible.is_dense else RescaledLimitedBFGS(point.x.size, self.comm)
            self.multipliers = np.zeros(rows)
            if rows and not feasible.is_dense:
                self.separable.start(self._sizes)

    def _solve(self) -> None:
        point, feasible, model = self.points.current, self.feasible, self.model
        assert model is not None
        if not model.is_blank and max_norm(self.comm, self._sizes / self.scale) > OUTGROWN:
            model.forget()
        if model.is_blank:
            self.scale[...] = self._sizes
            free = np.where(point.g > 0, point.x > feasible.box.lower, point.x < feasible.box.upper)
            slope = max_norm(self.comm, point.g * self.scale * free) or max_norm(self.comm, point.g * self.scale)
            model.start(slope or abs(point.f) or 1.0)
        subproblem = Subproblem(feasible, self.radius * self._room)
        if self.separable.is_in_use:
            units = self.separable.units(point.g, np.vstack([feasible.linear.matrix, subproblem.jc]), self.multipliers)
            found = subproblem.solve(self.separable, units, self._sizes)
        else:
            found = subproblem.solve(model, units := self.scale, self._sizes)
        self._solved = found and found._replace(s=found.s * units)
        if found is not None:
            self.multipliers = found.multipliers
        point.simulation = point.simulation._replace(multipliers=self.multipliers)
        feasible.measure(point, None)

    def _merit(self, point: Point) -> float:
        return float(point.f + self.penalties @ self.feasible.violations(point.simulation.c))

    def _linear_values(self) -> Array:
        told = self.points.current.simulation
        return np.asarray(told.c + summed(self.comm, told.jc @ self.step))

    def _row_lengths(self) -> Array:
        """The change in each constraint over a step of length 1."""
        return self.feasible.row_lengths(self.points.current, self._sizes)

    # Trials

    def begin(self) -> None:
        self._solve()
        self._start_iteration()

    def _start_iteration(self) -> None:
        self.trials = self.faint_trials = self.contradictions = 0
        self._try()

    def _try(self) -> None:
        point, found = self.points.current, self._solved
        if self.restoration.is_on:
            return self._try_restoring()
        if found is None:
            return self._stall()
        self.step[...], self.curvature = found.s, found.curvature
        before = self.feasible.violations(point.simulation.c)
        reductions = before - self.feasible.violations(self._linear_values())
        self._raise_penalties(found.change, reductions)
        self.predicted = float(self.penalties @ reductions - found.change)
        if point.violation == 0:
            if not self.run.predict(max(self.predicted, point.penalty)):
                return None
        elif found.is_elastic and self.trials == 0:
            weights = 1 / self._row_lengths()
            is_slow = np.linalg.norm(weights * (before - reductions)) > SLOW * np.linalg.norm(weights * before)
            self.slow_steps = (self.slow_steps + 1) * bool(is_slow)
        if self.slow_steps > MOST_SLOW and point.violation > 0:
            return self._restore()
        is_worth_trying = self.predicted > 0 or (point.violation > 0 and reductions.max() > 0)
        if not (is_worth_trying and self._evaluate()):
            self._stall()

    def _raise_penalties(self, change: float, reductions: Array) -> None:
        """Powell's rule, and more if the step would not be one of descent."""
        sizes = abs(self._of_c)
        self.penalties = np.maximum(
            PENALTY_MARGIN * sizes, (self.penalties + sizes) / 2 if not self.trials else self.penalties
        )
        lack = change / (1 - FOR_FEASIBILITY) - self.penalties @ reductions
        if change > 0 and lack > 0 and (distance := reductions @ (weights := 1 / self._row_lengths())) > 0:
            self.penalties += lack / distance * weights

    def _evaluate(self) -> bool:
        """Ask for x + `step`. Returns False if that is no new point."""
        current = self.points.current
        x = self.feasible.end_of_step(current.x, self.step * (1 + 4e-16), None)
        if x is None or holds_everywhere(self.comm, np.array_equal(x, current.x)):
            return False
        trial = self.points.new_trial()
        trial.x[...] = x
        self.run.request(trial, self.run.gradient_cost() == 0)
        return True

    def advance(self) -> None:
        trial = self.points.trial
        if not trial.is_finite:
            self.last_undefined_nit = self.run.nit()
            return self._reject(1 if self.feasible.blames_bounds(trial) else SHRINK[1] / 2)
        if self.restoration.is_on:
            return self._test_restoring(trial)
        current, noise = self.points.current, self.run.noise.tolerance(self.points.current)
        actual = self._merit(current) - self._merit(trial)
        if is_faint := abs(actual) <= noise and trial.has_g:  # then the gradients decide
            actual = min(self._decrease_by_slopes(trial), 2 * noise)
        is_sufficient = actual > SUFFICIENT * min(self.predicted, noise if is_faint else math.inf)
        is_sufficient |= max(abs(actual), self.predicted) <= noise and (current.violation > 0 or not trial.has_g)
        if (nonlinearity := self._nonlinearity(trial)) > FIRST_ORDER and self.predicted > noise:
            is_sufficient, actual = False, min(actual, 0.0)
        may_correct = nonlinearity <= SECOND_ORDER and not self._merit(current) > self.reference
        corrected = actual if is_sufficient else self._corrected_decrease(trial) if may_correct else 0.0
        if not (is_sufficient or corrected > CORRECTED * self.predicted):
            if trial.has_g and actual > -WILD * self.predicted:
                self._learn(trial, current)
            self.faint_trials += self.predicted <= noise
            self.contradictions += bool(
                trial.has_g and actual < 0 < self._decrease_by_slopes(trial) and nonlinearity == 0
            )
            if self.contradictions == MOST_CONTRADICTIONS and self.run.measure_noise():
                return None
            vertex = self.predicted / (2 * (self.predicted - actual)) if self.predicted != actual else 0.0
            return self._reject(min(max(vertex, SHRINK[0]), SHRINK[1]))
        if not trial.has_g:
            return self.run.request(trial, True)
        self.reference = math.nan if is_sufficient else self._merit(current)
        self._learn(trial, current)
        if corrected > GOOD * self.predicted:
            self._widen()
        if self.separable.is_in_use:
            self.separable.move(self.step, corrected / max(abs(trial.f), noise))
            self.radius = min(self.radius, 1.0)
        self._accept(trial)

    def _decrease_by_slopes(self, trial: Point) -> float:
        """That of the merit function, by the trapezoid rule."""
        current, violations = self.points.current, self.feasible.violations
        mean = (current.simulation.jc + trial.simulation.jc) / 2
        changes = summed(self.comm, np.append((current.g + trial.g) @ self.step / 2, mean @ self.step))
        c = current.simulation.c
        return float(self.penalties @ (violations(c) - violations(c + changes[1:])) - changes[0])

    def _nonlinearity(self, trial: Point) -> float:
        """The largest violation that the linearisation did not predict, as a distance and relative to the step."""
        feasible, length = self.feasible, whole_norm(self.step / self._sizes, self.comm)
        excess = feasible.violations(trial.simulation.c) - feasible.violations(self._linear_values())
        return float(((excess - feasible.tolerances - feasible.noise) / self._row_lengths()).max(initial=0) / length)

    def _corrected_decrease(self, trial: Point) -> float:
        """That of the merit function after a second-order correction, as the multipliers estimate it."""
        linear = self._linear_values()
        corrected = trial.f - self._of_c @ (trial.simulation.c - linear)
        return float(self._merit(self.points.current) - corrected - self.penalties @ self.feasible.violations(linear))

    def _length(self) -> float:
        return max_norm(self.comm, self.step / self._room)

    def _widen(self) -> None:
        self.radius = min(max(self.radius, GROWTH * self._length()), LARGEST_RADIUS)

    def _reject(self, share: float) -> None:
        self.trials += 1
        if not (self.restoration.is_on and self.restoration.escapes):
            self.radius = share * self._length()
        if self.restoration.is_on:
            return self._try_restoring()
        if self.trials >= MOST_TRIALS or self.faint_trials > MOST_FAINT:
            return self._stall()
        self._solve()
        self._try()

    def _learn(self, point: Point, origin: Point) -> None:
        assert self.model is not None
        s = point.x - origin.x
        y = point.g - origin.g - self._of_c @ (point.simulation.jc - origin.simulation.jc)
        sy = float(summed(self.comm, s @ y))
        if self.separable.is_in_use:
            self.separable.fit(sy, self.curvature)
        elif self.curvature > 0 or sy > 0:
            self.model.update(s / self.scale, y * self.scale, self.curvature if self.curvature > 0 else sy)

    def _accept(self, point: Point) -> None:
        noise = self.run.noise.tolerance(self.points.current)
        if not self.run.accept(point):
            return
        violation, f = self.lowest
        is_progress = point.violation < SLOW * violation or (point.violation <= violation and point.f < f - noise)
        is_progress |= point.violation == violation == 0 and self.run.idle_iterations() == 0
        # Under a curved constraint a long run is seldom feasible, and its progress shows in the merit function.
        self.idle_iterations = 0 if is_progress or self.predicted > WILD * noise else self.idle_iterations + 1
        if is_progress:
            self.lowest = [point.violation, point.f]
        if self.recovery.is_stuck(self.idle_iterations) and not self.restoration.is_on:
            return self._stall()
        self._start_iteration()

    def follow_step(self, previous: Point) -> None:
        self.step[...], self.curvature = self.points.current.x - previous.x, 0.0
        self.separable.is_in_use = False
        self._learn(self.points.current, previous)
        self._widen()
        self.recovery.reset()
        self.begin()

    # Trouble

    def _stall(self) -> None:
        """Forget the model once. Then an infeasible iterate is restored, and a feasible one is left to the test."""
        assert self.model is not None
        point = self.points.current
        if self.separable.is_in_use or self.recovery.escalate(self.idle_iterations):
            self.separable.is_in_use = False
            self.model.forget()
            self.radius = min(1.0, WILD * WILD * max(self.radius, 1e-8))
            return self.begin()
        if point.violation > 0:
            return self._restore()
        self.radius = 1.0
        self.run.give_up(math.inf, self.run.nit() - self.last_undefined_nit <= 1)

    def _restore(self) -> None:
        self.restorations, self.slow_steps, self.radius = self.restorations + 1, 0, max(self.radius, 1.0)
        self.restoration.begin(self._sizes)
        self.separable.is_in_use = False
        self._try_restoring()

    def _try_restoring(self) -> None:
        while self.restorations <= MOST_RESTORATIONS:
            if (s := self.restoration.next_step(self._sizes, self.radius)) is None:
                break
            self.step[...] = s * self._sizes
            if self._evaluate():
                return
            self.radius /= WILD
        self._fail_to_restore()

    def _test_restoring(self, trial: Point) -> None:
        restoration = self.restoration
        actual = restoration.theta(self.points.current.simulation.c) - restoration.theta(trial.simulation.c)
        if not actual > (1 if restoration.escapes else SUFFICIENT) * restoration.predicted:
            return self._reject(SHRINK[1] / 2)
        if not trial.has_g:
            return self.run.request(trial, True)
        if actual > GOOD * restoration.predicted:
            self._widen()
        elif actual < CORRECTED * restoration.predicted:
            self.radius = SHRINK[1] * self._length()
        restoration.escapes, restoration.is_on = 0, not restoration.is_complete(trial)
        if not restoration.is_on:
            self.penalties[...], self.reference = 0, math.nan
        self._accept(trial)

    def _fail_to_restore(self) -> None:
        point, feasible, restoration = self.points.current, self.feasible, self.restoration
        restoration.is_on, self.radius = False, 1.0
        if feasible.allow_for_noise(point):
            feasible.measure(point, None)
            return self.run.give_up(math.inf, False)
        if feasible.incumbent.violation == 0 and feasible.incumbent.has_g and self.restorations <= MOST_RESTORATIONS:
            back = self.points.new_trial()  # a feasible point is known, so go on from there with shorter steps
            copy_point(feasible.incumbent, back)
            self.radius = SHRINK[0] ** self.restorations
            return self._accept(back)
        if restoration.is_stationary and feasible.incumbent.violation > 0:
            restoration.is_on = restoration.weigh_equally()
            return self._try_restoring() if restoration.is_on else self.run.conclude(MethodStatus.INFEASIBLE)
        met_undefined = self.run.nit() - self.last_undefined_nit <= 1
        self.run.conclude(MethodStatus.UNDEFINED_NEARBY if met_undefined else MethodStatus.POOR_JACOBIAN)

    # Saving

    def get_state(self) -> State:
        model = self.model and {"form": "dense" if self.feasible.is_dense else "limited", **state_of(self.model)}
        parts = {"constraints": self.feasible, "separable": self.separable, "restoration": self.restoration}
        numbers = {"multipliers": self.multipliers.tolist(), "penalties": self.penalties.tolist()}
        return {"model": model, **{name: state_of(part) for name, part in parts.items()}, **numbers}

    def set_state(self, record: State) -> None:
        feasible, n = self.feasible, self.step.size
        for name, part in (("constraints", feasible), ("separable", self.separable), ("restoration", self.restoration)):
            load_state(part, record[name])
        rows = len(feasible.linear.matrix) + feasible.low.size
        self.multipliers, self.penalties = np.array(record["multipliers"], float), np.array(record["penalties"], float)
        if record["model"] is not None:
            self.model = DenseBFGS(n) if feasible.is_dense else RescaledLimitedBFGS(n, self.comm)
            if record["model"]["form"] == ("dense" if feasible.is_dense else "limited"):  # ranks may have changed that
                load_state(self.model, record["model"])
            if isinstance(record, Durable):  # the best point may be a probe, whose f is not the objective
                self.points.best, self.multipliers = self.points.current, np.zeros(rows)
            require(self.multipliers.size == rows and (self.scale > 0).all(), "the multipliers")
        require(self.is_new or (self.model is not None and self.penalties.size == feasible.low.size), "the penalties")
