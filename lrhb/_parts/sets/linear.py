"""The feasible sets with linear constraints, and what they share with the one that has nonlinear constraints too."""

import contextlib

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._parts.constraints.linear import read_linear
from lrhb._parts.differences.lines import Edges, Lines
from lrhb._parts.point import Point, Points
from lrhb._parts.polyhedra.equilibrated import equilibrated
from lrhb._parts.polyhedra.few_rows import FewRowsPolytope
from lrhb._parts.polyhedra.polytope import EmptySet, Polytope
from lrhb._parts.scaling import GradientPeaks
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.feasible_set import FeasibleSet
from lrhb._parts.sets.neighbourhood import Neighbourhood
from lrhb._parts.sets.tangents import LinearNeighbourhood
from lrhb._parts.units import Units
from lrhb._vectors.arrays import Array, Mask
from lrhb._vectors.deadline import OutOfTime
from lrhb._vectors.parallel import holds_everywhere, max_norm
from lrhb._vectors.space import pseudorandom

SMALLEST_UNIT = 1e-3  # of its typical size: that of a variable at zero, in a probe of the noise
INSIDE = (1e-2, 1e-4, 1e-7, 1e-10)  # of x: distances from the bounds, for a start where f was NaN on them
MOST_NAMED = 3  # constraints in one message


class ConstrainedSet(FeasibleSet):
    POLYTOPE = Polytope

    def __init__(self, box: Box, points: Points, units: Units, constraints: object) -> None:
        super().__init__(box, points, units, constraints)
        self.comm = box.space.comm
        self.linear = read_linear(constraints, box.space.n, self.POLYTOPE is FewRowsPolytope, self.comm is not None)

    def linearised(self, x: Array) -> Polytope:
        """The set with its nonlinear constraints linearised at x, which is one of the solver's points."""
        raise NotImplementedError

    def count_active(self, x: Array) -> int:
        raise NotImplementedError

    def project_start(self, x: Array) -> str | None:
        self.keeps_off_bounds = self.has_moved_start = False
        # A restart may have changed the bounds.
        self.polytope = equilibrated(self.POLYTOPE(self.box.lower, self.box.upper, *self.linear[:3], self.comm), x)
        try:
            start = self.polytope.feasible_start(x)
        except EmptySet as empty:
            return f"{self._conflict(empty.rows)} within the bounds, so the feasible set is empty"
        except ValueError as error:
            return str(error)
        self.has_moved_start, x[...] = not holds_everywhere(self.comm, (start == x).all()), start
        return None

    def _conflict(self, rows: list[int]) -> str:
        """Among nonlinear constraints the positions of the linear ones are not kept, so their rows are counted."""
        rows, counts = rows or list(range(len(self.linear.matrix))), self.linear.counts
        names = [
            f"row {i} of constraints[{k}]" if m > 1 else f"constraints[{k}]"
            for k, m in enumerate(counts)
            for i in range(m)
        ]
        shown = [f"linear constraint {row}" if self.has_nonlinear else names[row] for row in rows[:MOST_NAMED]]
        others = f" and {len(rows) - MOST_NAMED} more" if len(rows) > MOST_NAMED else ""
        return f"{' and '.join(shown)}{others} cannot be met{' together' * (len(rows) > 1)}"

    def move_start_inside(self, x: Array) -> bool:
        polytope, n = self.polytope, x.size
        is_on_bound = ((x == polytope.lower) | (x == polytope.upper)) & (polytope.lower < polytope.upper)
        if self.keeps_off_bounds or not self.has_moved_start or holds_everywhere(self.comm, not is_on_bound.any()):
            return False
        sizes = np.where(x == 0, max_norm(self.comm, x / polytope.column_scale) * polytope.column_scale, abs(x))
        sizes = np.minimum(np.where(sizes > 0, sizes, 1), polytope.upper - polytope.lower)
        for share in INSIDE:
            margins = np.append(share * sizes, np.zeros(polytope.low.size - n))
            inside = self._nearest_within(polytope.with_bounds(polytope.low + margins, polytope.high - margins), x)
            if inside is not None:
                x[...], self.keeps_off_bounds = inside, True
                return True
        return False

    def _nearest_within(self, inner: Polytope, x: Array) -> Array | None:
        return inner.project(x)

    def equalities(self) -> Mask:
        return np.asarray(self.linear.lower == self.linear.upper)

    def contains(self, x: Array) -> bool:
        return self.polytope.contains(x)

    def end_of_step(self, x: Array, s: Array, units: Array | None) -> Array | None:
        return self.polytope.end_of_step(x, s, 1.0 if units is None else units)

    def place_nearby(self, centre: Array, distance: float, out: Array) -> None:
        polytope = self.linearised(centre)
        sizes = np.abs(centre) if max_norm(self.comm, centre) else self.units.sizes(centre)
        shares = pseudorandom(centre.size)
        units, direction = (
            np.maximum(sizes, SMALLEST_UNIT * self.units.typical),
            sizes * abs(shares) * self.uphill(shares),
        )
        # A constraint that stopped some points of the probe would pass for noise, so those within its reach are held.
        steps, reach = polytope.around(centre, units), 10 ** (np.floor(np.log10(distance) + 1e-9) + 1)
        at_low, at_high = steps.active(np.zeros(centre.size), reach)
        steps = steps.with_bounds(np.where(at_low, 0, steps.low), np.where(at_high, 0, steps.high))
        direction = steps.along_face(np.zeros(centre.size), direction / units) * units
        out[...] = self.polytope.advance(centre, direction, distance)[0]

    def _for_trials(self, polytope: Polytope) -> Polytope:
        return polytope if self.step_limit is None else self.step_limit.restrict(polytope)

    def largest_change(self, point: Point, steps: Array) -> float:
        return float(point.optimality * steps.max())

    def projected_gradient(self, point: Point) -> Array:
        """P(x - g) - x."""
        return self.steps_from(point.x).projected_step(-point.g)

    def measure(self, point: Point, peaks: GradientPeaks) -> None:
        point.active_bounds = self.count_active(point.x)
        if point.has_g:
            steps = self.steps_from(point.x)
            found = steps.nearest(-point.g)
            projected, multipliers = found or (steps.projected_step(-point.g), np.zeros(len(steps.rows)))
            # A constraint a'x holds only to the rounding of |a|'|x|, and f changes by its multiplier times that.
            point.sensitivity = max(point.sensitivity, float(abs(multipliers) @ (steps.row_sizes @ abs(point.x))))
            point.optimality = float(np.abs(projected).max())
            point.relative_gradient = peaks.relative_size(projected)


