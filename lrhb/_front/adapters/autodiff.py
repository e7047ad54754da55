"""`minimize` over a pytree, with every derivative from JAX."""

import contextlib
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.optimize import NonlinearConstraint, OptimizeResult

from lrhb._front import minimize as flat
from lrhb._front.adapters.trees import Layout, is_array
from lrhb._front.arguments import choose_solver, read_callback
from lrhb._front.dialects import dialect_of
from lrhb._parts.constraints.linear import MAX_VARIABLES, listed
from lrhb._parts.options import warn
from lrhb._solver.classes import family_of
from lrhb._vectors.arrays import Array

MOST_FOR_MATRIX = 200  # variables; beyond, products one at a time save memory and let a sparse pattern be found
# What tracing raises for code that needs the values themselves, as a Python `if` does.
UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerIntegerConversionError,
)


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    *,
    method: str | None = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    checkpoint: "str | os.PathLike[str] | None" = None,
) -> OptimizeResult:
    """Minimise a JAX function of a pytree, as `lrhb.minimize` does one of an array.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a scalar. It is compiled once for each call of `minimize`, or runs uncompiled if
        it branches on values.
    x0 : pytree
        Its floating-point arrays and Python numbers are the variables. Other leaves are passed on unchanged.
    bounds : (lower, upper), optional
        Each a prefix of the tree of `x0`, with None for no bound.
    constraints : optional
        As in `lrhb.minimize`. Functions take the pytree, always in double precision, and JAX differentiates them.
        `fun` gets feasible points rounded to the types of `x0`. The columns of a `LinearConstraint`, and the
        entries of `x_scale`, follow ``jax.tree.leaves(x0)``.
    args, method, tol, callback, options, checkpoint
        As in `lrhb.minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x`, `jac`, `multipliers` and `active_mask` are pytrees, also in a callback and in an exception's
        `lrhb_result`. `x` has the types and devices of `x0`.
    """
    if not callable(fun):
        raise TypeError(f"fun={fun!r:.200}: must be a function")
    layout = Layout(x0)
    objective = Function(_scalar(fun), layout, args)
    constraints = [_differentiated(constraint, layout) for constraint in listed(constraints)]
    family = family_of(choose_solver(method, True, constraints, tol, options, True)[0].kind)
    derivatives: dict[str, Any] = {}
    # On many variables the default method learns a Hessian for less, and under constraints cubic may take none.
    takes_products = method is not None and not dialect_of(method) and not (constraints and layout.n > MAX_VARIABLES)
    if family.uses_hessian and layout.n <= MOST_FOR_MATRIX:
        derivatives["hess"] = objective.compiled(jax.hessian)
    elif family.uses_hessian and takes_products:
        derivatives["hessp"] = objective.compiled(lambda f: lambda x, v: jax.jvp(jax.grad(f), (x,), (v,))[1])
    notify = None if callback is None else read_callback(callback)
    try:
        result = flat.minimize(
            objective.compiled(jax.value_and_grad) if family.uses_gradient else objective.compiled(),
            layout.start(),
            method=method,
            jac=family.uses_gradient,
            bounds=layout.bounds(bounds),
            constraints=constraints,
            tol=tol,
            callback=notify and (lambda intermediate_result: notify(_in_trees(intermediate_result, layout))),
            options=options,
            checkpoint=checkpoint,
            **derivatives,
        )
    except BaseException as error:
        with contextlib.suppress(Exception):
            _in_trees(error.lrhb_result, layout)  # type: ignore[attr-defined]
        raise
    return _in_trees(result, layout)


class Function:
    """A function of the pytree, as one of the vector. Arrays in `args` are passed in, and not compiled as constants."""

    def __init__(self, function: Callable[..., Any], layout: Layout, args: Any = ()) -> None:
        self.function, self.layout = function, layout
        self.leaves, self.structure = jax.tree.flatten(args if isinstance(args, tuple) else (args,))
        self.arrays = {i: jnp.asarray(leaf) for i, leaf in enumerate(self.leaves) if is_array(leaf) and leaf.ndim}

    def _of_vector(self, arrays: dict[int, Any], x: Any) -> Any:
        args = jax.tree.unflatten(self.structure, [arrays.get(i, leaf) for i, leaf in enumerate(self.leaves)])
        return self.function(self.layout.traced(x), *args)

    def compiled(self, transform: Callable[..., Any] = lambda f: f) -> Callable[..., Any]:
        """`transform` of the function, from NumPy's vectors to NumPy's arrays."""

        def plain(arrays: dict[int, Any], *vectors: Any) -> Any:
            return transform(functools.partial(self._of_vector, arrays))(*map(jnp.asarray, vectors))

        run = jax.jit(plain)

        def call(*vectors: Array) -> Any:
            nonlocal run
            arguments = self.arrays, *map(self.layout.to_device, vectors)
            try:
                answer = run(*arguments)
            except UNTRACEABLE:
                run = plain
                answer = run(*arguments)
            return tuple(map(np.asarray, answer)) if isinstance(answer, tuple) else np.asarray(answer)

        return call


def _scalar(fun: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*arguments: Any) -> Any:
        f = fun(*arguments)
        if not (is_array(f) or isinstance(f, float | int)) or jnp.size(f) != 1 or jnp.iscomplexobj(f):
            raise TypeError(f"fun returned {f!r:.200}: it must return a single real number")
        return jnp.asarray(f, jnp.promote_types(jnp.result_type(f), jnp.float32)).reshape(())

    return checked


def _differentiated(constraint: Any, layout: Layout) -> Any:
    """The same on the vector, with its Jacobian. What is malformed is left for `minimize` to refuse."""
    is_dict = isinstance(constraint, Mapping)
    fun = constraint.get("fun") if is_dict else getattr(constraint, "fun", None)
    if not callable(fun):
        return constraint
    if callable(constraint.get("jac") if is_dict else constraint.jac):
        warn("The jac of a constraint is ignored: JAX differentiates its fun.", RuntimeWarning)
    args = constraint.get("args", ()) if is_dict else ()
    with jax.enable_x64(True):
        wide = layout.widened()
        rows = Function(lambda *given: ravel_pytree(fun(*given))[0], wide, tuple(args) if type(args) is list else args)
    values, jacobian = _in_doubles(rows.compiled()), _in_doubles(rows.compiled(jax.jacrev))
    if is_dict:
        return {"type": constraint.get("type"), "fun": values, "jac": jacobian}
    return NonlinearConstraint(values, constraint.lb, constraint.ub, jacobian)


def _in_doubles(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """The solver holds constraints to ten digits, which single precision cannot show."""

    def call(x: Array) -> Any:
        with jax.enable_x64(True):
            return function(x)

    return call


def _in_trees(result: OptimizeResult, layout: Layout) -> OptimizeResult:
    for name in ("x", "jac", "multipliers"):
        if name in result:
            result[name] = layout.tree(result[name], name == "x")
    if "active_mask" in result:
        result["active_mask"] = layout.mask(result["active_mask"])
    return result
