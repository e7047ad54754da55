"""Opening checkpoints, and keeping the one that `minimize` is given."""

import copy
import math
import os
import time
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from lrhb._front.objective import Objective
from lrhb._parts.constraints.linear import MAX_VARIABLES
from lrhb._parts.inputs import read_value
from lrhb._parts.options import integer, number, read_option
from lrhb._saving import files, slices
from lrhb._saving.places import Place
from lrhb._saving.records import load_state, state_of
from lrhb._solver import snapshot
from lrhb._solver.classes import class_of
from lrhb._solver.solver import Driver, Solver
from lrhb._termination import exits
from lrhb._vectors import parallel
from lrhb._vectors.arrays import State

WORK_PER_SAVE = 20  # by default, the time between saves is this many times that of a save
MAY_CHANGE = ("maxiter", "maxfun", "maxtime", "disp", "iprint", "progress")
SAME_VALUE = 1e-9  # relative; another machine or thread count may round the objective differently
NOISE_MARGIN = 10  # times the noise that the solver knows of
SPREAD_MARGIN = 30  # times the range of four values, which can be small by chance


def load(
    path: str | os.PathLike[str],
    *,
    comm: Any = None,
    size: int | None = None,
    constraints: Any = None,
    preconditioner: Any = None,
) -> Solver:
    """The solver that `save` wrote to `path`, which goes on exactly as the saved one would have.

    Under MPI every rank calls this. With `size`, the number of variables that this rank is to hold, any number
    of ranks may have saved; slices are in the order of the ranks. A file that is not a whole checkpoint raises
    ValueError. A run with nonlinear constraints needs them again, as `constraints`, and one whose
    preconditioner is a function or an operator needs that, as `preconditioner`.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.LRHB([3.0, 4.0])
    >>> _ = solver.tell(f=25.0, g=[6.0, 8.0])
    >>> solver.save("run.lrhb")
    >>> lrhb.load("run.lrhb").result().fun
    25.0
    """
    if comm is not None:
        parallel.check_communicator(comm)
    with parallel.together(comm):
        size = None if size is None else read_option("size", size, integer(0))
    place = Place(path, comm)
    document = place.read(size)
    if size not in (None, held := document["problem"]["lower"].size):
        raise ValueError(f"size={size}: without comm it must be the number of variables in {place.name!r}, {held}")
    with files.loading(place.name):
        return snapshot.rebuild(class_of(document), document, comm, constraints, preconditioner)


