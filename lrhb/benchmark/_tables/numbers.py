"""Numbers as Fortran and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[.,]?[0-9][0-9.,]*)(?:[edq](?P<power>[-+ ]?[0-9]{1,4})|(?P<bare>[-+][0-9]{2,3}))?",
    re.I,
)
_SPACED_THOUSANDS = re.compile(r"[-+]?[0-9]{1,3}([ '][0-9]{3})+([.,][0-9]*)?")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I)
_ABSENT = re.compile(r"[-\u2013\u2014]*|\*+|\.|\?|#?n/?a|null|none", re.I)
_MARK_NAMES = {".": "point", ",": "comma"}


def is_absent(cell: str) -> bool:
    return _ABSENT.fullmatch(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(re.sub("[ ']", "", cell) if _SPACED_THOUSANDS.fullmatch(cell) else cell)


def is_number(cell: str) -> bool:
    return bool(_match(cell) or _NOT_FINITE.fullmatch(cell))


def _mark_shown(parts: re.Match[str]) -> str | None:
    """The decimal mark that this number proves; "" if it has no mark; None if it could be 1.234 or 1234."""
    digits = parts["digits"]
    marks = re.findall("[.,]", digits)
    if len(marks) > 1:
        return str(marks[-1]) if marks[0] != marks[-1] else ".,".replace(marks[0], "")
    if not (parts["power"] or parts["bare"]) and re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", digits):
        return None
    return "".join(marks)


def marks_shown(cells: Iterable[str]) -> set[str]:
    return {mark for parts in map(_match, cells) if parts and (mark := _mark_shown(parts))}


def significant_digits(cell: str) -> int:
    parts = _match(cell)
    return len(re.sub("[.,]", "", parts["digits"]).lstrip("0")) if parts else 0


def fixed_places(cells: Iterable[str]) -> int | None:
    """The number of decimals, if all the numbers have the same and no exponent, as an F format writes them."""
    places = {
        None if parts["power"] or parts["bare"] else len(re.sub("^[0-9]*$|.*[.,]", "", parts["digits"]))
        for parts in map(_match, cells)
        if parts
    }
    return places.pop() if len(places) == 1 else None


def read_number(cell: str, decimal: str | None) -> float:
    """`decimal` is the table's decimal mark, if that is known. Raises ValueError with the cause."""
    if _NOT_FINITE.fullmatch(cell):
        return float(cell)
    parts = _match(cell)
    if parts is None or (parts["bare"] and parts["digits"].isdigit()):
        raise ValueError("is not a number")
    mark = _mark_shown(parts)
    if mark is None and decimal is None:
        raise ValueError(
            f"may have a decimal {_MARK_NAMES[parts['digits'][-4]]} or a thousands separator, and the table does "
            "not show which: give --decimal point or --decimal comma"
        )
    mark = mark or decimal or "."
    whole, _, fraction = parts["digits"].partition(mark)
    if not (re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}([.,][0-9]{3})+", whole) and re.fullmatch("[0-9]*", fraction)):
        raise ValueError("is not a number")
    power = int(parts["power"] or parts["bare"] or 0)
    value = float(f"{parts['sign']}{re.sub('[.,]', '', whole) or 0}.{fraction}e{power}")
    if math.isinf(value):
        raise ValueError("is too large for double precision")
    return value


def read_count(cell: str, decimal: str | None) -> int:
    value = read_number(cell, decimal)
    if not (0 <= value < 2**53 and value % 1 == 0):
        hint = "; if it has a thousands separator, remove that or give --decimal" * (cell[-4:-3] in _MARK_NAMES)
        raise ValueError(f"is not a count{hint}")
    return int(value)
