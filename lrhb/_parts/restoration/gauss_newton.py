"""Finding a nearby point that satisfies the nonlinear constraints. Nothing here calls the objective."""

import itertools
from collections.abc import Iterator

import numpy as np

from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import FEW_ULPS, Polytope
from lrhb._parts.restoration.slsqp import minimise_within
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import pseudorandom

NEAR_STEPS = 50  # where a row loses rank each halves the distance, and the tolerance is 2^-33
CHORD_STEPS = 6  # with a borrowed Jacobian each adds five digits, or it is of no use
FAR_STEPS = 200  # from the start
POLISHES = 4  # steps from within the tolerance, to make the inequalities exact
MARGIN = FEW_ULPS  # the first of those aims MARGIN terms_i inside each inequality
WIDENING = 8  # of that margin, by each later one
EXACT = 1e-14  # an equality is exact if its violation <= EXACT terms_i
SMALL_VIOLATION = 1e-6  # of the terms: it is corrected without leaving the active bounds,
DETOUR = 1e-3  # unless that takes a step longer than DETOUR |x|
SHARES = (1, 0.5, 0.1)  # of Newton's step
DAMPINGS = (1e-6, 1e-4, 1e-2, 1, 1e2, 1e4)  # times the violation, as Levenberg and Marquardt's weight
PROGRESS = 0.999  # a step succeeds if the new violation <= PROGRESS times the old
# Stricter for a trial point, where a shorter step is cheaper than a long search.
NEAR_PROGRESS, NEAR_CANDIDATES = 0.7, 3
RADII = (0.1, 0.1, 1, 1, 1, 1, 3, 3, 10, 10)  # of the other starts, in units of x


def restore_feasibility(system: NonlinearSystem, x: Array, jacobian: Array | None = None) -> Linearisation | None:
    """A feasible point near x, which is within the polytope, or None. A `jacobian` stands in for all others."""
    steps = NEAR_STEPS if jacobian is None else CHORD_STEPS
    local = _gauss_newton(system, system.at(x, None, jacobian), steps, NEAR_PROGRESS, jacobian)
    return local if system.holds(local) else None


def find_feasible(system: NonlinearSystem, start: Linearisation) -> tuple[Linearisation, str | None]:
    """A feasible point; or the least infeasible one that was seen, and what to tell the user."""
    nearest, least = start, np.inf
    for origin in _starts(system, start):
        local = _gauss_newton(system, origin, FAR_STEPS, PROGRESS)
        if system.holds(local):
            return local, None
        if (violation := system.violations(local.values).max()) < least:
            nearest, least = local, violation
    shares = np.nan_to_num(system.violations(nearest.values) / nearest.terms, nan=0)
    row = int(np.where(np.isfinite(nearest.terms), shares, np.inf).argmax())
    value, sides = nearest.values[row], f"[{system.low[row]:.6g}, {system.high[row]:.6g}]"
    fault = f"is {value:.6g}, outside {sides}"
    if np.isfinite(value) and not np.isfinite(nearest.terms[row]):
        fault = "has a Jacobian that is not finite"
    return nearest, (
        f"no feasible point was found: at x, the nearest miss, {system.name_of(row)} {fault}. "
        "The search was local, so another x0 may lead to one"
    )


def _starts(system: NonlinearSystem, start: Linearisation) -> Iterator[Linearisation]:
    """A Jacobian that vanishes at x0, as at the centre of a sphere, points nowhere. So other starts follow."""
    yield start
    sizes = np.maximum(system.sizes(start.x), 1)
    if start.is_finite:
        yield system.at(minimise_within(system, start, sizes, lambda s: (float(s @ s) / 2, s), np.zeros(sizes.size)))
    for turn, radius in enumerate(RADII):
        x = system.polytope.project(start.x + radius * sizes * pseudorandom(sizes.size, draw=turn // 2) * (-1) ** turn)
        if x is not None:
            yield system.at(x)


def _gauss_newton(
    system: NonlinearSystem, local: Linearisation, steps: int, progress: float, jacobian: Array | None = None
) -> Linearisation:
    """The last point within the tolerance, or else the last one."""
    within = None
    polishes = 0
    is_equality = system.low == system.high
    for _ in range(steps):
        if not local.is_finite:
            break
        if (system.violations(local.values) <= EXACT * local.terms * is_equality).all():
            return local
        if system.holds(local):
            within, polishes = local, polishes + 1
        moved = None if polishes > POLISHES else _step(system, local, polishes, progress, jacobian)
        if moved is None:
            break
        local = moved
    return local if within is None or system.holds(local) else within


def _step(
    system: NonlinearSystem, local: Linearisation, polishes: int, progress: float, jacobian: Array | None
) -> Linearisation | None:
    """The first of the candidates that lowers the violation. At the level of rounding, any does."""
    sizes = system.sizes(local.x)
    if not system.units.are_settled:  # a start near zero must not hold a variable back
        sizes = np.maximum(sizes, min(sizes.max(), 1))
    weights = 1 / row_norms(local.jacobian * sizes)
    violation = float(np.linalg.norm(system.violations(local.values) * weights))
    candidates = _candidates(system, local, sizes, violation, MARGIN * WIDENING ** max(polishes - 1, 0))
    for s in itertools.islice(candidates, None if progress == PROGRESS else NEAR_CANDIDATES):
        x = system.polytope.end_of_step(local.x, s, sizes)
        if x is None:
            continue
        values = system.values(x)
        is_lower = np.linalg.norm(system.violations(values) * weights) <= progress * violation
        if (is_lower or polishes) and (moved := system.at(x, values, jacobian)).is_finite:
            return moved
    return None


def _candidates(
    system: NonlinearSystem, local: Linearisation, sizes: Array, violation: float, share: float
) -> Iterator[Array]:
    """Newton's steps, and then damped ones, which exist even where the linearised rows contradict each other."""
    margin, n = np.minimum(share * local.terms, (system.high - system.low) / 2), sizes.size
    region = system.steps(local, sizes, system.low - local.values + margin, system.high - local.values - margin)
    if (system.violations(local.values) <= SMALL_VIOLATION * local.terms).all():
        is_held = np.zeros(region.low.size, bool)
        is_held[:n] = (region.lower == 0) | (region.upper == 0)
        face = region.with_bounds(np.where(is_held, 0, region.low), np.where(is_held, 0, region.high))
        if is_held.any() and (found := face.nearest(np.zeros(n))) is not None and abs(found[0]).max() <= DETOUR:
            yield found[0]
    if (found := region.nearest(np.zeros(n))) is not None:
        yield from (part * found[0] for part in SHARES)
    m, open_ = local.values.size, np.full(local.values.size, np.inf)
    rows = np.hstack([region.rows, np.eye(len(region.rows), m, m - len(region.rows))])
    elastic = Polytope(
        np.append(region.lower, -open_), np.append(region.upper, open_), rows, region.low[n:], region.high[n:]
    )
    for damping in DAMPINGS if violation > 0 else ():
        root = np.diag(np.append(np.full(n, (damping * violation) ** -0.5), np.ones(m)))
        if (found := elastic.minimiser(root, np.zeros(n + m))) is not None:
            yield found[0][:n]
