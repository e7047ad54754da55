"""Copying, pickling and saving a solver, all through the same plain data.

Under MPI each of these is collective, except for making a pickle.
"""

import copy
import os
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.optimize import Bounds

from lrhb._core import checkpoint_files, migrations, parallel
from lrhb._core.arrays import Array, State
from lrhb._core.options import rules_of
from lrhb._core.state import import_state, require

if TYPE_CHECKING:
    from lrhb._core.protocol import Solver

Method = TypeVar("Method", bound="Solver")


def method_name(solver: "Solver") -> str:
    """That of the package's own class, also for a user's subclass of it."""
    return next(kind.__name__ for kind in type(solver).__mro__ if kind.__module__.startswith("lrhb."))


def start_and_bounds(arguments: State) -> tuple[Array, Bounds]:
    """A start of the right shape, which the restored state replaces, and the bounds."""
    return np.zeros(np.shape(arguments["lower"])), Bounds(arguments["lower"], arguments["upper"])


def _check_arguments(method: "type[Solver]", arguments: State) -> None:
    lower, upper = arguments["lower"], arguments["upper"]
    require(lower.dtype == upper.dtype == float and lower.shape == upper.shape, "the shape of the bounds")
    unknown = arguments["options"].keys() - rules_of(method._options_type).keys()
    require(not unknown, f"the unknown options {sorted(unknown)}")


def restore(method: type[Method], document: State, comm: Any = None) -> Method:
    with parallel.together(comm):
        _check_arguments(method, document["arguments"])
    solver = method._rebuild(document["arguments"], **({} if comm is None else {"comm": comm}))
    with parallel.together(comm):
        import_state(solver, document["state"])
    return solver


def duplicate(solver: Method) -> Method:
    return restore(type(solver), solver._snapshot(copy.deepcopy), solver._space.comm)


def reduce(solver: "Solver") -> tuple[Any, ...]:
    document = _document(solver, solver._snapshot(copy.deepcopy), None)
    return unpickle, (type(solver), document, migrations.VERSION, solver._space.comm)


def unpickle(method: type[Method], document: State, version: int, comm: Any) -> Method:
    """Pickles refer to this function by name, so it must stay here."""
    with checkpoint_files.loading("the pickle"):
        solver = restore(method, migrations.upgrade(document, version), comm)
    if comm is not None and len(set(comm.allgather((solver._nfev, repr(solver._current.f))))) > 1:
        raise ValueError("the set is mixed: the ranks pickled their solvers at different moments")
    return solver


def _document(solver: "Solver", snapshot: State, run: State | None) -> State:
    return {"method": method_name(solver), **snapshot, "minimize": run}


def save(solver: "Solver", path: str | os.PathLike[str]) -> None:
    solver.ask()  # raises unless it was set up
    write(solver, checkpoint_files.own_name(path, solver._space.comm))


def write(solver: "Solver", name: str, run: State | None = None) -> None:
    """`run` is what `minimize` knows beyond the solver."""
    comm = solver._space.comm
    solver._snapshot(lambda snapshot: checkpoint_files.write(name, _document(solver, snapshot, run), comm))
