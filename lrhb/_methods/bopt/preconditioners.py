"""Preconditioners B that are not diagonal. They act on the working set alone."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from lrhb._parts import inputs
from lrhb._parts.point import Point
from lrhb._parts.quasi_newton.dense import sized_bfgs_update
from lrhb._parts.sets.box import Box
from lrhb._vectors import parallel
from lrhb._vectors.arrays import Array, Mask


class Preconditioner:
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


class Operator(Preconditioner):
    """The user's LinearOperator for inv(B)."""

    def __init__(self, box: Box, operator: Any) -> None:
        super().__init__(box)
        self.operator, n = operator, box.space.n
        with parallel.together(box.space.comm):
            if operator.shape != (n, n):
                raise ValueError(f"preconditioner has shape {operator.shape}: it must have shape {(n, n)}")

    def apply(self, point: Point, previous: Point, freeing: bool) -> list[float]:
        omega, overlap = super().apply(point, previous, freeing)
        if not omega >= 0:
            raise ValueError(f"preconditioner M gave g'Mg={omega}: it must be finite and positive definite")
        return [omega, overlap]

    def _solve(self, g: Array, works: Mask) -> None:
        failure = None
        try:
            product = inputs.read_vector("the preconditioner's product", self.operator.matvec(g), g.shape)
        except Exception as error:
            failure = error
        parallel.share_error(self.box.space.comm, failure)
        self.h[...] = np.where(works, product, 0)


class LearntMatrix(Preconditioner):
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
