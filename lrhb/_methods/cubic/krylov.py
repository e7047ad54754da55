"""Minimisers of the models (3) and (4) when H is known by its products alone.

That of (4) is sought in a Krylov space, as by Cartis, Gould and Toint (2011, section 6). Lanczos's vectors are
made a second time and never stored, so the memory is a few vectors.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from lrhb._methods.cubic.secular import FreeModel, Step
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.hessians.iterative import MOST_ITERATIONS, IterativeSystem
from lrhb._parts.hessians.operators import Operator
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import pseudorandom

STEP_RESIDUAL = 1e-6  # |residual| <= STEP_RESIDUAL |g|; its square is the share of the decrease that may be left
CURVATURE_PRODUCTS = 200  # the most products in search of negative curvature
SPACE_GROWTH = 1.3  # of the dimension between two solves of the small problem
INVARIANT = 1e-13  # the space is invariant if the new part of Hq is at most INVARIANT |Hq|


class KrylovModel:
    """As `FreeModel`. It knows of negative curvature only what the products show."""

    def __init__(self, g: Array, h: Operator, offset: float = 0.0) -> None:
        self.g, self.h, self.offset, self.slope = g, h, offset, norm(g)
        self.first = g if self.slope > 0 else pseudorandom(g.size)

    def factor(self, shift: float) -> bool:
        """Whether H + shift I seems positive definite."""
        return all(small.factor(shift) for small, _ in self._projections(CURVATURE_PRODUCTS))

    def newton(self) -> Array | None:
        system = IterativeSystem()
        return system.x if system.start(self.h, np.zeros(self.g.size), -self.g, STEP_RESIDUAL**2) else None

    def cubic(self, least: float, most: float, expected_length: float = 0.0) -> Step:
        y, rho = np.zeros(0), least
        for small, link in self._projections(MOST_ITERATIONS if self.slope > 0 else CURVATURE_PRODUCTS):
            y, rho = small.cubic(least, most, expected_length)
            if (link * abs(y[-1]) <= STEP_RESIDUAL * self.slope) if self.slope > 0 else y.any():
                break
        s = np.zeros(self.g.size)
        for weight, (q, _, _) in zip(y, self._lanczos(), strict=False):
            s += weight * q
        return Step(s, rho)

    def _projections(self, most: int) -> Iterator[tuple[FreeModel, float]]:
        """The model on ever larger spaces, and the length of the part of the last product that leaves each."""
        diagonal, links, due = [], [], 1
        for size, (_, entry, link) in zip(range(1, most + 1), self._lanczos(), strict=False):
            diagonal.append(entry)
            links.append(link)
            if size in (due, most) or link == 0:
                bands = [links[:-1], diagonal, links[:-1]]
                t = scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size), dtype=np.float64)
                yield FreeModel(self.slope * np.eye(1, size)[0], scipy.sparse.csr_array(t), self.offset), link
                due = math.ceil(SPACE_GROWTH * size)

    def _lanczos(self) -> Iterator[tuple[Array, float, float]]:
        """Each vector q, q'Hq and the link to the next. It ends at a product that is not finite."""
        q, previous, link = self.first / norm(self.first), np.zeros(self.g.size), 0.0
        while math.isfinite(size := norm(image := self.h @ q)):
            image = image - link * previous
            entry = float(q @ image)
            image -= entry * q
            link = norm(image) if norm(image) > INVARIANT * size else 0.0
            yield q, entry, link
            if link == 0:
                return
            q, previous = image / link, q
