"""The restoration phase of SQP: minimise the violation of the constraints alone, in a trust region."""

import numpy as np

from lrhb._methods.sqp.subproblem import Subproblem
from lrhb._parts.point import Point
from lrhb._parts.sets.simulated import SimulatedSet
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array
from lrhb._vectors.parallel import max_norm, summed
from lrhb._vectors.space import pseudorandom

SETTLED = 1e-7  # the violation is least once a step predicts a decrease <= SETTLED times its square
# At a stationary point that decrease is <= STATIONARY times the square and the radius. A larger one that no step
# obtains shows a wrong Jacobian.
STATIONARY = 0.03
RESTORED = 1e-3  # the phase ends when the violation has shrunk by this factor
# A Jacobian that vanishes, as at the centre of a sphere, points nowhere. So steps of these lengths are tried last.
ESCAPES = (0.03, -0.03, 1.0, -1.0)
MOST_TRIALS = 200  # in one phase


class Restoration:
    """It lowers theta = |weights * violations|^2, which was `first` when the phase began."""

    SAVED = ("is_on", "first", "predicted", "escapes", "trials", "is_stationary")

    def __init__(self, feasible: SimulatedSet) -> None:
        self.feasible, self.weights = feasible, np.empty(0)
        self.is_on = self.is_stationary = False
        self.first = self.predicted = 0.0
        self.escapes = self.trials = 0

    def begin(self, sizes: Array) -> None:
        self.weights = 1 / self.feasible.row_lengths(self.feasible.points.current, sizes)
        self.is_on, self.first = True, self.theta(self.feasible.points.current.simulation.c)
        self.escapes = self.trials = 0

    def weigh_equally(self) -> bool:
        """After a failure, so that the run ends where the violation is least as the user measures it."""
        if (self.weights == self.weights[0]).all():
            return False
        self.weights[...] = self.weights.min()
        self.first, self.escapes, self.trials = 0.0, 0, 0
        return True

    def theta(self, c: Array) -> float:
        return float(np.sum((self.weights * self.feasible.violations(c)) ** 2))

    def is_complete(self, point: Point) -> bool:
        return point.violation == 0 or self.theta(point.simulation.c) <= RESTORED**2 * self.first

    def next_step(self, sizes: Array, radius: float) -> Array | None:
        """In `sizes`, or None if the violation can be lowered no further."""
        feasible, told = self.feasible, self.feasible.points.current.simulation
        subproblem, theta = Subproblem(feasible, radius * sizes), self.theta(told.c)
        self.trials += 1
        if self.escapes == 0:
            s = subproblem.least_violation(sizes, self.weights)
            self.predicted = theta - self.theta(told.c + summed(feasible.comm, told.jc @ (s * sizes)))
            self.is_stationary = self.predicted <= STATIONARY * theta * min(radius, 1)
            if self.predicted > SETTLED * theta and self.trials < MOST_TRIALS:
                return s
            if not self.is_stationary:
                return None
        while self.escapes < len(ESCAPES):
            direction = pseudorandom(feasible.box.space.total)[feasible.box.space.offset :][: sizes.size]
            s = subproblem.base.in_units(sizes).projected_step(ESCAPES[self.escapes] * direction)
            self.escapes, self.predicted = self.escapes + 1, SETTLED * theta
            if max_norm(feasible.comm, s) > 0 and self.trials < 2 * MOST_TRIALS:
                return s
        return None

    def get_state(self) -> dict[str, list[float]]:
        return {"weights": self.weights.tolist()}

    def set_state(self, record: dict[str, list[float]]) -> None:
        require(not self.is_on or len(record["weights"]) == self.feasible.low.size, "the weights of the violations")
        self.weights = np.array(record["weights"], float)
