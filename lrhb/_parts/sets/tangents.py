"""The feasible steps from one point of a set with linear or nonlinear constraints."""

from functools import cached_property

import numpy as np

from lrhb._parts.constraints.system import TOLERANCE, NonlinearSystem
from lrhb._parts.point import Point
from lrhb._parts.polyhedra.polytope import ROUNDING, Polytope
from lrhb._parts.polyhedra.stencil import stencil
from lrhb._parts.restoration.gauss_newton import EXACT, restore_feasibility
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.neighbourhood import Neighbourhood
from lrhb._vectors.arrays import Array
from lrhb._vectors.parallel import max_norm

CHORD_STEPS = 6  # with the Jacobian of the centre each adds five digits, or it is of no use


class LinearNeighbourhood(Neighbourhood):
    def __init__(self, box: Box, polytope: Polytope, centre: Point, lengths: Array) -> None:
        super().__init__(box, centre, lengths)
        self.polytope, self.has_directions = polytope, polytope.comm is None

    @cached_property
    def steps(self) -> Polytope:
        """In units of `lengths`."""
        return self.polytope.around(self.centre.x, self.lengths)

    @cached_property
    def _directions(self) -> Array:
        n = self.lengths.size
        return stencil(self.steps, np.zeros(n), np.ones(n)).steps * self.lengths

    def count(self) -> int:
        return len(self._directions)

    def direction(self, j: int, out: Array) -> None:
        out[...] = self._directions[j]

    def room(self, base: Array | None, direction: Array, sign: float) -> float:
        origin = np.zeros(direction.size) if base is None else base / self.lengths
        return self.steps.longest_step(origin, sign * direction / self.lengths)

    def _projected(self, vector: Array) -> Array:
        largest = max_norm(self.polytope.comm, vector)
        return self.steps.projected_step(vector / largest) if largest else vector

    @cached_property
    def _downhill(self) -> Array:
        """It lies on the constraints that the gradient presses against."""
        return self._projected(-self.centre.g * self.lengths)

    def restrict(self, vector: Array, may_leave: bool) -> None:
        size = 1.0 if may_leave else max_norm(self.polytope.comm, vector)
        vector[...] = self._projected(vector) if may_leave else self.steps.along_face(self._downhill, vector)
        if max_norm(self.polytope.comm, vector) <= ROUNDING * size:  # as at a vertex
            vector[...] = 0

    def place(self, step: Array, factor: float, out: Array) -> bool:
        s = self.steps.settle(factor * step / self.lengths)
        if s is None or (point := self.polytope.end_of_step(self.centre.x, s, self.lengths)) is None:
            return False
        out[...] = point
        if factor == 1:  # not for the rounding of x, which would turn the step off its face
            step[...] = s * self.lengths
        return True


class NonlinearNeighbourhood(LinearNeighbourhood):
    """The steps of the linearised set, each with a second-order correction for the active constraints."""

    is_straight = False

    def __init__(self, box: Box, system: NonlinearSystem, centre: Point, lengths: Array) -> None:
        super().__init__(box, system.polytope, centre, lengths)
        self.system = system

    @cached_property
    def steps(self) -> Polytope:
        return self.system.tangent(self.system.known(self.centre.x), self.lengths, TOLERANCE)

    @cached_property
    def _multipliers(self) -> Array:
        """Of the nonlinear constraints."""
        active = self.steps.active(np.zeros(self.lengths.size), 1.0)
        return self.system.nonlinear_multipliers(
            self.steps, self.steps.multipliers(self.centre.g * self.lengths, *active)
        )

    def place(self, step: Array, factor: float, out: Array) -> bool:
        if not super().place(step, factor, out):
            return False
        system = self.system
        x, values = self._corrected(out.copy())
        if (local := restore_feasibility(system, x, values, system.known(self.centre.x))) is not None:
            out[...] = system.keep(local).x
        return local is not None

    def _corrected(self, x: Array) -> tuple[Array, Array]:
        """Chord steps to the values c(centre) + J (x - centre), for the constraints with a multiplier.

        Then f(x) - f(centre) is the change in the Lagrangian to second order, also where the set is not convex.
        """
        system, centre = self.system, self.system.known(self.centre.x)
        values = system.values(x)
        if all(system.seems_linear) or not (held := (self._multipliers != 0) | (system.low == system.high)).any():
            return x, values
        face = system.polytope.around(x, self.lengths).face_at(np.zeros(x.size))
        normals = face.reduce((centre.jacobian[held] * self.lengths / centre.terms[held, None]).T).T
        target = np.clip(centre.values + centre.jacobian @ (x - centre.x), system.low, system.high)
        last = np.inf
        for _ in range(CHORD_STEPS):
            misses = ((target - values) / centre.terms)[held]
            if not EXACT < np.abs(misses).max() < last:
                break
            last, correction = np.abs(misses).max(), face.expand(np.linalg.lstsq(normals, misses)[0])
            x = system.polytope.advance(x, correction * self.lengths)[0]
            values = system.values(x)
        return x, values

    def gradient_change(self, point: Point, out: Array) -> None:
        turn = self.system.known(point.x).jacobian - self.system.known(self.centre.x).jacobian
        out[...] = point.g - self.centre.g - (self._multipliers @ turn if turn.any() else 0)
