"""The protocol base for methods that take linear constraints as well as bounds."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from lrhb._core.arrays import Array, State
from lrhb._core.point import Point
from lrhb._core.polytope import Polytope
from lrhb._core.polytope_input import read_rows
from lrhb._core.protocol import Solver
from lrhb._core.state import require
from lrhb._core.status import Status


class PolytopeSolver(Solver):
    """Keeps `_polytope` in step with the bounds, projects the start, and reports on the rows."""

    _polytope: Polytope

    def __init__(self, x0: Any, bounds: Any, constraints: object, options: Mapping[str, Any]) -> None:
        super().__init__(x0, bounds, options)
        self._rows = read_rows(constraints, self._current.x.size)

    def _prepare(self) -> None:
        """Afterwards the status is RUNNING, or INFEASIBLE if the polytope is empty."""
        self._bounds_moved()
        if self._polytope.is_box:
            return
        self._exact_gradient = False  # the base's check of the gradient would leave the polytope
        try:
            with np.errstate(all="ignore"):
                self._current.x[...] = self._polytope.feasible_start(self._current.x)
        except ValueError as error:
            self._finish(Status.INFEASIBLE, f"Infeasible: {error}. Correct the bounds or the constraints.")

    def _bounds_moved(self) -> None:
        rows = self._rows
        self._polytope = Polytope(self._box.lower, self._box.upper, rows.matrix, rows.lower, rows.upper)

    def _projected_gradient(self, point: Point) -> Array:
        with np.errstate(all="ignore"):
            return self._polytope.around(point.x).projected_step(-point.g)

    def _measure(self, point: Point) -> None:
        if self._polytope.is_box:
            return
        point.active = int(np.logical_or(*self._polytope.active(point.x)).sum())
        if point.has_g:
            projected = self._projected_gradient(point)
            point.optimality = float(np.abs(projected).max())
            point.relative = self._monitor.relative_size(projected)

    def _place_nearby(self, distance: float, out: Array) -> None:
        if self._polytope.is_box:
            return super()._place_nearby(distance, out)
        x = self._current.x
        face, sizes = self._polytope.face_at(x), np.abs(x) if x.any() else np.ones(x.size)
        direction = face.expand(face.reduce(sizes * np.cos(np.arange(x.size))))
        out[...] = self._polytope.advance(x, direction, distance)[0]

    def _complete_result(self, result: OptimizeResult, point: Point) -> None:
        """Signs are such that jac = multipliers + A' constraint_multipliers at a solution."""
        polytope, n = self._polytope, point.x.size
        at_low, at_high = polytope.active(point.x)
        weights = np.where(at_low | at_high, np.nan, 0.0)
        if point.ok and point.has_g and not polytope.is_box:
            with np.errstate(all="ignore"):
                weights = polytope.multipliers(point.g, at_low, at_high)
            result["multipliers"] = weights[:n].reshape(self._box.shape)
            result["optimality"] = float(np.abs(self._projected_gradient(point)).max())
        result["constraint_multipliers"] = weights[n:] / polytope.row_norms
        result["constraint_active_mask"] = np.where(at_low, -1, at_high)[n:].astype(np.int8)

    def _check_state(self) -> None:
        super()._check_state()
        points = (self._current, self._best, self._trial)
        is_feasible = self._polytope.is_box or all(self._polytope.contains(point.x) for point in points)
        require(is_feasible or self._status == Status.INFEASIBLE, "a point is infeasible")

    def _arguments(self) -> State:
        rows = self._rows
        return {**super()._arguments(), "rows": {"A": rows.matrix, "lb": rows.lower, "ub": rows.upper}}

    @classmethod
    def _rebuild(cls, arguments: State, **keywords: Any) -> Self:
        rows = LinearConstraint(arguments["rows"]["A"], arguments["rows"]["lb"], arguments["rows"]["ub"])
        return super()._rebuild(arguments, constraints=rows, **keywords)
