"""The record of a run, one row for the start and one for each iteration."""

from typing import Any, NamedTuple

import numpy as np

from lrhb._saving.records import require
from lrhb._vectors.arrays import State


class Row(NamedTuple):
    nit: int
    nfev: int
    fun: float
    optimality: float
    step: float  # the largest change of a variable
    active: int  # how many variables are on a bound


class History:
    def __init__(self) -> None:
        self.rows: list[Row] = []

    def add(self, row: Row) -> None:
        if self.rows and self.rows[-1].nit == row.nit:
            self.rows.pop()  # the same iterate, reconsidered
        self.rows.append(row)

    def columns(self) -> dict[str, Any]:
        kinds = Row.__annotations__.items()
        return {name: np.array([getattr(row, name) for row in self.rows], kind) for name, kind in kinds}

    def get_state(self) -> State:
        return {"rows": np.array(self.rows, dtype=float).reshape(-1, len(Row.__annotations__))}

    def set_state(self, record: State) -> None:
        rows = record["rows"]
        require((abs(rows[:, [0, 1, 5]]) < 2.0**63).all(), "the history's counts")
        self.rows = [Row(int(k), int(evals), f, g, s, int(held)) for k, evals, f, g, s, held in rows.tolist()]
