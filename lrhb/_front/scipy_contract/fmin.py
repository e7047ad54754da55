"""`scipy.optimize.fmin_slsqp`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrhb._front.scipy_contract.minimize import minimize
from lrhb._parts import inputs

ITER, ACC, EPSILON = 100, 1e-6, inputs.EPSILON**0.5  # SciPy's defaults


def fmin_slsqp(
    func: Callable[..., Any],
    x0: ArrayLike,
    eqcons: Iterable[Callable[..., Any]] = (),
    f_eqcons: Callable[..., Any] | None = None,
    ieqcons: Iterable[Callable[..., Any]] = (),
    f_ieqcons: Callable[..., Any] | None = None,
    bounds: Any = (),
    fprime: Callable[..., Any] | None = None,
    fprime_eqcons: Callable[..., Any] | None = None,
    fprime_ieqcons: Callable[..., Any] | None = None,
    args: Any = (),
    iter: int = ITER,
    acc: float = ACC,
    iprint: int = 1,
    disp: int | None = None,
    full_output: bool | int = 0,
    epsilon: float = EPSILON,
    callback: Callable[..., Any] | None = None,
) -> Any:
    """Minimise under constraints by lrhb's "sqp", with the arguments of `scipy.optimize.fmin_slsqp`.

    At their default values, `iter`, `acc` and `epsilon` leave the limit, the stopping test and the difference steps
    to lrhb.

    Returns
    -------
    x : ndarray
        Or with `full_output`, ``(x, f, iterations, status, message)``, where a status of 0 is a success.

    Examples
    --------
    >>> from lrhb.optimize import fmin_slsqp
    >>> fmin_slsqp(lambda x: x @ x, [3, 0], eqcons=[lambda x: x[0] + x[1] - 2], iprint=0).round(4)
    array([1., 1.])
    """
    args, level = tuple(args), iprint if disp is None else disp
    constraints = [
        {"type": kind, "fun": fun, "jac": jac, "args": args}
        for kind, each, whole, jacobian in (
            ("eq", eqcons, f_eqcons, fprime_eqcons),
            ("ineq", ieqcons, f_ieqcons, fprime_ieqcons),
        )
        for fun, jac in [*((one, None) for one in each), (whole, jacobian)]
        if fun is not None
    ]
    given = {"maxiter": (iter, ITER), "ftol": (acc, ACC), "eps": (epsilon, EPSILON)}
    options = {name: value for name, (value, default) in given.items() if np.any(value != default)}
    bounds = None if bounds is None or (hasattr(bounds, "__len__") and len(bounds) == 0) else bounds
    result = minimize(
        func,
        np.ravel(inputs.real_array("x0", x0)),
        args,
        "SLSQP",
        fprime,
        bounds=bounds,
        constraints=constraints,
        callback=callback,
        options={**options, "iprint": level, "disp": level != 0},
    )
    return tuple(result[name] for name in ("x", "fun", "nit", "status", "message")) if full_output else result["x"]
