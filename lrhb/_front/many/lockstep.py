"""Two ways to step many solves together. Each fills a dict of results, by the index of the start."""

import collections
import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._front.loops import ended, stacked_points, tell_rows
from lrhb._front.many.paced import Paced, with_error
from lrhb._front.many.stacked import Answers, Stacked
from lrhb._front.many.turns import Turns
from lrhb._front.minimize import minimize, prepare
from lrhb._solver.solver import Driver
from lrhb._termination import exits
from lrhb._termination.exits import new_result
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._solver.solver import Solver

Results = dict[int, OptimizeResult]
MOST_PACED = 1024  # calls of minimize at one time, since each adds n points of n numbers to a stack
MOST_THREADS = 64  # for calls that need one; at this size a stack's own cost is lost beside that of their turns


def stopped(solver: "Solver", error: BaseException) -> OptimizeResult:
    Driver(solver).stop(exits.interrupted(error))
    return with_error(solver.result(), error)


class Solvers:
    """Solvers that ask for nothing but what `fun` and `jac` return, and so can be told it directly."""

    def __init__(
        self, starts: dict[int, Array], new_solver: Callable[[Array], "Solver"], fun: Stacked, jac: Any
    ) -> None:
        self.running: dict[int, Solver] = {}
        self.fun, self.jac, first = fun, jac, None
        for index, start in starts.items():
            self.running[index] = solver = new_solver(start)
            driver = Driver(solver)
            first = first or driver
            driver.share_scratch(first)

    def complete(self, results: Results) -> None:
        running = self.running
        while True:
            for index in ended(running):
                results[index] = running[index].result()
                del running[index]
            if not running:
                return
            if self.jac is True:
                (values, gradients), errors = self.fun(stacked_points(running))
            else:
                (values, gradients), errors = self._answer_apart([solver.ask() for solver in running.values()])
            tell_rows(running, values, gradients, errors)
            if errors:
                indices = list(running)
                results.update({indices[row]: stopped(running.pop(indices[row]), errors[row]) for row in errors})

    def _answer_apart(self, requests: list[Any]) -> Answers:
        """As in `minimize`, `jac` is not called where f is not finite."""
        errors: dict[int, Exception] = {}
        values = _where([request.needs_f for request in requests], self.fun, requests, errors)
        wanted = [
            request.needs_g and row not in errors and (f is None or math.isfinite(f))
            for row, (request, f) in enumerate(zip(requests, values, strict=True))
        ]
        gradients = [
            np.full(request.x.shape, np.nan) if g is None and request.needs_g else g
            for request, g in zip(requests, _where(wanted, self.jac, requests, errors), strict=True)
        ]
        return Answers([values, gradients], errors)

    def interrupt(self, results: Results, error: BaseException) -> None:
        for index, solver in self.running.items():
            results[index] = solver.result() if solver.ask() is None else stopped(solver, error)


def _where(wanted: list[bool], function: Stacked, requests: list[Any], errors: dict[int, Exception]) -> list[Any]:
    """The answers to the wanted requests, and None for the others. It adds to `errors`."""
    rows = [row for row, is_wanted in enumerate(wanted) if is_wanted]
    if not rows:
        return [None] * len(wanted)
    (column,), failed = function([requests[row].x for row in rows])
    errors.update({rows[place]: error for place, error in failed.items()})
    answers = iter(column)
    return [next(answers) if is_wanted else None for is_wanted in wanted]


class Calls:
    """Calls of `minimize` that pause at each evaluation, so that differences and Hessians are stacked too.

    A paused call's question is a function and the arguments for each point, or None and an iterate. If the
    calls `need_threads`, because they call more than `fun`, a few threads serve all starts.
    """

    def __init__(
        self, starts: dict[int, Array], callback: Any, by_differences: bool, need_threads: bool, **arguments: Any
    ) -> None:
        self.waiting = collections.deque(starts.items())
        self.callback, self.by_differences, self.arguments = callback, by_differences, arguments
        self.need_threads = need_threads
        self.paused: dict[int, Turns | Paced] = {}
        self.idle: list[Turns] = []

    def _begin(self, index: int, start: Array) -> None:
        if self.need_threads:
            self.paused[index] = turns = self.idle.pop() if self.idle else Turns()
            turns.begin(functools.partial(self._solve, index, start))
            return

        def callback(intermediate_result: OptimizeResult) -> None:
            self.callback(new_result(intermediate_result, start=index))

        call, _ = prepare(x0=start, args=(), callback=self.callback and callback, **self.arguments)
        self.paused[index] = paced = Paced(call, self.arguments["fun"])
        paced.reply(None)

    def _solve(self, index: int, start: Array, turns: Turns) -> OptimizeResult:
        def at_one_point(function: Stacked, *vectors: Array) -> Any:
            return turns.ask((function, [vectors]))[0]

        def at_many_points(_: Any, points: Sequence[Array]) -> Any:
            return turns.ask((self.arguments["fun"], [(point,) for point in points])) if points else []

        def callback(intermediate_result: OptimizeResult) -> None:
            turns.ask((None, new_result(intermediate_result, start=index)))

        arguments: dict[str, Any] = {
            name: functools.partial(at_one_point, value) if isinstance(value, Stacked) else value
            for name, value in self.arguments.items()
        }
        if self.by_differences:
            arguments["options"] = {**(arguments["options"] or {}), "workers": at_many_points}
        try:
            return minimize(x0=start, callback=self.callback and callback, **arguments)
        except BaseException as error:
            if not hasattr(error, "lrhb_result"):  # an argument was refused
                raise
            return with_error(error.lrhb_result, error)

    def complete(self, results: Results) -> None:
        while self.paused or self.waiting:
            while self.waiting and len(self.paused) < (MOST_THREADS if self.need_threads else MOST_PACED):
                index, start = self.waiting.popleft()
                self._begin(index, start)
                self._collect(results, [index])
            askers = collections.defaultdict(list)
            for turns in self.paused.values():
                function, rows = turns.question
                is_complex = function is not None and np.iscomplexobj(rows[0][0])  # stacked apart from the real
                askers[function, is_complex].append(turns)
            for (function, _), group in askers.items():
                if function is None:
                    self._call_back(group)
                else:
                    self._evaluate(function, group)
            self._collect(results, list(self.paused))
        self._end_threads()

    def _end_threads(self) -> None:
        while self.idle:
            self.idle.pop().close()

    def _evaluate(self, function: Stacked, group: list[Turns | Paced]) -> None:
        columns, errors = function(*zip(*(row for turns in group for row in turns.question[1]), strict=True))
        answers = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
        end = 0
        for turns in group:
            begin, end = end, end + len(turns.question[1])
            turns.reply(next((errors[row] for row in range(begin, end) if row in errors), answers[begin:end]))

    def _call_back(self, group: list[Turns | Paced]) -> None:
        for turns in group:
            try:
                self.callback(turns.question[1])
            except Exception as error:
                turns.reply(error)
            else:
                turns.reply(None)

    def interrupt(self, results: Results, error: BaseException) -> None:
        for index, turns in list(self.paused.items()):
            turns.wait()
            if not turns.is_done:
                turns.reply(error)
            with contextlib.suppress(Exception):
                self._collect(results, [index])
        self._end_threads()

    def _collect(self, results: Results, indices: list[int]) -> None:
        for index in indices:
            if self.paused[index].is_done:
                turns = self.paused.pop(index)
                if isinstance(turns, Turns):
                    self.idle.append(turns)
                if turns.error is not None:
                    raise turns.error
                results[index] = turns.outcome
