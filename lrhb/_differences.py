"""Gradients by finite differences.

Nothing here calls the objective. A `Task` yields a stack of points in the shape of x0, is sent their
values, and in the end returns its result, so that the caller decides how and whether to evaluate.
"""

import math
from collections.abc import Generator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from lrhb._core import inputs
from lrhb._core.arrays import Array, Indices
from lrhb._core.diagnosis import NoiseProbe
from lrhb._core.inputs import EPSILON
from lrhb._core.options import POSITIVE_ARRAY, read_option
from lrhb._core.state import require
from lrhb._core.status import STUCK, Status, lost_in_noise
from lrhb._stencils import Axes, Edges, Lines

if TYPE_CHECKING:
    from lrhb._core.protocol import Solver

Outcome = TypeVar("Outcome")
Task: TypeAlias = Generator[Any, Any, Outcome]

SCHEMES = ("2-point", "3-point", "cs")
BATCH = 2**22  # the most numbers in one stack of points
RETREATS = 6  # other steps to try where f is not finite
FITTING_ROUNDS = 5
MOST_FITS = 8
LONGEST_STEP = 100  # times the size of a variable, for one that f hardly depends on
LOCAL_STEP = 1e-3  # of that size; over a longer one, terms of higher order can cancel the slope
FAILED_TRIALS = 8  # in one iteration; an accurate gradient seldom needs so many


class Samples(NamedTuple):
    """Along each line: the slope, and the first and second differences of f over the step taken."""

    slope: Array
    first: Array
    second: Array


