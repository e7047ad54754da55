"""Feasible directions of negative curvature at a first-order stationary point."""

import numpy as np

from lrhb._methods.cubic.subproblem import Model, free_model, scaled
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.hessians.matrices import row_sizes
from lrhb._parts.polyhedra.face import Face
from lrhb._vectors.arrays import Array

LEAST_NEGATIVE = 1e-7  # curvature < -LEAST_NEGATIVE counts, in a Hessian scaled to entries of at most 1
WEAK_MULTIPLIER = 1e-8  # a constraint is weakly active if |multiplier| <= WEAK_MULTIPLIER max |g|
FACES_TRIED = 8  # each takes a factorisation
LEAST_PROJECTION = 1e-6  # a projection that keeps less of the direction, or of its curvature, is rounding


def negative_curvature(model: Model) -> Array | None:
    """A unit direction that is feasible, has no slope to speak of and curves downwards, or None.

    The search is complete on the face of the iterate. Whether such a direction leaves constraints whose
    multipliers vanish is NP-hard to decide, so only a few of the larger faces are tried.
    """
    if model.is_plainly_convex():
        return None
    region = model.region
    at_low, at_high = region.active(model.origin)
    weights = region.multipliers(model.g, at_low, at_high)
    held = np.abs(weights) > WEAK_MULTIPLIER * np.abs(model.g).max()
    for attempt in range(FACES_TRIED):
        face = model.face if attempt == FACES_TRIED - 1 else region.face(at_low & held, at_high & held)
        direction = _downward_on(model, face)
        if direction is None:
            break
        closure = model.cone.holding(face)
        candidates = [closure.projected_step(sign * direction) for sign in (1, -1)]
        values = [model.curvature(s) if norm(s) > LEAST_PROJECTION else np.inf for s in candidates]
        if min(values) < LEAST_PROJECTION * model.curvature(direction):
            best = candidates[int(np.argmin(values))]
            return best / norm(best)
        longer = max(candidates, key=norm)
        held = face.held | np.logical_or(*closure.active(longer))
    return None


def _downward_on(model: Model, face: Face) -> Array | None:
    """A unit direction of clearly negative curvature along the face, whatever the variables' units."""
    if face.dimension == 0:
        return None
    h, blur = model.reduced_hessian(face)
    sizes = np.maximum(row_sizes(h), blur / LEAST_NEGATIVE)
    units = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    free = free_model(np.zeros(face.dimension), scaled(h, units))
    if free.factor(LEAST_NEGATIVE):
        return None
    direction = face.expand(units * free.cubic(1.0, 2.0).s)
    length = norm(direction)
    if not (length > 0 and direction @ (model.h @ direction) < 0):
        return None
    return direction * np.copysign(1 / length, -model.g @ direction)
