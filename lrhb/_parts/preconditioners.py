"""The option `preconditioner`: a matrix B that is like the Hessian, up to a factor, in the forms that users have."""

import copy
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from lrhb._parts import inputs
from lrhb._parts.hessians.factors import ShiftedFactor
from lrhb._parts.hessians.matrices import Hessian, read_hessian, without
from lrhb._parts.options import POSITIVE_ARRAY, Rule, read_option
from lrhb._parts.sets.box import Box
from lrhb._vectors import parallel
from lrhb._vectors.arrays import Array, Mask, State
from lrhb._vectors.blas_threads import one_blas_thread

# A factorisation takes about as long as this many solves: 20 to 60 on meshes of 4,000 to 250,000 nodes.
SOLVES_PER_FACTORISATION = 30


def is_external(given: Any) -> bool:
    """Whether it is code of the user's, which no file can hold."""
    return callable(given) or hasattr(given, "matvec")


def is_diagonal(given: Any, n: int) -> bool:
    return isinstance(given, np.ndarray) and (given.shape != (n, n) or n == 1)


def _read(value: Any) -> Any:
    """A copy, so that the user may change theirs. The rest is checked once the number of variables is known."""
    if is_external(value):
        return value
    return copy.deepcopy(value if scipy.sparse.issparse(value) else inputs.real_array("preconditioner", value))


PRECONDITIONER = Rule(
    "a vector, a dense or sparse matrix, a LinearOperator, or a function solve(v, free)", "Any", _read
)


def read_diagonal(given: Array, box: Box, out: Array) -> None:
    inputs.spread("preconditioner", given, out, box.shape)
    read_option("preconditioner", given, POSITIVE_ARRAY)


def new_preconditioner(given: Any, box: Box) -> "Preconditioner | None":
    """None for a diagonal, which the methods apply themselves. It sends no message."""
    n = box.space.n
    if is_external(given):
        return Given(given, box.shape, box.space.comm)
    if given is None:
        return None
    if is_diagonal(given, n):
        read_diagonal(given, box, np.empty(n))
        return None
    if box.space.comm is not None:
        raise ValueError(
            "preconditioner is a matrix, but with comm it must be this rank's part of a diagonal, a LinearOperator, "
            "or a function solve(v, free)"
        )
    if (matrix := read_hessian(given, box.shape, "preconditioner")) is None:
        raise ValueError("preconditioner holds NaN or infinity: it must be finite")
    return Factored(matrix, box.lower == box.upper)


class Preconditioner:
    """`matrix` is B, if its entries are known. The `seconds` are those of the solves."""

    given: Any
    matrix: Any = None
    seconds = 0.0

    def solve(self, v: Array, free: Mask) -> Array:
        """inv(B_FF) v_F for the `free` variables F, and zero elsewhere. It may be only an approximation."""
        began = time.monotonic()
        try:
            return self._solve(np.where(free, v, 0), free)
        finally:
            self.seconds += time.monotonic() - began

    def is_exact_on(self, free: Mask) -> bool:
        return True

    def exact_copy(self) -> "Preconditioner":
        """One whose solves leave this one as it is."""
        return copy.copy(self)

    def spending(self) -> str:
        return f"{self.seconds:.3g} s in all"

    def _solve(self, v: Array, free: Mask) -> Array:
        raise NotImplementedError


class Given(Preconditioner):
    """The user's function solve(v, free), or operator. An operator cannot be restricted, so its product is masked."""

    def __init__(self, given: Any, shape: inputs.Shape, comm: Any) -> None:
        self.given, self.shape, self.comm = given, shape, comm
        n = math.prod(shape)
        self.call: Callable[[Array, Mask], Any] = given
        if hasattr(given, "matvec"):
            if getattr(given, "shape", (n, n)) != (n, n):
                raise ValueError(f"preconditioner has shape {given.shape}: it must have shape {(n, n)}")
            self.call = lambda v, free: given.matvec(v)

    def _solve(self, v: Array, free: Mask) -> Array:
        z = np.zeros(v.size)
        with parallel.together(self.comm):
            product = self.call(v.copy(), free.copy())
            if product is None:
                raise TypeError("preconditioner returned None: it must return inv(B) v")
            if np.shape(product) == (np.count_nonzero(free),):
                z[free] = inputs.real_array("the preconditioner's product", product)
            else:
                z[free] = inputs.read_vector("the preconditioner's product", product, self.shape)[free]
        with np.errstate(all="ignore"):
            sums = parallel.summed(self.comm, [np.einsum("i,i", v, z), np.einsum("i,i", v, v)])
        if math.isfinite(sums[1]) and not (0 < sums[0] < math.inf or sums[0] == 0 == sums[1]):
            raise ValueError(f"preconditioner gave v'inv(B)v={sums[0]:.6g}: it must be finite and positive definite")
        return z


class Factored(Preconditioner):
    """A matrix, with the factors of its rows and columns `factored`.

    On another free set those factors, and the diagonal for the variables that they lack, give an approximation, which
    takes a caller up to one more solve for each difference to correct. So B is factorised again once the
    `solves_lost` in that way would pass the cost of a factorisation.
    """

    def __init__(self, matrix: Hessian, fixed: Mask) -> None:
        self.given = self.matrix = matrix
        self.diagonal = matrix.diagonal()
        self.factors: ShiftedFactor | None = None
        self.factorisations, self.seconds_factorising = 0, 0.0
        self._factorise(~fixed)
        self.seconds = self.seconds_factorising

    def is_exact_on(self, free: Mask) -> bool:
        return np.array_equal(free, self.factored)

    def spending(self) -> str:
        return f"{super().spending()}, with {self.seconds_factorising:.3g} s in {self.factorisations} factorisations"

    def _factorise(self, free: Mask) -> None:
        began = time.monotonic()
        restricted = self.matrix if free.all() else without(self.matrix, ~free)
        with one_blas_thread, np.errstate(all="ignore"):
            self.factors = self.factors or ShiftedFactor(restricted)
            self.factors.replace(restricted)
            if not self.factors.factor(np.where(free, 0.0, 1.0)):
                raise ValueError(
                    "preconditioner is not positive definite, as it must be. If it is singular, as a stiffness matrix "
                    "without boundary conditions is, add a small multiple of the mass matrix or of its own diagonal"
                )
        self.factored, self.solves_lost = free.copy(), 0
        self.factorisations += 1
        self.seconds_factorising += time.monotonic() - began

    def _solve(self, v: Array, free: Mask) -> Array:
        changes = int(np.count_nonzero(free != self.factored))
        self.solves_lost += changes > 0
        if self.factors is None or (changes and changes + self.solves_lost > SOLVES_PER_FACTORISATION):
            self._factorise(free)
        assert self.factors is not None
        with one_blas_thread, np.errstate(all="ignore"):
            z = self.factors.solve(v * self.factored)
            return np.where(free, np.where(self.factored, z, v / self.diagonal), 0)

    def __getstate__(self) -> State:
        """A copy makes its own factors at its first solve."""
        return {**vars(self), "factors": None}

    def get_state(self) -> State:
        return {"factored": self.factored, "solves_lost": self.solves_lost}

    def set_state(self, record: State) -> None:
        if not self.is_exact_on(record["factored"]):
            self._factorise(record["factored"].reshape(self.factored.shape))
        self.solves_lost = record["solves_lost"]
