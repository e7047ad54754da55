"""The trainable parameters of PyTorch's groups, as one vector of doubles."""

import itertools
from typing import Any

import numpy as np
import torch
from scipy.optimize import Bounds

from lrhb._front.adapters.sides import read_side, representable
from lrhb._vectors.arrays import Array

PLAIN = (torch.float32, torch.float64)  # which NumPy reads directly


def _real(tensor: torch.Tensor) -> torch.Tensor:
    """A view of the numbers, in which a complex one is two."""
    return torch.view_as_real(tensor.detach().resolve_conj()) if tensor.is_complex() else tensor.detach()


def read_pair(bounds: Any) -> tuple[Any, Any] | None:
    """With tensors for bounds, which `torch.load` accepts where it would refuse NumPy's arrays."""
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list) or len(bounds) != 2 or any(isinstance(side, tuple) for side in bounds):
        raise TypeError(f"bounds={bounds!r:.200}: must be (lower, upper), each a number, a tensor or None")
    try:
        lower, upper = (None if s is None else torch.as_tensor(s, dtype=torch.float64, device="cpu") for s in bounds)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(f"bounds={bounds!r:.200}: each side must be a number, a tensor or None") from None
    return lower, upper


class Parameters:
    """In the order of the groups. Two with the same `layout` lay out their vectors alike."""

    def __init__(self, groups: list[dict[str, Any]]) -> None:
        self.tensors: list[torch.Tensor] = []
        self.pairs: list[Any] = []
        self.names: list[str] = []
        for i, group in enumerate(groups):
            for j, tensor in enumerate(group["params"]):
                if tensor.requires_grad:
                    self.tensors.append(tensor)
                    self.pairs.append(group["bounds"])
                    self.names.append(f"parameter {j} of group {i}")
        self.layout = [(name, t.shape, t.dtype) for name, t in zip(self.names, self.tensors, strict=True)]
        ends = [0, *itertools.accumulate(tensor.numel() * (1 + tensor.is_complex()) for tensor in self.tensors)]
        self.n, self.slices = ends[-1], list(map(slice, ends, ends[1:]))

    def description(self) -> list[str]:
        return [f"{name}: {tuple(shape)} {dtype}" for name, shape, dtype in self.layout]

    def bounds(self) -> Bounds:
        lower, upper = np.empty(self.n), np.empty(self.n)
        for tensor, pair, name, part in zip(self.tensors, self.pairs, self.names, self.slices, strict=True):
            low, high = (
                read_side(f"the {word} bound of {name}", None if side is None else side.detach(), missing, tensor.shape)
                for word, side, missing in zip(
                    ("lower", "upper"), read_pair(pair) or (None, None), (-np.inf, np.inf), strict=True
                )
            )
            sides = representable(name, low, high, torch.finfo(tensor.dtype))
            lower[part], upper[part] = (side.repeat(1 + tensor.is_complex()) for side in sides)
        return Bounds(lower, upper)

    def values(self) -> Array:
        return self._gather(self.tensors)

    def gradient(self) -> Array:
        """Zero where the loss does not depend on a parameter."""
        return self._gather([tensor.grad for tensor in self.tensors])

    def set_values(self, x: Array) -> None:
        self._scatter(x, self.tensors)

    def set_gradient(self, g: Array) -> None:
        for tensor in self.tensors:
            if tensor.grad is not None and tensor.grad.is_sparse:
                tensor.grad = tensor.grad.to_dense()
        self._scatter(g, [tensor.grad for tensor in self.tensors])

    def _gather(self, tensors: list[Any]) -> Array:
        vector = np.zeros(self.n)
        for tensor, part in zip(tensors, self.slices, strict=True):
            if tensor is not None:
                is_plain = tensor.dtype in PLAIN and not tensor.is_sparse
                readable = tensor if is_plain else _real(tensor.to_dense()).cpu().double()
                vector[part] = readable.numpy(force=True).ravel()
        return vector

    def _scatter(self, vector: Array, tensors: list[Any]) -> None:
        vector = vector.copy()  # the solver's are read-only
        for tensor, part in zip(tensors, self.slices, strict=True):
            if tensor is not None:
                target = _real(tensor)
                values = torch.from_numpy(vector[part].reshape(target.shape))
                target.copy_(values if target.is_cpu else values.to(target.dtype))  # not every device has doubles

    def rounded(self, x: Array) -> Array:
        """What the parameters hold after `set_values`."""
        flat = torch.from_numpy(x.copy())
        for tensor, part in zip(self.tensors, self.slices, strict=True):
            flat[part] = flat[part].to(_real(tensor).dtype)
        vector: Array = flat.numpy()
        return vector
