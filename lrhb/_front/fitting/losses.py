"""The cost of a vector of residuals, plain or robust."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lrhb._parts.inputs import EPSILON, real_array
from lrhb._vectors.arrays import Array

# The least second derivative, as a share of rho'. With none, fits from a far start take 50% more evaluations, and with
# all of it, which is reweighted least squares, 15% more.
LEAST_WEIGHT = 0.2


def _huber(z: Array) -> tuple[Array, ...]:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0, -0.5 / root**3)


def _soft_l1(z: Array) -> tuple[Array, ...]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3  # 2 (root - 1) would cancel for a small z


def _cauchy(z: Array) -> tuple[Array, ...]:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> tuple[Array, ...]:
    return np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2


# Each gives rho(z) and its first two derivatives.
LOSSES: dict[str, Callable[[Array], Any] | None] = {
    "linear": None, "huber": _huber, "soft_l1": _soft_l1, "cauchy": _cauchy, "arctan": _arctan,
}  # fmt: skip


class Loss:
    """cost = C^2 sum rho(r^2 / C^2) / 2, where C is `f_scale`."""

    def __init__(self, loss: Any, f_scale: float) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            raise ValueError(f"loss={loss!r:.200}: must be a function or one of {', '.join(map(repr, LOSSES))}")
        self.rho, self.scale = loss if callable(loss) else LOSSES[loss], f_scale
        self.is_least_at_zero = not callable(loss)

    def __call__(self, r: Array, least_weight: float = LEAST_WEIGHT) -> tuple[float, Array, Array | None]:
        """The cost, its derivative by each residual, and its second derivative, which is None where it is 1.

        That is rho' + 2 z rho'', kept at `least_weight` rho' or above.
        """
        with np.errstate(all="ignore"):
            if self.rho is None:
                return float(r @ r) / 2, r, None
            z = (r / self.scale) ** 2
            rho = real_array("the value of loss", self.rho(z))
            if rho.shape != (3, r.size):
                raise ValueError(f"loss returned shape {rho.shape}: it must be {(3, r.size)}, for rho, rho' and rho''")
            cost = self.scale**2 * float(rho[0].sum()) / 2 if np.isfinite(r).all() else np.nan
            return cost, rho[1] * r, np.fmax(rho[1] + 2 * rho[2] * z, np.fmax(least_weight * rho[1], EPSILON))
