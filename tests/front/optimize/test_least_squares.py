"""`lrhb.optimize.least_squares`, against certified values, linear algebra and SciPy."""

from statistics import geometric_mean

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from support.nist import REGRESSIONS

from lrhb.optimize import least_squares

T = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(0).normal(size=60)
DATA = 2 * np.exp(-0.3 * T) * np.sin(2 * T) + 0.5 + 0.05 * NOISE
START = [1, 0.1, 1.8, 0]


def ringing(p, data=DATA):
    return p[0] * np.exp(-p[1] * T) * np.sin(p[2] * T) + p[3] - data


def by_complex_steps(fun):
    return lambda x: np.array([fun(x + 1e-40j * axis).imag / 1e-40 for axis in np.eye(x.size)]).T


def residuals_of(regression):
    return lambda b: regression.model(b, np.array(regression.x)) - regression.y


def valley(x):
    return np.array([100 * (x[1] - x[0] ** 2), 1 - x[0]])


def tridiagonal(x):
    return (3 - x) * x + 1 - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0)


def calls(solve, fun, x0):
    points = []
    assert solve(lambda x: points.append(x) or fun(x), x0).success
    return len(points)


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", "given"])
def test_nists_certified_values(name, jac):
    fun = residuals_of(regression := REGRESSIONS[name])
    result = least_squares(fun, regression.start, by_complex_steps(fun) if jac == "given" else jac)
    assert (result.success, result.method) == (True, "cubic")
    assert_allclose(result.x, regression.parameters, rtol=1e-5)


def test_it_takes_fewer_calls_than_scipy():
    problems = [(residuals_of(each), np.array(each.start)) for each in REGRESSIONS.values()] + [
        (valley, np.array([-1.2, 1]))
    ]
    starts = [(fun, x0 * factor) for fun, x0 in problems for factor in (0.9, 1, 1.1)]
    assert (
        geometric_mean(calls(least_squares, *start) / calls(scipy.optimize.least_squares, *start) for start in starts)
        < 1
    )


@pytest.mark.parametrize(
    "loss",
    ["linear", "huber", "soft_l1", "cauchy", "arctan", lambda z: np.array([z**0.9, 0.9 * z**-0.1, -0.09 * z**-1.1])],
)
def test_every_field_is_scipys(loss):
    given = {
        "loss": loss,
        "f_scale": 0.3,
        "bounds": ([0, 0, 0, -1], [1.5, 1, 3, 1]),
        "kwargs": {"data": DATA + 3 * (T % 1 < 0.1)},
    }
    ours = least_squares(ringing, START, **given)
    theirs = scipy.optimize.least_squares(ringing, ours.x, "cs", ftol=1e-14, xtol=1e-14, gtol=1e-14, **given)
    assert ours.keys() == theirs.keys() | {"method"}
    assert ours.status > 0
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-8)
    assert ours.active_mask.tolist() == [1, 0, 0, 0]
    for name in ("x", "fun", "jac", "grad"):
        assert_allclose(ours[name], theirs[name], rtol=1e-2, atol=2e-3)


@pytest.mark.parametrize("degree", [3, 4])
def test_a_polynomial_in_the_calendar_year(degree):
    """J'J is singular to rounding."""
    years = 1990 + 3 * T
    powers, basis = np.vander(years, degree + 1), np.linalg.qr(np.vander(T - 5, degree + 1))[0]
    result = least_squares(lambda p: powers @ p - DATA, np.ones(degree + 1), lambda p: powers)
    assert result.success
    assert 2 * result.cost == pytest.approx(np.sum((DATA - basis @ (DATA @ basis)) ** 2), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e6])
def test_data_in_any_unit(unit):
    result = least_squares(lambda p: p[0] * T / (p[1] + T) - unit * (3 * T / (0.8 + T) + 0.01 * NOISE), [unit, 1])
    assert result.success
    assert_allclose(result.x, [3 * unit, 0.8], rtol=1e-2)


@pytest.mark.parametrize(
    "spoil",
    [lambda r: r.astype(np.float32), lambda r: r.round(5), lambda r: r + 1e-6 * np.sin(1e9 * r)],
    ids=["single", "rounded", "noisy"],
)
def test_inaccurate_residuals(spoil):
    result = least_squares(lambda p: spoil(ringing(p)), START)
    assert result.success
    assert_allclose(result.x, least_squares(ringing, START).x, atol=2e-3)


