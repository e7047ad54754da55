"""`scipy.optimize.curve_fit`, on `least_squares`."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from lrhb._front.fitting.least_squares import BadStart, least_squares, read_bounds
from lrhb._parts import inputs
from lrhb._parts.options import warn
from lrhb._vectors.arrays import Array

NOT_FOUND = "Optimal parameters not found: "  # SciPy's words, which its callers look for


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *parameters)`` to `ydata`, with the arguments and results of `scipy.optimize.curve_fit`.

    Every `method` runs `lrhb.optimize.least_squares`, which gets the further keywords. Under "lm", the default without
    bounds, those of SciPy's `leastsq` are understood too.

    Returns
    -------
    popt : ndarray
        The parameters that fit best.
    pcov : ndarray
        Their estimated covariance. It is scaled by the variance of the residuals, unless `absolute_sigma` is set.
    infodict, mesg, ier
        With `full_output`, as in SciPy.

    Raises
    ------
    RuntimeError
        If the fit does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> from lrhb.optimize import curve_fit
    >>> t, y = [0, 1, 2, 3, 4], [3.02, 1.79, 1.12, 0.66, 0.41]
    >>> popt, pcov = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y)
    >>> popt.round(2), np.sqrt(np.diag(pcov)).round(2)
    (array([3.01, 0.5 ]), array([0.02, 0.01]))
    """
    n = _count_parameters(f) if p0 is None else np.size(p0)
    box = read_bounds(bounds, n)
    start = _inside(box) if p0 is None else np.ravel(inputs.real_array("p0", p0))
    is_bounded = bool(np.isfinite(box).any())
    method = method or ("trf" if is_bounded else "lm")
    if method == "lm" and is_bounded:
        raise ValueError("bounds were given, but method='lm' takes none: leave method out")
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument: bind further arguments to f with a lambda")
    model = _Misfit(f, jac, *_read_data(xdata, ydata, sigma, check_finite, nan_policy))
    if method == "lm":
        if n > model.y.size > 1:
            raise TypeError(
                f"The number of func parameters={n} is too large: there are only {model.y.size} data points"
            )
        kwargs = _from_leastsq(kwargs, model)
    else:
        kwargs.setdefault("max_nfev", kwargs.pop("maxfev", None))
        kwargs["method"] = method
    try:
        result = least_squares(model, start, model.jacobian if callable(jac) else jac or "2-point", box, **kwargs)
    except BadStart as error:
        raise (RuntimeError(f"{NOT_FOUND}{error}") if method == "lm" else error) from None
    if not result["success"]:
        raise RuntimeError(NOT_FOUND + result["message"])
    jacobian = result["jac"].toarray() if hasattr(result["jac"], "toarray") else result["jac"]
    covariance, freedom = _inverse_of_normal_matrix(jacobian, method != "lm"), result["fun"].size - n
    if covariance is None or (freedom <= 0 and not absolute_sigma):
        cause = "the data do not determine them all" if covariance is None else "there are no more data than parameters"
        warn(f"Covariance of the parameters could not be estimated: {cause}.", OptimizeWarning)
        covariance = np.full((n, n), np.inf)
    elif not absolute_sigma:
        covariance *= 2 * result["cost"] / freedom
    if not full_output:
        return result["x"], covariance
    info = _info_of_leastsq(result, jacobian, model) if method == "lm" else {"nfev": result["nfev"]}
    return (
        result["x"],
        covariance,
        info | {"fvec": result["fun"]},
        result["message"],
        1 if method == "lm" else result["status"],
    )


class _Misfit:
    """The residuals in units of their errors. `errors` are standard deviations, or a covariance's Cholesky factor."""

    most_calls, has_transposed_jacobian = math.inf, False

    def __init__(self, f: Any, jac: Any, x: Any, y: Array, errors: Array | None) -> None:
        self.f, self.jac, self.x, self.y, self.errors, self.calls = f, jac, x, y, errors, 0

    def __call__(self, parameters: Array) -> Any:
        if self.calls >= self.most_calls:
            raise RuntimeError(f"{NOT_FOUND}Number of calls to function has reached maxfev = {self.most_calls}.")
        self.calls += 1
        if (values := self.f(self.x, *parameters)) is None:
            raise TypeError("f returned None: it must return the model's values at xdata")
        return self._whitened(np.asarray(values - self.y))

    def jacobian(self, parameters: Array) -> Any:
        given = self.jac(self.x, *parameters)
        given = np.transpose(given) if self.has_transposed_jacobian else given
        return given if self.errors is None else self._whitened(np.asarray(given))

    def _whitened(self, rows: Any) -> Any:
        if self.errors is None:
            return rows
        if self.errors.ndim == 2:
            return scipy.linalg.solve_triangular(self.errors, rows, lower=True, check_finite=False)
        return (rows.T / self.errors).T


