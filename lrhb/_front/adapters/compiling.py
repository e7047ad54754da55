"""Compiling a JAX function once, however often it is minimised.

`jax.jit` would keep the values that a function read from outside when it was first traced. So a function is traced
again if its fingerprint has changed, and is then compiled again only if it has become another program.
"""

import collections
import contextlib
import functools
import hashlib
import threading
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from lrhb._front.adapters.fingerprints import fingerprint

MOST_PROGRAMS = 64
MOST_STATES = 4  # of one function; each holds a copy of the arrays that it has captured


@dataclass
class Program:
    """The arrays that the function captured are arguments of the executable, so that it serves for others too."""

    executable: Callable[..., Any]
    constants: list[Any]
    structure: Any

    def __call__(self, *arguments: Any) -> Any:
        return jax.tree.unflatten(self.structure, self.executable(self.constants, *arguments))


class _Recent(collections.OrderedDict[Hashable, Any]):
    """It forgets the entry that was used least recently."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self.most, self.lock = most, threading.Lock()

    def keep(self, key: Hashable, value: Any) -> Any:
        with self.lock:
            self[key] = value
            self.move_to_end(key)
            if len(self) > self.most:
                self.popitem(last=False)
        return value


_BY_TEXT = _Recent(MOST_PROGRAMS)
_BY_OWNER: "weakref.WeakKeyDictionary[Any, _Recent]" = weakref.WeakKeyDictionary()


def program(
    name: str, traced: Callable[..., Any], arguments: list[Any], source: Any, setting: Any, trees: Hashable
) -> Program:
    """`traced` of these arrays, which is the derivative `name` of the user's function `source`.

    `setting` and the structures of the `trees` are all else that it depends on.
    """
    states = _Recent(1)
    with contextlib.suppress(TypeError):  # not every callable has a hash and weak references
        states = _BY_OWNER.setdefault(getattr(source, "__self__", source), _Recent(MOST_STATES))
    kinds = (
        repr([(jax.typeof(array), getattr(array, "sharding", None)) for array in arguments]),
        repr(jax.config.values),
    )
    before = fingerprint(source, setting, kinds)
    programs: dict[str, Program] = (
        {} if before is None else states.keep((before, trees), states.get((before, trees), {}))
    )
    if name not in programs:
        programs[name] = _compiled(traced, arguments, kinds)
        if before is not None and (after := fingerprint(source, setting, kinds)):  # it may count its own calls
            states.keep((after, trees), programs)
    return programs[name]


def _compiled(traced: Callable[..., Any], arguments: list[Any], kinds: Any) -> Program:
    closed, shapes = jax.make_jaxpr(traced, return_shape=True)(*arguments)
    constants = [jnp.array(constant) for constant in closed.consts]
    lowered = jax.jit(functools.partial(jax.core.eval_jaxpr, closed.jaxpr), keep_unused=True).lower(
        constants, *arguments
    )
    text = lowered.as_text()
    key = hashlib.blake2b(text.encode()).digest(), kinds, repr([constant.sharding for constant in constants])
    is_whole = "callback" not in text  # the text does not say which function is called back
    executable = _BY_TEXT.keep(key, _BY_TEXT.get(key) or lowered.compile()) if is_whole else lowered.compile()
    return Program(executable, constants, jax.tree.structure(shapes))
