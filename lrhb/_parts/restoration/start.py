"""Finding a first point that satisfies the nonlinear constraints, however far off. Nothing here calls the objective."""

from collections.abc import Iterator

import numpy as np

from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.quasi_newton.dense import DenseBFGS
from lrhb._parts.restoration.gauss_newton import PROGRESS, gauss_newton, widened_sizes, with_jacobian
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import pseudorandom

FAR_STEPS = 200  # of each search
RADII = (0.1, 0.1, 1, 1, 1, 1, 3, 3, 10, 10)  # of the other starts, in units of x
SHARES = 0.25 ** np.arange(10)  # of a quasi-Newton step
SETTLED = 1e-6  # that search ends once a step predicts a decrease <= SETTLED times the squared violation


def find_feasible(system: NonlinearSystem, start: Linearisation) -> tuple[Linearisation, str | None]:
    """A feasible point; or the least infeasible one that was seen, and what to tell the user."""
    nearest, least = start, np.inf
    for origin in _starts(system, start):
        local = gauss_newton(system, origin, FAR_STEPS, PROGRESS, True)
        if (found := with_jacobian(system, local) if system.holds(local) else None) is not None:
            return found, None
        if (violation := system.violations(local.values).max()) < least:
            nearest, least = local, violation
    shares = np.nan_to_num(system.violations(nearest.values) / nearest.terms, nan=0)
    is_undefined = ~np.isfinite(nearest.values)
    row = int((is_undefined if is_undefined.any() else np.where(np.isfinite(nearest.terms), shares, np.inf)).argmax())
    value, sides = nearest.values[row], f"[{system.low[row]:.6g}, {system.high[row]:.6g}]"
    fault = f"is {value:.6g}, outside {sides}"
    if np.isfinite(value) and not np.isfinite(nearest.terms[row]):
        fault = "has a Jacobian that is not finite"
    return nearest, (
        f"no feasible point was found: at x, where the violation is least, {system.name_of(row)} {fault}. "
        "The search was local, so another x0 may lead to one"
    )


def _starts(system: NonlinearSystem, start: Linearisation) -> Iterator[Linearisation]:
    """A Jacobian that vanishes at x0, as at the centre of a sphere, points nowhere. So other starts follow."""
    yield start
    if start.is_finite:
        yield _least_squares(system, start)
    sizes = widened_sizes(system, start, 1)
    for turn, radius in enumerate(RADII):
        x = system.polytope.project(start.x + radius * sizes * pseudorandom(sizes.size, draw=turn // 2) * (-1) ** turn)
        if x is not None:
            yield system.at(x)


def _least_squares(system: NonlinearSystem, local: Linearisation) -> Linearisation:
    """BFGS on the squared violation. It learns the curvature of the constraints, on which Gauss-Newton steps zigzag."""
    sizes, model = widened_sizes(system, local, 1), DenseBFGS(local.x.size)
    weights = 1 / row_norms(local.jacobian * sizes)

    def residuals(values: Array) -> Array:
        return np.asarray(weights * (values - np.clip(values, system.low, system.high)))

    r = residuals(local.values)
    g = (weights * r) @ local.jacobian * sizes
    for _ in range(FAR_STEPS):
        found = model.minimiser(system.polytope.around(local.x, sizes), g)
        if found is None or not -g @ found.s > SETTLED * (r @ r):
            break
        for share in SHARES:
            x = system.polytope.end_of_step(local.x, share * found.s, sizes)
            if x is not None and (new := residuals(values := system.values(x))) @ new < r @ r:
                break
        else:
            break
        if not (moved := system.at(x, values)).is_finite:
            break
        local, r, g, before = moved, new, (weights * new) @ moved.jacobian * sizes, g
        model.update(share * found.s, g - before, share**2 * float(found.s @ found.bs))
    return local
