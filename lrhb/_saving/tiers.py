"""The two tiers of a document. What the schema declares is durable, and all else that the parts save is working.

The working tier mirrors the durable one, under "working", with a stamp of the sources that wrote it.
"""

from typing import Any

from lrhb._saving import schema
from lrhb._saving.kinds import entries_of
from lrhb._saving.records import Durable, require
from lrhb._saving.sources import DIGEST
from lrhb._vectors.arrays import State


def split(records: State) -> State:
    """The document that holds the whole records of a solver's parts."""
    durable, working = _split(schema.kinds_of(records["method"]), records)
    return {**durable, "working": {"stamp": DIGEST, "entries": working}}


def _split(kind: Any, value: Any) -> tuple[Any, State]:
    declared = entries_of(kind, value)
    if declared is None:
        return value, {}
    durable, working = {}, {}
    for name, entry in value.items():
        if name not in declared:
            working[name] = entry
            continue
        durable[name], rest = _split(declared[name], entry)
        if rest:
            working[name] = rest
    return durable, working


def is_native(document: State) -> bool:
    """Whether it has a working tier that this release can read."""
    return document["working"] is not None and document["working"]["stamp"] == DIGEST


def records_in(document: State) -> State:
    """The records of a checked document: whole if it is native, and else each marked as `Durable`."""
    durable = {name: entry for name, entry in document.items() if name != "working"}
    working = document["working"]["entries"] if is_native(document) else None
    records: State = _join(schema.kinds_of(document["method"]), durable, working, "working.entries")
    return records


def _join(kind: Any, durable: Any, working: State | None, where: str) -> Any:
    declared = entries_of(kind, durable)
    require(working is None or isinstance(working, dict), f"{where} is no record")
    if declared is None:
        require(not working, f"{where} would replace a durable entry")
        return durable
    joined = {
        name: _join(declared[name], entry, None if working is None else working.get(name, {}), f"{where}.{name}")
        for name, entry in durable.items()
    }
    return Durable(joined) if working is None else working | joined
