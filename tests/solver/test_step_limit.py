"""The option `max_step`, and the length of the first step."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import ulps
from support.driving import GRADIENT_METHODS, HESSIAN_METHODS, METHODS, PAPER_METHODS, answer, drive, new_solver
from support.problems import chance, quadratic, rosenbrock, separable

import lrhb
from lrhb._solver.solver import Driver

LIMIT = np.array([0.05, 0.2, 0.1, np.inf])
BOWL, VALLEY = quadratic(4, 3), rosenbrock(4, upper=0.9)
SADDLE = separable(lambda x: (x**2 - 1) ** 2, lambda x: 4 * x * (x**2 - 1), lambda x: 12 * x**2 - 4, np.zeros(4))
PLANE = LinearConstraint([1, 1, 1, 1], -1, 1)
BALL = NonlinearConstraint(lambda x: x @ x, 0, 1.2, lambda x: 2 * x)


def watched(problem, method, limit=LIMIT, derivatives="exact", options=(), **keywords):
    """The result, having checked every point that any of the user's functions is first given."""
    iterate, seen = [ulps.start(problem.x0, problem.bounds)], set()

    def checked(function):
        def call(x):
            assert x.tobytes() in seen or (abs(x - iterate[-1]) <= limit).all()
            if not seen:
                iterate.append(x.copy())
            seen.add(x.tobytes())
            return function(x)

        return call

    if derivatives != "none" and method != "gss":
        keywords["jac"] = checked(problem.g)
    if derivatives == "exact" and method in HESSIAN_METHODS:
        keywords["hess"] = problem.h
    options = {"max_step": limit, **dict(options)}
    return lrhb.minimize(
        checked(problem.f), problem.x0, method=method, bounds=problem.bounds, callback=iterate.append, options=options,
        **keywords,
    )  # fmt: skip


def least_of(problem, **keywords):
    return lrhb.minimize(problem.f, problem.x0, jac=problem.g, bounds=problem.bounds, **keywords).fun


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [BOWL, VALLEY], ids=["bowl", "valley"])
@pytest.mark.parametrize("derivatives", ["exact", "gradient", "none"])
def test_no_point_is_farther_and_the_minimum_is_found(method, problem, derivatives):
    result = watched(problem, method, derivatives=derivatives)
    assert result.success
    assert result.fun == pytest.approx(least_of(problem), abs=1e-6)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_papers_presets_keep_to_it(method):
    assert watched(BOWL, method, options={"preset": "paper"}).fun == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("method", GRADIENT_METHODS)
def test_the_way_off_a_saddle_keeps_to_it(method):
    assert watched(SADDLE, method, 0.03).fun < 1e-8


@pytest.mark.parametrize("derivatives", ["exact", "gradient", "none"])
@pytest.mark.parametrize("constraint", [PLANE, BALL], ids=["plane", "ball"])
def test_under_constraints(constraint, derivatives):
    result = watched(VALLEY, "cubic", derivatives=derivatives, constraints=constraint)
    assert result.success
    assert result.fun == pytest.approx(least_of(VALLEY, constraints=constraint), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", ["noise", "wrong gradient"])
def test_probes_of_noise_and_of_the_gradient_keep_to_it_far_from_the_origin(method, fault):
    def f(x):
        return np.sum((x - 1e7) ** 2) + 1e-3 * chance(x) * (fault == "noise")

    problem = separable(f, lambda x: 2 * (x - 1e7) + 0.5 * (fault != "noise"), lambda x: 2 + 0 * x, np.full(3, 1e7 + 1))
    derivatives = "none" if fault == "noise" else "exact"
    assert watched(dataclasses.replace(problem, f=f), method, 0.1, derivatives, {"maxfun": 1500}).fun < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_too_short_to_arrive_gives_no_success(method):
    problem = separable(lambda x: 1e6 + (x - 5) ** 2, lambda x: 2 * (x - 5), lambda x: 2 + 0 * x, np.ones(2))
    assert watched(problem, method, 1e-7, options={"maxfun": 300}).status == lrhb.Status.LIMIT_REACHED


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_with_a_preconditioner_and_after_restarts(method):
    solver = new_solver(method, BOWL, max_step=0.1, preconditioner=BOWL.h(0))
    for shift in (0, 0.4, 0.8, 1.2):
        moved = dataclasses.replace(BOWL, f=lambda x, s=shift: BOWL.f(x - s), g=lambda x, s=shift: BOWL.g(x - s))
        while (request := solver.ask()) is not None:
            assert not request.needs_f or abs(request.x - Driver(solver).points.current.x).max() <= 0.1
            solver.tell(**answer(request, moved))
        assert solver.result().success
        solver.restart()


@pytest.mark.parametrize(
    ("limit", "complaint"),
    [(0, "positive"), (-1, "positive"), (np.nan, "positive"), ([1, 1], "has shape"), (1e-15, "lost in the rounding")],
)
def test_a_bad_limit_is_refused(limit, complaint):
    with pytest.raises(ValueError, match=f"max_step.*{complaint}"):
        lrhb.LRHB(np.ones(3), max_step=limit)


@pytest.mark.parametrize("method", ["lrhb", "bopt", "cubic", "gss"])
def test_x_scale_sets_the_length_of_the_first_step(method):
    problem = separable(lambda x: x + 1e-9 * x**2, lambda x: 1 + 2e-9 * x, lambda x: 2e-9 + 0 * x, np.full(3, 2000.0))
    start, trial = drive(new_solver(method, problem, x_scale=2), problem, 2)
    assert 0.2 <= abs(trial - start).max() <= 2.001
