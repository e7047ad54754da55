"""A solver's state as plain data: nested dicts of arrays, numbers, strings and None.

A stateful object lists its attributes in `_fields`; those of its base classes count too. State goes back
into a freshly built object, whose own attributes say what type and shape each entry must have, so nothing
of the wrong size can reach a kernel. An object may also define:

- `_check_state()`, which raises ValueError if the indices or counts just restored are inconsistent;
- `_get_extra()` and `_set_extra(state)`, for plain data whose size or presence varies.
"""

from typing import Any

import numpy as np

from lrhb._core.arrays import State


def _field_names(owner: object) -> list[str]:
    return [name for kind in reversed(type(owner).__mro__) for name in vars(kind).get("_fields", ())]


def _is_stateful(value: object) -> bool:
    return hasattr(value, "_fields") or hasattr(value, "_get_extra")


def export_state(owner: Any) -> State:
    """The arrays in the result are the object's own: write or copy them before it moves on."""
    values = {name: getattr(owner, name) for name in _field_names(owner)}
    state = {name: export_state(value) if _is_stateful(value) else value for name, value in values.items()}
    if hasattr(owner, "_get_extra"):
        state["extra"] = owner._get_extra()
    return state


def import_state(owner: Any, state: Any, where: str = "state") -> None:
    """Copy `state` into `owner`, which is of no use if this raises."""
    names = _field_names(owner)
    _check_keys(state, names + ["extra"] * hasattr(owner, "_get_extra"), where)
    for name in names:
        present, value, path = getattr(owner, name), state[name], f"{where}.{name}"
        if _is_stateful(present):
            import_state(present, value, path)
            continue
        _check_like(present, value, path)
        if isinstance(present, np.ndarray):
            present[...] = value
        elif present is not None:
            try:
                setattr(owner, name, value)
            except OverflowError:
                raise ValueError(f"{path}={value!r:.80} is out of range") from None
    if hasattr(owner, "_set_extra"):
        owner._set_extra(state["extra"])
    if hasattr(owner, "_check_state"):
        owner._check_state()


def require(holds: object, what: str) -> None:
    """For `_check_state` and `_set_extra`."""
    if not holds:
        raise ValueError(f"inconsistent state: {what}")


def _check_keys(state: Any, names: list[str], where: str) -> None:
    if not isinstance(state, dict) or state.keys() != set(names):
        raise ValueError(f"{where} must have the entries {', '.join(names)}")


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"a {value.dtype} array of shape {value.shape}"
    kinds = (bool, int, float, str, dict)
    return next((kind.__name__ for kind in kinds if isinstance(value, kind)), type(value).__name__)


def _check_like(present: Any, value: Any, where: str) -> None:
    if _describe(value) != _describe(present):
        raise ValueError(f"{where} is {_describe(value)}: it must be {_describe(present)}")
    if isinstance(present, dict):
        _check_keys(value, list(present), where)
        for name in present:
            _check_like(present[name], value[name], f"{where}.{name}")
