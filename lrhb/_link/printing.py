"""What a run of `setulb` writes: L-BFGS-B's output for `iprint`, and a row of the table that `lrhb compare` reads."""

import math
import os
import textwrap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrhb._parts.inputs import EPSILON
from lrhb._vectors.arrays import Array

EVERY_ITERATE, FINAL_X, EVERY_X = 99, 100, 101  # L-BFGS-B's levels of iprint
RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")  # where launchers of MPI put the rank
ROW = "{:14} {:>10} {:>10} {:>11} {:>24}  {:20}\n"


class Summary(NamedTuple):
    n: int
    iterations: int
    evaluations: int
    active: int
    optimality: float
    f: float
    status: str


def _real(value: float, width: int, digits: int) -> str:
    """Fortran's 1PDw.d."""
    text = f"{value:.{digits}E}".replace("E", "D") if math.isfinite(value) else "NaN" if value != value else f"{value}"
    return text.rjust(width)


def _vector(name: str, values: Array) -> str:
    lines = ("".join(_real(value, 12, 4) for value in values[i : i + 6]) for i in range(0, values.size, 6))
    return f"\n{name:>2} =" + "\n    ".join(lines)


class Printer:
    """The lines that scripts look for have L-BFGS-B's layout."""

    def __init__(self, level: int, write_row: Callable[[Summary], None] | None) -> None:
        self.level, self.write_row = level, write_row

    def start(self, n: int, m: int, x: Array, lower: Array, upper: Array) -> None:
        if self.level >= 0:
            print("RUNNING LRHB IN THE PLACE OF THE L-BFGS-B CODE\n\n           * * *\n")
            print(f"Machine precision ={_real(EPSILON, 10, 3)}\n N = {n:12}     M = {m:12}")
        if self.level >= EVERY_X:
            print(_vector("L", lower), _vector("X0", x), _vector("U", upper), sep="\n")
        if self.level > 0:
            print(f"\nAt X0 {np.count_nonzero((x == lower) | (x == upper)):9} variables are exactly at the bounds")

    def iteration(self, summary: Summary, x: Array, g: Array) -> None:
        if self.write_row is not None:  # the caller may leave its loop here, and never call again
            self.write_row(summary._replace(status="LEFT_BY_CALLER"))
        if self.level >= EVERY_ITERATE or (self.level > 0 and summary.iterations % self.level == 0):
            f, optimality = _real(summary.f, 12, 5), _real(summary.optimality, 12, 5)
            print(f"\nAt iterate{summary.iterations:5}    f= {f}    |proj g|= {optimality}")
        if self.level >= EVERY_X:
            print(_vector("X", x), _vector("G", g), sep="\n")

    def finish(self, summary: Summary, task: str, x: Array, message: str) -> None:
        if self.write_row is not None:
            self.write_row(summary)
        if self.level < 0:
            return
        n, iterations, evaluations, active, optimality, f, _ = summary
        print("\n           * * *\n\n   N    Tit     Tnf  Tnint  Skip  Nact     Projg        F")
        counts = f"{n:5} {iterations:6} {evaluations:6} {0:6}  {0:4} {active:5}"
        print(counts, _real(optimality, 10, 3), _real(f, 10, 3), sep="  ")
        if self.level >= FINAL_X:
            print(_vector("X", x))
        print(f"  F = {f:24.16E}\n\n{task}")
        if message:
            print(textwrap.fill(message, 100, initial_indent=" ", subsequent_indent=" "))


class Table:
    """The file that LRHB_TABLE names. Rows have one width, so that each can be rewritten as its run goes on."""

    def __init__(self) -> None:
        self.rows: dict[str, int] = {}

    def new_row(self, path: str) -> Callable[[Summary], None]:
        rank = next((os.environ[name] for name in RANKS if name in os.environ), "0")
        path += "" if rank == "0" else f".{rank}"
        if path not in self.rows:
            with open(path, "wb") as file:
                file.write(ROW.format("Problem", "n", "Iterations", "Evaluations", "F", "Status").encode())
        self.rows[path] = place = self.rows.get(path, 0) + 1

        def write(summary: Summary) -> None:
            row = ROW.format(f"solve{place}", *summary[:3], f"{summary.f:.16E}", summary.status).encode()
            with open(path, "r+b") as file:
                file.seek(place * len(row))
                file.write(row)

        write(Summary(0, 0, 0, 0, math.nan, math.nan, "LEFT_BY_CALLER"))
        return write
