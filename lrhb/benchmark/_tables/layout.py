"""From lines to a header and rows of cells, whether these are delimited or aligned."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from lrhb.benchmark._tables.header import Header
from lrhb.benchmark._tables.numbers import is_absent, is_number
from lrhb.benchmark._tables.vocabulary import NUMBERS, field_of, outcome_of

DELIMITERS = "\t;|,"
LINES_ABOVE_HEADER = 500
LONGEST_LINE = 10_000

_RULE = re.compile(r"[-=_+*~:|;,\"\s]*")
_CHUNK = re.compile(r"\S+(?: \S+)*")
# Fortran fields that fill their width run into each other: a minus sign or asterisks show where.
_WORD = re.compile(r"\*+|[^\s*]+?(?:(?<=\d)(?=-\d*\.\d)|(?=[\s*]|$))")
_TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average|median)\b", re.I)


class LineError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Cell(NamedTuple):
    text: str
    start: int
    end: int


class Grid(NamedTuple):
    """`rows` and `skipped` are by line number. `delimiter` is empty for aligned columns."""

    header: Header
    delimiter: str
    rows: dict[int, list[str]]
    skipped: list[int]


class _Reading(NamedTuple):
    """One way to take a line for the header."""

    place: int  # among the lines
    delimiter: str
    header: Header
    cells: list[Cell]


def find_grid(lines: list[str], chosen: Mapping[str, str]) -> Grid:
    for index in (i for i, line in enumerate(lines) if len(line) > LONGEST_LINE):
        raise LineError(index + 1, f"longer than {LONGEST_LINE} characters, so hardly a row of results")
    readings = [r for i, line in enumerate(lines[:LINES_ABOVE_HEADER]) for r in _readings(i, line, chosen)]
    best = max(readings, key=lambda r: (r.header.is_plausible, len(r.header.fields)), default=None)
    if best is None or not best.header.is_plausible:
        raise LineError(
            1 if best is None else best.place + 1,
            "found no header that names the problem and its final value, iterations or evaluations; add one, or "
            "name the columns, as in --column problem=TITLE --column value=TITLE",
        )
    rivals = [r for r in readings if r.header.is_plausible and r.delimiter == best.delimiter and r.place < best.place]
    for rival in rivals:  # a title may read like a header, but has no rows of its own
        if sum(map(_has_numbers, lines[rival.place + 1 : best.place])) and not _has_numbers(lines[rival.place]):
            raise LineError(best.place + 1, f"a second table, after that of line {rival.place + 1}: split the file")
    errors = []
    for reading in [best, *(r for r in readings if r.place == best.place and r is not best)]:
        if reading.header.is_plausible and reading.delimiter == best.delimiter:
            try:
                if fault := reading.header.fault():
                    raise LineError(best.place + 1, fault)
                return (_delimited if reading.delimiter else _aligned)(lines, reading)
            except LineError as error:
                errors.append(error)
    raise errors[0]


def _readings(index: int, line: str, chosen: Mapping[str, str]) -> Iterator[_Reading]:
    if _RULE.fullmatch(line):
        return
    line = re.sub(r"^(\s*)[#!%]", r"\1 ", line)  # as numpy.savetxt writes a header
    for delimiter in DELIMITERS:
        if delimiter in line:
            titles = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            yield _Reading(index, delimiter, Header([title.strip() for title in titles], chosen), [])
    line = line.expandtabs()
    titles = [title.lower() for title in chosen.values()]
    for cells in _cells(_CHUNK, line), _phrases(line, titles, True), _phrases(line, titles, False):
        if not any(mark in cell.text for cell in cells for mark in ";|"):
            yield _Reading(index, "", Header([cell.text for cell in cells], chosen), cells)


def _cells(pattern: re.Pattern[str], line: str) -> list[Cell]:
    return [Cell(found[0], *found.span()) for found in pattern.finditer(line)]


def _phrases(line: str, chosen: list[str], joins_n: bool) -> list[Cell]:
    """The words of a header, with those joined that make a known title, as "final value" does.

    "n iter" may be one title or two.
    """
    words, phrases = _cells(re.compile(r"\S+"), line), []
    while words:
        for count in range(min(4, len(words)), 0, -1):
            text = line[words[0].start : words[count - 1].end]
            is_known = field_of(text) and (joins_n or words[0].text.lower() != "n")
            if count == 1 or ("  " not in text and (is_known or text.lower() in chosen)):
                break
        phrases.append(Cell(text, words[0].start, words[count - 1].end))
        del words[:count]
    return phrases


def _has_numbers(line: str) -> bool:
    return sum(map(is_number, re.split(r'[\s;|,"]+', line))) > 1


def _is_filler(line: str, header: str) -> bool:
    """A blank, a rule, a comment, or the header again on a new page."""
    return bool(_RULE.fullmatch(line) or re.match(r'\s*"?[#!%]', line)) or line.split() == header.split()


def _delimited(lines: list[str], reading: _Reading) -> Grid:
    grid = Grid(reading.header, reading.delimiter, {}, [])
    width, first = len(reading.header.titles), reading.place + 1
    body = (
        "" if _is_filler(line, lines[reading.place]) and line.count('"') != 1 else line + "\n" for line in lines[first:]
    )
    reader = csv.reader(body, delimiter=reading.delimiter, skipinitialspace=True)
    number = first + 1
    try:
        for raw in reader:
            cells = [" ".join(cell.split()) for cell in raw]
            filled = [cell for cell in cells if cell]
            if any(_has_numbers(part) for cell in raw for part in cell.split("\n")[1:]):
                raise LineError(number, "a quotation mark opens here and takes in the next rows")
            if filled and (_TOTALS.match(filled[0]) or (len(filled) == 1 and not _is_row(cells, reading.header))):
                grid.skipped.append(number)
            elif filled:
                if len(cells) < width or any(cells[width:]):
                    hint = "; a decimal comma needs quotes here" * (reading.delimiter == "," and len(cells) > width)
                    raise LineError(number, f"{len(cells)} fields, but the header has {width}{hint}")
                grid.rows[number] = cells[:width]
            number = first + reader.line_num + 1
    except csv.Error as error:
        raise LineError(number, f"{error}; is a quotation mark missing?") from None
    return grid


def _is_row(cells: list[str], header: Header) -> bool:
    """A lone cell is a remark, unless it is a row that was written with another delimiter."""
    return len(cells) == 1 and len(header.titles) - 1 in (cells[0].count(mark) for mark in DELIMITERS)


def _aligned(lines: list[str], reading: _Reading) -> Grid:
    header, grid = reading.header, Grid(reading.header, "", {}, [])
    body = {
        number: line.expandtabs()
        for number, line in enumerate(lines[reading.place + 1 :], reading.place + 2)
        if not _is_filler(line, lines[reading.place])
    }
    # The place of a cell says something only if the complete rows stand under their titles.
    complete = [cells for line in body.values() if len(cells := _cells(_CHUNK, line)) == len(header.titles)]
    lined_up = all(_by_place(cells, reading) for cells in complete if _fits([c.text for c in cells], header))
    ways: list[tuple[re.Pattern[str], Callable[[list[Cell], _Reading], list[str] | None]]]
    ways = [
        (_CHUNK, _by_count),
        *[(_CHUNK, _by_place)] * lined_up,
        (_WORD, _by_count),
        (_WORD, _with_long_status),
    ]
    for number, line in body.items():
        splits = (way(_cells(pattern, line), reading) for pattern, way in ways)
        row = next((cells for cells in splits if cells and _fits(cells, header)), None)
        if _TOTALS.match(line.strip()) or (_CHUNK.fullmatch(line.strip()) and not row and not _has_numbers(line)):
            grid.skipped.append(number)
        elif row := row or _by_count(_cells(_CHUNK, line), reading) or _by_count(_cells(_WORD, line), reading):
            grid.rows[number] = row  # if a cell does not fit, reading it will say which
        else:
            raise LineError(
                number,
                f"cannot match {len(line.split())} fields to the {len(header.titles)} columns of the header; put "
                "two spaces between fields, and - in an empty one",
            )
    return grid


def _fits(cells: list[str], header: Header) -> bool:
    """Numbers stand where numbers belong, and there only."""
    for j, field in header.fields.items():
        cell = cells[j]
        if field in NUMBERS and not (is_absent(cell) or is_number(cell) or names_failure(cell)):
            return False
        if field == "problem" and _has_numbers(cell):
            return False
    return True


def names_failure(cell: str) -> bool:
    """A word such as "limit" in place of a number."""
    return outcome_of(cell) is False and not any(map(str.isdigit, cell))


def _by_count(cells: list[Cell], reading: _Reading) -> list[str] | None:
    return [cell.text for cell in cells] if len(cells) == len(reading.cells) else None


def _by_place(cells: list[Cell], reading: _Reading) -> list[str] | None:
    row = [""] * len(reading.cells)
    for cell in cells:
        above = [j for j, title in enumerate(reading.cells) if title.start < cell.end and cell.start < title.end]
        if len(above) != 1 or row[above[0]]:
            return None
        row[above[0]] = cell.text
    return row if len(cells) > 1 else None


def _with_long_status(cells: list[Cell], reading: _Reading) -> list[str] | None:
    """The words beyond the number of columns belong to the status, unless they are numbers."""
    words, extra = [cell.text for cell in cells], len(cells) - len(reading.cells)
    for j, field in reading.header.fields.items():
        if field == "status" and extra > 0 and not is_number(words[j]):
            return [*words[:j], " ".join(words[j : j + extra + 1]), *words[j + extra + 1 :]]
    return None
