"""What every study is given: where to run, where to draw, and how much of the work to do."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from lrhb.benchmark import _catalogue
from lrhb.benchmark._catalogue import Reference
from lrhb.benchmark._plots import draw_profiles
from lrhb.benchmark._rules import Run
from lrhb.benchmark._session import Session
from lrhb.benchmark._solvers import is_available
from lrhb.benchmark._summary import listing

SCIPY, FORTRAN, TAO = "scipy-lbfgsb", "fortran-lbfgsb", "tao-bqnls"
BOTH_SETS = ("bound", "unconstrained")
_Item = TypeVar("_Item")


class Extent(NamedTuple):
    """Upper limits: on the problems taken from a set, on their n, and on the n of the scalable ones."""

    problems: float = math.inf
    n: float = math.inf
    scalable_n: float = math.inf


FULL, QUICK = Extent(), Extent(10, 100, 10_000)


class Plan(NamedTuple):
    """`nudges` is the number of nudged starts over which the study of evaluations also takes means."""

    session: Session
    figures: Path
    extent: Extent = FULL
    nudges: int = 0

    def problems(self, name: str, largest: float = math.inf) -> list[Reference]:
        """Those of a set, such as "bound" or "bound+start1"."""
        base, plus, variant = name.partition("+")
        labels = self.within(_catalogue.sizes_in_set(base), largest)
        return [_catalogue.find(label + plus + variant) for label in labels]

    def within(self, sizes: Mapping[str, int], largest: float = math.inf) -> list[str]:
        """The names to run, of problems with these sizes."""
        return self.some([name for name, n in sizes.items() if n <= min(largest, self.extent.n)])

    def some(self, items: list[_Item]) -> list[_Item]:
        return items[:: max(1, math.ceil(len(items) / self.extent.problems))]

    def size(self, n: int) -> int:
        return int(min(n, self.extent.scalable_n))

    def sizes(self, sizes: Iterable[int]) -> list[int]:
        return sorted(set(map(self.size, sizes)))

    def run(
        self,
        problems: Sequence[Reference],
        solvers: Sequence[str],
        rule: str = "gradient",
        seconds: float = 60,
    ) -> list[Run]:
        return self.session.run_all(problems, solvers, rule, seconds, cpu_clock=True)

    def figure(self, name: str, title: str) -> tuple[Path, str]:
        """Where to draw, and the Markdown that shows it."""
        self.figures.mkdir(parents=True, exist_ok=True)
        return self.figures / f"{name}.png", f"![{title}](figures/{name}.png)"

    def profiles(self, runs: Sequence[Run], name: str, title: str, names: Mapping[str, str] = {}) -> str:
        path, link = self.figure(name, title)
        draw_profiles(runs, title, path, names)
        return link


def installed(*solvers: str) -> tuple[list[str], list[str]]:
    """Those that can be run, and a paragraph on the others."""
    found = [solver for solver in solvers if is_available(solver)]
    return found, listing("Not installed, so left out", [f"`{s}`" for s in solvers if s not in found])
