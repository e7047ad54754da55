"""L-BFGS-B 3.0's `setulb` as its caller sees it, over an ask/tell loop of LRHB."""

import math
import secrets
import struct
from typing import Any

import numpy as np

from lrhb._front.for_scipy import lbfgsb_options
from lrhb._link.printing import Printer, Summary, Table
from lrhb._link.wire import Code, Refusal, numbers, path_from
from lrhb._link.workspaces import Place, Workspaces
from lrhb._parts.inputs import EPSILON, BoundArrays
from lrhb._solver.classes import LRHB
from lrhb._solver.solver import Driver
from lrhb._termination import scipy_exits
from lrhb._vectors.arrays import Array

TEXT = 60  # characters of task and csave
# Places in isave and dsave, counted from 0. The first three of isave are L-BFGS-B's own, and here name the run.
KEY, CALLS = slice(0, 2), 2
ITERATION, UPDATES, EVALUATIONS, IN_ITERATION, FREE, ACTIVE, LEAVING, ENTERING = 29, 30, 33, 35, 37, 38, 39, 40
THETA, PREVIOUS_F, FTOL, STEP_LENGTH, PRECISION = range(5)
SLOPE, LONGEST_STEP, OPTIMALITY, STEP, FIRST_SLOPE, SQUARED_LENGTH = range(10, 16)
NO_LIMIT = 1e10  # L-BFGS-B's longest step where no bound sets one

Reply = tuple[Any, ...]


class Run:
    """`x`, `f` and `g` are those of the iterate that the caller was last shown. `task` is the last one returned."""

    def __init__(self, x: Array, bounds: BoundArrays, nbd: Any, options: dict[str, Any], printer: Printer) -> None:
        self.solver, self.bounds, self.printer = LRHB(x, bounds, **options), bounds, printer
        self.driver, self.task = Driver(self.solver), "START"
        self.x, self.f, self.g = self.driver.points.current.x.copy(), math.nan, np.zeros(x.size)
        self.lsave = np.array([(self.x != x).any(), nbd.any(), (nbd == 2).all(), False], np.int32)
        self.isave, self.dsave = np.zeros(44, np.int32), np.zeros(29)
        self.isave[KEY], self.isave[FREE] = [secrets.randbits(31) for _ in range(2)], x.size
        self.dsave[[THETA, FTOL, PRECISION, LONGEST_STEP]] = 1, options["ftol"], EPSILON, NO_LIMIT
        self.is_active, self.evaluations_before = np.zeros(x.size, bool), 0

    def ask(self) -> Reply:
        if (request := self.solver.ask()) is None:
            return self._end()
        if self.task != "START":
            self.dsave[PREVIOUS_F] = self.f
            self.isave[EVALUATIONS] += 1  # L-BFGS-B counts each as it asks for it, but the first as it is told
            self.isave[IN_ITERATION] = self.isave[EVALUATIONS] - self.evaluations_before
        return self._reply("FG_START" if self.task == "START" else "FG_LNSRCH", request.x)

    def tell(self, f: float, g: Array) -> Reply:
        is_new = self.solver.tell(f, g)
        if self.task == "FG_START":
            self.isave[EVALUATIONS] = self.evaluations_before = max(self.isave[EVALUATIONS], 1)
            self.f, self.g, self.dsave[OPTIMALITY] = f, g, self.driver.points.current.optimality
            self.printer.iteration(self.summary("RUNNING"), self.x, g)
        return self._new_iterate() if is_new else self.ask()

    def _new_iterate(self) -> Reply:
        point, isave, dsave = self.driver.points.current, self.isave, self.dsave
        step, was_active = point.x - self.x, self.is_active
        dsave[[PREVIOUS_F, OPTIMALITY, STEP]] = self.f, point.optimality, 1
        dsave[[SLOPE, FIRST_SLOPE, SQUARED_LENGTH]] = point.g @ step, self.g @ step, step @ step
        dsave[STEP_LENGTH] = math.sqrt(dsave[SQUARED_LENGTH])
        self.x, self.f, self.g = point.x.copy(), point.f, point.g.copy()
        self.is_active = (self.x == self.bounds.lb) | (self.x == self.bounds.ub)
        active, entering = np.count_nonzero(self.is_active), np.count_nonzero(self.is_active > was_active)
        isave[[FREE, ACTIVE, ENTERING]] = step.size - active, active, entering
        isave[LEAVING] = step.size + 1 - np.count_nonzero(self.is_active < was_active)
        isave[[UPDATES, ITERATION]], self.evaluations_before = isave[ITERATION] + np.arange(2), isave[EVALUATIONS]
        self.printer.iteration(self.summary("RUNNING"), self.x, self.g)
        return self._reply("NEW_X", self.x, self.f, self.g)

    def _end(self) -> Reply:
        result = self.solver.result()
        self.x, self.f, self.g = result["x"], result["fun"], result["jac"]
        self.dsave[OPTIMALITY], self.isave[ACTIVE] = result["optimality"], np.count_nonzero(result["active_mask"])
        self.isave[FREE] = self.x.size - self.isave[ACTIVE]
        task = scipy_exits.setulb_task(result["status"], result["message"])
        self.printer.finish(
            self.summary(result["status"].name), task, self.x, "" if result["success"] else result["message"]
        )
        return self._reply(task, self.x, self.f, self.g, result["status"].name)

    def stop(self, task: str, f: float) -> Reply:
        """L-BFGS-B goes back to the iterate if the caller's task has CPU as its characters 7 to 9."""
        goes_back = task[6:9] == "CPU" and self.task != "FG_START"
        summary = self.summary("STOPPED")
        self.printer.finish(summary if goes_back else summary._replace(f=f), task, self.x, "")
        return self._reply(task, self.x, self.f, self.g) if goes_back else self._reply(task)

    def summary(self, status: str) -> Summary:
        counts = map(int, self.isave[[ITERATION, EVALUATIONS, ACTIVE]])
        return Summary(self.x.size, next(counts), next(counts), next(counts), self.dsave[OPTIMALITY], self.f, status)

    def _reply(self, task: str, x: Any = None, f: float | None = None, g: Any = None, csave: str = "") -> Reply:
        self.task, self.isave[CALLS] = task, (int(self.isave[CALLS]) + 1) % 2**31
        value = None if f is None else struct.pack("=d", f)
        return _padded(task), _padded(csave), self.lsave, self.isave, self.dsave, x, value, g

    @property
    def is_over(self) -> bool:
        return not self.task.startswith(("FG", "NEW_X"))


