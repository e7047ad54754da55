"""Which public class `minimize` builds, and when gss takes over from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from lrhb._parts.constraints.linear import MAX_VARIABLES, count_rows, has_nonlinear
from lrhb._parts.options import rules_of
from lrhb._saving.places import Place
from lrhb._solver.classes import CLASSES, GSS, Cubic, class_of, family_of
from lrhb._solver.snapshot import took_hessians
from lrhb._solver.solver import Driver, Solver, build
from lrhb._termination.exits import Status
from lrhb._termination.noise_probe import SUSPECT
from lrhb._vectors.arrays import State

OF_GSS = rules_of(family_of(GSS).options).keys() - rules_of(family_of(Cubic).options).keys()
OF_CUBIC = rules_of(family_of(Cubic).options).keys() - rules_of(family_of(GSS).options).keys()
OF_ACTIVE_SET = {"active_set", "magical_steps", "nu"}  # these steer the algorithm that needs a Hessian


class Choice(NamedTuple):
    """The public class, whether it is to be given Hessians, and whether gss takes over if it fails."""

    kind: type[Solver]
    has_hessian: bool = True
    falls_back: bool = False

    def build(self, x0: Any, bounds: Any, keywords: dict[str, Any]) -> Solver:
        if family_of(self.kind).is_told_constraints and has_nonlinear(given := keywords.get("constraints", [])):
            # Their bounds are known once they have been called.
            linear = [item for item in given if isinstance(item, LinearConstraint)]
            keywords = {**keywords, "constraints": linear, "c_bounds": (-np.inf, np.inf)}
        return build(self.kind, self.has_hessian, x0, bounds, keywords)


def choose_method(
    method: str | None, jac: Any, has_hessian: bool, constraints: list[Any], options: dict[str, Any]
) -> Choice:
    """A checkpoint goes on with the solver that wrote it, if this call could have led to that one.

    The options that such a solver does not take are removed.
    """
    if not constraints or method not in (None, "cubic"):
        return Choice(CLASSES[method or "lrhb"])
    given = {name for name, value in options.items() if value is not None}
    is_paper, is_linear = str(options.get("preset")).lower() == "paper", not has_nonlinear(constraints)
    gss_will_do = method is None and jac is None and is_linear
    if gss_will_do and (given & OF_GSS or is_paper):
        return Choice(GSS)
    saved = _saved_document(options.get("checkpoint")) if "comm" not in given else None
    if gss_will_do and saved is not None and class_of(saved) is GSS:
        for name in OF_CUBIC & options.keys():
            del options[name]
        return Choice(GSS)
    had_hessian = saved is not None and class_of(saved) is Cubic and took_hessians(family_of(Cubic), saved)
    wants_hessian = is_linear and (had_hessian or bool(given & OF_ACTIVE_SET) or count_rows(constraints) == 0)
    return Choice(Cubic, has_hessian or is_paper or wants_hessian, gss_will_do)


def _saved_document(checkpoint: Any) -> State | None:
    place = None if checkpoint is None else Place(checkpoint, None, "checkpoint")
    return place.read() if place is not None and place.exists() else None


def calls_for_gss(driver: Driver, result: OptimizeResult) -> bool:
    """Whether a run by differences has shown f to be noisy, or flat in steps, or has failed where values may do."""
    point, budget = driver.outcome(), driver.budget
    if not (np.isfinite(point.f) and budget.affords(1, 1) and point.x.size <= MAX_VARIABLES):
        return False
    if result.success:
        # The terms of f are at least as large as it was at the start. If it was zero there, nothing shows their size.
        noise, terms = driver.noise.at(point), max(abs(point.f), abs(driver.start_f)) + point.sensitivity
        is_noisy = SUSPECT * np.finfo(float).eps * terms < noise
        is_flat = not point.g.any() and driver.box.space.n > point.active_bounds
        was_zero = abs(driver.start_f) + abs(point.f) < noise
        return point.f > driver.options.ftarget and bool(is_noisy or is_flat) and not was_zero
    has_stagnated = result.status == Status.LIMIT_REACHED and not budget.has_limit
    return has_stagnated or result.status in (Status.STALLED, Status.BAD_START)


def options_for_gss(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Any that is unknown has been warned of."""
    known = rules_of(family_of(GSS).options).keys() | {"workers", "checkpoint", "checkpoint_interval"}
    return {name: value for name, value in (options or {}).items() if name in known}


def with_fields_of_gss(result: OptimizeResult) -> OptimizeResult:
    """A call that may end in either method has the same fields in both cases."""
    result["estimated_active_mask"] = result["active_mask"].copy()
    result["estimated_constraint_active_mask"] = result["constraint_active_mask"].copy()
    result["tangentially_unsuccessful"], result["cache_hits"] = np.zeros(0, int), 0
    return result
