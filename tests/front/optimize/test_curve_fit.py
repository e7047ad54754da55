"""`lrhb.optimize.curve_fit`, against NIST's certified deviations and against SciPy."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from support.nist import REGRESSIONS

from lrhb.optimize import curve_fit

T = np.linspace(0, 4, 12)
Y = 3 * np.exp(-T / 2) + 0.05 * np.random.default_rng(0).normal(size=12)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def slopes(t, height, rate):
    return np.c_[np.exp(-rate * t), -t * decay(t, height, rate)]


@pytest.mark.parametrize("name", REGRESSIONS)
def test_nists_certified_deviations(name):
    each = REGRESSIONS[name]
    parameters, covariance = curve_fit(lambda x, *b: each.model(b, x), each.x, each.y, each.start)
    assert_allclose(parameters, each.parameters, rtol=1e-5)
    assert_allclose(np.sqrt(np.diag(covariance)), each.deviations, rtol=1e-3)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"jac": slopes, "sigma": 1 + T},
        {"jac": lambda *given: slopes(*given).T, "col_deriv": True},
        {"sigma": 0.1, "absolute_sigma": True},
        {"jac": slopes, "sigma": np.eye(12) + 0.3},
        {"bounds": (0, [2.5, np.inf])},
        {"method": "dogbox", "loss": "soft_l1", "f_scale": 0.05, "maxfev": 500},
        {"ydata": np.where(T == 0, np.nan, Y), "nan_policy": "omit", "sigma": 1 + T},
        {"epsfcn": 1e-12, "factor": 10, "gtol": 0.0},
    ],
)
def test_it_agrees_with_scipy(arguments):
    ours, theirs = (
        fit(decay, T, **{"ydata": Y, **arguments}, full_output=True) for fit in (curve_fit, scipy.optimize.curve_fit)
    )
    assert_allclose(ours[0], theirs[0], rtol=1e-4)
    assert_allclose(ours[1], theirs[1], rtol=2e-3)
    assert ours[2].keys() == theirs[2].keys()
    assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-3)
    assert ours[4] in (1, 2, 3, 4)


def test_the_factors_of_minpack():
    parameters, _, info, *_ = curve_fit(decay, T, Y, full_output=True)
    r, columns = np.triu(info["fjac"].T[:2]), slopes(T, *parameters)[:, info["ipvt"]]
    assert_allclose(r.T @ r, columns.T @ columns, rtol=1e-5)


@pytest.mark.parametrize(("model", "points"), [(lambda t, height, unused: decay(t, height, 0.5), 12), (decay, 2)])
def test_a_covariance_that_the_data_do_not_give(model, points):
    with pytest.warns(scipy.optimize.OptimizeWarning, match="could not be estimated"):
        assert np.isinf(curve_fit(model, T[:points], Y[:points])[1]).all()


@pytest.mark.parametrize("arguments", [{"maxfev": 4}, {"maxfev": 2, "method": "trf"}, {"p0": [1, -1e9]}])
def test_a_failure_raises(arguments):
    with np.errstate(all="ignore"), pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(decay, T, Y, **arguments)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"ydata": Y * np.nan}, "ydata"),
        ({"ydata": []}, "empty"),
        ({"sigma": [1, 2]}, "sigma has shape"),
        ({"sigma": -np.eye(12)}, "positive definite"),
        ({"f": lambda t, *p: t}, "give p0"),
        ({"f": lambda t, a: None}, "returned None"),
        ({"args": (1,)}, "'args'"),
    ],
)
def test_bad_input(arguments, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **arguments})
