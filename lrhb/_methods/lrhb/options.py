"""The options of L-RH-B."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lrhb._parts.options import GradientOptions, choice, integer, option
from lrhb._parts.preconditioners import PRECONDITIONER
from lrhb._parts.searches.line_search import LINE_SEARCHES

DEFAULT_MAXCOR = 20  # the memory of L-BFGS-B's 10 pairs


@dataclass(eq=False, frozen=True)
class LRHBOptions(GradientOptions):
    """What L-RH-B adds.

    Attributes
    ----------
    maxcor
        The number of past directions that are kept, up to 2000. Each takes one vector, where L-BFGS-B takes two. By
        default it starts at 20, and grows in a long run if that helps, within 128 MiB. A number that you give is
        fixed. Under MPI and in the paper's preset, the default is a fixed 20.
    maxls
        Maximum number of trial steps in one line search.
    storage
        "implicit" stores the directions themselves. "explicit" stores an orthonormal basis of them, which is more
        accurate and slower. "compact" is implicit with 32 bits an entry. "auto" is explicit up to 12 variables in
        one process, compact from 50,000 unless the preset is the paper's, and else implicit.
    line_search
        "quasi-wolfe" follows the path as it bends along the bounds, and tests its slopes. "quasi-armijo" only
        backtracks along it. "wolfe" stops at the first bound, so one variable reaches a bound in an iteration.
    preconditioner
        A symmetric positive definite matrix B that is like the Hessian, up to a factor. A vector is its diagonal. A
        dense or sparse matrix is factorised on the free variables. A function ``solve(v, free)`` applies the inverse
        of B restricted to the mask `free`. A `LinearOperator` applies the inverse of all of B, which helps less once
        bounds are active.
    """

    PAPER: ClassVar[Mapping[str, Any]] = {"maxiter": 10**6, "maxfun": 2 * 10**7}
    UNSET: ClassVar[Mapping[str, Any]] = {"maxcor": DEFAULT_MAXCOR}

    maxcor: int | None = option(None, integer(1, 2000))
    maxls: int = option(20, integer(1, 10**6))
    storage: str = option("auto", choice("auto", "implicit", "explicit", "compact"))
    line_search: str = option("quasi-wolfe", choice(*LINE_SEARCHES))
    preconditioner: Any = option(None, PRECONDITIONER)

    @property
    def columns(self) -> int:
        """Of the basis with which a run starts."""
        return self.maxcor or DEFAULT_MAXCOR
