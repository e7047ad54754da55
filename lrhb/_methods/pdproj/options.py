"""The options of the interior method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lrhb._parts.options import GradientOptions, choice, integer, option
from lrhb._parts.searches.line_search import LINE_SEARCHES


@dataclass(eq=False, frozen=True)
class PDProjOptions(GradientOptions):
    """What the interior method adds.

    Attributes
    ----------
    maxls
        Maximum number of trial steps in one line search.
    line_search
        As for `LRHB`. "wolfe" is the baseline that the paper calls PD-Wolfe.
    """

    PAPER: ClassVar[Mapping[str, Any]] = {"maxiter": 500}

    maxls: int = option(20, integer(1, 10**6))
    line_search: str = option("quasi-wolfe", choice(*LINE_SEARCHES))
