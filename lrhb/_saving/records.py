"""How a part gives its state as a record, and loads one.

A class lists in `SAVED` the entries that are plain attributes or other parts; those of its bases count too. Entries
that need converting come from its `get_state()`, and go back through its `set_state(record)`, which also refuses values
that would do harm, such as an index out of range.

Every entry must have the type that it has in a new part. One in `SAVED` must also have the same shape, unless it is a
list that starts empty. An array holds variables along its last axis, unless the schema declares its axes.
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
    """A record from another release, without its working entries. `load_state` takes those from the new part."""


def _declared(part: object) -> list[str]:
    return [name for kind in reversed(type(part).__mro__) for name in vars(kind).get("SAVED", ())]


def _is_part(value: object) -> bool:
    return hasattr(value, "SAVED") or hasattr(value, "get_state")


def state_of(part: Any) -> Any:
    """The arrays in the record are the part's own: write or copy them before it moves on."""
    if not _is_part(part):
        return part
    record = {name: state_of(getattr(part, name)) for name in _declared(part)}
    return record | part.get_state() if hasattr(part, "get_state") else record


def load_state(part: Any, record: State) -> Any:
    """Copy the record into a new part, and return that. It is of no use if this raises."""
    fresh = state_of(part)
    record = _completed(record, fresh)
    for name, entry in fresh.items():
        require(isinstance(record, dict) and name in record, f"{name} is missing")
        require(_has_type_of(entry, record[name]), f"the type or range of {name}")
    for name in _declared(part):
        present, value = getattr(part, name), record[name]
        require((present is None) == (value is None), f"whether there is a {name}")
        if _is_part(present):
            load_state(present, value)
        elif isinstance(present, np.ndarray):
            require(present.shape == value.shape, f"the shape of {name}")
            present[...] = value
        elif isinstance(present, list):
            require(len(present) in (0, len(value)), f"the length of {name}")
            setattr(part, name, list(value))
        elif type(present) is int:
            setattr(part, name, 2 * value)  # a C int without room to count on raises OverflowError
            setattr(part, name, value)
        elif present is not None:
            require(isinstance(value, str) or not isinstance(present, str), f"the type of {name}")
            setattr(part, name, value)
    if hasattr(part, "set_state"):
        part.set_state(record)
    return part


def load_optional_state(part: Any, record: State | None) -> Any:
    return None if record is None else load_state(part, record)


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
