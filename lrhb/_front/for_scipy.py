"""lrhb in SciPy's place: as its `fmin_l_bfgs_b`, and as a `method` for whatever calls its `minimize`."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lrhb._front.arguments import read_method
from lrhb._front.dialects import dialect_of
from lrhb._front.minimize import minimize
from lrhb._parts import inputs
from lrhb._parts.options import integer, number, read_option
from lrhb._termination import scipy_exits
from lrhb._vectors.arrays import Array

# The method of SciPy's that takes the same arguments. For the others it is SLSQP.
STANDS_FOR = {
    "lrhb": "L-BFGS-B", "bopt": "L-BFGS-B", "l-bfgs-b": "L-BFGS-B", "pdproj": "trust-constr", "cubic": "trust-constr",
}  # fmt: skip
MOST_PAIRS = 1000  # half of the largest maxcor


def scipy_method(method: str | None = None) -> Callable[..., OptimizeResult]:
    """A `method` for `scipy.optimize.minimize`, and for what is built on it, such as `basinhopping` and `shgo`.

    `method` is any that `lrhb.minimize` takes.

    Examples
    --------
    >>> import lrhb
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [0, 0], jac=rosen_der, method=lrhb.scipy_method()).x.round(4)
    array([1., 1.])
    """
    return CustomMethod(None if method is None else dialect_of(method) or read_method(method))


class CustomMethod:
    """Callers of SciPy decide by a method's name which arguments to pass on, so this one answers as names do.

    Otherwise statsmodels would drop the bounds without a word, and lmfit the gradient.
    """

    def __init__(self, method: str | None) -> None:
        self._method, self._name = method, STANDS_FOR.get(method or "", "SLSQP")

    def __call__(self, *arguments: Any, **keywords: Any) -> OptimizeResult:
        return called_by_scipy(self._method, *arguments, **keywords)

    def lower(self) -> str:
        """shgo passes bounds, constraints and all derivatives to the method of this name."""
        return _CustomName("_custom")

    def __eq__(self, other: object) -> bool:
        return other._method == self._method if isinstance(other, CustomMethod) else other == self._name

    def __hash__(self) -> int:
        return hash(self._name)

    def __reduce__(self) -> tuple[Any, ...]:
        return scipy_method, (self._method,)

    def __repr__(self) -> str:
        return f"lrhb.scipy_method({self._method!r})"


class _CustomName(str):
    def startswith(self, *_: Any) -> NoReturn:
        """lmfit.minimize looks the name up so, and on finding nothing would run Nelder-Mead."""
        raise TypeError(
            "method=lrhb.scipy_method() was given where only a name will do. With lmfit, call "
            "Minimizer(...).scalar_minimize(method=lrhb.scipy_method())"
        )


def called_by_scipy(
    method: str | None,
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    **options: Any,
) -> OptimizeResult:
    if type(fun).__name__ == "MemoizeJac" and id(getattr(jac, "__self__", None)) == id(fun):
        fun, jac = fun.fun, True  # SciPy's wrapper for jac=True would hide calls of fun from maxfun
    return minimize(fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options)


def lbfgsb_options(m: int, factr: float, pgtol: float) -> dict[str, Any]:
    """Those that give L-BFGS-B's memory and stopping tests."""
    return {
        "maxcor": 2 * min(read_option("m", m, integer(1)), MOST_PAIRS),
        "ftol": read_option("factr", factr, number(0)) * inputs.EPSILON,
        "gtol": read_option("pgtol", pgtol, number(0)),
    }


def fmin_l_bfgs_b(
    func: Callable[..., Any],
    x0: ArrayLike,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    approx_grad: bool | int = 0,
    bounds: Any = None,
    m: int = 10,
    factr: float = 1e7,
    pgtol: float = 1e-5,
    epsilon: ArrayLike | None = 1e-8,
    iprint: int | None = -1,
    maxfun: float = 15000,
    maxiter: float = 15000,
    disp: int | None = None,
    callback: Callable[..., Any] | None = None,
    maxls: int = 20,
) -> tuple[Array, float, dict[str, Any]]:
    """Minimise by L-RH-B, with the arguments, defaults and stopping tests of `scipy.optimize.fmin_l_bfgs_b`.

    `func` returns ``(f, g)``, unless `fprime` gives g or `approx_grad` asks for differences. `m` pairs become
    ``maxcor=2*m`` vectors, which is the same memory. `disp` overrides `iprint`.

    Returns
    -------
    x : ndarray
        Flat, as it is given to `func`.
    f : float
        The value at x.
    info : dict
        `grad`, `funcalls`, `nit`, `task`, and `warnflag`: 0 for a success, 1 at a limit, and else 2. `task` is
        SciPy's text wherever SciPy has the same exit.

    Examples
    --------
    >>> import lrhb
    >>> x, f, info = lrhb.fmin_l_bfgs_b(lambda x: (x @ x, 2 * x), [3.0, 4.0], bounds=[(1, 5), (2, 5)])
    >>> x, f, info["warnflag"]
    (array([1., 2.]), 5.0, 0)
    """
    options = {
        **lbfgsb_options(m, factr, pgtol),
        "eps": epsilon if approx_grad else None,
        "iprint": iprint if disp is None else read_option("disp", disp, integer()) or -1,
        "maxfun": maxfun,
        "maxiter": maxiter,
        "maxls": maxls,
    }
    jac = None if approx_grad else True if fprime is None else fprime
    start = np.ravel(inputs.real_array("x0", x0))
    arguments = inputs.unpacked(args, func)  # SciPy does that here, though not in minimize
    result = minimize(func, start, arguments, "L-BFGS-B", jac, bounds=bounds, callback=callback, options=options)
    info = {
        "grad": result["jac"],
        "task": scipy_exits.fortran_task(result["message"]),
        "funcalls": result["nfev"],
        "nit": result["nit"],
        "warnflag": min(int(result["status"]), 2),
    }
    return result["x"], result["fun"], info
