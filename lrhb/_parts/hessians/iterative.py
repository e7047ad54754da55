"""Large Newton equations by conjugate gradients, on the last factors for as long as those will do."""

from typing import Any

import numpy as np
import scipy.sparse

from lrhb._parts.hessians import cholmod
from lrhb._parts.hessians.factors import ShiftedFactor, band_width
from lrhb._parts.hessians.matrices import hessian_from_record, hessian_record
from lrhb._parts.hessians.operators import Operator
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Mask, State

LEAST_ORDER = 20_000  # below it, a factorisation of a grid costs no more than the iterations would
MOST_ON_OLD_FACTORS = 30  # iterations; on a grid, new factors cost about as much
MOST_ITERATIONS = 2000  # an iterate that has not converged by then is still a direction of descent
DOMINANT = 1.5  # a row with |h_ii| > DOMINANT times its other entries is nearly solved by its diagonal alone
WHOLE = 0.8  # if a larger share of the rows is left to factor, all are, so that the symbolic analysis can be reused
REFACTOR_SHARE = 0.5  # of the rows factored: when so few are left, new factors pay by their cheaper solves


def suits_iterations(h: Any) -> bool:
    """CHOLMOD factors a grid in the time of seven solves, which no iteration beats."""
    return isinstance(h, Operator) or (h.shape[0] >= LEAST_ORDER and cholmod.library() is None and not band_width(h))


class IterativeSystem:
    """(h + diag(shift)) x = b. The preconditioner is the diagonal for the dominant rows, and for the `core` the
    factors of some earlier matrix. An `Operator` has no core.

    It takes a matrix for positive definite unless its factors or the iterations show that it is not.
    """

    def __init__(self) -> None:
        self.factors: ShiftedFactor | None = None
        self.source: tuple[Any, Array] | None = None  # of the factors

    def start(self, h: Any, shift: Array, b: Array, tolerance: float) -> bool:
        """Take a new matrix, and solve a first system with it. Returns whether it seems positive definite.

        `tolerance` is the share of the quadratic's decrease that a solution may leave.
        """
        self.h, self.shift, self.tolerance, self.x = h, shift, tolerance, np.zeros(b.size)
        self.diagonal = h.diagonal() + shift
        self.core = _core_of(h, shift)
        self.is_fresh = False
        if isinstance(h, Operator):
            self.diagonal[self.diagonal == 0] = self.diagonal.max() or 1
        if not (self.diagonal.min() > 0 and self.diagonal.max() < np.inf):
            return False
        if (self.source is None or self.core.sum() <= REFACTOR_SHARE * self.rows.size) and not self._refactor():
            return False
        self.solved = np.empty(0)
        return self._iterate(b)

    def solve(self, b: Array) -> Array:
        """From the last solution. If negative curvature shows only now, the solution is still a descent direction."""
        if not np.array_equal(b, self.solved):
            self._iterate(b)
        return self.x.copy()

    def _refactor(self) -> bool:
        self.is_fresh = True
        return self._factor(self.h, self.shift, self.core)

    def _factor(self, h: Any, shift: Array, core: Mask) -> bool:
        self.source = None
        if not core.any():
            self.factors = None
            return True
        is_whole = core.mean() > WHOLE
        self.rows = np.flatnonzero(core | is_whole)
        block = h if is_whole else scipy.sparse.csr_array(h[self.rows][:, self.rows])
        if self.factors is None:
            self.factors = ShiftedFactor(block)
        else:
            self.factors.replace(block)
        if self.factors.factor(shift[self.rows]):
            self.source = h, shift
        return self.source is not None

    def _precondition(self, r: Array) -> Array:
        z: Array = r / self.diagonal
        if self.factors is not None and self.source is not None:
            kept = self.core[self.rows] | self.is_fresh
            z[self.rows[kept]] = self.factors.solve(r[self.rows] * kept)[kept]
        return z

    def _iterate(self, b: Array) -> bool:
        self.solved = b.copy()
        if not self.is_fresh:
            if self._converges(b, MOST_ON_OLD_FACTORS):
                return True
            if not self._refactor():
                return False
        return self._converges(b, MOST_ITERATIONS) is not False

    def _converges(self, b: Array, most: int) -> bool | None:
        """Conjugate gradients. Returns False on meeting no positive curvature, and None if they run out."""
        x, r = self.x, b.copy()
        if x.any():  # start from its best multiple
            image = self.h @ x + self.shift * x
            length = (b @ x) / (x @ image)
            x *= length if np.isfinite(length) else 0
            r -= length * image if np.isfinite(length) else 0
        total, p = b @ x, self._precondition(r)
        rz = r @ p
        for count in range(1, most + 1):
            if rz == 0:
                return True
            image = self.h @ p + self.shift * p
            length = rz / (p @ image)
            if not 0 < length < np.inf:
                return False
            x += length * p
            r -= length * image
            decrease, z = length * rz, self._precondition(r)
            total, previous, rz = total + decrease, rz, r @ z
            if (
                count * decrease * min(rz / previous, 1) <= self.tolerance * total
            ):  # Nash and Sofer's test, a step ahead
                return True
            p *= rz / previous
            p += z
        return None

    def get_state(self) -> State:
        return {"factored": self.source and {"h": hessian_record(self.source[0]), "shift": self.source[1]}}

    def set_state(self, record: State) -> None:
        if (source := record["factored"]) is not None:
            shift = source["shift"].copy()
            require(source["h"]["form"] == "sparse", "the form of the matrix that was factored")
            with np.errstate(all="ignore"):
                h = hessian_from_record(source["h"], shift.size)
                require(self._factor(h, shift, _core_of(h, shift)), "the matrix that was factored")


def _core_of(h: Any, shift: Array) -> Any:
    """The rows whose diagonal is not dominant."""
    if isinstance(h, Operator):
        return np.zeros(shift.size, bool)
    diagonal = h.diagonal()
    return diagonal + shift < DOMINANT * (abs(h) @ np.ones(shift.size) - abs(diagonal))
