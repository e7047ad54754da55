"""`minimize` over a pytree, with every derivative from JAX."""

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

import jax
from scipy.optimize import NonlinearConstraint, OptimizeResult

from lrhb._front import minimize as flat
from lrhb._front.adapters.functions import Function
from lrhb._front.adapters.trees import Layout, is_traced
from lrhb._front.arguments import choose_solver, read_callback
from lrhb._front.dialects import dialect_of
from lrhb._parts.constraints.linear import MAX_VARIABLES, listed
from lrhb._parts.inputs import unpacked
from lrhb._parts.options import warn
from lrhb._solver.classes import family_of
from lrhb._vectors.arrays import Array

MOST_FOR_MATRIX = 200  # variables; beyond, products one at a time save memory and let a sparse pattern be found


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
        ``fun(x, *args)`` returns a scalar. It is compiled once for each shape of its arguments, or runs uncompiled if
        it branches on values. If JAX cannot give its Hessian, the solver does without.
    x0 : pytree
        Its floating-point arrays and Python numbers are the variables. Other leaves are passed on unchanged.
    bounds : (lower, upper), optional
        Each a prefix of the tree of `x0`, with None for no bound.
    constraints : optional
        As in `lrhb.minimize`. Functions take the pytree, in double precision if they can, and JAX differentiates them.
        `fun` gets feasible points rounded to the types of `x0`. The columns of a `LinearConstraint`, and the
        entries of `x_scale`, follow ``jax.tree.leaves(x0)``.
    args, method, tol, callback, options, checkpoint
        As in `lrhb.minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x`, `jac`, `multipliers` and `active_mask` are pytrees, also in a callback and in an exception's
        `lrhb_result`. `x` has the types and devices of `x0`.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import lrhb.jax
    >>> result = lrhb.jax.minimize(lambda p: jnp.sum((p["w"] - 3) ** 2), {"w": jnp.zeros(2)}, bounds=(0, 2))
    >>> result.x["w"].tolist()
    [2.0, 2.0]
    """
    if not callable(fun):
        raise TypeError(f"fun={fun!r:.200}: must be a function")
    if is_traced((x0, args, bounds)):
        raise TypeError("lrhb.jax.minimize cannot run inside jit, vmap or grad: use lrhb.jax.argmin there")
    layout = Layout(x0)
    objective = Function(fun, layout, args, True)
    constraints = [_differentiated(constraint, layout) for constraint in listed(constraints)]
    family = family_of(choose_solver(method, True, constraints, tol, options, True)[0].kind)
    derivatives: dict[str, Any] = {}
    # On many variables the default method learns a Hessian for less, and under constraints cubic may take none.
    takes_products = method is not None and not dialect_of(method) and not (constraints and layout.n > MAX_VARIABLES)
    if family.uses_hessian and layout.n <= MOST_FOR_MATRIX:
        derivatives["hess"] = objective.if_possible("hessian")
    elif family.uses_hessian and takes_products:
        derivatives["hessp"] = objective.if_possible("product")
    notify = None if callback is None else read_callback(callback)
    try:
        result = flat.minimize(
            objective.derivative("gradient" if family.uses_gradient else "value"),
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


def _differentiated(constraint: Any, layout: Layout) -> Any:
    """The same on the vector, with its Jacobian. What is malformed is left for `minimize` to refuse."""
    is_dict = isinstance(constraint, Mapping)
    fun = constraint.get("fun") if is_dict else getattr(constraint, "fun", None)
    if not callable(fun):
        return constraint
    if callable(constraint.get("jac") if is_dict else constraint.jac):
        warn("The jac of a constraint is ignored: JAX differentiates its fun.", RuntimeWarning)
    args = unpacked(constraint.get("args", ()), fun) if is_dict else ()
    with jax.enable_x64(True):
        wide = Function(fun, layout.widened(), args, False)
        values = wide.if_possible("value")
    if values is not None:
        values, jacobian = _in_doubles(values), _in_doubles(wide.derivative("jacobian"))
    else:  # as with constants in single precision, to which lax does not promote
        values, jacobian = map(Function(fun, layout, args, False).derivative, ("value", "jacobian"))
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
