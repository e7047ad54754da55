"""`scipy.optimize.least_squares`, on the cubic method."""

import contextlib
import functools
import weakref
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.optimize import least_squares as scipy_least_squares

from lrhb._front.arguments import read_callback
from lrhb._front.fitting.curvature import weighted
from lrhb._front.fitting.jacobians import ResidualDifferences, SparseDifferences
from lrhb._front.fitting.losses import Loss
from lrhb._front.fitting.residuals import NoNormalMatrix, Residuals
from lrhb._front.workers import check_workers, mapping
from lrhb._parts import inputs
from lrhb._parts.differences.quotients import SCHEMES
from lrhb._parts.options import integer, number, read_option, warn
from lrhb._solver.classes import LeastSquares
from lrhb._solver.solver import Driver
from lrhb._termination import exits, scipy_exits
from lrhb._termination.exits import Status
from lrhb._vectors.arrays import Array

DEFAULT_TOL = 1e-8  # SciPy's, for ftol, xtol and gtol
NFEV_EACH, MORE_NFEV = 100, 5000  # SciPy's default limit is the first alone, which ends two of NIST's runs too soon
OFF_BOUND = 1e-10  # SciPy's, relative
METHODS = ("trf", "dogbox", "lm")


class BadStart(ValueError):
    """The residuals or their Jacobian are not finite at x0."""


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = DEFAULT_TOL,
    xtol: float | None = DEFAULT_TOL,
    gtol: float | None = DEFAULT_TOL,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
) -> OptimizeResult:
    """Minimise a sum of squared residuals under bounds, with the arguments of `scipy.optimize.least_squares`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the vector of residuals. NaN or infinity means "cannot evaluate here".
    jac : callable, "2-point", "3-point" or "cs"
        Their Jacobian, dense or sparse. With `jac_sparsity`, differences take few evaluations.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Unlike SciPy's "trf", the solver may evaluate exactly on a bound.
    method : {"trf", "dogbox", "lm"}
        All three run lrhb's cubic method with J'J as the Hessian, which ignores `tr_solver` and `tr_options`. The
        problem goes to SciPy if `jac` returns a LinearOperator, or if J'J would be far larger than J.
    ftol : float
        The run ends when the estimated remaining decrease in the cost is below this share of it.
    xtol, gtol : float
        At their defaults they end no run, since they would depend on the units. Another `gtol` replaces the test by
        one of the projected gradient. A smaller `xtol` tightens `ftol`.
    loss, f_scale, x_scale, diff_step, verbose, callback, workers
        As in SciPy.
    max_nfev : int, optional
        The maximum number of evaluations of `fun`, without those for differences. The default is 100 n + 5000.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's fields, and `method`, which says what ran. `status` is positive for a success, 0 at a limit or a
        stall, -1 if `jac` disagrees with `fun`, and -2 if the callback stopped the run.

    Examples
    --------
    >>> import numpy as np
    >>> from lrhb.optimize import least_squares
    >>> t = np.linspace(0, 4, 20)
    >>> result = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - 3 * np.exp(-t / 2), [1, 1], bounds=(0, np.inf))
    >>> result.x.round(6)
    array([3. , 0.5])
    """
    given = dict(locals())
    _check_choices(method, jac, loss, tr_solver, jac_sparsity, verbose)
    start = _read_start(x0)
    box = read_bounds(bounds, start.size)
    _check_box(box, start, method)
    options = _tolerances(ftol, xtol, gtol, method) | {"x_scale": _read_scale(x_scale, start), "disp": verbose == 2}
    limit = NFEV_EACH * start.size + MORE_NFEV if max_nfev is None else max_nfev
    options["maxfun"] = read_option("max_nfev", limit, integer(1))
    bound = functools.partial(_Bound, args=args, kwargs=kwargs or {})
    cost = Loss(loss, read_option("f_scale", f_scale, number(0, strict=True)))
    residuals = Residuals(bound(fun), bound(jac) if callable(jac) else None, cost, start.size)
    residuals.must_be_dense, first = method == "lm" or tr_solver == "exact", residuals.evaluate(start)
    if not np.isfinite(first.cost) and ((inner := _off_bounds(start, box)) != start).any():
        first = residuals.evaluate(inner)
    driver = residuals.driver = Driver(LeastSquares(first.x, box, residuals=weakref.proxy(residuals), **options))
    if method == "lm" and first.r.size < start.size:
        raise ValueError(f"method='lm' needs a residual for each variable, but has {first.r.size} for {start.size}")
    if not callable(jac):
        residuals.differences = _differences(driver, jac, diff_step, jac_sparsity, first.r.size)
    review = residuals.differences and residuals.differences.get_review()
    driver.use_reviews((review,) if review else (), None if not review else start.size, True)
    try:
        with contextlib.ExitStack() as stack:
            if workers is not None and workers != 1:
                check_workers(workers)
                residuals.map = stack.enter_context(mapping(workers, residuals.call))[0]
            _solve(residuals, None if callback is None else read_callback(callback))
    except NoNormalMatrix:
        return _by_scipy(given)
    result = _result(residuals)
    if method == "lm" and not callable(jac):
        result["njev"] = None  # as in SciPy
    if verbose:
        print(result["message"])
        print(
            f"{result['nfev']} evaluations lowered the cost from {first.cost:.4e} to {result['cost']:.4e}. "
            f"The optimality is {result['optimality']:.2e}."
        )
    return result


