"""Gradients by finite differences, with steps that are fitted to f. Each is a `Task`: nothing here calls f."""

import functools
import math
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np

from lrhb._parts import inputs
from lrhb._parts.differences.lines import Axes, Lines
from lrhb._parts.differences.quotients import COMPLEX_STEP, Samples, Task, complex_slopes, sample
from lrhb._parts.inputs import EPSILON
from lrhb._parts.options import POSITIVE_ARRAY, read_option
from lrhb._saving.records import require
from lrhb._termination.approximations import DifferenceReview
from lrhb._termination.noise_probe import NoiseProbe
from lrhb._vectors.arrays import Array, Indices, Mask, State

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._solver.solver import Driver

FITTING_ROUNDS = 5  # which can shorten a step by 20 decades
LONGEST_STEP = 100  # times the size of a variable, for one that f hardly depends on
LOCAL_STEP = 1e-3  # of that size; over a longer one, terms of higher order can cancel the slope
SMALLEST, LARGEST = 1e-150, 1e150  # steps whose squares are in range
LEAST_ULPS = 100  # of x, in a step that was fitted to f
# The first steps change by RESIZING in a round, which together cover 12 decades, while f changes by less than VISIBLE
# times its rounding, or by more than TOO_LONG times what a step of the right size would give.
SIZING_ROUNDS, RESIZING, VISIBLE, TOO_LONG = 4, 1e4, 1e3, 1e3
# Steps to try for a variable at zero without effect. One is taken if second difference < NEARLY_LINEAR first
# difference, which leaves the slope three digits.
LONG_STEPS, NEARLY_LINEAR = (1e-4, 1), 1e-3

# Second differences, as shares of the span of f and as multiples of its noise; the larger of the two holds.
USUAL = (1e-10, 1e3)  # that of the usual central step on a well-scaled f
MOST = (1e-7, 1e5)  # a step 30 times as long
FAR_WANTED, FAR_MOST = 100, 600  # times the noise, for a step that is not local
# The noise in a slope costs about noise^2 / second difference in the final f.
ENOUGH, AIMED = 30, 150  # times the noise: a second difference that will do, and what a lengthening aims at
CLEAR_SLOPE = 1e6  # times the noise: with such a first difference, the second does not matter
# A second difference < noise / HIDDEN gives no length, so the step grows by HIDDEN_GROWTH, about sqrt(HIDDEN AIMED).
HIDDEN, HIDDEN_GROWTH = 10, 40
MOST_SHORTENING = 1e-4  # in one round


