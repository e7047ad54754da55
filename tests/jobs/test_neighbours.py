"""Sharing a process with other libraries, a batch system and a file system."""

import faulthandler
import os
import signal
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen, rosen_der

import lrhb
from lrhb._front.workers import mapping
from lrhb._saving import files, signals
from lrhb._vectors.reduction import MaximaThenSums


@pytest.mark.skipif(sys.platform == "win32", reason="faulthandler cannot register there")
def test_a_compiled_handler_of_sigint_is_left_alone(tmp_path):
    faulthandler.register(signal.SIGINT, file=sys.__stderr__)
    try:
        theirs = signals._compiled_handler(signal.SIGINT)
        assert lrhb.minimize(rosen, [0, 0], jac=rosen_der, checkpoint=tmp_path / "run").success
        assert signals._compiled_handler(signal.SIGINT) == theirs
    finally:
        faulthandler.unregister(signal.SIGINT)


@pytest.mark.skipif(sys.platform == "win32", reason="its whole path is limited")
@pytest.mark.parametrize("name", ["a" * 255, "é" * 120])
def test_any_name_that_the_file_system_takes(tmp_path, name):
    with open(files.draft_of(str(tmp_path / name), files.new_stamp()), "w"):  # as a killed save leaves it
        pass
    result = lrhb.minimize(rosen, [0, 0], jac=rosen_der, checkpoint=tmp_path / name)
    assert lrhb.load(tmp_path / name).result().fun == result.fun
    assert os.listdir(tmp_path) == [name]


def test_workers_keep_to_the_affinity(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6}, raising=False)
    with mapping(-1, rosen) as (_, width):
        assert width == 3


def test_the_operation_of_a_reduction_runs_no_python_code():
    """Or Ctrl-C could be raised inside it, at which mpi4py aborts the job."""
    theirs, ours, frames = np.array([np.nan, 1, 5, 1, 2]), np.array([1, np.nan, 3, 10, 20]), []
    sys.setprofile(lambda frame, event, _: frames.extend([frame] * (event == "call")))
    try:
        MaximaThenSums(3)(theirs, ours, None)
    finally:
        sys.setprofile(None)
    assert not frames
    assert_array_equal(ours, [np.nan, np.nan, 5, 11, 22])
