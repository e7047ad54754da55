"""A diagonal model with the curvature of Svanberg's moving asymptotes, for the first iterations on a design field."""

import numpy as np

from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.quasi_newton.dense import Minimiser
from lrhb._parts.sets.box import Box
from lrhb._vectors.arrays import Array
from lrhb._vectors.parallel import holds_everywhere, summed

WIDEST_BOX = 1e3  # times a variable's size; wider bounds only stand for infinity
# Svanberg's constants. The distance to an asymptote starts at half the width of the box, grows while a variable keeps
# its direction, shrinks when it turns, and stays within LIMITS times that width. A step covers at most REACH of it.
GROWTH, SHRINKAGE, LIMITS, REACH = 1.2, 0.7, (0.01, 10), 0.9
LEAST_SLOPE = 1e-5  # of the mean, so that every variable has some curvature
SIGMA_RANGE = (0.1, 10)
# The model is used until the mean decrease of recent iterations <= SLOW |f|, and for MOST_ITERATIONS at most. On beams
# it is then within 1% of the optimum, and the quasi-Newton model goes on to lower values than it would.
SLOW, MOST_ITERATIONS, MEMORY = 1e-4, 50, 0.7


class Separable:
    """B = sigma diag(2 (|g| + |lambda|'|J|) / distances), where sigma fits the last step.

    `decrease` is a running mean of the relative decreases of the iterations.
    """

    SAVED = ("distances", "last_step", "sigma", "decrease", "iterations", "is_in_use")

    def __init__(self, box: Box) -> None:
        self.box, self.comm = box, box.space.comm
        self.distances, self.last_step = np.zeros((2, box.space.n))
        self.sigma, self.decrease, self.iterations, self.is_in_use = 1.0, 1.0, 0, False

    @property
    def _widths(self) -> Array:
        return np.where(self.box.lower < self.box.upper, self.box.upper - self.box.lower, 1)

    def start(self, sizes: Array) -> None:
        """If every variable has two bounds."""
        self.is_in_use = holds_everywhere(self.comm, (self._widths <= WIDEST_BOX * sizes).all())
        self.distances[...], self.last_step[...] = self._widths / 2 if self.is_in_use else 0, 0
        self.sigma, self.decrease, self.iterations = 1.0, 1.0, 0

    def room(self) -> Array:
        return np.minimum(REACH * self.distances, self._widths / 2)

    def units(self, g: Array, rows: Array, multipliers: Array) -> Array:
        """Those in which B is sigma times the identity."""
        slopes = abs(g) + abs(multipliers) @ abs(rows)
        mean = summed(self.comm, slopes.sum()) / self.box.space.total or 1.0
        return np.asarray(np.sqrt(self.distances / (2 * (slopes + LEAST_SLOPE * mean))))

    def minimiser(self, region: Polytope, g: Array) -> Minimiser | None:
        found = region.nearest(-g / self.sigma)
        return None if found is None else Minimiser(found[0], self.sigma * found[0], self.sigma * found[1])

    def fit(self, sy: float, curvature: float) -> None:
        """To a trial step s, with s'Bs = `curvature`."""
        if sy > 0 and curvature > 0:
            self.sigma = min(max(self.sigma * sy / curvature, SIGMA_RANGE[0]), SIGMA_RANGE[1])

    def move(self, s: Array, relative_decrease: float) -> None:
        turn = s * self.last_step
        self.distances *= np.where(turn > 0, GROWTH, np.where(turn < 0, SHRINKAGE, 1))
        np.clip(self.distances, LIMITS[0] * self._widths, LIMITS[1] * self._widths, out=self.distances)
        self.last_step[...] = s
        self.decrease = MEMORY * self.decrease * (self.iterations > 0) + (1 - MEMORY) * min(relative_decrease, 1)
        self.iterations += 1
        self.is_in_use = self.decrease > SLOW and self.iterations < MOST_ITERATIONS
