"""Every accepted step meets its conditions, as numbered in Definition 3.1 of the projected-search paper."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.paths import make_path, point_on, random_box

from lrhb._parts.searches.line_search import LINE_SEARCHES, LineSearch, SearchStatus, TunedSearch

both_presets = pytest.mark.parametrize("published", [False, True])


def along(path, fg, step):
    """The value and the one-sided slopes, by NumPy."""
    x, p = point_on(path, step), path.direction
    f, g = fg(x)
    with np.errstate(all="ignore"):
        breakpoints = (np.where(p > 0, path.upper, path.lower) - path.origin) / p
    return f, (g * p)[breakpoints >= step * (1 - 1e-15)].sum(), (g * p)[breakpoints > step * (1 + 1e-15)].sum()


def run(kind, published, path, fg, step=1.0, noise=0.0):
    """The last verdict, the steps tried, and the conditions that hold at the last of them."""
    search, steps = (LineSearch if published else TunedSearch)(kind, 60), []
    f0, _, slope = along(path, fg, 0)
    search.start(path, slope, step, noise)
    status = SearchStatus.TRY_STEP
    while status in (SearchStatus.TRY_STEP, SearchStatus.GO_BACK):
        steps.append(search.step)
        f, left, right = along(path, fg, search.step)
        status = search.test_trial(path, f - f0, left, right)
    conditions = {
        "C1": f <= f0 + search.armijo * steps[-1] * slope,
        "C2": abs(left) <= 0.9 * abs(slope),
        "C3": abs(right) <= 0.9 * abs(slope),
        "C4": left != right and left <= 0 <= right,
    }
    return status, steps, {name for name, holds in conditions.items() if holds}


def linear(*g):
    return lambda x: (x @ g, np.array(g))


@both_presets
@pytest.mark.parametrize("kind", LINE_SEARCHES)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 40), length=st.floats(-4, 4))
def test_accepted_steps_meet_their_conditions(kind, published, seed, n, length):
    rng = np.random.default_rng(seed)
    x, lower, upper = random_box(rng, n)
    lower[0], upper[0] = -np.inf, np.inf
    centre, weight = rng.normal(size=n), rng.uniform(0.1, 5, n)

    def fg(x):
        d = x - centre
        return weight @ d**2 + (d**4).sum() / 4 + np.sin(3 * x).sum(), 2 * weight * d + d**3 + 3 * np.cos(3 * x)

    p = -fg(x)[1] * 10**length
    p[((x == lower) & (p < 0)) | ((x == upper) & (p > 0))] = 0
    path = make_path(x, p, lower, upper)
    status, steps, conditions = run(kind, published, path, fg)
    assert status == SearchStatus.ACCEPT
    assert "C1" in conditions
    if kind == "quasi-wolfe":
        assert conditions & {"C2", "C3", "C4"}
    if kind == "wolfe":
        first_bound = path.breakpoints(0, np.inf)["first"]
        assert max(steps) <= first_bound
        assert "C2" in conditions or steps[-1] == first_bound


@both_presets
def test_a_step_that_only_its_left_slope_admits(published):
    path = make_path([0.0, 0.0], [1.0, 1.0], upper=[1, np.inf])

    def fg(x):
        return x[0] ** 2 / 4 - x[1], np.array([x[0] / 2, -1])

    assert run("quasi-wolfe", published, path, fg)[1:] == ([1], {"C1", "C2"})


@both_presets
def test_a_step_that_only_its_right_slope_admits(published):
    path = make_path([0.0, 0.0], [1.0, 1.0], upper=[1, np.inf])
    assert run("quasi-wolfe", published, path, linear(-1, -0.1))[1:] == ([1], {"C1", "C3"})


@both_presets
def test_a_breakpoint_at_which_the_path_turns_from_steep_descent_to_steep_ascent(published):
    path = make_path([0.0, 0.0], [1.0, 1.0], upper=[0.3, np.inf])
    status, steps, conditions = run("quasi-wolfe", published, path, linear(-3, 2))
    assert (status, steps[-1], conditions) == (SearchStatus.ACCEPT, 0.3, {"C1", "C4"})


def test_bisection_follows_a_run_of_breakpoint_steps():
    n = 1000
    upper = np.append(np.linspace(1e-6, 1e-3, n), np.inf)
    path = make_path(np.zeros(n + 1), np.ones(n + 1), upper=upper)

    def fg(x):
        return 5 * x[-1] ** 2 - x[-1] - 1e-9 * x[:-1].sum(), np.append(np.full(n, -1e-9), 10 * x[-1] - 1)

    status, steps, _ = run("quasi-wolfe", True, path, fg)
    assert status == SearchStatus.ACCEPT
    assert steps[:4] == pytest.approx([1, upper[0], upper[1], (1 + upper[1]) / 2])
    assert len(steps) < 15


def test_the_published_quasi_armijo_search_halves():
    _, steps, _ = run("quasi-armijo", True, make_path([1.0], [-20.0]), lambda x: (x @ x, 2 * x))
    assert steps == [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16]


@both_presets
def test_interpolation_is_exact_on_a_parabola(published):
    _, steps, _ = run("quasi-wolfe", published, make_path([1.0], [-5.0]), lambda x: (x @ x, 2 * x))
    assert steps == pytest.approx([1, 0.2])


@both_presets
@pytest.mark.parametrize("kind", LINE_SEARCHES)
def test_steps_back_from_where_it_cannot_evaluate(kind, published):
    def fg(x):
        return (x @ x if x[0] > -0.5 else np.nan), 2 * x

    status, _, conditions = run(kind, published, make_path([1.0], [-1e6]), fg)
    assert status == SearchStatus.ACCEPT
    assert "C1" in conditions


@both_presets
@pytest.mark.parametrize("kind", LINE_SEARCHES)
def test_fails_when_the_slope_lies(kind, published):
    status, steps, _ = run(kind, published, make_path([0.0], [1.0]), lambda x: (x[0], -np.ones(1)))
    assert status == SearchStatus.FAIL
    assert len(steps) <= 60


def test_slopes_decide_when_values_are_noise():
    def fg(x):
        return 1e20 + x @ x, 2 * x

    path = make_path([1.0], [-5.0])
    assert run("quasi-wolfe", False, path, fg, noise=1e5)[:2] == (SearchStatus.ACCEPT, pytest.approx([1, 0.2]))
