"""A digest of all that a Python function can read, which shows whether tracing it again could give anything new."""

import dis
import functools
import hashlib
import inspect
import marshal
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

MOST_OBJECTS = 5000  # beyond that, tracing again is as quick
# Their functions and classes hold no state that a user changes, apart from NumPy's random numbers.
STATELESS = frozenset({
    "jax", "jaxlib", "numpy", "scipy", "ml_dtypes", "math", "cmath", "operator", "_operator", "functools", "itertools",
    "collections", "typing", "abc", "dataclasses", "builtins",
})  # fmt: skip
PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.generic, np.dtype)
WITH_INPUT = frozenset({"random", "open", "load", "loadtxt", "genfromtxt", "fromfile", "getattr", "globals", "eval"})


class _Opaque(Exception):
    """The state of an object cannot be seen."""


def fingerprint(*roots: Any) -> bytes | None:
    """None if something within reach may have changed unseen."""
    digest, pending, seen = hashlib.blake2b(), list(roots), dict[int, tuple[int, Any]]()
    try:
        while pending:
            value = pending.pop()
            if isinstance(value, PLAIN):
                digest.update(f"{type(value)}{value!r};".encode(errors="replace"))
            elif id(value) in seen:
                digest.update(f"#{seen[id(value)][0]};".encode())
            else:
                seen[id(value)] = len(seen), value  # kept, so that its id is not used again
                pending.extend(parts := list(_parts(value)))
                digest.update(f"{id(type(value))}:{len(parts)};".encode())
            if len(seen) + len(pending) > MOST_OBJECTS:
                return None
    except (_Opaque, TypeError, ValueError):  # these come from a random key and from an empty cell
        return None
    return digest.digest()


def _is_stateless(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in STATELESS and not module.startswith("numpy.random")


def _parts(value: Any) -> Iterator[Any]:
    """The identity of a list or a dict counts too, since a callback may write to it."""
    if (isinstance(value, jax.Array) or type(value) is np.ndarray) and not np.asarray(value).dtype.hasobject:
        array = np.ascontiguousarray(value)
        yield from (array.dtype, repr(value.shape), hashlib.blake2b(array.reshape(-1).view(np.uint8).data).digest())
        yield getattr(value, "weak_type", None)
    elif isinstance(value, tuple | frozenset):
        yield from value
    elif isinstance(value, list | set | dict):
        yield from (id(value), *(value.items() if isinstance(value, dict) else value))
    elif isinstance(value, types.FunctionType):
        yield from _reach_of(value)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, *value.keywords.items())
    elif isinstance(value, staticmethod | classmethod | property):
        yield value.fget if isinstance(value, property) else value.__func__
    elif isinstance(value, type):
        yield id(value)
        if not _is_stateless(value.__module__):
            yield from (value.__bases__, *(member for name, member in vars(value).items() if _is_own(name, member)))
    elif isinstance(value, types.ModuleType | np.ufunc) and _is_stateless(getattr(value, "__module__", value.__name__)):
        yield id(value)
    elif isinstance(value, types.BuiltinFunctionType):
        yield from (value.__name__, value.__self__)
    elif callable(value) and type(value).__module__.startswith(("jax.", "jaxlib.")):  # as under jit or custom_vjp
        yield from (id(value), *filter(callable, getattr(value, "__dict__", {}).values()))
    elif hasattr(value, "__dict__") and inspect.getattr_static(value, "__slots__", ()) == () and _is_plain(type(value)):
        yield from (id(value), type(value), *vars(value).items())
    else:
        raise _Opaque


def _is_plain(kind: Any) -> bool:
    """Whether its instances have no state in compiled code."""
    return kind.__new__ is object.__new__ or kind is types.SimpleNamespace


def _is_own(name: str, member: Any) -> bool:
    return isinstance(member, types.FunctionType) or not (name.startswith("__") or name == "_abc_impl")


def _reach_of(function: types.FunctionType) -> Iterator[Any]:
    """Its code, its defaults, its closure, and the globals that its code names."""
    yield marshal.dumps(function.__code__, 2)  # later versions depend on reference counts
    yield from (id(function), function.__defaults__, *(function.__kwdefaults__ or {}).items())
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    if not _is_stateless(function.__globals__.get("__name__")):
        names = sorted(set(_names_in(function.__code__)))
        if WITH_INPUT.intersection(names) or _imports(function.__code__):
            raise _Opaque
        yield from (function.__globals__[name] for name in names if name in function.__globals__)
        yield from vars(function).items()


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names_in(inner)


def _imports(code: types.CodeType) -> bool:
    return dis.opmap["IMPORT_NAME"] in code.co_code[::2]
