"""`restart`, for every method."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from support.driving import METHODS, PRESETS, drive, new_solver
from support.problems import quadratic, rosenbrock

every_method = pytest.mark.parametrize("method", METHODS)


def shifted(problem, shift):
    f, g, h = (lambda x, of=of: of(x - shift) for of in (problem.f, problem.g, problem.h))
    vectors = (problem.x0, problem.lower, problem.upper, problem.solution)
    return type(problem)(f, g, h, *(vector + shift for vector in vectors))


@pytest.mark.parametrize(("method", "preset"), PRESETS)
def test_it_follows_a_problem_and_its_bounds_as_they_drift(method, preset):
    first = quadratic(5, 1, condition=10)
    solver = new_solver(method, first, preset=preset)
    drive(solver, first)
    for step in range(1, 5):
        problem = shifted(first, 0.05 * step * np.cos(np.arange(5)))
        solver.restart(bounds=problem.bounds)
        points = drive(solver, problem)
        result = solver.result()
        assert ((problem.lower <= points) & (points <= problem.upper)).all()
        assert result.success
        assert result.nfev <= len(points)
        assert_allclose(result.x, problem.solution, atol=2e-2 if preset == "paper" else 1e-4)


@every_method
def test_it_starts_where_it_is_told_to_or_else_at_the_last_result(method):
    problem = rosenbrock(3)
    solver = new_solver(method, problem)
    drive(solver, problem, 10)
    last = solver.result().x
    solver.restart()
    assert_array_equal(solver.ask().x, last)
    solver.restart([0.1, 0.2, 0.3])
    assert_array_equal(solver.ask().x, [0.1, 0.2, 0.3])
    assert solver.result().nit == solver.result().nfev == 0


@every_method
def test_a_refused_restart_changes_nothing(method):
    problem = rosenbrock(3)
    expected, solver = drive(new_solver(method, problem), problem, 20), new_solver(method, problem)
    drive(solver, problem, 8)
    for arguments in ({"x0": np.zeros(4)}, {"x0": [0, np.nan, 0]}, {"bounds": Bounds(1, 0)}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            solver.restart(**arguments)
    assert_array_equal(drive(solver, problem, 12), expected[8:])


@every_method
def test_an_unrelated_problem_is_still_solved(method):
    first, second = quadratic(4, 1, bounded=False), quadratic(4, 2, bounded=False)
    solver = new_solver(method, first)
    drive(solver, dataclasses.replace(first, f=lambda x: 1e6 * first.f(x), g=lambda x: 1e6 * first.g(x)), 200)
    solver.restart()
    drive(solver, second)
    assert_allclose(solver.result().x, second.solution, atol=1e-4)


@every_method
def test_margins_do_not_outlive_their_solve(method):
    problem = quadratic(6, 1)
    solver = new_solver(method, dataclasses.replace(problem, x0=(problem.lower + problem.upper) / 2))
    drive(
        solver,
        dataclasses.replace(problem, f=lambda x: problem.f(x) if (x > problem.lower).all() else np.nan),
        40,
    )
    solver.restart()
    drive(solver, problem)
    assert_allclose(solver.result().x, problem.solution, atol=1e-4)
    assert_array_equal(solver._method.run.box.lower, problem.lower)
