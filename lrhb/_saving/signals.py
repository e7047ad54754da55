"""Putting off SIGINT and SIGTERM until they can do a checkpoint no harm."""

import contextlib
import ctypes
import functools
import os
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple, NoReturn, Self

# On Windows SIGTERM kills at once, and a parent asks a process to end by Ctrl-Break.
HELD = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
SPARE = ("SIGURG", "SIGWINCH", "SIGCONT", "SIGILL", "SIGABRT")  # the first two are ignored by default
_IN_FORCE: "list[Hold]" = []


class Arrival(NamedTuple):
    """A signal, and the handler that would have had it."""

    number: int
    frame: FrameType | None
    handler: Any

    @property
    def is_fatal(self) -> bool:
        return not callable(self.handler)

    def deliver(self) -> None:
        if self.is_fatal:
            die_of(self.number)
        self.handler(self.number, self.frame)


def die_of(number: int) -> NoReturn:
    """So that the parent sees the signal as the cause."""
    with contextlib.suppress(ValueError):  # outside the main thread
        signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    raise SystemExit(128 + number)  # the first process of a container survives that


def _compiled_handler(number: int) -> int | None:
    """The address of the C function that the system would call, or None for the default action."""
    address: int | None = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))(number)
    return address


@functools.cache
def _handler_of_python() -> int | None:
    """That behind every handler written in Python. It is found by lending one to a signal that is not in use."""
    for number in (getattr(signal, name) for name in SPARE if hasattr(signal, name)):
        if signal.getsignal(number) == signal.SIG_DFL and _compiled_handler(number) is None:
            signal.signal(number, lambda *_: None)
            try:
                return _compiled_handler(number)
            finally:
                signal.signal(number, signal.SIG_DFL)
    return None


def _can_be_passed_on(number: int) -> bool:
    """Not if it is ignored, nor if a compiled library such as PETSc has set a handler, which Python cannot call.

    Python does not notice such a handler, and still reports its own.
    """
    handler, in_force = signal.getsignal(number), _compiled_handler(number)
    if callable(handler):
        return _handler_of_python() in (in_force, None)
    return handler == signal.SIG_DFL and in_force is None


class Hold:
    """A block in which signals join `waiting`, and `notify` is called. Those still there at its end are delivered.

    Python runs handlers in the main thread only, so in another this does nothing.
    """

    def __init__(self, notify: Callable[[], None] = lambda: None) -> None:
        self.waiting: list[Arrival] = []
        self._notify = notify
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        _IN_FORCE.append(self)
        if threading.current_thread() is threading.main_thread():
            for number in filter(_can_be_passed_on, HELD):
                self._handlers[number] = signal.getsignal(number)
                signal.signal(number, self._receive)
        return self

    def __exit__(self, *error: object) -> None:
        try:
            self._put_back()
        finally:
            for arrival in sorted(self.waiting, key=lambda arrival: not arrival.is_fatal):  # a handler may raise
                arrival.deliver()

    def _receive(self, number: int, frame: FrameType | None) -> None:
        arrival = Arrival(number, frame, self._handlers[number])
        if self not in _IN_FORCE:  # a handler that was set meanwhile has kept this one, to pass signals on
            return arrival.deliver()
        self.waiting.append(arrival)
        self._notify()

    def _put_back(self) -> None:
        if self in _IN_FORCE:
            _IN_FORCE.remove(self)
        for number, handler in reversed(self._handlers.items()):
            if signal.getsignal(number) == self._receive:
                signal.signal(number, handler)


def _forget_in_child() -> None:
    """A worker that is told to end must not save its copy of the solver."""
    for hold in _IN_FORCE[::-1]:
        hold.waiting.clear()
        hold._put_back()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_child)
