from lrhb._budget.budget import Budget
from lrhb._methods.method import Run
from lrhb._solver.history import History
from lrhb._termination.termination import Termination

class StateMachine(Run):
    budget: Budget
    termination: Termination
    history: History | None
    review_is_due: bool
