"""The floating-point leaves of a pytree, as one real vector."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import Bounds

from lrhb._front.adapters.sides import read_side, representable
from lrhb._vectors.arrays import Array


def is_array(leaf: Any) -> bool:
    """To NumPy, bfloat16 and its like are no numbers."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc" or bool(jnp.issubdtype(leaf.dtype, jnp.floating))
    return isinstance(leaf, jax.Array)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


class Slot(NamedTuple):
    """A leaf that varies. `part` is its place in the vector, where a complex number takes two."""

    position: int
    name: str
    like: Any
    part: slice

    @property
    def is_complex(self) -> bool:
        return bool(jnp.iscomplexobj(self.like))

    def shaped(self, vector: Any) -> Any:
        values = vector[self.part]
        return (values[::2] + 1j * values[1::2] if self.is_complex else values).reshape(self.like.shape)


class Layout:
    """Arrays of integers or booleans, and leaves that are no numbers, are carried along unchanged."""

    def __init__(self, x0: Any) -> None:
        named, self.structure = jax.tree_util.tree_flatten_with_path(x0)
        self.x0, self.leaves, self.n = x0, [leaf for _, leaf in named], 0
        self.slots: list[Slot] = []
        for position, (path, leaf) in enumerate(named):
            if type(leaf) in (int, float, complex) or (is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.inexact)):
                like = jnp.asarray(float(leaf) if type(leaf) is int else leaf)
                start, self.n = self.n, self.n + math.prod(like.shape) * (1 + jnp.iscomplexobj(like))
                self.slots.append(Slot(position, "x0" + jax.tree_util.keystr(path), like, slice(start, self.n)))
        if self.n == 0:
            raise ValueError(f"x0={x0!r:.200}: must hold at least one floating-point number")
        self.dtype = jnp.result_type(jnp.float32, *(jnp.finfo(slot.like.dtype).dtype for slot in self.slots))

    @functools.cached_property
    def device(self) -> Any:
        devices = {device for slot in self.slots if slot.like.committed for device in slot.like.devices()}
        return devices.pop() if len(devices) == 1 else None

    def description(self) -> tuple[Any, ...]:
        """All that `traced` depends on, but for the structure."""
        kinds = {slot.position: (slot.like.shape, slot.like.dtype) for slot in self.slots}
        return tuple(kinds), *(kinds.get(position, leaf) for position, leaf in enumerate(self.leaves))

    def widened(self) -> "Layout":
        """The same in double precision, which must be enabled."""
        values = [slot.like.astype(complex if slot.is_complex else float) for slot in self.slots]
        return Layout(self._tree(values, self.leaves))

    def start(self) -> Array:
        x = np.empty(self.n)
        for slot in self.slots:
            x[slot.part] = np.asarray(slot.like).astype(complex if slot.is_complex else float).ravel().view(float)
        return x

    def to_device(self, vector: Array) -> Any:
        with np.errstate(over="ignore"):
            narrow = np.asarray(vector, self.dtype)
        return narrow if self.device is None else jax.device_put(narrow, self.device)

    def traced(self, vector: Any) -> Any:
        """The tree, by operations that JAX can differentiate."""
        return self._tree([slot.shaped(vector).astype(slot.like.dtype) for slot in self.slots], self.leaves)

    def flat(self, values: list[Any]) -> Any:
        """The inverse of `traced`, from a value for each slot."""
        parts = (
            jnp.stack([value.real, value.imag], -1) if slot.is_complex else value
            for slot, value in zip(self.slots, values, strict=True)
        )
        return jnp.concatenate([jnp.ravel(part).astype(self.dtype) for part in parts])

    def tree(self, vector: Array, is_point: bool = True) -> Any:
        """With the types and devices of x0. Unless it `is_point`, the leaves that do not vary are None."""
        values = []
        for slot in self.slots:
            with np.errstate(over="ignore"):
                value = slot.shaped(vector).astype(slot.like.dtype)
            values.append(jax.device_put(value, slot.like.sharding if slot.like.committed else None))
        return self._tree(values, self.leaves if is_point else [None] * len(self.leaves))

    def mask(self, vector: Any) -> Any:
        """A complex leaf gets a last axis, for its two parts."""
        values = [vector[slot.part].reshape(slot.like.shape + (2,) * slot.is_complex) for slot in self.slots]
        return self._tree(values, [None] * len(self.leaves))

    def _tree(self, values: list[Any], others: list[Any]) -> Any:
        leaves = list(others)
        for slot, value in zip(self.slots, values, strict=True):
            leaves[slot.position] = value
        return jax.tree.unflatten(self.structure, leaves)

    def bounds(self, bounds: Any) -> Bounds | None:
        if bounds is None:
            return None
        lows, highs = self._sides(bounds)
        lower, upper = np.empty(self.n), np.empty(self.n)
        for slot in self.slots:
            low = read_side(f"the lower bound of {slot.name}", lows[slot.position], -np.inf, slot.like.shape)
            high = read_side(f"the upper bound of {slot.name}", highs[slot.position], np.inf, slot.like.shape)
            sides = representable(slot.name, low, high, jnp.finfo(slot.like.dtype))
            lower[slot.part], upper[slot.part] = (side.repeat(1 + slot.is_complex) for side in sides)
        return Bounds(lower, upper)

    def traced_bounds(self, bounds: Any) -> tuple[Any, Any]:
        """As JAX's vectors. Only bounds whose values are known can be checked, and rounded inwards."""
        if not is_traced(bounds):
            box = self.bounds((None, None) if bounds is None else bounds)
            assert box is not None
            return jnp.asarray(box.lb, self.dtype), jnp.asarray(box.ub, self.dtype)

        def flat(side: list[Any], missing: float) -> Any:
            given = (missing if side[slot.position] is None else side[slot.position] for slot in self.slots)
            return jnp.concatenate([
                jnp.broadcast_to(jnp.asarray(value, self.dtype), slot.like.shape).ravel().repeat(1 + slot.is_complex)
                for slot, value in zip(self.slots, given, strict=True)
            ])  # fmt: skip

        lows, highs = self._sides(bounds)
        return flat(lows, -np.inf), flat(highs, np.inf)

    def _sides(self, bounds: Any) -> list[list[Any]]:
        """The lower and the upper bound of each leaf."""
        pair = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise TypeError(f"bounds={bounds!r:.200}: must be a tuple (lower, upper), each a prefix of x0's tree")
        return [list(_for_each_leaf(side, self.x0)) for side in pair]


def _for_each_leaf(side: Any, tree: Any) -> Iterator[Any]:
    """A tuple is never taken for an array, or SciPy's pairs for two variables would be read as the two sides."""
    if side is None or jax.tree_util.all_leaves([side]) or (isinstance(side, list) and is_array(tree)):
        narrow = (
            is_array(side) and not is_traced(side) and not jnp.iscomplexobj(side)
        )  # NumPy does not take bfloat16 for a real type
        yield from [np.asarray(side, float) if narrow else side] * len(jax.tree.leaves(tree))
        return
    sides, structure = jax.tree.flatten(side, is_leaf=lambda node: node is not side)
    branches, expected = jax.tree.flatten(tree, is_leaf=lambda node: node is not tree)
    if structure != expected:
        raise ValueError(
            f"bounds has {structure} where x0 has {expected}: each of (lower, upper) must be a prefix of x0's tree, "
            "with None for no bound"
        )
    for pair in zip(sides, branches, strict=True):
        yield from _for_each_leaf(*pair)
