"""Naming what was NaN or infinite at the start."""

import numpy as np

from lrhb._parts import inputs
from lrhb._parts.point import Point
from lrhb._parts.sets.feasible_set import FeasibleSet
from lrhb._termination.exits import Exit, bad_start

MOVE = "Start from a point where it is finite"


def diagnose_start(point: Point, feasible: FeasibleSet, gradient_is_exact: bool) -> Exit:
    """Under MPI all ranks call this together, and get the same message."""
    box, space = feasible.box, feasible.box.space
    if point.has_f and not np.isfinite(point.f):
        value = point.f if space.comm is None else "NaN or infinite"
        return bad_start(f"f(x0) is {value}", f"{MOVE}, and set bounds that keep x where f is defined")
    if (fault := feasible.not_finite_at(point)) is not None:
        return bad_start(f"{fault} at x0", MOVE)
    bad = np.flatnonzero(~np.isfinite(point.g))[:1] if point.has_g else np.zeros(0, int)
    (from_end,) = space.maxima(space.total - space.offset - bad[0] if bad.size else 0)
    if from_end > 0:
        i = space.total - int(from_end)
        name = inputs.component_name(i, box.shape if space.comm is None else (space.total,))
        if not gradient_is_exact:
            advice = "Start farther from where f is undefined, or describe that region by bounds"
            return bad_start(
                f"f is NaN or infinite next to x0, so the derivative by x{name} cannot be estimated", advice
            )
        value = point.g[i] if space.comm is None else "NaN or infinite"
        return bad_start(f"jac(x0){name} is {value}", f"{MOVE}, or correct the gradient")
    if point.has_h:
        return bad_start("the Hessian at x0 holds NaN or infinity", f"{MOVE}, or correct the Hessian")
    return bad_start("a derivative at x0 is NaN or infinite", MOVE)
