"""Runs on_each_rank.py under mpiexec."""

import os
from pathlib import Path

import pytest
from support.processes import TESTS, output, python


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_on_ranks(ranks, tmp_path):
    command = python(Path(__file__).with_name("on_each_rank.py"), tmp_path, ranks=ranks)
    text = output(command, env={**os.environ, "PYTHONPATH": str(TESTS)})
    assert text.count("passed") == 2 * 9
