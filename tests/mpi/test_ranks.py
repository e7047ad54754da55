"""Runs the scripts beside it under mpiexec."""

import os
from pathlib import Path

import pytest
from support.processes import TESTS, output, python


def run(script, ranks, folder):
    return output(python(script, folder, ranks=ranks), env={**os.environ, "PYTHONPATH": str(TESTS)})


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_on_ranks(ranks, tmp_path):
    assert run(Path(__file__).with_name("on_each_rank.py"), ranks, tmp_path).count("passed") == 2 * 10


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("subject", ["troubles", "slices", "constraints"])
def test_long_jobs_on_ranks(subject, ranks, tmp_path):
    script = Path(__file__).with_name(f"{subject}_on_each_rank.py")
    assert run(script, ranks, tmp_path).count("passed") == script.read_text().count("\ndef check_") > 0
