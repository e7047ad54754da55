"""The cache, the model and the small geometry, against dense algebra and optimality conditions."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.model import Model, ball_step
from lrhb._methods.gss.model_step import LOOSE, model_step
from lrhb._methods.gss.polyhedra import Split, cut_steps, project
from lrhb._methods.gss.search_step import SearchStep


def random_sides(rng, count, size):
    normals = rng.normal(size=(count, size))
    normals[-1] = normals[0] + normals[1]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def test_the_cache_finds_a_point_to_rounding_and_no_other():
    rng = np.random.default_rng(0)
    scale = np.array([1e-6, 1, 1e6])
    points, cache = rng.normal(size=(100, 3)) * scale, Cache(scale)
    for entry, point in enumerate(points):
        assert cache.add(point, np.nan if entry == 7 else entry) == entry
    for entry, point in enumerate(points):
        assert cache.find(point + 0.1 * scale - 0.1 * scale, 0.1) == entry
        assert cache.find(point + np.array([1e-12, 0, 0]), 0.1) is None
    assert cache.values[6:9].tolist() == [6, np.inf, 8]


@pytest.mark.parametrize("count", [3, 4, 9])
def test_split_agrees_with_the_pseudoinverse(count):
    rng = np.random.default_rng(count)
    normals = random_sides(rng, count, 6)
    parts, sides = Split(normals), normals @ rng.normal(size=6)
    assert len(parts.span) == np.linalg.matrix_rank(normals)
    assert_allclose(normals @ parts.null.T, 0, atol=1e-14)
    assert_allclose(parts.reach(sides), np.linalg.pinv(normals) @ sides, atol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_a_projection_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    normals, start = random_sides(rng, 12, 5), 3 * rng.normal(size=5)
    sides = rng.random(12) * (rng.random(12) < 0.6)
    point, held = project(start, normals, sides)
    assert (normals @ point <= sides + 1e-12).all()
    assert_allclose(normals[held] @ point, sides[held], atol=1e-12)
    assert nnls(np.c_[normals[held].T, np.zeros(5)], start - point)[1] < 1e-10


def test_an_empty_polyhedron_has_no_projection():
    assert project(np.zeros(2), np.array([[1.0, 0], [-1, 0]]), np.array([-1.0, 0])) is None


def test_steps_are_cut_at_the_boundary():
    steps = np.array([[2.0, 2], [-3, 0], [0, -1]])
    cut = cut_steps(steps, np.array([[1.0, 0], [0, -1]]), np.array([0.5, 0]))
    assert cut.tolist() == [[0.5, 0.5], [-3, 0]]


def test_the_model_recovers_a_quadratic_from_its_values():
    rng = np.random.default_rng(0)
    gradient, root = rng.normal(size=4), rng.normal(size=(4, 4))
    hessian, model = root + root.T, Model(4)
    for _ in range(4):
        steps = rng.normal(size=(15, 4))
        changes = steps @ gradient + (steps @ hessian * steps).sum(axis=1) / 2
        changes[3] = np.inf
        model.fit(steps, changes, 1.0)
    assert_allclose(model.gradient, gradient, atol=1e-4)
    assert_allclose(model.hessian, hessian, atol=1e-4)


@pytest.mark.parametrize("curvatures", [[1.0, 2, 30], [-4.0, 0, 3]])
@pytest.mark.parametrize("radius", [0.01, 1, 100])
def test_a_ball_step_solves_a_shifted_newton_system(curvatures, radius):
    slopes, curvatures = np.array([1.0, -2, 0.5]), np.array(curvatures)
    step = ball_step(slopes, curvatures, radius)
    shifts = -slopes / step - curvatures
    assert_allclose(shifts, shifts[0], atol=1e-9)
    assert shifts[0] >= max(0, -curvatures[0]) - 1e-9
    assert np.linalg.norm(step) <= 1.05 * radius
    assert shifts[0] < 1e-9 or np.linalg.norm(step) >= radius * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_a_model_step_is_feasible_short_and_downhill(seed):
    rng = np.random.default_rng(seed)
    model, root = Model(5), rng.normal(size=(5, 5))
    model.gradient[:] = rng.normal(size=5)
    model.set_hessian(root @ root.T if seed % 2 else root + root.T)
    normals, slack = random_sides(rng, 6, 5), rng.random(6) * (np.arange(6) > 1)
    step = model_step(model, normals, slack, 0.7)
    assert (normals @ step <= slack + 1e-8).all()
    assert np.linalg.norm(step) <= LOOSE * 0.7
    assert model.change(step) < 0


@pytest.mark.parametrize(
    ("change", "to_beat", "leaves", "stays_trusted"),
    [(-1, -0.5, False, True), (-1, -2, False, False), (1, 0, False, False), (1, 0, True, False)],
)
def test_a_model_step_that_never_wins_is_not_tried_for_ever(change, to_beat, leaves, stays_trusted):
    search_step = SearchStep(SimpleNamespace(dimension=3), in_use=True, may_stay=True)
    search_step.predicted_change, search_step.step_length, search_step.step_leaves_face = -1.0, 1.0, leaves
    for _ in range(10):
        search_step.test_trial(change, to_beat)
    assert search_step.is_trusted == stays_trusted
