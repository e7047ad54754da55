"""The kinds of entry in which the schema is written, and the check of a document against them.

A dict stands for a record with exactly its entries. The size of an axis has a name, such as "n", and must be
the same wherever that name occurs in a document.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

Sizes = dict[str, int]


def check(kind: Any, value: Any, sizes: Sizes, where: str) -> None:
    """Raise ValueError unless the value is of this kind. Sizes that are new are added to `sizes`."""
    if not isinstance(kind, dict):
        return kind.check(value, sizes, where)  # type: ignore[no-any-return]
    if not isinstance(value, dict) or value.keys() != kind.keys():
        raise ValueError(f"{where} must have the entries {', '.join(kind)}")
    for name, entry in kind.items():
        check(entry, value[name], sizes, f"{where}.{name}")


def _refuse(value: Any, where: str, rule: str) -> NoReturn:
    shown = f"a {value.dtype} array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.80}"
    raise ValueError(f"{where} is {shown}: it must be {rule}")


class Plain(NamedTuple):
    type: type

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        if not isinstance(value, self.type):
            _refuse(value, where, f"a {self.type.__name__}")


class Integer(NamedTuple):
    """The default range leaves room to count on in 64 bits."""

    least: int = 0
    most: int = 2**62 - 1

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        if type(value) is not int or not self.least <= value <= self.most:
            _refuse(value, where, f"an integer from {self.least} to {self.most}")


class Real(NamedTuple):
    """NaN passes only where there are no limits."""

    least: float = -math.inf
    most: float = math.inf

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        is_number = isinstance(value, float) or type(value) is int
        if not (is_number and (self == Real() or self.least <= value <= self.most)):
            _refuse(value, where, f"a number from {self.least} to {self.most}")


class Word:
    def __init__(self, *words: str) -> None:
        self.words = words

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        if not (isinstance(value, str) and value in self.words):
            _refuse(value, where, "one of " + ", ".join(map(repr, self.words)))


class Numbers:
    """An array. Each axis is a length or the name of one."""

    def __init__(self, *axes: int | str, types: tuple[type, ...] = (np.float64,), finite: bool = False) -> None:
        self.axes, self.types, self.finite = axes, types, finite

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        if isinstance(value, np.ndarray) and value.dtype.type in self.types and value.ndim == len(self.axes):
            pairs = zip(self.axes, value.shape, strict=True)
            shape = tuple(axis if isinstance(axis, int) else sizes.setdefault(axis, size) for axis, size in pairs)
            if value.shape == shape and (not self.finite or np.isfinite(value).all()):
                return
        lengths = ", ".join(f"{axis}={sizes[axis]}" if axis in sizes else str(axis) for axis in self.axes)
        _refuse(value, where, f"a{' finite' * self.finite} {self.types[0].__name__} array of shape ({lengths})")


class Maybe(NamedTuple):
    """None, one of some words, or else of the kind."""

    kind: Any
    instead: tuple[str | None, ...] = (None,)

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        if not (isinstance(value, str | None) and value in self.instead):
            check(self.kind, value, sizes, where)


class Forms(NamedTuple):
    """A record whose entry "form" says which other entries it has. Sizes that it names first are its own."""

    forms: Mapping[str, dict[str, Any]]

    def check(self, value: Any, sizes: Sizes, where: str) -> None:
        form = Word(*self.forms)
        form.check(value.get("form") if isinstance(value, dict) else None, sizes, f"{where}.form")
        check({"form": form, **self.forms[value["form"]]}, value, dict(sizes), where)


def entries_of(kind: Any, value: Any) -> dict[str, Any] | None:
    """The kinds of the entries that are declared for this value, or None if it is not declared as a record."""
    if not isinstance(value, dict):
        return None
    if isinstance(kind, Maybe):
        return entries_of(kind.kind, value)
    if isinstance(kind, Forms):
        return {"form": TEXT, **kind.forms[value["form"]]}
    return kind if isinstance(kind, dict) else None


FLAG, TEXT, COUNT, REAL = Plain(bool), Plain(str), Integer(), Real()
