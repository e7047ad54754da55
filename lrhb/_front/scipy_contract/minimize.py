"""`scipy.optimize.minimize`, by lrhb where that is the better solver."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning
from scipy.optimize import minimize as scipy_minimize  # now, since a user may replace it by ours

from lrhb._front import minimize as own
from lrhb._front.arguments import read_callback, with_options
from lrhb._front.scipy_contract.options import METHODS, Method, for_solver, steers_scipy
from lrhb._front.scipy_contract.results import as_from, slsqp_multipliers
from lrhb._front.simulation import Simulation
from lrhb._parts import inputs
from lrhb._parts.constraints.linear import FEW_ROWS, MAX_ROWS, MAX_VARIABLES, count_rows, listed
from lrhb._parts.differences.quotients import SCHEMES
from lrhb._parts.options import warn
from lrhb._solver.classes import CLASSES


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a function, with the arguments, result fields and statuses of `scipy.optimize.minimize`.

    Parameters
    ----------
    method : str or callable, optional
        "BFGS", "CG", "L-BFGS-B" and "TNC" run lrhb's method "lrhb", and "SLSQP" runs "sqp". The default is chosen as in
        SciPy. Any other method of SciPy's is run by SciPy, and so is one of those five with an option that steers
        SciPy's own algorithm, such as `c2` or `hess_inv0`. lrhb's own names go to `lrhb.minimize`.
    options : dict, optional
        Those of the method, and lrhb's own such as `rtol` or `maxtime`. Without a tolerance, lrhb's default stopping
        test applies, and without a limit, a run goes on while it makes progress.
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback
        As in SciPy.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With the fields of the method that was named. `method` says what ran.

    Examples
    --------
    >>> from lrhb.optimize import minimize
    >>> budget = {"type": "ineq", "fun": lambda x: 1 - x[0] - x[1]}
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0], method="SLSQP", constraints=budget)
    >>> result.method, result.x.round(4) + 0, result.multipliers.round(4)
    ('sqp', array([0., 1.]), array([2.]))
    """
    if isinstance(method, str) and method.lower() in CLASSES:
        return own.minimize(fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options)
    if method is None:
        constraints = listed(constraints)
        method = "SLSQP" if constraints else "BFGS" if bounds is None else "L-BFGS-B"
    known = METHODS.get(method.lower()) if isinstance(method, str) else None
    if known is not None:
        constraints, options = listed(constraints), with_options(options)
    if known is None or steers_scipy(known, options or {}) or _is_too_large(known, np.size(x0), jac, constraints):
        given: Any = fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        result: OptimizeResult = scipy_minimize(*given)
        if isinstance(result, dict) and isinstance(method, str):
            result.setdefault("method", method)
        return result

    start = np.array(inputs.real_array("x0", x0), ndmin=1, copy=None)
    if start.ndim != 1:
        raise ValueError(f"'x0' must only have one dimension, but has shape {start.shape}. lrhb.minimize takes any.")
    _warn_of_ignored(known, hess, hessp, bounds, constraints)
    if not (callable(jac) or jac is True or (isinstance(jac, str) and jac in SCHEMES)):
        jac = None
    bounds = bounds if known.takes_bounds else None
    points = [start.copy()] if options and options.get("return_all") and not known.takes_bounds else None
    callback = callback if points is None else _recording(points, callback)
    options = for_solver(known, options or {}, tol)
    if known.solver == "sqp":
        return _by_sqp(fun, start, args, jac, bounds, constraints, callback, options)
    if np.isnan(start).any():
        call, _ = own.prepare(fun, np.nan_to_num(start), args, "lrhb", jac, None, None, bounds, (), None, None, options)
        found = call.refuse_nan(start)
    else:
        found = own.minimize(fun, start, args, "lrhb", jac, bounds=bounds, callback=callback, options=options)
    result = as_from(known.name, found)
    if "iprint" in options and not (known.takes_bounds or result["success"]):  # SciPy warns under disp
        warn(result["message"], OptimizeWarning)
    if points is not None:
        result["allvecs"] = points
    return result


def _by_sqp(
    fun: Any, x0: Any, args: Any, jac: Any, bounds: Any, constraints: list[Any], callback: Any, options: dict[str, Any]
) -> OptimizeResult:
    constraints = [_for_sqp(item, _is_given(jac)) for item in constraints]
    start = np.where(np.isnan(x0), 0, x0)
    call, rest = own.prepare(fun, start, args, "sqp", jac, None, None, bounds, constraints, None, callback, options)
    call.driver.make_ftol_absolute()
    found = call.refuse_nan(x0) if np.isnan(x0).any() else own.run(call, rest)
    assert isinstance(call.objective, Simulation)
    result = as_from("SLSQP", found)
    result["multipliers"] = slsqp_multipliers(found, constraints, call.objective.functions)
    return result


def _for_sqp(item: Any, has_gradient: bool) -> Any:
    """Differences never leave a linear equality, and so could not measure its multiplier. They leave a function's."""
    if isinstance(item, Mapping):
        return {**item, "args": tuple(args)} if np.iterable(args := item.get("args")) else item
    if isinstance(item, LinearConstraint) and not has_gradient and np.any(item.lb == item.ub):
        matrix: Any = item.A
        return NonlinearConstraint(matrix.dot, item.lb, item.ub, _Constant(matrix))
    return item


class _Constant:
    """A Jacobian that a process pool can pickle."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __call__(self, x: Any) -> Any:
        return self.matrix


def _is_given(jac: Any) -> bool:
    return jac is True or callable(jac)


def _is_too_large(method: Method, n: int, jac: Any, constraints: list[Any]) -> bool:
    if method.solver != "sqp":
        return False
    functions = [item for item in constraints if not isinstance(item, LinearConstraint)]
    jacs = [jac, *(item.get("jac") if isinstance(item, Mapping) else item.jac for item in functions)]
    rows = count_rows(constraints)
    return rows > MAX_ROWS or (n > MAX_VARIABLES and (rows > FEW_ROWS or not all(map(_is_given, jacs))))


def _warn_of_ignored(method: Method, hess: Any, hessp: Any, bounds: Any, constraints: list[Any]) -> None:
    """In SciPy's words, by which its callers filter these warnings."""
    ignored = {
        "does not use Hessian information (hess)": hess is not None,
        "does not use Hessian-vector product information (hessp)": hessp is not None,
        "cannot handle constraints": bool(constraints) and method.solver != "sqp",
        "cannot handle bounds": bounds is not None and not method.takes_bounds,
    }
    for text in filter(ignored.get, ignored):
        warn(f"Method {method.name} {text}.", RuntimeWarning)


def _recording(points: list[Any], callback: Any) -> Callable[[OptimizeResult], None]:
    notify = None if callback is None else read_callback(callback)

    def record(intermediate_result: OptimizeResult) -> None:
        points.append(intermediate_result["x"].copy())
        if notify is not None:
            notify(intermediate_result)

    return record
