"""What a user gets who changes one line and sets no option."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lrhb._vectors.arrays import Array
from lrhb.benchmark import _workloads
from lrhb.benchmark._accuracy import ACCURATE, TALLY, Outcome, Tolerances, lowest_near, quietly
from lrhb.benchmark._output import markdown, number
from lrhb.benchmark._problem import Objective, Problem
from lrhb.benchmark._solvers import Call, Solver
from lrhb.benchmark._studies.plan import SCIPY, Plan
from lrhb.benchmark._summary import geometric_mean

ACCURATE_IN_SINGLE = 1e-4  # float32 has seven digits, and a long sum loses some
FAR = 100  # times the tolerance: two digits short is no near miss
MATCH = 0.01  # of the tolerance: so close to SciPy's value is as good
LARGEST_FOR_DIFFERENCES = 31  # beyond it, few would do without a gradient


class Mode(NamedTuple):
    title: str
    differences: bool = False
    single: bool = False

    @property
    def tolerances(self) -> Tolerances:
        accurate = ACCURATE_IN_SINGLE if self.single else ACCURATE
        return Tolerances(accurate, FAR * accurate)


MODES = (Mode("Exact gradient"), Mode("No gradient", differences=True), Mode("Single precision", single=True))


class Pair(NamedTuple):
    """`to_match` is the calls after which lrhb had SciPy's final value, or NaN if it never had."""

    ours: Outcome
    peer: Outcome
    to_match: float


def _scale(first: float, last: float) -> float:
    """The total decrease in f, or its final size if that is less: a start far above must not excuse a poor end."""
    return min(first - last, max(abs(last), 1))


def _solve(solver: str, problem: Problem, given: Objective, mode: Mode) -> tuple[Outcome, list[float]]:
    """Also gives the exact value at each call."""
    values = []

    def fun(x: Array) -> tuple[float, Array]:
        f, g = given(x)
        values.append(float(problem.fun(x)[0] if mode.single else f))
        return f, g

    result = Solver(solver).solve(Call(problem, fun, problem.x0.copy(), None, mode.differences), own_tests=True)
    value, lowest = float(problem.fun(result.x)[0]), lowest_near(problem, result.x)
    scale = _scale(values[0], lowest)
    left = 0.0 if value <= lowest else (value - lowest) / scale if scale > 0 else math.inf
    return Outcome(len(values), value, left, bool(result.success)), values


def compare(problem: Problem, given: Objective, mode: Mode, solver: str = "lrhb") -> Pair:
    """Both solvers see only `given`. The problem's own objective judges them."""
    with quietly():
        (ours, values), (peer, peer_values) = (_solve(name, problem, given, mode) for name in (solver, SCIPY))
    level = peer.value + MATCH * mode.tolerances.accurate * _scale(peer_values[0], peer.value)
    return Pair(ours, peer, next((calls for calls, value in enumerate(values, 1) if value <= level), math.nan))


def _on_workloads(mode: Mode, names: list[str]) -> list[Pair]:
    return [compare(*_workloads.load(name, mode.single), mode) for name in names]


def summary(results: dict[Mode, list[Pair]]) -> str:
    rows = []
    for mode, pairs in results.items():
        counted = [pair for pair in pairs if mode.tolerances.is_accurate(pair.peer)]
        ratios = [pair.ours.calls / pair.peer.calls for pair in counted]
        to_match = geometric_mean(pair.to_match / pair.peer.calls for pair in counted)
        costs = [number(ratio, ".2f") for ratio in (geometric_mean(ratios), max(ratios, default=None), to_match)]
        ours, peers = mode.tolerances.tally([p.ours for p in pairs]), mode.tolerances.tally([p.peer for p in pairs])
        rows.append([mode.title, len(pairs), *costs, *(f"{a} ({b})" for a, b in zip(ours, peers, strict=True))])
    return markdown(["Mode", "Problems", "Calls", "Worst", "To match", *TALLY], rows)


def _by_problem(names: Sequence[str], pairs: Sequence[Pair]) -> str:
    def cells(outcome: Outcome) -> list[object]:
        return [outcome.calls, f"{outcome.value:.8g}", f"{outcome.left:.0e}", "yes" if outcome.success else "no"]

    rows = [
        [name, _workloads.SIZES[name], *cells(pair.ours), *cells(pair.peer), number(pair.to_match, ".0f")]
        for name, pair in zip(names, pairs, strict=True)
    ]
    each = ["f", "Left", "Success"]
    return markdown(["Problem", "n", "lrhb's calls", *each, "SciPy's calls", *each, "To match"], rows)


def defaults(plan: Plan) -> Iterator[str]:
    """Calls until `minimize` returns with no option set, on applied problems, against L-BFGS-B."""
    _workloads.require()
    results, tables = {}, []
    for mode in MODES:
        names = plan.within(_workloads.SIZES, LARGEST_FOR_DIFFERENCES if mode.differences else math.inf)
        found = plan.session.measure(_on_workloads, mode, names, solvers=["lrhb", SCIPY])
        results[mode] = [Pair(Outcome(*ours), Outcome(*peer), to_match) for ours, peer, to_match in found]
        tables += [f"### {mode.title}", _by_problem(names, results[mode])]
    yield summary(results)
    yield (
        f"The ratios are of lrhb's calls to those of `{SCIPY}`, on the problems where that is accurate; "
        "Calls and To match are geometric means. SciPy's counts are in brackets."
    )
    yield from tables