def _count_parameters(f: Any) -> int:
    kinds = [parameter.kind for parameter in inspect.signature(f).parameters.values()]
    n = sum(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds) - 1
    if n < 1:
        raise ValueError("Unable to determine number of fit parameters: f names none after xdata, so give p0")
    return n


def _inside(box: inputs.BoundArrays) -> Array:
    """SciPy's default start: 1, or a unit from the only bound, or halfway between two."""
    has_lower, has_upper = np.isfinite(box)
    with np.errstate(invalid="ignore"):
        choices = (box.lb + box.ub) / 2, box.lb + 1, box.ub - 1
    return np.select([has_lower & has_upper, has_lower, has_upper], choices, 1.0)


def _read_data(x: Any, y: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> tuple[Any, Array, Array | None]:
    """xdata may be any object that f understands."""
    data = {"ydata": inputs.real_array("ydata", y)}
    if isinstance(x, list | tuple | np.ndarray):
        x = data["xdata"] = inputs.real_array("xdata", x)
    y, errors = data["ydata"], None if sigma is None else inputs.real_array("sigma", sigma)
    if y.size == 0:
        raise ValueError("ydata is empty: there must be something to fit")
    if nan_policy is None if check_finite is None else check_finite:
        for name in (name for name, values in data.items() if not np.isfinite(values).all()):
            raise ValueError(f"{name}: the array must not contain infs or NaNs. Give nan_policy='omit' to skip NaN.")
    elif nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            f"`nan_policy={nan_policy!r:.200}` is not supported by this function. "
            "nan_policy must be one of {None, 'raise', 'omit'}"
        )
    elif nan_policy is not None and (np.isnan(x).any() or np.isnan(y).any()):
        if nan_policy == "raise":
            raise ValueError("The input contains nan values, and nan_policy='raise'. Give 'omit' to skip them.")
        x = np.asarray(x)
        kept = ~(np.isnan(x).reshape(-1, x.shape[-1]).any(axis=0) | np.isnan(y))
        x, y = x[..., kept], y[kept]
        if errors is not None and errors.size > 1:
            errors = errors[np.ix_(*[kept] * errors.ndim)]
    return x, y, None if errors is None else _read_errors(errors, y.size)


def _read_errors(sigma: Array, m: int) -> Array:
    if sigma.size == 1 or sigma.shape == (m,):
        return sigma.ravel()
    if sigma.shape != (m, m):
        raise ValueError(
            f"sigma has shape {sigma.shape}: it must be one number, {m} deviations, or a covariance matrix"
        )
    try:
        return np.asarray(scipy.linalg.cholesky(sigma, lower=True))
    except np.linalg.LinAlgError:
        raise ValueError("sigma is a matrix, so it must be positive definite, as a covariance is") from None


def _from_leastsq(given: dict[str, Any], model: _Misfit) -> dict[str, Any]:
    """There zero stands for no tolerance or no limit, and `maxfev` counts the calls for differences too."""
    keywords = {name: value for name, value in given.items() if name not in ("ftol", "xtol", "gtol") or value}
    model.most_calls, model.has_transposed_jacobian = (
        keywords.pop("maxfev", 0) or math.inf,
        keywords.pop("col_deriv", False),
    )
    keywords.pop("factor", None)  # the first radius of MINPACK's trust region
    if (error := keywords.pop("epsfcn", None)) and error > inputs.EPSILON:
        keywords["diff_step"] = math.sqrt(error)
    if (diagonal := keywords.pop("diag", None)) is not None:
        keywords["x_scale"] = 1 / np.asarray(diagonal)
    return keywords


def _info_of_leastsq(result: OptimizeResult, jacobian: Array, model: _Misfit) -> dict[str, Any]:
    """MINPACK's account of J P = Q R, with R' in the first columns of `fjac`."""
    q, r, order = scipy.linalg.qr(jacobian, mode="economic", pivoting=True)
    fjac = np.zeros(jacobian.T.shape)
    fjac[:, : len(r)] = r.T
    counts = {"nfev": model.calls} | ({"njev": result["njev"]} if callable(model.jac) else {})
    return counts | {"fjac": fjac, "ipvt": order, "qtf": result["fun"] @ q}


def _inverse_of_normal_matrix(jacobian: Array, may_be_singular: bool) -> Array | None:
    """(J'J)^-1, from columns of unit length so that the rank does not depend on units. Or else the pseudoinverse."""
    least, lengths = inputs.EPSILON * max(jacobian.shape), np.linalg.norm(jacobian, axis=0)
    if not np.isfinite(lengths).all():
        return None
    _, values, directions = np.linalg.svd(jacobian / np.where(lengths > 0, lengths, 1), full_matrices=False)
    if values.size == lengths.size and values[-1] > least * values[0]:
        root = directions.T / values / lengths[:, None]
    elif may_be_singular:
        root = np.linalg.pinv(jacobian, least)
    else:
        return None
    return np.asarray(root @ root.T)