class _Bound:
    """A function of x alone, which a process pool can pickle."""

    def __init__(self, function: Any, args: Any, kwargs: Mapping[str, Any]) -> None:
        if not callable(function):
            raise TypeError(f"fun={function!r:.200}: must be a function")
        self.function, self.args, self.kwargs = function, args, kwargs

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.args, **self.kwargs)


def _solve(residuals: Residuals, callback: Callable[[OptimizeResult], Any] | None) -> None:
    driver, solver = residuals.driver, residuals.driver.solver
    if callback is not None:
        driver.new_iterates()
    while (request := solver.ask()) is not None:
        solver.tell(*residuals.answer(request))
        if callback is not None and any(_stops(callback, iterate, residuals) for iterate in driver.new_iterates()):
            driver.stop(exits.STOPPED_BY_CALLBACK)


def _stops(callback: Callable[[OptimizeResult], Any], iterate: OptimizeResult, residuals: Residuals) -> bool:
    iterate.update(cost=iterate["fun"], fun=residuals.at(iterate["x"]).r.copy(), grad=iterate.pop("jac"))
    try:
        return callback(iterate) is True
    except StopIteration:
        return True


def _result(residuals: Residuals) -> OptimizeResult:
    found = residuals.driver.solver.result()
    at = residuals.at(found["x"])
    if found["status"] == Status.BAD_START:
        what = "Jacobian has NaN or infinite entries" if np.isfinite(at.r).all() else "Residuals are not finite"
        raise BadStart(f"{what} in the initial point. Start where the residuals and their derivatives are finite.")
    at = residuals.with_jacobian(at.x)
    g, (status, message) = at.slopes @ at.jacobian, scipy_exits.of_least_squares(found["status"], found["message"])
    return exits.new_result(
        message=message,
        success=found["success"],
        status=status,
        method=found["method"],
        fun=at.r,
        x=found["x"],
        cost=at.cost,
        jac=weighted(at.jacobian, residuals.loss(at.r, 0)[2]),
        grad=g,
        optimality=float(abs(np.clip(g, at.x - residuals.driver.box.upper, at.x - residuals.driver.box.lower)).max()),
        active_mask=found["active_mask"].astype(int),
        nfev=found["nfev"],
        njev=residuals.njev,
    )


def _by_scipy(given: dict[str, Any]) -> OptimizeResult:
    """What is None is left out, since older releases lack some arguments."""
    optional = ("x_scale", "tr_options", "kwargs", "callback", "workers")
    result: OptimizeResult = scipy_least_squares(
        **{name: value for name, value in given.items() if not (value is None and name in optional)}
    )
    result["method"] = given["method"]
    return result


# Reading the arguments. What SciPy refuses is refused, so that a program can go back to it.


def _check_choices(method: Any, jac: Any, loss: Any, tr_solver: Any, sparsity: Any, verbose: Any) -> None:
    choices = {
        "method": (method, METHODS),
        "tr_solver": (tr_solver, (None, "exact", "lsmr")),
        "verbose": (verbose, (0, 1, 2)),
    }
    for name, (value, allowed) in choices.items():
        if value not in allowed:
            raise ValueError(f"{name}={value!r:.200}: must be one of {', '.join(map(repr, allowed))}")
    if not (callable(jac) or (isinstance(jac, str) and jac in SCHEMES)):
        raise ValueError(f"jac={jac!r:.200}: must be a function or one of {', '.join(map(repr, SCHEMES))}")
    if method == "lm" and loss != "linear":
        raise ValueError(f"loss={loss!r:.200}: method='lm' takes only 'linear'")
    if sparsity is not None and not callable(jac) and (method == "lm" or tr_solver == "exact"):
        raise ValueError("jac_sparsity was given, but method='lm' and tr_solver='exact' take only a dense Jacobian")


