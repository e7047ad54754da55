"""The nonlinear constraints that are active at a minimiser, as their tangent planes there."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from lrhb._front.diagnostics import lengths
from lrhb._front.diagnostics.subject import Subject
from lrhb._parts.constraints.functions import ConstraintFunction
from lrhb._parts.constraints.linear import listed
from lrhb._parts.inputs import EPSILON
from lrhb._vectors.arrays import Array, Mask

ACTIVE = 1e-6  # of the terms in a constraint: SLSQP's default tolerance
OUTSIDE = 1e-5  # of those terms, or of 1: a violation that no solver leaves
FIRST_STEP = 1e-4  # of x, a guess: the fourth root of the precision, since the slope is that of a cubic
ACCURACY = 1e-8  # of a slope, and so of a multiplier: a tenth of what is sought in a curvature


class Tangents:
    """`normals` has a row for each constraint that may be active. Along it, `low <= normal @ step <= high`."""

    def __init__(self, subject: Subject, x: Array, constraints: Any) -> None:
        self.subject, self.x, self.sizes = subject, x, lengths.sizes_of(x)
        self.normals, self.low, self.high = np.zeros((0, x.size)), np.zeros(0), np.zeros(0)
        self.active: list[tuple[ConstraintFunction, Mask]] = []
        for k, item in enumerate(listed(constraints)):
            if not isinstance(item, LinearConstraint):
                self._add(ConstraintFunction(item, f"constraints[{k}]", subject.shape))

    def _add(self, function: ConstraintFunction) -> None:
        values = function.values(self.x)
        jacobian = function.jacobian(self.x, values, self.subject.lower, self.subject.upper, self.sizes)
        _require_finite(function.name, values, jacobian)
        slack = np.minimum(values - function.lower, function.upper - values)
        is_near = (slack <= ACTIVE * (abs(jacobian) @ abs(self.x) + abs(values))) | (function.lower == function.upper)
        for i in [] if function.is_exact else np.flatnonzero(is_near).tolist():
            jacobian[i] = self._by_differences(functools.partial(self._row, function, i), function.name, EPSILON)
        terms = abs(jacobian) @ abs(self.x) + abs(values)
        for i in np.flatnonzero(slack < -OUTSIDE * np.maximum(terms, 1))[:1]:
            raise ValueError(f"x violates row {i} of {function.name} by {-slack[i]:.3g}: it must be feasible")
        if is_near.any():
            self.active.append((function, is_near))
            self.normals = np.vstack([self.normals, jacobian[is_near]])
            self.low = np.r_[self.low, (function.lower - values)[is_near]]
            self.high = np.r_[self.high, (function.upper - values)[is_near]]

    def _row(self, function: ConstraintFunction, i: int, x: Array) -> float:
        return float(function.values(np.clip(x, self.subject.lower, self.subject.upper))[i])

    def _by_differences(self, value: Callable[[Array], float], name: str, precision: float) -> Array:
        """The gradient, with each step fitted to the function."""
        centre, gradient = value(self.x), np.zeros(self.x.size)
        for i in np.flatnonzero(self.subject.lower < self.subject.upper).tolist():
            rooms = self.subject.upper[i] - self.x[i], self.subject.lower[i] - self.x[i]
            for room in sorted(filter(None, rooms), key=abs, reverse=True):  # it may be undefined on one side
                gradient[i] = self._slope(value, centre, i, room, precision * abs(centre))
                if np.isfinite(gradient[i]):
                    break
        _require_finite(name, gradient)
        return gradient

    def _slope(self, value: Callable[[Array], float], centre: float, i: int, room: float, rounding: float) -> float:
        guess = math.copysign(FIRST_STEP * self.sizes[i], room)
        step = np.where(np.arange(self.x.size) == i, guess, 0)

        def line(t: float) -> float:
            return value(self.x + t * step)

        def fit(t: float) -> lengths.Slope:
            values = np.array([centre, *map(line, t * lengths.FOR_SLOPES.nodes[1:])])
            return lengths.fit_slope(values, t, noise, abs(self.x[i] / guess))

        shortest, longest = (min(t, room / guess) for t in lengths.limits(self.x, step))
        noise = lengths.noise_level(line, shortest, min(longest, lengths.NEARBY / FIRST_STEP), rounding)
        return lengths.measure_slope(fit, ACCURACY, shortest, longest)[0].value / guess

    def values(self, x: Array) -> Array:
        inside = np.clip(x, self.subject.lower, self.subject.upper)
        return np.concatenate([function.values(inside)[is_near] for function, is_near in self.active])

    @functools.cached_property
    def gradient(self) -> Array:
        """Of f, which the multipliers need across the constraints too."""
        if self.subject.jac is not None:
            return self.subject.gradient(self.x)
        return self._by_differences(self.subject.value, "fun", self.subject.noise.precision)


def _require_finite(name: str, *arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError(f"{name} or its derivatives are NaN or infinite at x: they must be finite")
