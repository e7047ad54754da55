import contextlib
import signal

import pytest
from support import ulps

from lrhb._vectors.space import INSTRUCTION_SETS, Space


def pytest_addoption(parser):
    parser.addoption("--ulps", type=int, metavar="SEED", help="move every start by a few units in the last place")


def pytest_configure(config):
    if (seed := config.getoption("ulps") or 0) < 0:
        raise pytest.UsageError(f"--ulps={seed}: the seed must be 0 or more")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Around the fixtures too, since they may solve."""
    seed = None if item.get_closest_marker("exact_start") else item.config.getoption("ulps")
    with contextlib.nullcontext() if seed is None else ulps.moving_starts(seed):
        return (yield)


@pytest.fixture(params=INSTRUCTION_SETS)
def isa(request, monkeypatch):
    """Runs the test on each instruction set that this processor has."""
    monkeypatch.setenv("LRHB_ISA", request.param)
    if INSTRUCTION_SETS[Space(1).isa] != request.param:
        pytest.skip(f"this processor has no {request.param}")
    return request.param


def pytest_collection_modifyitems(items):
    """Once JAX has run, it warns of every fork, and rightly: so the tests that fork come first."""
    items.sort(key=lambda item: item.get_closest_marker("extras") is not None)
