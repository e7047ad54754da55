"""Measurements of time and memory. Each is called in a process of its own, with one thread."""

import contextlib
import math
import os
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import OptimizeResult

import lrhb
from lrhb._methods.lrhb.options import LRHBOptions
from lrhb._parts.hessians.factors import ShiftedFactor
from lrhb._solver.solver import Driver
from lrhb._vectors.arrays import Array
from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._models import MODELS, torsion
from lrhb.benchmark._problem import Objective, Problem, projected_gradient
from lrhb.benchmark._rules import Ended
from lrhb.benchmark._solvers import Call, Solver

ITERATIONS = 60
ACCURACY = 1e-6  # of the whole decrease in f


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds, self.calls = 0.0, 0

    def timing(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                self.seconds, self.calls = self.seconds + time.perf_counter() - began, self.calls + 1

        return timed


def _solve(solver: Solver, problem: Problem, fun: Objective) -> tuple[OptimizeResult | None, float]:
    """The result, unless `fun` ended the run, and the seconds."""
    result, began = None, time.perf_counter()
    with contextlib.suppress(Ended):
        result = solver.solve(Call(problem, fun, problem.x0, None), own_tests=True)
    return result, time.perf_counter() - began


def _seconds_per_evaluation(solver: Solver, problem: Problem) -> float:
    objective = _Stopwatch()
    seconds = _solve(solver, problem, objective.timing(problem.fun))[1]
    return (seconds - objective.seconds) / objective.calls


def _for_timing(solver: str) -> Solver:
    return Solver(f"{solver}:maxiter={ITERATIONS}:gtol=1e-12:ftol=0")


def overhead(model: str, n: int, solvers: list[str]) -> dict[str, float]:
    """Seconds in each solver for one evaluation: the least of a few runs in turn."""
    problem, rounds = MODELS[model](n), 7 if n < 10**5 else 2 if n < 10**6 else 1
    times = [[_seconds_per_evaluation(_for_timing(s), problem) for s in solvers] for _ in range(rounds)]
    return dict(zip(solvers, np.min(times, axis=0).tolist(), strict=True))


def overhead_by_threads(model: str, n: int, counts: list[int]) -> list[float]:
    problem = MODELS[model](n)

    def with_threads(count: int) -> float:
        os.environ["OMP_NUM_THREADS"] = str(count)  # lrhb reads it for each solve; BLAS keeps its one thread
        return _seconds_per_evaluation(_for_timing("lrhb"), problem)

    return [float(least) for least in np.min([list(map(with_threads, counts)) for _ in range(2)], axis=0)]


def _peak_bytes() -> int:
    if sys.platform == "win32":
        raise UsageError("the peak of memory can be measured only on Linux and macOS")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _lean_problem(n: int) -> Problem:
    """A quadratic in a box that makes no array but its gradient, so that the peak is the solver's."""
    weights = np.linspace(0, 9, n)
    np.exp(weights, out=weights)

    def fun(x: Array) -> tuple[float, Array]:
        g = weights * x
        return float(0.5 * (g @ x)), g

    problem = Problem("lean", fun, np.ones(n), (-1, 2))
    problem.lower[::3] = 0.25
    return problem


def peak_memory(solver: str, n: int) -> int:
    """The growth of the peak resident size, in bytes, over enough iterations to fill the memory."""
    limited, warm_up = Solver(f"{solver}:maxiter=25:gtol=0:ftol=0"), _lean_problem(1000)
    _solve(limited, warm_up, warm_up.fun)
    problem = _lean_problem(n)
    before = _peak_bytes()
    _solve(limited, problem, problem.fun)
    return _peak_bytes() - before


def whole_solves(model: str, n: int, solvers: list[str]) -> dict[str, list[float]]:
    """For each solver, the evaluations and seconds, objective included, to reach the same value of f."""
    problem = MODELS[model](n)
    f, g = problem.fun(problem.x0)
    gtol = 1e-5 * projected_gradient(problem, problem.x0, g)
    least = lrhb.minimize(problem.fun, problem.x0, jac=True, bounds=problem.bounds, options={"gtol": gtol}).fun
    target = least + ACCURACY * (f - least)

    def until_target(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(x)
        if f <= target:
            raise Ended
        return f, g

    found = {}
    for solver in solvers:
        objective = _Stopwatch()
        result, seconds = _solve(Solver(f"{solver}:gtol=0:ftol=0"), problem, objective.timing(until_target))
        found[solver] = [objective.calls, seconds if result is None else math.nan, objective.seconds]
    return found


def iteration_and_passes(model: str, n: int, storage: Any) -> dict[str, float]:
    """Median seconds of iterations with a full basis and no rescaling, and of B'g and Bq by BLAS, taken in turn."""
    problem = MODELS[model](n)
    solver = lrhb.LRHB(problem.x0, problem.bounds, gtol=0, maxiter=ITERATIONS, storage=storage)
    driver, columns = Driver(solver), LRHBOptions().columns
    basis, g, p = np.ones((columns, problem.n)), np.ones(problem.n), np.ones(problem.n)
    times: dict[str, list[float]] = {"passes": [], "iteration": []}

    def kept_its_metric() -> bool:
        state = driver.with_document(lambda saved: saved["working"]["entries"]["state"])
        return bool(state["diagonal"]["iterations_since_metric"])

    while (request := solver.ask()) is not None:
        answer, tell, passes = problem.fun(request.x), _Stopwatch(), _Stopwatch()
        if tell.timing(solver.tell)(*answer) and columns < driver.budget.nit < ITERATIONS and kept_its_metric():
            passes.timing(lambda: np.dot(basis @ g, basis, out=p))()
            times["passes"].append(passes.seconds)
            times["iteration"].append(tell.seconds)
    medians = {kind: statistics.median(own or [math.nan]) for kind, own in times.items()}
    return medians | {"bytes": 2 * basis.nbytes}


def obstacle(solver: str, n: int) -> dict[str, float]:
    """A solve of the torsion problem with its sparse Hessian, and the time spent on factors."""
    problem, objective, factors = torsion(n), _Stopwatch(), _Stopwatch()
    assert problem.hess is not None
    problem.hess(problem.x0)
    timed: dict[str, Any] = {
        name: factors.timing(getattr(ShiftedFactor, name)) for name in ("replace", "factor", "solve")
    }
    with mock.patch.multiple(ShiftedFactor, **timed):
        result, seconds = _solve(Solver(solver), problem, objective.timing(problem.fun))
    assert result is not None
    return {
        "iterations": int(result.nit),
        "value": float(result.fun),
        "optimality": projected_gradient(problem, result.x, problem.fun(result.x)[1]),
        "seconds": seconds,
        "share": factors.seconds / (seconds - objective.seconds) if factors.calls else math.nan,
        "bytes": _peak_bytes(),
    }
