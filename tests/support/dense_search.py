"""The searches of the projected-search paper in plain NumPy, with the choices of docs/methods/lrhb.md."""

from collections import Counter
from typing import NamedTuple

import numpy as np


class Trial(NamedTuple):
    step: float
    value: float
    left: float
    right: float


class DenseSearch:
    """Along proj(x + step p). `fg` records the points. `seen` counts the ways in which steps were chosen."""

    def __init__(self, fg, x, value, gradient, p, lower, upper, seen: Counter):
        self.fg, self.x, self.p, self.seen = fg, x, p, seen
        self.ahead = np.where(p > 0, upper, lower)
        self.breakpoints = np.divide(self.ahead - x, p, out=np.full(x.size, np.inf), where=p != 0)
        self.origin = Trial(0, value, gradient @ p, gradient @ p)

    def point(self, step):
        return np.where(self.breakpoints <= step, self.ahead, self.x + step * self.p)

    def trial(self, step):
        value, gradient = self.fg(self.point(step))
        terms = gradient * self.p
        return Trial(step, value, terms[self.breakpoints >= step].sum(), terms[self.breakpoints > step].sum())

    def omega(self, trial, eta=1e-4):
        return trial.value - self.origin.value - eta * trial.step * self.origin.right

    def run(self, kind):
        """The step that the search takes."""
        if kind == "quasi-armijo":
            step = 1.0
            while self.omega(self.trial(step), 0.3) > 0:
                step /= 2
            return step
        self.is_projected = kind == "quasi-wolfe"
        longest = np.inf if self.is_projected else self.breakpoints.min()
        old, new = self.origin, self.trial(min(1.0, longest))
        while not self.is_acceptable(new):
            if self.omega(new) >= self.omega(old):
                return self.stage_two(old, new)
            if new.left >= 1e-4 * self.origin.right:
                return self.stage_two(new, old)
            if new.step == longest:
                break
            self.seen["expansion"] += 1
            old, new = new, self.trial(min(4 * new.step, longest))
        return new.step

    def is_acceptable(self, new):
        flat = 0.9 * abs(self.origin.right)
        at_breakpoint = self.is_projected and (abs(new.right) <= flat or new.left <= 0 <= new.right)
        return self.omega(new) <= 0 and (abs(new.left) <= flat or at_breakpoint)

    def stage_two(self, low, high, breakpoints_in_a_row=0):
        between = self.breakpoints[(self.breakpoints - low.step) * (self.breakpoints - high.step) < 0]
        if breakpoints_in_a_row == 2:
            way, step = "bisection", (low.step + high.step) / 2
        elif between.size:
            way, step = "breakpoint", between[abs(between - low.step).argmin()]
        else:
            way, step = "interpolation", interpolated(low, high)
        self.seen[way] += 1
        new, count, level = (
            self.trial(step),
            (breakpoints_in_a_row + 1) * (way == "breakpoint"),
            1e-4 * self.origin.right,
        )
        if self.is_acceptable(new):
            return step
        if self.omega(new) >= self.omega(low):
            return self.stage_two(low, new, count)
        if (new.right < level and low.step < high.step) or (new.left > level and low.step > high.step):
            return self.stage_two(new, high, count)
        return self.stage_two(new, low, count)


def interpolated(low, high):
    width, rise = high.step - low.step, high.value - low.value
    near, far = width * np.array([low.right, high.left] if width > 0 else [low.left, high.right])
    cubic = np.polynomial.Polynomial([0, near, 3 * rise - 2 * near - far, near + far - 2 * rise])
    share = next(t.real for t in cubic.deriv().trim(1e-12 * abs(near)).roots() if cubic.deriv(2)(t.real) > 0)
    parabola = near / (2 * (near - rise))
    if rise > 0 and parabola < share:
        share = (share + parabola) / 2
    return low.step + np.clip(share, 0.1, 0.9) * width
