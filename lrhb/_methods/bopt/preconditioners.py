"""Preconditioners B that are not diagonal. They act on the working set alone."""

import numpy as np
from scipy.linalg.lapack import dposv

from lrhb._parts.point import Point
from lrhb._parts.preconditioners import Preconditioner
from lrhb._parts.quasi_newton.dense import sized_bfgs_update
from lrhb._parts.sets.box import Box
from lrhb._vectors.arrays import Array, Mask


class OnWorkingSet:
    def __init__(self, box: Box) -> None:
        self.box, self.h = box, box.space.vector()

    def apply(self, point: Point, previous: Point, freeing: bool) -> list[float]:
        """Write inv(B) g into `h`. Returns its products with the two points' gradients."""
        x, g, box = point.x, point.g, self.box
        above, below = x > box.lower, x < box.upper
        works = above & below
        if freeing:  # (62)
            works |= np.where(g > 0, above, below & (g < 0))
        self._solve(g * works, works)
        with np.errstate(all="ignore"):
            return box.space.sums(np.einsum("i,i", self.h, g), np.einsum("i,i", self.h, previous.g))

    def _solve(self, g: Array, works: Mask) -> None:
        raise NotImplementedError


class GivenMatrix(OnWorkingSet):
    """The user's preconditioner."""

    def __init__(self, box: Box, preconditioner: Preconditioner) -> None:
        super().__init__(box)
        self.preconditioner = preconditioner

    def _solve(self, g: Array, works: Mask) -> None:
        self.h[...] = self.preconditioner.solve(g, works)


class LearntMatrix(OnWorkingSet):
    """A BFGS matrix, for a few variables. B is `in_use`, which is `learnt` as it was at the last restart."""

    SAVED = ("learnt", "in_use")

    def __init__(self, box: Box) -> None:
        super().__init__(box)
        self.learnt, self.in_use = np.eye(box.space.n), np.eye(box.space.n)

    def reset(self, diagonal: Array) -> None:
        self.learnt[...] = np.diag(diagonal)

    def renew(self) -> None:
        self.in_use[...] = self.learnt

    def learn(self, point: Point, previous: Point, size: float) -> None:
        """The BFGS update of `size` times the matrix, in the variables that no bound holds."""
        moves = np.where(point.g > 0, point.x > self.box.lower, point.x < self.box.upper)
        with np.errstate(all="ignore"):
            s, y = (point.x - previous.x) * moves, (point.g - previous.g) * moves
        self.learnt[...] = sized_bfgs_update(self.learnt, s, y, size)

    def _solve(self, g: Array, works: Mask) -> None:
        matrix = self.in_use * (works & works[:, None])
        np.fill_diagonal(matrix, self.in_use.diagonal())
        _, self.h[...], failure = dposv(matrix, g)
        if failure:  # rounding has made it indefinite
            self.reset(self.in_use.diagonal())
            self.renew()
            with np.errstate(all="ignore"):
                self.h[...] = g / self.in_use.diagonal()
