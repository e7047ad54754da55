"""From the `hess` and `hessp` of `minimize` to the matrices that a solver is told."""

import contextlib
import functools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from scipy.optimize import BFGS, HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from lrhb._front.derivatives.columns import Columns, NotFinite
from lrhb._front.derivatives.differences import LEAST_ULPS, SMALLEST
from lrhb._parts.differences.lines import Edges, extrapolation_weight
from lrhb._parts.differences.quotients import carry_out, offsets, sample
from lrhb._parts.hessians.matrices import symmetric_part
from lrhb._parts.hessians.operators import Operator
from lrhb._parts.inputs import EPSILON, read_vector
from lrhb._parts.options import warn
from lrhb._saving.records import require
from lrhb._termination.approximations import Review, UpdateReview
from lrhb._vectors.arrays import Array, State
from lrhb._vectors.blas_threads import one_blas_thread

if TYPE_CHECKING:
    from lrhb._solver.solver import Driver

SCHEMES = ("2-point", "3-point")
MOST_FOR_COLUMNS = 10_000  # variables; the first matrix takes a call for each
MOST_FOR_UPDATES = 2_000  # each of many iterations factors a dense matrix
STEP_MULTIPLES = (1, -1, 1e-2, -1e-2, 1e-4, -1e-4)  # multiples of the steps, tried until the gradient is finite
SHARES = (1, 0.75, 0.5)  # of one step, tried likewise
# The decrease in `_lengths` is at most OF_F |f|. They are then 100 times the distance to a zero of f, and the Hessian
# keeps five digits.
OF_F = 1e4
GRADIENT_ULPS = 100  # the error allowed for in a gradient, which is a long sum

Gradient = Callable[[Array], Array]


def hessian_source(
    driver: "Driver", hess: Any, hessp: Any, args: tuple[Any, ...], gradient_at: Gradient, exact: bool
) -> "Source":
    """`exact` says that `gradient_at` is accurate to rounding, which differences of f are not."""
    if hessp is not None and not callable(hessp):
        raise TypeError(f"hessp={hessp!r:.200}: must be a function or None")
    if hess is not None and hessp is not None:
        warn("hessp is ignored: hess was given too.", RuntimeWarning)
    if isinstance(hess, HessianUpdateStrategy):  # type: ignore[misc]  # the stubs take it for a protocol
        return Updates(driver, hess, f"hess={type(hess).__name__}()")
    if isinstance(hess, str) and hess in SCHEMES:
        return GradientDifferences(driver, gradient_at, hess, exact, f"hess={hess!r}")
    if callable(hess) and not isinstance(hess, type | LinearOperator):
        return Matrices(driver, hess, args)
    if hess is not None:
        raise (ValueError if isinstance(hess, str) else TypeError)(
            f"hess={hess!r:.200}: must be a function of x, '2-point', '3-point', or a "
            "HessianUpdateStrategy object such as scipy.optimize.BFGS()"
        )
    if hessp is not None:
        return Products(driver, hessp, args)
    source: Source
    if exact:
        source = GradientDifferences(driver, gradient_at, "2-point", exact, "hess=None, or '2-point',")
        source.note = "No Hessian was given, so it was estimated by differences of the gradient (hess='2-point')."
    else:
        source = Updates(driver, BFGS("damp_update"), "hess=None, or BFGS updates,")
        source.note = "No Hessian was given, so it was estimated by BFGS updates."
    return source


class Source:
    """Called with x, and with the gradient there unless the solver has it already.

    `calls` counts those of the user's function, and `note` ends the result's message.
    """

    form: str
    SAVED: tuple[str, ...] = ("form",)
    calls: int | None = None
    note = ""

    def __init__(self, driver: "Driver") -> None:
        self.driver, self.box, self.n = driver, driver.box, driver.box.space.n

    def __call__(self, x: Array, g: Array | None) -> Any:
        raise NotImplementedError

    def get_review(self) -> Review | None:
        """By which the termination test allows for this source, if it must."""
        return None

    def _limit(self, most: int, form: str) -> None:
        if self.n > most:
            raise ValueError(
                f"{form} serves up to {most:,} variables, and x0 has {self.n:,}: give hess as a function "
                "that returns a scipy.sparse matrix, or use method='lrhb', which needs no Hessian"
            )

    def _gradient(self, g: Array | None) -> Array:
        return (self.driver.points.trial.g if g is None else g).flatten()


class ByColumns(Source):
    """One that may have to form the matrix from products."""

    def __init__(self, driver: "Driver") -> None:
        super().__init__(driver)
        self.columns = Columns(self.n)

    def get_state(self) -> State:
        return self.columns.get_state()

    def set_state(self, record: State) -> None:
        self.columns.set_state(record)


