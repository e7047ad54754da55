"""The options of BOPT."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lrhb._parts.options import GradientOptions, integer, option
from lrhb._parts.preconditioners import PRECONDITIONER


@dataclass(eq=False, frozen=True)
class BOPTOptions(GradientOptions):
    """What BOPT adds.

    Attributes
    ----------
    maxls
        Maximum number of trial steps in one line search.
    preconditioner
        A matrix B that is like the Hessian, in the forms that `LRHB` takes: its diagonal, the matrix, a function
        ``solve(v, free)``, or a `LinearOperator` for its inverse. The default preset learns one if none is given.
    """

    PAPER: ClassVar[Mapping[str, Any]] = {"gtol": 1e-6, "maxfun": 45000}  # an iteration takes two or three values

    maxls: int = option(40, integer(1, 10**6))
    preconditioner: Any = option(None, PRECONDITIONER)
