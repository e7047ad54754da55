"""The passes over points and paths, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from support.paths import make_path, point_on, random_box, vector

import lrhb
from lrhb._solver.solver import Driver

# Round the widths of a register, the padding, a block and a chunk.
pytestmark = [pytest.mark.usefixtures("isa"), pytest.mark.parametrize("n", [1, 7, 8, 9, 255, 257, 40_001])]


def random_path(n):
    rng = np.random.default_rng(n)
    x, lower, upper = random_box(rng, n)
    p = rng.normal(size=n) * (rng.random(n) < 0.9)
    with np.errstate(all="ignore"):
        breakpoints = np.where(p == 0, np.inf, (np.where(p > 0, upper, lower) - x) / p)
    return make_path(x, p, lower, upper), breakpoints, rng


def test_a_point_on_the_path_is_the_projection(n):
    path, _, _ = random_path(n)
    for step in (1e-9, 0.3, 50):
        point = point_on(path, step)
        assert_allclose(point, np.clip(path.origin + step * path.direction, path.lower, path.upper), atol=1e-13)
        assert ((path.lower <= point) & (point <= path.upper)).all()


def test_breakpoints_between_two_steps(n):
    path, breakpoints, _ = random_path(n)
    for near, far in ((0, np.inf), (0.2, 1.5), (1.5, 0.2)):
        inside = breakpoints[(min(near, far) < breakpoints) & (breakpoints < max(near, far))]
        expected = {
            "count": len(inside),
            "first": inside.min(initial=np.inf),
            "last": inside.max(initial=-np.inf),
        }
        assert path.breakpoints(near, far) == expected


def test_a_breakpoint_step_lands_on_the_bound_and_has_two_slopes(n):
    path, breakpoints, rng = random_path(n)
    g = vector(path.space, rng.normal(size=n))
    terms = g * path.direction
    assert_allclose(path.slopes(0.37, g), terms[breakpoints > 0.37].sum(), atol=1e-10)
    for i in np.flatnonzero((breakpoints > 0) & (breakpoints < np.inf))[:20]:
        assert point_on(path, breakpoints[i])[i] in (path.lower[i], path.upper[i])
        expected = terms[breakpoints >= breakpoints[i]].sum(), terms[breakpoints > breakpoints[i]].sum()
        assert_allclose(path.slopes(breakpoints[i], g), expected, atol=1e-10)


def test_what_is_measured_when_a_gradient_is_told(n):
    rng = np.random.default_rng(n)
    x0, lower, upper = random_box(rng, n)
    lower[0], upper[0] = -np.inf, np.inf
    g0, g = rng.normal(size=(2, n))
    solver = lrhb.LRHB(x0, bounds=Bounds(lower, upper))
    solver.tell(f=0.0, g=g0)
    points = Driver(solver).points
    x, point, diagonal = solver.ask().x.copy(), points.trial, points.diagonal.copy()
    solver.tell(f=-1e6, g=g)
    free = ~(((x == lower) & (g > 0)) | ((x == upper) & (g < 0)) | (lower == upper))
    s, y = x - x0, g - g0
    assert_array_equal(point.g, g)
    assert point.optimality == abs(np.clip(g, x - upper, x - lower)).max()
    assert point.steepest_slope == abs(g[free]).max()
    assert point.largest_move == abs(s).max()
    assert point.active_bounds == ((x == lower) | (x == upper)).sum()
    measured = [point.trapezoid_change, point.sensitivity, point.sy, point.sds, point.yhy]
    sums = [
        (g + g0) @ s / 2,
        *(terms[free].sum() for terms in (abs(g * x), s * y, s * diagonal * s, y * y / diagonal)),
    ]
    assert_allclose(measured, sums, rtol=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_one_bad_component_is_seen_at_either_end(n, bad):
    for i in {0, n - 1}:
        solver, g = lrhb.LRHB(np.zeros(n)), np.ones(n)
        g[i] = bad
        solver.tell(f=0.0, g=g)
        assert solver.result().status == lrhb.Status.BAD_START
