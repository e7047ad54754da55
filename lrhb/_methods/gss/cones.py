"""Generators of the cone {v: normals @ v <= 0}, whether or not the unit normals are independent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lrhb._methods.gss.polyhedra import BLUR, NEGLIGIBLE, Split, lengths, project
from lrhb._vectors.arrays import Array, Indices, Mask

OVERSHOOT = 4  # a double description may pass through this many times the rays that it may end with
MOST_WORK = 1e10  # multiplications in one double description: about a second
PAIRS_AT_ONCE = 1024
CLEAR = 10  # times the error of a projection, which its greatest violation shows
STORED_NUMBERS = 2**22  # 32 MB of generators are kept for reuse


class Cone(NamedTuple):
    """Unit directions, one a row. The cone is the span of `lines` plus the non-negative span of `rays`.

    If it is not `whole`, the extreme rays were too many: `rays` then lie in the cone and, with `lines`,
    are a basis of its linear hull.
    """

    lines: Array
    rays: Array
    whole: bool = True


def unit(rows: Array) -> Array:
    return rows / lengths(rows)[:, None]


def tangent_cone(normals: Array, max_rays: int) -> Cone:
    """Factor out the lineality space and the implied equalities; enumerate the rays of what is left."""
    parts = Split(normals)
    if len(parts.span) == len(normals):
        return Cone(parts.null, unit(_simplicial_rays(normals @ parts.span.T) @ parts.span))
    equal = _implied_equalities(normals)
    hull = Split(normals[equal] @ parts.span.T).null @ parts.span
    facets = normals[~equal] @ hull.T
    facets = unit(facets[lengths(facets) > NEGLIGIBLE])
    first = Split(facets).independent
    if first.size == 0 or first.size < len(hull):  # the second only if rounding blurs the rank
        return Cone(parts.null, hull[:0], whole=len(hull) == 0)
    rays = _double_description(facets, first, max(max_rays, len(hull)))
    if rays is None:
        return Cone(parts.null, _inner_basis(facets, first) @ hull, whole=False)
    return Cone(parts.null, rays @ hull)


def _simplicial_rays(square: Array) -> Array:
    """Ray i leaves facet i and stays on all others."""
    return np.asarray(-np.linalg.inv(square).T, float)


def _implied_equalities(normals: Array) -> Mask:
    """The rows that vanish on the whole cone, such as two opposite ones.

    The projection of minus the sum of some rows onto their cone is zero if all of them are equalities, and
    else leaves at least one, which is thereby shown to be none.
    """
    suspect = np.ones(len(normals), bool)
    while suspect.any():
        rows = normals[suspect]
        found = project(-rows.sum(axis=0), rows, np.zeros(len(rows)))
        if found is None:
            return np.zeros_like(suspect)  # the double description copes, with more work
        inward = found[0]
        rates = rows @ inward
        left = rates < -max(NEGLIGIBLE, CLEAR * rates.max())
        if not left.any():
            return suspect & bool(np.abs(inward).max() < BLUR)
        suspect[suspect] = ~left
    return suspect


def _double_description(facets: Array, first: Indices, max_rays: int) -> Array | None:
    """The extreme rays of a pointed cone, or None if they are too many or too costly to find.

    Motzkin's method: start from the cone of the `first` facets, and cut it by the most violated other one.
    """
    rays = unit(_simplicial_rays(facets[first]))
    touches = 1 - np.eye(len(rays), dtype=np.float32)  # ray by facet cut so far; floats, for BLAS to count
    work = 0
    for _ in range(len(facets)):
        work += len(rays) * (facets.size + touches.size)
        if work > MOST_WORK:
            return None
        violations = (rays @ facets.T).max(axis=0, initial=0)
        if violations.max() <= NEGLIGIBLE:
            break
        rates = rays @ facets[violations.argmax()]
        candidates = _close_pairs(touches, rates, facets.shape[1])
        work += len(candidates) * touches.size
        if work > MOST_WORK:
            return None
        kept = rates <= NEGLIGIBLE
        edges = _edges_among(candidates, touches, OVERSHOOT * max_rays - int(kept.sum()))
        if edges is None:
            return None
        outer, inner = edges.T
        crossings = unit(rates[outer, None] * rays[inner] - rates[inner, None] * rays[outer])
        on_cut = np.concatenate([rates[kept] >= -NEGLIGIBLE, np.ones(outer.size, bool)])
        rays = np.concatenate([rays[kept], crossings])
        touches = np.column_stack([np.concatenate([touches[kept], touches[outer] * touches[inner]]), on_cut])
    return rays if len(rays) <= max_rays else None


def _close_pairs(touches: NDArray[np.float32], rates: Array, size: int) -> Indices:
    """The pairs of a ray outside the cut and one inside that share enough facets to span an edge."""
    outside, inside = np.flatnonzero(rates > NEGLIGIBLE), np.flatnonzero(rates < -NEGLIGIBLE)
    i, j = np.nonzero(touches[outside] @ touches[inside].T >= size - 2)
    return np.column_stack([outside[i], inside[j]])


def _edges_among(pairs: Indices, touches: NDArray[np.float32], limit: int) -> Indices | None:
    """The pairs for which no third ray touches all the facets that they share; None if over `limit` are."""
    is_edge, misses = np.zeros(len(pairs), bool), (1 - touches).T
    for start in range(0, len(pairs), PAIRS_AT_ONCE):
        block = slice(start, start + PAIRS_AT_ONCE)
        shared = touches[pairs[block, 0]] * touches[pairs[block, 1]]
        is_edge[block] = (shared @ misses == 0).sum(axis=1) == 2
        if is_edge.sum() > limit:
            return None
    return pairs[is_edge]


def _inner_basis(facets: Array, first: Indices) -> Array:
    """The rays of the `first` facets' cone, each moved towards the middle until it meets all facets."""
    rays = unit(_simplicial_rays(facets[first]))
    middle = project(np.zeros(len(rays)), facets, -np.ones(len(facets)))
    if middle is None or (facets @ middle[0]).max() > -0.5:  # too narrow to have an interior point
        return rays.compress((rays @ facets.T).max(axis=1) <= NEGLIGIBLE, axis=0)
    shifts = (rays @ facets.T / -(facets @ middle[0])).max(axis=1, initial=0)
    return unit(rays + shifts[:, None] * middle[0])


