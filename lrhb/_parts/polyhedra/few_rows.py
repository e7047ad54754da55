"""A polytope of few rows on many variables, on which every operation is linear in n.

The projection of v is clip(v + A'w), for the weights w that maximise a concave, piecewise quadratic function.
"""

import numpy as np

from lrhb._parts.constraints.linear import MAX_VARIABLES
from lrhb._parts.polyhedra.clipping import change_along, clip, row_products
from lrhb._parts.polyhedra.location import Location
from lrhb._parts.polyhedra.polytope import FEW_ULPS, ROUNDING, SNAP_THRESHOLD, EmptySet, Polytope
from lrhb._parts.polyhedra.quadratic import minimise_quadratic
from lrhb._vectors.arrays import Array, Mask
from lrhb._vectors.parallel import holds_everywhere, max_norm, summed

NEWTON_STEPS = 200  # most projections take under 10; a vertex with 50 rows has taken 60
SEARCH_STEPS = 60  # enough to bisect the logarithm of a step over the range of RIDGE, and then the step
RIDGE = 1e-12  # added to the Gram matrix of unit rows, which is singular where they have no free variable
CLOSE = 0.01  # a search ends once the slope and the next correction are this small, relatively
REFINEMENTS = 4  # each projection of a projection removes the rounding of the last
NUDGES = 10  # at most this many Newton steps are spent on the rounding of one projection
ACCURATE = 1e-9  # a projection has failed if it misses a row a by more than ACCURATE |a|'|x|


class FewRowsPolytope(Polytope):
    def products(self, x: Array) -> Array:
        return self.products_and_terms(x)[0]

    def products_and_terms(self, x: Array) -> tuple[Array, Array]:
        """a'x and |a|'|x| for each row a."""
        products, terms = summed(self.comm, row_products(self.rows, x))
        return products, terms

    def locate(self, x: Array) -> Location:
        products, terms = self.products_and_terms(x)
        return Location(
            self.low, self.high, x, products, ROUNDING * terms + FEW_ULPS * min(1.0, max_norm(self.comm, x))
        )

    def nearest(self, x: Array, guess: Array | None = None) -> tuple[Array, Array] | None:
        """The projection, to the rounding of x, and the weights of the rows. `guess` is a start for those."""
        point, weights, is_found = _Dual(self, x).maximise(np.zeros(len(self.rows)) if guess is None else guess)
        return (point, weights) if is_found else None

    def project(self, x: Array) -> Array | None:
        point = x
        for _ in range(REFINEMENTS):
            if not holds_everywhere(self.comm, np.isfinite(point).all()) or (found := self.nearest(point)) is None:
                break
            if self.contains(found[0]):
                return found[0]
            point = self._without_remnants(found[0], max_norm(self.comm, x))
        return self._as_dense().project(x) if self.n <= MAX_VARIABLES and self.comm is None else None

    def _as_dense(self) -> Polytope:
        return Polytope(self.lower, self.upper, self.rows, self.low[self.n :], self.high[self.n :])

    def projected_step(self, step: Array) -> Array:
        found = self.nearest(step)
        return np.clip(step, self.lower, self.upper) if found is None else found[0]

    def _tidy(self, x: Array) -> Array:
        """Variables that are on a bound stay there."""
        (point, free), n = clip(x, self.lower, self.upper), self.n
        location = self.locate(point)
        at = location.values
        if not (np.maximum(self.low[n:] - at[n:], at[n:] - self.high[n:]) > SNAP_THRESHOLD * location.tolerances).any():
            return point
        is_held = np.append(~free, np.zeros(len(self.rows), bool))
        snapped = self.with_bounds(np.where(is_held, at, self.low), np.where(is_held, at, self.high)).project(point)
        return point if snapped is None else snapped

    def feasible_start(self, x0: Array) -> Array:
        point = self.project(x0)
        if point is not None:
            return point
        dual = _Dual(self, x0)
        if dual.proves_empty(dual.maximise(np.zeros(len(self.rows)))[1]):
            raise EmptySet
        if self.comm is not None:
            raise ValueError("no x was found that satisfies both bounds and constraints")
        return super().feasible_start(x0)

    def along_face(self, x: Array, direction: Array) -> Array:
        is_held = np.logical_or(*self.active(x))
        free = ~is_held[: self.n]
        rows = self.rows[is_held[self.n :]] * free
        direction = direction * free
        gram = summed(self.comm, rows @ rows.T)
        for _ in range(2):  # the second pass removes the rounding errors of the first
            direction = direction - np.linalg.lstsq(gram, summed(self.comm, rows @ direction))[0] @ rows
        return direction

    def multipliers(self, gradient: Array, at_low: Mask, at_high: Mask) -> Array:
        cone = self.with_bounds(np.where(at_low, 0.0, -np.inf), np.where(at_high, 0.0, np.inf))
        found = cone.nearest(-gradient)
        if found is None:
            return np.where(at_low | at_high, np.nan, 0.0)
        rest, n = gradient - found[1] @ self.rows, self.n
        return np.concatenate([np.where(np.where(rest > 0, at_low[:n], at_high[:n]), rest, 0), found[1]])