@pytest.mark.parametrize(
    ("fun", "x0"),
    [(valley, [-1.2, 1]), (np.square, [3, -1]), (lambda x: [x @ x - 1], np.ones(5)), (tridiagonal, -np.ones(30))],
    ids=["regular", "singular at zero", "underdetermined", "square"],
)
def test_equations_end_soon_at_their_solution(fun, x0):
    result = least_squares(fun, x0)
    assert result.success
    assert result.cost < 1e-22
    assert result.nfev < 100


def test_a_symmetric_start_is_left():
    exact = 3 * np.exp(-1.5 * T) + 2 * np.exp(-0.4 * T)
    result = least_squares(lambda p: p[:2] @ np.exp(-np.outer(p[2:], T)) - exact, np.ones(4))
    assert_allclose(sorted(result.x[2:]), [0.4, 1.5])


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-2, -0.8)])
def test_a_sparse_pattern_saves_calls(jac, bounds):
    n, points = 500, []
    pattern = scipy.sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(n, n))
    result = least_squares(lambda x: points.append(x) or tridiagonal(x), -np.ones(n), jac, bounds, jac_sparsity=pattern)
    assert result.success
    assert result.optimality < 1e-5
    assert len(points) < n / 4
    assert bounds[0] <= np.real(points).min() <= np.real(points).max() <= bounds[1]
    assert_allclose(result.jac.toarray(), by_complex_steps(tridiagonal)(result.x), atol=1e-6)


@pytest.mark.parametrize(("kind", "method"), [(scipy.sparse.coo_matrix, "cubic"), (aslinearoperator, "trf")])
def test_a_sparse_jacobian_and_an_operator(kind, method):
    result = least_squares(tridiagonal, -np.ones(20), lambda x: kind(by_complex_steps(tridiagonal)(x)))
    assert (result.success, result.method) == (True, method)
    assert result.cost < 1e-15


def test_a_start_on_a_bound_where_the_residuals_are_undefined():
    with np.errstate(divide="ignore"):
        assert_allclose(least_squares(lambda p: np.log(p) - [1, -3], [0, 0], bounds=(0, np.inf)).x, np.exp([1, -3]))


def test_a_wrong_jacobian_is_no_success():
    result = least_squares(lambda p: p[0] * T + p[1] * T**2 - DATA, [1, 1], lambda p: np.c_[T, T**2.3])
    assert (result.success, result.status) == (False, -1)
    assert "component [1]" in result.message


def test_a_limit_leaves_a_whole_result():
    result = least_squares(ringing, START, max_nfev=2)
    assert (result.success, result.status, result.nfev) == (False, 0, 2)
    assert "max_nfev=2" in result.message
    assert_allclose(result.grad, ringing(result.x) @ by_complex_steps(ringing)(result.x), rtol=1e-5)


def test_a_callback_sees_the_residuals_and_may_stop_the_run():
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        return len(seen) == 2

    assert least_squares(ringing, START, callback=watch).status == -2
    assert_allclose(seen[1].fun, ringing(seen[1].x))
    assert seen[1].cost == pytest.approx(seen[1].fun @ seen[1].fun / 2)


def test_workers_gtol_and_verbose(capsys):
    stacks = []
    result = least_squares(
        ringing, START, gtol=0.1, verbose=2, workers=lambda f, points: stacks.append(len(points)) or map(f, points)
    )
    assert result.status == 1
    assert 1e-6 < result.optimality <= 0.1
    assert max(stacks) == 4
    assert "lowered the cost" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"method": "newton"}, "method='newton'"),
        ({"loss": "hinge"}, "loss='hinge'"),
        ({"jac": "5-point"}, "jac='5-point'"),
        ({"jac": lambda p: np.eye(4)}, r"jac returned shape \(4, 4\)"),
        ({"x0": np.ones((2, 2))}, "x0 has shape"),
        ({"bounds": (2, 3)}, r"x0\[0\]=1.0 must lie in"),
        ({"bounds": [(0, 1)] * 4}, r"must be \(lower, upper\)"),
        ({"bounds": (0, 9), "method": "lm"}, "takes none"),
        ({"x_scale": [1, 1, 1, 0]}, "x_scale="),
        ({"jac_sparsity": np.eye(4)}, "jac_sparsity has shape"),
        ({"ftol": None, "xtol": None, "gtol": None}, "at least one"),
        ({"fun": lambda p: np.full(3, np.nan)}, "not finite in the initial point"),
        ({"fun": lambda p: np.eye(4)}, "must be a vector"),
        ({"fun": lambda p: p[: 2 + (p[0] != 1)]}, "must not change"),
        ({"fun": lambda p: 1j * p}, "complex"),
        ({"fun": lambda p: None}, "returned None"),
    ],
)
def test_bad_input(arguments, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        least_squares(**{"fun": ringing, "x0": START, **arguments})
