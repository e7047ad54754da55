"""The protocol and the five promises, for every method."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult
from support.driving import GRADIENT_METHODS, METHODS, PRESETS, answer, drive, new_solver
from support.problems import quadratic, rosenbrock

from lrhb import Status

every_method = pytest.mark.parametrize("method", METHODS)
every_preset = pytest.mark.parametrize(("method", "preset"), PRESETS)


def assert_one_evaluation(result, problem, method):
    assert result.fun == problem.f(result.x)
    if method in GRADIENT_METHODS:
        assert_array_equal(result.jac, problem.g(result.x))


@every_preset
@pytest.mark.parametrize("seed", range(3))
def test_finds_a_known_minimiser_from_inside_the_bounds(method, preset, seed):
    problem = quadratic(6, seed, condition=10)
    solver = new_solver(method, problem, preset=preset)
    points = np.array(drive(solver, problem))
    result = solver.result()
    assert ((problem.lower <= points) & (points <= problem.upper)).all()
    assert result.success
    assert_allclose(result.x, problem.solution, atol=2e-2 if preset == "paper" else 1e-4)
    assert_one_evaluation(result, problem, method)


@every_method
def test_reports_the_active_bounds(method):
    problem = quadratic(6, 1, condition=10)
    solver = new_solver(method, problem)
    drive(solver, problem)
    result = solver.result()
    side = (problem.solution == problem.upper).astype(int) - (problem.solution == problem.lower)
    assert side.any()
    assert_array_equal(result.active_mask, side)
    if method in GRADIENT_METHODS:
        assert_allclose(result.multipliers, problem.g(problem.solution), atol=1e-4)


@pytest.mark.parametrize("method", GRADIENT_METHODS)
@pytest.mark.parametrize("gtol", [1e-2, 1e-5, 1e-9])
def test_success_means_that_the_stated_test_holds(method, gtol):
    problem = rosenbrock(5, upper=0.8)
    solver = new_solver(method, problem, gtol=gtol)
    drive(solver, problem)
    result = solver.result()
    assert result.status == Status.CONVERGED
    assert result.optimality == problem.optimality(result.x) <= gtol


@every_method
@pytest.mark.parametrize("budget", [1, 2, 3, 7, 12])
def test_maxfun_is_hard_and_the_best_point_is_returned(method, budget):
    problem = rosenbrock(8)
    solver, values = new_solver(method, problem, maxfun=budget), []
    while (request := solver.ask()) is not None:
        told = answer(request, problem)
        values += [told["f"]] if "f" in told else []
        solver.tell(**told)
    result = solver.result()
    assert (result.status, result.success) == (Status.LIMIT_REACHED, False)
    assert result.nfev == len(values) <= budget
    assert result.fun == min(values)
    assert_one_evaluation(result, problem, method)


@every_method
@pytest.mark.parametrize("budget", [0, 1, 4])
def test_maxiter_is_hard_and_tell_announces_each_iteration(method, budget):
    problem = rosenbrock(8)
    solver, announced = new_solver(method, problem, maxiter=budget), 0
    while (request := solver.ask()) is not None:
        announced += solver.tell(**answer(request, problem))
    result = solver.result()
    assert result.status == Status.LIMIT_REACHED
    assert result.nit == announced == budget


@every_method
def test_the_same_input_gives_the_same_bits_whatever_else_is_called(method):
    problem = rosenbrock(5, upper=0.8)
    plain = drive(new_solver(method, problem), problem, 80)
    solver = new_solver(method, problem)
    for point in plain:
        request = solver.ask()
        assert isinstance(solver.result(), OptimizeResult)
        assert_array_equal(solver.ask().x, point)
        told = answer(request, problem)
        solver.tell(**told)
        for array in (told.get("g"), told.get("h")):  # the solver must not look at these again
            if array is not None:
                array.fill(np.nan)


@every_method
def test_a_request_cannot_be_changed(method):
    request = new_solver(method, rosenbrock(3)).ask()
    with pytest.raises(ValueError, match="read-only"):
        request.x[0] = 1
    with pytest.raises(AttributeError):
        request.needs_f = False


@every_method
def test_what_was_told_unasked_is_not_asked_for(method):
    problem = rosenbrock(4, upper=0.8)
    solver, last = new_solver(method, problem), None
    while (request := solver.ask()) is not None:
        assert request.needs_f
        assert not np.array_equal(request.x, last)
        last = request.x.copy()
        solver.tell(f=problem.f(last), g=problem.g(last), h=problem.h(last))
    assert solver.result().success


@every_method
def test_a_refused_tell_changes_nothing(method):
    problem = rosenbrock(4, upper=0.8)
    plain = drive(new_solver(method, problem), problem, 30)
    solver = new_solver(method, problem)
    for point in plain:
        assert_array_equal(solver.ask().x, point)
        told = answer(solver.ask(), problem)
        for name in told:
            with pytest.raises(ValueError, match=f"{name}=None"):
                solver.tell(**{**told, name: None})
            with pytest.raises(ValueError, match="shape"):
                solver.tell(**{**told, name: np.ones(3)})
            with pytest.raises(TypeError):
                solver.tell(**{**told, name: "text"})
        solver.tell(**told)


@every_method
def test_tell_after_the_end_is_refused(method):
    problem = quadratic(3)
    solver = new_solver(method, problem)
    drive(solver, problem)
    with pytest.raises(RuntimeError, match="ended"):
        solver.tell(f=0.0, g=np.zeros(3))
    assert solver.result().success


@every_method
def test_result_before_the_first_answer(method):
    result = new_solver(method, quadratic(3)).result()
    assert (result.status, result.success, result.nfev) == (Status.RUNNING, False, 0)
    assert np.isnan(result.fun)


@every_method
def test_solvers_in_threads_do_not_disturb_each_other(method):
    problem, runs = rosenbrock(5, upper=0.8), []

    def run():
        runs.append(drive(new_solver(method, problem), problem, 60))

    threads = [threading.Thread(target=run) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    run()
    assert len(runs) == 4
    for other in runs[:3]:
        assert_array_equal(other, runs[3])
