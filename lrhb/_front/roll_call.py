"""How ranks learn that the user's code has failed on one of them, without waiting for ever.

The others may be waiting for that rank in a reduction of the user's, and then they never come. So these messages
have their own communicator, and a rank that has failed waits only so long. A second round says whether it is
still there, so that all ranks draw the same conclusion, however narrowly it missed them.
"""

import atexit
import contextlib
import time
from typing import Any, NamedTuple

from lrhb._vectors import parallel

LEAST_WAIT = 5.0  # seconds: more than a busy node's delays, and nothing beside a job's time limit
WAIT_FACTOR = 2  # times the longest span between two roll calls so far: the others may have an evaluation to finish
LONGEST_WAIT = 60.0  # seconds for a rank that has failed: most objectives hold a reduction, and then none will come
WAIT_AT_EXIT = 1.0  # seconds, at exit, for messages that are already under way


class News(NamedTuple):
    """What a roll call carries. All ranks hear the greatest of each."""

    has_failed: int = False
    has_left: int = False
    wants_to_stop: int = False
    was_signalled: int = False
    will_raise: int = False
    fatal_signal: int = 0


class RollCall:
    """After a failure it `has_ended`. It `is_broken` if not all ranks came, and then no message may be sent."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._last, self._longest = comm.Dup(), time.monotonic(), 0.0
        self.has_ended = self.is_broken = False

    @property
    def patience(self) -> float:
        """The seconds within which ranks that are not stuck come to the next roll call."""
        return max(LEAST_WAIT, WAIT_FACTOR * self._longest)

    def meet(self, news: News = News()) -> News:  # noqa: B008
        """Raises if a rank has failed."""
        heard = self._exchange(news)
        now = time.monotonic()
        self._last, self._longest = now, max(self._longest, now - self._last)
        if heard.has_failed:
            self.has_ended = True
            self._confirm(None)
            raise RuntimeError("another rank has failed, and has given up waiting for this one: see its error")
        return heard

    def leave(self, error: BaseException) -> None:
        """In place of the next roll call, at which the other ranks then raise a like error. The caller raises this."""
        if self.has_ended:
            return
        self.has_ended = self.is_broken = True
        first, has_met = parallel.Maxima(self._comm, News(has_failed=True)), False
        try:
            has_met = first.arrive_within(min(self.patience, LONGEST_WAIT))
        finally:
            if not has_met:
                atexit.register(_abort_unless_heard, first, parallel.Maxima(self._comm, News(has_left=True)))
                error.add_note("The other ranks did not come to hear of this error: they may be waiting for this one.")
        if has_met:
            with contextlib.suppress(type(error)):
                self._confirm(error)

    def close(self) -> None:
        if not self.is_broken:
            self._comm.Free()

    def _exchange(self, news: News) -> News:
        return News(*parallel.Maxima(self._comm, news).wait())

    def _confirm(self, error: BaseException | None) -> None:
        self.is_broken = bool(self._exchange(News()).has_left)
        if not self.is_broken:
            parallel.share_error(self._comm, error)


def _abort_unless_heard(*rounds: parallel.Maxima) -> None:
    """Without `python -m mpi4py`, this rank would now wait in MPI_Finalize for those that wait for it."""
    if not all(message.arrive_within(WAIT_AT_EXIT) for message in rounds):
        parallel.abort_at_exit()
