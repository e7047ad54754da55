"""For sqp: calling f and the nonlinear constraints at the same points, as the parts of one simulation."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._front.derivatives.joint import JointDifferences
from lrhb._front.objective import NO_VALUE, Evaluation, Objective, own_gradient, split_pair
from lrhb._parts import inputs
from lrhb._parts.constraints.functions import ConstraintFunction, name_of, order_of, read_functions
from lrhb._parts.constraints.linear import MAX_VARIABLES
from lrhb._parts.constraints.system import SAME_VALUE
from lrhb._parts.differences.quotients import carry_out_in_stacks
from lrhb._parts.point import Point
from lrhb._parts.sets.simulated import SimulatedSet
from lrhb._vectors.arrays import Array

if TYPE_CHECKING:
    from lrhb._solver.exchange import Request
    from lrhb._solver.solver import Driver


def _stacked(functions: list[ConstraintFunction], x: Array) -> Array:
    return np.concatenate([np.empty(0), *(function.values(x) for function in functions)])


def _all_values(value_at: Callable[[Array], Any], functions: list[ConstraintFunction], x: Array) -> Array:
    """At module level so that a process pool can pickle it."""
    return np.append(inputs.read_value(value_at(x.copy()))[0], _stacked(functions, x))


class Simulation(Objective):
    """At each point it calls f, then the constraints, and then the derivatives that were given."""

    differences: JointDifferences | None

    def __init__(self, driver: "Driver", fun: Any, jac: Any, args: tuple[Any, ...], constraints: list[Any]) -> None:
        super().__init__(driver, fun, jac, args)
        assert isinstance(driver.feasible, SimulatedSet)
        self.feasible, self.constraints = driver.feasible, constraints
        self.functions = read_functions(constraints, driver.box.shape)
        self.feasible.name_of = functools.partial(name_of, self.functions)
        self.feasible.jacobian_is_exact = all(callable(function.jac) for function in self.functions)

    def supply_differences(self, eps: Any, rel_step: Any) -> None:
        """One set serves all the functions that lack derivatives. Central ones stand in for complex steps."""
        schemes = [jac for jac in (self.jac, *(f.jac for f in self.functions)) if not (jac is True or callable(jac))]
        if schemes and (self.driver.comm is not None or self.driver.box.space.n > MAX_VARIABLES):
            raise ValueError(
                f"with comm or over {MAX_VARIABLES} variables, sqp takes no finite differences: give jac for fun and "
                "for each nonlinear constraint"
            )
        if schemes:
            scheme = "3-point" if {"3-point", "cs"} & set(schemes) else "2-point"
            self.differences = JointDifferences(self.driver, scheme, eps, rel_step)

    def evaluate(self, request: "Request") -> Evaluation:
        x, f, g, c = request.x, None, None, None
        if request.needs_f and self.differences is not None and self.feasible.incumbent.has_f:
            self._require_budget(1)
        if request.needs_f or self.jac is True:
            if not request.needs_f:
                self._require_budget(1)
                self.driver.budget.nfev += 1
            f, g = (
                split_pair(self.fun(x.copy(), *self.args))
                if self.jac is True
                else (self.fun(x.copy(), *self.args), None)
            )
            if f is None:
                raise TypeError(NO_VALUE)
            f, g = f.copy() if isinstance(f, np.ndarray) else f, None if g is None else own_gradient(g, x)
        if request.needs_f:
            c = self._values_of_constraints(x)
        if not request.needs_g and (g is None or self.differences is not None or self.functions):
            return f, None, None, c, None
        told = self.driver.points.trial.simulation
        values = np.append(inputs.read_value(f)[0], c) if c is not None else np.append(told.f, told.c)
        if not np.isfinite(values).all():  # there the derivatives may raise
            return f, np.full(x.shape, np.nan), None, c, np.full((values.size - 1, x.size), np.nan)
        with self._unreported(request, f, None, c):
            g, jc = self._derivatives(x, values, g)
        return f, g, None, c, jc

    def _values_of_constraints(self, x: Array) -> Array:
        """The first call shows how many there are."""
        c, feasible = _stacked(self.functions, x), self.feasible
        if not feasible.is_sized:
            feasible.expect(self._bounds())
        return c

    def _bounds(self) -> tuple[Array, Array]:
        lower, upper = [np.empty(0)], [np.empty(0)]
        return np.concatenate(lower + [f.lower for f in self.functions]), np.concatenate(
            upper + [f.upper for f in self.functions]
        )

    def _derivatives(self, x: Array, values: Array, g: Any) -> tuple[Any, Array]:
        """The given ones come first, while the user's last simulation is still that at x."""
        if callable(self.jac):
            g = own_gradient(self.jac(x.copy(), *self.args), x)
        jc, known, first = np.empty((values.size - 1, x.size)), np.zeros(values.size - 1, bool), 0
        for function in self.functions:
            rows, first = slice(first, first + function.size), first + function.size
            if callable(function.jac):
                jc[rows], known[rows] = function.given_jacobian(x), True
        if self.differences is not None:
            self._require_budget(self.differences.cost)
            slopes = carry_out_in_stacks(self.differences.jacobian(x, values), self._all_values_at)
            g, jc[~known] = slopes[0] if g is None else g, slopes[1:][~known]
        return g, jc

    def _all_values_at(self, points: Array) -> Array:
        self._require_budget(len(points))
        call = functools.partial(_all_values, self.plain_call, self.functions)
        return np.array(self.values_at(points.reshape(-1, *self.driver.box.shape), counted=True, call=call))

    def difference_from(self, point: Point) -> str | None:
        """How the constraints differ from those of a run that has just been loaded."""
        c, told = _stacked(self.functions, point.x), point.simulation
        lower, upper = self._bounds()
        if not (np.array_equal(lower, self.feasible.low) and np.array_equal(upper, self.feasible.high)):
            return "the number or the bounds of its nonlinear constraints differ"
        allowed = self.feasible.tolerances + self.feasible.noise + SAME_VALUE * abs(told.c) * (point.violation > 0)
        for i in np.flatnonzero(~(abs(c - told.c) <= allowed))[:1]:
            again = _stacked(self.functions, point.x)  # a random function differs from itself, too
            if again[i] == c[i]:
                return f"{name_of(self.functions, int(i))} is {c[i]!r} where it was {told.c[i]!r}"
        return None

    def complete(self, result: OptimizeResult) -> None:
        if self.differences is not None and not (self.jac is True or callable(self.jac)):
            self.differences.mark_unknown(result)
        if all(function.size >= 0 for function in self.functions) and self.feasible.is_sized and self.constraints:
            order = order_of(self.constraints, self.feasible.linear.counts, self.functions)
            for name in ("constraint_multipliers", "constraint_active_mask"):
                result[name] = result[name][order]
