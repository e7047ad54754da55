from lrhb._budget.budget import Budget
from lrhb._judge.approximations import Review
from lrhb._judge.criteria import Test
from lrhb._judge.exits import Exit
from lrhb._judge.progress import Progress
from lrhb._parts.noise import Noise
from lrhb._parts.point import Point, Points
from lrhb._parts.scaling import Peaks
from lrhb._parts.sets.box import Box
from lrhb._parts.sets.margins import Margins
from lrhb._parts.units import Units

class Judge:
    points: Points
    feasible: Box
    budget: Budget
    noise: Noise
    peaks: Peaks
    units: Units
    progress: Progress
    test: Test
    exit: Exit
    status: int
    margins: Margins | None
    ftol: float
    is_sceptical: bool
    gradient_is_exact: bool
    is_independent: bool
    verified_serial: int
    reviews: tuple[Review, ...]
    @property
    def is_probing(self) -> bool: ...
    @property
    def is_verifying(self) -> bool: ...
    @property
    def is_refuted(self) -> bool: ...
    def outcome(self) -> Point: ...
