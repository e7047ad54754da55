"""The polytope against optimality conditions and linear programming."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, linprog

from lrhb._parts.constraints.linear import MAX_VARIABLES, read_linear, refuse_constraints
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.polyhedra.stencil import stencil


def degenerate_polytope(seed, unit=1.0):
    """A polytope and a point of it where many sides meet, with repeated, dependent and opposed rows."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 12))
    x = unit * rng.normal(size=n) * (rng.random(n) < 0.7)
    matrix = rng.normal(size=(int(rng.integers(2, 2 * n)), n)).round(seed % 3)
    matrix = np.vstack([matrix, matrix[0], matrix[0] + matrix[1], -matrix[1]])
    matrix *= 10.0 ** rng.integers(-4, 5, size=(len(matrix), 1))
    values = np.r_[x, matrix @ x]
    sizes = unit * np.r_[np.ones(n), np.abs(matrix).max(axis=1, initial=1e-4)]
    low = values - sizes * rng.choice([0, 1, np.inf], values.size, p=[0.1, 0.4, 0.5])
    high = values + sizes * rng.choice([0, 1, np.inf], values.size, p=[0.4, 0.3, 0.3])
    return Polytope(low[:n], high[:n], matrix, low[n:], high[n:]), x, rng


def assert_feasible(polytope, x, unit=1.0):
    assert np.all((polytope.lower <= x) & (x <= polytope.upper))
    values, slack = np.r_[x, polytope.rows @ x], 1e-12 * (unit + np.abs(x).max())
    assert np.all((polytope.low - slack <= values) & (values <= polytope.high + slack))


def best_slope(polytope, x, direction):
    """The most that direction'(z - x) can be for a feasible z within 1 of x."""
    n, rows = polytope.n, polytope.rows
    matrix, sides = np.vstack([rows, -rows]), np.r_[polytope.high[n:], -polytope.low[n:]]
    box = np.c_[np.maximum(polytope.lower, x - 1), np.minimum(polytope.upper, x + 1)]
    finite = np.isfinite(sides)
    return -linprog(-direction, matrix[finite], sides[finite], bounds=box).fun - direction @ x


@pytest.mark.parametrize("seed", range(30))
def test_projection_is_the_nearest_feasible_point(seed):
    polytope, x, rng = degenerate_polytope(seed)
    outside = x + 10.0 ** rng.integers(-3, 4) * rng.normal(size=x.size)
    point = polytope.project(outside)
    assert_feasible(polytope, point)
    assert best_slope(polytope, point, outside - point) <= 1e-8 * (1 + np.abs(outside).max())


