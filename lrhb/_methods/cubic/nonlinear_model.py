"""Problem (28) under nonlinear constraints: the cubic model, minimised over the true feasible set."""

from typing import NamedTuple

import numpy as np

from lrhb._methods.cubic.subproblem import ARMIJO, THETA, Model
from lrhb._parts.constraints.system import Linearisation, NonlinearSystem
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._parts.polyhedra.face import row_norms
from lrhb._parts.polyhedra.polytope import FEW_ULPS, Polytope
from lrhb._parts.quasi_newton.dense import sr1_update
from lrhb._parts.restoration.gauss_newton import restore_feasibility
from lrhb._parts.restoration.slsqp import ACCURACY, minimise_within
from lrhb._vectors.arrays import Array
from lrhb._vectors.space import pseudorandom

SOLVED = 1e-3  # of the projected gradient at the iterate. (32) alone lets a long step be far from the minimiser.
NEAR = 1e-3  # of the gradient: with a smaller projected one, SLSQP's own steps drown in rounding
FLAT_STEPS, OWN_STEPS = 6, 15  # of Newton's method: while the set looks flat; and else, with up to as many more for n
ACROSS = 100  # times the largest curvature: what is added across the face, so that the matrix is positive
STRAIGHT = 1e-6  # of a step: the set looks flat if restoring moves the end by less
BACKTRACK, BACKTRACKS = 4, 10  # the steps span six decades
LEAST_CURVATURE = 1e-12  # of the largest, in the convex model of those steps
PROBE = 1e-4  # of x: well beyond the differences of a Jacobian, and too near for curvature to turn a row
TURNED = 1e-2  # a constraint is nonsmooth if its unit normal changes by more than this over a probe
SPARE_CUTS = 10  # beyond two for each variable
RESOLUTION = 1e-15  # of the change in f over the size of x: SLSQP wanders if it is asked for more
COARSEST = 1e-2  # of the decrease that it is expected to find
GLANCE = 1e-6  # likewise, in a look for a saddle
RESTORING = 8 * FEW_ULPS  # of x: how far restoring moves a point that misses the set by rounding
ASIDE = 0.1  # of x: the start of the solve that looks for a way off a saddle


class Candidate(NamedTuple):
    """A point that satisfies (24) and (25). `is_accurate` says that it satisfies (32)."""

    local: Linearisation
    s: Array
    is_accurate: bool = False


