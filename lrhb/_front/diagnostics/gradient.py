"""`check_gradient`: group testing by the trapezoid rule, and then differences of f in each suspect component.

For a step s, the error f(x + s) - f(x) - s'(g(x) + g(x + s)) / 2 is noise plus O(|s|^3) if the gradient is right.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lrhb._front.diagnostics import lengths
from lrhb._front.diagnostics.gradient_report import GradientReport, MethodStatus, table
from lrhb._front.diagnostics.lengths import FOR_SLOPES, MOST_TRIALS, RUNG, SHORTEST, Slope
from lrhb._front.diagnostics.subject import Subject
from lrhb._parts.inputs import EPSILON
from lrhb._vectors.arrays import Array, Indices
from lrhb._vectors.space import pseudorandom

TOLERANCE = 1e-4  # of a component: a slip in a formula is larger, and the error of a converged adjoint smaller
SHARED_TOLERANCE = 1e-6  # of a group's norm, so that such an adjoint does not cost a call for each variable
NOISE_MARGIN = 10  # an error counts if it passes this many times the noise
# A component's resolution is the least relative error in it that a trial would have shown.
FINE, COARSE = 1e-3, 0.3  # steps grow until it is the first; above the second, a factor of 2 could be missed
FIRST_STEP = 1e-5  # of max(|x|, 1): about the cube root of the precision, since the trapezoid rule is of second order
FIRST_CHANGE = 1e9  # times the noise, at most: TOLERANCE then covers noise that was underestimated 1e5-fold
NOISE_SPACING = 1e-5  # of the first steps: f changes by up to 1e4 roundings of a double, and its curvature hardly shows
AGREEMENT = 0.3  # relative, between two quantities that should be equal to leading order
PRINTED = 1e-6  # the relative error that is sought in a slope, of which the report prints six digits
ROUGH_JAC = 0.03  # of jac: the scatter about a cubic is 0.1 or more if a feature falls between two points
LONE_JUMP = 100  # times the noise: more than an estimate of it is off by, so f is discontinuous at x
LENGTHENINGS = (1e2, 1e4, 1e6, 1e8, 1e10)  # beyond the ratio of the precisions of a single and a double
GROUPS = 8  # at first; with 16, one wrong component among 10,000 takes a fifth more calls
SPLIT = 4  # parts of a suspect group: the fewest calls for one wrong component, with 3
MOST_FOUND = 20  # wrong components, after which the search ends; and as many that differences leave undecided


class Trial(NamedTuple):
    """Over one step s: the rule's error, s'(g(x + s) - g(x)), and the size of each term of the rule."""

    error: float
    allowed: float
    bend: float
    terms: Array

    @property
    def agrees(self) -> bool:
        return abs(self.error) <= self.allowed


def check_gradient(
    fun: Callable[..., Any], x: ArrayLike, jac: Callable[..., Any] | bool, args: Any = (), bounds: Any = None
) -> GradientReport:
    """Compare a gradient with differences of `fun` at `x`, in a number of calls that grows as log n.

    Parameters
    ----------
    fun, jac, args, bounds
        As in `minimize`; `jac` is a function or True. No call leaves the bounds, and fixed variables are skipped.
    x : array_like
        The point, which is moved into the bounds. Choose one without zeros or symmetry, which can hide a slip.

    Returns
    -------
    report
        ``report.ok`` is False if a component is wrong, or if noise hides them all. ``report.wrong`` has the flat
        indices of up to 20 wrong components, and ``report.unchecked`` of those that could not be checked.
        Printed, it names them, with both values for the wrong ones.

    Examples
    --------
    >>> import lrhb
    >>> report = lrhb.check_gradient(lambda x: x @ x, [1.0, 2.0, 3.0], jac=lambda x: [2, 2, 1] * x)
    >>> report.ok, [int(i) for i in report.wrong]
    (False, [2])
    """
    if not (jac is True or callable(jac)):
        raise TypeError(f"jac={jac!r:.200}: must be a function, or True if fun returns (f, g)")
    subject = Subject(fun, x, jac, args, bounds)
    with np.errstate(all="ignore"):
        return Search(subject).report()


class Search:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.x = subject, np.clip(subject.x, subject.lower, subject.upper)
        self.f, told = subject.pair(self.x)
        if not math.isfinite(self.f):
            raise ValueError(f"fun returned {self.f} at x: it must be finite there")
        self.free, is_finite = np.flatnonzero(subject.lower < subject.upper), np.isfinite(told)
        self.told, self.g = told, np.where(is_finite, told, 0)
        self.found = {int(i): math.nan for i in self.free[~is_finite[self.free]]}
        self.resolution, self.undecided = np.full(self.x.size, np.inf), 0
        self.sizes = np.maximum(abs(self.x), 1)
        # Random lengths keep errors from cancelling, as those of two swapped components would.
        self.shares = pseudorandom(self.x.size, 0.5)
        # Towards the wider room, or else away from zero, where many functions end.
        ahead, behind = np.minimum(subject.upper - self.x, self.sizes), np.minimum(self.x - subject.lower, self.sizes)
        self.signs = np.where(np.where(ahead == behind, self.x >= 0, ahead > behind), 1.0, -1.0)
        self.turned: set[int] = set()  # the components that have changed sides
        self.noise = subject.rounding(self.f, self.g * self.x)
        self.noise = max(self._measure_noise(), subject.rounding(self.f))  # the probe may reveal single precision

    def _measure_noise(self) -> float:
        step, free = np.zeros(self.x.size), self.free
        guess = np.minimum(self._first_steps(free), FIRST_STEP * lengths.sizes_of(self.x[free]))
        step[free] = self.signs[free] * np.minimum(guess, self._longest_steps(free))
        if not step.any():
            return self.noise

        def line(t: float) -> float:
            return float(self._beside(self.subject.value, self.x + t * step, math.nan))

        shortest, longest = lengths.limits(self.x, step, lengths.NEARBY)
        spacing = NOISE_SPACING * EPSILON / self.subject.noise.precision
        return lengths.noise_level(line, min(max(shortest, spacing), 1), longest, self.noise)

    def _first_steps(self, group: Indices) -> Array:
        guess = np.fmin((FIRST_CHANGE * self.noise or np.inf) / abs(self.g[group]), FIRST_STEP * self.sizes[group])
        steps: Array = np.maximum(guess, SHORTEST * abs(self.x[group])) * self.shares[group]
        return steps

    def report(self) -> GradientReport:
        waiting = _split(np.setdiff1d(self.free, list(self.found)), GROUPS)
        while waiting and len(self.found) < MOST_FOUND:
            group = waiting.pop()
            suspects, steps = self._screen(group)
            if group.size > 1:
                waiting += _split(suspects, SPLIT)
            elif suspects.size and not self._examine(int(group[0]), float(steps[0])):
                waiting.append(group)
        return self._verdict(not waiting and len(self.found) <= MOST_FOUND)

    def _longest_steps(self, group: Indices) -> Array:
        """Where jac is zero, no length is known to show a change, so f is not called far away."""
        room = np.where(self.signs[group] > 0, self.subject.upper[group], self.subject.lower[group]) - self.x[group]
        farthest: Array = self.sizes[group] * np.where(self.g[group] == 0, 1, lengths.FARTHEST)
        return np.minimum(abs(room), farthest, out=farthest)

    def _screen(self, group: Indices) -> tuple[Indices, Array]:
        """Shorten the steps until they agree, and then lengthen those that show too little.

        Returns the components that need a closer look, and their last steps.
        """
        longest, is_growing = self._longest_steps(group), False
        trial = self._try(group, steps := np.minimum(self._first_steps(group), longest))
        for _ in range(MOST_TRIALS):
            # Steps far too long agree by chance about as often as the resolution says, so a coarse one is confirmed.
            is_coarse = FINE < trial.allowed / trial.terms.max() <= COARSE
            shorter = self._try(group, steps / RUNG) if is_coarse or not trial.agrees else trial
            if trial.agrees and (not is_coarse or (shorter.agrees and _is_quadratic(trial, shorter))):
                self.resolution[group] = np.fmin(self.resolution[group], trial.allowed / trial.terms)
                shortfall = self.resolution[group] / FINE
                goes_on, is_growing = (shortfall > 1) & (steps < longest), True
                steps = np.minimum(steps * np.clip(np.sqrt(shortfall), RUNG, lengths.MOST_GROWTH), longest)
                group, steps, longest = group[goes_on], steps[goes_on], longest[goes_on]
                if group.size == 0:
                    break
                trial = self._try(group, steps)
                continue
            if not trial.agrees and _shows_an_error(trial, shorter):
                break
            if is_growing and shorter.agrees:
                # Truncation ends the growth. It may be that of one variable, so the rest need a closer look.
                if _is_quadratic(shorter, self._try(group, steps / RUNG**2)):
                    self.resolution[group] = np.fmin(self.resolution[group], shorter.allowed / shorter.terms)
                is_left = (self.resolution[group] > COARSE) & (self.undecided < MOST_FOUND)
                return group[is_left], steps[is_left]
            if (steps / RUNG <= SHORTEST * abs(self.x[group])).all():
                break
            steps, trial = steps / RUNG, shorter
        return group, steps

    def _examine(self, i: int, step: float) -> bool:
        """Compare a suspect with differences of f alone. Returns False if it has to be screened again."""
        longest, shortest = self._longest_steps(np.array([i]))[0], SHORTEST * abs(self.x[i])
        shortest = min(shortest or EPSILON * step, longest)
        slope, rough = lengths.measure_slope(lambda t: self._fit(i, t * step), PRINTED, shortest / step, longest / step)
        error = slope.value - self.signs[i] * self.g[i]
        differs = abs(error) > slope.error + TOLERANCE * abs(self.g[i])
        resolution = slope.error / abs(self.g[i])
        if differs:
            place, jump = self._find_rounded_term(i, slope.length, error)
        elif resolution > FINE and rough < math.inf:
            place, jump = self._find_jump(i, rough * step, 0.0)
        else:
            place = jump = 0.0
        if jump and (place > 0 or jump < LONE_JUMP * self.noise):
            self.noise = jump
            return False
        if math.isnan(error) and i not in self.turned:  # f may be undefined on this side alone
            self.turned.add(i)
            self.signs[i] *= -1
            if self._longest_steps(np.array([i]))[0] > 0:
                return False
        if differs or math.isnan(error):
            self.found[i] = self.signs[i] * slope.value
        else:
            self.resolution[i] = resolution
            self.undecided += resolution > COARSE
        return True

    def _fit(self, i: int, length: float) -> Slope:
        """A feature of f below the noise may still be steep, so jac has to be smooth over the length too."""
        values, slopes = [self.f], [self.g[i]]
        for node in FOR_SLOPES.nodes[1:]:
            x = self.x.copy()
            x[i] += self.signs[i] * node * length
            f, g = self._pair(x)
            values.append(f)
            slopes.append(g[i])
        noise = max(self.noise, self.subject.rounding(values[-1]))
        slope = lengths.fit_slope(np.array(values), length, noise, abs(self.x[i]))
        is_resolved = FOR_SLOPES.scatter(np.array(slopes)) <= ROUGH_JAC * max(map(abs, slopes)) + self.noise / length
        return slope._replace(is_smooth=slope.is_smooth and is_resolved)

    def _find_rounded_term(self, i: int, length: float, error: float) -> tuple[float, float]:
        """A coarsely rounded term of f is constant over short steps. Over longer ones its jumps make up the error."""
        for step in (length * factor for factor in LENGTHENINGS):
            if step > self._longest_steps(np.array([i]))[0]:
                break
            if abs(self._try(np.array([i]), np.array([step])).error) < AGREEMENT * step * abs(error):
                return self._find_jump(i, step, error)
        return 0.0, 0.0

    def _find_jump(self, i: int, length: float, slope_error: float) -> tuple[float, float]:
        def line(t: float) -> float:
            return self._try(np.array([i]), np.array([t])).error - slope_error * t if t else 0.0

        return lengths.find_jump(line, length, SHORTEST * abs(self.x[i]), lengths.LEAST_JUMP * self.noise)

    def _pair(self, x: Array) -> Any:
        return self._beside(self.subject.pair, x, (math.nan, np.full(x.size, np.nan)))

    def _beside(self, function: Callable[[Array], Any], x: Array, undefined: Any) -> Any:
        """Far from the user's point, an error such as `math.log` raises means only that the step is too long."""
        try:
            return function(x)
        except (ArithmeticError, ValueError):
            if (abs(x - self.x) <= FIRST_STEP * self.sizes).all():
                raise
            return undefined

    def _try(self, group: Indices, steps: Array) -> Trial:
        x = self.x.copy()
        x[group] += self.signs[group] * steps
        f, g = self._pair(x)
        s, here, there = x[group] - self.x[group], self.g[group], g[group]
        terms = abs(s * (here + there)) / 2
        noise = self.noise + self.subject.rounding(f, np.where(np.isfinite(g), g * x, 0))
        allowed = NOISE_MARGIN * noise + TOLERANCE * abs(s * here).min() + SHARED_TOLERANCE * np.linalg.norm(terms)
        error = f - self.f - s @ (here + there) / 2
        return Trial(error, allowed if math.isfinite(allowed) else 0.0, s @ (there - here), terms)

    def _verdict(self, is_complete: bool) -> GradientReport:
        subject, free = self.subject, self.free
        wrong = np.array(sorted(self.found)[:MOST_FOUND], np.intp)
        unchecked = np.setdiff1d(free[self.resolution[free] > COARSE], wrong)
        scope = f"of {free.size} free components ({subject.calls} calls of fun)"
        cause = f"no step shows the slope clear of the curvature and of the noise in f, about {self.noise:.1e}"
        doubts = [f"It cannot be checked in {subject.names(unchecked)}: {cause}."] * bool(
            unchecked.size and is_complete
        )
        if wrong.size:
            heading = f"The gradient disagrees with f in {'' if is_complete else 'at least '}{wrong.size} {scope}."
            findings = [MethodStatus(subject.name(i), float(self.told[i]), self.found[i]) for i in wrong.tolist()]
            return GradientReport(False, [heading, *table(findings), *doubts], wrong, unchecked)
        if unchecked.size == free.size > 0:
            if not self.g[free].any() and self.noise <= lengths.SUSPECT * EPSILON * abs(self.f):
                return GradientReport(
                    True, [f"The gradient is zero, as is the slope of f, in each {scope}."], wrong, wrong
                )
            return GradientReport(False, [f"The gradient cannot be checked here: {cause}. Try another x."], wrong, free)
        checked = np.setdiff1d(free, unchecked)
        lines = [f"The gradient agrees with differences of f in {checked.size if doubts else 'each'} {scope}.", *doubts]
        if checked.size and self.resolution[worst := checked[self.resolution[checked].argmax()]] > FINE:
            hidden = f"errors of up to {self.resolution[worst]:.1%}, in {subject.name(worst)}"
            lines.append(f"Noise of {self.noise:.1e} in f hides {hidden}.")
        return GradientReport(True, lines, wrong, unchecked)


def _split(group: Indices, parts: int) -> list[Indices]:
    return np.array_split(group, min(parts, group.size))[::-1] if group.size else []


def _is_quadratic(longer: Trial, shorter: Trial) -> bool:
    """Whether jac changes in proportion to the step, as far as that matters beside the error and the terms."""
    scale = max(abs(longer.bend), abs(longer.error), AGREEMENT * longer.terms.sum())
    return abs(RUNG**2 * shorter.bend - longer.bend) <= AGREEMENT * scale


def _shows_an_error(longer: Trial, shorter: Trial) -> bool:
    """Whether the error is in proportion to the step, as truncation, noise and jumps are not."""
    is_linear = abs(RUNG * shorter.error - longer.error) <= AGREEMENT * abs(longer.error)
    return is_linear and _is_quadratic(longer, shorter)
