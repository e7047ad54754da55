"""Finding a nearby point that satisfies the nonlinear constraints. Nothing here calls the objective."""

import itertools
from collections.abc import Iterator

import numpy as np

from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import FEW_ULPS, ROUNDING, Polytope
from lrhb._parts.quasi_newton.dense import inverse_root
from lrhb._vectors.arrays import Array, Mask

NEAR_STEPS = 50  # where a row loses rank each halves the distance, and the tolerance is 2^-33
RENEWALS = 2  # Jacobians that may be computed for one point, once Broyden's updates make no progress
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
NEAR_PROGRESS, NEAR_CANDIDATES = 0.7, 2


def restore_feasibility(system: NonlinearSystem, x: Array, values: Array, near: Linearisation) -> Linearisation | None:
    """A feasible point near x, which is within the polytope and has these values; or None.

    Its Jacobian may be only an estimate, by Broyden's updates from that of the point `near`.
    """
    local = system.at(x, values, near.jacobian)
    for renewal in range(1 + RENEWALS):
        is_fresh = renewal > 0
        if is_fresh and local.is_finite and local.is_estimated:
            local = system.at(local.x, local.values)
        start, local = local, gauss_newton(system, local, NEAR_STEPS, NEAR_PROGRESS, is_fresh and system.is_exact)
        if system.holds(local) and (is_fresh or not system.violations(local.values)[system.low < system.high].any()):
            return local
        if is_fresh and local is start:
            break
    return None


def with_jacobian(system: NonlinearSystem, local: Linearisation | None) -> Linearisation | None:
    """A restored point with its own Jacobian. Where that vanishes, it sets a tighter tolerance than the estimate."""
    if local is None or not local.is_estimated or system.holds(local := system.at(local.x, local.values)):
        return local
    local = gauss_newton(system, local, NEAR_STEPS, NEAR_PROGRESS, True)
    return local if system.holds(local) else None


def widened_sizes(system: NonlinearSystem, local: Linearisation, least: float) -> Array:
    """A start near zero must not hold a variable back. But if it is steep in some row, it is in small units."""
    sizes, slopes = system.sizes(local.x), abs(local.jacobian)
    spans = np.maximum(system.violations(local.values), (slopes * sizes).max(axis=1, initial=0))
    reaches = np.fmin.reduce(spans[:, None] / slopes, initial=np.inf)
    return np.maximum(sizes, np.fmin(least * np.minimum(system.polytope.column_scale, 1), reaches))


def gauss_newton(
    system: NonlinearSystem, local: Linearisation, steps: int, progress: float, renews_jacobian: bool
) -> Linearisation:
    """The last point within the tolerance, or else the last one."""
    within = None
    polishes = 0
    for _ in range(steps):
        if not local.is_finite:
            break
        if is_exact(system, local.values, local.terms):
            return local
        if system.holds(local):
            within, polishes = local, polishes + 1
        moved = None if polishes > POLISHES else _step(system, local, polishes, progress, renews_jacobian)
        if moved is None:
            break
        local = moved
    return local if within is None or system.holds(local) else within


def is_exact(system: NonlinearSystem, values: Array, terms: Array) -> Mask:
    """Whether the inequalities hold, and the equalities to rounding; at one point, or at each of a stack."""
    return np.asarray((system.violations(values) <= EXACT * terms * (system.low == system.high)).all(axis=-1))


def _step(
    system: NonlinearSystem, local: Linearisation, polishes: int, progress: float, renews_jacobian: bool
) -> Linearisation | None:
    """The first of the candidates that lowers the violation. At the level of rounding, any does."""
    sizes = system.sizes(local.x)
    if not system.units.are_settled:
        sizes = widened_sizes(system, local, min(sizes.max(), 1))
    weights = 1 / row_norms(local.jacobian * sizes)
    violation = float(np.linalg.norm(system.violations(local.values) * weights))
    candidates = _candidates(system, local, sizes, violation, MARGIN * WIDENING ** max(polishes - 1, 0))
    for s in itertools.islice(candidates, None if progress == PROGRESS else NEAR_CANDIDATES):
        x = system.polytope.end_of_step(local.x, s, sizes)
        if x is None:
            continue
        values = system.values(x)
        if polishes or np.linalg.norm(system.violations(values) * weights) <= progress * violation:
            estimate = None if renews_jacobian and not polishes else _broyden(local, x, values, sizes)
            if (moved := system.at(x, values, estimate)).is_finite:
                return moved
    return None


def _broyden(local: Linearisation, x: Array, values: Array, sizes: Array) -> Array:
    """The least change of J, in `sizes`, that explains the step to x. A miss within rounding shows nothing."""
    step = x - local.x
    misses = values - local.values - local.jacobian @ step
    if not (misses := misses * (abs(misses) > ROUNDING * local.terms)).any():
        return local.jacobian
    return np.asarray(local.jacobian + np.outer(misses, step / sizes**2 / ((step / sizes) ** 2).sum()))


def _candidates(
    system: NonlinearSystem, local: Linearisation, sizes: Array, violation: float, share: float
) -> Iterator[Array]:
    """Newton's steps, and then damped ones, which exist even where the linearised rows contradict each other."""
    margin, n = np.minimum(share * local.terms, (system.high - system.low) / 2), sizes.size
    region = system.steps(local, sizes, system.low - local.values + margin, system.high - local.values - margin)
    if (system.violations(local.values) <= SMALL_VIOLATION * local.terms).all():
        is_held = np.zeros(region.low.size, bool)
        is_held[:n] = (region.lower == 0) | (region.upper == 0)
        if is_held.any():
            face = region.with_bounds(np.where(is_held, 0, region.low), np.where(is_held, 0, region.high))
            if (found := face.nearest(np.zeros(n))) is not None and abs(found[0]).max() <= DETOUR:
                yield found[0]
    if (found := region.nearest(np.zeros(n))) is not None:
        yield from (part * found[0] for part in SHARES)
    if violation > 0:
        yield from _damped_steps(region, len(system.polytope.rows), violation)


def _damped_steps(region: Polytope, linear: int, violation: float) -> Iterator[Array]:
    """Least squares on the violated rows, under the bounds and the first `linear` rows."""
    n, end = region.n, region.n + linear
    hard = region.with_bounds(region.low[:end], region.high[:end], region.rows[:linear])
    gaps = np.clip(0, region.low[end:], region.high[end:])
    rows = region.rows[linear:][(gaps != 0) | region.is_equality[end:]]
    normal, gradient = rows.T @ rows, -gaps @ region.rows[linear:]
    for damping in DAMPINGS:
        root = inverse_root(normal + damping * violation * np.eye(n))
        if root is not None and (found := hard.minimiser(root, gradient)) is not None:
            yield found[0]
