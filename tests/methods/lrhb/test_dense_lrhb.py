"""The paper's preset asks for the points of Algorithm LRHB, written out with an n by n matrix."""

import dataclasses
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.dense_search import DenseSearch
from support.driving import drive, new_solver
from support.problems import chain, quadratic, rosenbrock

from lrhb import Status
from lrhb._parts.searches.line_search import LINE_SEARCHES


def orthonormal(columns, free):
    return np.linalg.qr(columns * free[:, None])[0]


def transcription(problem, memory, kind, iterations, seen):
    """The points evaluated. The numbers are those of the algorithm's lines."""
    lower, upper, points = problem.lower, problem.upper, []

    def fg(x):
        points.append(x)
        return problem.fg(x)

    def free_at(x, g):
        return ~(((x <= lower) & (g > 0)) | ((x >= upper) & (g < 0)))

    x, sigma, is_new = problem.x0, 1.0, False  # 1 to 5
    f, g = fg(x)
    free, columns, reduced = free_at(x, g), g[:, None].copy(), np.eye(1)
    z = orthonormal(columns, free)
    for _ in range(iterations):
        d = -z @ np.linalg.solve(reduced, z.T @ g) * free  # 7
        if is_new:
            columns[:, -1] = d  # 9
        p = np.where(((x <= lower) & (d < 0)) | ((x >= upper) & (d > 0)), 0, d)
        search = DenseSearch(fg, x, f, g, p, lower, upper, seen)
        step = search.run(kind)  # 11
        new_x = search.point(step)
        f, new_g = problem.fg(new_x)
        hessian = z @ reduced @ z.T + sigma * (np.eye(x.size) - z @ z.T)  # (2.6)
        was_free, free = free, free_at(new_x, new_g)
        seen.update(freed=int((free & ~was_free).sum()), fixed=int((was_free & ~free).sum()))
        z = orthonormal(columns, free)  # 14
        reduced = z.T @ hessian @ z
        is_new = np.linalg.norm(new_g * free - z @ (z.T @ new_g)) > 1e-8 * np.linalg.norm(new_g * free)  # 16
        if is_new:
            hessian = z @ reduced @ z.T + sigma * (np.eye(x.size) - z @ z.T)
            columns = np.c_[columns, new_g]  # 18
            z = orthonormal(columns, free)
            reduced = z.T @ hessian @ z
        s = step * z.T @ p
        y = z.T @ (new_g - g) + reduced @ (z.T @ (x - new_x) + s)  # 20 to 23
        if y @ s > 0:  # 24
            reduced = reduced - np.outer(reduced @ s, reduced @ s) / (s @ reduced @ s) + np.outer(y, y) / (y @ s)
            if x.size > memory:  # 25
                sigma, factor = y @ y / (y @ s), np.linalg.cholesky(reduced).T
                factor[-1, -1] = np.sqrt(sigma) if is_new else factor[-1, -1]
                reduced = factor.T @ factor
        if columns.shape[1] > memory:  # 27
            columns, hessian = columns[:, 1:], z @ reduced @ z.T
            z = orthonormal(columns, free)
            reduced = z.T @ hessian @ z
        x, g = new_x, new_g
    return points


def boxed_chain():
    """Its quartic terms make the first trials far too high."""
    return dataclasses.replace(chain(16), lower=np.full(16, -3.0), upper=np.where(np.arange(16) % 3, np.inf, 3))


def flat_bowl():
    """The unit step is too short."""
    bowl = quadratic(16, 5, condition=5)
    return dataclasses.replace(bowl, f=lambda x: bowl.f(x) / 200, g=lambda x: bowl.g(x) / 200)


def near_its_bounds():
    """The first path has many breakpoints before its minimiser."""
    bowl = quadratic(24, 2, condition=30, bounded=False)
    g, margins = bowl.g(bowl.x0), np.full(24, np.inf)
    gentlest = np.argsort(abs(g))[:3]
    margins[gentlest] = abs(g[gentlest]) * [1e-3, 2e-3, 3e-3]
    lower, upper = np.where(g > 0, bowl.x0 - margins, -np.inf), np.where(g < 0, bowl.x0 + margins, np.inf)
    return dataclasses.replace(bowl, lower=lower, upper=upper)


PROBLEMS = [quadratic(24, 1), near_its_bounds(), rosenbrock(14, upper=0.6), chain(12), boxed_chain(), flat_bowl()]


@pytest.mark.parametrize("storage", ["implicit", "explicit"])
@pytest.mark.parametrize("memory", [3, 30])
@pytest.mark.parametrize("kind", LINE_SEARCHES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_trace_is_that_of_the_transcription(problem, kind, memory, storage):
    expected = transcription(problem, memory, kind, 7, Counter())
    solver = new_solver("lrhb", problem, preset="paper", maxcor=memory, line_search=kind, storage=storage)
    assert_allclose(drive(solver, problem, len(expected)), expected, atol=1e-7)


def test_the_traces_take_every_branch():
    seen = Counter()
    for problem in PROBLEMS:
        transcription(problem, 3, "quasi-wolfe", 7, seen)
    assert set(+seen) == {"expansion", "breakpoint", "bisection", "interpolation", "freed", "fixed"}


def test_a_failed_search_ends_the_run():
    """f is finite at the first few points only."""
    problem = quadratic(8, bounded=False)
    solver = new_solver("lrhb", problem, preset="paper", maxls=5)
    while solver.result().nit < 3:
        drive(solver, problem, 1)
    x, points = solver.result().x, drive(solver, dataclasses.replace(problem, f=lambda x: np.nan))
    assert solver.result().status == Status.STALLED
    moves = [point - x for point in points if abs(point - x).max() > 1e-6]
    assert np.linalg.matrix_rank(moves, tol=1e-10) == 1
