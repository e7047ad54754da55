"""Linear constraints without a Hessian, on few variables and on many."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import LinearConstraint
from support.assortment import BOUNDED

import lrhb
from lrhb import Status
from lrhb._parts.polyhedra.few_rows import FewRowsPolytope
from lrhb._parts.quasi_newton.dense import DenseBFGS
from lrhb._parts.quasi_newton.limited import LimitedBFGS

every_size = pytest.mark.parametrize("n", [12, 2500])


def budget(n, total=1):
    return LinearConstraint(np.ones(n), total, total)


def portfolio(n):
    rng = np.random.default_rng(0)
    loadings, own = rng.normal(0.3, 0.5, (n, 8)), rng.uniform(1, 4, n)

    def fg(w):
        g = 2 * (loadings @ (w @ loadings) + own * w)
        return w @ g / 2, g

    return {"fun": fg, "x0": np.full(n, 1 / n), "jac": True, "bounds": (0, None), "constraints": budget(n)}


def test_it_needs_no_more_calls_than_slsqp():
    ratios = []
    for sample in BOUNDED:
        n, calls = sample.x0.size, []
        x0, bounds = np.clip(sample.x0, sample.lower, sample.upper), scipy.optimize.Bounds(sample.lower, sample.upper)
        problem = {"x0": x0, "jac": True, "bounds": bounds, "constraints": budget(n, x0.sum())}
        ours = lrhb.minimize(sample.fg, **problem)
        scipy.optimize.minimize(
            lambda x, s=sample, c=calls: c.append(x) or s.fg(x), **problem, method="SLSQP", tol=1e-12
        )
        polished = scipy.optimize.minimize(sample.fg, **problem | {"x0": ours.x}, method="SLSQP", tol=1e-12)
        assert ours.success
        assert ours.fun <= polished.fun + 1e-7 * max(1, abs(ours.fun))
        ratios.append(ours.nfev / len(calls))
    assert np.exp(np.log(ratios).mean()) <= 1


@pytest.mark.parametrize("kind", [DenseBFGS, LimitedBFGS])
def test_the_model_is_that_of_dense_bfgs_updates(kind):
    rng, n = np.random.default_rng(0), 15
    hessian, model, steps = np.diag(np.arange(1.0, n + 1)), kind(n), rng.normal(size=(5, n))
    for s in steps:
        model.update(s, hessian @ s, 1.0)
    dense = model.sigma * np.eye(n)
    for s, y in zip(steps, steps @ hessian, strict=True):
        dense += np.outer(y, y) / (s @ y) - np.outer(dense @ s, dense @ s) / (s @ dense @ s)
    g, bounds = rng.normal(size=n), scipy.optimize.Bounds(np.full(n, -0.1), np.full(n, 0.1))
    s, image, _ = model.minimiser(FewRowsPolytope(bounds.lb, bounds.ub, np.ones((1, n)), np.zeros(1), np.zeros(1)), g)
    assert_allclose(image, dense @ s, atol=1e-10)
    least = scipy.optimize.minimize(lambda s: s @ (g + dense @ s / 2), 0 * g, bounds=bounds, constraints=budget(n, 0))
    assert s @ (g + image / 2) <= 0.98 * least.fun


@pytest.mark.parametrize("n", [30, 500, 20_000])
def test_least_variance_closes_its_duality_gap_in_memory_linear_in_n(n):
    problem = portfolio(n)
    tracemalloc.start()
    result = lrhb.minimize(**problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert result.jac @ result.x - result.jac.min() <= 1e-4 * result.fun
    assert_allclose(result.multipliers + result.constraint_multipliers, result.jac, atol=1e-4 * result.fun)
    assert result.nfev <= 500
    assert peak <= 1e6 + 200 * 8 * n


def test_tens_of_rows_hold_at_every_call():
    n, rng, points = 2500, np.random.default_rng(1), []
    sectors = (rng.integers(0, 30, n) == np.arange(30)[:, None]).astype(float)
    problem = portfolio(n)
    result = lrhb.minimize(**problem | {
        "fun": lambda w: points.append(w) or problem["fun"](w),
        "x0": rng.normal(size=n),
        "constraints": [budget(n), LinearConstraint(sectors, 0.033, 0.034)],
    })  # fmt: skip
    assert result.success
    assert np.min(points) >= 0
    assert_allclose(np.sum(points, axis=1), 1, atol=1e-12, rtol=0)
    assert_allclose(points @ sectors.T, 0.0335, atol=0.0005 + 1e-13, rtol=0)
    rows, sides = np.vstack([sectors, -sectors]), np.repeat([0.034, -0.033], 30)
    lowest = scipy.optimize.linprog(result.jac / result.fun, rows, sides, np.ones((1, n)), 1).fun
    assert result.jac @ result.x / result.fun - lowest <= 1e-4


@every_size
def test_a_volume_limit(n):
    loads = np.random.default_rng(2).uniform(1, 4, n)
    limit = LinearConstraint(np.ones(n), ub=0.4 * n)
    result = lrhb.minimize(
        lambda x: (loads @ (1 / x), -loads / x**2), np.ones(n), jac=True, bounds=(0.01, 1), constraints=limit
    )
    assert result.success
    assert_allclose(result.x, 0.4 * loads**0.5 / np.mean(loads**0.5), rtol=1e-4)


@every_size
def test_f_may_be_nan_on_the_bounds(n):
    energies = np.linspace(0, 6, n)

    def fg(p):
        with np.errstate(all="ignore"):
            return p @ (np.log(p) + energies), np.log(p) + 1 + energies

    result = lrhb.minimize(fg, np.full(n, 1 / n), jac=True, bounds=(0, 1), constraints=budget(n))
    assert result.success
    assert_allclose(result.x, scipy.special.softmax(-energies), rtol=1e-2)


@every_size
def test_other_endings(n):
    def run(fun, bounds=(0, None), total=1):
        return lrhb.minimize(fun, np.full(n, 1 / n), jac=True, bounds=bounds, constraints=budget(n, total))

    costs, fg = np.arange(float(n)), portfolio(n)["fun"]
    vertex = run(lambda x: (costs @ x, costs))
    assert vertex.success
    assert_allclose(vertex.x, np.eye(1, n)[0], atol=1e-12)
    assert run(lambda x: (costs @ x, costs), None).status == Status.UNBOUNDED
    assert run(pytest.fail, total=-1).status == Status.INFEASIBLE
    assert not run(lambda x: (fg(x)[0], -fg(x)[1])).success
    at_the_maximum = run(lambda x: (-squares(x - 1 / n), -2 * (x - 1 / n)), (0, 2 / n))
    assert at_the_maximum.fun == pytest.approx(-1 / n)


def squares(x):
    return x @ x


def test_a_stiff_first_step_does_not_end_the_run():
    weights, centre = np.array([1e12, 1, 1, 1]), np.array([1.0, 2, 3, 4])
    fg = lambda x: (1e3 + weights @ (x - centre) ** 2, 2 * weights * (x - centre))  # noqa: E731
    result = lrhb.minimize(fg, [1.0001, 3, 3, 3], jac=True, constraints=LinearConstraint([0, 1, 1, 1], 9, 9))
    assert result.success
    assert_allclose(result.x, centre, atol=1e-3)


@pytest.mark.parametrize("n", [12, 400, 2500])
def test_a_checkpoint_resumes_to_the_same_bits_in_minimize_and_in_load(n, tmp_path):
    problem, path = portfolio(n), tmp_path / "run"
    whole = lrhb.minimize(**problem)
    for maxfun in range(1, whole.nfev - 1, 5):
        lrhb.minimize(**problem, checkpoint=path, options={"maxfun": maxfun})
    assert_equal(dict(lrhb.minimize(**problem, checkpoint=path)), dict(whole))

    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    lrhb.minimize(**problem, checkpoint=tmp_path / "other", callback=stop)
    solver = pickle.loads(pickle.dumps(lrhb.load(tmp_path / "other")))
    assert isinstance(solver, lrhb.Cubic)
    while (request := solver.ask()) is not None:
        assert not request.needs_h
        solver.tell(*problem["fun"](request.x))
    assert_equal(solver.result().x, whole.x)


def test_many_variables_need_a_gradient_and_few_rows():
    with pytest.raises(ValueError, match="give the gradient"):
        lrhb.minimize(pytest.fail, np.ones(2001), constraints=budget(2001))
    with pytest.raises(ValueError, match="101 rows on 2001 variables"):
        lrhb.Cubic(np.ones(2001), None, LinearConstraint(np.ones((101, 2001)), 0, 1))
