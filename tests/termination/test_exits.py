"""Every exit tells the truth, for every method."""

import dataclasses
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from support.driving import GRADIENT_METHODS, METHODS, PRESETS, solve
from support.problems import chain, chance, in_units, quadratic, rosenbrock, separable

import lrhb
from lrhb import Status

every_method = pytest.mark.parametrize("method", METHODS)
with_gradients = pytest.mark.parametrize("method", GRADIENT_METHODS)


@every_method
@pytest.mark.parametrize(
    "change",
    [{"offset": 1e8}, {"offset": -1e8}, {"of_f": 1e-12}, {"of_f": 1e12}, {"of_x": 1e-9}, {"of_x": 1e9},
     {"of_x": np.array([1e-6, 1, 1, 1e5, 1, 1])}],
    ids=str,
)  # fmt: skip
def test_units_and_offsets_do_not_move_the_answer(method, change):
    problem = quadratic(6, 1)
    result = solve(method, in_units(problem, **change))
    assert result.success
    assert_allclose(result.x / change.get("of_x", 1), problem.solution, atol=2e-3)


@with_gradients
@pytest.mark.parametrize("change", [{"offset": 1e9}, {"of_f": 1e-20}, {"of_x": 10.0 ** np.arange(-4, 4)}], ids=str)
def test_nor_do_they_without_bounds(method, change):
    result = solve(method, in_units(chain(8), **change))
    assert result.success
    assert_allclose(result.x / change.get("of_x", 1), 1, atol=1e-3)


def test_a_search_without_derivatives_resolves_small_units():
    result = solve("gss", in_units(chain(3), of_x=1e-7))
    assert result.success
    assert_allclose(result.x / 1e-7, 1, atol=1e-2)


@pytest.mark.parametrize(("method", "preset"), PRESETS)
def test_a_slope_far_from_its_bound_is_not_called_stationary(method, preset):
    problem = separable(lambda x: x, np.ones_like, np.zeros_like, [1e17], lower=0)
    result = solve(method, problem, preset=preset, maxfun=3000)
    may_fall_short = preset == "paper" and method in (
        "lrhb",
        "cubic",
        "gss",
    )  # their steps do not grow to the size of x
    assert result.success or may_fall_short
    assert result.success == (result.x[0] < 1e-3)


@with_gradients
def test_an_explicit_ftol_means_what_it_means_in_scipy(method):
    values = []
    result = solve(method, rosenbrock(5), lambda intermediate_result: values.append(intermediate_result.fun), ftol=1e-3)
    reductions = np.abs(np.diff(values)) / np.maximum(1, np.maximum(values[:-1], values[1:]))
    assert "ftol=0.001" in result.message
    assert reductions[-1] <= 1e-3 < reductions[:-1].min()


@with_gradients
def test_noise_in_f_does_not_keep_an_exact_gradient_from_vanishing(method):
    smooth = chain(8)
    result = solve(method, dataclasses.replace(smooth, f=lambda x: smooth.f(x) + 1e-6 * chance(x)), gtol=1e-6)
    assert result.success
    assert smooth.optimality(result.x) <= 1e-5


@with_gradients
def test_a_tolerance_below_the_noise_ends_promptly_and_says_so(method):
    smooth = chain(5)
    problem = dataclasses.replace(
        smooth,
        f=lambda x: smooth.f(x) + 1e-7 * chance(x),
        g=lambda x: smooth.g(x) + 1e-6 * (chance(x, 1) - 0.5),
    )
    result = solve(method, problem, gtol=1e-14)
    assert (result.status, result.success) == (Status.NOISE_LIMITED, True)
    assert "noise" in result.message
    assert smooth.f(result.x) < 1e-6
    assert result.nfev < 1000


@with_gradients
@pytest.mark.parametrize(("n", "wrong"), [(4, 0), (8, 5), (40, 23)])
def test_a_wrong_component_of_the_gradient_is_named(method, n, wrong):
    right = chain(n)
    signs = np.where(np.arange(n) == wrong, -1, 1)
    result = solve(method, dataclasses.replace(right, g=lambda x: signs * right.g(x)))
    assert (result.status, result.success) == (Status.GRADIENT_MISMATCH, False)
    assert f"component [{wrong}]" in result.message


