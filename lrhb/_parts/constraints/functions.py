"""The user's nonlinear constraints: reading them, calling them, and checking what they return."""

import difflib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from lrhb._parts.differences.lines import Axes
from lrhb._parts.differences.quotients import COMPLEX_STEP, SCHEMES, carry_out, complex_slopes, sample
from lrhb._parts.inputs import EPSILON, Shape, real_array, unpacked
from lrhb._parts.options import POSITIVE_ARRAY, read_option
from lrhb._vectors.arrays import Array, Indices
from lrhb._vectors.blas_threads import with_own_threads
from lrhb._vectors.deadline import check_deadline

STEP = EPSILON ** (1 / 3)  # of a variable's size, for central differences
VISIBLE = 1e5 * EPSILON  # of a value: a smaller change leaves a slope with under five digits
KEYS = ("type", "fun", "jac", "args")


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
        self.lower, self.upper = read_limits(name, lower, upper)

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
        for key in (key for key in given if key not in KEYS):
            advice = "".join(f" Did you mean {near!r}?" for near in difflib.get_close_matches(str(key), KEYS, 1, 0.5))
            message = f"{self.name} has the key {key!r}, which is ignored: the keys are {', '.join(KEYS)}.{advice}"
            warnings.warn(message, OptimizeWarning, stacklevel=2)
        self.args = unpacked(args, given.get("fun"))
        return given.get("fun"), given.get("jac"), 0.0, 0.0 if kind.lower() == "eq" else np.inf

    def _call(self, x: Array) -> Any:
        if self.calls:
            check_deadline()
        self.calls += 1
        answer = with_own_threads(self.fun, x.reshape(self.shape).copy(), *self.args)
        if answer is None:
            raise TypeError(f"the fun of {self.name} returned None: it must return the constraint's values")
        return answer

    def values(self, x: Array) -> Array:
        if isinstance(answer := self._call(x), float) and self.size == 1:
            return np.array([answer])
        values = real_array(f"the value of {self.name}", answer).flatten()
        if self.size < 0:
            if values.size and np.asarray(answer).dtype == bool:
                raise TypeError(
                    f"the fun of {self.name} returned {answer!r:.80}: it must return numbers, not True or False. "
                    "For a >= b, return a - b"
                )
            if self.lower.size not in (1, values.size):
                raise ValueError(
                    f"{self.name} returned {values.size} values, but lb and ub have {self.lower.size}: they must agree"
                )
            self.size = values.size
            self.lower, self.upper = (np.broadcast_to(side, self.size) for side in (self.lower, self.upper))
        if values.size != self.size:
            raise ValueError(f"{self.name} returned {values.size} values, and {self.size} before: they must agree")
        return values

    def jacobian(
        self, x: Array, values: Array, lower: Array, upper: Array, sizes: Array, share: float | None = None
    ) -> Array:
        """Differences are of second order, over a `share` of the sizes, and stay within `lower` and `upper`."""
        if callable(self.jac):
            return self.given_jacobian(x)
        if self.jac == "cs":
            task = complex_slopes(x, COMPLEX_STEP * sizes, np.flatnonzero(lower < upper), (self.size,))
            return carry_out(task, lambda point: np.ravel(self._call(point))).T
        shares = np.broadcast_to(share or self.share, x.size)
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

    def given_jacobian(self, x: Array) -> Array:
        check_deadline()
        jacobian = with_own_threads(self.jac, x.reshape(self.shape).copy(), *self.args)
        return read_jacobian(f"the Jacobian of {self.name}", jacobian, self.size, self.shape)


def read_jacobian(name: str, given: Any, m: int, shape: Shape) -> Array:
    """A dense copy, with a row for each of m constraints."""
    n = math.prod(shape)
    if isinstance(given, LinearOperator):
        given = given @ np.eye(given.shape[1])
    given = real_array(name, given.toarray() if hasattr(given, "toarray") else given)
    is_vector = given.size == m * n and 1 in (m, n)
    if not (is_vector or given.shape in ((m, n), (m, *shape))):
        raise ValueError(f"{name} has shape {given.shape}: it must be {(m, n)}")
    return np.array(given, order="C").reshape(m, n)


def read_limits(name: str, lower: Any, upper: Any) -> tuple[Array, Array]:
    """The lower and upper bounds of constraints, as two vectors of one size."""
    lower, upper = (real_array(f"a bound of {name}", side).ravel() for side in (lower, upper))
    if lower.size != upper.size and 1 not in (lower.size, upper.size):
        raise ValueError(f"{name} has {lower.size} entries in lb and {upper.size} in ub: they must agree")
    lower, upper = np.broadcast_arrays(lower, upper)
    for i in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))[:1]:
        raise ValueError(f"row {i} of {name} has lb={lower[i]} and ub={upper[i]}: some number must lie between them")
    return lower.copy(), upper.copy()


def read_functions(given: list[Any], shape: Shape) -> list[ConstraintFunction]:
    items = ((k, item) for k, item in enumerate(given) if not isinstance(item, LinearConstraint))
    return [ConstraintFunction(item, f"constraints[{k}]", shape) for k, item in items]


def name_of(functions: list[ConstraintFunction], row: int) -> str:
    """That of a component of the functions' stacked values."""
    for function in functions:
        if row < function.size:
            break
        row -= function.size
    return function.name if function.size == 1 else f"row {row} of {function.name}"


def order_of(given: list[Any], linear_counts: Sequence[int], functions: list[ConstraintFunction]) -> Indices:
    """Where each constraint as given is, among the linear ones followed by the nonlinear ones."""
    linear, nonlinear = iter(linear_counts), (function.size for function in functions)
    is_nonlinear = [not isinstance(item, LinearConstraint) for item in given]
    kinds = np.repeat(is_nonlinear, [next(nonlinear if kind else linear) for kind in is_nonlinear])
    return np.argsort(np.argsort(kinds, kind="stable"))