class Differences:
    """Forward differences until they stall or the run ends; then central ones, with steps fitted to f."""

    SAVED = ("fits", "start_f", "fitted_steps", "are_central", "fit_is_due", "steps_are_unsuited", "review")
    REVIEW = DifferenceReview

    def __init__(self, driver: "Driver", scheme: str, eps: Any = None, rel_step: Any = None) -> None:
        self.feasible, self.box = driver.feasible, driver.box
        self.points, self.noise = driver.points, driver.noise
        self.complex, self.are_central = scheme == "cs", scheme == "3-point"
        self.absolute = self._read("eps", eps)
        self.relative = self._read("finite_diff_rel_step", rel_step)
        self.units, self.model_diagonals = driver.units, driver.model_diagonals
        self.free = int(np.count_nonzero(self.box.lower < self.box.upper))
        self.fitted_steps = np.zeros(self.box.lower.size)
        self.fits, self.start_f = 0, math.nan
        self.fit_is_due = self.steps_are_unsuited = False
        self.review = self.REVIEW(weakref.proxy(self))

    def _read(self, name: str, value: Any) -> Array | None:
        if value is None:
            return None
        steps = np.empty(self.box.lower.size)
        inputs.spread(name, read_option(name, value, POSITIVE_ARRAY), steps, self.box.shape)
        return steps

    def set_state(self, record: State) -> None:
        require((self.fitted_steps >= 0).all(), "the steps of the differences")

    @property
    def cost(self) -> int:
        """The evaluations that a gradient usually takes."""
        return self.free * (2 if self.are_central else 1)

    def gradient(self, x: Array, f: float) -> Task[Array]:
        """The flat gradient at x, where the value is f. It is zero for a fixed variable."""
        x = x.reshape(-1)
        if not math.isfinite(f):
            return np.full(x.size, np.nan)
        if math.isnan(self.start_f):
            self.start_f = f
        if self.complex:
            return (yield from self._complex_steps(x))
        if self.fit_is_due:
            return (yield from self._fit_steps(x, f))
        lines = self._lines(x)
        if not self.units.are_settled and self.absolute is None and self.relative is None:
            return (yield from (self._find_sizes if lines.are_axes else self._find_sizes_on_edges)(x, f))
        samples = yield from self._sample(lines, f)
        if self.fits > 0 and f <= self.points.current.f:
            self.steps_are_unsuited = self._better_steps(x, f, lines, samples) is not None
        return lines.gradient(samples.slope)

    def mark_unknown(self, result: Any) -> None:
        """No difference can see across a fixed variable, or an equality that every point satisfies."""
        fixed = (self.box.lower == self.box.upper).reshape(self.box.shape)
        result["jac"][fixed] = result["multipliers"][fixed] = np.nan
        if not self.complex and np.size(result.get("constraint_multipliers", ())):
            result["constraint_multipliers"][np.flatnonzero(self.feasible.equalities())] = np.nan

    # What the termination test may ask for.

    def get_review(self) -> DifferenceReview | None:
        """Complex steps are exact, and where all variables are fixed there is nothing to improve."""
        return None if self.complex or self.free == 0 else self.review

    def hidden_decrease(self, point: "Point") -> float:
        """By the errors of truncation and rounding in the slopes, if the method's model is right."""
        if (diagonals := self.model_diagonals()) is None:
            return math.inf
        (curvatures, inverses), steps = diagonals, self.steps(point.x)
        with np.errstate(all="ignore"):
            errors = steps * curvatures / 2 * (not self.are_central) + self.noise.at(point) / steps
            return float((errors * inverses * errors).sum() / 2)

    def refine(self) -> None:
        self.are_central = self.fit_is_due = True
        self.fits += 1

    # The steps.

    def steps(self, x: Array) -> Array:
        size, precision = abs(x), self.noise.precision
        steps = precision ** (1 / 3 if self.are_central else 1 / 2) * np.maximum(size, self.units.typical)
        if self.absolute is not None:
            return np.where(self.absolute > 4 * EPSILON * size, self.absolute, steps)
        if self.relative is not None:
            return np.where(self.relative * size > 4 * EPSILON * size, self.relative * size, steps)
        return np.where(self.fitted_steps > 0, np.maximum(self.fitted_steps, self._shortest(x)), steps)

    def _lines(self, x: Array, steps: Array | None = None) -> Lines:
        return self.feasible.lines(x, self.steps(x) if steps is None else steps)

    def _better_steps(self, x: Array, f: float, lines: Lines, samples: Samples) -> Array | None:
        """Steps long enough to rise above the noise and short enough to be local, unless these are."""
        if self.absolute is not None or self.relative is not None:
            return None
        steps = self.steps(x)
        # The first fit only checks the usual steps. A second follows a stall, and takes the local scale of f.
        span = max(abs(f), self.start_f - f if self.fits < 2 else 0)
        noise = max(self.noise.at(self.points.current), self.noise.precision * abs(f))
        usual, most = (max(share * span, times * noise) for share, times in (USUAL, MOST))
        sizes = self.units.sizes(x)
        with np.errstate(over="ignore"):
            longest = np.minimum(LONGEST_STEP * sizes, self.box.upper - self.box.lower)
            near = lines.for_variables(_step_factors(samples, noise, most, usual))
            far = lines.for_variables(_step_factors(samples, noise, FAR_MOST * noise, FAR_WANTED * noise))
            better = np.minimum(steps * np.where(steps > LOCAL_STEP * sizes, far, near), LARGEST)
        better = np.clip(better, np.minimum(self._shortest(x), steps), np.maximum(longest, steps))
        return better if ((better > 2 * steps) | (2 * better < steps)).any() else None

    def _shortest(self, x: Array) -> Array:
        return np.maximum(LEAST_ULPS * self.noise.precision * abs(x), SMALLEST)

    def _find_sizes(self, x: Array, f: float) -> Task[Array]:
        """The first gradient, for which no unit is known. Each step is tried again until f shows that it fits."""
        box, precision = self.box, self.noise.precision
        share = precision ** (1 / 3 if self.are_central else 1 / 2)
        with np.errstate(over="ignore"):
            sizes = np.where(x == 0, np.minimum((box.upper - box.lower) / 4, 1), np.clip(abs(x), SMALLEST, LARGEST))
        lines = Axes(x, *self.feasible.trial_bounds(), share * sizes)
        slopes, which, shortest = np.zeros(lines.steps.size), np.arange(lines.steps.size), share * abs(lines.centre)
        longest = share * np.maximum(abs(lines.centre), 1)
        for attempt in range(SIZING_ROUNDS):
            slopes[which] = (yield from self._sample(lines, f, which)).slope
            steps = lines.steps[which]
            wanted = np.clip(_resized(steps, slopes[which], f, precision, share), shortest[which], longest[which])
            changed = abs(np.log(wanted / steps)) > 1
            if f == 0 or not changed.any() or attempt == SIZING_ROUNDS - 1:
                break
            which = which[changed]
            lines.steps[which] = wanted[changed]
        if not self.units.is_field:
            yield from self._find_large_units(lines, slopes, f)
        return lines.gradient(slopes)

    def _find_large_units(self, lines: Axes, slopes: Array, f: float) -> Task[None]:
        """A variable at zero that f has not felt is in far larger units, if f is straight over a long step."""
        least = VISIBLE * self.noise.precision * abs(f)
        which = np.flatnonzero((lines.centre == 0) & (abs(slopes * lines.steps) < least))
        for step in LONG_STEPS:
            if not which.size:
                break
            lines.steps[which] = step
            slope, first, second = yield from self._sample(lines, f, which, central=True)
            is_straight = (first > least) & (second < NEARLY_LINEAR * first)
            slopes[which[is_straight]] = slope[is_straight]
            self.fitted_steps[lines.free[which[is_straight]]] = step
            which = which[(first <= least) & (second <= least)]

    def _find_sizes_on_edges(self, x: Array, f: float) -> Task[Array]:
        """The same under constraints, where a line moves several variables, so that all are tried again."""
        precision = self.noise.precision
        share = precision ** (1 / 3 if self.are_central else 1 / 2)
        steps = share * np.where(x == 0, 1, np.clip(abs(x), SMALLEST, LARGEST))
        for _ in range(SIZING_ROUNDS if f != 0 else 0):
            lines = self._lines(x, steps)
            gradient = lines.gradient((yield from self._sample(lines, f)).slope)
            wanted = np.clip(_resized(steps, gradient, f, precision, share), share * abs(x), share * np.fmax(abs(x), 1))
            if not (abs(np.log(wanted / steps)) > 1).any():
                return gradient
            steps = wanted
        lines = self._lines(x)  # there is no size to find
        return lines.gradient((yield from self._sample(lines, f)).slope)

    def _fit_steps(self, x: Array, f: float) -> Task[Array]:
        """The gradient at the iterate. Where it cannot be had, the one from before stands."""
        yield from self._measure_noise(f)
        lines = self._lines(x)
        samples = yield from self._sample(lines, f)
        for _ in range(FITTING_ROUNDS):
            if (better := self._better_steps(x, f, lines, samples)) is None:
                break
            self.fitted_steps, before = better, lines
            lines = self._lines(x)
            if lines.are_axes:
                changed = np.flatnonzero(lines.steps != before.steps)
                for column, news in zip(samples, (yield from self._sample(lines, f, changed)), strict=True):
                    column[changed] = news
            else:
                samples = yield from self._sample(lines, f)
        self.fit_is_due = self.steps_are_unsuited = False
        gradient = lines.gradient(samples.slope)
        return np.where(np.isfinite(gradient), gradient, self.points.current.g)

    def _measure_noise(self, f: float) -> Task[None]:
        probe, point = NoiseProbe(), np.empty(self.fitted_steps.size)
        while True:
            self.feasible.place_nearby(self.points.current.x, probe.distance(self.feasible.farthest_nearby()), point)
            value = self._scalar((yield point[None].copy())[0])
            if value == f and np.array_equal(point, self.points.current.x):  # at a vertex, only chance could show
                break
            if probe.record(value - f, self.noise.rounding(self.points.current)):
                break
        self.noise.measured_level, self.noise.measured_at_f = probe.level, f

    def _scalar(self, value: Any) -> float:
        """The function to which the steps are fitted, from what was evaluated."""
        return float(value)

    # Evaluating along the lines.

    def _sample(self, lines: Lines, f: float, which: Indices | None = None, central: bool = False) -> Task[Samples]:
        central = central or self.are_central
        is_flat = (
            functools.partial(self._is_on_floor, lines) if f == 0 and central and isinstance(lines, Axes) else None
        )
        return sample(lines, np.arange(lines.steps.size) if which is None else which, f, central, is_flat)

    def _is_on_floor(self, lines: Axes, which: Indices, changes: Array) -> Mask:
        """A penalty is zero over a region, and a step that leaves it shows no slope. A fit lengthens level steps."""
        least, variables = changes.min(axis=0), lines.free[which]
        usual = self.noise.precision ** (1 / 3) * self.units.sizes(self.points.current.x)[variables]
        return np.asarray((least == 0) | ((least > 0) & (self.fitted_steps[variables] > HIDDEN_GROWTH / 2 * usual)))

    def _complex_steps(self, x: Array) -> Task[Array]:
        given = self.absolute is not None or self.relative is not None
        steps = self.steps(x) if given else COMPLEX_STEP * np.maximum(abs(x), self.units.typical)
        return complex_slopes(x, steps, np.flatnonzero(self.box.lower < self.box.upper))


def _resized(steps: Array, slopes: Array, f: float, precision: float, share: float) -> Array:
    """Longer where f changed little or not at all, and shorter where it changed by far more than that `share`."""
    with np.errstate(all="ignore"):
        changes = abs(slopes * steps / f)
        wanted = np.where(changes < VISIBLE * precision, np.where(changes == 0, np.inf, steps * RESIZING), steps)
        return np.where(changes > TOO_LONG * share, steps * np.fmax(share / changes, RESIZING**-1), wanted)


def _step_factors(samples: Samples, noise: float, most: float, wanted: float) -> Array:
    """By how much each step should change. A second difference over `most` is brought down to `wanted`."""
    _, first, second = samples
    with np.errstate(all="ignore"):
        short = (second <= ENOUGH * noise) & (first <= CLEAR_SLOPE * noise)
        longer = np.where(second > noise / HIDDEN, np.sqrt(AIMED * noise / second), HIDDEN_GROWTH)
        shorter = np.fmax(np.sqrt(wanted / second), MOST_SHORTENING)
    return np.where(short, longer, np.where(second > most, shorter, 1.0))
