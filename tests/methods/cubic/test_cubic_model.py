"""The solvers of the model against the conditions that characterise their answers."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from lrhb._methods.cubic import subproblem
from lrhb._methods.cubic.boundary import boundary_step
from lrhb._methods.cubic.secular import FreeModel, Step
from lrhb._methods.cubic.subproblem import Model
from lrhb._parts.polyhedra.polytope import Polytope

KINDS = ["convex", "indefinite", "singular", "hard", "nearly hard", "doubly hard", "no gradient"]


@pytest.fixture(autouse=True)
def _quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


def quadratic(kind, seed, n=8):
    rng = np.random.default_rng(seed)
    vectors = np.linalg.qr(rng.normal(size=(n, n)))[0]
    values, along = np.sort(10 ** rng.uniform(-2, 2, n)), rng.normal(size=n)
    if kind == "singular":
        values[:2] = 0
    elif kind != "convex":
        values -= values[n // 2]
    if kind == "doubly hard":
        values[1], along[1] = values[0], 0
    if "hard" in kind:
        along[0] = 1e-9 * (kind == "nearly hard")
    h = vectors * values @ vectors.T
    return vectors @ along * (kind != "no gradient"), (h + h.T) / 2


def assert_global_minimiser(g, h, s, rho, offset=0.0, rtol=1e-7):
    """Theorem 3.1 of Cartis, Gould and Toint (2011)."""
    sigma, values = 3 * rho * np.hypot(np.linalg.norm(s), offset), np.linalg.eigvalsh(h)
    assert values[0] + sigma >= -rtol * np.abs(values).max()
    size = np.linalg.norm(g) + (np.abs(values).max() + sigma) * np.linalg.norm(s)
    assert np.linalg.norm(h @ s + sigma * s + g) <= rtol * size


def box(lower, upper):
    return Polytope(lower, upper, np.empty((0, lower.size)), np.empty(0), np.empty(0))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("kind", KINDS)
def test_the_cubic_model_is_solved_exactly_with_rho_in_its_interval(kind, form):
    for seed in range(12):
        g, h = quadratic(kind, seed)
        least, offset = 10.0 ** (seed - 6), seed % 3 / 10
        most = least * (25 if seed % 2 else 1.001)
        s, rho = FreeModel(g, form(h), offset).cubic(least, most)
        assert least <= rho <= most
        assert_global_minimiser(g, h, s, rho, offset)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_step_does_not_depend_on_the_unit_of_f(unit):
    g, h = quadratic("indefinite", 0)
    expected = FreeModel(g, h).cubic(1, 1.000001).s
    assert_allclose(FreeModel(unit * g, unit * h).cubic(unit, 1.000001 * unit).s, expected, rtol=1e-4)


def test_the_quadratic_model_is_solved_exactly_when_it_has_a_minimiser():
    g, h = quadratic("convex", 0)
    assert_allclose(FreeModel(g, h).newton(), np.linalg.solve(h, -g))
    assert FreeModel(*quadratic("indefinite", 0)).newton() is None
    singular = np.array([[1.0, 1.0], [1.0, 1.0]])
    assert_allclose(singular @ FreeModel(np.array([2.0, 2.0]), singular).newton(), [-2, -2])
    assert FreeModel(np.array([2.0, 1.0]), singular).newton() is None


def test_rounding_error_is_not_followed_as_negative_curvature():
    for seed in range(10):
        g, h = quadratic("singular", seed)
        assert np.linalg.norm(FreeModel(h @ g, h).cubic(1e-40, 2e-40).s) < 10 * np.linalg.norm(g)


@pytest.mark.parametrize("kind", ["convex", "indefinite", "hard", "no gradient"])
def test_the_boundary_point_minimises_the_model_for_a_rho_in_between(kind):
    g, h = quadratic(kind, 3)
    free = FreeModel(g, h)
    inside, outside = Step(*free.cubic(1e3, 2e3)), Step(*free.cubic(1e-3, 2e-3))
    side = np.sqrt(np.abs(inside.s).max() * np.abs(outside.s).max())
    s = boundary_step(Model(box(np.full(8, -side), np.full(8, side)), g, h), inside, outside)
    assert np.abs(s).max() == side
    rho = -s @ (g + h @ s) / (3 * np.linalg.norm(s) ** 3)
    assert outside.rho <= rho < inside.rho
    assert_global_minimiser(g, h, s, rho, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_faces_solve_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(40, 30)) * 10 ** rng.uniform(-2, 0, 30), rng.normal(size=40)
    lower, upper = -rng.random(30).round(), rng.random(30) + 0.1
    found = subproblem.by_faces(Model(box(lower, upper), -a.T @ b, a.T @ a), 0.0, np.zeros(30))
    assert found.is_accurate
    assert_allclose(found.s, lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14).x, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_both_solvers_meet_conditions_24_25_and_32(kind):
    for seed in range(4):
        g, h = quadratic(kind, seed)
        rows = np.random.default_rng(seed).normal(size=(6, 8))
        region = Polytope(-np.ones(8), np.ones(8), rows, np.r_[0, -np.ones(5)], np.r_[0, 0, np.ones(4)])
        model = Model(region, g, h)
        for found in (
            subproblem.by_faces(model, 1.0, model.origin),
            subproblem.by_projected_gradients(model, 1),
        ):
            s, length = found.s, np.linalg.norm(found.s)
            assert region.contains(s)
            assert g @ s + s @ h @ s / 2 + length**3 < 0
            assert found.is_accurate
            assert np.linalg.norm(region.project(s - g - h @ s - 3 * length * s) - s) <= 2 * length**2