@pytest.mark.parametrize("unit", [1e-12, 1e9])
@pytest.mark.parametrize("seed", range(20))
def test_projection_does_not_depend_on_the_unit(seed, unit):
    polytope, x, rng = degenerate_polytope(seed)
    outside = x + rng.normal(size=x.size)
    scaled = degenerate_polytope(seed, unit)[0]
    assert_allclose(scaled.project(unit * outside) / unit, polytope.project(outside), atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_face_basis_spans_the_null_space(seed):
    polytope, x, _ = degenerate_polytope(seed)
    face = polytope.face_at(x)
    normals, basis = polytope.normals(np.flatnonzero(face.held)), face.expand(np.eye(face.dimension))
    assert face.dimension == x.size - (np.linalg.matrix_rank(normals, 1e-10) if normals.size else 0)
    assert_allclose(normals @ basis, 0, atol=1e-13)
    assert_allclose(face.reduce(basis), np.eye(face.dimension), atol=1e-13)


@pytest.mark.parametrize("seed", range(30))
def test_a_long_walk_stays_feasible_and_stops_only_at_the_boundary(seed):
    polytope, x, rng = degenerate_polytope(seed)
    for _ in range(20):
        direction = polytope.around(x).projected_step(rng.normal(size=x.size))
        longest, before = polytope.longest_step(x, direction), polytope.values(x)
        x, step = polytope.advance(x, direction, 3.0)
        assert_feasible(polytope, x)
        if np.abs(direction).max() > 1e-6:
            assert step == min(longest, 3) >= 1 - 1e-6
            rates, (at_low, at_high) = np.r_[direction, polytope.rows @ direction], polytope.active(x)
            leaves = ((at_low & (rates < 0)) | (at_high & (rates > 0))) & (before != polytope.values(x))
            assert step == 3 or leaves.any()


@pytest.mark.parametrize("seed", range(30))
def test_multipliers_rebuild_a_gradient_of_the_normal_cone(seed):
    polytope, x, rng = degenerate_polytope(seed)
    at_low, at_high = polytope.active(x)
    normals = np.vstack([np.eye(x.size), polytope.rows])
    gradient = (at_low * rng.random(at_low.size) - at_high * rng.random(at_low.size)) @ normals
    weights = polytope.multipliers(gradient, at_low, at_high)
    assert_allclose(weights @ normals, gradient, atol=1e-10)
    assert np.all((weights <= 0) | at_low)
    assert np.all((weights >= 0) | at_high)


@pytest.mark.parametrize("seed", range(30))
def test_differences_stay_inside_and_see_every_feasible_direction(seed):
    polytope, x, rng = degenerate_polytope(seed)
    steps, both_ways, _ = found = stencil(polytope, x, 1e-6 * (1 + np.abs(x)))
    for step in [*steps, *-steps[both_ways]]:
        assert_allclose(np.clip(x + step, polytope.lower, polytope.upper), x + step, atol=1e-15, rtol=0)
        assert_feasible(polytope, np.clip(x + step, polytope.lower, polytope.upper))
    gradient, root = rng.normal(size=x.size), rng.normal(size=(x.size, x.size))
    hessian = root + root.T
    chords = np.array([polytope.project(x + rng.normal(size=x.size)) - x for _ in range(8)])
    assert_allclose(chords @ found.inverse @ (steps @ gradient), chords @ gradient, atol=1e-8)
    assert_allclose(chords @ found.hessian(steps @ hessian) @ chords.T, chords @ hessian @ chords.T, atol=1e-7)


def test_differences_follow_the_edges_of_a_simple_corner():
    """The edges of the cone of rising vectors each have one jump."""
    n, rises = 40, np.diff(np.eye(40), axis=0)
    cone = Polytope(np.full(n, -np.inf), np.full(n, np.inf), rises, np.zeros(n - 1), np.full(n - 1, np.inf))
    steps, both_ways, _ = stencil(cone, np.zeros(n), np.ones(n))
    jumps = steps[~both_ways] @ rises.T
    assert_allclose(np.sort(jumps)[:, :-1], 0, atol=1e-13)
    assert sorted(jumps.argmax(axis=1)) == list(range(n - 1))


def test_a_box_is_met_exactly():
    box = Polytope(np.array([0.1, -np.inf]), np.array([0.7, np.inf]), *read_linear(None, 2)[:3])
    point, step = box.advance(np.array([0.3, 0.0]), np.array([0.3, 1.0]), 10)
    assert point[0] == 0.7
    assert step == pytest.approx(4 / 3)
    assert box.longest_step(point, np.array([0.0, 1.0])) == np.inf


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1]], 2.5, np.inf),
        LinearConstraint([[1, 1], [2, 2]], [1, 2.000001], [1, 2.000001]),
        [LinearConstraint([[1, -1]], 0.1, np.inf), LinearConstraint([[-1, 1]], 0, np.inf)],
        LinearConstraint([[0, 0]], 1, 2),
        LinearConstraint([[1, 0]], 1, 0),
    ],
)
def test_an_empty_polytope_is_named(constraints):
    with pytest.raises(ValueError, match="feasible set is empty"):
        Polytope(np.zeros(2), np.ones(2), *read_linear(constraints, 2)[:3]).feasible_start(np.zeros(2))


def test_dense_and_sparse_constraints_are_stacked():
    sparse = LinearConstraint(scipy.sparse.eye_array(2, format="csr"), 0, [1, 2])
    rows = read_linear([LinearConstraint([1, 2], ub=3), sparse], 2)
    assert rows.counts == (1, 2)
    assert np.c_[rows[:3]].tolist() == [[1, 2, -np.inf, 3], [1, 0, 0, 1], [0, 1, 0, 2]]


@pytest.mark.parametrize(
    ("constraints", "n", "message"),
    [
        (LinearConstraint([[1, 1, 1]], 0, 1), 2, "must have 2 columns"),
        (LinearConstraint([[1, np.nan]], 0, 1), 2, r"A\[0, 1\] is nan"),
        (LinearConstraint([[1, 1]], np.nan, 1), 2, "NaN"),
        (LinearConstraint(np.ones(MAX_VARIABLES + 1), 0, 1), MAX_VARIABLES + 1, "the limit is"),
    ],
)
def test_bad_constraints_are_refused(constraints, n, message):
    with pytest.raises(ValueError, match=message):
        read_linear(constraints, n)


def test_a_method_for_bounds_names_those_for_rows():
    refuse_constraints((), "bopt")
    with pytest.raises(ValueError, match=r"'bopt' takes only bounds.*'cubic'.*'gss'"):
        refuse_constraints(LinearConstraint([1, 1], 0, 1), "bopt")
