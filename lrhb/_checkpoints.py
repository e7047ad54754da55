"""Opening checkpoints, and keeping the one that `minimize` is given."""

import math
import os
import time
import warnings
import zlib
from typing import Any, NoReturn

import numpy as np

from lrhb._core import checkpoint_files, parallel, snapshot
from lrhb._core import status as messages
from lrhb._core.arrays import State
from lrhb._core.inputs import read_value
from lrhb._core.options import number, read_option
from lrhb._core.protocol import Solver
from lrhb._core.state import export_state, import_state
from lrhb._core.status import SUCCESSES, Status
from lrhb._methods import METHODS
from lrhb._objective import Objective

WORK_PER_SAVE = 20  # by default, the time between saves is this many times that of a save
MAY_CHANGE = ("maxiter", "maxfun", "maxtime", "disp", "iprint", "progress")
SAME_VALUE = 1e-9  # relative; another machine or thread count may round the objective differently


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Solver:
    """The solver that `save` wrote to `path`, which goes on exactly as the saved one would have.

    Under MPI every rank calls this, with a communicator of the size that saved. A file that is not a whole
    checkpoint raises ValueError.
    """
    if comm is not None:
        parallel.check_communicator(comm)
    name = checkpoint_files.own_name(path, comm)
    document = checkpoint_files.read(name, comm)
    with checkpoint_files.loading(name):
        with parallel.together(comm):
            method = _method_named(document["method"])
        return snapshot.restore(method, document, comm)


def _method_named(class_name: Any) -> type[Solver]:
    for method in METHODS.values():
        if class_name == method.__name__:
            return method
    raise ValueError(f"its method, {class_name!r:.80}, is not one of this release's")


class Keeper:
    """Saves a run of `minimize` as it goes, and resumes it.

    A run that ends without success is not saved as ended. Its file holds an earlier moment, from which a
    call with a larger budget goes on as if there had been no break.
    """

    def __init__(self, path: Any, interval: Any, objective: Objective) -> None:
        self.objective, self.solver = objective, (solver := objective.solver)
        self.comm = solver._space.comm
        self.name = checkpoint_files.own_name(path, self.comm, "checkpoint")
        with parallel.together(self.comm):
            self.interval = None if interval is None else read_option("checkpoint_interval", interval, number(0))
        self.start = zlib.crc32((solver._current.x + 0.0).astype("<f8").data)  # adding zero turns -0 into 0
        self.next_save = self.longest_step = 0.0
        self.last_update = time.monotonic()

    def resume(self) -> None:
        """Put the saved state into the new solver. With no file yet, write one, to find out if that works."""
        if not checkpoint_files.exists(self.name, self.comm):
            self._write()
            self._set_reminder()
            return
        document = checkpoint_files.read(self.name, self.comm)
        with parallel.together(self.comm):
            with checkpoint_files.loading(self.name):
                difference = self._difference(document)
                if difference is None:
                    self._restore(document)
            if difference is not None:
                self._refuse(difference)
        self._check_objective()
        self._check_budgets()
        self._set_reminder()

    def update(self) -> None:
        """After each tell."""
        solver, options, now = self.solver, self.solver._options, time.monotonic()
        self.longest_step = max(self.longest_step, now - self.last_update)
        may_end = solver._nit + 1 >= options.maxiter or solver._nfev + 1 >= options.maxfun
        if may_end or solver._is_reminded or solver.ask() is None:
            self.save()
        self._set_reminder()

    def _set_reminder(self) -> None:
        """For the next save, or for the last steps before the time limit."""
        solver, self.last_update = self.solver, time.monotonic()
        time_left = solver._options.maxtime - solver._seconds - 2 * self.longest_step
        solver._reminder = min(self.next_save, self.last_update + time_left)

    def save(self) -> None:
        """A failure here must not cost the run that checkpoints are meant to protect."""
        if self.solver._status == Status.RUNNING or self.solver._status in SUCCESSES:
            try:
                self._write()
            except OSError as error:
                warnings.warn(f"The run goes on without a new checkpoint: {error}", RuntimeWarning, stacklevel=2)

    def _write(self) -> None:
        run = {"start": self.start, "sources": self.objective.sources, "state": export_state(self.objective)}
        began = time.monotonic()
        try:
            snapshot.write(self.solver, self.name, run)
        finally:
            now = time.monotonic()
            self.next_save = now + (WORK_PER_SAVE * (now - began) if self.interval is None else self.interval)

    def _difference(self, document: State) -> str | None:
        """How the saved problem differs from this one, as far as that shows without evaluating."""
        method, saved, given = (
            snapshot.method_name(self.solver),
            document["arguments"],
            self.solver._arguments(),
        )
        if document["method"] != method:
            return f"its method is {document['method']}, not {method}"
        if saved["lower"].shape != given["lower"].shape:
            return f"its x has shape {saved['lower'].shape}, not {given['lower'].shape}"
        for name, value in given.pop("options").items():
            if name not in MAY_CHANGE and not _same(value, before := saved["options"].get(name, value)):
                return f"it has {name}={before!r:.80}, not {value!r:.80}"
        for name, value in given.items():
            if not _same(value, saved[name]):
                return "its bounds differ" if name in ("lower", "upper") else "its constraints differ"
        if document["minimize"] is not None and document["minimize"]["start"] != self.start:
            return "it began at another x0"
        if document["minimize"] is not None and document["minimize"]["sources"] != self.objective.sources:
            return "it took its derivatives in another way"
        return None

    def _restore(self, document: State) -> None:
        document["state"]["extra"]["seconds"] = 0.0  # maxtime is each call's own
        import_state(self.solver, document["state"])
        if document["minimize"] is not None:
            import_state(self.objective, document["minimize"]["state"], "minimize.state")

    def _check_objective(self) -> None:
        """Only an evaluation can tell that the function or its data have changed."""
        solver = self.solver
        point = solver._outcome()
        if not (point.has_f and math.isfinite(point.f)):
            return

        def evaluate() -> float:
            with parallel.together(self.comm):
                value = read_value(self.objective.value_at(point.x.reshape(solver._box.shape)))[0]
            return solver._space.maxima(value)[0]

        values = [evaluate()]
        allowed = max(SAME_VALUE * abs(point.f), 10 * solver._monitor.noise(point))
        if not abs(values[0] - point.f) <= allowed:
            values += [evaluate(), evaluate(), evaluate()]  # a random objective differs from itself, too
            if not abs(values[0] - point.f) <= allowed + 30 * (max(values) - min(values)) < math.inf:
                self._refuse(f"it has f={point.f!r} at a point where this objective gives {values[0]!r}")

    def _check_budgets(self) -> None:
        solver = self.solver
        for name, spent in (("maxiter", solver._nit), ("maxfun", solver._nfev)):
            limit = getattr(solver._options, name)
            if solver._status == Status.RUNNING and spent >= max(limit, 1):
                solver._stop(Status.LIMIT_REACHED, messages.limit_reached(name, limit))

    def _refuse(self, difference: str) -> NoReturn:
        raise ValueError(
            f"checkpoint={self.name!r} belongs to another problem: {difference}. "
            "Delete it, or give another path, to start afresh."
        )


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[name], second[name]) for name in first)
    return bool(np.array_equal(first, second))
