"""Many starts together give what each gives alone."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.driving import METHODS

import lrhb
from lrhb import Status

STARTS = np.random.default_rng(0).uniform(-2, 2, (5, 3))


def values(xs, weight=3.0):
    """For one point or a stack, with the same rounding."""
    return (xs * xs * (xs * xs - weight) + xs).sum(axis=-1)


def gradients(xs, weight=3.0):
    return xs * (4 * xs * xs - 2 * weight) + 1


def hessians(xs, weight=3.0):
    return (12 * xs * xs - 2 * weight)[..., None] * np.eye(3)


def both(xs, weight=3.0):
    return values(xs, weight), gradients(xs, weight)


def assert_same(together, alone):
    for ours, lone in zip(together, alone, strict=True):
        assert_array_equal(ours.x, lone.x)
        assert (ours.status, ours.nit, ours.nfev, ours.njev) == (lone.status, lone.nit, lone.nfev, lone.njev)


CALLS = [
    *((method, both, {"jac": True}) for method in METHODS if method != "gss"),
    *((method, values, {}) for method in ("lrhb", "gss")),
    *((method, values, {"jac": gradients}) for method in ("lrhb", "bopt")),
    ("lrhb", values, {"jac": "cs"}),
    ("cubic", values, {"jac": gradients, "hess": hessians}),
]


@pytest.mark.parametrize(("method", "fun", "derivatives"), CALLS)
def test_each_result_equals_its_lone_solve(method, fun, derivatives):
    settings, sizes = {"args": (2.0,), "method": method, "bounds": (-1, 3), **derivatives}, []
    together = lrhb.minimize_many(lambda xs, w: sizes.append(len(xs)) or fun(xs, w), STARTS, **settings)
    assert_same(together, [lrhb.minimize(fun, start, **settings) for start in STARTS])
    assert sizes[0] == len(STARTS)
    assert len(sizes) < 0.6 * sum(result.nfev for result in together)


@pytest.mark.parametrize("jac", [gradients, None])
def test_a_start_that_fails_does_not_harm_the_rest(jac):
    def fragile(xs):
        if (abs(xs[:, 0] - 50) < 1e-12).any():
            raise ZeroDivisionError
        return np.where(abs(xs[:, 0] - 60) < 1e-12, np.nan, values(xs))

    results = lrhb.minimize_many(fragile, [[50, 0, 0], *STARTS, [60, 0, 0], [np.nan, 0, 0]], jac=jac)
    assert_same(results[1:-2], lrhb.minimize_many(values, STARTS, jac=jac))
    assert isinstance(results[0].error, ZeroDivisionError)
    assert [results[i].status for i in (0, -2, -1)] == [
        Status.INTERRUPTED,
        Status.BAD_START,
        Status.BAD_START,
    ]


@pytest.mark.parametrize("jac", [gradients, None])
def test_ctrl_c_gives_the_best_points_and_leaves_no_thread(jac):
    calls, threads = [], threading.active_count()

    def interrupted(xs):
        calls.append(xs)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return values(xs)

    with pytest.raises(KeyboardInterrupt) as caught:
        lrhb.minimize_many(interrupted, STARTS, jac=jac)
    assert all(r.fun == values(r.x) <= values(x0) for r, x0 in zip(caught.value.lrhb_result, STARTS, strict=True))
    assert threading.active_count() == threads


@pytest.mark.parametrize(("method", "most"), [("lrhb", 0), ("bopt", 0), ("gss", 0), ("cubic", 64)])
def test_starts_do_not_get_a_thread_each(method, most, monkeypatch):
    started, start, before = [], threading.Thread.start, threading.active_count()
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread) or start(thread))
    starts, settings = np.random.default_rng(0).uniform(-2, 2, (150, 2)), {"method": method, "options": {"maxiter": 2}}
    results = lrhb.minimize_many(values, starts, callback=lambda x: None, **settings)
    assert (len(started), threading.active_count()) == (most, before)
    assert_same(results[::37], [lrhb.minimize(values, start, **settings) for start in starts[::37]])


@pytest.mark.parametrize("maxfun", [0, 1, 3, 4, 30])
def test_each_start_keeps_to_its_budget_as_it_would_alone(maxfun):
    together = lrhb.minimize_many(values, STARTS, options={"maxfun": maxfun})
    assert_same(together, [lrhb.minimize(values, start, options={"maxfun": maxfun}) for start in STARTS])


def test_a_callback_stops_only_its_own_start():
    def stop(intermediate_result):
        if intermediate_result.start == 2:
            raise StopIteration

    results = lrhb.minimize_many(both, STARTS, jac=True, callback=stop)
    assert [result.success for result in results] == [True, True, False, True, True]


@pytest.mark.parametrize(
    ("fun", "starts", "complaint"),
    [
        (values, STARTS[0], "a row for each start"),
        (np.sum, STARTS, "one value for each"),
        (both, STARTS, "jac=True"),
    ],
)
def test_bad_input_is_refused(fun, starts, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        lrhb.minimize_many(fun, starts)
