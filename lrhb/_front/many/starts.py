"""Many starts of one problem, stepped together so that a vectorised objective serves them all."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from lrhb._front.arguments import choose_solver, read_callback, read_jac
from lrhb._front.dialects import dialect_of, reword
from lrhb._front.many.lockstep import Calls, Solvers, stopped
from lrhb._front.many.stacked import Stacked
from lrhb._parts import inputs
from lrhb._parts.constraints.linear import has_nonlinear
from lrhb._solver.classes import family_of
from lrhb._solver.solver import Driver
from lrhb._termination import exits
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._solver.solver import Solver

FOR_ONE_START = ("checkpoint", "checkpoint_interval", "comm", "workers")


def minimize_many(
    fun: Callable[..., Any],
    x0s: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[OptimizeResult]:
    """Do what `minimize` does from each of many starts, with functions that take a stack of points.

    Parameters
    ----------
    fun : callable
        ``fun(xs, *args)`` returns a value for each of ``xs[0], xs[1], ...``, or ``(values, gradients)`` if
        `jac` is True. The stack shrinks as starts finish.
    x0s : array_like
        The starts, along the first axis.
    jac, hess, hessp : optional
        As in `minimize`. Functions take stacks and return stacks.
    callback : callable, optional
        Called for each iteration of each start. `intermediate_result.start` is its index in `x0s`.
        StopIteration ends that start only.
    args, method, bounds, constraints, tol, options
        As in `minimize`, and the same for all starts. Limits hold for each start. There is no `checkpoint`,
        `comm` or `workers`.

    Returns
    -------
    list of scipy.optimize.OptimizeResult
        In the order of `x0s`.

    Notes
    -----
    A start at whose point a function raises ends with `Status.INTERRUPTED`, and its result has the exception
    as `error`. If all end so, or on Ctrl-C, the exception propagates, with the list as its `lrhb_result`.

    Examples
    --------
    >>> import lrhb
    >>> results = lrhb.minimize_many(lambda xs: (xs[:, 0] ** 2 - 1) ** 2, [[-0.8], [0.9]])
    >>> [round(float(result.x[0]), 3) for result in results]
    [-1.0, 1.0]
    """
    if not callable(fun):
        raise TypeError(f"fun={fun!r:.200}: must be a function")
    jac, args = read_jac(jac), args if isinstance(args, tuple) else (args,)
    choice, keywords, own = choose_solver(method, jac, constraints, tol, options, not hess is hessp is None)
    for name in FOR_ONE_START:
        if options and options.get(name) is not None:
            raise ValueError(f"{name}={options[name]!r:.200}: only lrhb.minimize takes this option")
    starts = _read_starts(x0s)
    bounds = _read_bounds(bounds, starts.shape[1:])
    new_solver: Callable[[Array], Solver] = functools.partial(choice.build, bounds=bounds, keywords=keywords)
    results = _refuse_starts(starts, bounds, new_solver)
    usable = {index: start for index, start in enumerate(starts) if index not in results}
    values = Stacked("fun", fun, args, "fg" if jac is True else "f")
    gradients = Stacked("jac", jac, args, "g") if callable(jac) else jac

    family = family_of(choice.kind)
    needs_hessian = family.uses_hessian and choice.has_hessian
    calls_more = needs_hessian or family.is_told_constraints or has_nonlinear(keywords.get("constraints", []))
    has_gradient, needs_gradient = jac is True or callable(jac), family.uses_gradient
    is_plain = callback is None and hess is None and hessp is None and not (own or calls_more)
    crowd: Solvers | Calls
    if is_plain and (has_gradient if needs_gradient else jac is None):
        crowd = Solvers(usable, new_solver, values, gradients)
    else:
        crowd = Calls(
            usable,
            None if callback is None else read_callback(callback),
            by_differences=needs_gradient and not has_gradient,
            need_threads=has_gradient or calls_more or "fallback" in own,
            fun=values,
            jac=gradients,
            hess=Stacked("hess", hess, args, "h") if callable(hess) else hess,
            hessp=Stacked("hessp", hessp, args, "g") if callable(hessp) else hessp,
            method=method,
            bounds=bounds,
            constraints=keywords.get("constraints", ()),
            tol=tol,
            options=options,
        )
    try:
        crowd.complete(results)
        if usable and all("error" in results[index] for index in usable):
            raise results[min(usable)]["error"]
    except BaseException as error:
        with contextlib.suppress(Exception):
            crowd.interrupt(results, error)
            for index in usable.keys() - results.keys():
                results[index] = stopped(new_solver(starts[index]), error)
            error.lrhb_result = [results[index] for index in range(len(starts))]  # type: ignore[attr-defined]
        raise
    if dialect := dialect_of(method):
        results = {index: reword(dialect, result) for index, result in results.items()}
    return [results[index] for index in range(len(starts))]


def _read_starts(x0s: ArrayLike) -> Array:
    starts = inputs.real_array("x0s", x0s)
    if starts.ndim < 2 or 0 in starts.shape[1:]:
        raise ValueError(f"x0s has shape {starts.shape}: it must have a row for each start, as in (starts, n)")
    return starts


def _read_bounds(bounds: Any, shape: tuple[int, ...]) -> Bounds:
    """Once, into the form that is quickest to read again."""
    lower, upper = np.empty((2, math.prod(shape)))
    inputs.read_bounds(bounds, shape, lower, upper)
    return Bounds(lower, upper)


def _refuse_starts(starts: Array, bounds: Bounds, new_solver: Callable[..., "Solver"]) -> dict[int, OptimizeResult]:
    """Results for the starts that no bound makes finite."""
    inside = np.clip(starts.reshape(len(starts), np.size(bounds.lb)), bounds.lb, bounds.ub)
    results = {}
    for index in np.flatnonzero(~np.isfinite(inside).all(axis=1)).tolist():
        solver = new_solver(np.zeros(starts.shape[1:]))
        Driver(solver).stop(exits.start_not_finite(index))
        results[index] = solver.result()
        results[index]["x"] = starts[index].copy()
    return results
