"""The default test stops when little is left, and limits that nobody set end only a run without progress."""

from statistics import geometric_mean

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from support.counts import typical_count
from support.driving import solve
from support.problems import chain, in_units, quadratic

import lrhb
from lrhb import Status

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(200, 6)) * np.geomspace(0.5, 3, 6)
LABELS = np.sign(FEATURES @ RNG.normal(size=6) + 4 * RNG.normal(size=200))


def logistic(w, kind=float):
    features = (FEATURES * LABELS[:, None]).astype(kind)
    margins = features @ w.astype(kind)
    return float(np.logaddexp(0, -margins).sum()), (-np.exp(-np.logaddexp(0, margins)) @ features).astype(float)


BEST = minimize(logistic, np.zeros(6), jac=True, method="BFGS", tol=1e-10)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-12])
def test_rtol_is_the_share_of_the_fall_that_may_be_left(rtol):
    for seed in range(4):
        problem = in_units(quadratic(60, seed, 1e3), offset=1e3)
        left = solve("lrhb", problem, rtol=rtol).fun - 1e3
        assert left <= 10 * rtol * (problem.f(problem.x0) - 1e3)


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_a_larger_rtol_saves_calls(method):
    problem = in_units(quadratic(60, 0, 1e3), offset=1e3)
    assert solve(method, problem, rtol=1e-3).nfev < 0.85 * solve(method, problem, rtol=1e-12).nfev


@pytest.mark.parametrize("rtol", [-1, 2, np.nan, "small"])
def test_a_bad_rtol_is_refused(rtol):
    with pytest.raises((ValueError, TypeError), match="rtol"):
        lrhb.LRHB([0.0], rtol=rtol)


def test_a_long_flat_valley_is_followed_to_its_end():
    def valley(x):
        return 1e6 * (x[1] - np.sin(x[0])) ** 2 + 1e-2 * (x[0] - 6) ** 2

    result = lrhb.minimize(valley, [0.0, 1.0], jac="cs")
    assert result.success
    assert result.x[0] == pytest.approx(6, abs=1e-2)


@pytest.mark.parametrize("method", ["lrhb", "bopt", "pdproj", "cubic"])
def test_short_steps_in_an_ill_conditioned_fit_do_not_end_it(method):
    t = np.linspace(0, 3, 30)
    powers = np.vander(t, 8)
    for seed, start in enumerate([1, 1, 30, 30]):
        y = 80 * np.cos(2 * t) + 0.05 * np.random.default_rng(seed).normal(size=t.size)
        result = lrhb.minimize(lambda x, y: np.sum((powers @ x - y) ** 2), np.full(8, start), (y,), method)
        assert result.success
        assert result.fun == pytest.approx(np.linalg.lstsq(powers, y)[1][0], rel=1e-6)


def test_a_minimiser_at_the_origin_is_not_chased_until_it_underflows():
    weights = np.geomspace(1, 100, 200)

    def calls(x0, centre):
        result = lrhb.minimize(
            lambda x: (1 + weights @ np.hypot(1, x - centre), weights * (x - centre) / np.hypot(1, x - centre)),
            x0 + centre,
            jac=True,
        )
        assert result.success
        assert_allclose(result.x, centre, atol=1e-3)
        return result.nfev

    start = np.sin(np.arange(200))
    assert typical_count(lambda x0: calls(x0, 0), start) < 2.5 * typical_count(lambda x0: calls(x0, 1), start)


def test_a_start_at_a_minimiser_at_the_origin_ends_soon():
    """Its gradient is rounding, and every step is long beside x."""
    rng = np.random.default_rng(0)
    a, noise = rng.normal(size=(70, 20)) * np.geomspace(0.2, 5, 20), rng.normal(size=70)
    y = noise - a @ np.linalg.lstsq(a, noise)[0]
    result = lrhb.minimize(lambda x: ((a @ x - y) @ (a @ x - y) / 2, (a @ x - y) @ a), np.zeros(20), jac=True)
    assert result.success
    assert abs(result.x).max() < 1e-9
    assert result.nfev < 60


@pytest.mark.parametrize("start", [0, 1])
def test_differences_end_soon_in_the_region_where_a_penalty_is_zero(start):
    def calls(seed):
        rng = np.random.default_rng(seed)
        a, inside = rng.normal(size=(40, 8)), rng.normal(size=8)
        limits = a @ inside + abs(rng.normal(size=40))
        result = lrhb.minimize(lambda x: np.sum(np.maximum(a @ x - limits, 0) ** 2), start * inside)
        assert result.success
        assert result.fun < 1e-12
        return result.nfev

    assert geometric_mean(map(calls, range(8))) < 400


def test_differences_do_not_probe_the_noise_again_and_again_at_a_vertex():
    points = []
    result = lrhb.minimize(lambda x: points.append(tuple(x)) or x @ [1, 2] + x @ x, [0.0, 0.0], bounds=(0, 1))
    assert result.success
    assert points.count((0, 0)) <= 2


@pytest.mark.parametrize("has_jac", [True, False])
def test_a_likelihood_takes_fewer_calls_than_with_scipy(has_jac):
    def calls(minimiser, x0, **method):
        count = []

        def objective(w):
            count.append(w)
            return logistic(w) if has_jac else logistic(w)[0]

        assert minimiser(objective, x0, jac=has_jac or None, **method).fun <= BEST.fun * (1 + 1e-7)
        return len(count)

    ours = typical_count(lambda x0: calls(lrhb.minimize, x0), np.zeros(6))
    assert ours < typical_count(lambda x0: calls(minimize, x0, method="L-BFGS-B"), np.zeros(6))


