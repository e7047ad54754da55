"""How many threads to use, and every message between processes."""

import contextlib
import functools
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lrhb._vectors.arrays import Array
from lrhb._vectors.reduction import MaximaThenSums

MOST_THREADS = 8  # the passes are bound by memory, which a few cores saturate
POLL = 1e-3  # seconds between two looks at a message that may never come
OWN_OPTIONS = ("disp", "iprint", "progress", "history")  # no decision depends on these


def thread_limit(comm: Any) -> int:
    """OMP_NUM_THREADS if set; otherwise one thread under MPI, and the cores at hand without it."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return 1 if comm is not None else min(usable_cores(), MOST_THREADS)


def usable_cores() -> int:
    """Those of this process's affinity, to which a batch system or a container confines it."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_communicator(comm: Any) -> None:
    if not (hasattr(comm, "Allreduce") and hasattr(comm, "allgather")):
        raise TypeError(f"comm={comm!r:.200}: must be an mpi4py communicator, such as MPI.COMM_WORLD")
    if not comm or comm.Is_inter():
        raise ValueError(f"comm={comm!r:.200}: must be neither MPI.COMM_NULL nor an intercommunicator")


def check_same_options(comm: Any, options: Mapping[str, Any]) -> None:
    """Ranks with different options would take different decisions, and then wait for each other for ever."""
    if comm is None:
        return
    shown = {name: _shown(value) for name, value in options.items() if name not in OWN_OPTIONS}
    first = comm.bcast(shown)
    with together(comm):
        for name, value in shown.items():
            if value != first.get(name):
                raise ValueError(f"{name} is {value}, but {first.get(name)} on rank 0: all ranks must agree")


def _shown(option: Any) -> str:
    """Each rank has its own arrays and functions."""
    if callable(option) or hasattr(option, "matvec"):
        return "a function or an operator"
    return "an array" if hasattr(option, "shape") else repr(option)


def join(comm: Any, n: int, isa: int) -> tuple[int, int, int]:
    """This rank's offset, the total size, and an instruction set that gives all ranks the same bits."""
    sizes, sets = zip(*comm.allgather((n, isa)), strict=True)
    return sum(sizes[: comm.Get_rank()]), sum(sizes), min(sets)


def share_error(comm: Any, error: BaseException | None) -> None:
    """Raise on every rank if any has an error. All ranks must call it."""
    reports = [] if comm is None else comm.allgather(None if error is None else _report(error))
    if error is not None:
        raise error
    for rank, report in enumerate(reports):
        if report is not None:
            kind, number, text = report
            raise kind(*([] if number is None else [number]), f"on rank {rank}: {text}")


def _report(error: BaseException) -> tuple[type[BaseException], int | None, str]:
    """What the other ranks raise: if possible, something that the same `except` clause catches."""
    if isinstance(error, OSError):
        return OSError, error.errno, str(error).removeprefix(f"[Errno {error.errno}] ")
    for kind in (ValueError, TypeError, MemoryError):
        if isinstance(error, kind):
            return kind, None, str(error)
    kinds = (kind for kind in (KeyboardInterrupt, SystemExit) if isinstance(error, kind))
    return next(kinds, RuntimeError), None, repr(error)


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """A block that sends no messages of its own, and fails on all ranks if it fails on one."""
    try:
        yield
    except Exception as error:
        share_error(comm, error)
    else:
        share_error(comm, None)


@functools.cache
def _maxima_then_sums(maxima: int) -> Any:
    """Taken in the order of the ranks, so that all get the same bits."""
    from mpi4py import MPI

    return MPI.Op.Create(MaximaThenSums(maxima), commute=False)


def combine(comm: Any, numbers: Array, maxima: int) -> None:
    """In place and in one reduction: the first `maxima` numbers by maximum, the rest by sum."""
    from mpi4py import MPI

    whole = MPI.DOUBLE.Create_contiguous(numbers.size).Commit()  # so that MPI cannot split the array
    try:
        comm.Allreduce(MPI.IN_PLACE, [numbers, 1, whole], op=_maxima_then_sums(maxima))
    finally:
        whole.Free()


def summed(comm: Any, numbers: Any) -> Any:
    """A number or an array, summed over the ranks if there are any."""
    return numbers if comm is None else _combined(comm, numbers, False)


def largest(comm: Any, numbers: Any) -> Any:
    """The same for the maximum."""
    return numbers if comm is None else _combined(comm, numbers, True)


def max_norm(comm: Any, v: Array) -> float:
    return float(largest(comm, np.maximum(v.max(initial=0), -v.min(initial=0))))


def holds_everywhere(comm: Any, holds: object) -> bool:
    return bool(holds) if comm is None else not largest(comm, not holds)


def _combined(comm: Any, numbers: Any, by_maximum: bool) -> Any:
    array = np.array(numbers, float, order="C")
    if array.size:
        combine(comm, array.reshape(-1), array.size * by_maximum)
    return array[()]


class Maxima:
    """A reduction that is under way. Until it has arrived, this must be kept, since MPI writes into it."""

    def __init__(self, comm: Any, numbers: Sequence[int]) -> None:
        from mpi4py import MPI

        self._numbers = np.array(numbers, np.intc)
        self._request = comm.Iallreduce(MPI.IN_PLACE, self._numbers, MPI.MAX)

    def wait(self) -> list[int]:
        self._request.Wait()
        return list(self._numbers.tolist())

    def arrive_within(self, seconds: float) -> bool:
        from mpi4py import MPI

        deadline = time.monotonic() + seconds
        while not (MPI.Is_finalized() or self._request.Test()):
            if time.monotonic() >= deadline:
                return False
            time.sleep(POLL)
        return True


def abort_at_exit() -> None:
    from mpi4py import run

    run.set_abort_status(1)
