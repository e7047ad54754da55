"""A quasi-Newton model of -sum lambda_i c_i'', the constraints' part of the Hessian of the Lagrangian."""

import math

import numpy as np

from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.polyhedra.location import unit_rows
from lrhb._parts.quasi_newton.dense import psb_update
from lrhb._vectors.arrays import Array, Mask

STALE = 4  # B is scaled so that |Bs| <= STALE |y|, since the multipliers may have fallen
JUMP = 1e-2  # a slope has jumped if its change is at least this share of the largest
FADING = 0.8  # multiplies the diagonal at each step, where no slope has jumped; from 0.5 to 0.9 it hardly matters


class ConstraintCurvature:
    """`matrix` is for the smooth rows. Its updates are Powell's, since SR1 is unstable as the multipliers change.

    `diagonal` is for sums of terms like abs(x_i), whose pieces are too many for cuts alone: it takes a quarter of the
    calls for a limit on the turnover of 100 assets.
    """

    SAVED = ("matrix", "diagonal")

    def __init__(self, system: NonlinearSystem, n: int) -> None:
        self.system, self.matrix, self.diagonal = system, np.zeros((n, n)), np.zeros(n)

    def forget(self) -> None:
        self.matrix[...] = self.diagonal[...] = 0

    def in_units(self, units: Array) -> Array:
        matrix = self.matrix * units * units[:, None]
        matrix.flat[:: units.size + 1] += self.diagonal * units**2
        return matrix

    def update(
        self, here: Linearisation, there: Linearisation, multipliers: Array, is_nonsmooth: Mask, units: Array
    ) -> None:
        s = there.x - here.x
        self.diagonal *= FADING
        if is_nonsmooth.any():
            self._record_jumps(s, (multipliers * is_nonsmooth) @ (here.jacobian - there.jacobian), units)
        # Only the turn of a normal bends the set, so a change in its length is left out.
        (lengths, near), (_, far) = (unit_rows(point.jacobian * units) for point in (here, there))
        far[(self.system.low == self.system.high) & ((near * far).sum(axis=1) < 0)] *= -1  # across a double root
        y = (multipliers * ~is_nonsmooth * lengths) @ (near - far) / units
        if (image := norm(self.matrix @ s * units)) > (allowed := STALE * norm(y * units)):
            self.matrix *= allowed / image
        if not self.matrix.any() and 0 < (size := s @ y / np.float64(norm(s / units)) ** 2) < math.inf:
            self.matrix = np.diag(size / units**2)
        self.matrix = psb_update(self.matrix, s, y, units)

    def _record_jumps(self, s: Array, y: Array, units: Array) -> None:
        """If each slope that has jumped has done so the way that its own variable moved."""
        has_jumped = abs(y * units) > JUMP * abs(y * units).max()
        if (s * y)[has_jumped].min(initial=1) > 0 and np.isfinite(ratios := y[has_jumped] / s[has_jumped]).all():
            self.diagonal[has_jumped] = ratios
