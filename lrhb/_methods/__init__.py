"""The methods, one folder each."""

import functools
import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lrhb._core.protocol import Solver

# The name that `minimize` takes, which is also the folder's, and the class.
METHODS = {"lrhb": "LRHB", "pdproj": "PDProj", "bopt": "BOPT", "cubic": "Cubic", "gss": "GSS"}


@functools.cache
def method_class(name: str) -> "type[Solver]":
    """Imports a method on first use, so that no program pays for those it does not call."""
    found: type[Solver] = getattr(importlib.import_module(f"{__name__}.{name}"), METHODS[name])
    return found
