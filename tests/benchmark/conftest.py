import os
from importlib.util import find_spec

import pytest

from lrhb.benchmark._command import main
from lrhb.benchmark._solvers import is_available


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `lrhb` in an empty folder, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as end:
            status = end.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def _fortran():
    if not is_available("fortran-lbfgsb") and not os.environ.get("CI"):
        pytest.skip("the Fortran L-BFGS-B is not installed")


@pytest.fixture
def _cutest():
    if find_spec("optiprofiler") is None:
        pytest.skip("the benchmark extra is not installed")
