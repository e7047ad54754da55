"""A bundle of gradients, by which a nonsmooth minimiser is recognised although no gradient there is small."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lrhb._parts.polyhedra.nonnegative import nonnegative_fit
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, State
from lrhb._vectors.blas_threads import one_blas_thread

if TYPE_CHECKING:
    from lrhb._parts.point import Point
    from lrhb._parts.sets.box import Box

MOST_VARIABLES = 1000  # the points are held whole
SPARE_POINTS, MOST_POINTS = 20, 220  # a vertex takes n + 1 gradients, and about every other trial shows a new one
# A convex combination of the gradients is zero if each component < CANCELLED times its largest size. A sharp valley
# that slopes more gently is taken for a minimum.
CANCELLED = 1e-5
NEIGHBOURHOOD = 1e-3  # only points with |y_i - x_i| <= NEIGHBOURHOOD |x_i| count: a farther plane may touch f by chance


def _has_zero_mean(g: Array, may_be_positive: ArrayLike = (), may_be_negative: ArrayLike = ()) -> bool:
    """Whether a weighted mean of the columns is zero, but for the rows listed, which may have one sign."""
    n, count = g.shape
    rows = np.arange(n)[:, None]
    columns = np.hstack([g, -1.0 * (rows == may_be_positive), rows == may_be_negative])
    system = np.vstack([columns, np.arange(columns.shape[1]) < count])
    weights = nonnegative_fit(system, np.eye(1, n + 1, n)[0])
    return weights is not None and bool(abs(columns @ weights).max() < CANCELLED * weights[:count].sum())


class Bundle:
    """The last points with their gradients.

    Each gives a plane that lies below a convex f. If some of them pass just below f at x and a mean of their
    gradients is zero, then x is a minimiser but for that gap. Across a jump or a pole the gap stays large.
    """

    def __init__(self, n: int) -> None:
        self.rows, self.most = np.empty((0, 2 * n + 1)), min(2 * n + SPARE_POINTS, MOST_POINTS)

    def add(self, point: "Point") -> None:
        """It replaces those on the same piece of f, so that a long search does not crowd out the other pieces."""
        g = self.rows[:, 1 + point.g.size :]
        with np.errstate(all="ignore"):
            others = self.rows[(abs(g - point.g) > CANCELLED * abs(g).max(axis=0, initial=0)).any(axis=1)]
        self.rows = np.vstack([others[1 - self.most :], np.concatenate([[point.f], point.x, point.g])])

    def cancels(self, box: "Box", point: "Point", sizes: Array, allowed: float) -> bool:
        """`allowed` is the gap."""
        f, (x, g) = self.rows[:, 0], np.hsplit(self.rows[:, 1:], 2)
        with one_blas_thread, np.errstate(all="ignore"):
            gaps = abs(point.f - f - ((point.x - x) * g).sum(axis=1))
            g = g[(gaps <= allowed) & (abs(point.x - x) <= NEIGHBOURHOOD * sizes).all(axis=1)]
            largest = abs(g).max(axis=0, initial=0)
            counts = (largest * sizes > allowed) & (box.lower < box.upper)
            if len(g) < 2 or not counts.any():
                return False
            g = (g[:, counts] / largest[counts]).T
            at_lower, at_upper = (
                (gap * largest <= allowed)[counts] for gap in (point.x - box.lower, box.upper - point.x)
            )
            # Most runs that come here are smooth. So the cheap conditions go first, and those of the bounds last.
            has_negative, has_positive = g.min(axis=1) < CANCELLED, g.max(axis=1) > -CANCELLED
            if not ((has_negative | at_lower) & (has_positive | at_upper)).all():
                return False
            is_free, is_in_doubt = ~(at_lower | at_upper), (has_negative & at_lower) | (has_positive & at_upper)
            if is_in_doubt.any() and is_free.any() and not _has_zero_mean(g[is_free]):
                return False
            rows = is_free | is_in_doubt
            return not rows.any() or _has_zero_mean(
                g[rows], np.flatnonzero(at_lower[rows]), np.flatnonzero(at_upper[rows])
            )

    def get_state(self) -> State:
        x, g = np.hsplit(self.rows[:, 1:], 2)
        return {"f": self.rows[:, 0], "x": x, "g": g}

    def set_state(self, record: State) -> None:
        require(len(record["f"]) <= self.most, "the number of points of the bundle")
        width = self.rows.shape[1]
        self.rows = np.column_stack([record["f"], record["x"], record["g"]])
        require(self.rows.shape[1] == width and np.isfinite(record["g"]).all(), "the points of the bundle")
