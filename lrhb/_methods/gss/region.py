"""The feasible set as the search sees it: scaled, and within the affine hull of the equalities."""

import numpy as np

from lrhb._methods.gss.polyhedra import BLUR, NEGLIGIBLE, Split, cut_steps, lengths, place_in_box, project
from lrhb._parts.polyhedra.polytope import ROUNDING, Polytope
from lrhb._vectors.arrays import Array, Mask


class Region:
    """A step s from x leads to `x + s @ axes`, and is feasible if `normals @ s <= slack(x)`.

    There is one unit normal for each finite bound of a variable or a row that is not constant on the hull.
    The rows of `variables` are the scaled variables' directions, projected on the hull.
    No step is longer than `longest`.
    """

    def __init__(self, polytope: Polytope, scale: Array, longest: float = np.inf) -> None:
        self.polytope, self.scale, self.longest = polytope, scale, longest
        hull = polytope.with_bounds(polytope.low, polytope.high, polytope.rows * scale).hull
        self.dimension = hull.dimension
        self.unbounded = np.flatnonzero(np.isinf(polytope.lower) | np.isinf(polytope.upper))
        self._allowance = ROUNDING / 2 * polytope.row_sizes.T
        self.variables = basis = hull.expand(np.eye(hull.dimension))
        self.axes, self.coordinates = basis.T * scale, basis / scale[:, None]

        sides = np.stack([polytope.low, polytope.high])
        is_high, indices = np.nonzero(np.isfinite(sides) & ~polytope.is_equality)
        scaled = polytope.normals(indices) * scale
        sizes = np.abs(scaled).max(axis=1, initial=0)
        normals = scaled / np.where(sizes > 0, sizes, 1)[:, None] @ basis
        varies = lengths(normals) > NEGLIGIBLE
        is_high, self._indices, normals = is_high[varies], indices[varies], normals[varies]
        outward = (2 * is_high - 1) / lengths(normals)
        self.normals: Array = normals * outward[:, None]
        self._sides, self._to_distance = sides[is_high, self._indices], outward / sizes[varies]

    def slack(self, x: Array) -> Array:
        """(2.1): the distance from x to each constraint; zero if it is within rounding."""
        gaps = self._sides - self.polytope.values(x)[self._indices]
        gaps[np.abs(gaps) <= self.polytope.tolerances(x)[self._indices]] = 0
        return np.asarray(np.maximum(gaps * self._to_distance, 0))

    def trial_points(self, x: Array, slack: Array, steps: Array) -> Array:
        """(4.2): x plus each step, cut at the boundary. Steps that are cut to nothing are left out."""
        if self.longest < np.inf:
            steps = steps / np.maximum(lengths(np.ascontiguousarray(steps)) / self.longest, 1)[:, None]
        moves = cut_steps(steps, self.normals, slack).dot(self.axes)
        points = place_in_box(x, moves, self.scale, self.polytope.lower, self.polytope.upper)
        return self._settle(points) if len(self.polytope.rows) else points

    def _settle(self, points: Array) -> Array:
        """Remove the rounding errors that the rows have gathered."""
        polytope = self.polytope
        values = points.dot(polytope.rows.T)
        excess = np.maximum(polytope.low[polytope.n :] - values, values - polytope.high[polytope.n :])
        satisfied = excess <= np.abs(points).dot(self._allowance)
        if np.count_nonzero(satisfied) == satisfied.size:
            return points
        sound = satisfied.all(axis=1)
        for index in np.flatnonzero(~sound):
            settled = polytope.settle(points[index])
            if settled is not None:
                points[index], sound[index] = settled, True
        return np.asarray(points[sound])

    def count_active(self, x: Array) -> int:
        return int(np.count_nonzero(np.logical_or(*self.polytope.active(x))))

    def step_to_face(self, slack: Array, working_set: Mask) -> Array | None:
        """(3.4): the step to the nearest feasible point on all constraints of the working set, if there is one."""
        normals, gaps = self.normals[working_set], slack[working_set]
        face = Split(normals)
        step = face.reach(gaps)
        rounding = BLUR * gaps.max(initial=0)
        excess = self.normals @ step - slack
        if np.abs(excess[working_set]).max(initial=0) > rounding:
            return None
        if excess.max(initial=0) <= rounding:
            return step
        within = self.normals @ face.null.T
        sizes = lengths(within)
        varies = sizes > NEGLIGIBLE
        if (excess[~varies] > rounding).any():
            return None
        sizes = sizes[varies]
        along = project(np.zeros(len(face.null)), within[varies] / sizes[:, None], -excess[varies] / sizes)
        return None if along is None else step + along[0] @ face.null
