"""Problem (28) under nonlinear constraints: the cubic model, minimised over the true feasible set.

It is solved by sequential quadratic programming in a trust region. Each step is moved back into the set, so that the
solve can end at any time with a point that f may be given.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lrhb._methods.cubic.subproblem import ARMIJO, THETA, Model
from lrhb._parts.constraints.curvature import ConstraintCurvature
from lrhb._parts.constraints.cuts import Cuts
from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import FEW_ULPS, Polytope
from lrhb._parts.quasi_newton.dense import inverse_root
from lrhb._parts.restoration.gauss_newton import restore_feasibility, with_jacobian
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import pseudorandom

# The solve is complete once a step predicts <= SOLVED times the decrease so far; by whether the Jacobian is exact or
# takes 2n calls. On Hock and Schittkowski's problems 1e-3 costs 17% more calls of f than 1e-10.
SOLVED = {True: 1e-10, False: 1e-5}
BLURRED = 1e-2  # takes its place where differences blur the pieces of a nonsmooth constraint
# It is left incomplete once PATIENCE trials together have gained <= SLOW times that decrease, or after MOST_TRIALS.
PATIENCE, SLOW, MOST_TRIALS = 10, 1e-2, 100
DEPENDENT = 1e-6  # unit normals that are this near to dependent count as such, or their multipliers would be huge
LEAST_CURVATURE = 1e-12  # of the largest, in the convex model of a step
PROBE = 1e-4  # the length of a step downhill whose projection shows the first multipliers
GOOD, GROWTH, SHRINK = 0.5, 3, 0.25  # the radius is GROWTH |step| after a step that obtains GOOD of its prediction
DEEPER = 0.999  # a cut saves the radius from shrinking only while each multiplies the predicted decrease by less
WILD = 3  # nothing is learnt at a point whose distance from the set > WILD |step|
RESTORING = 8 * FEW_ULPS  # of x: how far restoring moves a point that misses the set by rounding
ASIDE, RETURNED = 0.1, 0.03  # of x: the start of the solve that looks for a way off a saddle, and where that gives up


class Candidate(NamedTuple):
    """A point that satisfies (24) and (25). `is_accurate` says that it satisfies (32)."""

    local: Linearisation
    s: Array
    is_accurate: bool = False


class NonlinearModel(Model):
    """Steps are in `units`, and `region` is the linear approximation of the set. `limits` may be narrowed."""

    def __init__(
        self,
        system: NonlinearSystem,
        curvature: ConstraintCurvature,
        centre: Linearisation,
        units: Array,
        g: Array,
        h: Array,
    ) -> None:
        super().__init__(system.tangent(centre, units), g * units, h * units * units[:, None])
        self.system, self.of_constraints, self.centre, self.units = system, curvature, centre, units
        self.matrix, self.steepness = np.asarray(self.h), norm(self.g)
        self.size = max(self.steepness, np.abs(self.matrix).max()) or 1.0  # of the changes in f over a unit step
        self.downhill = self.region.projected_step(-self.g / self.size)
        self.slope = norm(self.downhill) * self.size
        self.cuts = Cuts(system, units)
        self.limits = self.region.lower, self.region.upper

    def solve(self, rho: float) -> Candidate:
        best = self._descend(Candidate(self.centre, self.origin), rho)
        return best if best.is_accurate else best._replace(is_accurate=self._meets_32(best, rho))

    def solve_from_aside(self, rho: float, turn: int) -> Candidate:
        """From a stationary point no solver moves, although the model or the set may curve away from it."""
        here = Candidate(self.centre, self.origin)
        start = self.region.projected_step(ASIDE * pseudorandom(self.g.size, draw=turn))
        x = self.system.polytope.end_of_step(self.centre.x, start, self.units)
        local = None if x is None else restore_feasibility(self.system, x, self.system.values(x), self.centre)
        if (local := with_jacobian(self.system, local)) is None:
            return here
        found = self._descend(self._candidate(local), rho, RETURNED)
        return found if self.value(found.s, rho) < 0 else here

    def value(self, s: Array, rho: float) -> float:
        return self.taylor(s) + rho * norm(s) ** 3

    def _candidate(self, local: Linearisation) -> Candidate:
        return Candidate(local, (local.x - self.centre.x) / self.units)

    def _region_at(self, point: Candidate) -> Polytope:
        region = self.system.tangent(point.local, self.units) if point.s.any() else self.region
        return self.cuts.within(region, point.local.x)

    def _meets_32(self, point: Candidate, rho: float) -> bool:
        """In the model's own units. A slope <= sqrt(rounding) predicts a decrease below rounding."""
        slope = norm(self._region_at(point).projected_step(-self.gradient(point.s, rho) / self.size))
        return bool(slope <= max(THETA * norm(point.s) ** 2, np.sqrt(FEW_ULPS)))

    def _descend(self, best: Candidate, rho: float, least_length: float = 0.0) -> Candidate:
        system, radius, values, normals = self.system, math.inf, [self.value(best.s, rho)], None
        rejected = math.inf  # the decrease that the last trial predicted, if it was rejected
        for trial in range(MOST_TRIALS):
            gradient, region, gained = self.gradient(best.s, rho), self._region_at(best), values[0] - values[-1]
            is_slow = trial >= PATIENCE and values[-1 - PATIENCE] - values[-1] <= SLOW * gained and gained > 0
            if is_slow or norm(best.s) < least_length:
                break
            if (found := self._step(best, region, gradient, rho, radius, normals)) is None:
                break
            step, weights, normals = found
            predicted, length = -float(gradient @ step) / 2, float(abs(step).max())
            share = BLURRED if self.cuts.rooms.size and not system.is_exact else SOLVED[system.is_exact]
            if predicted <= max(share * gained, self._rounding(best, gradient)):
                return best._replace(is_accurate=length < radius)
            if (x := system.polytope.end_of_step(best.local.x, step, self.units)) is None:
                break
            multipliers = self.cuts.multipliers(region, weights)
            end = system.at(x, system.values(x), best.local.jacobian)
            if not (is_near := self._is_near(end, step)) and length <= 1:  # the Jacobian may vanish on the set
                is_near = self._is_near(end := system.at(x, end.values), step)
            restored = restore_feasibility(system, x, end.values, end) if is_near else None
            actual = -math.inf if restored is None else -self.change(best.s, self._candidate(restored).s, rho)
            if actual >= ARMIJO * predicted and (restored := with_jacobian(system, restored)) is not None:
                self._learn(restored, best.local, multipliers)
                best = self._candidate(restored)
                radius = max(radius, GROWTH * length) if actual > GOOD * predicted else length
            elif is_near and predicted < DEEPER * rejected and system.violations(end.values).any():
                end = system.at(x, end.values) if end.is_estimated else end
                radius = radius if self._learn(best.local, end, multipliers) else SHRINK * length
            else:
                radius = SHRINK * length
            values.append(self.value(best.s, rho))
            rejected = predicted if values[-1] == values[-2] else math.inf
        return best

    def _is_near(self, end: Linearisation, step: Array) -> bool:
        distances = self.system.violations(end.values) / row_norms(end.jacobian * self.units)
        return bool(distances.max(initial=0) <= WILD * norm(step))

    def _rounding(self, point: Candidate, gradient: Array) -> float:
        """The change in f that restoration may cause."""
        return float(RESTORING * np.abs(gradient / self.units) @ np.abs(point.local.x))

    def _learn(self, here: Linearisation, there: Linearisation, multipliers: Array) -> bool:
        """For steps from `here`. Returns whether a cut now excludes `there`."""
        if not there.is_finite:
            return False
        is_nonsmooth, excludes = self.cuts.add(here, there)
        self.of_constraints.update(here, there, multipliers, is_nonsmooth, self.units)
        return excludes

    def _step(
        self, point: Candidate, region: Polytope, gradient: Array, rho: float, radius: float, normals: Array | None
    ) -> tuple[Array, Array, Array] | None:
        """That of the quadratic program, its multipliers, and the normals of the constraints that have one."""
        n, matrix = gradient.size, self.matrix + self.of_constraints.in_units(self.units)
        if (length := float(norm(point.s))) > 0:
            matrix += (3 * rho / length) * np.outer(point.s, point.s)
        else:
            length = self._first_length(matrix, rho)
        size = max(float(np.abs(matrix).max()), self.size)
        matrix.flat[:: n + 1] += max(3 * rho * length, LEAST_CURVATURE * size)
        if not np.isfinite(size + length):
            return None
        if (root := inverse_root(matrix)) is None:
            if normals is None:
                pressed = region.minimiser(None, gradient * (PROBE / self.size))
                normals = region.normals(np.flatnonzero(region.is_equality if pressed is None else pressed[1]))
            root = _convex_root(matrix, normals, norm(gradient), LEAST_CURVATURE * size)
        low, high = region.low.copy(), region.high.copy()
        low[:n] = np.maximum(low[:n], np.clip(self.limits[0] - point.s, -radius, 0))
        high[:n] = np.minimum(high[:n], np.clip(self.limits[1] - point.s, 0, radius))
        if (found := region.with_bounds(low, high).minimiser(root, gradient)) is None:
            return None
        held, weights = np.flatnonzero(found[1]), np.zeros(found[1].size)
        normals = region.normals(held)
        weights[held] = np.linalg.lstsq(normals.T, gradient, DEPENDENT)[0]
        weights = np.where(region.is_equality | (weights * found[1] > 0), weights, 0)
        return found[0], min(weights, found[1], key=norm), normals

    def _first_length(self, matrix: Array, rho: float) -> float:
        """The t that minimises -slope t + curvature t^2 / 2 + rho t^3, along the projected gradient."""
        if self.slope == 0:
            return 0.0
        direction = self.downhill / norm(self.downhill)
        curvature = abs(direction @ matrix @ direction)
        return float(2 * self.slope / (curvature + np.sqrt(curvature**2 + 12 * rho * self.slope))) if rho else 0.0


def _convex_root(matrix: Array, normals: Array, across: float, least: float) -> Array:
    """Of the inverse of a positive matrix. It agrees with this one along the face, if that is positive there."""
    basis = scipy.linalg.orth(normals.T, DEPENDENT) if len(normals) else normals.T
    image = matrix @ basis
    block = 2 * basis.T @ image
    # The terms that couple the face to its normals are dropped, and `across` is added on the normals.
    matrix = matrix - image @ basis.T - basis @ image.T + basis @ (block + across * np.eye(len(block))) @ basis.T
    if (root := inverse_root(matrix)) is not None:
        return root
    curvatures, axes = np.linalg.eigh(matrix)
    return np.asarray(axes / np.sqrt(np.maximum(np.abs(curvatures), least)))
