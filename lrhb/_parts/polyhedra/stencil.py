"""Steps for finite differences that stay inside a polytope."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from lrhb._parts.polyhedra.face import pivoted_qr
from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._vectors.arrays import Array, Mask

LEAST_WIDTH = 1e-6  # of a difference step: a narrower polytope has no extent in that direction
NARROW = LEAST_WIDTH**1.5  # a projection shorter than this is rounding, and not the mouth of a narrow cone
LONG_ENOUGH = 0.25  # of a unit probe: a projection that keeps this much of it saves trying the other way
LEAST_ANGLE = 1e-4  # between an edge and the steps so far, since a smaller one would magnify their errors


class Stencil(NamedTuple):
    """Independent steps, one a row, that span the directions in which the polytope extends.

    x + t * steps[j] is feasible for 0 <= t <= 1, and for -1 <= t <= 1 if `both_ways[j]`; clip it to the
    bounds to remove rounding. If `slopes[j]` is the derivative of f(x + t * steps[j]) with respect to t,
    the gradient is `inverse @ slopes`. Its part across an equality cannot be seen from inside.
    """

    steps: Array
    both_ways: Mask
    inverse: Array

    def hessian(self, gradient_slopes: Array) -> Array:
        """The Hessian within the polytope, from the gradient's derivative along each step (one a row)."""
        curvatures = self.steps @ gradient_slopes.T
        hessian = self.inverse @ curvatures @ self.inverse.T
        return (hessian + hessian.T) / 2


def stencil(polytope: Polytope, x: Array, sizes: Array) -> Stencil:
    """Steps from the feasible point x that change variable i by at most `sizes[i]` > 0."""
    local = polytope.around(x, sizes)
    near_low, near_high = local.active(np.zeros(x.size), 1.0)
    parallel = local.face(near_low, near_high)
    steps = list(parallel.expand(np.eye(parallel.dimension)).T)
    edges = [edge for edge in _edges(local, near_low, near_high) if local.longest_step(np.zeros(x.size), edge) >= 1]
    if (
        len(steps) + len(edges) == local.hull.dimension
        and (inverse := _right_inverse(steps + edges, local)) is not None
    ):
        scaled = np.reshape(steps + edges, (-1, x.size))
        return Stencil(scaled * sizes, np.arange(len(scaled)) < parallel.dimension, inverse / sizes[:, None])
    unexplored = local.hull.expand(np.eye(local.hull.dimension))
    if steps:
        unexplored = unexplored @ scipy.linalg.qr((np.array(steps) @ unexplored).T)[0][:, len(steps) :]
    for edge in edges:
        if np.linalg.norm(edge @ unexplored) > LEAST_ANGLE:
            steps.append(edge)
            unexplored = _without(unexplored, edge)
    while unexplored.shape[1]:  # what a degenerate or narrow corner leaves takes a projection each
        probe = unexplored[:, 0]
        step = _feasible_step_along(local, probe)
        length = float(np.linalg.norm(step))
        if length > NARROW:  # into a narrow cone the projection is short, but can go on
            step *= min(1 / length, local.longest_step(np.zeros(x.size), step))
        if np.linalg.norm(step @ unexplored) > LEAST_WIDTH:
            steps.append(step)
            probe = step
        unexplored = _without(unexplored, probe)
    scaled = np.reshape(steps, (len(steps), x.size))
    inverse = np.linalg.pinv(scaled, rcond=0) / sizes[:, None]
    return Stencil(scaled * sizes, np.arange(len(steps)) < parallel.dimension, inverse)


def _right_inverse(steps: list[Array], local: Polytope) -> Array | None:
    """Of steps that span the polytope's hull, as they usually do; or None if two are at too small an angle."""
    if not steps:
        return np.zeros((local.n, 0))
    inverse, failure = lapack.dgesv(local.hull.reduce(np.array(steps).T).T, np.eye(len(steps)))[2:]
    return None if failure or not abs(inverse).max() < 1 / LEAST_ANGLE else local.hull.expand(inverse)


def _edges(local: Polytope, near_low: Mask, near_high: Mask) -> Array:
    """Unit steps, one a row, that each leave just one of a largest independent set of near constraints."""
    _, _, outward, lengths = local.outward_normals(near_low & ~near_high, near_high & ~near_low)
    inward = -outward * lengths
    if inward.size == 0:
        return np.empty((0, local.n))
    q, r, _ = pivoted_qr(inward)
    rank = np.count_nonzero(np.abs(np.diagonal(r)) > LEAST_WIDTH)
    if rank == 0:
        return np.empty((0, local.n))
    edges = local.hull.expand(lapack.dtrtrs(r[:rank, :rank], q[:, :rank].T)[0].T)
    return np.asarray((edges / np.linalg.norm(edges, axis=0)).T)


def _feasible_step_along(local: Polytope, probe: Array) -> Array:
    """The projection of probe or of -probe. Both vanish only if the polytope is flat that way."""
    forward = local.projected_step(probe)
    if forward @ probe >= LONG_ENOUGH:
        return forward
    backward = local.projected_step(-probe)
    return forward if forward @ probe >= -backward @ probe else backward


def _without(basis: Array, vector: Array) -> Array:
    """An orthonormal basis of the part of span(basis) that is orthogonal to the vector, by a reflection."""
    mirror = vector @ basis
    mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
    reflected: Array = basis - np.outer(basis @ mirror, 2 * mirror / (mirror @ mirror))
    return reflected[:, 1:]
