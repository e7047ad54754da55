"""Minimisation under bounds and constraints. The name stands for limited-memory reduced Hessian with bounds.

Call `lrhb.minimize` as you would call SciPy's, or import `lrhb.optimize` in the place of `scipy.optimize`. To keep the
loop in your own program, use a class such as `lrhb.LRHB`.

Examples
--------
>>> import lrhb
>>> lrhb.minimize(lambda x: (x[0] - 3) ** 2, [0], bounds=[(0, 2)]).x
array([2.])
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _find_spec("lrhb._vectors.space") is None:
    raise ImportError(
        f"lrhb was imported from its source folder, {__path__[0]}, which has no compiled modules. Python "
        "looks in the current directory first: after `pip install .`, start it elsewhere or with `python -P`."
    )

from lrhb import optimize as optimize
from lrhb._front.checkpoints import load
from lrhb._front.diagnostics.covariance import covariance
from lrhb._front.diagnostics.gradient import check_gradient
from lrhb._front.for_scipy import fmin_l_bfgs_b, scipy_method
from lrhb._front.many.starts import minimize_many
from lrhb._front.minimize import minimize
from lrhb._front.plot import plot_history
from lrhb._pickles import fix_names as _fix_names
from lrhb._solver.classes import BOPT, GSS, LRHB, SQP, Cubic, PDProj
from lrhb._solver.exchange import Request
from lrhb._solver.solver import Solver
from lrhb._termination.exits import Status

__version__ = "0.1.0"

__all__ = [
    "BOPT",
    "GSS",
    "LRHB",
    "SQP",
    "Cubic",
    "PDProj",
    "Request",
    "Solver",
    "Status",
    "__version__",
    "check_gradient",
    "covariance",
    "fmin_l_bfgs_b",
    "load",
    "minimize",
    "minimize_many",
    "plot_history",
    "scipy_method",
]

_fix_names()

if not _TYPE_CHECKING:  # which would then accept any name

    def __getattr__(name: str) -> object:
        """The adapters import their frameworks, and so wait until they are asked for."""
        if name in ("jax", "torch"):
            return _import_module(f"lrhb.{name}")
        raise AttributeError(f"module 'lrhb' has no attribute {name!r}")
