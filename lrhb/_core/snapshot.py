"""Copying, pickling and saving a solver, all through the same plain data."""

import copy
import os
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.optimize import Bounds

from lrhb._core.arrays import Array, State
from lrhb._core.state import import_state

if TYPE_CHECKING:
    from lrhb._core.protocol import Solver

Method = TypeVar("Method", bound="Solver")


def start_and_bounds(arguments: State) -> tuple[Array, Bounds]:
    """A start of the right shape, which the restored state replaces, and the bounds."""
    return np.zeros(np.shape(arguments["lower"])), Bounds(arguments["lower"], arguments["upper"])


def restore(method: type[Method], snapshot: State, comm: Any = None) -> Method:
    solver = method._rebuild(snapshot["arguments"], **({} if comm is None else {"comm": comm}))
    import_state(solver, snapshot["state"])
    return solver


def duplicate(solver: Method) -> Method:
    return restore(type(solver), solver._snapshot(copy.deepcopy), solver._space.comm)


def reduce(solver: "Solver") -> tuple[Any, ...]:
    return restore, (type(solver), solver._snapshot(copy.deepcopy))


def save(solver: "Solver", path: str | os.PathLike[str]) -> None:
    raise NotImplementedError
