"""A job that does not survive: `FOLDER TROUBLE`. The trouble comes in the sixth evaluation."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI
from support.processes import HUNG, on_call

import lrhb
from lrhb._front import interrupts, roll_call

WORLD, FOLDER, WEIGHTS = MPI.COMM_WORLD, Path(sys.argv[1]), np.arange(1.0, 9)
roll_call.LEAST_WAIT = interrupts.GRACE = 0.3  # only to shorten the test
signal.signal(signal.SIGINT, signal.default_int_handler)


def fun(x):
    return WORLD.allreduce(WEIGHTS @ (x - 1) ** 4), 4 * WEIGHTS * (x - 1) ** 3


def one_raises():
    if WORLD.rank == 1:
        raise RuntimeError("the mesh broke")


def one_exits():
    if WORLD.rank == 1:
        sys.exit("the mesh broke")


def one_is_terminated():
    """While the other waits for it in the reduction."""
    if WORLD.rank == 1:
        os.kill(os.getpid(), signal.SIGTERM)


def all_take_long():
    (FOLDER / f"busy.{WORLD.rank}").touch()
    time.sleep(2 * HUNG)


def one_is_stuck():
    """The other waits for it in compiled code, and so cannot write its part."""
    if WORLD.rank == 1:
        time.sleep(interrupts.GRACE)
        one_is_terminated()
        time.sleep(2 * HUNG)


def one_is_stuck_with_all_saved():
    roll_call.LEAST_WAIT = 2 * HUNG
    one_is_stuck()


interval = 0 if sys.argv[2].endswith("saved") else 3600
settings = {"checkpoint": FOLDER / "run", "comm": WORLD, "options": {"checkpoint_interval": interval}}
lrhb.minimize(on_call(6, globals()[sys.argv[2]], fun), np.zeros(8), jac=True, **settings)
(FOLDER / "went on").touch()
