"""Real callers."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from support.driving import GRADIENT_METHODS
from support.problems import rosenbrock

import lrhb


@pytest.mark.parametrize("method", GRADIENT_METHODS)
def test_scipy_minimize_gives_what_ours_does(method):
    problem, seen = rosenbrock(5, upper=0.8), []
    settings = {"jac": True, "bounds": problem.bounds, "tol": 1e-9, "options": {"maxiter": 500}}
    direct = lrhb.minimize(problem.fg, problem.x0, method=method, **settings)
    through = scipy.optimize.minimize(
        problem.fg, problem.x0, method=lrhb.scipy_method(method), callback=seen.append, **settings
    )
    assert_array_equal(through.x, direct.x)
    assert (through.nfev, len(seen)) == (direct.nfev, direct.nit)


def test_basinhopping_finds_the_lowest_of_many_minima():
    def rippled(x):
        return x @ x - 2 * np.cos(4 * x).sum()

    local = {"method": lrhb.scipy_method("lrhb"), "bounds": [(-3, 3)] * 2}
    result = scipy.optimize.basinhopping(rippled, [2.9, -1.6], 40, stepsize=1.5, minimizer_kwargs=local, rng=0)
    assert_allclose(result.x, 0, atol=1e-5)


def test_a_gaussian_process_is_fitted_as_well_as_by_lbfgsb():
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, WhiteKernel

    def optimizer(objective, theta, bounds):
        result = lrhb.minimize(objective, theta, jac=True, bounds=bounds)
        assert result.success
        return result.x, result.fun

    rng = np.random.default_rng(0)
    x = rng.uniform(0, 5, (40, 2))
    y = np.sin(x[:, 0]) + np.cos(x[:, 1] / 2) + 0.1 * rng.normal(size=40)
    ours, theirs = (
        GaussianProcessRegressor(1.0 * RBF([1, 1]) + WhiteKernel(0.1), optimizer=choice).fit(x, y)
        for choice in (optimizer, "fmin_l_bfgs_b")
    )
    assert ours.log_marginal_likelihood_value_ == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-6)


def test_deblurring_an_image_agrees_with_lsq_linear():
    side, rng = 14, np.random.default_rng(0)
    line = scipy.sparse.diags_array([0.2, 0.6, 0.2], offsets=[-1, 0, 1], shape=(side, side)).toarray()
    image = (rng.random((side, side)) < 0.15) * 1.0
    blurred = line @ image @ line + 0.02 * rng.normal(size=image.shape)

    def misfit(guess):
        residual = line @ guess @ line - blurred
        return np.sum(residual**2) / 2, line @ residual @ line

    result = lrhb.minimize(misfit, np.zeros_like(image), jac=True, bounds=(0, None))
    exact = scipy.optimize.lsq_linear(np.kron(line, line), blurred.ravel(), (0, np.inf), "bvls", tol=1e-14)
    assert result.success
    assert_allclose(result.x.ravel(), exact.x, atol=1e-5)
    assert_array_equal(result.active_mask.ravel(), exact.active_mask)
