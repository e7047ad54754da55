"""What disp, iprint and progress show while a solver runs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lrhb._parts.options import Options
from lrhb._solver.bars import bar_maker
from lrhb._solver.history import Row

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.preconditioners import Preconditioner
    from lrhb._termination.termination import Termination
    from lrhb._vectors.space import Space

HEADING = f"{'Itn':>7} {'Nfev':>8} {'Objective':>17} {'Optimality':>11} {'Step':>9} {'Active':>9}"
ROWS_PER_HEADING = 40
SHOW_EVERY_ROW, SHOW_VECTORS = 99, 101  # L-BFGS-B's levels of iprint


def _short(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2e}"


class Report:
    """`level` is iprint: 0 for the summary, k for every k-th row too, 100 for the final x, 101 for each x.

    Under MPI only rank 0 writes.
    """

    def __init__(self, name: str, space: "Space", options: Options) -> None:
        self.name, self.total, comm = name, space.total, space.comm
        self.level = options.iprint if options.iprint >= 0 else 1 if options.disp else -1
        self.new_bar = bar_maker() if options.progress else None
        if comm is not None and comm.Get_rank() > 0:
            self.level, self.new_bar = -1, None
        self.bar: Any = None
        self.rows, self.last_shown = 0, -1
        self.latest: tuple[Row, str] | None = None

    def iteration(self, row: Row, point: "Point") -> None:
        vectors = ""
        if self.level >= SHOW_VECTORS:
            vectors = "\n" + _vector("x", point.x) + ("\n" + _vector("g", point.g) if point.has_g else "")
        self.latest = row, vectors
        if self.level >= SHOW_EVERY_ROW or (self.level > 0 and row.nit % self.level == 0):
            self._show(row, vectors)
        if self.new_bar is not None:
            self._move_bar(row)

    def summarise(self, termination: "Termination", preconditioner: "Preconditioner | None") -> None:
        if self.level > 0 and self.latest is not None:
            self._show(*self.latest)
        if self.bar is not None:
            self.bar.close()
        self.bar = self.latest = None
        self.rows = 0
        self.last_shown = -1
        if self.level >= 0:
            self._write(self._summary(termination, preconditioner))

    def _write(self, text: str) -> None:
        if self.bar is None:
            print(text, flush=True)
        else:
            self.bar.write(text)

    def _show(self, row: Row, vectors: str) -> None:
        if row.nit == self.last_shown:
            return
        if self.rows == 0:
            self._write(f"{self.name}, n = {self.total}")
        if self.rows % ROWS_PER_HEADING == 0:
            self._write("\n" + HEADING)
        self.rows, self.last_shown = self.rows + 1, row.nit
        step = _short(row.step if row.nit else math.nan)
        columns = f"{row.fun:17.9e} {_short(row.optimality):>11} {step:>9} {row.active:9}"
        self._write(f"{row.nit:7} {row.nfev:8} {columns}{vectors}")

    def _move_bar(self, row: Row) -> None:
        if self.bar is None and self.new_bar is not None:
            self.bar = self.new_bar(desc=self.name, initial=row.nit)
        columns = f"f={row.fun:.8g}, optimality={_short(row.optimality)}, nfev={row.nfev}"
        self.bar.set_postfix_str(columns, refresh=False)
        self.bar.update(row.nit - self.bar.n)

    def _summary(self, termination: "Termination", preconditioner: "Preconditioner | None") -> str:
        budget, point = termination.budget, termination.outcome()
        outside = max(budget.seconds - budget.seconds_inside, 0)
        lines = [
            "",
            termination.exit.message,
            f"  Status          {termination.exit.status.name}",
            f"  Objective       fun={point.f:.15g}, optimality={_short(point.optimality)}",
            f"  Iterations      nit={budget.nit}",
            f"  Evaluations     nfev={budget.nfev}, njev={budget.njev}, nhev={budget.nhev}",
            f"  Time            {outside:.3g} s in the objective, {budget.seconds_inside:.3g} s in the solver",
        ]
        if preconditioner is not None:
            lines.append(f"  Preconditioner  {preconditioner.spending()}")
        return "\n".join(lines + [_vector("x", point.x)] * (self.level > SHOW_EVERY_ROW))


def _vector(name: str, values: Any) -> str:
    return f"  {name} = " + np.array2string(values, max_line_width=100, prefix=" " * 6)
