"""How many threads to use, and every message between processes."""

import functools
import os
from typing import Any

import numpy as np

from lrhb._core.arrays import Array

MOST_THREADS = 8  # the passes are bound by memory, which a few cores saturate


def thread_limit(comm: Any) -> int:
    """OMP_NUM_THREADS if set; otherwise one thread under MPI, and the cores at hand without it."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    if comm is not None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS)


def check_communicator(comm: Any) -> None:
    if not (hasattr(comm, "Allreduce") and hasattr(comm, "allgather")):
        raise TypeError(f"comm={comm!r:.200}: must be an mpi4py communicator, such as MPI.COMM_WORLD")


def join(comm: Any, n: int, isa: int) -> tuple[int, int, int]:
    """This rank's offset, the total size, and an instruction set that gives all ranks the same bits."""
    sizes, sets = zip(*comm.allgather((n, isa)), strict=True)
    return sum(sizes[: comm.Get_rank()]), sum(sizes), min(sets)


def share_error(comm: Any, error: Exception | None) -> None:
    """Raise on every rank if any has an error. All ranks must call it."""
    reports = [] if comm is None else comm.allgather(error and (isinstance(error, TypeError), str(error)))
    if error is not None:
        raise error
    for rank, report in enumerate(reports):
        if report is not None:
            raise (TypeError if report[0] else ValueError)(f"on rank {rank}: {report[1]}")


@functools.cache
def _maxima_then_sums(maxima: int) -> Any:
    from mpi4py import MPI

    def operate(theirs: Any, ours: Any, _: Any) -> None:
        given, result = np.frombuffer(theirs), np.frombuffer(ours)
        with np.errstate(all="ignore"):
            np.maximum(given[:maxima], result[:maxima], out=result[:maxima])
            result[maxima:] += given[maxima:]

    return MPI.Op.Create(operate, commute=False)


def combine(comm: Any, numbers: Array, maxima: int) -> None:
    """In place and in one reduction: the first `maxima` numbers by maximum, the rest by sum."""
    from mpi4py import MPI

    if maxima in (0, numbers.size):
        comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MAX if maxima else MPI.SUM)
        return
    whole = MPI.DOUBLE.Create_contiguous(numbers.size).Commit()  # so that MPI cannot split the array
    try:
        comm.Allreduce(MPI.IN_PLACE, [numbers, 1, whole], op=_maxima_then_sums(maxima))
    finally:
        whole.Free()
