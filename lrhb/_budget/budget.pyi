class OutOfBudget(Exception): ...

class Budget:
    nit: int
    nfev: int
    njev: int
    nhev: int
    on_differences: int
    on_probes: int
    has_limit: bool
    maxiter: int
    maxfun: int
    maxtime: float
    seconds: float
    seconds_inside: float
    reminder: float
    is_reminded: bool
    is_overdue: bool
    front_end_stops: bool
    def __init__(self, maxiter: int | None, maxfun: int | None, maxtime: float) -> None: ...
    def deadline(self) -> float: ...
    def affords(self, evaluations: int, iterations: int = 0) -> bool: ...
    def spend_on_differences(self, evaluations: int) -> None: ...
    def require(self, evaluations: int, in_time: bool) -> None: ...
