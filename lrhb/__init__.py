"""Optimisation under bounds and linear constraints, in forward or reverse communication."""

from importlib.util import find_spec as _find_spec

if _find_spec("lrhb._core.vectors") is None:
    raise ImportError(
        f"lrhb was imported from its source folder, {__path__[0]}, which has no compiled modules. Python "
        "looks in the current directory first: after `pip install .`, start it elsewhere or with `python -P`."
    )

from lrhb._checkpoints import load
from lrhb._core.status import Status
from lrhb._many import minimize_many
from lrhb._methods import BOPT, GSS, LRHB, Cubic, PDProj
from lrhb._minimize import minimize, scipy_method
from lrhb._plot import plot_history

__all__ = [
    "BOPT",
    "GSS",
    "LRHB",
    "Cubic",
    "PDProj",
    "Status",
    "load",
    "minimize",
    "minimize_many",
    "plot_history",
    "scipy_method",
]
