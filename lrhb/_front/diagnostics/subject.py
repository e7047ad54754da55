"""The user's function and point, as both diagnostics take them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrhb._front.objective import NO_VALUE, split_pair
from lrhb._parts import inputs
from lrhb._parts.inputs import EPSILON
from lrhb._parts.noise import Noise
from lrhb._vectors.arrays import Array, Indices

MOST_NAMES = 20  # in a message


class Subject:
    """Its vectors are flat. `jac` is a function, True or None, and `noise` learns the precision of f."""

    def __init__(self, fun: Callable[..., Any], x: ArrayLike, jac: Any, args: Any, bounds: Any) -> None:
        if not callable(fun):
            raise TypeError(f"fun={fun!r:.200}: must be a function")
        self.fun, self.jac, self.args = fun, jac, args if isinstance(args, tuple) else (args,)
        given = np.atleast_1d(inputs.real_array("x", x))
        self.shape, self.x = given.shape, given.flatten()
        if given.size == 0:
            raise ValueError(f"x has shape {given.shape}: there must be at least one variable")
        for i in np.flatnonzero(~np.isfinite(self.x))[:1]:
            raise ValueError(f"{self.name(i)}={self.x[i]}: must be finite")
        self.lower, self.upper = lower, upper = np.empty(given.size), np.empty(given.size)
        inputs.read_bounds(bounds, self.shape, lower, upper)
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            inputs.refuse_bounds(lower, upper, self.shape)
        self.noise, self.calls = Noise(), 0

    def name(self, index: Any) -> str:
        return "x" + inputs.component_name(int(index), self.shape)

    def names(self, indices: Indices) -> str:
        more = f" and {indices.size - MOST_NAMES} more" if indices.size > MOST_NAMES else ""
        return ", ".join(map(self.name, indices[:MOST_NAMES])) + more

    def call(self, function: Callable[..., Any], x: Array) -> Any:
        return function(np.clip(x, self.lower, self.upper).reshape(self.shape), *self.args)

    def value(self, x: Array) -> float:
        answer = self.call(self.fun, x)
        return self._read_value(split_pair(answer)[0] if self.jac is True else answer)

    def gradient(self, x: Array) -> Array:
        return self.pair(x)[1] if self.jac is True else self._read_gradient(self.call(self.jac, x))

    def pair(self, x: Array) -> tuple[float, Array]:
        if self.jac is True:
            f, g = split_pair(self.call(self.fun, x))
            return self._read_value(f), self._read_gradient(g)
        f = self.value(x)
        return f, self.gradient(x) if np.isfinite(f) else np.full(x.size, np.nan)

    def rounding(self, f: float, terms: Array | float = 0.0) -> float:
        """The error in f from rounding it, and from rounding x if `terms` is g * x."""
        return float(self.noise.precision * abs(f) + EPSILON * np.linalg.norm(terms))

    def _read_value(self, f: Any) -> float:
        if f is None:
            raise TypeError(NO_VALUE)
        value, precision = inputs.read_value(f)
        self.noise.record_value(value, precision)
        self.calls += 1
        return value

    def _read_gradient(self, g: Any) -> Array:
        return inputs.read_vector("the gradient g", g, self.shape).copy()
