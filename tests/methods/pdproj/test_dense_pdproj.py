"""The paper's preset asks for the points of sections 4.2 and 6.2, written out in dense algebra."""

import dataclasses
import itertools
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ulps
from support.dense_search import DenseSearch
from support.driving import answer, new_solver
from support.problems import quadratic, rosenbrock

from lrhb import Status


def corrected(matrix, last):
    """Algorithm IC: the matrix made positive definite, and the last shift that was needed."""
    delta = 0.0
    while np.linalg.eigvalsh(matrix)[0] + delta <= 0:
        delta = delta * (8 if last else 100) if delta else last / 3 if last else 1e-4
    return matrix + delta * np.eye(len(matrix)), delta or last


def transcription(problem, kind, iterations, seen):
    """The points evaluated, from a start inside a finite box. The rule for mu is that of docs/methods/pdproj.md."""
    lower, upper, x, n = problem.lower, problem.upper, problem.x0, problem.x0.size
    points, delta, g = [x], 0.0, problem.g(x)
    mu = 0.1 * np.mean(abs(g) * np.minimum(np.where(g > 0, x - lower, upper - x), np.maximum(abs(x), 1)))
    v = np.r_[x, mu / (x - lower), mu / (upper - x)]
    least, most = np.r_[lower, np.zeros(2 * n)], np.r_[upper, np.full(2 * n, np.inf)]

    def merit(v):
        x, z = v[:n], v[n:]
        s = np.r_[x - lower, upper - x]
        value, by_slack = problem.f(x) - np.sum(mu * np.log(s) + mu * np.log(z * s) - z * s), z - 2 * mu / s
        return value, np.r_[problem.g(x) + by_slack[:n] - by_slack[n:], s - mu / z]

    def evaluate(v):
        points.append(v[:n])
        return merit(v)

    for _ in range(iterations):
        x, z1, z2 = v.reshape(3, n)
        s1, s2 = x - lower, upper - x
        matrix, delta = corrected(problem.h(x) + np.diag(z1 / s1 + z2 / s2), delta)
        for falls in range(9):
            dx = -np.linalg.solve(matrix, problem.g(x) - mu / s1 + mu / s2)  # (6.1)
            dv = np.r_[dx, -(z1 * (s1 + dx) - mu) / s1, -(z2 * (s2 - dx) - mu) / s2]
            if falls == 8 or -merit(v)[1] @ dv >= 10 * 2 * n * mu:
                break
            mu /= 5
        search = DenseSearch(evaluate, v, *merit(v), dv, v - 0.9 * (v - least), v + 0.9 * (most - v), seen)  # (4.3)
        v = search.point(search.run(kind))
    seen["correction"] += delta > 0
    return points


def inside(problem):
    return dataclasses.replace(problem, x0=0.8 * problem.x0 + 0.1 * (problem.lower + problem.upper))


def wavy(seed):
    bowl = inside(quadratic(6, seed, condition=3))
    return dataclasses.replace(
        bowl,
        f=lambda x: bowl.f(x) + np.sum(np.cos(4 * x)),
        g=lambda x: bowl.g(x) - 4 * np.sin(4 * x),
        h=lambda x: bowl.h(x) - np.diag(16 * np.cos(4 * x)),
    )


PROBLEMS = [inside(quadratic(6, 1)), rosenbrock(5, upper=0.8), rosenbrock(4, upper=3), *map(wavy, range(3))]


def without_repeats(points):
    """A trial that moves only the multipliers needs no new value."""
    return [points[0], *(b for a, b in itertools.pairwise(points) if not np.array_equal(a, b))]


@pytest.mark.parametrize("kind", ["quasi-wolfe", "wolfe"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_trace_is_that_of_the_transcription(problem, kind):
    solver, points = new_solver("pdproj", problem, preset="paper", line_search=kind, maxiter=5), []
    while (request := solver.ask()) is not None:
        points.append(request.x.copy())
        solver.tell(**answer(request, problem))
    expected = transcription(problem, kind, 5, Counter())
    assert_allclose(without_repeats(points), without_repeats(expected), atol=1e-8)


def test_the_traces_take_the_main_branches():
    seen = Counter()
    for problem in PROBLEMS:
        transcription(problem, "quasi-wolfe", 5, seen)
    assert set(+seen) >= {"breakpoint", "interpolation", "correction"}


def test_a_failed_search_ends_the_run():
    """f is finite at the start only."""
    problem = inside(quadratic(6, 1))
    problem.x0 = ulps.start(problem.x0, problem.bounds)
    solver, moves = new_solver("pdproj", problem, preset="paper", line_search="wolfe", maxls=4), []
    while (request := solver.ask()) is not None:
        moves.append(request.x - problem.x0)
        solver.tell(**answer(request, dataclasses.replace(problem, f=lambda x: np.nan) if moves[-1].any() else problem))
    assert solver.result().status == Status.STALLED
    assert sum(abs(move).max() > 1e-6 for move in moves) == 4
