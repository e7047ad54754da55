"""The result's `hess_inv`."""

import copy
import functools
import pickle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lrhb._parts.preconditioners import Factored, Given, is_external
from lrhb._parts.quasi_newton.preconditioned import PreconditionedBFGS, RestrictedInverse
from lrhb._vectors import parallel
from lrhb._vectors.arrays import Array, State
from lrhb._vectors.blas_threads import one_blas_thread

if TYPE_CHECKING:
    from lrhb._parts.subspaces.basis import Basis

    Operator = LinearOperator[np.float64]
else:
    Operator = LinearOperator

LOST = "lost"  # in the place of a communicator that a pickle could not hold
SPREAD = "hess_inv is spread over the ranks of comm: multiply by it on all of them"
INDEPENDENT = 1e-12  # of the largest curvature s'y: a pair with less is the rounding of the others


class Factors(NamedTuple):
    """inv(H) = diag(diagonal) + z core z'."""

    diagonal: Array
    z: Array
    core: Array


def _factors_of(basis: "Basis") -> Factors:
    z, sigma = basis.z(), basis.curvature.sigma
    z[basis.metric < 0] = 0
    return Factors(1 / (sigma * abs(basis.metric)), z, basis.curvature.inverse() - np.eye(basis.rank) / sigma)


def diagonals_of(basis: "Basis") -> tuple[Array, Array]:
    """Of H, roughly, and of its inverse on the free variables."""
    with one_blas_thread, np.errstate(all="ignore"):
        diagonal, z, core = _factors_of(basis)
        inverse = diagonal + (z @ core * z).sum(axis=1)
        return 1 / np.fmin(diagonal, inverse), np.where(basis.metric > 0, inverse, 0)


class InverseHessian(Operator):
    """The inverse of the matrix (2.6) that gave the last direction, on flat vectors.

    It borrows the solver's basis and copies it only when used, or when the solver is about to move on.
    """

    _source: "Basis | Factors"
    _comm: Any

    def detach(self) -> Factors:
        source = self._source
        if not isinstance(source, Factors):
            with np.errstate(all="ignore"):
                source = self._source = _factors_of(source)
        return source

    def _matmat(self, vectors: Any) -> Any:
        diagonal, z, core = self.detach()
        return diagonal[:, None] * vectors + z @ (core @ self._inner(z, vectors))

    def _inner(self, left: Array, right: Any) -> Any:
        products = np.ascontiguousarray(left.T @ right)
        if isinstance(self._comm, str):
            raise TypeError(
                "hess_inv was pickled without its duplicated or split communicator, and holds only one rank's "
                "slice: multiply by it before pickling. copy.deepcopy keeps the communicator."
            )
        if self._comm is not None:
            parallel.combine(self._comm, products.reshape(-1).view(float), 0)
        return products

    @functools.cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """No steps are stored, so these are conjugate directions of the basis, and what the matrix makes of them."""
        diagonal, z, _ = self.detach()
        y = z / diagonal[:, None]
        s = self._matmat(y)
        curvatures, turn = np.linalg.eigh(self._inner(s, y))
        kept = curvatures > INDEPENDENT * curvatures.max(initial=0)
        return (s @ turn[:, kept]).T, (y @ turn[:, kept]).T, 1 / curvatures[kept]

    @property
    def sk(self) -> Array:
        """One a row, as in SciPy: `hess_inv @ yk[i]` is `sk[i]`."""
        return self._pairs[0]

    @property
    def yk(self) -> Array:
        return self._pairs[1]

    @property
    def rho(self) -> Array:
        return self._pairs[2]

    @property
    def n_corrs(self) -> int:
        return len(self.rho)

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> Array:
        """The n-by-n array."""
        if self._comm is not None:
            raise TypeError(SPREAD)
        return np.asarray(self._matmat(np.eye(self.shape[0])))

    def __reduce__(self) -> tuple[Any, ...]:
        comm = self._comm
        try:
            pickle.dumps(comm)
        except Exception:  # it means nothing to another process, and the rest of the result should not be lost for it
            comm = LOST
        return borrow, (self.detach(), self.shape[0], comm)

    def __copy__(self) -> "InverseHessian":
        return borrow(self.detach(), self.shape[0], self._comm)

    def __deepcopy__(self, memo: dict[int, Any]) -> "InverseHessian":
        return borrow(copy.deepcopy(self.detach(), memo), self.shape[0], self._comm)


class PreconditionedInverse(Operator):
    """The inverse BFGS matrix that starts from the preconditioner, on the free variables and zero on the others."""

    def __init__(self, model: PreconditionedBFGS) -> None:
        Operator.__init__(self, np.dtype(float), (model.free.size,) * 2)  # type: ignore[call-arg]
        self._model, self.sk, self.yk = copy.copy(model), model.s, model.y
        self._model.preconditioner = model.preconditioner.exact_copy()
        self.n_corrs, self.rho = len(model.s), np.ones(len(model.s))

    @functools.cached_property
    def _inverse(self) -> RestrictedInverse:
        return RestrictedInverse(self._model, self._model.free)

    def _matvec(self, v: Any) -> Any:
        return self._inverse.apply(np.ravel(v))

    def _adjoint(self) -> "PreconditionedInverse":
        return self

    def todense(self) -> Array:
        """The n-by-n array."""
        if self._model.comm is not None:
            raise TypeError(SPREAD)
        return np.asarray(self @ np.eye(self.shape[0]))

    def __deepcopy__(self, memo: dict[int, Any]) -> "PreconditionedInverse":
        return PreconditionedInverse(self._model)

    def __reduce__(self) -> tuple[Any, ...]:
        """None, if the user's function or communicator cannot be pickled: the rest of the result must not be lost."""
        given = self._model.preconditioner.given, self._model.comm
        try:
            pickle.dumps(given)
        except Exception:
            return type(None), ()
        return preconditioned_inverse, (*given, self._model.get_state())


def preconditioned_inverse(given: Any, comm: Any, record: State) -> PreconditionedInverse:
    n = record["is_free"].size
    preconditioner = Given(given, (n,), comm) if is_external(given) else Factored(given, ~record["is_free"])
    model = PreconditionedBFGS(preconditioner, n, len(record["S"]), comm)
    model.set_state(record)
    return PreconditionedInverse(model)


def borrow(source: "Basis | Factors", n: int, comm: Any) -> InverseHessian:
    """LinearOperator's constructor takes as long as a small solve, and gives the same for every size."""
    operator = object.__new__(InverseHessian)
    operator.__dict__ = attributes = _BASE_ATTRIBUTES.copy()
    attributes["shape"], attributes["_source"], attributes["_comm"] = (n, n), source, comm
    return operator


def _base_attributes() -> dict[str, Any]:
    operator = object.__new__(InverseHessian)
    Operator.__init__(operator, np.dtype(float), (1, 1))  # type: ignore[call-arg]
    return vars(operator)


_BASE_ATTRIBUTES = _base_attributes()
