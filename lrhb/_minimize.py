"""Forward communication: a loop over the protocol, with SciPy's signature."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from lrhb._methods import method_class


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise `fun` from `x0`."""
    extra = {"constraints": constraints} if constraints else {}
    solver = method_class((method or "lrhb").lower())(x0, bounds, **extra, **(options or {}))
    while (request := solver.ask()) is not None:
        f = g = h = None
        if request.needs_f or (request.needs_g and jac is True):
            f = fun(request.x.copy(), *args)
            if jac is True:
                f, g = f
        if request.needs_g and g is None:
            g = jac(request.x.copy(), *args)
        if request.needs_h:
            h = hess(request.x.copy(), *args)
        if solver.tell(f, g, h) and callback is not None:
            callback(solver._iterate())
    return solver.result()
