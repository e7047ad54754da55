"""Tables for people, in Markdown, and for programs, in CSV."""

import csv
import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from lrhb.benchmark._rules import Run

_NUMERIC = re.compile(r"[-+]?\d[^a-df-z]*(\s?\w{1,3})?|")


def printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: float | None, form: str) -> str:
    return "" if _is_missing(value) else format(value, form)


def duration(seconds: float) -> str:
    """Three digits, in the unit that suits."""
    unit, scale = ("us", 1e6) if seconds < 0.9995e-3 else ("ms", 1e3) if seconds < 0.9995 else ("s", 1.0)
    return "" if math.isnan(seconds) else f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Padded, so that it reads well in a terminal too. Columns of numbers are set to the right."""
    cells = [["" if cell is None else printable(str(cell)).replace("|", r"\|") for cell in row] for row in rows]
    columns = []
    for j, title in enumerate(header):
        body = [row[j] for row in cells]
        width = max(3, len(title), *map(len, body))
        right = all(map(_NUMERIC.fullmatch, body))
        pad = str.rjust if right else str.ljust
        columns.append([pad(title, width), (":" * right).rjust(width, "-"), *(pad(c, width) for c in body)])
    return "\n".join("| " + " | ".join(line) + " |" for line in zip(*columns, strict=True))


def _csv_cell(value: object) -> object:
    if isinstance(value, str):  # a spreadsheet would take it for a formula
        return "'" * printable(value).lstrip().startswith(("=", "+", "-", "@")) + printable(value)
    return "" if _is_missing(value) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)  # no separator in a name can split its cell
        writer.writerows([header, *([_csv_cell(cell) for cell in row] for row in rows)])


def write_runs(path: Path, runs: Iterable[Run]) -> None:
    columns = [entry.name for entry in dataclasses.fields(Run) if entry.name != "details"]
    write_csv(path, columns, ([getattr(run, column) for column in columns] for run in runs))
