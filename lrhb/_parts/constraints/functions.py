"""The user's nonlinear constraints: reading them, calling them, and checking what they return."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from lrhb._parts.differences.lines import Axes
from lrhb._parts.differences.quotients import COMPLEX_STEP, SCHEMES, carry_out, complex_slopes, sample
from lrhb._parts.inputs import EPSILON, Shape, real_array
from lrhb._parts.options import POSITIVE_ARRAY, read_option
from lrhb._vectors.arrays import Array

STEP = EPSILON ** (1 / 3)  # of a variable's size, for central differences
VISIBLE = 1e5 * EPSILON  # of a value: a smaller change leaves a slope with under five digits


class ConstraintFunction:
    """One NonlinearConstraint or dict: `lower <= fun(x) <= upper`. The first call tells how many rows it has."""

    def __init__(self, given: Any, name: str, shape: Shape) -> None:
        self.name, self.shape, self.calls, self.size = name, shape, 0, -1
        self.args: tuple[Any, ...] = ()
        self.share: Array | float = STEP
        fun, jac, lower, upper = (
            self._read_object(given) if isinstance(given, NonlinearConstraint) else self._read_dict(given)
        )
        if not callable(fun):
            raise TypeError(f"{name} has fun={fun!r:.200}: must be a function")
        if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in SCHEMES)):
            raise (ValueError if isinstance(jac, str) else TypeError)(
                f"{name} has jac={jac!r:.200}: must be a function, None, or one of {', '.join(map(repr, SCHEMES))}"
            )
        self.fun: Callable[..., Any] = fun
        self.jac, self.is_exact = jac, callable(jac) or jac == "cs"
        self.lower, self.upper = self._read_bounds(lower, upper)

    def _read_object(self, given: Any) -> tuple[Any, ...]:
        if given.finite_diff_rel_step is not None:
            name = f"{self.name}.finite_diff_rel_step"
            self.share = read_option(name, given.finite_diff_rel_step, POSITIVE_ARRAY).ravel()
            if np.size(self.share) not in (1, np.prod(self.shape)):
                raise ValueError(f"{name} has {np.size(self.share)} entries: it must have one, or one a variable")
        return given.fun, given.jac, given.lb, given.ub

    def _read_dict(self, given: Mapping[str, Any]) -> tuple[Any, ...]:
        kind, args = given.get("type"), given.get("args", ())
        if not (isinstance(kind, str) and kind.lower() in ("eq", "ineq")):
            raise ValueError(f"{self.name} has type={kind!r:.200}: must be 'eq' or 'ineq'")
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)
        return given.get("fun"), given.get("jac"), 0.0, 0.0 if kind.lower() == "eq" else np.inf

    def _read_bounds(self, *given: Any) -> tuple[Array, Array]:
        lower, upper = (real_array(f"a side of {self.name}", side).ravel() for side in given)
        if lower.size != upper.size and 1 not in (lower.size, upper.size):
            raise ValueError(f"{self.name} has {lower.size} entries in lb and {upper.size} in ub: they must agree")
        lower, upper = np.broadcast_arrays(lower, upper)
        for i in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))[:1]:
            raise ValueError(
                f"row {i} of {self.name} has lb={lower[i]} and ub={upper[i]}: some number must lie between them"
            )
        return lower.copy(), upper.copy()

    def _call(self, x: Array) -> Any:
        self.calls += 1
        answer = self.fun(x.reshape(self.shape).copy(), *self.args)
        if answer is None:
            raise TypeError(f"the fun of {self.name} returned None: it must return the constraint's values")
        return answer

    def values(self, x: Array) -> Array:
        values = real_array(f"the value of {self.name}", self._call(x)).flatten()
        if self.size < 0:
            if self.lower.size not in (1, values.size):
                raise ValueError(
                    f"{self.name} returned {values.size} values, but lb and ub have {self.lower.size}: they must agree"
                )
            self.size = values.size
            self.lower, self.upper = (np.broadcast_to(side, self.size) for side in (self.lower, self.upper))
        if values.size != self.size:
            raise ValueError(f"{self.name} returned {values.size} values, and {self.size} before: they must agree")
        return values

    def jacobian(self, x: Array, values: Array, lower: Array, upper: Array, sizes: Array) -> Array:
        """Differences are of second order, and stay within the bounds `lower` and `upper`."""
        if callable(self.jac):
            return self._read_jacobian(self.jac(x.reshape(self.shape).copy(), *self.args), x.size)
        if self.jac == "cs":
            task = complex_slopes(x, COMPLEX_STEP * sizes, np.flatnonzero(lower < upper), (self.size,))
            return carry_out(task, lambda point: np.ravel(self._call(point))).T
        shares = np.broadcast_to(self.share, x.size)
        axes, jacobian = Axes(x, lower, upper, shares * sizes), np.zeros((self.size, x.size))
        slopes = carry_out(sample(axes, np.arange(axes.free.size), values, True), self.values).slope
        # A small size may be an accident of the start, so a step that shows nothing is tried again at size 1.
        is_hidden = np.abs(slopes) * axes.steps[:, None] <= VISIBLE * np.maximum(np.abs(values), STEP)
        if (again := np.flatnonzero((sizes[axes.free] < STEP) & is_hidden.all(axis=1))).size:
            axes.steps[again] = shares[axes.free[again]]
            wider = carry_out(sample(axes, again, values, True), self.values).slope
            slopes[again] = np.where(np.isfinite(wider).all(axis=1, keepdims=True), wider, slopes[again])
        jacobian[:, axes.free] = slopes.T
        return jacobian

    def _read_jacobian(self, answer: Any, n: int) -> Array:
        if isinstance(answer, LinearOperator):
            answer = answer @ np.eye(answer.shape[1])
        answer = real_array(f"the Jacobian of {self.name}", answer.toarray() if hasattr(answer, "toarray") else answer)
        is_vector = answer.size == self.size * n and 1 in (self.size, n)
        if not (is_vector or answer.shape in ((self.size, n), (self.size, *self.shape))):
            raise ValueError(f"the Jacobian of {self.name} has shape {answer.shape}: it must be {(self.size, n)}")
        return np.array(answer).reshape(self.size, n)
