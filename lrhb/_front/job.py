"""What a call of `minimize` does beyond its loop when it has a checkpoint, or other ranks, or both."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, Self, TypeVar

from lrhb._front.checkpoints import Checkpointer
from lrhb._front.interrupts import Interrupts, InterruptsOfRank
from lrhb._front.objective import Objective
from lrhb._front.roll_call import News, RollCall
from lrhb._solver.batches import BatchSolver, tell_stack
from lrhb._solver.solver import Driver

Outcome = TypeVar("Outcome")


class _LeftAlone(BaseException):
    """Carries its cause past code that would try to share an Exception with ranks that are not listening."""


class Job:
    """All of the user's code is called through this. Under MPI a roll call follows each such call."""

    def __init__(self, objective: Objective) -> None:
        self.objective, comm = objective, objective.driver.comm
        self.ranks = None if comm is None else RollCall(comm)
        self.checkpointer: Checkpointer | None = None
        self.interrupts: Interrupts | None = None
        self._heard = News()  # since the last update

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.ranks is not None:
            if error is not None:
                self.ranks.leave(error)
            self.ranks.close()
        if isinstance(error, _LeftAlone) and (cause := error.__cause__) is not None:
            cause.lrhb_result = getattr(error, "lrhb_result", None)  # type: ignore[attr-defined]
            raise cause

    def keep_checkpoints(self, path: Any, interval: Any, earlier: Driver | None = None) -> None:
        """If this solver takes over from an `earlier` one, the file is that one's, and is replaced."""
        self.checkpointer = Checkpointer(path, interval, self.objective)
        if earlier is None:
            self.checkpointer.resume(self._meet)
        else:
            self.objective.driver.take_over(earlier)
            self.checkpointer.save()
        self.interrupts = (
            Interrupts(self.checkpointer) if self.ranks is None else InterruptsOfRank(self.checkpointer, self.ranks)
        )

    def guarded(self, function: Callable[..., Outcome]) -> Callable[..., Outcome]:
        """A preconditioner is the user's code too, though the method calls it."""
        return function if self.ranks is None else partial(_call_guarded, function, self.ranks)

    def watching(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext() if self.interrupts is None else self.interrupts.watching()

    def evaluate(self, function: Callable[[Any], Outcome], request: Any) -> Outcome:
        if self.checkpointer is not None:
            self.checkpointer.begin_evaluation()
        answer = self._call(function, request)
        self._meet()
        return answer

    def tell(self, *evaluation: Any, values: int = 1) -> None:
        if self.checkpointer is None:
            self.objective.driver.solver.tell(*evaluation)
        else:
            self.checkpointer.tell(*evaluation, during=self._call, values=values)

    def tell_many(self, solver: BatchSolver, f: Any) -> None:
        tell_stack(solver, f, partial(self.tell, values=len(f)))

    def is_stopped_by(self, callback: Callable[[Any], bool], iterate: Any) -> bool:
        return self._meet(self._call(callback, iterate))

    def update(self) -> None:
        """After each tell and its callbacks."""
        heard, self._heard = self._heard, News()
        if self.checkpointer is not None:
            self.checkpointer.update(is_due=any(heard))
        self._perform(heard)

    def finish(self) -> None:
        if self.interrupts is not None:
            self.interrupts.pass_on()
        self._meet()
        self._perform(self._heard)

    def save(self) -> None:
        if self.checkpointer is not None and not (self.ranks is not None and self.ranks.is_broken):
            self.checkpointer.save()

    def fail(self, error: BaseException) -> None:
        if self.ranks is not None:
            self.ranks.leave(error)

    def _call(self, function: Callable[[Any], Outcome], argument: Any) -> Outcome:
        return function(argument) if self.interrupts is None else self.interrupts.during(function, argument)

    def _meet(self, wants_to_stop: bool = False) -> bool:
        """Returns whether any rank wants to stop."""
        if self.ranks is None:
            return wants_to_stop
        news = self.interrupts.news() if isinstance(self.interrupts, InterruptsOfRank) else News()
        heard = self.ranks.meet(news._replace(wants_to_stop=wants_to_stop))
        self._heard = News(*map(max, self._heard, heard))
        return bool(heard.wants_to_stop)

    def _perform(self, heard: News) -> None:
        if isinstance(self.interrupts, InterruptsOfRank) and (heard.will_raise or heard.fatal_signal):
            self.interrupts.end(heard.fatal_signal)
            self._meet()  # at which this rank, which has had no signal, hears the error


def _call_guarded(function: Callable[..., Outcome], ranks: RollCall, *arguments: Any) -> Outcome:
    try:
        outcome = function(*arguments)
        ranks.meet()
    except BaseException as error:
        ranks.leave(error)
        if ranks.is_broken:
            raise _LeftAlone from error
        raise
    return outcome
