"""Whether the residuals of a sum of squares are zero. Since the cost has no lower value, that needs no verification."""

from typing import Any

import numpy as np

from lrhb._parts.hessians.dense import two_norm
from lrhb._vectors.arrays import Array

ULPS = 10  # of x; with 100, NIST's Lanczos1, whose residuals are 1e-13, would come close to counting as an exact fit
# A solution at x = 0 has no rounding error. It is taken as reached once |r| <= SMALL_R |r0| and |x| <= SMALL_X |x0|,
# and x has gone on shrinking by SHRINKING for IN_A_ROW iterations. Near a tiny solution it would have settled sooner.
SMALL_R, SMALL_X, SHRINKING, IN_A_ROW = 1e-12, 1e-3, 0.9, 5


class ExactFit:
    def __init__(self, x0: Array, r0: Array) -> None:
        self.first_x, self.first_r = abs(x0).max(), two_norm(r0)
        self.last_x, self.in_a_row = self.first_x, 0

    def is_met(self, x: Array, r: Array, jacobian: Any, precision: float) -> bool:
        """|r| <= ULPS eps | |J| |x| |, which is what rounding x would do; or x and r are vanishing together."""
        length, size = two_norm(r), abs(x).max()
        if size != self.last_x:
            is_tiny = length <= SMALL_R * self.first_r and size <= SMALL_X * self.first_x
            self.in_a_row = self.in_a_row + 1 if is_tiny and size <= SHRINKING * self.last_x else 0
            self.last_x = size
        return self.in_a_row >= IN_A_ROW or bool(length <= ULPS * precision * two_norm(abs(jacobian) @ abs(x)) < np.inf)
