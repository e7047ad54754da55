"""Whether the default settings depend on the units of the variables and of f, or on the origin."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import Bounds

from lrhb._vectors.arrays import Array
from lrhb.benchmark._accuracy import ACCURATE, TALLY, Outcome, Tolerances, lowest_near, quietly
from lrhb.benchmark._catalogue import Reference, load
from lrhb.benchmark._output import markdown, number
from lrhb.benchmark._problem import Problem
from lrhb.benchmark._solvers import Call, Solver
from lrhb.benchmark._studies.plan import BOTH_SETS, SCIPY, Plan
from lrhb.benchmark._summary import geometric_mean, listing

METHODS = ("lrhb", "bopt", "pdproj", "cubic")
DECADES = 9  # from nano to giga
SHIFTS = 3, 6  # decades of a variable's size, as with map coordinates and dates
LARGEST = 12  # differences stay cheap, even for a Hessian
TOLERANCES = Tolerances(ACCURATE, far=1e-3)  # an error in the third digit is no near miss


def restated(problem: Problem, units: Array, unit_of_f: float, origin: Array | float = 0.0) -> Problem:
    """Its variables are y = x * units + origin, for the x of `problem`. It has no Hessian."""

    def fun(y: Array) -> tuple[float, Array]:
        f, g = problem.fun((y - origin) / units)
        return f * unit_of_f, g * unit_of_f / units

    start = np.clip(problem.x0, problem.lower, problem.upper)
    start, lower, upper = (x * units + origin for x in (start, problem.lower, problem.upper))
    return Problem(problem.name, fun, start, Bounds(lower, upper))


def _solve(solver: str, problem: Problem, differences: bool, factors: Array, origin: Array) -> tuple[Outcome, Array]:
    """The first factor is that of f. The result is judged, and its x returned, in the original terms."""
    other = restated(problem, factors[1:], factors[0], origin)
    result = Solver(solver).solve(Call(other, other.fun, other.x0, None, differences), own_tests=True)
    x = np.clip((result.x - origin) / factors[1:], problem.lower, problem.upper)
    value, lowest = float(problem.fun(x)[0]), lowest_near(problem, x)
    return Outcome(int(result.nfev), value, (value - lowest) / max(abs(lowest), 1), bool(result.success)), x


def compare(solver: str, problem: Problem, differences: bool, shifts: bool = False) -> tuple[Outcome, Outcome] | None:
    """As it stands, and in other units or from another origin, which the name seeds. None if the first fails."""
    rng = np.random.default_rng([0, zlib.crc32(problem.name.encode())])
    factors, origin = np.ones(problem.n + 1), np.zeros(problem.n)
    with quietly():
        plain, solution = _solve(solver, problem, differences, factors, origin)
        if not (plain.success and TOLERANCES.is_accurate(plain)):
            return None
        if shifts:
            sizes = np.maximum(abs(np.clip(problem.x0, problem.lower, problem.upper)), abs(solution))
            origin = sizes * 10.0 ** rng.integers(*SHIFTS, problem.n, endpoint=True) * rng.choice([-1, 1], problem.n)
        else:
            factors = np.asarray(10.0 ** rng.integers(-DECADES, DECADES + 1, problem.n + 1), float)
        return plain, _solve(solver, problem, differences, factors, origin)[0]


def _compare_all(solver: str, differences: bool, shifts: bool, names: list[str]) -> dict[str, tuple[Outcome, Outcome]]:
    return {name: pair for name in names if (pair := compare(solver, load(Reference(name)), differences, shifts))}


def _study(plan: Plan, solvers: Sequence[str], shifts: bool, change: str) -> Iterator[str]:
    names = [problem.name for name in BOTH_SETS for problem in plan.problems(name, LARGEST)]
    rows, misses = [], []
    for solver in solvers:
        for given, differences in (("gradients", False), ("differences", True)):
            versions = [solver, "lrhb", SCIPY]
            found = plan.session.measure(_compare_all, solver, differences, shifts, names, solvers=versions)
            plain, other = ({name: Outcome(*pair[side]) for name, pair in found.items()} for side in (0, 1))
            accurate = [name for name in found if TOLERANCES.is_accurate(other[name])]
            calls = geometric_mean(other[name].calls / plain[name].calls for name in accurate)
            rows.append([f"`{solver}`", given, len(found), *TOLERANCES.tally([*other.values()]), number(calls, ".2f")])
            false = [name for name in found if TOLERANCES.is_false_success(other[name])]
            misses += listing(f"False successes of `{solver}` with {given}", false)
    yield markdown(["Solver", "With", "Problems", *TALLY, "Calls"], rows)
    yield (
        f"Of {len(names)} problems, each row has those that the solver gets right as they stand. {change} "
        "Calls is a geometric mean over the accurate runs, relative to the problems as they stand."
    )
    yield from misses


def units(plan: Plan) -> Iterator[str]:
    """The small CUTEst problems in other units, with no option set."""
    change = f"Each variable and f is multiplied by a power of ten from 1e-{DECADES} to 1e{DECADES}."
    return _study(plan, METHODS, False, change)


def origins(plan: Plan) -> Iterator[str]:
    """The small CUTEst problems far from the origin, with no option set."""
    change = f"Each variable is shifted by 1e{SHIFTS[0]} to 1e{SHIFTS[1]} times its size."
    return _study(plan, [*METHODS, SCIPY], True, change)
