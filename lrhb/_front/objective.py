"""Calling the user's functions: with `args`, on a copy of x, within the budgets, perhaps in parallel."""

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._budget.budget import Budget, OutOfBudget
from lrhb._front.workers import Map, Skipped, call_before, mapping
from lrhb._parts import inputs
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._front.derivatives.differences import Differences
    from lrhb._front.derivatives.hessians import Source
    from lrhb._parts.point import Point
    from lrhb._solver.exchange import Request
    from lrhb._solver.solver import Driver
    from lrhb._termination.approximations import Review

Outcome = TypeVar("Outcome")
# It yields points and whether they are for differences, and is sent their values.
Evaluations: TypeAlias = Generator[tuple[Any, bool], list[Any], Outcome]
Evaluation = tuple[Any, ...]  # the arguments of `tell`
NO_VALUE = "fun returned None; it must return a number. Is a return statement missing?"


def split_pair(answer: Any) -> tuple[Any, Any]:
    try:
        f, g = answer
    except (TypeError, ValueError):
        raise TypeError(
            f"fun returned {answer!r:.200}, but with jac=True it must return a pair (f, g). For finite differences, "
            "leave jac out, or give approx_grad=True to fmin_l_bfgs_b."
        ) from None
    if f is None:
        raise TypeError(NO_VALUE)
    return f, g


def _value(fun: Callable[..., Any], args: tuple[Any, ...], paired: bool, x: Any) -> Any:
    """At module level so that a process pool can pickle it. The value is copied: its buffer may be reused."""
    answer = fun(x, *args)
    f = split_pair(answer)[0] if paired else answer
    if f is None:
        raise TypeError(NO_VALUE)
    return f.copy() if isinstance(f, np.ndarray) else f


def _read_complex(f: Any) -> complex:
    if not np.iscomplexobj(f) or np.size(f) != 1:
        if math.isfinite(inputs.read_value(f)[0]):
            raise TypeError(f"fun returned {f!r:.80} at a complex x: with jac='cs' it must return a complex value")
        return complex(math.nan)
    return complex(np.asarray(f).item())


def own_gradient(g: Any, x: Array) -> Array:
    return inputs.read_vector("the gradient g", g, x.shape).reshape(x.shape).copy()


