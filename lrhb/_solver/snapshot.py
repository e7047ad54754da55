"""Copying, pickling and saving a solver, all through the same document.

Under MPI each of these is collective, except for making a pickle.
"""

import contextlib
import copy
import os
import pickle
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.optimize import LinearConstraint

from lrhb._methods.family import Family
from lrhb._parts.constraints.linear import listed, read_linear
from lrhb._parts.hessians.matrices import hessian_from_record
from lrhb._parts.inputs import BoundArrays
from lrhb._parts.options import rules_of
from lrhb._parts.preconditioners import is_external
from lrhb._saving import files, migrations, schema, signals
from lrhb._saving.kinds import check
from lrhb._saving.places import Place
from lrhb._saving.records import require
from lrhb._vectors import parallel
from lrhb._vectors.arrays import State

if TYPE_CHECKING:
    from lrhb._solver.solver import Driver, Solver

Kind = TypeVar("Kind", bound="Solver")
SAME = 1e-6  # of the largest entry: a saved matrix is the symmetric part of the given one


def rebuild(
    kind: type[Kind], document: State, comm: Any = None, constraints: Any = None, preconditioner: Any = None
) -> Kind:
    """The ordinary constructor sizes every array. The start that it is given is then replaced.

    No document holds a function, so the nonlinear ones among the `constraints` are needed again, and so is such a
    `preconditioner`.
    """
    from lrhb._solver.classes import family_of
    from lrhb._solver.solver import Driver, build

    family, problem = family_of(kind), document["problem"]
    keywords, rows = dict(problem["options"]), problem["rows"]
    with parallel.together(comm):
        unknown = keywords.keys() - rules_of(family.options).keys()
        require(not unknown, f"the unknown options {sorted(unknown)}")
        require(family.name == document["method"] and family.takes_constraints == (rows is not None), "the method")
        if (found := _preconditioner_for(document, preconditioner)) is not None:
            keywords["preconditioner"] = found
    start, functions = np.zeros(problem["lower"].shape), _functions_for(document, constraints)
    if rows is not None:
        keywords["constraints"] = [*functions, LinearConstraint(rows["A"], rows["lb"], rows["ub"])]
    if functions:  # they may be undefined at zero
        start = document["run"]["points"]["iterate"]["x"].reshape(start.shape)
    if comm is not None:
        keywords["comm"] = comm
    if family.is_told_constraints:
        keywords["c_bounds"] = tuple(document["state"]["constraints"][side] for side in ("lb", "ub"))
    bounds = BoundArrays(problem["lower"], problem["upper"])
    solver = build(kind, took_hessians(family, document), start, bounds, keywords)
    with parallel.together(comm):
        Driver(solver).load_document(document)
    Driver(solver).advance()
    return solver


def took_hessians(family: Family, document: State) -> bool:
    """Whether the algorithm that wrote the document asks for them."""
    form = document["state"].get("form")
    return any(algorithm.method.takes_hessian for algorithm in family.algorithms if algorithm.method.form == form)


def _preconditioner_for(document: State, given: Any) -> Any:
    """BOPT may go on without the user's function, since it learns its own preconditioner as well."""
    options, n = document["problem"]["options"], document["problem"]["lower"].size
    saved = options.get("preconditioner")
    is_needed = saved is None and document["state"].get("preconditioned") is not None
    if given is None and is_needed:
        raise ValueError(
            "its run has a function or an operator as its preconditioner, which no file can hold: give it as "
            "preconditioner="
        )
    if given is not None and saved is None and not (is_external(given) and (is_needed or document["method"] == "BOPT")):
        raise ValueError(
            "preconditioner must be the function or operator of the saved run: to use another, call "
            "restart(preconditioner=...) on the loaded solver"
        )
    if isinstance(saved, dict):
        check(schema.HESSIAN, saved, {"n": n, "n + 1": n + 1}, "the preconditioner")
        saved = hessian_from_record(saved, n)
    if given is not None and saved is not None and not _is_same(given, saved):
        raise ValueError("preconditioner is not that of the saved run: leave it out, and the run has its own")
    return given if saved is None else saved


def _is_same(given: Any, saved: Any) -> bool:
    if is_external(given) or np.shape(given) != saved.shape:
        return False
    return bool(abs(saved - (given if hasattr(given, "shape") else np.array(given))).max() <= SAME * abs(saved).max())


def _external(driver: "Driver") -> Any:
    given = getattr(driver.options, "preconditioner", None)
    return given if is_external(given) else None


def _functions_for(document: State, constraints: Any) -> list[Any]:
    given = listed(constraints)
    functions = [item for item in given if not isinstance(item, LinearConstraint)]
    calls_functions = "order" in document["state"].get("constraints", ())
    if calls_functions and not functions:
        raise ValueError("its run has nonlinear constraints, which no file can hold: give them as constraints=")
    if functions and not calls_functions:
        reason = "is told its" if document["method"] == "SQP" else "has no"
        raise ValueError(f"constraints holds a function, but the saved run {reason} nonlinear constraints")
    if len(functions) < len(given):
        saved, rows = document["problem"]["rows"], read_linear(given, document["problem"]["lower"].size, True)
        if saved is None or not all(map(np.array_equal, (saved["A"], saved["lb"], saved["ub"]), rows[:3])):
            raise ValueError(
                "the linear constraints are not those of the saved run: leave them out, and it has its own"
            )
    return functions


def duplicate(driver: "Driver") -> "Solver":
    document = driver.with_document(copy.deepcopy)
    return rebuild(type(driver.solver), document, driver.comm, driver.feasible.functions, _external(driver))


def reduce(driver: "Driver") -> tuple[Any, ...]:
    try:
        pickle.dumps(driver.comm)
    except Exception:
        raise TypeError(
            "a solver cannot be pickled with a duplicated or split communicator, which means nothing to another "
            "process: call solver.save(path), and then lrhb.load(path, comm=...). copy.deepcopy works too."
        ) from None
    document = driver.with_document(copy.deepcopy)
    given = driver.comm, driver.feasible.functions, _external(driver)
    return unpickle, (type(driver.solver), document, migrations.VERSION, *given)


def unpickle(
    kind: type[Kind], document: State, version: int, comm: Any, functions: Any = None, preconditioner: Any = None
) -> Kind:
    with files.loading("the pickle"):
        document = migrations.upgrade(document, version)
        schema.check_document(document)
        solver = rebuild(kind, document, comm, functions, preconditioner)
    moment = document["run"]["budget"]["nfev"], repr(document["run"]["points"]["iterate"]["f"])
    if comm is not None and len(set(comm.allgather(moment))) > 1:
        raise ValueError("the set is mixed: the ranks pickled their solvers at different moments")
    return solver


def save(driver: "Driver", path: str | os.PathLike[str]) -> None:
    # A rank that a signal took out of the save would leave the others waiting in it.
    with contextlib.nullcontext() if driver.comm is None else signals.Hold():
        driver.with_document(Place(path, driver.comm).write)
