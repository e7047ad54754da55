from enum import IntEnum

from lrhb._parts.searches.path import Path

LINE_SEARCHES: tuple[str, ...]

class SearchStatus(IntEnum):
    TRY_STEP = 0
    ACCEPT = 1
    GO_BACK = 2
    FAIL = 3

class LineSearch:
    armijo: float
    wolfe: float
    step: float
    slope: float
    noise: float
    longest_step: float
    predicted_decrease: float
    trials: int
    undefined_trials: int
    contradictions: int
    def __init__(self, kind: str, max_trials: int) -> None: ...
    def start(self, path: Path, slope: float, step: float, noise: float = 0) -> None: ...
    def test_trial(
        self,
        path: Path,
        change: float,
        left: float,
        right: float,
        estimate: float = ...,
        moved: bool = True,
        is_guess: bool = False,
    ) -> SearchStatus: ...

class TunedSearch(LineSearch): ...
