"""Limited-memory BFGS whose initial matrix is diagonal, for variables in mixed units."""

import copy

import numpy as np

from lrhb._parts.polyhedra.polytope import Polytope
from lrhb._parts.quasi_newton.dense import Minimiser, whole_norm
from lrhb._parts.quasi_newton.limited import LimitedBFGS
from lrhb._vectors.arrays import Array
from lrhb._vectors.parallel import summed

# The units come from at most MOST_PAIRS pairs and at least LEAST_PAIRS. They are used if they make tan^2 of the angle
# between the newest s and y < BETTER times what it was. A bowl in 301 variables of mixed units then takes 11 calls in
# place of 1,100, and a model of factors, which no diagonal fits, is left as it is.
MOST_PAIRS, LEAST_PAIRS, BETTER = 8, 3, 0.5


class RescaledLimitedBFGS(LimitedBFGS):
    """The units are found anew from the pairs for each step, so it has no more state."""

    def minimiser(self, region: Polytope, g: Array) -> Minimiser | None:
        if (units := self._better_units()) is None:
            return super().minimiser(region, g)
        scaled, k, comm = copy.copy(self), self.pairs_in_use, self.comm
        scaled.pairs = (self._in_use.reshape(k, 2, g.size) * np.array([1 / units, units])).reshape(2 * k, g.size)
        scaled.products = summed(comm, scaled.pairs[::2] @ scaled.pairs.T)
        s, y = scaled.pairs[-2:]
        scaled.sigma, steps = whole_norm(y * (s != 0), comm) / whole_norm(s, comm), region.in_units(units)
        found = LimitedBFGS.minimiser(scaled, steps, g * units)
        return found and Minimiser(found.s * units, found.bs / units, found.weights / steps.row_norms)

    def _better_units(self) -> Array | None:
        """(sum s_i^2 / sum y_i^2)^(1/4), which level a diagonal Hessian. The newest pair is kept to test them."""
        if self.pairs_in_use <= LEAST_PAIRS:
            return None
        older, (s, y) = self._in_use[-2 * MOST_PAIRS - 2 : -2], self._in_use[-2:]
        of_s, of_y = (np.einsum("ij,ij->j", rows, rows) for rows in (older[::2], older[1::2]))
        is_known = (of_s > 0) & (of_y > 0)
        logs = np.log(np.divide(of_s, of_y, out=np.ones(s.size), where=is_known)) / 4
        total, count = summed(self.comm, [logs.sum(), is_known.sum()])
        units, y = np.exp(logs - is_known * (total / max(count, 1))), y * (s != 0)
        sy, ss, yy, *scaled = summed(self.comm, [s @ y, *(v @ v for v in (s, y, s / units, y * units))])
        return units if scaled[0] * scaled[1] - sy**2 < BETTER * (ss * yy - sy**2) else None
