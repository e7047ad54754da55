"""A minimiser that JAX can trace and differentiate. The loop runs in JAX, and calls back to the solver on the host."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg

from lrhb._front.adapters.functions import as_scalar
from lrhb._front.adapters.trees import Layout
from lrhb._parts.inputs import BoundArrays
from lrhb._parts.options import rules_of, warn
from lrhb._solver.classes import LRHB, family_of
from lrhb._termination.exits import Status

MOST_FOR_DENSE = 500  # variables; beyond, the derivative comes from conjugate gradients on products with the Hessian
NEW, ENDED = 0, -1  # in the place of a run's number


def argmin(fun: Callable[..., Any], x0: Any, args: Any = (), bounds: Any = None, **options: Any) -> Any:
    """The minimiser of ``fun(x, *args)`` within the bounds. It works under `jax.jit`, `jax.vmap` and `jax.grad`.

    Its derivative by `args` follows from the implicit function theorem on the variables that are off their bounds, so
    the Hessian must be nonsingular on those. A run that fails warns, and gives its best point, or NaN if `fun` is
    unbounded or cannot be evaluated at `x0`. Each call is compiled anew, so put it under `jax.jit` to repeat it.

    Parameters
    ----------
    fun, x0, args, bounds
        As in `lrhb.jax.minimize`, but `fun` must be traceable.
    **options
        Those of `lrhb.LRHB`.

    Returns
    -------
    pytree
        Like `x0`.

    Examples
    --------
    >>> import jax
    >>> import lrhb.jax
    >>> def best(price):
    ...     return lrhb.jax.argmin(lambda x, price: x**2 - price * x, 0.0, args=(price,), bounds=(0, 10))
    >>> round(float(jax.grad(best)(3.0)), 4)
    0.5
    """
    if not callable(fun):
        raise TypeError(f"fun={fun!r:.200}: must be a function")
    layout, args = Layout(x0), args if isinstance(args, tuple) else (args,)
    start = layout.flat([slot.like for slot in layout.slots])
    closed = jax.make_jaxpr(lambda x: as_scalar(fun(layout.traced(x), *args)))(start)

    def objective(x: Any, constants: list[Any]) -> Any:
        """Whatever is being traced is among the constants, whether it came by `args` or was captured."""
        return jax.core.eval_jaxpr(closed.jaxpr, constants, x)[0]

    solve = jax.custom_jvp(functools.partial(_solve, objective, _Runs(layout.n, options)))

    @solve.defjvp  # type: ignore[untyped-decorator]
    def _(given: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[Any, Any]:
        x = solve(*given)
        return x, _change(objective, x, given[1:], changes[1:])

    return layout.traced(solve(start, *layout.traced_bounds(bounds), closed.consts))


class _Runs:
    """The solvers on the host, by number. Under `vmap`, or in several threads, more than one is under way."""

    def __init__(self, n: int, options: dict[str, Any]) -> None:
        LRHB(np.zeros(n), **options)  # so that an error or a warning comes from the user's call
        self.options = {name: value for name, value in options.items() if name in rules_of(family_of(LRHB).options)}
        self.solvers: dict[int, LRHB] = {}
        self.numbers = itertools.count(NEW + 1)

    def __call__(self, *arrays: Any) -> tuple[Any, Any]:
        numbers, x, f, g, lower, upper = (np.array(array) for array in arrays)
        for i in np.ndindex(numbers.shape):
            if numbers[i] == NEW and np.isnan(x[i]).any():
                numbers[i] = ENDED
            elif numbers[i] == NEW:
                numbers[i] = next(self.numbers) % 2**30 + 1
                self.solvers[int(numbers[i])] = LRHB(x[i], BoundArrays(lower[i], upper[i]), **self.options)
            if numbers[i] != ENDED:
                numbers[i], x[i] = self._tell(int(numbers[i]), f[i], g[i])
        return numbers, x

    def _tell(self, number: int, f: Any, g: Any) -> tuple[int, Any]:
        """The next point, or the last."""
        solver = self.solvers.pop(number)
        if solver.ask() is not None:
            solver.tell(f, g)
        if (request := solver.ask()) is not None:
            self.solvers[number] = solver
            return number, request.x
        result = solver.result()
        if not result["success"]:
            warn(f"lrhb.jax.argmin found no minimiser. {result['message']}", RuntimeWarning)
        return ENDED, np.nan if result["status"] in (Status.BAD_START, Status.UNBOUNDED) else result["x"]


def _solve(objective: Callable[..., Any], runs: _Runs, start: Any, lower: Any, upper: Any, constants: list[Any]) -> Any:
    def evaluate(state: tuple[Any, Any]) -> Any:
        f, g = jax.value_and_grad(objective)(state[1], constants)
        return jax.pure_callback(runs, state, *state, f, g, lower, upper, vmap_method="broadcast_all")

    first = jnp.array(NEW, jnp.int32), jnp.clip(start, lower, upper)
    return jax.lax.while_loop(lambda state: state[0] != ENDED, evaluate, first)[1]


def _change(objective: Callable[..., Any], x: Any, given: tuple[Any, ...], changes: tuple[Any, ...]) -> Any:
    """A variable on a bound follows it. The others keep their gradient at zero: H dx + dg = 0."""
    (lower, upper, constants), (lower_change, upper_change, constants_change) = given, changes
    is_free, gradient = (lower < x) & (x < upper), jax.grad(objective)
    held = jnp.where(is_free, 0, jnp.where(x <= lower, lower_change, upper_change))
    pull = jnp.where(is_free, jax.jvp(gradient, (x, constants), (held, constants_change))[1], 0)

    def times(v: Any) -> Any:
        """By the Hessian on the free variables, and the identity on the others."""
        product = jax.jvp(lambda x: gradient(x, constants), (x,), (jnp.where(is_free, v, 0),))[1]
        return jnp.where(is_free, product, v)

    if x.size <= MOST_FOR_DENSE:
        return held - jnp.linalg.solve(jax.vmap(times)(jnp.eye(x.size, dtype=x.dtype)), pull)
    tolerance = float(jnp.finfo(x.dtype).eps) ** 0.75
    return held - jax.lax.custom_linear_solve(times, pull, lambda h, b: cg(h, b, tol=tolerance)[0], symmetric=True)