class Setulb:
    def __init__(self) -> None:
        self.workspaces, self.table = Workspaces[Run](), Table()

    def call(self, fields: list[bytearray]) -> Reply:
        task = fields[0].partition(b"\0")[0].decode("latin-1").rstrip()
        (n, m, iprint, address), isave = struct.unpack("=4q", fields[1]), np.frombuffer(fields[2], np.int32)
        f, g, is_under_way = (
            struct.unpack("=d", fields[3])[0],
            np.frombuffer(fields[4]),
            task.startswith(("FG", "NEW_X")),
        )
        run = self.workspaces.find(_key(isave)) if is_under_way or task.startswith("STOP") else None
        if run is not None and (run.isave[CALLS] != isave[CALLS] or run.x.size != n):  # an older copy of the arrays
            run = None
        if task.startswith("STOP"):
            reply = () if run is None else run.stop(task, f)
        elif run is not None:
            run.printer.level = iprint
            reply = run.tell(f, g) if task.startswith("FG") and run.task.startswith("FG") else run.ask()
        elif not fields[5]:
            raise Refusal(Code.RESEND, "")
        elif isinstance(begun := self._begin(n, m, iprint, fields), str):
            return (_padded(begun),)
        else:
            reply = (run := begun).ask()
            if is_under_way:  # its state is lost, but x, f and g are a start
                run.isave[[ITERATION, EVALUATIONS]] = isave[[ITERATION, EVALUATIONS]].clip(0)
                reply = run.tell(f, g) if not run.lsave[0] else reply
        if run is not None and run.is_over:
            self.workspaces.remove(_key(run.isave))
        elif run is not None:
            size = 8 * (2 * m * n + 5 * n + 11 * m * m + 8 * m)
            self.workspaces.put(run, Place(address, address + max(size, 8), _key(run.isave)))
        return reply

    def _begin(self, n: int, m: int, iprint: int, fields: list[bytearray]) -> Run | str:
        """A new run, or the task for what is wrong with the arguments."""
        (factr,), (pgtol,) = (struct.unpack("=d", field) for field in fields[5:7])
        x, nbd = (
            np.frombuffer(fields[7]),
            np.frombuffer(fields[10], np.int32) if fields[10] else np.zeros(max(n, 0), int),
        )
        lower, upper = (np.nan if side is None else side for side in map(numbers, fields[8:10]))
        lower, upper = (
            np.where((nbd == 1) | (nbd == 2), lower, -np.inf),
            np.where((nbd == 2) | (nbd == 3), upper, np.inf),
        )
        faults = {
            "INVALID NBD": ((nbd < 0) | (nbd > 3)).any(),
            "NO FEASIBLE SOLUTION": not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(),
            "FACTR .LT. 0": not factr >= 0,
            "M .LE. 0": m <= 0,
            "N .LE. 0": n <= 0,
            "X IS NAN OR INFINITE": x.size != n or not np.isfinite(x.clip(lower, upper)).all(),
        }
        for task in (f"ERROR: {text}" for text, is_wrong in faults.items() if is_wrong):
            if iprint >= 0:
                print(f"\n{task}")
            return task
        printer = Printer(iprint, self.table.new_row(path_from(*fields[11:13])) if fields[11] else None)
        run = Run(x, BoundArrays(lower, upper), nbd, lbfgsb_options(m, factr, pgtol if pgtol > 0 else 0.0), printer)
        printer.start(n, m, run.x, lower, upper)
        return run


def _key(isave: Any) -> int:
    return int.from_bytes(isave[KEY].tobytes())


def _padded(text: str) -> bytes:
    return text.encode("latin-1")[:TEXT].ljust(TEXT)