class Matrices(ByColumns):
    """A function that returns the matrix, or a LinearOperator."""

    form = "matrices"

    def __init__(self, driver: "Driver", function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        super().__init__(driver)
        self.function, self.args = function, args

    def __call__(self, x: Array, g: Array | None) -> Any:
        h = self.function(x.copy(), *self.args)
        if h is None:
            raise TypeError("hess returned None: it must return the Hessian")
        if not isinstance(h, LinearOperator):
            return h
        if h.shape != (self.n, self.n):
            raise ValueError(f"hess returned an operator of shape {h.shape}: it must be {(self.n, self.n)}")
        return self._from_products(h.matvec, "the operator's product")

    def _from_products(self, product: Callable[[Array], Any], name: str) -> Any:
        shape, budget, errors = self.box.shape, self.driver.budget, np.geterr()

        def checked(v: Array) -> Array:
            with np.errstate(**errors):  # the caller's, also within the solver
                return read_vector(name, product(v.copy()), shape).copy()

        def in_time(v: Array) -> Array:
            budget.require(0, True)
            return checked(v)

        if self.n > MOST_FOR_COLUMNS:
            return Operator.probed(checked, self.n)
        try:
            return self.columns.form(in_time, np.ones(self.n))
        except NotFinite:
            return _not_finite(self.n)

    def set_state(self, record: State) -> None:
        """Give their products back to the Hessians that are known by them."""
        super().set_state(record)
        points = self.driver.points
        for point in (points.current, points.best, points.trial):
            if isinstance(point.h, Operator) and point.h.product is None:
                point.h.product = functools.partial(self._reconnect, point.h, point.x.reshape(self.box.shape).copy())

    def _reconnect(self, operator: Operator, x: Array, v: Array) -> Array:
        """At the first use, since resuming calls nothing before the checkpoint has been checked."""
        calls, again = self.calls, self(x, None)
        self.calls, operator.product = calls, again.product if isinstance(again, Operator) else again.__matmul__
        return operator @ v


class Products(Matrices):
    """A function that multiplies a vector by the matrix."""

    form = "products"
    SAVED = ("calls",)
    calls: int

    def __init__(self, driver: "Driver", function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        super().__init__(driver, function, args)
        self.calls = 0

    def __call__(self, x: Array, g: Array | None) -> Any:
        x = x.copy()  # an operator outlives the request

        def product(v: Array) -> Any:
            self.calls += 1
            return self.function(x.copy(), v.reshape(x.shape), *self.args)

        return self._from_products(product, "the product from hessp")


class GradientDifferences(ByColumns):
    """Differences of the gradient, taken at feasible points only."""

    form = "differences"

    def __init__(self, driver: "Driver", gradient_at: Gradient, scheme: str, exact: bool, form: str) -> None:
        super().__init__(driver)
        self._limit(MOST_FOR_COLUMNS, form)
        self.gradient_at, self.central, self.exact = gradient_at, scheme == "3-point", exact

    def __call__(self, x: Array, g: Array | None) -> Any:
        driver, box, x, g = self.driver, self.box, x.flatten(), self._gradient(g)
        if not np.isfinite(g).all():
            return _not_finite(self.n)
        precision = driver.noise.precision ** (1 if self.exact else 1 / 2)
        with np.errstate(over="ignore"):
            widths = np.where(box.lower < box.upper, box.upper - box.lower, np.inf)
        typical = np.minimum(driver.units.typical, widths)
        steps = self._steps(x, np.fmin(self._lengths(), np.maximum(abs(x), typical)), precision)
        if isinstance(lines := driver.feasible.lines(x, steps), Edges):
            slopes = carry_out(sample(lines, np.arange(lines.steps.size), g, self.central), self._gradient_at).slope
            with one_blas_thread:
                return lines.stencil.hessian(slopes) if np.isfinite(slopes).all() else _not_finite(self.n)
        for multiple in STEP_MULTIPLES:
            with contextlib.suppress(NotFinite):
                return self._by_columns(x, g, multiple * steps, GRADIENT_ULPS * precision * abs(g))
        return _not_finite(self.n)

    def _lengths(self) -> Array | float:
        """Those over which the last Hessian would change f by its total decrease: sqrt(decrease / H_ii).

        They shrink with f, or the steps would soon be longer than the distance to a degenerate zero.
        """
        point = self.driver.points.current
        if point.h is None or not (decrease := self.driver.start_f - point.f) > 0:
            return np.inf
        with np.errstate(all="ignore"):
            return np.asarray(np.sqrt(min(decrease, OF_F * abs(point.f) or decrease) / abs(point.h.diagonal())))

    def _steps(self, x: Array, lengths: Array, precision: float) -> Array:
        """They balance the error of truncation, (h / length)^order, with that of rounding, precision |x| / h."""
        sizes = np.maximum(abs(x), np.maximum(lengths, SMALLEST))
        order = 2 if self.central else 1
        steps = (precision * sizes) ** (1 / (order + 1)) * lengths ** (order / (order + 1))
        return np.asarray(np.maximum(steps, LEAST_ULPS * EPSILON * sizes))

    def _gradient_at(self, x: Array) -> Array:
        return self.gradient_at(np.clip(x, *self.driver.feasible.trial_bounds()).reshape(self.box.shape)).reshape(-1)

    def _by_columns(self, x: Array, g: Array, steps: Array, error: Array) -> Any:
        """In a box, where columns that share no row share a gradient."""

        def change(step: Array) -> Array:
            """A gradient that fails may fail at that point alone."""
            for share in SHARES:
                if np.isfinite(moved := self._gradient_at(x + share * step)).all():
                    break
            with np.errstate(all="ignore"):
                return (moved - g) / share

        (lower, upper), sign = self.driver.feasible.trial_bounds(), np.sign(steps)
        with np.errstate(over="ignore"):
            ahead, behind = np.where(sign > 0, [upper - x, x - lower], [x - lower, upper - x])
        taken = [np.clip(x + sign * s, lower, upper) - x for s in offsets(abs(steps), ahead, behind, self.central)]
        matrix, *others = (self.columns.form(change, s, error) for s in taken)
        if self.central:
            matrix = matrix - (matrix - others[0]) * extrapolation_weight(*taken)
        return symmetric_part(matrix * (taken[0] != 0)[:, None])


class Updates(Source):
    """A quasi-Newton matrix, updated with the steps between the points at which it is asked for.

    It is held in the units of the variables, unless the user has given its first value in theirs.
    """

    form = "updates"
    SAVED = ("x", "g", "is_blank", "is_scaled", "has_started", "review")

    def __init__(self, driver: "Driver", strategy: HessianUpdateStrategy, form: str) -> None:
        super().__init__(driver)
        self._limit(MOST_FOR_UPDATES, form)
        self.strategy, self.x, self.g = strategy, np.zeros(self.n), np.zeros(self.n)
        self.free, self.review = self.box.lower < self.box.upper, UpdateReview(weakref.proxy(self))
        self.forget()

    def forget(self) -> None:
        self.strategy.initialize(self.n, "hess")
        self.has_started, self.is_scaled = False, str(getattr(self.strategy, "init_scale", None)) == "auto"
        self.is_blank = self.is_scaled

    def get_review(self) -> Review | None:
        return self.review

    def __call__(self, x: Array, g: Array | None) -> Any:
        units = self.driver.units
        scale = 1.0 if units.scale is None or not self.is_scaled else units.scale
        x, g = x.flatten() / scale, self._gradient(g) * self.free * scale
        if not np.isfinite(g).all():
            return _not_finite(self.n)
        with one_blas_thread, np.errstate(all="ignore"):
            if self.has_started and (g != self.g).any():  # SciPy's strategies warn of a gradient that stays
                self.strategy.update(x - self.x, g - self.g)
                self.is_blank = False
            if not np.isfinite(matrix := self.strategy.get_matrix()).all():
                self.forget()
                matrix = self.strategy.get_matrix()
            if self.is_blank:  # the identity knows no units: size the step by x
                matrix *= np.abs(g).max() / (1 if units.are_given else max(units.common, np.abs(x).max()))
            matrix = matrix / scale / np.reshape(scale, (-1, 1))
        self.x, self.g, self.has_started = x, g, True
        return matrix

    def _strategy_state(self) -> State:
        """The strategy's arrays and numbers, which for SciPy's are all that changes."""
        plain = np.ndarray | bool | int | float
        return {name: value for name, value in vars(self.strategy).items() if isinstance(value, plain)}

    def get_state(self) -> State:
        return {"strategy": self._strategy_state()}

    def set_state(self, record: State) -> None:
        saved = record["strategy"]
        for name, present in self._strategy_state().items():
            require(name in saved and np.shape(saved[name]) == np.shape(present), f"the strategy's {name}")
            setattr(self.strategy, name, saved[name])


def _not_finite(n: int) -> Any:
    """The answer that means "cannot evaluate here"."""
    return scipy.sparse.csr_array(([np.nan], ([0], [0])), shape=(n, n))
