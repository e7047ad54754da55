"""No call of the user's begins after the time limit, however many one answer takes."""

import itertools
import time
import types
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess_prod
from support.processes import slow_in_a_worker

import lrhb
from lrhb._front import workers

X0, LIMIT = np.linspace(-0.5, 0.5, 40), 0.1


def overrunning(function, at):
    """Its call of this number takes the run past the limit."""
    calls = []

    def wrapped(*arguments):
        calls.append(arguments[0])
        time.sleep(LIMIT * (len(calls) == at))
        return function(*arguments)

    return wrapped, calls


def assert_stopped_in_time(result):
    assert result.status == lrhb.Status.LIMIT_REACHED
    assert "maxtime" in result.message
    assert result.fun == rosen(result.x)


@pytest.mark.parametrize("method", ["lrhb", "gss"])
@pytest.mark.parametrize("at", [1, 5, 50])
@pytest.mark.parametrize("in_a_pool", [False, True])
def test_within_a_gradient_or_a_poll(method, at, in_a_pool):
    f, calls = overrunning(rosen, at)
    with ThreadPoolExecutor(1) as pool:
        result = lrhb.minimize(f, X0, method=method, options={"maxtime": LIMIT, "workers": pool if in_a_pool else 1})
    assert_stopped_in_time(result)
    assert result.nfev == len(calls) <= at


@pytest.mark.parametrize(("name", "function"), [("jac", rosen_der), ("hessp", rosen_hess_prod)])
def test_within_a_hessian(name, function):
    slow, calls = overrunning(function, 5)
    result = lrhb.minimize(rosen, X0, method="cubic", options={"maxtime": LIMIT}, **{"jac": rosen_der, name: slow})
    assert_stopped_in_time(result)
    assert len(calls) <= 5


def test_within_a_batch_of_processes(tmp_path):
    options = {"maxtime": 3 * LIMIT, "workers": 2}
    result = lrhb.minimize(partial(slow_in_a_worker, tmp_path / "calls", 3 * LIMIT), X0, options=options)
    assert_stopped_in_time(result)
    assert result.nfev == (tmp_path / "calls").stat().st_size <= 1 + 2


def test_a_worker_whose_clock_is_ahead_does_not_end_the_run(monkeypatch):
    errors = itertools.cycle([0, 1e6])
    monkeypatch.setattr(workers, "time", types.SimpleNamespace(time=lambda: time.time() + next(errors)))
    result, alone = (lrhb.minimize(rosen, X0[:4], options={"maxtime": 1e5, "workers": one}) for one in (map, 1))
    assert (result.x.tobytes(), result.nfev) == (alone.x.tobytes(), alone.nfev)
