"""Optimisation under bounds and linear constraints, in forward or reverse communication."""

from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

if _find_spec("lrhb._core.vectors") is None:
    raise ImportError(
        f"lrhb was imported from its source folder, {__path__[0]}, which has no compiled modules. Python looks "
        "in the current directory first: after `pip install .`, start it elsewhere or with `python -P`."
    )

from lrhb import _methods
from lrhb._checkpoints import load
from lrhb._core.status import Status
from lrhb._methods.lrhb import LRHB
from lrhb._minimize import minimize, scipy_method
from lrhb._plot import plot_history

__all__ = ["LRHB", "Status", "load", "minimize", "plot_history", "scipy_method"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for method, class_name in _methods.METHODS.items():
            if name == class_name:
                return _methods.method_class(method)
        raise AttributeError(f"module 'lrhb' has no attribute {name!r}")
