"""Zero slopes that are no minimum, kinks, jumps, poles, and models that break down."""

import pickle
from statistics import geometric_mean

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, minimize, nnls
from support import ulps
from support.driving import GRADIENT_METHODS, drive, new_solver, solve
from support.problems import Problem, chain, in_units, separable

import lrhb
from lrhb.benchmark._models import moving_obstacle

with_gradients = pytest.mark.parametrize("method", GRADIENT_METHODS)


def double_wells(x0, lower=-np.inf):
    return separable(lambda x: (x * x - 1) ** 2, lambda x: 4 * x * (x * x - 1), lambda x: 12 * x * x - 4, x0, lower)


def quantile_fit(seed, n, share):
    """The problem, and its least value by linear programming."""
    rng = np.random.default_rng(seed)
    a = np.c_[np.ones(50), rng.normal(size=(50, n - 1))]
    y = a @ rng.normal(size=n) + rng.laplace(size=50)
    costs, limits = np.r_[np.zeros(n), [share] * 50, [1 - share] * 50], [(None, None)] * n + [(0, None)] * 100
    least = linprog(costs, A_eq=np.c_[a, np.eye(50), -np.eye(50)], b_eq=y, bounds=limits).fun

    def weights(w):
        return share - (y < a @ w)

    free = np.full(n, np.inf)
    return Problem(lambda w: weights(w) @ (y - a @ w), lambda w: -weights(w) @ a, None, np.zeros(n), -free, free), least


@with_gradients
@pytest.mark.parametrize(("x0", "lower"), [([0], -np.inf), ([0, 0, 0], -np.inf), ([0, 3], -np.inf), ([0, 3], 0)])
def test_a_start_on_a_maximum_is_left(method, x0, lower):
    result = solve(method, double_wells(x0, lower))
    assert result.success
    assert_allclose(abs(result.x), 1, atol=1e-4)


@with_gradients
@pytest.mark.parametrize("jac", ["cs", None])
def test_a_standard_deviation_does_not_stay_at_zero(method, jac):
    spread = np.random.default_rng(0).normal(size=40) * 1.6

    def misfit(p):
        return 20 * np.log(1 + p[0] ** 2) + spread @ spread / (1 + p[0] ** 2) / 2

    for start in (0, 1.5, 4):
        result = lrhb.minimize(misfit, [start], (), method, jac, bounds=(0, None))
        assert result.success
        assert result.x[0] ** 2 == pytest.approx(np.mean(spread**2) - 1, rel=1e-3)


@with_gradients
def test_a_saddle_between_two_variables_is_left(method):
    result = lrhb.minimize(lambda x: (x[0] * x[1] + 1) ** 2 + x @ x / 100, [0.0, 0.0], (), method, "cs")
    assert result.success
    assert result.x.prod() == pytest.approx(-0.99, abs=1e-4)


def test_a_variable_that_f_ignores_costs_a_few_calls():
    problem = chain(4)
    plain = lrhb.minimize(problem.fg, problem.x0, jac=True)
    result = lrhb.minimize(lambda x: (problem.f(x[:4]), np.r_[problem.g(x[:4]), 0]), [*problem.x0, 2], jac=True)
    assert result.success
    assert result.x[4] == ulps.start([2.0])[0]
    assert result.nfev <= plain.nfev + 5


@pytest.mark.parametrize(
    ("n", "share", "successes"), [(1, 0.5, 20), (3, 0.5, 18), (3, 0.9, 17), (6, 0.25, 17), (12, 0.5, 12)]
)
def test_a_minimum_at_a_kink_is_a_success(n, share, successes):
    """Rounding decides which runs stall on a nearly level edge: one in fifty, or one in ten at 12 variables."""
    fits = [quantile_fit(seed, n, share) for seed in range(20)]
    results = [(solve("lrhb", problem), least) for problem, least in fits]
    assert sum(result.success for result, _ in results) >= successes
    for result, least in results:
        assert result.fun == pytest.approx(least, rel=1e-6 if result.success else 1e-4)
    assert geometric_mean(result.nfev for result, _ in results) < 50 * n


def test_conjugate_gradients_in_fixed_units_claim_no_success_short_of_a_kink():
    for seed in range(10):
        problem, least = quantile_fit(seed, 12, 0.5)
        result = solve("bopt", problem, scaling="fixed")
        assert result.fun == pytest.approx(least, rel=1e-6 if result.success else 0.1)


