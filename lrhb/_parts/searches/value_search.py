"""Looking for a step by values alone, where a gradient costs as many values as there are variables."""

import math

from lrhb._parts.searches.line_search import LineSearch

MOST_TRIALS = 6  # if the values show no decrease by then, the slope is suspect, and gradients must tell why
CLEAR = 100  # a change <= CLEAR noise is left to the search by slopes
REDUCTION = 0.1  # multiplies a step at which f is not finite; and the least share that the first parabola may leave
MOST_GROWTH = 10  # a parabola through a trial says little of steps much longer
# Another value is spent if (extra decrease / decrease) * cost of a gradient exceeds this: after the first trial, and
# after a later one.
WORTH_A_VALUE, WORTH_ANOTHER = 0.3, 3


class ValueSearch:
    """It proposes the vertex of a parabola until a trial is near enough to it, and leaves that to the search."""

    SAVED = ("trials", "lowest", "cost_of_gradient", "failed_step")

    def __init__(self, cost: int) -> None:
        self.cost_of_gradient = cost
        self.trials = 0
        self.lowest = 0.0
        self.failed_step = math.inf

    def next_step(self, search: LineSearch, change: float) -> float | None:
        """Take the change of f at `search.step`. Returns None if a gradient is due, at the lowest trial."""
        step, linear, has_decreased = search.step, search.step * search.slope, self.lowest < 0
        self.trials += 1
        if (
            self.trials >= MOST_TRIALS
            or not max(-linear, change) > CLEAR * search.noise
            or (has_decreased and not change < self.lowest)
        ):
            return None
        if not math.isfinite(change):
            self.failed_step = step
            return REDUCTION * step
        share = 1 / (2 * (1 - change / linear)) if change > linear else math.inf
        if change >= 0:
            self.failed_step = step
            return step * max(share, REDUCTION**self.trials)
        self.lowest = change
        # The vertex would add (share - 1)^2 / (2 share - 1) times the decrease so far.
        more = (share - 1) ** 2 / (2 * share - 1) if 0.5 < share < MOST_GROWTH else MOST_GROWTH
        wanted = min(step * min(share, MOST_GROWTH), (step + self.failed_step) / 2, search.longest_step)
        is_worth_it = more * self.cost_of_gradient > (WORTH_ANOTHER if has_decreased else WORTH_A_VALUE)
        return wanted if is_worth_it and wanted != step else None