@with_gradients
@pytest.mark.parametrize("wrong", range(4))
def test_the_zero_of_a_shifted_gradient_is_no_success(method, wrong):
    right = chain(8)
    result = solve(method, dataclasses.replace(right, g=lambda x: right.g(x) + 3 * np.eye(8)[wrong]))
    assert result.status == Status.GRADIENT_MISMATCH
    assert f"component [{wrong}]" in result.message


@with_gradients
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_gradient_that_is_off_by_a_factor_leads_promptly_to_the_minimiser(method, factor):
    right = chain(8)
    result = solve(method, dataclasses.replace(right, g=lambda x: factor * right.g(x), h=lambda x: factor * right.h(x)))
    assert result.nfev < 1000
    assert result.status == Status.CONVERGED
    assert_allclose(result.x, solve(method, right).x, atol=1e-4)
    assert_allclose(result.x, right.solution, atol=1e-4)


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
@pytest.mark.parametrize("start", [(1e9, 5.7e4), (2e9, 5.9e4), (5e8, 5.5e4)])
def test_the_first_step_does_not_end_on_a_plateau(method, start):
    """A step the size of the factor makes the energy so large that the rates, and the gradient, underflow."""
    coldness, truth = 1 / (8.314 * np.linspace(300, 400, 20)), np.array([1e9, 6e4])

    def misfit(x):
        ratios = np.exp((truth[1] - x[1]) * coldness) / truth[0]
        errors = x[0] * ratios - 1
        return errors @ errors, 2 * np.array([errors @ ratios, -x[0] * errors @ (ratios * coldness)])

    with np.errstate(all="ignore"):
        result = lrhb.minimize(misfit, start, jac=True, bounds=(0, None), method=method)
    assert result.success
    assert_allclose(result.x, truth, rtol=1e-4)


@every_method
@pytest.mark.parametrize(
    "problem",
    [
        separable(np.negative, lambda x: -np.ones(2), np.zeros_like, [0.5, 1], lower=0),
        separable(lambda x: -(x**2), lambda x: -2 * x, lambda x: np.full(2, -2.0), [0.1, 1]),
        separable(lambda x: x**3, lambda x: 3 * x**2, lambda x: 6 * x, [-2, 1]),
    ],
)
def test_an_unbounded_function_is_called_so(method, problem):
    result = solve(method, problem)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_start_that_cannot_be_evaluated(method, bad):
    result = solve(method, dataclasses.replace(chain(3), f=lambda x: bad))
    assert (result.status, result.success, result.nfev) == (Status.BAD_START, False, 1)


@every_method
@pytest.mark.parametrize("lower", [-np.inf, 0])
def test_a_logarithm_makes_it_step_back(method, lower):
    weights = np.array([0.01, 0.2, 7])
    problem = separable(
        lambda x: x - weights * np.log(x),
        lambda x: 1 - weights / x,
        lambda x: weights / x**2,
        [9, 9, 9],
        lower,
    )
    result = solve(method, problem)
    assert result.success
    assert_allclose(result.x, weights, rtol=1e-2)


@with_gradients
def test_many_logarithms_on_the_bounds_cost_few_failures(method):
    target, failures = np.geomspace(1e-5, 10, 50), []
    problem = separable(lambda x: x * np.log(x / target) - x, lambda x: np.log(x / target), np.reciprocal, [1] * 50, 0)
    counted = dataclasses.replace(problem, f=lambda x: failures.append(not x.all()) or problem.f(x))
    result = solve(method, counted)
    assert result.success
    assert result.optimality == problem.optimality(result.x)
    assert_allclose(result.x, target, rtol=1e-4)
    assert sum(failures) <= 3


