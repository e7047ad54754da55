"""Read a table of results, as people have them. What cannot be read with certainty is an error."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._tables import numbers
from lrhb.benchmark._tables.header import Columns
from lrhb.benchmark._tables.layout import Grid, LineError, find_grid, names_failure
from lrhb.benchmark._tables.summaries import summaries_as_table
from lrhb.benchmark._tables.text import decode
from lrhb.benchmark._tables.vocabulary import COUNTS, NUMBERS, outcome_of

FEWEST_DIGITS = 3  # 2 or 0.5 is taken for a round number, not for a rounded one


class Entry(NamedTuple):
    """One result. None is "not given". `rounding` is how far the value may be from the one printed."""

    problem: str
    n: int | None = None
    solver: str = ""
    value: float | None = None
    iterations: int | None = None
    evaluations: int | None = None
    status: str = ""
    solved: bool | None = None
    rounding: float = 0.0
    line: int = 0


class Table(NamedTuple):
    source: str
    entries: list[Entry]
    notes: list[str]


def read_table(content: bytes, source: str, decimal: str | None = None, chosen: Mapping[str, str] = {}) -> Table:
    """`decimal` is "." or ","; `chosen` maps fields to the titles of their columns."""
    notes: list[str] = []
    lines = decode(content, source, notes)
    summaries = summaries_as_table(lines)
    try:
        grid = find_grid(lines, chosen) if summaries is None else _own_or_summaries(lines, summaries, chosen)
        reader = _Reader(grid, decimal or _decimal_mark(grid))
        entries = [
            reader.entry(line, solver, columns) for line in grid.rows for solver, columns in grid.header.groups.items()
        ]
        _refuse_repeats(entries)
    except LineError as error:
        raise UsageError(f"{source}, {error}") from None
    if not entries:
        raise UsageError(f"{source}: there are no rows under the header")
    notes += [
        f"{source}, line {line}: not a result, so left out: {lines[line - 1].strip():.60}" for line in grid.skipped
    ]
    notes += [f"{source}, {note}" for note in reader.notes]
    if "value" not in grid.header.fields.values():
        notes.append(f"{source}: no column of final values was found, so only status and cost are compared")
    return Table(source, entries, notes)


def _own_or_summaries(lines: list[str], summaries: list[str], chosen: Mapping[str, str]) -> Grid:
    """A log may also hold the program's own table, which has the names of the problems."""
    try:
        own = find_grid(lines, chosen)
        if len(own.rows) == sum(map(bool, summaries)) - 1:
            return own
    except LineError:
        pass
    return find_grid(summaries, {})


def _cells(grid: Grid, *fields: str) -> list[str]:
    return [row[j] for row in grid.rows.values() for j, field in grid.header.fields.items() if field in fields]


def _decimal_mark(grid: Grid) -> str | None:
    """The values show it, or else the other cells, or else the style of the table."""
    for cells in _cells(grid, "value"), [cell for row in grid.rows.values() for cell in row]:
        if shown := numbers.marks_shown(cells):
            return shown.pop() if len(shown) == 1 else None
    has_comma = any("," in cell for cell in _cells(grid, *NUMBERS))
    return None if grid.delimiter == ";" or has_comma else "."


class _Reader:
    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self.grid, self.decimal = grid, decimal
        self.digits = max([FEWEST_DIGITS, *map(numbers.significant_digits, _cells(grid, "value"))])
        self.places = numbers.fixed_places(_cells(grid, "value")) or 0
        self.notes: list[str] = []

    def entry(self, line: int, solver: str, columns: Columns) -> Entry:
        cells = {field: _unescaped(self.grid.rows[line][j]) for field, j in columns.items()}
        if not cells["problem"]:
            raise LineError(line, "the name of the problem is missing")
        status, solved = cells.get("status", ""), None
        if flag := cells.get("success"):
            solved = {"1": True, "t": True, "y": True, "0": False, "f": False, "n": False}.get(
                flag.lower(), outcome_of(flag)
            )
            status = status or {True: "solved", False: "not solved", None: flag}[solved]
        read: dict[str, float] = {}
        for field in (field for field in NUMBERS if field in cells):
            cell, title = cells[field], self.grid.header.titles[columns[field]]
            if field != "n" and names_failure(cell):
                status, solved = status or cell, False
            elif cell.startswith("*") and numbers.is_absent(cell):
                self.notes.append(f"line {line}: {title} overflowed its field, so it is taken as unknown")
            elif not numbers.is_absent(cell) and not (field in COUNTS and cell.lower() == "nan"):
                try:
                    read[field] = (numbers.read_count if field in COUNTS else numbers.read_number)(cell, self.decimal)
                except ValueError as error:
                    raise LineError(line, f"{title} {cell!r:.60} {error}") from None
        n, iterations, evaluations = (int(read[field]) if field in read else None for field in COUNTS)
        value = read.get("value")
        solved = outcome_of(status) if solved is None else solved
        solver = solver or cells.get("solver", "")
        return Entry(
            cells["problem"],
            n,
            solver,
            value,
            iterations,
            evaluations,
            status,
            solved,
            self._rounding(value),
            line,
        )

    def _rounding(self, value: float | None) -> float:
        if self.places >= FEWEST_DIGITS:
            return 0.5 * 10.0**-self.places
        if not value or not math.isfinite(value):
            return 0
        return float(0.5 * 10.0 ** (math.floor(math.log10(abs(value))) + 1 - self.digits))


def _unescaped(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a cell."""
    return re.sub(r"^'(?=[-=+@])", "", cell)


def _refuse_repeats(entries: list[Entry]) -> None:
    lines: dict[tuple[str, int | None, str], int] = {}
    for entry in entries:
        first = lines.setdefault((entry.problem.lower(), entry.n, entry.solver), entry.line)
        if first != entry.line:
            raise LineError(
                entry.line,
                f"{entry.problem!r:.60} is on line {first} too, with the same size: remove one, or tell them "
                "apart in a column called solver",
            )