class LinearSet(ConstrainedSet):
    def linearised(self, x: Array) -> Polytope:
        return self.polytope

    def count_active(self, x: Array) -> int:
        steps = self.steps_from(x)
        return int(np.count_nonzero((steps.low == 0) | (steps.high == 0)))

    def project_start(self, x: Array) -> str | None:
        self._last_steps: tuple[Array, Polytope] | None = None
        return super().project_start(x)

    def steps_from(self, x: Array, units: Array | None = None) -> Polytope:
        """The last are cached, since testing an iterate and stepping from it need the same."""
        if self._last_steps is None or not (self._last_steps[0] == x).all():
            self._last_steps = x.copy(), self.polytope.around(x)
        return self._last_steps[1].in_units(units)

    def neighbourhood(self, centre: Point, lengths: Array) -> Neighbourhood:
        return LinearNeighbourhood(self.box, self.polytope, centre, lengths)

    def lines(self, x: Array, steps: Array) -> Lines:
        return Edges(x, self._for_trials(self.polytope), steps)

    def add_multipliers(self, result: OptimizeResult, point: Point) -> None:
        polytope, n = self.polytope, point.x.size
        at_low, at_high = polytope.active(point.x)
        multipliers = np.where(at_low | at_high, np.nan, 0.0)
        with contextlib.suppress(OutOfTime):
            if point.is_finite and point.has_g:
                multipliers = polytope.multipliers(point.g, at_low, at_high)
                result["multipliers"] = multipliers[:n].reshape(self.box.shape)
                result["optimality"] = float(np.abs(self.projected_gradient(point)).max())
        result["constraint_multipliers"] = multipliers[n:] / polytope.row_norms
        result["constraint_active_mask"] = np.where(at_low, -1, at_high)[n:].astype(np.int8)
        result["constr_nfev"] = 0


class FewRowsSet(LinearSet):
    """A few linear constraints on any number of variables."""

    POLYTOPE = FewRowsPolytope
