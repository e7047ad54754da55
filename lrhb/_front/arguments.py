"""From the arguments of `minimize` to a solver class and its keywords."""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lrhb._front.choice import Choice, choose_method
from lrhb._front.dialects import dialect_of, translate
from lrhb._parts.constraints.linear import listed, refuse_constraints
from lrhb._parts.differences.quotients import SCHEMES
from lrhb._parts.options import MINIMIZE_OPTIONS, number, read_option, rules_of, warn
from lrhb._solver.classes import CLASSES, family_of
from lrhb._vectors import parallel

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from lrhb._solver.solver import Solver


def read_jac(jac: Any) -> Any:
    """A callable, True, the name of a difference scheme, or None."""
    if jac is None or jac is True or callable(jac) or (isinstance(jac, str) and jac in SCHEMES):
        return jac
    if isinstance(jac, int | np.integer | np.bool_) and jac in (0, 1):
        return True if jac else None
    raise (ValueError if isinstance(jac, str) else TypeError)(
        f"jac={jac!r:.200}: must be a function, True, None, or one of {', '.join(map(repr, SCHEMES))}"
    )


def read_method(method: Any) -> str:
    name = method.lower() if isinstance(method, str) else None
    if name not in CLASSES:
        raise (TypeError if name is None else ValueError)(
            f"method={method!r:.200}: must be one of {', '.join(map(repr, CLASSES))}, 'L-BFGS-B' or 'SLSQP'. "
            "lrhb.optimize.minimize takes all of SciPy's methods."
        )
    return name


def _copy_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    try:
        return {} if options is None else {**options}
    except TypeError:
        raise TypeError(f"options={options!r:.200}: must be a dict") from None


def with_options(options: Mapping[str, Any] | None, **more: Any) -> dict[str, Any]:
    """Add the options that came as keywords of `minimize`."""
    merged = _copy_options(options)
    for name, value in more.items():
        if value is not None and merged.get(name) is not None:
            raise TypeError(f"{name} was given both as a keyword and in options: give it once")
        if value is not None:
            merged[name] = value
    return merged


def choose_solver(
    method: Any, jac: Any, constraints: Any, tol: Any, options: Mapping[str, Any] | None, has_hessian: bool
) -> tuple[Choice, dict[str, Any], dict[str, Any]]:
    """The class, its keywords, and the options that are left for the front end. `jac` has been read."""
    if method is not None and (dialect := dialect_of(method)):
        choice, keywords, own = choose_solver(None, jac, constraints, tol, options, has_hessian)
        translate(dialect, keywords, rules_of(family_of(choice.kind).options))
        return choice, keywords, own
    items = [] if type(constraints) is tuple and not constraints else listed(constraints)
    keywords, own = _copy_options(options), {}
    choice = choose_method(None if method is None else read_method(method), jac, has_hessian, items, keywords)
    family = family_of(choice.kind)
    name = family.name.lower()
    if not MINIMIZE_OPTIONS.isdisjoint(keywords):
        own = {key: value for key in MINIMIZE_OPTIONS if (value := keywords.pop(key, None)) is not None}
    if items:
        if choice.falls_back:
            own["fallback"] = True
        if not family.takes_constraints:
            refuse_constraints(items, name)
        keywords["constraints"] = items
    if tol is not None:
        tol = read_option("tol", tol, number(0))
        keywords.update({key: tol for key in family.options.TOL if keywords.get(key) is None})
    if "comm" in keywords:
        _check_comm(keywords, name, jac)
    return choice, keywords, own


def _check_comm(keywords: dict[str, Any], method: str, jac: Any) -> None:
    if keywords["comm"] is None:
        del keywords["comm"]
    elif not family_of(CLASSES[method]).takes_comm:
        raise ValueError(
            f"comm was given, but method {method!r} runs in one process: "
            "use 'lrhb' or 'bopt' for bounds, and 'sqp' for constraints"
        )
    elif jac is None or isinstance(jac, str):
        raise ValueError(f"jac={jac!r}: with comm, each rank must supply its slice of the gradient")


def agree_on_arguments(comm: Any, kind: "type[Solver]", jac: Any, own: dict[str, Any], callback: Any) -> Any:
    """Refuse on all ranks what they must do alike and would not. Returns this rank's callback.

    If any rank has one, all do, since they meet after it.
    """
    parallel.check_communicator(comm)
    parallel.check_same_options(comm, {
        "method": family_of(kind).name,
        "jac": jac is True or "a function",
        "checkpoint": "a path" if "checkpoint" in own else None,
    })  # fmt: skip
    return (callback or (lambda iterate: None)) if any(comm.allgather(callback is not None)) else None


def warn_unused(name: str, method: str, other: str | None) -> None:
    """For a derivative that was given as the argument `name`. The `other` method would use it."""
    what = "gradient" if name == "jac" else "Hessian"
    advice = "Leave it out" + ("" if other is None else f", or choose {other}")
    warn(f"{name} is ignored: method {method!r} does not use the {what}. {advice}.", RuntimeWarning)


def read_callback(callback: Any) -> "Callable[[OptimizeResult], object]":
    """As in SciPy, a callback whose one parameter is `intermediate_result` gets a record, any other just x."""
    if not callable(callback):
        raise TypeError(f"callback={callback!r:.200}: must be a function or None")
    try:
        parameters = set(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = set()
    if parameters == {"intermediate_result"}:
        return lambda iterate: callback(intermediate_result=iterate)
    return lambda iterate: callback(iterate.x)
