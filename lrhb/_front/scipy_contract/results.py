"""A result of lrhb's, with the fields that one of SciPy's methods gives."""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from lrhb._parts.constraints.functions import ConstraintFunction
from lrhb._termination import exits, scipy_exits
from lrhb._vectors.arrays import Array

MOST_FOR_DENSE = 5000  # variables; BFGS's hess_inv then takes 200 MB, and beyond it stays an operator
FIELDS = ("fun", "x", "nit", "jac", "nfev", "njev", "history", "method")


def as_from(method: str, found: OptimizeResult) -> OptimizeResult:
    status, message = scipy_exits.of_minimize(method, found["status"], found["message"])
    result = exits.new_result(message=message, success=found["success"], status=status)
    result.update({name: found[name] for name in FIELDS if name in found})
    if method in ("BFGS", "L-BFGS-B"):
        result["hess_inv"] = found["hess_inv"]
    if method == "BFGS" and found["x"].size <= MOST_FOR_DENSE:
        matrix = found["hess_inv"].todense()
        result["hess_inv"] = matrix / 2 + matrix.T / 2
    return result


def slsqp_multipliers(found: OptimizeResult, constraints: list[Any], functions: list[ConstraintFunction]) -> Array:
    """One for each equality, and then one for each finite side of an inequality, where it is not negative.

    SciPy splits a constraint that has both kinds, and moves its inequalities behind those of all the others.
    """
    multipliers, nonlinear, first = found["constraint_multipliers"], iter(functions), 0
    equalities, inequalities, moved = ([np.empty(0)] for _ in range(3))
    for item in constraints:
        if isinstance(item, LinearConstraint):
            lower, upper = (np.ravel(side) for side in (item.lb, item.ub))
        else:
            function = next(nonlinear)
            lower, upper = function.lower, function.upper
        own, first = multipliers[first : first + lower.size], first + lower.size
        if own.size < lower.size:  # the run ended before the constraints had been called
            own = np.full(lower.size, np.nan)
        is_equality = lower == upper
        sides = own[~is_equality & (lower > -np.inf)], -own[~is_equality & (upper < np.inf)]
        equalities.append(own[is_equality])
        (moved if is_equality.any() else inequalities).append(np.maximum(np.concatenate(sides), 0) + 0.0)
    return np.concatenate(equalities + inequalities + moved)
