"""Cutting and joining the documents of ranks, along the schema's axis "n" and the last axis of each working array.

Whatever has no such axis is the same on all ranks, or matters to none but its own. A working tier that cannot be
sliced in this way is left out.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from lrhb._saving import schema, tiers
from lrhb._saving.kinds import Forms, Maybe, Numbers
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, State

CRC_POLYNOMIAL = 0xEDB88320  # zlib's, in which the highest bit stands for x^0
X_TO_THE_8 = 1 << 23


def cut(document: State, rows: slice) -> State:
    """A copy of these variables, with the bounds and the options flat."""
    problem, shape = document["problem"], document["problem"]["lower"].shape
    options = {name: flat(value, shape) for name, value in problem["options"].items()}
    problem = {**problem, "lower": problem["lower"].ravel(), "upper": problem["upper"].ravel(), "options": options}
    is_sliceable = tiers.is_native(document) and _ends_in(document["working"], problem["lower"].size)
    document = {**document, "problem": problem, "working": document["working"] if is_sliceable else None}
    return _merged([document], lambda parts, axis: parts[0][(slice(None),) * axis + (rows,)].copy())


def join(pieces: Sequence[State], shape: tuple[int, ...]) -> State:
    """The document of the variables that `cut` gave, in this order. The first piece gives the other entries."""
    document = _merged(pieces, np.concatenate)
    for side in ("lower", "upper"):
        document["problem"][side] = document["problem"][side].reshape(shape)
    schema.check_document(document)
    return document


def flat(option: Any, shape: tuple[int, ...]) -> Any:
    """An option that is an array has a number for each variable, or broadcasts to that."""
    if not isinstance(option, np.ndarray):
        return option
    values: Array = np.empty(shape)
    values[...] = option.reshape(shape) if option.shape == (values.size,) else option
    return values.ravel()


def _merged(documents: Sequence[State], merge: Callable[[list[Any], int], Any]) -> State:
    kinds, options = schema.kinds_of(documents[0]["method"]), documents[0]["problem"]["options"]
    kinds["problem"] = kinds["problem"] | {
        "lower": schema.VECTOR,
        "upper": schema.VECTOR,
        "options": {name: schema.VECTOR if isinstance(value, np.ndarray) else None for name, value in options.items()},
    }
    merged: State = _walk(kinds, list(documents), merge)
    working = [document["working"] for document in documents]
    return merged | {"working": None if None in working else _walk(_kind_of(working[0]), working, merge)}


def _ends_in(working: Any, n: int) -> bool:
    """Whether the last axis of every array has this length."""
    if isinstance(working, dict):
        return all(_ends_in(entry, n) for entry in working.values())
    return not isinstance(working, np.ndarray) or working.shape[-1:] == (n,)


def _kind_of(working: Any) -> Any:
    if isinstance(working, dict):
        return {name: _kind_of(entry) for name, entry in working.items()}
    return Numbers(*working.shape[:-1], "n") if isinstance(working, np.ndarray) else None


def _walk(kind: Any, values: list[Any], merge: Callable[[list[Any], int], Any]) -> Any:
    first = values[0]
    if not _is_spread(kind):
        return first
    if isinstance(kind, Numbers):
        return merge(values, kind.axes.index("n"))
    if isinstance(kind, Forms):
        return _walk({"form": None, **kind.forms[first["form"]]}, values, merge)
    if isinstance(kind, Maybe):
        is_absent = [isinstance(value, str | None) and value in kind.instead for value in values]
        require(len(set(is_absent)) == 1, "the ranks have different parts")
        return first if is_absent[0] else _walk(kind.kind, values, merge)
    return {name: _walk(entry, [value[name] for value in values], merge) for name, entry in kind.items()}


def _is_spread(kind: Any) -> bool:
    if isinstance(kind, Numbers):
        return "n" in kind.axes
    if isinstance(kind, Maybe | Forms):
        return _is_spread(kind.kind if isinstance(kind, Maybe) else dict(kind.forms))
    return isinstance(kind, dict) and any(map(_is_spread, kind.values()))


def whole_checksum(parts: Iterable[tuple[int, int]]) -> int:
    """The CRC-32 of a vector of doubles, from the CRC-32 and the size of each slice, as in zlib's crc32_combine."""
    whole = 0
    for checksum, size in parts:
        whole = _times(whole, _shift(8 * size)) ^ checksum
    return whole


@functools.lru_cache(256)
def _shift(length: int) -> int:
    """The polynomial by which so many further bytes multiply a CRC."""
    if length == 0:
        return 1 << 31
    square = _times(_shift(length // 2), _shift(length // 2))
    return _times(square, X_TO_THE_8) if length % 2 else square


def _times(first: int, second: int) -> int:
    product = 0
    for bit in reversed(range(32)):
        product ^= second * (first >> bit & 1)
        second = second >> 1 ^ CRC_POLYNOMIAL * (second & 1)
    return product
