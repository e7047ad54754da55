"""A JAX function of a pytree, and its derivatives, as functions of NumPy's vectors."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from lrhb._front.adapters.compiling import program
from lrhb._front.adapters.trees import Layout, is_array
from lrhb._vectors.arrays import Array

# What tracing raises for code that needs the values themselves, as a Python `if` does.
UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerIntegerConversionError,
)
DERIVATIVES: dict[str, Callable[[Any], Any]] = {
    "value": lambda f: f,
    "gradient": jax.value_and_grad,
    "jacobian": jax.jacrev,
    "hessian": jax.hessian,
    "product": lambda f: lambda x, v: jax.jvp(jax.grad(f), (x,), (v,))[1],
}


def as_scalar(f: Any) -> Any:
    if not (is_array(f) or isinstance(f, float | int)) or jnp.size(f) != 1 or jnp.iscomplexobj(f):
        raise TypeError(f"fun returned {f!r:.200}: it must return a single real number")
    return jnp.asarray(f, jnp.promote_types(jnp.result_type(f), jnp.float32)).reshape(())


class Function:
    """JAX's arrays in `args` are traced. All else reaches the function as it was given.

    So NumPy's arrays keep their precision, unless the function can only work with JAX's.
    """

    def __init__(self, function: Callable[..., Any], layout: Layout, args: Any, is_scalar: bool) -> None:
        self.function, self.layout, self.is_scalar = function, layout, is_scalar
        self.leaves, self.structure = jax.tree.flatten(args if isinstance(args, tuple) else (args,))

    def derivative(self, name: str) -> Callable[..., Any]:
        """It is compiled at its first call."""
        prepared = functools.cache(functools.partial(self._prepared, name))
        return lambda *vectors: prepared()(*vectors)

    def if_possible(self, name: str) -> Callable[..., Any] | None:
        """The same, or None if it cannot be traced. An error that is the function's own will show elsewhere too."""
        try:
            return self._prepared(name)
        except Exception:
            return None

    def _prepared(self, name: str) -> Callable[..., Any]:
        try:
            return self._compiled(name, self.leaves)
        except Exception:
            leaves = [jnp.asarray(leaf) if is_array(leaf) and leaf.ndim else leaf for leaf in self.leaves]
            if all(new is old for new, old in zip(leaves, self.leaves, strict=True)):
                raise
        return self._compiled(name, leaves)

    def _compiled(self, name: str, leaves: list[Any]) -> Callable[..., Any]:
        layout, places = self.layout, [i for i, leaf in enumerate(leaves) if isinstance(leaf, jax.Array) and leaf.ndim]

        def plain(*arrays: Any) -> Any:
            traced = dict(zip(places, arrays, strict=False))
            args = jax.tree.unflatten(self.structure, [traced.get(i, leaf) for i, leaf in enumerate(leaves)])

            def of_vector(x: Any) -> Any:
                answer = self.function(layout.traced(x), *args)
                return as_scalar(answer) if self.is_scalar else ravel_pytree(answer)[0]

            return DERIVATIVES[name](of_vector)(*map(jnp.asarray, arrays[len(places) :]))

        run: Callable[..., Any] = plain
        given = [leaves[i] for i in places]
        others = tuple(... if i in places else leaf for i, leaf in enumerate(leaves))
        vectors = [layout.to_device(np.zeros(layout.n))] * (2 if name == "product" else 1)
        with contextlib.suppress(*UNTRACEABLE):
            if not jax.config.jax_disable_jit:
                setting = others, layout.description(), self.is_scalar
                run = program(name, plain, given + vectors, self.function, setting, (self.structure, layout.structure))

        def call(*points: Array) -> Any:
            answer = run(*given, *map(layout.to_device, points))
            return tuple(map(np.asarray, answer)) if isinstance(answer, tuple) else np.asarray(answer)

        return call
