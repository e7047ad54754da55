"""Evaluating in other processes, which begin nothing after the time limit and do not outlive their parent."""

import contextlib
import ctypes
import enum
import numbers
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from lrhb._vectors.parallel import usable_cores

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
CHUNKS_EACH = 4  # of a stack, for each worker, as in multiprocessing.Pool.map
PR_SET_PDEATHSIG = 1  # from Linux's prctl.h
MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more


class Skipped(enum.Enum):
    """In place of a value. It is still itself after pickling."""

    TOO_LATE = enum.auto()


def check_workers(workers: Any) -> None:
    counted = isinstance(workers, numbers.Integral)
    if not (callable(workers) or hasattr(workers, "map") or (counted and (workers >= 1 or workers == -1))):
        raise (ValueError if counted else TypeError)(
            f"workers={workers!r:.200}: must be a number of processes, -1 for one on each core, or a map "
            "such as an executor's"
        )


@contextlib.contextmanager
def mapping(workers: Any, work: Any) -> Iterator[tuple[Map, int | None]]:
    """The map that the option stands for, and its number of processes if that is known."""
    if not isinstance(workers, numbers.Integral):
        yield workers if callable(workers) else workers.map, None
        return
    from concurrent.futures import ProcessPoolExecutor

    width = usable_cores() if workers == -1 else int(workers)
    if sys.platform == "win32":
        width = min(width, MOST_ON_WINDOWS)
    _check_picklable(work, workers)
    pool = ProcessPoolExecutor(width, initializer=end_with_parent)

    def in_chunks(function: Callable[[Any], Any], points: Any) -> Iterable[Any]:
        return pool.map(function, points, chunksize=-(-len(points) // (CHUNKS_EACH * width)))

    try:
        yield in_chunks, width
    finally:
        pool.shutdown(cancel_futures=True)


def call_before(deadline: float, function: Callable[[Any], Any], point: Any) -> Any:
    """By the calendar's clock, the only one that a worker on another machine shares."""
    return function(point) if time.time() < deadline else Skipped.TOO_LATE


def end_with_parent() -> None:
    """For a process that multiprocessing started. A parent that is killed cannot end it."""
    import multiprocessing

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # the thread cannot run while compiled code holds the GIL
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _check_picklable(work: Any, workers: Any) -> None:
    import pickle

    try:
        pickle.dumps(work)
    except Exception as error:
        raise TypeError(
            f"workers={workers} starts processes, but fun or args cannot be sent to them ({error}): define fun "
            "at the top level of a module, or pass the map of a ThreadPoolExecutor"
        ) from None
