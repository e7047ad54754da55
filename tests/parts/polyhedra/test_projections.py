"""Projections and quadratic programs, against their optimality conditions and against each other."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from lrhb._parts.polyhedra import nonnegative as cone_fit
from lrhb._parts.polyhedra.few_rows import FewRowsPolytope
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.polyhedra.quadratic import minimise_quadratic


def corner(rng):
    """More rows than variables pass through the origin."""
    n = rng.integers(2, 7)
    rows = rng.integers(-1, 2, (rng.integers(n, 2 * n + 2), n)).astype(float)
    rows[~rows.any(axis=1), 0] = 1
    high = np.where(rng.random(len(rows)) < 0.15, 0, np.inf)
    return np.where(rng.random(n) < 0.5, 0, -5.0), np.full(n, 5.0), rows, np.zeros(len(rows)), high


def slab(rng, n=60):
    """A few rows of every kind, the last of which depends on others."""
    k = rng.integers(3, 12)
    rows = rng.normal(size=(k, n)) + rng.integers(2)
    rows[-1] = rows[0] + rows[1]
    values = rows @ (rng.random(n) * (rng.random(n) < 0.6))
    below, above = rng.choice([0, 0, 1, np.inf], (2, k))
    return np.zeros(n), np.where(rng.random(n) < 0.5, 1, np.inf), rows, values - below, values + above


def assert_stationary(polytope, point, gradient):
    """By a linear program: no feasible point within a unit box lies downhill."""
    n, finite = polytope.n, np.isfinite(np.r_[polytope.high[polytope.n :], polytope.low[polytope.n :]])
    rows, sides = np.vstack([polytope.rows, -polytope.rows]), np.r_[polytope.high[n:], -polytope.low[n:]]
    bounds = np.c_[np.maximum(polytope.lower, point - 1), np.minimum(polytope.upper, point + 1)]
    assert (rows @ point <= sides + 1e-10).all()
    assert scipy.optimize.linprog(gradient, rows[finite], sides[finite], bounds=bounds).fun >= gradient @ point - 1e-6


@pytest.mark.parametrize("draw", [corner, slab])
def test_a_quadratic_program_is_solved_with_its_multipliers(draw):
    for rng in map(np.random.default_rng, range(40)):
        polytope = Polytope(*draw(rng))
        n = polytope.n
        root, g = rng.normal(size=(n, n)) / n**0.5 + 2 * np.eye(n), 3 * rng.normal(size=n)
        s, weights = minimise_quadratic(root, g, polytope.rows, polytope.low, polytope.high)
        gradient = g + np.linalg.solve(root @ root.T, s)
        assert_stationary(polytope, s, gradient)
        assert_allclose(weights[:n] + weights[n:] @ polytope.rows, gradient, atol=1e-8)


def test_an_inconsistent_program_has_no_answer():
    rows, open_ = np.array([[1.0, 0], [1, 0]]), [np.inf, np.inf]
    for low, high in (([1, 2], [1, 2]), ([1, -np.inf], [np.inf, 0])):
        assert minimise_quadratic(None, np.ones(2), rows, -np.r_[open_, np.negative(low)], np.r_[open_, high]) is None


@pytest.mark.parametrize("kind", [Polytope, FewRowsPolytope])
@pytest.mark.parametrize("draw", [corner, slab])
def test_a_start_is_projected_on_its_nearest_point(kind, draw):
    for rng in map(np.random.default_rng, range(40)):
        polytope = kind(*draw(rng))
        x = rng.integers(-3, 4, polytope.n).astype(float)
        with np.errstate(all="ignore"):
            point = polytope.feasible_start(x)
        assert polytope.contains(point)
        assert_stationary(polytope, point, point - x)


def test_a_projection_may_be_the_origin():
    cone = Polytope(np.full(2, -1e3), np.full(2, 1e3), np.array([[-1.0, 1], [1, 1]]), np.zeros(2), np.full(2, np.inf))
    assert_allclose(cone.project(np.array([1.0, -1])), 0, atol=1e-14)


@pytest.mark.parametrize("fault", [np.zeros_like, lambda weights: weights + 1, lambda weights: 1e16 * (weights + 1)])
def test_a_wrong_answer_of_nnls_is_not_believed(fault, monkeypatch):
    rng = np.random.default_rng(0)
    columns, target = rng.normal(size=(6, 5)), rng.normal(size=6)
    right = scipy.optimize.lsq_linear(columns, target, (0, np.inf), method="bvls").x
    monkeypatch.setattr(scipy.optimize, "nnls", lambda *_, **__: (fault(right), 0.0))
    assert right.any()
    assert_allclose(cone_fit.nonnegative_fit(columns, target), right, atol=1e-10)


def test_a_million_equal_weights_sum_to_one():
    n = 10**6
    simplex = FewRowsPolytope(np.zeros(n), np.full(n, np.inf), np.ones((1, n)), np.ones(1), np.ones(1))
    assert simplex.contains(np.full(n, 1 / n))