def _read_start(x0: ArrayLike) -> Array:
    if np.iscomplexobj(x0):
        raise ValueError(f"x0={x0!r:.200}: must be real")
    start = np.array(inputs.real_array("x0", x0), ndmin=1)
    if start.ndim != 1:
        raise ValueError(f"x0 has shape {start.shape}: it must be a vector")
    return start


def read_bounds(bounds: Any, n: int) -> inputs.BoundArrays:
    """Here a pair is (all lower bounds, all upper bounds)."""
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if not (isinstance(sides, Sized) and np.iterable(sides) and len(sides) == 2):
        raise ValueError(f"bounds={bounds!r:.200}: must be (lower, upper) or a scipy.optimize.Bounds")
    lower, upper = (inputs.real_array("bounds", side) for side in sides)
    for side in (lower, upper):
        if side.shape not in ((), (n,), (1,) if hasattr(bounds, "lb") else ()):
            raise ValueError(f"bounds has a side of shape {side.shape}: it must be one number, or {n} as in x0")
    return inputs.BoundArrays(np.broadcast_to(lower, n).copy(), np.broadcast_to(upper, n).copy())


def _check_box(box: inputs.BoundArrays, start: Array, method: str) -> None:
    if method == "lm" and (np.isfinite(box.lb).any() or np.isfinite(box.ub).any()):
        raise ValueError("bounds were given, but method='lm' takes none: leave method out")
    for i in np.flatnonzero(~(box.lb < box.ub))[:1]:
        raise ValueError(f"the bounds of x[{i}] are ({box.lb[i]}, {box.ub[i]}): the lower must be less than the upper")
    for i in np.flatnonzero(~((box.lb <= start) & (start <= box.ub)))[:1]:
        raise ValueError(
            f"Initial guess is outside of provided bounds: x0[{i}]={start[i]} must lie in [{box.lb[i]}, {box.ub[i]}]"
        )


def _off_bounds(start: Array, box: inputs.BoundArrays) -> Array:
    """Where SciPy starts, so that its callers may start on a bound at which the residuals are undefined."""
    distance = np.minimum(OFF_BOUND * np.maximum(abs(start), 1), (box.ub - box.lb) / 2)
    return np.asarray(start + distance * (start == box.lb) - distance * (start == box.ub))


def _read_scale(x_scale: Any, start: Array) -> Array | None:
    """The solver finds the units by itself, unless they are given for each variable."""
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    with contextlib.suppress(TypeError):
        scale = inputs.real_array("x_scale", x_scale)
        if scale.shape in ((), start.shape) and ((scale > 0) & (scale < np.inf)).all():
            return scale if scale.ndim else None
    raise ValueError(f"x_scale={x_scale!r:.200}: must be 'jac', a positive number, or one for each variable")


def _tolerances(ftol: Any, xtol: Any, gtol: Any, method: str) -> dict[str, Any]:
    given = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    values = {name: 0.0 if tol is None else read_option(name, tol, number()) for name, tol in given.items()}
    off = [name for name, tol in values.items() if tol < inputs.EPSILON]
    for name in off:
        if given[name] is not None:
            warn(f"{name}={given[name]} is below the machine epsilon, which turns its test off.", UserWarning)
    if len(off) == len(given) or (off and method == "lm"):
        needed = "all of them" if method == "lm" else "at least one"
        raise ValueError(f"ftol={ftol}, xtol={xtol} and gtol={gtol}: {needed} must exceed the machine epsilon")
    if "gtol" not in off and (gtol != DEFAULT_TOL or len(off) == 2):
        return {"gtol": values["gtol"]}
    rtol = values["xtol"] ** 2 if "ftol" in off else values["ftol"]  # near a minimum the cost is quadratic in x
    return {"rtol": min(rtol, values["xtol"] if inputs.EPSILON <= values["xtol"] < DEFAULT_TOL else 1)}


def _differences(driver: Driver, scheme: str, step: Any, sparsity: Any, m: int) -> ResidualDifferences:
    step = None if step is None else np.abs(step)
    if sparsity is None:
        return ResidualDifferences(driver, scheme, None, step)
    pattern = sparsity if hasattr(sparsity, "tocsc") else np.atleast_2d(sparsity)
    if pattern.shape != (shape := (m, driver.box.space.n)):
        raise ValueError(f"jac_sparsity has shape {pattern.shape}: it must be {shape}, a row a residual")
    return SparseDifferences(driver, scheme, step, pattern)
