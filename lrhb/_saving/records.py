"""How a part hands over its state as a record, and takes one back.

A class lists in `SAVED` the entries that are plain attributes or other parts; those of its bases count too.
Entries that need converting come from its `hand_over()`, and go back through its `take_back(record)`, which
also refuses values that would do harm, such as an index out of range.

Every entry must have the type that it has in a new part. One in `SAVED` must also have the same shape, unless it
is a list that starts empty. An array holds variables along its last axis, unless the schema declares its axes.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lrhb._vectors.arrays import State

INTEGERS = range(-1024, 2**62)  # counts, with room to count on in 64 bits, and small negative marks


class RowByRow(NamedTuple):
    """A matrix too large to copy at once. `row(k)` makes each row when it is written."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    row: Callable[[int], NDArray[Any]]

    def rows(self) -> Iterator[NDArray[Any]]:
        return map(self.row, range(self.shape[0]))

    def __deepcopy__(self, memo: object) -> NDArray[Any]:
        return np.array(list(self.rows()), self.dtype).reshape(self.shape)


class Durable(State):
    """A record from another release, without its working entries. `restore` takes those from the new part."""


def entries(*same: str, **renamed: str) -> dict[str, str]:
    """For `SAVED`: entries that are called as their attributes are, and then `entry="attribute"`."""
    return {name: name for name in same} | renamed


def _declared(part: object) -> dict[str, str]:
    return {name: to for kind in reversed(type(part).__mro__) for name, to in vars(kind).get("SAVED", {}).items()}


def _is_part(value: object) -> bool:
    return hasattr(value, "SAVED") or hasattr(value, "hand_over")


def record_of(part: Any) -> Any:
    """The arrays in the record are the part's own: write or copy them before it moves on."""
    if not _is_part(part):
        return part
    record = {name: record_of(getattr(part, attribute)) for name, attribute in _declared(part).items()}
    return record | part.hand_over() if hasattr(part, "hand_over") else record


def restore(part: Any, record: State) -> Any:
    """Copy the record into a new part, and return that. It is of no use if this raises."""
    fresh, declared = record_of(part), _declared(part)
    record = _completed(record, fresh)
    for name, entry in fresh.items():
        require(isinstance(record, dict) and name in record, f"{name} is missing")
        require(_has_type_of(entry, record[name]), f"the type or range of {name}")
    for name, attribute in declared.items():
        present, value = getattr(part, attribute), record[name]
        require((present is None) == (value is None), f"whether there is a {name}")
        if _is_part(present):
            restore(present, value)
        elif isinstance(present, np.ndarray):
            require(present.shape == value.shape, f"the shape of {name}")
            present[...] = value
        elif isinstance(present, list):
            require(len(present) in (0, len(value)), f"the length of {name}")
            setattr(part, attribute, list(value))
        elif type(present) is int:
            setattr(part, attribute, 2 * value)  # a C int without room to count on raises OverflowError
            setattr(part, attribute, value)
        elif present is not None:
            require(isinstance(value, str) or not isinstance(present, str), f"the type of {name}")
            setattr(part, attribute, value)
    if hasattr(part, "take_back"):
        part.take_back(record)
    return part


def restore_optional(part: Any, record: State | None) -> Any:
    return None if record is None else restore(part, record)


def _completed(record: Any, fresh: Any) -> Any:
    if not (isinstance(record, Durable) and isinstance(fresh, dict)):
        return record
    return Durable(fresh | {name: _completed(entry, fresh.get(name)) for name, entry in record.items()})


def _has_type_of(fresh: Any, value: Any) -> bool:
    """None, a word or a record may stand for one another. A record is checked when its own part is restored."""
    fresh, value = (each.item() if isinstance(each, np.generic) else each for each in (fresh, value))
    if isinstance(fresh, np.ndarray):
        return isinstance(value, np.ndarray) and (value.ndim, value.dtype.kind) == (fresh.ndim, fresh.dtype.kind)
    if isinstance(fresh, list):
        return isinstance(value, list) and all(_has_type_of(fresh[0] if fresh else 0.0, item) for item in value)
    if isinstance(fresh, bool):
        return isinstance(value, bool)
    if isinstance(fresh, int):
        return type(value) is int and value in INTEGERS
    return not isinstance(fresh, float) or type(value) in (float, int)


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"inconsistent state: {what}")
