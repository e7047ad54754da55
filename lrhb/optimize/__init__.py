"""A module to import in the place of `scipy.optimize`, with its arguments, results and statuses.

`minimize`, `least_squares`, `curve_fit`, `fmin_l_bfgs_b` and `fmin_slsqp` run lrhb. Every other name is SciPy's own.

Examples
--------
>>> from lrhb import optimize
>>> result = optimize.minimize(optimize.rosen, [0, 0], method="BFGS")
>>> result.method, result.x.round(4)
('lrhb', array([1., 1.]))
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

import scipy.optimize as _scipy

from lrhb._front.fitting.curve_fit import curve_fit as curve_fit
from lrhb._front.fitting.least_squares import least_squares as least_squares
from lrhb._front.for_scipy import fmin_l_bfgs_b as fmin_l_bfgs_b
from lrhb._front.scipy_contract.fmin import fmin_slsqp as fmin_slsqp
from lrhb._front.scipy_contract.minimize import minimize as minimize

for _function in (curve_fit, fmin_slsqp, least_squares, minimize):
    _function.__module__ = __name__  # as pickles hold it

if _TYPE_CHECKING:
    from scipy.optimize import *  # type: ignore[assignment]  # noqa: F403
else:
    __all__ = list(_scipy.__all__)

    def __getattr__(name: str) -> object:
        if name.startswith("__") or not hasattr(_scipy, name):
            raise AttributeError(f"neither lrhb.optimize nor scipy.optimize has an attribute {name!r}")
        return getattr(_scipy, name)

    def __dir__() -> list[str]:
        return sorted(__all__)
