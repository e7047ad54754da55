"""Restating a problem does not change the verdict: each run succeeds, at the known minimiser."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support.driving import GRADIENT_METHODS, HESSIAN_METHODS
from support.problems import Problem, chain, in_units, quadratic, rosenbrock

import lrhb

SEEDS = range(2)
# (method, the order of the derivatives that it is given)
WAYS = [(method, order) for method in GRADIENT_METHODS for order in (0, 1)]
WAYS += [*((method, 2) for method in HESSIAN_METHODS), ("gss", 0)]
every_way = pytest.mark.parametrize(("method", "order"), WAYS)


def problems(method):
    """Yields problems whose only local minimum is 0, each with a generator for its restatement."""
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        yield quadratic(4, seed, 30), rng
        yield replace(chain(3), x0=rng.uniform(-3, 3, 3)), rng
        if method != "gss":  # which takes thousands of polls in a curved valley
            yield replace(rosenbrock(2), x0=rng.normal([-1.2, 1], 0.1)), rng


def shifted(problem, origin):
    functions = (lambda x, of=of: of(x - origin) for of in (problem.f, problem.g, problem.h))
    return Problem(*functions, *(v + origin for v in (problem.x0, problem.lower, problem.upper, problem.solution)))


def with_fixed_variable(problem, value):
    """The last variable is fixed. It is coupled to the first, and its own slope is steep."""

    def hessian(x):
        h = np.pad(problem.h(x[:-1]), (0, 1))
        h[0, -1] = h[-1, 0] = 1
        return h

    def gradient(x):
        g = np.r_[problem.g(x[:-1]), 1e3 + x[0]]
        g[0] += x[-1] - value
        return g

    vectors = (np.r_[v, value] for v in (problem.x0, problem.lower, problem.upper, problem.solution))
    return Problem(lambda x: problem.f(x[:-1]) + (x[-1] - value) * (1e3 + x[0]), gradient, hessian, *vectors)


def assert_solved(method, order, problem, restated, restore=lambda x: x, constraints=()):
    """The point is judged in the original statement, to which `restore` maps it."""
    jac, hess = restated.g if order > 0 else None, restated.h if order > 1 else None
    result = lrhb.minimize(
        restated.f, restated.x0, (), method, jac, hess, bounds=restated.bounds, constraints=constraints
    )
    x = restore(result.x)
    assert result.success, f"f = {problem.f(x):.3g}: {result.message}"
    assert problem.f(x) <= 1e-6 * problem.f(problem.x0), result.message
    assert abs(x - problem.solution).max() < 1e-2


@every_way
def test_the_problems_as_they_stand(method, order):
    for problem, _ in problems(method):
        assert_solved(method, order, problem, problem)


@every_way
@pytest.mark.parametrize("size", [1e3, 1e5, 1e6])
def test_a_change_of_origin(method, order, size):
    for problem, rng in problems(method):
        origin = size * rng.choice([-1, 1], problem.x0.size) * rng.uniform(0.5, 1, problem.x0.size)
        assert_solved(method, order, problem, shifted(problem, origin), lambda x, origin=origin: x - origin)


@every_way
@pytest.mark.parametrize("of_f", [1e-8, 1e8])
def test_a_change_of_units(method, order, of_f):
    for problem, rng in problems(method):
        units = 10 ** rng.uniform(-3, 3, problem.x0.size)
        assert_solved(method, order, problem, in_units(problem, 0, of_f, units), lambda x, units=units: x / units)


@every_way
@pytest.mark.parametrize("constant", [-1e3, 1e6])
def test_a_constant_in_f(method, order, constant):
    for problem, _ in problems(method):
        assert_solved(method, order, problem, in_units(problem, constant))


@every_way
def test_a_fixed_variable(method, order):
    for problem, rng in problems(method):
        assert_solved(method, order, problem, with_fixed_variable(problem, 10 ** rng.uniform(0, 6)), lambda x: x[:-1])


@every_way
def test_bounds_that_never_bind(method, order):
    for problem, _ in problems(method):
        boxed = replace(problem, lower=np.maximum(problem.lower, -1e4), upper=np.minimum(problem.upper, 1e4))
        assert_solved(method, order, problem, boxed)


@pytest.mark.parametrize(("method", "order"), [way for way in WAYS if way[0] in ("cubic", "gss")])
def test_a_linear_constraint_that_never_binds(method, order):
    for problem, rng in problems(method):
        loose = LinearConstraint(rng.normal(size=problem.x0.size), ub=100)
        assert_solved(method, order, problem, problem, constraints=loose)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_nonlinear_constraint_that_never_binds(order):
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1e4, lambda x: 2 * x)
    for problem, _ in problems("cubic"):
        assert_solved("cubic", order, problem, problem, constraints=ball)