def test_kinks_and_bounds_can_meet_at_the_minimum():
    for seed in range(4):
        problem = quantile_fit(seed, 4, 0.5)[0]
        free = solve("lrhb", problem).x
        bounds = [(free[0] + 0.3, None), (None, free[1] - 0.3), (None, None), (None, None)]
        result = lrhb.minimize(problem.fg, problem.x0, jac=True, bounds=bounds)
        assert result.success
        polished = minimize(problem.f, result.x, method="Nelder-Mead", bounds=bounds, tol=1e-10)
        assert result.fun == pytest.approx(polished.fun, rel=1e-6)


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_a_smooth_problem_from_a_warm_start_is_not_searched_for_kinks(method, monkeypatch):
    """One such search costs as much as a hundred iterations."""
    searches = []
    monkeypatch.setattr("scipy.optimize.nnls", lambda *system: searches.append(system) or nnls(*system))
    x = None
    for problem in moving_obstacle(900, 4):
        result = lrhb.minimize(problem.fun, problem.x0 if x is None else x, (), method, True, bounds=problem.bounds)
        assert result.success
        x = result.x
    assert sum(matrix.shape[1] for matrix, _ in searches) < 1000


@pytest.mark.parametrize("scaling", ["learnt", "fixed"])
def test_a_stall_among_more_kinks_than_the_memory_holds_is_no_success(scaling):
    for seed in range(6):
        problem, least = quantile_fit(seed, 12, 0.5)
        result = solve("lrhb", problem, maxcor=5, scaling=scaling)
        assert result.success == (result.fun == pytest.approx(least, rel=1e-6))


@with_gradients
def test_a_jump_that_blocks_the_way_is_a_failure(method):
    problem = separable(lambda x: (x - 2) ** 2 + 10 * (x > 1), lambda x: 2 * (x - 2), lambda x: 2 + 0 * x, [0, -1])
    assert not solve(method, problem).success


@with_gradients
def test_a_jump_on_the_way_to_the_origin_is_no_noise_either(method):
    problem = separable(lambda x: (x + 2) ** 2 + 30 * (x < 1), lambda x: 2 * (x + 2), lambda x: 2 + 0 * x, [3, 2])
    assert not solve(method, problem).success


@with_gradients
def test_a_pole_is_no_minimum(method):
    problem = separable(lambda x: np.log(abs(x - 0.3)), lambda x: 1 / (x - 0.3), lambda x: -((x - 0.3) ** -2), [1.0])
    assert not solve(method, problem).success


def test_a_sudden_drop_to_a_flat_value_is_not_believed():
    """As a likelihood does whose filter has broken down."""

    def objective(x):
        return (0.0, 0 * x) if abs(x).max() > 0.6 else (5 + np.sum((x - 0.3) ** 2), 2 * (x - 0.3))

    result = lrhb.minimize(objective, [0.0, 0.1], jac=True)
    assert_allclose(result.x, 0.3, atol=1e-5)


def test_peaks_are_fitted_from_poor_starts_as_often_as_by_scipy():
    t, rng, found = np.linspace(0, 10, 80), np.random.default_rng(0), np.zeros(2)

    def misfit(p):
        z = (t - p[1]) / p[2]
        shape = np.exp(-z * z / 2)
        residual = p[0] * shape - 3 * np.exp(-((t - 4) ** 2))
        return residual @ residual, 2 * np.array(
            [shape, p[0] * shape * z / p[2], p[0] * shape * z * z / p[2]]
        ) @ residual

    for x0 in rng.uniform([0.5, 1, 0.3], [6, 8, 2.5], (100, 3)):
        with np.errstate(all="ignore"):
            results = lrhb.minimize(misfit, x0, jac=True), minimize(misfit, x0, jac=True, method="L-BFGS-B")
        found += [result.fun < 1e-4 for result in results]
    assert found[0] >= 0.95 * found[1]


@pytest.mark.parametrize("factor", [0.01, 0.5, 2, 100])
def test_a_constant_factor_in_the_gradient_is_named(factor):
    problem = chain(5)
    result = lrhb.minimize(problem.f, problem.x0, jac=lambda x: factor * problem.g(x))
    assert float(result.message.split("factor of ")[1].rstrip(".")) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize(
    "problem",
    [
        double_wells([0, 0, 3]),
        quantile_fit(0, 2, 0.5)[0],
        quantile_fit(1, 6, 0.25)[0],
        in_units(chain(3), 0, 1e5, [1e-7, 1, 1e7]),
    ],
    ids=["look", "kink", "more pairs", "units"],
)
def test_these_tests_go_on_from_a_checkpoint_with_the_same_bits(problem):
    solver, points = new_solver("lrhb", problem), []
    while more := drive(solver := pickle.loads(pickle.dumps(solver)), problem, 1):
        points += more
    assert_array_equal(points, drive(new_solver("lrhb", problem), problem))
