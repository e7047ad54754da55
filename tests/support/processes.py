"""Running scripts in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parents[1]
EXAMPLES = TESTS.parent / "docs" / "examples"


def python(*arguments, ranks=None):
    """The command line; with `ranks`, under MPI."""
    command = [sys.executable, "-P", *map(str, arguments)]
    if ranks is None:
        return command
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if (mpiexec := shutil.which("mpiexec", path=folders)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mpiexec is not installed")
    return [mpiexec, "-n", str(ranks), *command]


def output(command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
