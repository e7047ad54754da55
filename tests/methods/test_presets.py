"""Where preset="paper" must do what its paper does, beyond the traces that each method's tests compare."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

import lrhb
from lrhb import Status


def paper(method, fun, x0, jac=None, hess=None, bounds=None, **options):
    return lrhb.minimize(fun, x0, (), method, jac, hess, bounds=bounds, options={"preset": "paper", **options})


@pytest.mark.parametrize(
    ("method", "factor", "options"), [("lrhb", 1e3, {"line_search": "quasi-armijo"}), ("bopt", 1e6, {})]
)
def test_a_search_recovers_from_a_wild_first_trial(method, factor, options):
    result = paper(method, lambda x: factor * rosen(x), [-1.2, 1], lambda x: factor * rosen_der(x), **options)
    assert_allclose(result.x, 1, atol=1e-4)


def test_a_maxls_that_is_given_limits_the_halvings():
    solver = lrhb.LRHB([1.0], preset="paper", line_search="quasi-armijo", maxls=3)
    steps = []
    while len(steps) < 5:
        steps.append(1 - solver.ask().x[0])
        solver.tell(1e6 * (1 - steps[-1]) ** 2, [2e6 * (1 - steps[-1])])
    assert_allclose(steps[2:4], [steps[1] / 2, steps[1] / 4])
    assert abs(steps[4]) < steps[1] / 100


@pytest.mark.parametrize("method", ["pdproj", "bopt", "cubic"])
def test_a_success_meets_the_papers_test_whatever_the_noise(method):
    hess = None if method == "bopt" else rosen_hess
    result = paper(method, lambda x: 1e9 + rosen(x), [-1.2, 1, 0.3], rosen_der, hess)
    assert result.success == (abs(result.jac).max() <= (1e-5 if method == "pdproj" else 1e-6))
    assert result.success or "noise" in result.message


def test_cubic_calls_a_fall_below_minus_1e10_unbounded():
    result = paper("cubic", lambda x: -x @ x, [1.0], lambda x: -2 * x, lambda x: -2 * np.eye(1), maxiter=300)
    assert (result.status, result.fun < -1e10) == (Status.UNBOUNDED, True)
    assert paper("cubic", lambda x: x @ x - 1e11, [1e3], lambda x: 2 * x, lambda x: 2 * np.eye(1)).success


def test_gss_counts_the_iterations_that_its_cache_answers():
    """A step of 2 is halved 18 times to come below 1e-5, and each other iteration lowers f."""
    result = paper("gss", lambda x: (x[0] - 0.3) ** 2, [0.0], history=True)
    assert len(result.tangentially_unsuccessful) == 18
    assert result.nit == 18 + np.count_nonzero(np.diff(result.history["fun"]) < 0) > 18


@pytest.mark.parametrize(("jump", "is_first"), [(True, True), ("cautious", False)])
def test_the_cautious_jump_waits_for_a_poll_to_fail(jump, is_first):
    points = []
    paper(
        "gss",
        lambda x: points.append(x) or 1.0,
        [0.9, 0.8],
        bounds=(-1, 1),
        jump_to_face=jump,
        initial_step=0.5,
        maxiter=1,
    )
    assert_allclose(points[1 if is_first else -1], [1, 1])
    assert len(points) > 3
