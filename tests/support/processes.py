"""Running scripts in processes of their own."""

import contextlib
import itertools
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
import traceback
import warnings
from pathlib import Path

import pytest
from scipy.optimize import rosen

from support import ulps

TESTS = Path(__file__).resolve().parents[1]
EXAMPLES = TESTS.parent / "docs" / "examples"
HUNG = 200  # seconds, after which a process is taken never to end
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and the signals of POSIX")


def python(*arguments, ranks=None):
    """The command line; with `ranks`, under MPI. Under `pytest --ulps`, a script's starts are moved too."""
    if ulps.seed is not None and str(arguments[0]).endswith(".py"):
        arguments = ulps.__file__, ulps.seed, *arguments
    command = [sys.executable, "-P", *map(str, arguments)]
    if ranks is None:
        return command
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if (mpiexec := shutil.which("mpiexec", path=folders)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mpiexec is not installed")
    return [mpiexec, "-n", str(ranks), *command]


def output(command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, timeout=HUNG, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_until(holds, what):
    deadline = time.monotonic() + HUNG
    while not holds():
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(1e-3)


def on_call(count, act, function=lambda *_: None):
    """The function, which does `act` at the start of its call of this number."""
    calls = itertools.count(1)

    def wrapped(*arguments):
        if next(calls) == count:
            act()
        return function(*arguments)

    return wrapped


def sending(number):
    return lambda: os.kill(os.getpid(), number)


class Fork:
    """A process that calls `work`, and ends as Python would. It starts a hundred times as fast as a new Python."""

    returncode = None

    def __init__(self, work):
        with warnings.catch_warnings(action="ignore"):  # of forking beside BLAS's threads
            self.pid = os.fork()
        if self.pid == 0:
            try:
                os._exit(self._status(work))
            finally:
                os._exit(1)

    @staticmethod
    def _status(work):
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
            work()
        except KeyboardInterrupt:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        except SystemExit as end:
            return end.code
        except BaseException:
            os.write(2, traceback.format_exc().encode())
            return 1
        return 0

    def poll(self):
        if self.returncode is None and (found := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(found[1])
        return self.returncode

    def wait(self):
        try:
            wait_until(lambda: self.poll() is not None, "a process to end")
        finally:
            if self.returncode is None:
                os.kill(self.pid, signal.SIGKILL)
        return self.returncode


@contextlib.contextmanager
def launched(command, log, **settings):
    """A process that writes to the file `log`, may import `support`, and does not outlast the block."""
    with open(log, "w") as file:
        environment = {**os.environ, "PYTHONPATH": str(TESTS)}
        streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        process = subprocess.Popen(command, env=environment, **streams, **settings)
    try:
        yield process
    finally:
        process.kill()  # mpiexec's proxy then ends the ranks
        process.wait()


def slow_in_a_worker(log, seconds, x):
    """It is here since a worker that is not forked must import it."""
    with open(log, "ab") as file:
        file.write(b".")
    time.sleep(seconds * (multiprocessing.parent_process() is not None))
    return rosen(x)
