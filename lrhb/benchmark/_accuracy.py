"""Assess a solver that stops by its own tests: how much decrease it left, and whether it said so."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import lrhb
from lrhb._vectors.arrays import Array
from lrhb.benchmark._problem import Problem

ACCURATE = 1e-6  # six digits of f, well above the rounding error of a long sum
# With the tests off, a run ends at rounding error or here, long after any default test.
LONG_RUN = {"gtol": 0, "ftol": 0, "maxfun": 3000}
# A box this small, relative to each variable and to the largest, seldom holds a second basin.
REACH, LEAST_REACH = 0.05, 1e-3
INSIDE = 0.9  # of the reach: a point further out may have been stopped by that box


class Outcome(NamedTuple):
    """`left` is the decrease that a long run from the result still finds, relative to the scale of the study."""

    calls: int
    value: float
    left: float
    success: bool


class Tolerances(NamedTuple):
    """On `Outcome.left`. Between the two, neither a success nor a failure is false."""

    accurate: float
    far: float

    def is_accurate(self, outcome: Outcome) -> bool:
        return outcome.left <= self.accurate

    def is_false_success(self, outcome: Outcome) -> bool:
        return outcome.success and not outcome.left <= self.far

    def is_false_failure(self, outcome: Outcome) -> bool:
        return self.is_accurate(outcome) and not outcome.success

    def tally(self, outcomes: Sequence[Outcome]) -> list[int]:
        """The columns that TALLY names."""
        return [sum(map(test, outcomes)) for test in (self.is_accurate, self.is_false_success, self.is_false_failure)]


TALLY = ("Accurate", "False successes", "False failures")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def lowest_near(problem: Problem, x: Array) -> float:
    """The lowest f that long runs from x find. A minimiser near x ends the search, so another basin does not count."""

    def polish(lower: Array, upper: Array) -> Any:
        given: dict[str, Any] = {"jac": True, "bounds": scipy.optimize.Bounds(lower, upper), "options": LONG_RUN}
        ours = lrhb.minimize(problem.fun, x, **given)
        theirs = scipy.optimize.minimize(problem.fun, ours.x, method="L-BFGS-B", **given)
        return theirs if theirs.fun < ours.fun else ours

    reach = REACH * abs(x) + LEAST_REACH * (abs(x).max() or 1)
    near = polish(np.maximum(problem.lower, x - reach), np.minimum(problem.upper, x + reach))
    if (abs(near.x - x) < INSIDE * reach).all():
        return float(near.fun)
    return float(min(near.fun, polish(problem.lower, problem.upper).fun))
