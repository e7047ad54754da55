"""Neither diagnostic depends on the origin, the units, a constant in f or a constraint that does not bind."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import lrhb

T = np.linspace(-5, 5, 100)
DEVIATION = 0.05
# x = unit * (z + origin), for the variables z of a problem
FRAMES = {
    "plain": (1, 1),
    "at zero": (0, 1),
    "spectral line": (1e4, 0.05),
    "julian day": (2.5e7, 0.1),
    "tiny": (1, 1e-12),
    "tiny at zero": (0, 1e-12),
    "huge at zero": (0, 1e12),
    "mixed": (np.array([0, 1e6, 10]), np.array([1e5, 1e-3, 1e-6])),
}
every_frame = pytest.mark.parametrize(("origin", "unit"), FRAMES.values(), ids=FRAMES)
ERRORS = {
    "exact": lambda f, rng: f,
    "constant": lambda f, rng: f + 1e9,
    "single": lambda f, rng: np.float32(f),
    "partly single": lambda f, rng: float(np.float32(0.9 * f)) + 0.1 * f,
    "noisy": lambda f, rng: f + 1e-6 * rng.normal(),
}


def residuals(z):
    """Of a Gaussian peak, with their Jacobian. They vanish at zero."""
    s = (T - z[1]) / (1 + z[2])
    shape, height = np.exp(-(s**2) / 2), 3 + z[0]
    jacobian = np.c_[shape, height * shape * s / (1 + z[2]), height * shape * s**2 / (1 + z[2])]
    return (height * shape - 3 * np.exp(-(T**2) / 2)) / DEVIATION, jacobian / DEVIATION


def peak(origin, unit, error="exact", prior=0):
    """Half of chi-squared, and its gradient."""
    rng = np.random.default_rng(0)

    def fun(x):
        z = (x - origin * unit) / unit
        return ERRORS[error](50 + (np.sum(residuals(z)[0] ** 2) + prior * z @ z) / 2, rng)

    def jac(x):
        z = (x - origin * unit) / unit
        return (np.dot(*residuals(z)) + prior * z) / unit

    return fun, jac


HESSIAN = residuals(np.zeros(3))[1].T @ residuals(np.zeros(3))[1]


def assert_covariance(found, unit, expected, tolerance):
    deviations, units = np.sqrt(np.diag(expected)), unit * np.ones(3)
    assert (abs(found / np.outer(units, units) - expected) <= tolerance * np.outer(deviations, deviations)).all()


@every_frame
@pytest.mark.parametrize("error", ERRORS)
def test_check_gradient_finds_the_slip_and_nothing_else(origin, unit, error):
    fun, jac = peak(origin, unit, error)
    x = unit * (origin + np.array([-0.5, 0.4, 0.5]))
    report = lrhb.check_gradient(fun, x, jac)
    assert report.ok
    assert report.wrong.size == report.unchecked.size == 0
    for i, factor in enumerate([2, -1, 1.02]):
        report = lrhb.check_gradient(fun, x, lambda x, i=i, factor=factor: jac(x) * factor ** np.eye(3)[i])
        assert not report.ok
        assert report.wrong.tolist() == [i]


@pytest.mark.parametrize("origin", [0, 1e6])
def test_a_missing_term_that_oscillates_is_not_taken_for_noise(origin):
    def fun(x):
        return 1e6 + np.sum((x - origin) ** 2) + np.sin(30 * (x[1] - origin))

    assert lrhb.check_gradient(fun, origin + np.array([0.3, 0.7]), lambda x: 2 * (x - origin)).wrong.tolist() == [1]


@pytest.mark.parametrize("origin", [0, 1e6])
def test_a_shifted_origin_keeps_the_search_short(origin):
    z, slip, calls = np.random.default_rng(0).uniform(-1, 1, 5000), np.where(np.arange(5000) == 77, -1, 1), []
    report = lrhb.check_gradient(
        lambda x: calls.append(0) or rosen(x - origin), origin + z, lambda x: slip * rosen_der(x - origin)
    )
    assert report.wrong.tolist() == [77]
    assert len(calls) < z.size / 5


def test_every_sign_is_wrong_under_a_large_constant_in_single_precision():
    def check(sign):
        return lrhb.check_gradient(
            lambda x: np.float32(1e5 + np.sum((x - 1) ** 2)), [0.3, 0.5, 2], lambda x: sign * 2 * (x - 1)
        )

    assert check(1).ok
    assert check(-1).wrong.tolist() == [0, 1, 2]


@pytest.mark.parametrize("sign", [1, -1])
def test_what_rounding_hides_is_reported_as_unchecked(sign):
    """A single near 1e9 is a multiple of 64."""
    report = lrhb.check_gradient(lambda x: np.float32(1e9 + np.sin(x).sum()), [0.3, 0.5], lambda x: sign * np.cos(x))
    assert not report.ok
    assert (report.wrong.tolist(), report.unchecked.tolist()) == ([], [0, 1])
    assert "cannot be checked" in str(report)
    assert "agrees" not in str(report)

    report = lrhb.check_gradient(
        lambda x: np.float32(1e9 + 1e8 * x[0] + np.sin(x[1])), [0.3, 0.5], lambda x: [1e8, sign * np.cos(x[1])]
    )
    assert report.ok
    assert (report.wrong.tolist(), report.unchecked.tolist()) == ([], [1])
    assert "agrees with differences of f in 1 of 2" in str(report)
    assert "cannot be checked in x[1]" in str(report)


def test_a_variable_without_effect_is_unchecked_and_a_slope_in_it_is_wrong():
    assert lrhb.check_gradient(lambda x: x[0] ** 2, [1, 2], lambda x: [2 * x[0], 0]).unchecked.tolist() == [1]
    assert lrhb.check_gradient(lambda x: x[0] ** 2, [1, 2], lambda x: [2 * x[0], 1]).wrong.tolist() == [1]
    assert lrhb.check_gradient(lambda x: 5.0, [1, 2], np.zeros_like).ok


def test_a_long_step_may_leave_the_domain_of_f():
    """The second term is too small to show before math.sqrt raises."""
    report = lrhb.check_gradient(
        lambda x: 1 + x[0] + 1e-18 * math.sqrt(1 - x[1]), [1, 0.5], lambda x: [1, -5e-19 / math.sqrt(1 - x[1])]
    )
    assert report.ok
    assert report.unchecked.tolist() == [1]


@every_frame
@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("prior", [0, 100], ids=["constant far away", "another quadratic far away"])
def test_the_covariance_of_a_peak(origin, unit, error, has_jac, prior):
    fun, jac = peak(origin, unit, error, prior)
    found = lrhb.covariance(fun, origin * unit * np.ones(3), jac if has_jac else None)
    tolerance = 1e-5 if has_jac or error == "exact" else 1e-2
    assert_covariance(found, unit, np.linalg.inv(HESSIAN + prior * np.eye(3)), tolerance)


@every_frame
@pytest.mark.parametrize("has_jac", [False, True])
def test_constraints_that_are_close_but_do_not_bind_change_nothing(origin, unit, has_jac):
    (fun, jac), x, row = peak(origin, unit), origin * unit * np.ones(3), np.ones(3) / unit
    loose = [
        LinearConstraint(row, ub=row @ x + 0.05),
        NonlinearConstraint(lambda y: np.sum(((y - x) / unit - 0.1) ** 2), -np.inf, 0.04),
    ]
    found = lrhb.covariance(fun, x, jac if has_jac else None, bounds=Bounds(x - 1e-3 * unit), constraints=loose)
    assert_covariance(found, unit, np.linalg.inv(HESSIAN), 1e-4)


@every_frame
@pytest.mark.parametrize("has_jac", [False, True])
def test_an_active_row_with_a_solvers_slack_is_held(origin, unit, has_jac):
    (fun, jac), x, row = peak(origin, unit), origin * unit * np.ones(3), np.ones(3) / unit
    found = lrhb.covariance(
        lambda y: fun(y) - 30 * row @ (y - x),
        x,
        (lambda y: jac(y) - 30 * row) if has_jac else None,
        constraints=LinearConstraint(row, ub=row @ x + 1e-13),
    )
    z = scipy.linalg.null_space(np.ones((1, 3)))
    assert_covariance(found, unit, z @ np.linalg.inv(z.T @ HESSIAN @ z) @ z.T, 1e-5)


@every_frame
def test_a_sphere_whose_normal_comes_from_differences(origin, unit):
    """f is linear, so the Hessian of the Lagrangian is the multiplier, 130, on the tangent plane."""
    x, normal = origin * unit * np.ones(3), np.array([3, -4, 12]) / 13
    sphere = NonlinearConstraint(lambda y: np.linalg.norm((y - x) / unit + normal), -np.inf, 1 + 1e-10)
    found = lrhb.covariance(lambda y: -130 * normal @ ((y - x) / unit), x, constraints=sphere)
    assert_covariance(found, unit, (np.eye(3) - np.outer(normal, normal)) / 130, 1e-4)


@pytest.mark.parametrize(("source", "condition"), [("hess", 10), ("hess", 1e7), ("jac", 10)])
def test_the_covariance_takes_five_times_its_own_memory_at_most(source, condition):
    n = 256
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    values = np.geomspace(1, condition, n)
    hessian = rotation * values @ rotation.T
    given = {"hess": lambda x: hessian.copy(), "jac": lambda x: hessian @ (x - 1)}[source]
    tracemalloc.start()
    try:
        found = lrhb.covariance(lambda x: (x - 1) @ hessian @ (x - 1) / 2, np.ones(n), **{source: given})
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes <= 5 * found.nbytes
    assert abs(found - rotation / values @ rotation.T).max() < 1e-7