@with_gradients
@pytest.mark.parametrize("gtol", [None, 1e-10])
def test_a_minimiser_on_an_undefined_bound_is_approached(method, gtol):
    centre = np.array([-1, 2, -3, 0.5])
    problem = separable(
        lambda x: (x - centre) ** 2 + 0 * np.log(x),
        lambda x: 2 * (x - centre),
        lambda x: np.full(4, 2.0),
        [3] * 4,
        0,
    )
    result = solve(method, problem, gtol=gtol)
    assert result.success
    assert result.optimality == problem.optimality(result.x) <= (gtol or 1e-5)


@with_gradients
def test_one_failure_does_not_keep_variables_off_their_bounds(method):
    problem, failed = quadratic(6, 1), []

    def flaky(x):
        if not failed and ((x == problem.lower) | (x == problem.upper)).any():
            failed.append(x)
            return np.nan
        return problem.f(x)

    result = solve(method, dataclasses.replace(problem, f=flaky, x0=(problem.lower + problem.upper) / 2))
    active = problem.g(problem.solution) != 0
    assert failed
    assert result.success
    assert_allclose(result.x[active], problem.solution[active], rtol=0, atol=1e-6 * (method == "pdproj"))


@every_method
def test_a_wall_of_nan_is_no_success(method):
    problem = separable(lambda x: np.where(x > 1, x * x, np.nan), lambda x: 2 * x, lambda x: np.full(1, 2.0), [3])
    result = solve(method, problem)
    assert (result.status, result.success) == (Status.STALLED, False)
    assert "NaN" in result.message
    assert result.x[0] == pytest.approx(1, abs=1e-3)


@every_method
def test_ftarget_ends_the_run_at_the_first_value_below_it(method):
    problem, values = rosenbrock(4), []
    result = solve(
        method, dataclasses.replace(problem, f=lambda x: values.append(problem.f(x)) or values[-1]), ftarget=1
    )
    assert (result.status, result.success) == (Status.TARGET_REACHED, True)
    assert result.fun == values[-1] <= 1 < min(values[:-1])


@every_method
def test_maxtime_ends_the_run_after_the_evaluation_that_passes_it(method):
    problem, calls = rosenbrock(4), []

    def slow(x):
        calls.append(x)
        time.sleep(0.25 * (len(calls) == 2))
        return problem.f(x)

    result = solve(method, dataclasses.replace(problem, f=slow), maxtime=0.2)
    assert result.status == Status.LIMIT_REACHED
    assert "maxtime=0.2" in result.message
    assert len(calls) <= 2


@every_method
def test_the_callback_can_stop_the_run(method):
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    result = solve(method, rosenbrock(4), stop)
    assert (result.status, result.success, result.nit) == (Status.STOPPED_BY_CALLBACK, False, 3)


@every_method
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_propagates_with_the_best_point(method, kind):
    problem, values = rosenbrock(4), []

    def failing(x):
        if len(values) == 6:
            raise kind
        values.append(problem.f(x))
        return values[-1]

    with pytest.raises(kind) as caught:
        solve(method, dataclasses.replace(problem, f=failing))
    result = caught.value.lrhb_result
    assert result.status == Status.INTERRUPTED
    assert result.fun == problem.f(result.x) == min(values)


def test_the_first_statuses_have_the_numbers_of_scipy():
    assert [Status.CONVERGED, Status.LIMIT_REACHED, Status.STALLED] == [0, 1, 2]
    assert lrhb.minimize(np.sum, [1.0], bounds=(0, 1)).status == 0


def test_values_that_cancellation_leaves_few_digits_are_not_taken_for_single_precision():
    """At the edge of an entropy, a tolerance of that precision hid all of the decrease."""
    result = lrhb.minimize(
        lambda x: (x[0] + x[1] * np.log(x[1])) - 0.5,
        [0.5 - 1e-12, 1e-12],
        jac=lambda x: np.array([1, np.log(x[1]) + 1]),
        hess=lambda x: np.diag([0, 1 / x[1]]),
        bounds=[(0, 1), (1e-12, 1)],
        constraints=LinearConstraint([1, 1], 0.5, 0.5),
    )
    assert result.success
    assert result.fun == pytest.approx(np.log(0.5) / 2 - 0.5)
