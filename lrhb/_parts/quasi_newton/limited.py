"""A limited-memory BFGS model, and its minimiser over a box and a few rows in time linear in n."""

from typing import Any

import numpy as np

from lrhb._parts.polyhedra.polytope import REMNANT, Polytope
from lrhb._parts.quasi_newton.dense import SOFTENING, Minimiser, unit_pair, whole_norm
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Mask, State
from lrhb._vectors.parallel import holds_everywhere, max_norm, summed

MEMORY, STIFFEST, NEWEST = 24, 12, 4  # pairs: in all, and of each kind that stay when the memory is full
SYMMETRIC = 0.05  # pairs come from one quadratic if |s_i'y_j - s_j'y_i| <= SYMMETRIC sqrt(s_i'y_i s_j'y_j)
INDEPENDENT = 1e-8  # an eigenvalue of S'S below this marks a combination of steps that is mostly rounding
ROUNDS = 12  # of Newton's method on the faces; most solves take 2 to 4
ENOUGH = 0.01  # the solve ends when a round can add no more than this share of the decrease
BLOCK = 2**14  # variables whose columns are gathered at once, so that they stay in the cache


class LimitedBFGS:
    """B = sigma I - W inv(K) W' for W = (sigma S, Y), as Byrd, Nocedal and Schnabel (1994) write it.

    `pairs` has rows s, y with |s| = 1, the oldest first. `products` has s_i's_j and s_i'y_j, for i no older than j.
    """

    SAVED = ("products", "sigma", "is_blank", "pairs_in_use")

    def __init__(self, n: int, comm: Any = None) -> None:
        self.comm = comm
        self.pairs, self.products = np.zeros((2 * MEMORY, n)), np.zeros((MEMORY, 2 * MEMORY))
        self.sigma = 1.0
        self.pairs_in_use = 0
        self.is_blank = True

    def forget(self) -> None:
        self.pairs_in_use, self.is_blank = 0, True

    def start(self, sigma: float) -> None:
        self.sigma, self.is_blank = sigma, False

    @property
    def _in_use(self) -> Array:
        return self.pairs[: 2 * self.pairs_in_use]

    def update(self, s: Array, y: Array, curvature: float) -> None:
        """`curvature` is s'Bs."""
        if (pair := unit_pair(s, y, curvature, self.comm)) is None:
            return
        s, y, curvature, _, is_convex = pair
        if not is_convex:
            self.sigma, self.pairs_in_use = SOFTENING * min(self.sigma, curvature), 0
            return
        if self.pairs_in_use == MEMORY:
            self._condense()
        self.pairs[2 * self.pairs_in_use], self.pairs[2 * self.pairs_in_use + 1] = s, y
        # Between the usual two: s'y is often rejected, and y'y / s'y is timid.
        self.sigma = float(whole_norm(y * (s != 0), self.comm))
        self.pairs_in_use += 1
        self.products[self.pairs_in_use - 1, : 2 * self.pairs_in_use] = summed(self.comm, self._in_use @ s)

    def _condense(self) -> None:
        """Keep the newest pairs, and the combinations of all along which f is stiffest.

        A model that forgets those overshoots: least variance under 8 factors then takes 719 calls in place of 40.
        """
        products = summed(self.comm, self.pairs[::2] @ self.pairs.T)
        ss, sy, mix = products[:, ::2], products[:, 1::2], np.eye(MEMORY)[-STIFFEST - NEWEST :]
        sizes = np.sqrt(np.abs(np.diagonal(sy)))
        if (np.abs(sy - sy.T) <= SYMMETRIC * sizes * sizes[:, None]).all():
            lengths, axes = np.linalg.eigh(ss)
            basis = axes[:, lengths > INDEPENDENT] / np.sqrt(lengths[lengths > INDEPENDENT])
            curvatures, axes = np.linalg.eigh(basis.T @ (sy + sy.T) @ basis / 2)
            stiffest = (basis @ axes)[:, curvatures > np.diagonal(sy).min()][:, -STIFFEST:]
            mix = np.vstack([stiffest.T, mix[-NEWEST:]])
        self.pairs_in_use, both = len(mix), np.kron(mix, np.eye(2))
        for start in range(0, self.pairs.shape[1], BLOCK):
            self._in_use[:, start : start + BLOCK] = both @ self.pairs[:, start : start + BLOCK]
        self.products[: self.pairs_in_use, : 2 * self.pairs_in_use] = mix @ products @ both.T

    def _middle(self) -> Array:
        """K for B / sigma and the rows s, y / sigma."""
        k = self.pairs_in_use
        ss, sy, middle = self.products[:k, : 2 * k : 2], self.products[:k, 1 : 2 * k : 2], np.zeros((2 * k, 2 * k))
        middle[::2, ::2] = np.tril(ss) + np.tril(ss, -1).T
        middle[::2, 1::2] = np.tril(sy, -1) / self.sigma
        middle[1::2, ::2] = middle[::2, 1::2].T
        middle[1::2, 1::2] = -np.diag(np.diagonal(sy)) / self.sigma
        return middle

    def minimiser(self, region: Polytope, g: Array) -> Minimiser | None:
        """None if the projections fail.

        The minimiser is the projection s of -g + Wp for the p with Kp = W's. That equation is linear on each face,
        and Newton's method solves it. It may cycle, so the best point on the segments to its iterates is kept.
        """
        pairs, middle, g = self._in_use, self._middle(), g / self.sigma
        scales = np.tile([1, 1 / self.sigma], len(pairs) // 2)
        comm, gram = self.comm, _FreeGram(pairs, region.rows, self.comm)
        has_origin = bool((region.low[region.n :] <= 0).all() and (region.high[region.n :] >= 0).all())
        p = np.zeros(len(pairs))
        weights = None
        best, best_image, value = np.zeros(g.size), np.zeros(len(pairs)), 0.0
        for turn in range(ROUNDS):
            if (found := region.nearest((p * scales) @ pairs - g, weights)) is None:
                break
            s, weights = found
            image, move, multipliers = scales * summed(comm, pairs @ s), s - best, weights
            pull = _solve(middle, image - best_image)
            slope, bend = summed(comm, [move @ (g + best), move @ move])
            slope, bend = slope - pull @ best_image, bend - pull @ (image - best_image)
            if turn == 0 and not has_origin:
                best, best_image, value = s, image, slope + bend / 2
            elif slope < 0:
                # The end of the segment has the bounds exactly, which is worth a little of the decrease.
                share = (
                    1.0 if slope + bend <= 0 or (slope + bend) ** 2 <= 2 * ENOUGH * abs(value) * bend else -slope / bend
                )
                best, best_image = s if share == 1 else best + share * move, best_image + share * (image - best_image)
                value += share * (slope + share * bend / 2)
            free = (region.lower < s) & (s < region.upper)
            if len(pairs) == 0 or (turn and best is s and holds_everywhere(comm, np.array_equal(free, gram.free))):
                break
            held = np.flatnonzero((weights != 0) | region.is_equality[region.n :])
            chosen, both = np.append(np.arange(len(pairs)), len(pairs) + held), np.append(scales, np.ones(held.size))
            system = gram.on(free)[np.ix_(chosen, chosen)] * both * both[:, None]
            system[: len(pairs), : len(pairs)] -= middle
            residual = middle @ p - image
            change = _solve(system, np.append(residual, np.zeros(held.size)))
            error = _solve(middle, residual)
            if best is s and abs((change[: len(pairs)] + error) @ (middle @ error)) <= 2 * ENOUGH * abs(value):
                break
            p, weights = p + change[: len(pairs)], weights.copy()
            weights[held] += change[len(pairs) :]
        if found is None and value == 0:
            return None
        if max_norm(comm, best) <= REMNANT * max_norm(comm, g):
            return Minimiser(0 * best, 0 * best, self.sigma * multipliers)
        bs = self.sigma * (best - (scales * _solve(middle, best_image)) @ pairs)
        return Minimiser(best, bs, self.sigma * multipliers)

    def get_state(self) -> State:
        return {"pairs": self._in_use}

    def set_state(self, record: State) -> None:
        require(self.pairs_in_use <= MEMORY and record["pairs"].shape == self._in_use.shape, "the number of pairs")
        self._in_use[...] = record["pairs"]


class _FreeGram:
    """The products of the pairs and the rows over the free variables, corrected for those that change."""

    def __init__(self, pairs: Array, rows: Array, comm: Any) -> None:
        self.parts, self.free, self.comm = (pairs, rows), np.zeros(pairs.shape[1], bool), comm
        self.matrix = np.zeros((len(pairs) + len(rows),) * 2)

    def on(self, free: Mask) -> Array:
        if np.count_nonzero(free != self.free) >= np.count_nonzero(free):
            self.matrix = self._over(free)
        else:
            self.matrix = self.matrix + self._over(free & ~self.free) - self._over(self.free & ~free)
        self.free = free
        return np.asarray(summed(self.comm, self.matrix))

    def _over(self, mask: Mask) -> Array:
        total, indices = np.zeros(self.matrix.shape), np.flatnonzero(mask)
        for start in range(0, indices.size, BLOCK):
            block = np.vstack([part.take(indices[start : start + BLOCK], axis=1) for part in self.parts])
            total += block @ block.T
        return total


def _solve(matrix: Array, vector: Array) -> Array:
    """A symmetric system that may be singular, and whose rows differ greatly in size."""
    if not (vector.size and np.isfinite(matrix).all() and np.isfinite(vector).all()):
        return np.zeros(vector.size)
    sizes = np.sqrt(np.abs(matrix).max(axis=1))
    sizes[sizes == 0] = 1
    return np.asarray(np.linalg.lstsq(matrix / sizes / sizes[:, None], vector / sizes)[0] / sizes)