def along_variables(lines: Array, variables: Array) -> Array:
    """Another orthonormal basis of the same span: Gram and Schmidt's, from the variables' longest shadows on it.

    The paper leaves the basis open. This one keeps close to coordinate search, and to the basis of a neighbouring
    face. With an arbitrary one the preset falls short of Table 6.3 on HIMMELBI and WATER.
    """
    shadows = variables @ lines.T
    if np.count_nonzero(shadows) == len(lines):  # as in a box: the lines are variables already
        return np.asarray(variables[shadows.any(axis=1)])
    parts = Split(shadows)
    signs = np.sign((parts.span * shadows[parts.independent]).sum(axis=1))
    return np.asarray(signs[:, None] * parts.span @ lines)


class ConeStore:
    """The cones of recent working sets. One that was dropped comes back the same, as Condition 4.1 needs."""

    def __init__(self, normals: Array, max_rays: int, variables: Array) -> None:
        self._normals, self._max_rays, self._variables = normals, max_rays, variables
        self._cones: dict[bytes, Cone] = {}  # the least recently used first
        self._numbers = 0

    def of(self, working_set: Mask) -> Cone:
        key = working_set.tobytes()
        cone = self._cones.pop(key, None)
        if cone is None:
            cone = tangent_cone(self._normals[working_set], self._max_rays)
            cone = cone._replace(lines=along_variables(cone.lines, self._variables))
            self._numbers += self._size(cone)
            while self._numbers > STORED_NUMBERS and self._cones:
                self._numbers -= self._size(self._cones.pop(next(iter(self._cones))))
        self._cones[key] = cone
        return cone

    def _size(self, cone: Cone) -> int:
        return cone.lines.size + cone.rays.size + len(self._normals)
