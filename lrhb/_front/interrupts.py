"""What SIGINT and SIGTERM do to a run that keeps a checkpoint: they save it, and then take their usual course.

While the solver works or saves, they wait. While the user's code runs, the solver is at rest and they act at once.
So they do during a step under constraints, for which the checkpointer holds a copy of the state before.
"""

import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from lrhb._front.checkpoints import Checkpointer
from lrhb._front.roll_call import News, RollCall
from lrhb._saving.signals import Arrival, Hold, die_of

Outcome = TypeVar("Outcome")
GRACE = 3.0  # seconds for the ranks to finish an evaluation and end in step; well inside Slurm's KillWait of 30


class Interrupts:
    """For one process."""

    def __init__(self, checkpointer: Checkpointer) -> None:
        self.checkpointer = checkpointer
        self.hold = Hold(self._notice)
        self.is_open = False

    def watching(self) -> contextlib.AbstractContextManager[Any]:
        return self.hold

    def during(self, function: Callable[[Any], Outcome], argument: Any) -> Outcome:
        """Call the user's code."""
        try:
            self.is_open = True
            self._notice()
            return function(argument)
        finally:
            self.is_open = False

    def _notice(self) -> None:
        while self.is_open and self.hold.waiting:
            try:
                self.is_open = False
                self._act()
            finally:
                self.is_open = True

    def _act(self) -> None:
        self.checkpointer.save()
        self.pass_on()

    def pass_on(self) -> None:
        """The signals that wait, once there is nothing to save."""
        while self.hold.waiting:
            self.hold.waiting.pop(0).deliver()


class InterruptsOfRank(Interrupts):
    """Another rank may be waiting for this one in compiled code, where it cannot see its own signal.

    So each writes its part without a message, and goes on. What the signal would do is put off until the next
    roll call; or, if that is long in coming, until the files hold the last evaluation or the ranks seem stuck.
    """

    def __init__(self, checkpointer: Checkpointer, ranks: RollCall) -> None:
        super().__init__(checkpointer)
        self.ranks, self._deadline = ranks, math.inf
        self.moment, self.fatal, self.was_signalled = 0, 0, False
        self.error: BaseException | None = None
        self._is_over, self._reminder = threading.Event(), threading.Thread()

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with self.hold:
            try:
                yield
            finally:
                self._is_over.set()
                if self._reminder.is_alive():
                    self._reminder.join()
                if self.fatal or self.error:
                    self.pass_on()
                if self.fatal:
                    die_of(self.fatal)

    def during(self, function: Callable[[Any], Outcome], argument: Any) -> Outcome:
        self.moment += 1
        return super().during(function, argument)

    def _act(self) -> None:
        was_ending = self.fatal or self.error
        is_kept = self.checkpointer.save_alone(self.moment)
        self.pass_on()
        if was_ending and (is_kept or time.monotonic() > self._deadline):
            self._is_over.set()
            self.end(self.fatal)

    def pass_on(self) -> None:
        while self.hold.waiting:
            arrival, self.was_signalled = self.hold.waiting.pop(0), True
            if arrival.is_fatal:
                self.fatal = arrival.number
            elif not (self.fatal or self.error):
                try:
                    arrival.deliver()
                except BaseException as error:
                    self.error = error
            if (self.fatal or self.error) and self._reminder.ident is None:
                self._deadline = time.monotonic() + self.ranks.patience
                self._reminder = threading.Thread(target=self._repeat, args=(arrival,), daemon=True)
                self._reminder.start()

    def _repeat(self, arrival: Arrival) -> None:
        """Only a signal brings the main thread out of a long evaluation."""
        if sys.platform == "win32":  # it cannot signal a thread
            return
        while not self._is_over.wait(GRACE):
            signal.pthread_kill(threading.main_thread().ident or 0, arrival.number)

    def news(self) -> News:
        was_signalled, self.was_signalled = self.was_signalled, False
        return News(was_signalled=was_signalled, will_raise=self.error is not None, fatal_signal=self.fatal)

    def end(self, fatal: int) -> None:
        """Do what was put off. All ranks die of a signal that is `fatal` to one."""
        if fatal:
            die_of(fatal)
        if self.error is not None:
            raise self.error