@pytest.mark.parametrize(("has_jac", "most"), [(True, 8), (False, 70)])
def test_a_refit_is_cheap(has_jac, most):
    objective = logistic if has_jac else lambda w: logistic(w)[0]
    first = lrhb.minimize(objective, np.zeros(6), jac=has_jac or None)
    result = lrhb.minimize(objective, first.x, jac=has_jac or None)
    assert result.success
    assert result.nfev <= most


def test_a_refit_is_cheap_where_f_is_zero():
    def calls(x0):
        result = lrhb.minimize(rosen, lrhb.minimize(rosen, x0, jac=rosen_der).x, jac=rosen_der)
        assert result.success
        return result.nfev

    assert geometric_mean(map(calls, 0.01 * np.random.default_rng(0).normal(size=(20, 6)))) < 8.5


def test_a_refit_of_exact_data_by_differences_costs_less_than_the_fit():
    ratios = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        a, best = rng.normal(size=(70, 20)) * np.geomspace(0.2, 5, 20), rng.normal(size=20)

        def misfit(x, a=a, y=a @ best):
            return np.sum((a @ x - y) ** 2)

        fit = lrhb.minimize(misfit, np.zeros(20))
        refit = lrhb.minimize(misfit, fit.x)
        assert refit.success
        assert_allclose(refit.x, best, atol=1e-5)
        ratios.append(refit.nfev / fit.nfev)
    assert geometric_mean(ratios) < 0.7


@pytest.mark.parametrize("stiffness", [1e2, 1e6, 1e10])
def test_a_short_first_step_does_not_pass_for_a_refit(stiffness):
    weights, best = np.array([stiffness, 1, 1e-2]), np.array([650.0, 3, 2])
    result = lrhb.minimize(
        lambda x: (10 + weights @ (x - best) ** 2, 2 * weights * (x - best)), [650.001, 4, 5], jac=True
    )
    assert result.success
    assert result.fun == pytest.approx(10, abs=1e-5)


def test_single_precision_in_python_floats_ends_at_its_floor():
    result = lrhb.minimize(logistic, np.zeros(6), (np.float32,), jac=True)
    assert result.success
    assert logistic(result.x)[0] <= BEST.fun * (1 + 1e-5)
    assert result.nfev <= 1.3 * lrhb.minimize(logistic, np.zeros(6), jac=True).nfev


def test_an_exact_fit_in_single_precision_goes_on_to_its_rounding():
    rng = np.random.default_rng(0)
    matrix = (rng.normal(size=(300, 100)) * np.geomspace(1, 10, 100)).astype(np.float32)
    data = matrix @ rng.normal(size=100).astype(np.float32)

    def misfit(x):
        residuals = matrix @ x.astype(np.float32) - data
        return residuals @ residuals, 2 * residuals @ matrix

    result = lrhb.minimize(misfit, np.zeros(100), jac=True)
    assert result.success
    assert result.fun <= 1e-9 * (data @ data)


def test_single_precision_is_recognised_for_the_differences():
    result = lrhb.minimize(lambda w: logistic(w, np.float32)[0], np.zeros(6))
    assert result.success
    assert logistic(result.x)[0] <= BEST.fun * (1 + 1e-4)


@pytest.mark.parametrize("options", [{}, {"maxiter": 10**5}])
def test_no_limit_that_was_not_set_ends_a_steady_run(options):
    result = lrhb.minimize(lambda x: np.sum(np.diff(x, prepend=1) ** 2), np.zeros(150), options=options)
    assert result.success
    assert result.nfev > 15000
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_a_run_that_gains_nothing_still_ends(method):
    """After a steep descent, f falls by less than 2 along an endless winding valley."""

    def fg(p):
        height, along = p[1] - np.sin(p[0]), p[0] / 1e4
        slope = -2 * height * np.cos(p[0]) - 1e-4 / (1 + along**2)
        return height**2 - np.arctan(along), np.array([slope, 2 * height])

    result = lrhb.minimize(fg, [1, 1e4], jac=True, method=method, options={"gtol": 0})
    assert result.status == Status.LIMIT_REACHED
    assert "without progress" in result.message
    assert result.nfev < 10**5


@pytest.mark.parametrize("power", [2, 8])
def test_a_run_ends_although_f_keeps_tending_to_zero(power):
    """The infimum is approached as y goes to infinity, and f falls as a power of the number of evaluations."""
    solver = lrhb.LRHB([2.0, 2.0])
    for _ in range(150_000):
        if (request := solver.ask()) is None:
            break
        x, y = request.x
        r = x * y - 1
        solver.tell(r**2 + x**power, [2 * r * y + power * x ** (power - 1), 2 * r * x])
    assert request is None
    assert solver.result().fun < 1e-9


def test_answers_that_fit_no_function_still_end_the_run():
    solver, rng, f = lrhb.LRHB(np.zeros(5), gtol=0), np.random.default_rng(0), 1.0
    while (request := solver.ask()) is not None and solver.result().nfev < 10**5:
        f -= 1e-14
        solver.tell(f, rng.normal(size=5))
    assert request is None
    assert not solver.result().success


def test_the_message_at_a_limit_says_what_the_budget_went_on():
    result = lrhb.minimize(rosen, np.zeros(20), options={"maxfun": 500})
    steps, differences = (int(result.message.split(f" on {use}")[0].split()[-1]) for use in ("steps", "differences"))
    assert result.status == Status.LIMIT_REACHED
    assert steps + differences == result.nfev
    assert differences > steps
    assert "differences" not in lrhb.minimize(rosen, np.zeros(20), jac=rosen_der, options={"maxfun": 20}).message


def test_trial_points_of_a_search_cost_no_whole_gradient():
    problem = chain(20)
    result = lrhb.minimize(problem.f, 5 * problem.x0, options={"maxiter": 15})
    assert result.nfev < 20 * (result.nit + 1) + 4 * result.nit + 20