class NonlinearModel(Model):
    """Steps are in `units`, and `region` is the linear approximation of the set."""

    def __init__(self, system: NonlinearSystem, centre: Linearisation, units: Array, g: Array, h: Array) -> None:
        super().__init__(system.tangent(centre, units), g * units, h * units * units[:, None])
        self.system, self.centre, self.units, self.matrix = system, centre, units, np.asarray(self.h)
        self.steepness = norm(self.g)
        self.size = max(self.steepness, np.abs(self.matrix).max()) or 1.0  # of the changes in f over a unit step
        self.blur = RESTORING * (self.steepness + norm(np.abs(self.matrix) @ np.abs(centre.x / units)))  # in a gradient
        self.slope = self._slope(self.region, self.g)

    def solve(self, rho: float) -> Candidate:
        """SLSQP solves it, unless Newton's method soon does. Whatever it returns is restored and tested."""
        is_near = self.slope <= NEAR * self.size
        best = self._descend(Candidate(self.centre, self.origin), rho, while_flat=not is_near)
        if not best.is_accurate:
            new = self._lower(best, self._by_slsqp(rho, best.s), rho)
            best = best if is_near and new is best else self._descend(new, rho)
        return best if best.is_accurate else best._replace(is_accurate=self._meets_32(best, rho))

    def solve_from_aside(self, rho: float, turn: int) -> Candidate:
        """From a stationary point no solver moves, although the model or the set may curve away from it."""
        start = np.clip(ASIDE * pseudorandom(self.g.size, draw=turn), self.region.lower, self.region.upper)
        return self._lower(Candidate(self.centre, self.origin), self._by_slsqp(rho, start, GLANCE, ASIDE), rho)

    def value(self, s: Array, rho: float) -> float:
        return self.taylor(s) + rho * norm(s) ** 3

    def _slope(self, region: Polytope, gradient: Array) -> float:
        """The length of the projected gradient, in a form that has the unit of f."""
        return norm(region.projected_step(-gradient / self.size)) * self.size

    def _candidate(self, x: Array | None) -> Candidate | None:
        local = None if x is None else restore_feasibility(self.system, x)
        return None if local is None else Candidate(local, (local.x - self.centre.x) / self.units)

    def _lower(self, old: Candidate, new: Candidate | None, rho: float) -> Candidate:
        return new if new is not None and self.value(new.s, rho) < self.value(old.s, rho) else old

    def _by_slsqp(self, rho: float, start: Array, accuracy: float = ACCURACY, reach: float = 0) -> Candidate | None:
        """It takes the Hessian to be the identity and has absolute tolerances, so the problem is scaled for that."""
        slope = max(self.slope, FEW_ULPS * self.size, reach * self.size)
        curvatures = np.abs(np.diagonal(self.matrix)) + max(self.steepness, np.sqrt(3 * rho * slope))
        decrease = slope**2 / curvatures.min()
        scale = np.sqrt(decrease / curvatures)

        def function(y: Array) -> tuple[float, Array]:
            return self.value(y * scale, rho) / decrease, self.gradient(y * scale, rho) * scale / decrease

        if not (np.isfinite(scale).all() and (scale > 0).all()):
            return None
        accuracy = min(max(accuracy, RESOLUTION * self.steepness / decrease), COARSEST)
        x = minimise_within(self.system, self.centre, self.units * scale, function, start / scale, accuracy)
        return self._candidate(x)

    # The second way, whose points are all feasible

    def _region_at(self, point: Candidate) -> Polytope:
        return self.system.tangent(point.local, self.units) if point.s.any() else self.region

    def _meets_32(self, point: Candidate, rho: float) -> bool:
        """In the model's own units. A slope <= sqrt(rounding) predicts a decrease below rounding."""
        gradient = self.gradient(point.s, rho)
        region = self._with_cuts(point.local, self._region_at(point), gradient)
        return self._slope(region, gradient) <= max(THETA * norm(point.s) ** 2, np.sqrt(FEW_ULPS)) * self.size

    def _descend(self, best: Candidate, rho: float, while_flat: bool = False) -> Candidate:
        """Newton's method, with restoration. `constraint_curvature` is an SR1 model of -sum lambda_i c_i''."""
        n = self.g.size
        constraint_curvature = None
        adds_cuts = False
        for _ in range(FLAT_STEPS if while_flat else OWN_STEPS + min(n, OWN_STEPS)):
            gradient, region = self.gradient(best.s, rho), self._region_at(best)
            if adds_cuts:
                region = self._with_cuts(best.local, region, gradient)
            if self._slope(region, gradient) <= max(SOLVED * self.slope, self.blur):
                return best._replace(is_accurate=True)
            pressed = region.minimiser(None, gradient * (PROBE / self.size))
            weights = np.zeros(region.low.size) if pressed is None else pressed[1] * (self.size / PROBE)
            multipliers = self.system.nonlinear_multipliers(region, weights)
            if constraint_curvature is None:
                constraint_curvature = np.eye(n) * (
                    0 if while_flat else norm(multipliers @ best.local.jacobian * self.units)
                )
            root = self._convex_root(best.s, rho, constraint_curvature, region.normals(np.flatnonzero(weights)))
            found = None if root is None else region.minimiser(root, gradient)
            if found is not None and not while_flat and self._is_hidden(best, found[0], gradient):
                return best._replace(is_accurate=True)
            new = None if found is None else self._search(best, found[0], gradient, rho, while_flat)
            if new is None:
                if while_flat or adds_cuts or self._with_cuts(best.local, region, gradient) is region:
                    break
                adds_cuts = True
                continue
            s, y = new.s - best.s, multipliers @ (best.local.jacobian - new.local.jacobian) * self.units
            if norm(y) > TURNED * norm(multipliers @ best.local.jacobian * self.units) and norm(s) < PROBE:
                adds_cuts = True
            constraint_curvature, best = (
                0 * constraint_curvature if adds_cuts else sr1_update(constraint_curvature, s, y, 1.0),
                new,
            )
        return best

    def _convex_root(self, s: Array, rho: float, constraint_curvature: Array, normals: Array) -> Array | None:
        """Of the inverse of a positive matrix that agrees with the Hessian along the face, if that is positive."""
        length, matrix = norm(s), self.matrix + constraint_curvature
        if length > 0:
            matrix = matrix + 3 * rho * (length * np.eye(s.size) + np.outer(s, s) / length)
        size = max(np.abs(matrix).max(), self.size)
        if not np.isfinite(size):
            return None
        curvatures, axes = np.linalg.eigh(matrix + ACROSS * size * normals.T @ normals)
        least = np.sqrt(3 * rho * self.slope) if length == 0 else 0  # what the cubic term alone would allow
        return np.asarray(axes / np.sqrt(np.maximum(np.abs(curvatures), max(least, LEAST_CURVATURE * size))))

    def _is_hidden(self, old: Candidate, step: Array, gradient: Array) -> bool:
        """Whether the predicted decrease is less than the change in f that restoration may cause."""
        return bool(-gradient @ step <= RESTORING * np.abs(gradient / self.units) @ np.abs(old.local.x))

    def _search(self, old: Candidate, step: Array, gradient: Array, rho: float, while_flat: bool) -> Candidate | None:
        for _ in range(1 if while_flat else BACKTRACKS):
            x = self.system.polytope.end_of_step(old.local.x, step, self.units)
            if x is None or self._is_hidden(old, step, gradient):
                return None
            if while_flat and not self._is_straight(old.local, x):
                return None
            new = self._candidate(x)
            if new is not None and self.change(old.s, new.s, rho) <= ARMIJO * (gradient @ step):
                return new
            step = step / BACKTRACK
        return None

    def _is_straight(self, local: Linearisation, x: Array) -> bool:
        lengths = row_norms(local.jacobian * self.units) * norm((x - local.x) / self.units)
        violations = self.system.violations(self.system.values(x))
        return bool((violations <= STRAIGHT * lengths + FEW_ULPS * local.terms).all())

    def _with_cuts(self, local: Linearisation, region: Polytope, gradient: Array) -> Polytope:
        """At a nonsmooth point one Jacobian shows only one face of the set. Probes downhill find the others."""
        system, cuts = self.system, []
        here = local.jacobian * self.units
        here /= row_norms(here)[:, None]
        for _ in range(2 * gradient.size + SPARE_CUTS):
            direction = region.projected_step(-gradient * (PROBE / (norm(gradient) or 1.0)))
            if not norm(direction) > np.sqrt(FEW_ULPS) * PROBE:
                break
            direction = region.advance(self.origin, direction, PROBE / norm(direction))[0]
            x = system.polytope.end_of_step(local.x, direction, self.units)
            if x is None or not (probe := system.at(x)).is_finite:
                break
            there = probe.jacobian * self.units
            is_violated = (system.violations(probe.values) > FEW_ULPS * probe.terms) & (system.low < system.high)
            if not (is_violated & (np.abs(there / row_norms(there)[:, None] - here).max(axis=1) > TURNED)).any():
                break
            cuts.append(probe)
            region = system.tangent(local, self.units, cuts=cuts)
        return region
