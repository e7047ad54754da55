"""The rules by which the studies `defaults` and `units` judge a solver that stops by its own tests."""

import math
import sys

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der
from support.processes import output, python

import lrhb
from lrhb.benchmark import Problem, load_problem
from lrhb.benchmark._accuracy import Outcome, Tolerances, lowest_near
from lrhb.benchmark._studies import defaults, invariance

VALLEY = Problem("valley", lambda x: (rosen(x), rosen_der(x)), [-1.2, 1], bounds=(-2, 2))
EXACT, DIFFERENCES, SINGLE = defaults.MODES


def test_long_runs_leave_a_slope_but_not_a_basin():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + x[0] / 2, 4 * x * (x**2 - 1) + 0.5

    problem, (deep, _, shallow) = Problem("wells", wells, [0]), np.sort(np.roots([4, 0, -4, 0.5]))[:, None]
    assert lowest_near(problem, 1.01 * shallow) == pytest.approx(wells(shallow)[0])
    assert lowest_near(problem, deep / 2) == pytest.approx(wells(deep)[0])


@pytest.mark.parametrize(
    ("left", "success", "expected"),
    [
        (1e-6, True, [1, 0, 0]),
        (1e-6, False, [1, 0, 1]),
        (1e-5, True, [0, 0, 0]),
        (1e-3, True, [0, 1, 0]),
        (1e-3, False, [0, 0, 0]),
        (math.nan, True, [0, 1, 0]),
    ],
)
def test_verdicts(left, success, expected):
    assert Tolerances(1e-6, 1e-4).tally([Outcome(1, 0, left, success)]) == expected


@pytest.mark.parametrize("mode", [EXACT, DIFFERENCES])
def test_calls_are_those_of_a_plain_minimize(mode):
    fun, given = (rosen, {}) if mode.differences else (VALLEY.fun, {"jac": True})
    pair = defaults.compare(VALLEY, VALLEY.fun, mode)
    assert pair.ours.calls == lrhb.minimize(fun, VALLEY.x0, bounds=VALLEY.bounds, **given).nfev
    assert pair.peer.calls == minimize(fun, VALLEY.x0, bounds=VALLEY.bounds, method="L-BFGS-B", **given).nfev
    assert mode.tolerances.tally([pair.ours, pair.peer]) == [2, 0, 0]
    assert 1 < pair.to_match <= pair.ours.calls


def test_an_early_success_is_false_and_never_matches():
    pair = defaults.compare(VALLEY, VALLEY.fun, EXACT, "lrhb:gtol=10")
    assert pair.ours.left == pytest.approx(pair.ours.value)  # the least f is 0, and the fall exceeds 1
    assert EXACT.tolerances.is_false_success(pair.ours)
    assert math.isnan(pair.to_match)


def test_a_rough_objective_is_judged_by_the_exact_one():
    def rough(x):
        return np.float32(rosen(x) + 1), np.float32(rosen_der(x))

    pair = defaults.compare(VALLEY, rough, SINGLE)
    assert max(pair.ours.value, pair.peer.value) < 1e-3


def test_ratios_leave_out_problems_on_which_the_peer_is_not_accurate():
    def pair(calls, peer_left, to_match):
        return defaults.Pair(Outcome(calls, 0, 0, True), Outcome(10, 0, peer_left, True), to_match)

    table = defaults.summary({EXACT: [pair(5, 0, 4), pair(80, 0, math.nan), pair(1000, 1, 1)]})
    cells = [cell.strip() for cell in table.splitlines()[-1].split("|")[2:-1]]
    assert cells == ["3", "2.00", "8.00", "0.40", "3 (2)", "0 (1)", "0 (0)"]


def test_other_units_give_the_same_problem():
    factors = np.array([1e-3, 1e5])
    scaled = invariance.restated(VALLEY, factors, 100)
    f, g = scaled.fun(scaled.x0)
    assert f == pytest.approx(100 * rosen(VALLEY.x0))
    np.testing.assert_allclose(g * factors, 100 * rosen_der(VALLEY.x0))
    np.testing.assert_allclose([scaled.lower, scaled.upper], [-2 * factors, 2 * factors])


def test_another_origin_gives_the_same_problem():
    origin = np.array([1e3, -1e5])
    shifted = invariance.restated(VALLEY, np.ones(2), 1, origin)
    assert shifted.fun(shifted.x0)[0] == pytest.approx(rosen(VALLEY.x0))
    np.testing.assert_allclose([shifted.lower, shifted.upper], [origin - 2, origin + 2])
    assert all(map(invariance.TOLERANCES.is_accurate, invariance.compare("lrhb", VALLEY, False, shifts=True)))


def test_units_expose_an_absolute_test():
    bowls = [Problem(name, lambda x: (x @ x, 2 * x), [1, 2]) for name in "abcdefgh"]  # a name seeds its units
    plain, scaled = zip(*(invariance.compare("scipy-lbfgsb", bowl, differences=False) for bowl in bowls), strict=True)
    assert all(map(invariance.TOLERANCES.is_accurate, plain))
    assert any(map(invariance.TOLERANCES.is_false_success, scaled))


def test_units_leave_out_a_problem_that_the_solver_fails_anyway():
    assert invariance.compare("lrhb:maxfun=3", VALLEY, differences=False) is None


def test_a_nudge_changes_the_tenth_digit():
    plain, *nudged = (load_problem(f"deblur:50{variant}") for variant in ("", "+nudge0", "+nudge1"))
    assert 0 < abs(nudged[0].x0 - nudged[1].x0).max() < 1e-9
    np.testing.assert_allclose(nudged[0].x0, plain.x0, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(("study", "module"), [("defaults", "jax"), ("moving", "sklearn")])
def test_a_missing_package_names_the_extra(study, module, command, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, messages = command(f"reproduce {study}")
    assert status == 2
    assert module in messages
    assert "lrhb[workloads]" in messages


def test_the_command_does_not_import_the_extra():
    loaded = output(python("-c", "import sys, lrhb.benchmark._command; print(*sys.modules)")).split()
    assert "lrhb.benchmark._studies.defaults" in loaded
    assert not {"jax", "sklearn", "statsmodels", "PIL"} & set(loaded)
