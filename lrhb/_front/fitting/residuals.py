"""Answering a solver's requests from the user's residuals and their Jacobian."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from lrhb._front.fitting.curvature import SecondTerm, gauss_newton, hidden_step, weighted
from lrhb._front.fitting.jacobians import ResidualDifferences
from lrhb._front.fitting.losses import Loss
from lrhb._front.workers import Map
from lrhb._parts.differences.quotients import carry_out_in_stacks
from lrhb._parts.inputs import EPSILON, real_array
from lrhb._termination.exact_fit import ExactFit
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._solver.exchange import Request
    from lrhb._solver.solver import Driver

# J'J is formed only if it can have no more entries than this, or than FILL times those of J.
MOST_ENTRIES, FILL = 10**7, 30


class NoNormalMatrix(Exception):
    """J is an operator, or J'J would be far larger than J."""


@dataclass
class Evaluation:
    """`slopes` and `weights` are the first and second derivatives of the cost by each residual."""

    x: Array
    r: Array
    cost: float
    slopes: Array
    weights: Array | None
    jacobian: Any = None


def residuals_at(fun: Callable[[Any], Any], x: Any) -> Any:
    """A copy, in the type in which they came. At module level so that a process pool can pickle it."""
    if (answer := fun(x.copy())) is None:
        raise TypeError("fun returned None: it must return the residuals")
    r = np.array(answer, ndmin=1)
    if r.ndim != 1:
        raise ValueError(f"fun returned shape {r.shape}: the residuals must be a vector")
    if np.iscomplexobj(x):
        return r
    if np.iscomplexobj(r):
        raise ValueError("fun returned complex residuals: return their real and imaginary parts in one real vector")
    return r if r.dtype.kind == "f" else real_array("the value of fun", r)


class Residuals:
    """It keeps the evaluations at the points that the solver keeps."""

    driver: "Driver"
    differences: ResidualDifferences | None = None
    map: Map = map
    must_be_dense = False

    def __init__(self, fun: Callable[[Array], Any], jac: Any, loss: Loss, n: int) -> None:
        self.call, self.jac, self.loss = functools.partial(residuals_at, fun), jac, loss
        self.n, self.m, self.precision, self.njev = n, -1, EPSILON, 0
        self.kept: list[Evaluation] = []
        self.second_term: SecondTerm | None = None
        self.exact_fit: ExactFit | None = None

    def answer(self, request: "Request") -> tuple[Any, Any, Any]:
        """The arguments of `tell`."""
        at = self.at(request.x, is_new=request.needs_f and self.driver.budget.nfev > 0)
        self.driver.noise.precision = self.precision
        if not ((request.needs_g or request.needs_h) and np.isfinite(at.cost)):
            g, h = np.full(self.n, np.nan), scipy.sparse.eye_array(self.n)
            return at.cost, g if request.needs_g else None, h if request.needs_h else None
        if request.needs_g or at.jacobian is None:  # a second request means that the differences have changed
            self.differentiate(at)
        with np.errstate(all="ignore"):
            self.exact_fit = self.exact_fit or ExactFit(at.x, at.r)
            if self.loss.is_least_at_zero and self.exact_fit.is_met(at.x, at.r, at.jacobian, self.precision):
                self.driver.set_floor(at.cost)
            return at.cost, at.slopes @ at.jacobian, self._hessian(at) if request.needs_h else None

    def at(self, x: Array, is_new: bool = False) -> Evaluation:
        for at in () if is_new else self.kept:
            if np.array_equal(at.x, x):
                return at
        points = self.driver.points.current, self.driver.points.best
        matches = ([at for at in self.kept if np.array_equal(at.x, point.x)] for point in points)
        self.kept = [at for found in matches for at in found[:1]]
        return self.evaluate(x)

    def with_jacobian(self, x: Array) -> Evaluation:
        if (at := self.at(x)).jacobian is None:
            self.differentiate(at)
        return at

    def evaluate(self, x: Array) -> Evaluation:
        r = self._sized(self.call(x))
        self.precision = max(EPSILON, float(np.finfo(r.dtype).eps))
        r = r.astype(float, copy=False)
        self.kept.insert(0, Evaluation(x.copy(), r, *self.loss(r)))
        return self.kept[0]

    def _sized(self, r: Any) -> Any:
        self.m = r.size if self.m < 0 else self.m
        if r.size != self.m:
            raise ValueError(f"fun returned {r.size} residuals, and {self.m} before: their number must not change")
        return r

    def differentiate(self, at: Evaluation) -> None:
        self.njev += 1
        if self.differences is None:
            at.jacobian = self._read_jacobian(self.jac(at.x.copy()))
        else:
            task = self.differences.jacobian(at.x, at.r, at.cost, at.slopes)
            at.jacobian = carry_out_in_stacks(task, self._values)
        if self.njev == 1 and not _has_small_product(at.jacobian):
            raise NoNormalMatrix

    def _values(self, points: Any) -> Any:
        return np.array([self._sized(r) for r in self.map(self.call, list(points))])

    def _read_jacobian(self, given: Any) -> Any:
        if self.must_be_dense and (isinstance(given, LinearOperator) or hasattr(given, "tocsr")):
            raise ValueError(f"jac returned a {type(given).__name__}: method='lm' and tr_solver='exact' need an array")
        if isinstance(given, LinearOperator):
            raise NoNormalMatrix
        if hasattr(given, "tocsr"):
            jacobian: Any = scipy.sparse.csr_array(given, dtype=float, copy=True)
        else:
            jacobian = np.array(real_array("the value of jac", given), ndmin=2)
        if jacobian.shape != (self.m, self.n):
            raise ValueError(f"jac returned shape {jacobian.shape}: it must be {(self.m, self.n)}, a row a residual")
        return jacobian

    def _hessian(self, at: Evaluation) -> Any:
        h = gauss_newton(at.jacobian, at.weights)
        if not isinstance(h, np.ndarray):
            return h
        self.second_term = self.second_term or SecondTerm(self.n)
        return self.second_term.added_to(h, at.x, at.cost, at.slopes, at.jacobian)

    def nonlinearity(self, x: Array) -> Array:
        """J'W (r(x) - r - J s), where s leads from the iterate to the trial x."""
        here = self.with_jacobian(self.driver.points.current.x)
        error = self.at(x).r - here.r - here.jacobian @ (x - here.x)
        return np.asarray((error if here.weights is None else here.weights * error) @ here.jacobian)

    def hidden_step(self, least: float) -> tuple[Array, float] | None:
        """The Gauss-Newton step off the bounds, where J'J is too ill-conditioned to give it, and its decrease."""
        here, box = self.with_jacobian(self.driver.points.current.x), self.driver.box
        if not isinstance(here.jacobian, np.ndarray):
            return None
        free, step = (box.lower < here.x) & (here.x < box.upper), np.zeros(self.n)
        r = here.r if here.weights is None else here.slopes / np.sqrt(here.weights)
        if (found := hidden_step(weighted(here.jacobian, here.weights)[:, free], r, least)) is None:
            return None
        step[free] = found[0]
        return step, found[1]


def _has_small_product(jacobian: Any) -> bool:
    if isinstance(jacobian, np.ndarray):
        size, entries = jacobian.size, float(jacobian.shape[1]) ** 2
    else:
        size, entries = jacobian.nnz, min((np.diff(jacobian.indptr) ** 2.0).sum(), float(jacobian.shape[1]) ** 2)
    return bool(entries <= max(MOST_ENTRIES, FILL * size))
