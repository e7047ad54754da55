from lrhb._budget.budget import Budget
from lrhb._parts.noise import Noise
from lrhb._parts.point import Point, Points
from lrhb._parts.scaling import GradientPeaks
from lrhb._parts.sets.feasible_set import FeasibleSet
from lrhb._parts.units import Units
from lrhb._termination.approximations import Review
from lrhb._termination.criteria import Test
from lrhb._termination.exits import Exit
from lrhb._termination.progress import Progress

class Termination:
    points: Points
    feasible: FeasibleSet
    budget: Budget
    noise: Noise
    peaks: GradientPeaks
    units: Units
    progress: Progress
    test: Test
    exit: Exit
    status: int
    ftol: float
    has_safeguards: bool
    gradient_is_exact: bool
    is_verified_by_values: bool
    verified_evaluation: int
    reviews: tuple[Review, ...]
    @property
    def is_probing(self) -> bool: ...
    @property
    def is_verifying(self) -> bool: ...
    @property
    def is_refuted(self) -> bool: ...
    def outcome(self) -> Point: ...
