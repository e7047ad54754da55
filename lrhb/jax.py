"""`minimize` and `argmin` for pytrees, with derivatives from JAX. They need the extra `jax`."""

from importlib.util import find_spec as _find_spec

if _find_spec("jax") is None:
    raise ImportError("lrhb.jax needs JAX: pip install 'lrhb[jax]'")

from lrhb._front.adapters.argmin import argmin
from lrhb._front.adapters.autodiff import minimize

__all__ = ["argmin", "minimize"]

argmin.__module__ = minimize.__module__ = __name__  # as pickles hold them