class Differences:
    """Forward differences until they stall or the run ends; then central ones, with steps fitted to f."""

    _fields = ("central", "fitted", "fits", "fit_due", "unsuited", "fitted_at", "start_f", "trials", "nit")

    def __init__(self, solver: "Solver", scheme: str, eps: Any = None, rel_step: Any = None) -> None:
        self.solver, self.box = solver, solver._box
        self.complex, self.central = scheme == "cs", scheme == "3-point"
        self.absolute = self._read("eps", eps)
        self.relative = self._read("finite_diff_rel_step", rel_step)
        self.typical = 1.0 if solver._scale is None else solver._scale
        self.free = int(np.count_nonzero(self.box.lower < self.box.upper))
        self.fitted = np.zeros(self.box.lower.size)
        self.fits = self.trials = self.nit = 0
        self.fit_due = self.unsuited = False
        self.fitted_at, self.start_f = math.inf, math.nan
        solver._exact_gradient = False

    def _read(self, name: str, value: Any) -> Array | None:
        if value is None:
            return None
        steps = np.empty(self.box.lower.size)
        inputs.spread(name, read_option(name, value, POSITIVE_ARRAY), steps, self.box.shape)
        return steps

    def _check_state(self) -> None:
        require(np.isfinite(self.fitted).all() and (self.fitted >= 0).all(), "the steps of the differences")

    @property
    def cost(self) -> int:
        """The evaluations that a gradient usually takes."""
        return self.free * (2 if self.central else 1)

    def gradient(self, x: Array, f: float) -> Task[Array]:
        """The flat gradient at x, where the value is f. It is zero for a fixed variable."""
        x = x.reshape(-1)
        if not math.isfinite(f):
            return np.full(x.size, np.nan)
        if math.isnan(self.start_f):
            self.start_f = f
        if self.complex:
            return (yield from self._complex_steps(x))
        if self.fit_due:
            return (yield from self._fit_steps(x, f))
        lines = self._lines(x)
        samples = yield from self._sample(lines, np.arange(lines.steps.size), f)
        if self.fits > 0 and f <= self.solver._current.f:
            self.unsuited = self._better_steps(x, f, lines, samples) is not None
        return lines.gradient(samples.slope)

    def mark_unknown(self, result: Any) -> None:
        """No difference can see across a fixed variable."""
        fixed = (self.box.lower == self.box.upper).reshape(self.box.shape)
        result["jac"][fixed] = result["multipliers"][fixed] = np.nan

    # When to change them.

    def review(self) -> None:
        """After each answer: if these differences are what stops the solver, send it on with better ones."""
        solver = self.solver
        self.trials = self.trials + 1 if solver._nit == self.nit else 0
        self.nit = solver._nit
        if self.complex or self.free == 0 or not solver._outcome().has_g:
            return
        status = solver._status
        is_failing = self.trials >= FAILED_TRIALS or solver._is_probing or solver._monitor.idle > 2
        is_stuck = status in STUCK or (status == Status.RUNNING and is_failing)
        if not (is_stuck or status == Status.CONVERGED):
            return
        if self.fits < MOST_FITS and (self._may_improve() if is_stuck else self._doubts_success()):
            self.central = self.fit_due = True
            self.fits += 1
            self.fitted_at, self.trials = solver._outcome().f, 0
            solver._reconsider()
        elif self.fits > 0 and (is_stuck or self._is_rounded_flat()) and self._is_lost_in_noise():
            solver._stop(Status.NOISE_LIMITED, lost_in_noise(solver._monitor.noise(solver._current)))

    def _may_improve(self) -> bool:
        """Steps that were fitted, and noise that was measured, at a much higher f may not hold here."""
        point = self.solver._outcome()
        fall = self.fitted_at - point.f
        is_stale = fall > self.solver._monitor.noise(point) and (self.unsuited or fall > abs(point.f))
        return self.fits < 2 or is_stale

    def _doubts_success(self) -> bool:
        """The default test promises the minimiser in any units, which unfitted steps cannot vouch for."""
        solver, monitor = self.solver, self.solver._monitor
        if monitor.ftol > 0 or solver._paper:
            return False
        point = solver._current
        if monitor.has_gtol and monitor.precision * abs(point.f) <= monitor.gtol * self._steps(point.x).min():
            return False
        return self.fits == 0 or (self.unsuited and point.f < self.fitted_at)

    def _is_rounded_flat(self) -> bool:
        """Whether the gradient is zero only because the noise in f hides every difference."""
        monitor, point = self.solver._monitor, self.solver._current
        is_flat = point.optimality == 0 and point.active < point.x.size
        return is_flat and monitor.noise(point) > (monitor.gtol or 1e-5) * self._steps(point.x).min()

    def _is_lost_in_noise(self) -> bool:
        """Whether no feasible step of the differences' length changes f, to first order, by half its noise."""
        solver, point = self.solver, self.solver._current
        steps, noise = self._steps(point.x), solver._monitor.noise(point)
        if not point.has_g or point.f - solver._best.f > noise:
            return False
        if self._polytope is not None:
            return bool(point.optimality * steps.max() <= noise / 2)
        with np.errstate(over="ignore"):
            room = np.where(point.g > 0, point.x - self.box.lower, self.box.upper - point.x)
            return bool((abs(point.g) * np.minimum(steps, room)).max() <= noise / 2)

    # The steps.

    def _steps(self, x: Array) -> Array:
        size, precision = abs(x), self.solver._monitor.precision
        steps = precision ** (1 / 3 if self.central else 1 / 2) * np.maximum(size, self.typical)
        if self.absolute is not None:
            return np.where(self.absolute > 4 * EPSILON * size, self.absolute, steps)
        if self.relative is not None:
            return np.where(self.relative * size > 4 * EPSILON * size, self.relative * size, steps)
        return np.where(self.fitted > 0, np.maximum(self.fitted, self._shortest(x)), steps)

    @property
    def _polytope(self) -> Any:
        polytope = getattr(self.solver, "_polytope", None)
        return None if polytope is None or polytope.is_box else polytope

    def _lines(self, x: Array) -> Lines:
        if self._polytope is None:
            return Axes(x, self.box.lower, self.box.upper, self._steps(x))
        return Edges(x, self._polytope, self._steps(x))

    def _better_steps(self, x: Array, f: float, lines: Lines, samples: Samples) -> Array | None:
        """Steps long enough to rise above the noise and short enough to be local, unless these are."""
        if self.absolute is not None or self.relative is not None:
            return None
        monitor, steps = self.solver._monitor, self._steps(x)
        # The first fit only checks the usual steps. A second follows a stall, and takes the local scale of f.
        span = max(abs(f), self.start_f - f if self.fits < 2 else 0)
        noise = max(monitor.noise(self.solver._current), monitor.precision * abs(f))
        usual = max(1e-10 * span, 1e3 * noise)  # the second difference of the usual step on a well-scaled f
        sizes = np.maximum(abs(x), self.typical)
        with np.errstate(over="ignore"):
            longest = np.minimum(LONGEST_STEP * sizes, self.box.upper - self.box.lower)
            near = lines.for_variables(_step_factors(samples, noise, max(1e-7 * span, 1e5 * noise), usual))
            far = lines.for_variables(_step_factors(samples, noise, 600 * noise, 100 * noise))
            better = np.minimum(steps * np.where(steps > LOCAL_STEP * sizes, far, near), 1e150)
        better = np.clip(better, np.minimum(self._shortest(x), steps), np.maximum(longest, steps))
        return better if ((better > 2 * steps) | (2 * better < steps)).any() else None

    def _shortest(self, x: Array) -> Array:
        return np.maximum(math.sqrt(self.solver._monitor.precision) * abs(x), 1e-150)

    def _fit_steps(self, x: Array, f: float) -> Task[Array]:
        """The gradient at the iterate. Where it cannot be had, the one from before stands."""
        yield from self._measure_noise(f)
        lines = self._lines(x)
        samples = yield from self._sample(lines, np.arange(lines.steps.size), f)
        for _ in range(FITTING_ROUNDS):
            if (better := self._better_steps(x, f, lines, samples)) is None:
                break
            self.fitted, before = better, lines
            lines = self._lines(x)
            if isinstance(lines, Axes):
                changed = np.flatnonzero(lines.steps != before.steps)
                for column, news in zip(samples, (yield from self._sample(lines, changed, f)), strict=True):
                    column[changed] = news
            else:
                samples = yield from self._sample(lines, np.arange(lines.steps.size), f)
        self.fit_due = self.unsuited = False
        gradient = lines.gradient(samples.slope)
        return np.where(np.isfinite(gradient), gradient, self.solver._current.g)

    def _measure_noise(self, f: float) -> Task[None]:
        solver, probe, point = self.solver, NoiseProbe(), np.empty(self.fitted.size)
        while True:
            solver._place_nearby(probe.distance(), point)
            (value,) = yield point.reshape(1, *self.box.shape).copy()
            if probe.record(float(value) - f):
                break
        solver._monitor.measured_noise, solver._monitor.measured_at = probe.level, f

    # Evaluating along the lines.

    def _batches(self, count: int) -> list[slice]:
        size = max(BATCH // self.fitted.size, 16)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _changes(self, lines: Lines, which: Indices, offsets: Array, f: float) -> Task[Array]:
        values = np.empty(which.size)
        for batch in self._batches(which.size):
            values[batch] = yield lines.points(which[batch], offsets[batch]).reshape(-1, *self.box.shape)
        with np.errstate(all="ignore"):
            return values - f

    def _sample(self, lines: Lines, which: Indices, f: float) -> Task[Samples]:
        """Where f is not finite on one side, try the other, and then shorter steps."""
        found, open_ = np.empty((3, which.size)), np.arange(which.size)
        steps, ahead, behind = lines.steps[which], lines.ahead[which], lines.behind[which]
        for attempt in range(1 + RETREATS):
            todo = which[open_]
            offsets = _offsets(steps, ahead, behind, self.central)
            each = np.concatenate([todo] * len(offsets))
            flat = lines.exact(each, np.concatenate(offsets))
            changes = (yield from self._changes(lines, each, flat, f)).reshape(len(offsets), -1)
            taken = flat.reshape(changes.shape)
            found[:, open_] = _through_samples(taken, changes)
            failed = ~np.isfinite(found[0, open_])
            if not failed.any():
                break
            if attempt % 2 == 0:
                blocked = np.where(np.isfinite(changes[0]), taken[-1], taken[0])
                ahead = np.where((blocked > 0) & (behind > 0), 0, ahead)
                behind = np.where((blocked < 0) & (ahead > 0), 0, behind)
            else:
                steps, ahead, behind = steps / 30, lines.ahead[todo], lines.behind[todo]
            open_, steps, ahead, behind = open_[failed], steps[failed], ahead[failed], behind[failed]
        return Samples(*found)

    def _complex_steps(self, x: Array) -> Task[Array]:
        free, gradient = np.flatnonzero(self.box.lower < self.box.upper), np.zeros(x.size)
        given = self.absolute is not None or self.relative is not None
        steps = self._steps(x) if given else 1e-30 * np.maximum(abs(x), self.typical)
        for batch in self._batches(free.size):
            which = free[batch]
            points = np.tile(x.astype(complex), (which.size, 1))
            points[np.arange(which.size), which] += 1j * steps[which]
            values = yield points.reshape(-1, *self.box.shape)
            with np.errstate(all="ignore"):
                gradient[which] = np.where(np.isfinite(values), values.imag / steps[which], np.nan)
        return gradient


def _offsets(steps: Array, ahead: Array, behind: Array, central: bool) -> list[Array]:
    """Where to sample each line: once, or twice and if there is room on both sides."""
    side = np.where((ahead >= steps) | (ahead >= behind), 1.0, -1.0)
    reach = side * np.minimum(steps, np.where(side > 0, ahead, behind))
    if not central:
        return [reach]
    return [reach, np.where((ahead >= steps) & (behind >= steps), -reach, reach / 2)]


def _through_samples(offsets: Array, changes: Array) -> Samples:
    """The parabola through the centre and two distinct samples, or else the straight line through one."""
    near, far = offsets[0], offsets[-1]
    with np.errstate(all="ignore"):
        secant = changes[0] / near
        if len(offsets) == 1:
            return Samples(secant, secant, secant)  # only the slope is used
        bend = np.where((far == near) | (far == 0), 0, (secant - changes[1] / far) * (near / (near - far)))
        return Samples(secant - bend, abs((secant - bend) * near), abs(2 * bend * near))


def _step_factors(samples: Samples, noise: float, most: float, wanted: float) -> Array:
    """By how much each step should change. A second difference over `most` is brought down to `wanted`.

    The noise in a slope costs about noise^2 / second in the final f, so a second difference of 30 times the
    noise is enough.
    """
    _, first, second = samples
    with np.errstate(all="ignore"):
        short = (second <= 30 * noise) & (first <= 1e6 * noise)
        longer = np.where(second > noise / 10, np.sqrt(150 * noise / second), 40)
        shorter = np.fmax(np.sqrt(wanted / second), 1e-4)
    return np.where(short, longer, np.where(second > most, shorter, 1.0))
