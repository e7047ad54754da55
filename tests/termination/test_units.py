"""The answer, and roughly its cost, do not depend on the units of the variables or of f."""

import itertools
from statistics import geometric_mean

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.driving import GRADIENT_METHODS
from support.problems import chain, in_units, quadratic, rosenbrock

import lrhb

with_gradients = pytest.mark.parametrize("method", GRADIENT_METHODS)
with_or_without_jac = pytest.mark.parametrize("has_jac", [True, False], ids=["jac", "differences"])


def solve(method, problem, has_jac):
    return lrhb.minimize(problem.f, problem.x0, (), method, problem.g if has_jac else None, bounds=problem.bounds)


@with_gradients
@with_or_without_jac
def test_a_round_bowl_in_ohms_and_farads(method, has_jac):
    best = np.array([2e10, 3e-10])
    jac = (lambda x: 2 * (x / best - 1) / best) if has_jac else None
    result = lrhb.minimize(lambda x: np.sum((x / best - 1) ** 2), [1e10, 1e-10], (), method, jac)
    assert result.success
    assert_allclose(result.x, best, rtol=1e-5)


@with_gradients
@with_or_without_jac
def test_random_units_cost_neither_the_answer_nor_many_calls(method, has_jac):
    rng, ratios = np.random.default_rng(0), []
    for problem in (chain(4), rosenbrock(4), quadratic(5), quadratic(4, 1, bounded=False)):
        plain = solve(method, problem, has_jac)
        for _ in range(2):
            of_f, *of_x = 10.0 ** rng.integers(-9, 10, problem.x0.size + 1)
            result = solve(method, in_units(problem, 0, of_f, np.array(of_x)), has_jac)
            assert result.success
            assert_allclose(result.x / of_x, problem.solution, atol=1e-3)
            ratios.append(result.nfev / plain.nfev)
    assert geometric_mean(ratios) < 1.6


@with_gradients
@with_or_without_jac
def test_a_start_that_is_tiny_by_accident_is_no_unit(method, has_jac):
    problem, ratios = quadratic(5, bounded=False), []
    problem.x0 = np.zeros(5)
    plain = solve(method, problem, has_jac)
    for seed in range(3):
        problem.x0 = 1e-12 * np.random.default_rng(seed).normal(size=5)
        result = solve(method, problem, has_jac)
        assert result.success
        assert_allclose(result.x, problem.solution, atol=1e-4)
        ratios.append(result.nfev / plain.nfev)
    assert geometric_mean(ratios) < 1.6


@with_gradients
def test_a_rate_without_a_slope_at_the_start_is_still_fitted(method):
    """At an amplitude of zero, nothing but its own size tells the unit of the time constant."""
    t = np.linspace(0, 5e-6, 30)
    seen = 4e5 * np.exp(-t / 2e-6)
    result = lrhb.minimize(lambda p: np.sum((p[0] * np.exp(-t / p[1]) - seen) ** 2), [0, 1e-6], (), method, "cs")
    assert result.success
    assert_allclose(result.x, [4e5, 2e-6], rtol=1e-4)


@with_gradients
@with_or_without_jac
def test_a_variable_in_large_units_whose_slope_comes_late_is_not_left_at_zero(method, has_jac):
    successes = 0
    for small, large in itertools.product([1e-9, 1e-6, 1], [1e3, -1e5, 1e7, -1e9, 1e11]):
        units = np.array([small, small, large])

        def f(x, units=units):
            a, b, c = x / units
            return 1 + (a - 1) ** 2 + (b - 2) ** 2 + np.hypot(1, c - a * b)

        def g(x, units=units):
            a, b, c = x / units
            pull = (c - a * b) / np.hypot(1, c - a * b)
            return np.array([2 * (a - 1) - b * pull, 2 * (b - 2) - a * pull, pull]) / units

        result = lrhb.minimize(f, np.zeros(3), (), method, g if has_jac else None)
        if result.success:
            assert_allclose(result.x / units, [1, 2, 2], atol=1e-2)
            successes += 1
    assert successes >= (8 if method == "cubic" else 14)  # cubic learns no units, and stalls on a third


@with_gradients
def test_a_start_on_a_plateau_still_tells_the_units(method):
    """Weibull's law is fitted to its own quantiles, from where the model is zero at all of them."""
    shares = np.arange(1, 100) / 100
    quantiles = 25 + (-50 * np.log(shares)) ** (2 / 3)

    def misfit(x, units):
        scale, shift, power = x / units
        return np.sum((np.exp(-(abs(quantiles - shift) ** power) / scale) - shares) ** 2)

    for units in 10.0 ** np.array([[7, 3, 0], [7, 0, 1], [8, 2, 3], [8, 4, 4], [9, 3, 3]]):
        bounds = np.array([(0.1, 100), (0, 25.6), (0, 5)]) * units[:, None]
        result = lrhb.minimize(
            misfit, [100, 12.5, 3] * units, (units,), method, bounds=bounds, options={"maxfun": 5000}
        )
        assert result.success
        assert_allclose(result.x / units, [50, 25, 1.5], rtol=1e-2)


def test_a_slope_that_has_never_fallen_is_followed():
    """The first variable starts at zero in large units, so that its steps are too short for f to show."""

    def f(x, units):
        a, b = x / units
        return 1e-3 * np.log(1 + 1e4 * (b - a**2) ** 2 + (1 - a) ** 2)

    solved = 0
    for large in np.geomspace(3e7, 3e8, 20):
        units = np.array([large, 10])
        result = lrhb.minimize(f, [0, 10], (units,), "pdproj", bounds=[(0, None)] * 2, options={"maxfun": 5000})
        solved += result.success and abs(result.x / units - 1).max() < 1e-3
    assert solved >= 15  # 97% are, and 7% without a look along such slopes


def test_a_vanishing_start_without_a_slope_is_no_unit():
    result = lrhb.minimize(lambda x: (x[0] - 3) ** 2 + ((x[0] - 1) * x[1] - 4) ** 2, [1, 1e-100], jac="cs")
    assert result.success
    assert_allclose(result.x, [3, 2], rtol=1e-4)


def test_the_first_trial_moves_no_parameter_by_more_than_its_own_size():
    x0, best, points = np.array([0.1, -0.7, 150.0]), np.array([0.3, -0.5, 149.0]), []
    lrhb.minimize(lambda x: points.append(x) or (50 + np.sum((x - best) ** 2) / 50, (x - best) / 25), x0, jac=True)
    assert (abs(points[1] - x0) <= np.maximum(abs(x0), 1) * (1 + 1e-12)).all()


@with_gradients
def test_a_minimiser_far_out_in_large_units_is_not_called_unbounded(method):
    result = lrhb.minimize(lambda x: 1e30 * ((x[0] / 1e25 - 5) ** 2 - 99), [1e25], (), method, "cs")
    assert result.status == lrhb.Status.CONVERGED
    assert_allclose(result.x, 5e25, rtol=1e-4)


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_a_fixed_metric_ends_at_the_solution_of_least_norm(method):
    rng = np.random.default_rng(0)
    a, y = rng.normal(size=(6, 20)) * np.geomspace(0.3, 3, 20), rng.normal(size=6)
    result = lrhb.minimize(
        lambda w: (np.sum((a @ w - y) ** 2), 2 * (a @ w - y) @ a), np.zeros(20), (), method, True,
        options={"scaling": "fixed"},
    )  # fmt: skip
    assert_allclose(result.x, np.linalg.pinv(a) @ y, atol=1e-6)
