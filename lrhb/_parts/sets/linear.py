"""The feasible set of a method that takes linear constraints as well as bounds."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._parts.point import Point
from lrhb._parts.scaling import Peaks
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.box_steps import end_of_step, steps_within
from lrhb._parts.sets.neighbourhood import Neighbourhood
from lrhb._parts.sets.polytope import Polytope
from lrhb._parts.sets.rows import Rows, read_rows
from lrhb._parts.sets.tangents import LinearNeighbourhood
from lrhb._parts.sets.thin import ThinPolytope
from lrhb._parts.units import Units
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array
from lrhb._vectors.blas_threads import one_blas_thread
from lrhb._vectors.space import Space


class LinearSet(Box):
    """`sides_serial` changes whenever the bounds move."""

    rows: Rows
    sides_serial = 0
    POLYTOPE = Polytope

    def __init__(self, space: Space, shape: tuple[int, ...], bounds: Any, constraints: object) -> None:
        super().__init__(space, shape, bounds)
        self.rows = read_rows(constraints, space.n, self.POLYTOPE is ThinPolytope)
        self.is_box = len(self.rows.matrix) == 0

    def set_sides(self, lower: Array, upper: Array) -> None:
        super().set_sides(lower, upper)
        self._steps: tuple[Array, Polytope] | None = None
        self.sides_serial += 1
        vars(self).pop("polytope", None)

    @cached_property
    def polytope(self) -> Polytope:  # type: ignore[override]
        """A new object whenever the bounds move. Under bounds alone it may never be needed."""
        return self.POLYTOPE(self.lower, self.upper, self.rows.matrix, self.rows.lower, self.rows.upper)

    def admit(self, x: Array) -> str | None:
        self.set_sides(self.lower, self.upper)
        if len(self.rows.matrix):
            try:
                with one_blas_thread, np.errstate(all="ignore"):
                    x[...] = self.polytope.feasible_start(x)
            except ValueError as error:
                return str(error)
        return None

    def scaled_steps(self, x: Array, units: Array | None) -> Polytope:
        """Those from x that stay in the polytope, as multiples of `units`, for a model."""
        return steps_within(self.lower, self.upper, x, units) if self.is_box else self.polytope.around(x, units)

    def end_of_step(self, x: Array, s: Array, units: Array | None) -> Array | None:
        """Of one of those. A bound is met exactly. None if there is no such finite point."""
        point = end_of_step(self.lower, self.upper, x, s, units)
        return point if point is None or self.is_box else self.polytope.settle(point)

    def linearised(self, x: Array) -> Polytope:
        """The polytope that stands for the set near one of the solver's points."""
        return self.polytope

    def bend(self, centre: Array, x: Array) -> Array | None:
        """A point of the set for one of `linearised(centre)`, or None if there is none nearby."""
        return x

    def steps_from(self, x: Array) -> Polytope:
        """The last are kept, since the measures of an iterate and the step from it need the same."""
        if self._steps is None or not (self._steps[0] == x).all():
            self._steps = x.copy(), self.polytope.around(x)
        return self._steps[1]

    def _count_active(self, x: Array) -> int:
        steps = self.steps_from(x)
        return int(np.count_nonzero((steps.low == 0) | (steps.high == 0)))

    def _projected_gradient(self, point: Point) -> Array:
        with np.errstate(all="ignore"):
            return self.steps_from(point.x).projected_step(-point.g)

    def measure(self, point: Point, peaks: Peaks) -> None:
        if self.is_box:
            return
        point.active = self._count_active(point.x)
        if point.has_g:
            projected = self._projected_gradient(point)
            point.optimality = float(np.abs(projected).max())
            point.relative = peaks.relative_size(projected)

    def neighbourhood(self, centre: Point, lengths: Array) -> Neighbourhood:
        return (Neighbourhood if self.is_box else LinearNeighbourhood)(self, centre, lengths)

    def place_nearby(self, centre: Array, distance: float, units: Units, out: Array) -> None:
        if self.is_box:
            return super().place_nearby(centre, distance, units, out)
        polytope, sizes = self.linearised(centre), np.abs(centre) if centre.any() else units.sizes(centre)
        direction = polytope.along_face(centre, sizes * np.cos(np.arange(centre.size)))
        out[...] = polytope.advance(centre, direction, distance)[0]

    def complete_result(self, result: OptimizeResult, point: Point) -> None:
        """Signs are such that jac = multipliers + A' constraint_multipliers at a solution."""
        if self.is_box:
            result.update(
                constraint_multipliers=np.empty(0), constraint_active_mask=np.empty(0, np.int8), constr_nfev=0
            )
            return
        polytope, n = self.polytope, point.x.size
        at_low, at_high = polytope.active(point.x)
        weights = np.where(at_low | at_high, np.nan, 0.0)
        if point.ok and point.has_g:
            with np.errstate(all="ignore"):
                weights = polytope.multipliers(point.g, at_low, at_high)
            result["multipliers"] = weights[:n].reshape(self.shape)
            result["optimality"] = float(np.abs(self._projected_gradient(point)).max())
        result["constraint_multipliers"] = weights[n:] / polytope.row_norms
        result["constraint_active_mask"] = np.where(at_low, -1, at_high)[n:].astype(np.int8)
        result["constr_nfev"] = 0

    def check_inside(self, x: Array, is_admitted: bool = False) -> None:
        super().check_inside(x)
        require(self.is_box or not is_admitted or self.polytope.contains(x), "a point is infeasible")


class ThinSet(LinearSet):
    """Few rows, on any number of variables."""

    POLYTOPE = ThinPolytope
