"""Constraints as SLSQP's users write them: dicts without derivatives, that may be linear, nonsmooth, slow or wrong."""

import copy
import signal
import time

import numpy as np
import pytest
import scipy.optimize
import threadpoolctl
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, linprog
from scipy.sparse import csr_array

import lrhb
from lrhb import Status


def bowl(n, seed=0):
    rng = np.random.default_rng(seed)
    weight, centre = rng.uniform(1, 10, n), rng.normal(size=n)
    return (lambda x: weight @ (x - centre) ** 2 / 2), (lambda x: weight * (x - centre))


def ineq(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def eq(fun, **more):
    return {"type": "eq", "fun": fun, **more}


# Linear functions


@pytest.mark.parametrize(("n", "has_gradient"), [(8, False), (8, True), (320, True)])
def test_linear_functions_cost_what_linear_constraints_do_and_one_call_at_each_point(n, has_gradient):
    (fun, jac), row = bowl(n), np.linspace(1, 2, n)

    def watched(x):
        assert row @ x <= 1.2
        return fun(x)

    call = {"x0": np.full(n, 1 / n), "jac": jac if has_gradient else None, "bounds": (0, 1)}
    rows = [LinearConstraint(np.ones(n), 1, 1), LinearConstraint(row, ub=1.2)]
    linear = lrhb.minimize(fun, constraints=rows, **call)
    result = lrhb.minimize(watched, constraints=[eq(lambda x: x.sum() - 1), ineq(lambda x: 1.2 - row @ x)], **call)
    assert result.success
    assert_allclose(result.fun, linear.fun, rtol=1e-8)
    assert result.nfev < 2 * linear.nfev
    assert result.constr_nfev < 2 * (4 * result.nfev + 5 * n)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("onset", [0.3, 0.6, 0.9])
def test_a_function_may_prove_curved_at_any_point(onset, has_gradient):
    def room(x):
        return 2 - x.sum() - 5 * max(x[0] - onset, 0) ** 2

    def fun(x):
        assert room(x) >= 0
        return (x[0] - 3) ** 2 + (x[1] - 1) ** 4

    def jac(x):
        return np.array([2 * (x[0] - 3), 4 * (x[1] - 1) ** 3])

    result = lrhb.minimize(fun, [0, 0], jac=jac if has_gradient else None, constraints=ineq(room))
    along = scipy.optimize.minimize_scalar(lambda t: (t - 3) ** 2 + (room(np.array([t, 0])) - 1) ** 4, (0.5, 1.5))
    assert result.success
    assert_allclose(result.fun, along.fun, rtol=1e-7)


def test_a_product_is_not_taken_for_linear_although_it_is_along_each_axis():
    result = lrhb.minimize(lambda x: x @ x, [3, 1], constraints=ineq(lambda x: x[0] * x[1] - 1))
    assert_allclose(result.x, [1, 1], atol=1e-4)


def test_a_run_under_linear_functions_resumes_to_the_same_bits(tmp_path):
    call = {"fun": bowl(4)[0], "x0": np.ones(4), "constraints": [eq(np.sum), ineq(lambda x: x[0] - x[1] - 1)]}
    whole = lrhb.minimize(**call)
    for maxfun in range(6, whole.nfev, 9):
        lrhb.minimize(**call, checkpoint=tmp_path / "run", options={"maxfun": maxfun})
    assert_equal(dict(lrhb.minimize(**call, checkpoint=tmp_path / "run")), dict(whole))


def test_gss_does_not_take_over_from_a_smooth_function_that_starts_at_zero():
    def fun(x):
        return np.hypot(1, x - [0.2, 0.3, 0.5]).sum() - 3

    assert lrhb.minimize(fun, [0.2, 0.3, 0.5], constraints=LinearConstraint(np.ones(3), 1, 1)).method == "cubic"


@pytest.mark.parametrize("slack", [1e-9, 1e-8, 1e-7])
def test_a_constraint_just_beside_x_does_not_pass_for_noise(slack):
    rows = LinearConstraint([[1, 1, 0], [0, 1, 1]], ub=[2 + slack, 2])
    result = lrhb.minimize(lambda x: 10 + ((x - [2, 3, 2]) ** 2).sum(), np.ones(3), constraints=rows)
    assert (result.method, result.status) == ("cubic", Status.CONVERGED)


# Effort


@pytest.mark.parametrize("n", [6, 30])
def test_a_limit_on_turnover_written_with_abs_ends_soon_near_the_right_value(n):
    price, held = np.random.default_rng(n).normal(size=n), np.full(n, 1 / n)
    rows = [eq(lambda w: w.sum() - 1), ineq(lambda w: 0.5 - abs(w - held).sum())]
    result = lrhb.minimize(lambda w: price @ w, held, jac=lambda w: price, bounds=(0, 1), constraints=rows)
    trades = linprog(
        np.r_[price, -price], [np.ones(2 * n)], [0.5], [np.repeat([1, -1], n)], [0], [(0, 1)] * n + [(0, 1 / n)] * n
    )
    assert result.fun - price @ held <= 0.99 * trades.fun
    assert result.constr_nfev < 3000 * n
    assert result.success or "abs, max and min" in result.message


def test_collocation_takes_few_jacobians():
    """The least effort that brings dx/dt = u - x^3 from 1 to 0."""
    nodes = 12

    def defects(z):
        x, u = z.reshape(2, nodes)
        rates = u - x**3
        return np.r_[np.diff(x) - (rates[1:] + rates[:-1]) / 2 / (nodes - 1), x[0] - 1, x[-1]]

    call = {"fun": lambda z: z[nodes:] @ z[nodes:], "x0": np.full(2 * nodes, 0.5), "constraints": eq(defects)}
    result = lrhb.minimize(**call)
    assert result.success
    assert_allclose(result.fun, scipy.optimize.minimize(**call, method="SLSQP", tol=1e-12).fun, rtol=1e-7)
    assert result.constr_nfev < 200 * 4 * nodes


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_point_of_a_small_ball_is_a_success(seed):
    centre, away = np.random.default_rng(seed).normal(size=(2, 3))
    ball = NonlinearConstraint(lambda x: (x - centre) @ (x - centre), -np.inf, 1e-4, jac=lambda x: 2 * (x - centre))
    result = lrhb.minimize(lambda x: (away @ x, away), centre, jac=True, constraints=ball)
    assert result.success
    assert_allclose(result.x - centre, -0.01 * away / np.linalg.norm(away), atol=1e-6)


# The time limit and signals


def sleeping_after(calls, function):
    """Its calls are counted in `made`, and from this one on each outlasts a short time limit."""

    def slow(x):
        slow.made += 1
        time.sleep(0.4 * (slow.made >= calls))
        return function(x)

    slow.made = 0
    return slow


@pytest.mark.parametrize("calls", [1, 2, 12, 25, 40, 60])
def test_no_constraint_is_called_after_the_time_limit(calls):
    ball = sleeping_after(calls, lambda x: 1 - x @ x)
    result = lrhb.minimize(bowl(4)[0], np.ones(4), constraints=ineq(ball), options={"maxtime": 0.3})
    assert result.status == Status.LIMIT_REACHED
    assert "maxtime" in result.message
    assert result.constr_nfev == ball.made <= calls


def test_a_solver_that_ran_out_of_time_before_its_start_can_be_copied():
    solver = lrhb.Cubic(np.ones(4), None, ineq(sleeping_after(3, lambda x: 1 - x @ x)), maxtime=0.3)
    assert solver.ask() is None
    assert copy.deepcopy(solver).result().status == Status.LIMIT_REACHED


def test_a_long_projection_heeds_the_time_limit():
    rows = LinearConstraint(np.random.default_rng(0).normal(size=(2500, 1000)), ub=1)
    result = lrhb.minimize(*bowl(1000)[:1], np.ones(1000), jac=bowl(1000)[1], constraints=rows, options={"maxtime": 0})
    assert (result.status, result.nfev) == (Status.LIMIT_REACHED, 0)


@pytest.mark.parametrize("way", ["signal", "exception"])
def test_a_step_that_is_broken_off_loses_no_evaluation(way, tmp_path):
    (fun, jac), points, calls = bowl(4), [], []

    def ball(x):
        calls.append(len(points))
        if calls.count(3) == 2 and len(points) == 3:
            if way == "exception":
                raise KeyboardInterrupt
            signal.raise_signal(signal.SIGINT)
        return 1 - x @ x

    call = {"x0": np.zeros(4), "jac": jac, "checkpoint": tmp_path / "run", "options": {"checkpoint_interval": 1e9}}
    with pytest.raises(KeyboardInterrupt):
        lrhb.minimize(lambda x: points.append(x) or fun(x), constraints=ineq(ball), **call)
    assert calls.count(3) == 2
    plain, later = ineq(lambda x: 1 - x @ x), []
    resumed = lrhb.minimize(lambda x: later.append(x) or fun(x), constraints=plain, **call)
    assert_equal(dict(resumed), dict(lrhb.minimize(fun, np.zeros(4), jac=jac, constraints=plain)))
    assert len(later) == resumed.nfev - 3 + 1  # one call checks that the objective is the same


# Exits


@pytest.mark.parametrize("form", ["linear", "function", "curved"])
def test_it_starts_inside_if_f_is_nan_at_the_nearest_feasible_point(form):
    def entropy(p):
        with np.errstate(all="ignore"):
            return p @ np.log(p)

    total = {"linear": LinearConstraint(np.ones(3), 1, 1), "function": eq(lambda p: p.sum() - 1)}
    rows = total.get(form, eq(lambda p: p.sum() ** 3 - 1))
    result = lrhb.minimize(entropy, [3, 0.1, 0.2], bounds=(0, None), constraints=rows)
    assert result.success
    assert_allclose(result.x, 1 / 3, atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_units_from_1e_minus_8_to_1e8_change_no_verdict(seed):
    rng, (fun, jac) = np.random.default_rng(seed), bowl(5, seed)
    unit, matrix, x0 = 10 ** rng.uniform(-8, 8, 5), rng.normal(size=(3, 5)), rng.normal(size=5)

    def solve(unit):
        def watched(x):
            assert (matrix @ (x / unit) <= 0.1 + 1e-13 * abs(matrix) @ abs(x / unit)).all()
            return fun(x / unit)

        rows = [LinearConstraint(matrix / unit, [0.1, -np.inf, -np.inf], 0.1)]
        rows += [ineq(lambda x: 2 - (x / unit) @ (x / unit))] * (seed % 2)
        gradient = (lambda x: jac(x / unit) / unit) if seed < 4 else None
        return lrhb.minimize(watched, x0 * unit, jac=gradient, bounds=np.c_[-unit, unit], constraints=rows)

    result = solve(unit)
    assert result.success
    assert_allclose(result.fun, solve(np.ones(5)).fun, rtol=1e-7)


@pytest.mark.parametrize("method", [None, "sqp"])
def test_mixed_units_cost_few_calls_on_many_variables(method):
    unit, target, x0 = np.random.default_rng(0).uniform([[-1], [1], [1]], [[1], [2], [2]], (3, 400))
    unit = 10**unit
    result = lrhb.minimize(
        lambda x: (((x / unit - target) ** 2).sum(), 2 * (x / unit - target) / unit), unit * x0, (), method, True,
        constraints=LinearConstraint(1 / unit, target.sum(), target.sum()), options={"maxfun": 200},
    )  # fmt: skip
    assert result.success
    assert_allclose(result.x / unit, target, atol=1e-4)


@pytest.mark.parametrize(("x0", "factor"), [(0.0, 0.5), (0.1, 0), (0.1, -1), (0.0, 1.2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_entry_of_a_jacobian_is_named(seed, x0, factor):
    target, weight = np.random.default_rng(seed).uniform([[2], [0.5]], [[4], [3]], (2, 3))
    slipped = NonlinearConstraint(lambda x: weight @ x**2, -np.inf, 1, jac=lambda x: 2 * weight * x * [1, 1, factor])
    result = lrhb.minimize(lambda x: (-target @ x, -target), np.full(3, x0), jac=True, constraints=slipped)
    assert result.status == Status.GRADIENT_MISMATCH
    assert "Jacobian of constraints[0]" in result.message
    assert "component [2]" in result.message
    assert result.constr_nfev < 2000


def test_a_wrong_jacobian_spoils_a_success_only_where_it_matters():
    def solve(target):
        plane = ineq(lambda x: 1 - x[0] - x[1], jac=lambda x: [-1, 0])
        return lrhb.minimize(
            lambda x: ((x - target) @ (x - target), 2 * (x - target)), [1, 0], jac=True, constraints=plane
        )

    assert solve([2, 0]).status == Status.GRADIENT_MISMATCH
    assert solve([0, -1]).success


@pytest.mark.parametrize("seed", range(4))
def test_a_start_far_from_a_narrow_convex_set_is_made_feasible(seed):
    rng = np.random.default_rng(seed)
    bends, slopes = 10 ** rng.uniform(-1, 2, (3, 10)), abs(rng.normal(size=(3, 10)))
    narrow = NonlinearConstraint(lambda x: bends @ (x - 5) ** 2 + slopes @ (x - 5), -np.inf, 0)
    assert lrhb.minimize(np.sum, 10 ** rng.uniform(-1, 2, 10), jac=np.ones_like, constraints=narrow).success


def test_a_jacobian_of_the_wrong_sign_is_not_taken_for_an_empty_set():
    far = ineq(lambda x: 1 - (x - 50) @ (x - 50), jac=lambda x: 2 * (x - 50))
    assert lrhb.minimize(np.sum, [1, 1], constraints=far).status == Status.GRADIENT_MISMATCH


def test_a_comparison_is_refused_and_a_misspelt_key_is_warned_of():
    with pytest.raises(TypeError, match=r"constraints\[0\] returned .*not True or False"):
        lrhb.minimize(np.sum, [1, 1], constraints=ineq(lambda x: x[0] >= 0))
    with pytest.warns(OptimizeWarning, match="'jacobian'.*Did you mean 'jac'"):
        lrhb.minimize(np.sum, [1, 1], constraints=ineq(lambda x: x, jacobian=lambda x: np.eye(2)))


@pytest.mark.parametrize("total", [eq(lambda x: x.sum() - 1), LinearConstraint([1, 1, 1], 1, 1)])
def test_differences_cannot_measure_the_multiplier_of_an_equality(total):
    call = {"x0": np.zeros(3), "constraints": [ineq(lambda x: x[0] - x[1] - 1), total]}
    assert_allclose(lrhb.minimize(lambda x: x @ x, **call).constraint_multipliers, [1, np.nan], atol=1e-4)
    assert_allclose(lrhb.minimize(lambda x: x @ x, jac="cs", **call).constraint_multipliers, [1, 2 / 3], atol=1e-4)


# What the manual promises


def test_a_full_disk_does_not_stop_gss_from_taking_over(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    def rounded(x):
        monkeypatch.setattr("os.fsync", fail)
        return round(bowl(3)[0](x), 4)

    with pytest.warns(RuntimeWarning, match="without a new checkpoint"):
        result = lrhb.minimize(
            rounded, np.zeros(3), constraints=LinearConstraint([1, 1, 1], ub=0), checkpoint=tmp_path / "run"
        )
    assert (result.method, result.success) == ("gss", True)


@pytest.mark.parametrize("jac", [True, None])
def test_a_constraint_that_raises_ends_only_its_own_start(jac):
    def table(x):
        if x[0] < -1:
            raise LookupError
        return 1 - x @ x

    def fun(points):
        values = ((points - 1) ** 2).sum(axis=1)
        return (values, 2 * (points - 1)) if jac else values

    good, bad = lrhb.minimize_many(fun, [[0, 0], [-2, 0]], jac=jac, constraints=ineq(table))
    assert good.success
    assert (bad.status, type(bad.error)) == (Status.INTERRUPTED, LookupError)


def test_a_checkpoint_whose_point_no_longer_satisfies_a_constraint_is_refused(tmp_path):
    def run(limit):
        return lrhb.minimize(np.sum, [0, 0], constraints=ineq(lambda x: limit - x @ x), checkpoint=tmp_path / "run")

    assert run(1).success
    with pytest.raises(ValueError, match="not those of the saved run"):
        run(1 - 1e-7)


def test_constraints_run_with_the_callers_blas_threads():
    blas, seen = threadpoolctl.ThreadpoolController().select(internal_api="openblas"), set()

    def threads():
        return max((library["num_threads"] for library in blas.info()), default=0)

    with blas.limit(limits=2):
        lrhb.minimize(np.sum, [0, 0], constraints=ineq(lambda x: seen.add(threads()) or 1 - x @ x))
        assert seen == {threads()}


def test_rows_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 250_000, "SC_PAGE_SIZE": 4000}.get)
    rows = LinearConstraint(csr_array((100, 10**6)), -1, 1)
    with pytest.raises(ValueError, match=r"100 rows on 1,000,000 variables.* 1 GB"):
        lrhb.minimize(lambda x: (x @ x, 2 * x), np.ones(10**6), jac=True, constraints=rows)


def test_covariance_refuses_too_many_rows_in_its_own_words():
    with pytest.raises(ValueError, match="covariance takes at most"):
        lrhb.covariance(np.sum, np.ones(3000), constraints=LinearConstraint(csr_array((4000, 3000)), -1, 1))
