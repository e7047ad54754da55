"""Read and check the `constraints` argument."""

import math
import os
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lrhb._vectors.arrays import Array

# Rows are held dense, and a face or a projection costs of the order of n^2 (n + m) operations.
MAX_VARIABLES = 2000
MAX_ROWS = 5000
FEW_ROWS = 100  # on any number of variables: a projection then costs of the order of n m^2
COPIES, VECTORS = 3, 30  # a solve holds at least so many copies of the rows, and so many more vectors
LEAST_MEMORY = 1e8  # bytes that any machine has
MOST_FOR_DENSE_BFGS = 300  # variables; there a dense step takes 0.1 s, and a limited-memory one some milliseconds


class LinearConstraints(NamedTuple):
    """`lower <= matrix @ x <= upper`, stacked from constraints that have `counts` rows each."""

    matrix: Array
    lower: Array
    upper: Array
    counts: tuple[int, ...]


def listed(constraints: object) -> list[Any]:
    """The argument as a list. It may be a generator, so only the list can be read again."""
    if constraints is None or (isinstance(constraints, Mapping) and not constraints):
        return []
    is_many = np.iterable(constraints) and not isinstance(constraints, Mapping | str)
    return [_checked(item) for item in (constraints if is_many else [constraints])]  # type: ignore[attr-defined]


def _checked(item: object) -> object:
    if not isinstance(item, LinearConstraint | NonlinearConstraint | Mapping):
        raise TypeError(
            f"constraints holds a {type(item).__name__}, but must be a scipy.optimize.LinearConstraint, "
            "a NonlinearConstraint, a dict as SciPy takes it, or a list of them"
        )
    return item


def has_nonlinear(items: list[Any]) -> bool:
    """Whatever is given as a function may prove nonlinear at any point."""
    return not all(isinstance(item, LinearConstraint) for item in items)


def count_rows(items: list[Any]) -> int:
    return sum(np.size(item.lb) for item in items if isinstance(item, LinearConstraint))


def refuse_constraints(constraints: object, method: str) -> None:
    """Raise if a method that takes only bounds was given constraints."""
    if items := listed(constraints):
        others = "'cubic' or 'sqp'" if has_nonlinear(items) else "'cubic', 'sqp' or 'gss'"
        raise ValueError(
            f"constraints were given, but method {method!r} takes only bounds: use method={others}, or leave method out"
        )


def read_linear(constraints: object, n: int, has_few_rows: bool = False, is_slice: bool = False) -> LinearConstraints:
    """Copy the linear ones among the constraints into one dense block. Under MPI, that `is_slice` of the columns."""
    items: dict[int, Any]
    items = {k: item for k, item in enumerate(listed(constraints)) if isinstance(item, LinearConstraint)}
    counts = tuple(int(item.A.shape[0]) for item in items.values())
    m = sum(counts)
    if not has_few_rows and (m > MAX_ROWS or (m > 0 and n > MAX_VARIABLES)):
        raise ValueError(
            f"constraints has {m} rows on {n} variables, but the limit is {MAX_ROWS} rows on {MAX_VARIABLES} "
            f"variables, or {FEW_ROWS} rows on any number for cubic's default preset with a gradient: give limits on "
            "single variables as bounds, or use scipy.optimize.minimize with method='trust-constr'"
        )
    if (needed := 8 * n * (COPIES * m + VECTORS)) > LEAST_MEMORY and m and needed > (memory := _memory()):
        raise ValueError(
            f"constraints has {m} rows on {n:,} variables, which take about {needed / 1e9:.0f} GB since they are held "
            f"dense, but there are {memory / 1e9:.0f} GB: use fewer, or scipy.optimize.minimize with "
            "method='trust-constr', which keeps them sparse"
        )
    blocks = [_read_block(item, f"constraints[{k}]", n, is_slice) for k, item in items.items()]
    blocks.append((np.empty((0, n)), np.empty(0), np.empty(0)))
    matrix, lower, upper = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return LinearConstraints(matrix, lower, upper, counts)


def _memory() -> float:
    """In bytes: the machine's, or what this process may have if that is less."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), limit if limit >= 0 else math.inf)


def _read_block(item: Any, name: str, n: int, is_slice: bool) -> tuple[Array, Array, Array]:
    if item.A.ndim != 2 or item.A.shape[1] != n:
        raise ValueError(f"{name}.A has shape {item.A.shape}, but must have {n} columns, one a variable")
    if np.iscomplexobj(item.A):
        raise ValueError(f"{name}.A has type {item.A.dtype}, but must be real")
    matrix = np.array(item.A if isinstance(item.A, np.ndarray) else item.A.toarray(), dtype=np.float64)
    lower, upper = (np.broadcast_to(np.asarray(side, float), len(matrix)) for side in (item.lb, item.ub))
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"{name}.A[{i}, {j}] is {matrix[i, j]}, but must be finite")
    for i in np.flatnonzero(np.isnan(lower) | np.isnan(upper))[:1]:
        raise ValueError(f"row {i} of {name} has lb={lower[i]} and ub={upper[i]}, but neither may be NaN")
    hopeless = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    hopeless |= ~matrix.any(axis=1) & ((lower > 0) | (upper < 0)) & (not is_slice)
    for i in np.flatnonzero(hopeless)[:1]:
        raise ValueError(
            f"the feasible set is empty: no x satisfies row {i} of {name}, which has lb={lower[i]} and ub={upper[i]}"
        )
    return matrix, lower, upper