class Objective:
    """Answers a solver's requests. Evaluations that the solver did not ask for are added to its counts."""

    SAVED = ("differences", "hessian")
    differences: "Differences | None" = None
    hessian: "Source | None" = None
    map: Map | None = None
    width: int | None = None  # how many points are worth evaluating at once, if that is known

    def __init__(self, driver: "Driver", fun: Callable[..., Any], jac: Any, args: tuple[Any, ...]) -> None:
        self.driver, self.fun, self.jac, self.args = driver, fun, jac, args
        self.copy_of = driver.box.space.copy_of

    @contextlib.contextmanager
    def using(self, workers: Any) -> Iterator[None]:
        """Evaluate stacks of points through `workers` meanwhile."""
        with mapping(workers, (self.fun, self.args)) as (self.map, self.width):
            yield

    def reviews(self) -> "tuple[Review, ...]":
        """By which the termination test allows for the derivatives that are approximate."""
        if self.differences is None and self.hessian is None:
            return ()
        return tuple(
            review for source in (self.differences, self.hessian) if source and (review := source.get_review())
        )

    def evaluate(self, request: "Request") -> Evaluation:
        """What to tell. The user's functions may keep or overwrite the x that they are given."""
        f = g = None
        if self.differences is not None:
            f, g = self._carry_out(self.from_values(request))
        elif self.jac is not True:
            if request.needs_f:
                f = self.fun(self.copy_of(request.x), *self.args)
            if request.needs_g and (not isinstance(f, float) or math.isfinite(f)):
                f = f.copy() if isinstance(f, np.ndarray) else f
                g = self.jac(self.copy_of(request.x), *self.args)
                if g is None and not (request.needs_f and f is None):
                    raise ValueError("jac returned None; it must return the gradient. Is a return statement missing?")
            elif request.needs_g:  # where f is not defined, jac may raise
                g = np.full(request.x.shape, np.nan)
                self.driver.budget.njev -= 1  # which `tell` counts
        elif request.needs_f or request.needs_g:
            if not request.needs_f:
                self._require_budget(1)
                self.driver.budget.nfev += 1
            f, g = split_pair(self.fun(self.copy_of(request.x), *self.args))
        if request.needs_f and f is None:
            raise TypeError(NO_VALUE)
        return (f, g, None) if not request.needs_h else self._with_hessian(request, f, g)

    def _with_hessian(self, request: "Request", f: Any, g: Any) -> Evaluation:
        """Differences of the gradient call the user again, who may reuse the buffers of f and g."""
        assert self.hessian is not None
        if f is None and g is None:  # they were told before
            return None, None, self.hessian(request.x, None)
        f = f.copy() if isinstance(f, np.ndarray) else f
        g = None if g is None else own_gradient(g, request.x)
        units = self.driver.units
        is_due = not units.are_settled and f is not None and g is not None and np.isfinite(g).all()
        if is_due and math.isfinite(value := inputs.read_value(f)[0]):
            units.confirm(request.x.ravel(), value, g.ravel())  # the source needs them before the solver
        with self._unreported(request, f, g):
            return f, g, self.hessian(request.x, g)

    def from_values(self, request: "Request") -> Evaluations[tuple[Any, Any]]:
        """f and g, where the user gives nothing but f. It calls nothing, so that many solves can share each call."""
        driver, differences, f = self.driver, self.differences, None
        if differences is None:
            return (yield [request.x], False)[0], None
        if request.needs_f:
            if driver.points.best.has_f:  # a point is of little use without its gradient
                self._require_budget(1 + differences.cost)
            (f,) = yield [request.x], False
            value, precision = inputs.read_value(f)
            driver.noise.record_value(value, precision)
        else:
            value = driver.points.trial.f
        if not request.needs_g:
            return f, None
        with self._unreported(request, f):
            return f, (yield from self._difference(request.x, value, differences))

    def _carry_out(self, task: Evaluations[Outcome]) -> Outcome:
        values: Any = None
        with contextlib.closing(task):
            while True:
                try:
                    points, are_differences = task.send(values)
                except StopIteration as end:
                    outcome: Outcome = end.value
                    return outcome
                values = self.values_at(points, counted=True) if are_differences else [self.value_at(points[0])]

    @contextlib.contextmanager
    def _unreported(self, request: "Request", f: Any, g: Any = None, c: Any = None) -> Iterator[None]:
        """Count a value that has yet to be told, and do not lose it if the rest of the evaluation fails."""
        budget, new = self.driver.budget, request.needs_f
        budget.nfev += new
        try:
            yield
        except BaseException:
            budget.nfev -= new
            if new:
                self.driver.tell_part(f, g, c)
            raise
        budget.nfev -= new

    def _difference(self, x: Array, f: float, differences: "Differences") -> Evaluations[Array]:
        self._require_budget(differences.cost if math.isfinite(f) else 0)
        task, values = differences.gradient(x, f), None
        while True:
            try:
                points = task.send(values)
            except StopIteration as end:
                gradient: Array = end.value
                return gradient.reshape(x.shape)
            self._require_budget(len(points))
            read = _read_complex if differences.complex else lambda f: inputs.read_value(f)[0]
            values = np.array([read(f) for f in (yield points.reshape(-1, *x.shape), True)])

    def gradient_at(self, x: Array) -> Array:
        """For differences of the gradient."""
        if self.jac is True:
            self.spend(1)
            g = split_pair(self.fun(x.copy(), *self.args))[1]
        elif self.differences is None:
            self._require_budget(0)
            g = self.jac(x.copy(), *self.args)
        else:
            self.spend(1)
            g = self._carry_out(self._difference(x, inputs.read_value(self.value_at(x))[0], self.differences))
        self.driver.budget.njev += 1
        return own_gradient(g, x)

    def value_at(self, x: Array) -> Any:
        """One call, which is not counted."""
        return self.plain_call(x.copy())

    @property
    def plain_call(self) -> Callable[[Array], Any]:
        return functools.partial(_value, self.fun, self.args, self.jac is True)

    def difference_from(self, point: "Point") -> str | None:
        """How the problem differs from that of a run that has just been loaded, in more than f."""
        return None

    def complete(self, result: OptimizeResult) -> None:
        """Add what only the front end knows."""
        if self.differences is not None:
            self.differences.mark_unknown(result)
        if self.hessian is not None:
            if self.hessian.calls is not None:
                result["nhev"] = self.hessian.calls
            if self.hessian.note and result["nit"] > 0:
                result["message"] += f" {self.hessian.note}"

    def values_at(self, points: Any, *, counted: bool, call: Callable[[Array], Any] | None = None) -> list[Any]:
        """If they are not `counted` here but told, the time limit may leave only the first few."""
        call, budget = call or self.plain_call, self.driver.budget
        if self.map is None:
            values, is_timed = [], budget.maxtime < math.inf
            for point in points:
                if is_timed:
                    self._require_budget(1)
                budget.spend_on_differences(counted)
                values.append(call(point))
            return values
        budget.spend_on_differences(counted * len(points))
        values = _in_parallel(self.map, call, points, budget)
        made = sum(value is not Skipped.TOO_LATE for value in values)
        if made == len(values):
            return values
        leading = [] if counted else list(itertools.takewhile(lambda value: value is not Skipped.TOO_LATE, values))
        if counted:
            budget.spend_on_differences(made - len(values))
        else:
            budget.nfev += made - len(leading)  # these can never be told
        if not leading:
            raise OutOfBudget("maxtime")
        return leading

    def spend(self, evaluations: int) -> None:
        self._require_budget(evaluations)
        self.driver.budget.spend_on_differences(evaluations)

    def _require_budget(self, evaluations: int) -> None:
        """The start is evaluated however late. Ranks have their own clocks, and agree on the time limit in `tell`."""
        driver = self.driver
        driver.budget.require(evaluations, driver.comm is None and driver.budget.nfev > 0)


def _in_parallel(map_: Map, call: Callable[[Any], Any], points: Any, budget: Budget) -> list[Any]:
    """The values, and `TOO_LATE` for each point that a worker came to after the time limit."""

    def mapped(call: Callable[[Any], Any], points: list[Any]) -> list[Any]:
        values = list(map_(call, points))
        if len(values) != len(points):
            raise ValueError(f"workers gave {len(values)} values for {len(points)} points: it must act as map does")
        return values

    if budget.maxtime == math.inf or budget.nfev == 0:
        return mapped(call, list(points))
    values = mapped(functools.partial(call_before, time.time() + budget.maxtime - budget.seconds, call), list(points))
    skipped = [row for row, value in enumerate(values) if value is Skipped.TOO_LATE]
    if skipped and budget.seconds < budget.maxtime:  # a worker's clock is ahead
        for row, value in zip(skipped, mapped(call, [points[row] for row in skipped]), strict=True):
            values[row] = value
    return values