class _Dual:
    """Newton's method on the weights. Each step solves a quadratic program with one variable for each row."""

    def __init__(self, polytope: FewRowsPolytope, x: Array) -> None:
        self.polytope, self.x, self.rows, self.comm = polytope, x, polytope.rows, polytope.comm
        self.low, self.high = polytope.low[polytope.n :], polytope.high[polytope.n :]

    def maximise(self, weights: Array) -> tuple[Array, Array, bool]:
        """The point, the weights, and whether they meet the optimality conditions."""
        polytope, nudges, least = self.polytope, 0, np.inf
        weights = np.where(np.isfinite(np.where(weights > 0, self.low, self.high)), weights, 0)
        moved = self.x + weights.dot(self.rows) if weights.any() else self.x.copy()
        floor, last_miss = FEW_ULPS * max_norm(self.comm, self.x), np.inf
        for _ in range(NEWTON_STEPS):
            point, free = clip(moved, polytope.lower, polytope.upper)
            values, terms = polytope.products_and_terms(point)
            misses = np.abs(self._sides(weights, values) - values)
            if (misses <= SNAP_THRESHOLD * ROUNDING * terms).all():
                return point, weights, True
            terms = terms + polytope.products_and_terms(self.x * free)[1] + floor
            is_accurate = bool((misses <= ACCURATE * terms).all())
            if is_accurate and (nudges == NUDGES or misses.max() > least / 2):
                break
            nudges, least = nudges + is_accurate, misses.max() if is_accurate else np.inf
            change = self._newton(weights, values, free)
            if change is None or not change.any():
                break
            direction = change.dot(self.rows)
            step = self._search(weights, change, moved, direction, values)
            if step == 0:
                break
            weights = weights + step * change
            is_slow, last_miss = misses.max() > last_miss / 2, misses.max()
            if step == 1 and is_slow and not is_accurate and self.proves_empty(weights):
                break
            moved += direction if step == 1 else step * direction
        return point, weights, is_accurate

    def proves_empty(self, weights: Array) -> bool:
        """By Farkas's lemma: with these weights, no point of the box reaches the weighted sum of the rows' bounds."""
        normal, polytope = weights @ self.rows, self.polytope
        counts = np.abs(normal) > FEW_ULPS * (np.abs(weights) @ polytope.row_sizes)
        furthest = np.where(normal > 0, polytope.upper, polytope.lower)[counts] * normal[counts]
        needed = weights * self._sides(weights, np.zeros(weights.size))
        reached, size = summed(self.comm, [furthest.sum(), np.abs(furthest).sum()])
        return bool(needed.sum() - reached > ACCURATE * (np.abs(needed).sum() + size))

    def _sides(self, weights: Array, values: Array) -> Array:
        """The value that each row must have, given the sign of its weight."""
        return np.where(weights > 0, self.low, np.where(weights < 0, self.high, np.clip(values, self.low, self.high)))

    def _newton(self, weights: Array, values: Array, free: Mask) -> Array | None:
        block, k = self.rows.compress(free, axis=1), weights.size
        curvatures, axes = np.linalg.eigh(summed(self.comm, block @ block.T))
        root = axes * np.sqrt(np.maximum(curvatures, 0) + RIDGE)
        lengths, open_ = np.linalg.norm(root, axis=1), np.full(k, np.inf)
        low, high = (self.low - values) / lengths, (self.high - values) / lengths
        answer = minimise_quadratic(
            None, weights @ root, root / lengths[:, None], np.append(-open_, low), np.append(open_, high)
        )
        if answer is None:
            return None
        # The change is solved for on its own, since it may be far below the rounding of the weights.
        held, gram = answer[1][k:] != 0, root @ root.T
        change = -weights
        misses = self._sides(answer[1][k:], values) - values - gram[:, ~held] @ change[~held]
        change[held] = np.linalg.solve(gram[np.ix_(held, held)], misses[held])
        is_wrong = ((weights + change) * answer[1][k:] < 0) & (self.low < self.high)
        return np.where(is_wrong, -weights, change)

    def _search(self, weights: Array, change: Array, moved: Array, direction: Array, values: Array) -> float:
        """The step in [0, 1] at which the slope, which decreases piecewise linearly, is about zero."""
        lower, upper = self.polytope.lower, self.polytope.upper
        first = change @ (self._sides(np.where(weights == 0, change, weights), values) - values)
        short, long, step = 0.0, 1.0, 1.0
        for _ in range(SEARCH_STEPS if first > 0 else 0):
            used, curvature = summed(self.comm, np.array(change_along(moved, direction, step, lower, upper)))
            there = weights + step * change
            sides = self._sides(np.where(there == 0, weights, there), values)
            slope = change @ (sides - values) - used
            if slope >= 0 and (step == 1 or slope <= CLOSE * first):
                return step
            correction = slope / curvature
            if abs(slope) <= CLOSE * first and abs(correction) <= CLOSE * step:
                return step
            short, long = (step, long) if slope > 0 else (short, step)
            if long - short <= FEW_ULPS * long:
                return long
            step += correction
            if not short < step < long:
                step = float(np.sqrt(short * long)) if short > 0 else long * CLOSE
        return short
