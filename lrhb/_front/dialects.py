"""What changes when the caller names one of SciPy's methods. The solver is the one that method=None chooses."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lrhb._parts import inputs
from lrhb._parts.options import FLAG, integer, read_option
from lrhb._termination import exits, scipy_exits

# Each method's options that not all of our solvers have.
DIALECTS = {"l-bfgs-b": ("ftol", "gtol", "maxcor", "maxls"), "slsqp": ("ftol",)}


def dialect_of(method: Any) -> str | None:
    return name if isinstance(method, str) and (name := method.lower()) in DIALECTS else None


def translate(dialect: str, options: dict[str, Any], known: Collection[str]) -> None:
    """Turn that method's options into those of a solver that has the `known` ones."""
    for name in DIALECTS[dialect]:
        if name not in known:
            options.pop(name, None)
    if dialect == "slsqp":  # it prints only with disp: a summary at level 1, and each iteration from level 2
        disp, level = options.pop("disp", None), options.pop("iprint", None)
        if disp is not None and read_option("disp", disp, FLAG):
            options["iprint"] = 0 if level is None else min(read_option("iprint", level, integer()) - 1, 1)


def fails_on_nan(x0: ArrayLike, options: Any) -> bool:
    """SciPy answers such a start with a failed result, on which statsmodels relies. Ranks must raise together."""
    if isinstance(options, Mapping) and options.get("comm") is not None:
        return False
    return math.isnan(np.max(inputs.real_array("x0", x0), initial=0))


def reword(dialect: str, result: OptimizeResult) -> OptimizeResult:
    """SciPy's callers test for a status of 0, and look for words in the message."""
    result["status"] = scipy_exits.with_one_success(result["status"])
    if dialect == "slsqp":
        result["message"] = result["message"].replace(exits.SCIPY_LIMITS["maxiter"], "Iteration limit reached")
    else:
        result["message"] = scipy_exits.with_first_word(result["status"], result["message"])
    return result