class Checkpointer:
    """Saves a run of `minimize` as it goes, and resumes it.

    A run that ends without success is not saved as ended. Its file holds an earlier moment, from which a
    call with a larger budget goes on as if there had been no break.
    """

    def __init__(self, path: Any, interval: Any, objective: Objective) -> None:
        self.objective, self.driver, self.comm = objective, objective.driver, objective.driver.comm
        self.place = Place(path, self.comm, "checkpoint", is_fixed=True)
        self.name = self.place.name
        with parallel.together(self.comm):
            self.interval = None if interval is None else read_option("checkpoint_interval", interval, number(0))
        start = self.driver.points.current.x + 0.0  # which turns -0 into 0
        self.start = zlib.crc32(start.astype("<f8").data)
        self.starts = [] if self.comm is None else self.comm.allgather((self.start, start.size))
        self.before_evaluation: State | None = None
        # Under constraints a step can be long work, which a signal or the time limit breaks off.
        driver = self.driver
        is_dense = driver.family.uses_gradient and start.size <= MAX_VARIABLES
        is_constrained = self.comm is None and not driver.algorithm.has_bounds_only
        self.has_long_steps = is_constrained and (is_dense or driver.budget.maxtime < math.inf)
        self._kept: tuple[int, int, bool] | None = None  # the moment that the files hold

    def resume(self, meet: Callable[[], object]) -> None:
        """Put the saved state into the new solver. With no file yet, write one, to find out if that works.

        The ranks `meet` after each call of the objective.
        """
        if not self.place.exists():
            return self._write(self._write_together) if self.driver.is_running else None
        document = self.place.read(self.driver.box.shape)
        with parallel.together(self.comm):
            with files.loading(self.name):
                difference = self._difference(document)
                if difference is None:
                    self._load_document(document)
            if difference is not None:
                self._refuse(difference)
        self._kept = self._moment()
        self._check_objective(meet)
        self._check_budgets()
        self.driver.budget.reminder = 0

    def begin_evaluation(self) -> None:
        """An evaluation of many calls changes counts and steps as it goes. A save must not hold half of that."""
        if self.objective.differences is not None or self.objective.hessian is not None:
            self.before_evaluation = self._with_document(copy.deepcopy)

    def tell(
        self, f: Any, g: Any = None, h: Any = None, *of_constraints: Any, during: Any = None, values: int = 1
    ) -> None:
        """An evaluation that may end the run at a limit is saved before the solver acts on it.

        This one completes a stack of so many `values`, each of which may end an iteration.
        `during(function, argument)` lets signals act.
        """
        driver, is_last = self.driver, not self.driver.budget.affords(2, 1 + values)
        if not (is_last or self.has_long_steps):
            driver.solver.tell(f, g, h, *of_constraints)
            self.before_evaluation = None
            return
        driver.receive(f, g, h, *of_constraints)
        self.before_evaluation = None
        if is_last:
            self.save()
        if not self.has_long_steps:
            return driver.advance()
        self.before_evaluation = self._with_document(copy.deepcopy)
        try:
            during(Driver.advance, driver)
        finally:
            if driver.has_failed:
                self._write_or_warn(self._write_together)
            self.before_evaluation = None

    def update(self, is_due: bool) -> None:
        """After each tell."""
        budget, has_ended = self.driver.budget, self.driver.solver.ask() is None
        if has_ended or budget.is_reminded or not budget.affords(2, 2):  # the next evaluation may be the last
            is_due = True
        if is_due:
            self.save()

    def save(self) -> None:
        """After an exception the ranks may be at different moments, which make no checkpoint."""
        if self.comm is None or len(set(self.comm.allgather(self._moment()))) == 1:
            self._try(self._write_together)

    def save_alone(self, moment: int) -> bool:
        """Returns whether the set holds the last evaluation by now."""
        if self._kept == self._moment():
            return True
        self._try(lambda document: self.place.write_alone(document, moment))
        return self.place.has_set_of(moment)

    def _moment(self) -> tuple[int, int, bool]:
        return self.driver.budget.nfev, self.driver.budget.njev, self.driver.has_failed

    def _write_together(self, document: State) -> None:
        self.place.write(document)
        self._kept = self._moment()

    def _try(self, write: Callable[[State], None]) -> None:
        if not self.driver.has_failed:
            self._write_or_warn(write)

    def _write_or_warn(self, write: Callable[[State], None]) -> None:
        """A failure here must not cost the run that checkpoints are meant to protect."""
        try:
            self._write(write)
        except OSError as error:
            warnings.warn(f"The run goes on without a new checkpoint: {error}", RuntimeWarning, stacklevel=2)

    def _record(self) -> State:
        return {"start_checksum": self.start, **state_of(self.objective)}

    def _with_document(self, use: Callable[[State], Any]) -> Any:
        if self.before_evaluation is not None:
            return use(self.before_evaluation)
        return self.driver.with_document(use, self._record())

    def _write(self, write: Callable[[State], None]) -> None:
        began = time.monotonic()
        try:
            self._with_document(write)
        finally:
            now = time.monotonic()
            wait = WORK_PER_SAVE * (now - began) if self.interval is None else self.interval
            self.driver.budget.reminder = now + wait

    def _difference(self, document: State) -> str | None:
        """How the saved problem differs from this one, as far as that shows without evaluating."""
        method, saved, given = self.driver.family.name, document["problem"], self.driver.problem()
        if document["method"] != method:
            return f"its method is {document['method']}, not {method}"
        if saved["lower"].shape != given["lower"].shape:
            return f"its x has shape {saved['lower'].shape}, not {given['lower'].shape}"
        for name, value in given.pop("options").items():
            unset = self.driver.options.UNSET.get(name)
            before, value = (unset if each is None else each for each in (saved["options"].get(name, value), value))
            forms = [slices.flat(option, given["lower"].shape) if self.comm else option for option in (before, value)]
            if name not in MAY_CHANGE and not _same(*forms):
                return f"it has {name}={before!r:.80}, not {value!r:.80}"
        for name, value in given.items():
            if not _same(value, saved[name]):
                return "its bounds differ" if name in ("lower", "upper") else "its constraints differ"
        own = self.driver.with_document(lambda own: own["state"])
        if (document["state"].get("preconditioned") is None) != (own.get("preconditioned") is None):
            return "it has another kind of preconditioner"
        if document["state"].get("form") != own.get("form"):
            return "it has other nonlinear constraints, or took its derivatives in another way"
        if document["minimize"] is not None and not self._is_start(document["minimize"]["start_checksum"]):
            return "it began at another x0"
        if document["minimize"] is not None and _sources(document["minimize"]) != _sources(self._record()):
            return "it took its derivatives in another way"
        return None

    def _is_start(self, checksum: int) -> bool:
        """That of this rank's slice, or of the whole vector if the set was sliced anew."""
        return checksum == self.start or (self.comm is not None and checksum == slices.whole_checksum(self.starts))

    def _load_document(self, document: State) -> None:
        document["run"]["budget"]["seconds"] = 0.0  # maxtime is each call's own
        if (record := self.driver.load_document(document)) is not None:
            load_state(self.objective, record)

    def _check_objective(self, meet: Callable[[], object]) -> None:
        """Only an evaluation can tell that the function or its data have changed."""
        box, point = self.driver.box, self.driver.outcome()
        if not (point.has_f and math.isfinite(point.f)):
            return

        def evaluate() -> float:
            value = read_value(self.objective.value_at(point.x.reshape(box.shape)))[0]
            meet()
            return box.space.maxima(value)[0]

        values = [evaluate()]
        allowed = max(SAME_VALUE * abs(point.f), NOISE_MARGIN * self.driver.noise.at(point))
        if not abs(values[0] - point.f) <= allowed:
            values += [evaluate(), evaluate(), evaluate()]  # a random objective differs from itself, too
            if not abs(values[0] - point.f) <= allowed + SPREAD_MARGIN * (max(values) - min(values)) < math.inf:
                self._refuse(f"it has f={point.f!r} at a point where this objective gives {values[0]!r}")
        difference = self.objective.difference_from(point)
        meet()
        if difference is not None:
            self._refuse(difference)

    def _check_budgets(self) -> None:
        budget = self.driver.budget
        for name, spent, limit in (("maxiter", budget.nit, budget.maxiter), ("maxfun", budget.nfev, budget.maxfun)):
            if self.driver.is_running and spent >= max(limit, 1):
                self.driver.stop(exits.limit_reached(name, budget))
            self.driver.advance()  # which may take an iteration, but no evaluation

    def _refuse(self, difference: str) -> NoReturn:
        raise ValueError(
            f"checkpoint={self.name!r} belongs to another problem: {difference}. "
            "Delete it, or give another path, to start afresh."
        )


def _sources(record: State) -> tuple[bool, str | None]:
    return record["differences"] is None, record["hessian"] and record["hessian"]["form"]


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[name], second[name]) for name in first)
    return bool(np.array_equal(first, second))
