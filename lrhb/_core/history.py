"""The record of a run, one row for the start and one for each iteration."""

from typing import Any, NamedTuple

import numpy as np

from lrhb._core.arrays import State
from lrhb._core.state import require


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

    def columns(self) -> dict[str, Any]:
        kinds = Row.__annotations__.items()
        return {name: np.array([getattr(row, name) for row in self.rows], kind) for name, kind in kinds}

    def _get_extra(self) -> State:
        return {"rows": np.array(self.rows, dtype=float).reshape(-1, len(Row._fields))}

    def _set_extra(self, state: State) -> None:
        rows = np.asarray(state["rows"], dtype=float)
        require(rows.ndim == 2 and rows.shape[1] == len(Row._fields), "the history's shape")
        require(np.isfinite(rows[:, [0, 1, 5]]).all(), "the history's counts")
        self.rows = [Row(int(k), int(evals), f, g, s, int(held)) for k, evals, f, g, s, held in rows.tolist()]
