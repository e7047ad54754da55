"""A Hessian that is known only by its products with vectors."""

from collections.abc import Callable

import numpy as np

from lrhb._vectors.arrays import Array, Indices, Mask
from lrhb._vectors.space import pseudorandom

PROBES = 8  # products for the sizes of the rows, which they give to within a quarter or so

Product = Callable[[Array], Array]


class Operator:
    """`sizes` stands in for the diagonal. The rows and columns that are not `kept` are zero.

    No checkpoint can hold the `product`: the front end that resumes one gives it again.
    """

    def __init__(self, product: Product | None, sizes: Array, kept: Mask | bool = True) -> None:
        self.product, self.sizes, self.kept = product, sizes, kept

    @classmethod
    def probed(cls, product: Product, n: int) -> "Operator":
        """With the lengths of the rows, as products with random signs show them."""
        sizes = np.zeros(n)
        for draw in range(PROBES):
            image = product(np.copysign(1, pseudorandom(n, draw=draw)))
            with np.errstate(all="ignore"):
                sizes = np.hypot(sizes, image / np.sqrt(PROBES))
        return cls(product, sizes)

    def __matmul__(self, v: Array) -> Array:
        if self.product is None:
            raise RuntimeError("this checkpoint's Hessian is known by products: resume it by minimize, with its hessp")
        return self.product(v) if self.kept is True else self.product(v * self.kept) * self.kept

    def scaled(self, units: Array) -> "Operator":
        return Operator(lambda v: units * (self @ (units * v)), self.diagonal() * units * units)

    def block(self, rows: Indices) -> "Operator":
        """The principal one."""

        def product(v: Array) -> Array:
            whole = np.zeros(self.sizes.size)
            whole[rows] = v
            return (self @ whole)[rows]

        return Operator(product, self.diagonal()[rows])

    def diagonal(self) -> Array:
        return self.sizes * self.kept
