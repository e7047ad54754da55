"""The summaries that L-BFGS-B prints for iprint >= 0, as a table with a row for each solve."""

import re

TITLES = ("Problem", "n", "Tit", "Tnf", "F", "Status")
_HEADING = re.compile(r"\s*N\s+Tit\s+Tnf\s+Tnint\s+Skip\s+Nact\s+Projg\s+F\s*$")
_START = re.compile(r"\s*N =\s*(\d+)\s+M =")
_VALUE = re.compile(r"\s*F =\s*(\S+)\s*$")
_TASK = re.compile(r"\s*(CONV|ABNO|STOP|ERROR|WARN)")


def summaries_as_table(lines: list[str]) -> list[str] | None:
    """Tab-separated, with each row on the line of its summary; or None if there is none.

    The solves are called solve1, solve2 and so on in the order of their starts, as a relinked program's table has them.
    """
    places = [i for i, line in enumerate(lines[:-1]) if _HEADING.match(line)]
    if not places:
        return None
    table, unfinished, count = [""] * len(lines), [], 0
    table[places[0]] = "\t".join(TITLES)
    ends = dict(zip(places, [*places[1:], len(lines)], strict=True))
    for i, line in enumerate(lines):
        if start := _START.match(line):
            unfinished.append((count := count + 1, start[1]))
        if i in ends and len(cells := lines[i + 1].split()) >= 4:
            # Of nested solves the innermost ends first. A size of more than five digits is printed as asterisks.
            own = next((each for each in reversed(unfinished) if cells[0] in (each[1], "*****")), None)
            unfinished = [each for each in unfinished if each != own]
            number, n = own or (count := count + 1, cells[0])
            table[i + 1] = "\t".join([f"solve{number}", n, *cells[1:3], *_outcome(lines[i + 2 : ends[i]], cells[-1])])
    return table


def _outcome(following: list[str], value: str) -> tuple[str, str]:
    """f, with all its digits if they are there, and the task."""
    for line in following:
        if _TASK.match(line):
            return value, line.strip()
        if _START.match(line):
            break
        value = found[1] if (found := _VALUE.match(line)) else value
    return value, ""
