"""What disp, iprint and progress show while a solver runs."""

from typing import Any

from lrhb._core.history import Row
from lrhb._core.options import Options


class Report:
    def __init__(self, solver: Any, options: Options) -> None:
        self.solver = solver

    def iteration(self, row: Row) -> None:
        print(*row)

    def finish(self) -> None:
        print(self.solver._message)
