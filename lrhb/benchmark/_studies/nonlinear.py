"""Nonlinear constraints, with gradients and no option set, beside SciPy's SLSQP and IPOPT."""

import functools
import importlib
import importlib.util
import time
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import lrhb
from lrhb._vectors.arrays import Array
from lrhb.benchmark._accuracy import ACCURATE, quietly
from lrhb.benchmark._catalogue import sizes_in_set
from lrhb.benchmark._cutest import s2mpj
from lrhb.benchmark._output import markdown, number
from lrhb.benchmark._structures import Truss
from lrhb.benchmark._studies.plan import Plan
from lrhb.benchmark._summary import geometric_mean, listing

FEASIBLE = 1e-7  # of a row's terms
# SLSQP is also the judge, so its ftol lies well below ACCURATE.
SLSQP = functools.partial(scipy.optimize.minimize, method="SLSQP", options={"ftol": 1e-10, "maxiter": 300})
TRUSSES = {f"truss:{bays}": 5 * bays for bays in (2, 3, 4, 6, 8, 10)}


def _ipopt(fun: Any, x0: Array, jac: bool, bounds: Any, constraints: Any) -> SimpleNamespace:
    """With its limited-memory model, and at most as many iterations as SLSQP."""
    n, m = x0.size, constraints.lb.size

    def writing(function: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        return lambda x, out: np.positive(function(x).ravel(), out=out)

    problem = importlib.import_module("ipyopt").Problem(
        n, bounds.lb, bounds.ub, m, constraints.lb, constraints.ub, tuple(np.indices((m, n)).reshape(2, -1)), ((), ()),
        lambda x: fun(x)[0], writing(lambda x: fun(x)[1]), writing(constraints.fun), writing(constraints.jac),
    )  # fmt: skip
    problem.set(hessian_approximation="limited-memory", print_level=0, sb="yes", max_iter=300)
    x, _, status = problem.solve(x0.copy())
    return SimpleNamespace(x=x, success=status in (0, 1))


SOLVERS: dict[str, Callable[..., Any]] = {
    "sqp": functools.partial(lrhb.minimize, method="sqp"),
    "cubic": lrhb.minimize,
    "scipy-slsqp": SLSQP,
    "ipopt": _ipopt,
}


class Record(NamedTuple):
    is_right: bool
    success: bool
    stayed_feasible: bool
    points: int
    calls: int
    seconds: float


def _flat(values: Any) -> Array:
    return np.array(values, float).ravel()


class _Classic:
    """One of S2MPJ's problems, with the attributes of a `Truss`."""

    def __init__(self, label: str) -> None:
        self.source = source = s2mpj.instantiate(label)
        self.bounds = s2mpj.sides(source.xlower, source.xupper)
        self.c_bounds = s2mpj.sides(source.clower, source.cupper)
        self.x0 = np.clip(_flat(source.x0), *self.bounds)

    def objective(self, x: Array) -> tuple[float, Array]:
        f, g = self.source.fgx(x[:, None].copy())
        return float(_flat(f)[0]), _flat(g)

    def constraints(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.source.cJx(x[:, None].copy())
        return _flat(values), jacobian.toarray()


class _Watched:
    """A problem that remembers its evaluations, and the time that they took."""

    def __init__(self, label: str) -> None:
        self.problem = Truss(int(label.partition(":")[2])) if label in TRUSSES else _Classic(label)
        self.known: dict[str, dict[bytes, Any]] = {"objective": {}, "constraints": {}}
        self.seconds = 0.0

    def call(self, name: str, x: Array) -> tuple[Any, Array]:
        began, known = time.perf_counter(), self.known[name]
        if (key := x.tobytes()) not in known:
            known[key] = getattr(self.problem, name)(x)
        self.seconds += time.perf_counter() - began
        return np.copy(known[key][0]), known[key][1].copy()

    def violation(self, x: Array) -> float:
        (values, jacobian), (lower, upper) = self.call("constraints", x), self.problem.c_bounds
        return float((np.maximum(lower - values, values - upper) / (1 + abs(jacobian) @ abs(x))).max())

    def solve(self, minimize: Callable[..., Any], x0: Array) -> Any:
        objective, call = (functools.partial(self.call, name) for name in self.known)
        lower, upper = self.problem.c_bounds
        rows = scipy.optimize.NonlinearConstraint(lambda x: call(x)[0], lower, upper, jac=lambda x: call(x)[1])
        return minimize(objective, x0, jac=True, bounds=scipy.optimize.Bounds(*self.problem.bounds), constraints=rows)


def _record(solver: str, label: str) -> Record:
    watched, began = _Watched(label), time.perf_counter()
    of_f, of_c = watched.known.values()
    with quietly():
        result = watched.solve(SOLVERS[solver], watched.problem.x0)
        costs = len(of_f.keys() | of_c.keys()), len(of_f), time.perf_counter() - began - watched.seconds
        stayed_feasible = all(watched.violation(np.frombuffer(key)) <= FEASIBLE for key in of_f)
        value, further = watched.call("objective", result.x)[0], watched.solve(SLSQP, result.x)
        # A gain that comes from a slight violation does not count.
        is_beaten = (
            value - further.fun > ACCURATE * max(1, abs(value)) and watched.violation(further.x) <= FEASIBLE / 100
        )
    is_right = watched.violation(result.x) <= FEASIBLE and not is_beaten
    return Record(bool(is_right), bool(result.success), stayed_feasible, *costs)


def _records(solver: str, labels: list[str]) -> list[Record]:
    return [_record(solver, label) for label in labels]


def _table(plan: Plan, labels: list[str]) -> Iterator[str]:
    solvers = [name for name in SOLVERS if name != "ipopt" or importlib.util.find_spec("ipyopt")]
    records = {}
    for name in solvers:
        measured = plan.session.measure(_records, name, labels, solvers=[] if name == "ipopt" else [name])
        records[name] = [Record(*record) for record in measured]
    rows = []
    for solver, own in records.items():
        pairs = [(a, b) for a, b in zip(own, records["scipy-slsqp"], strict=True) if a.is_right and b.is_right]
        ratios = [
            number(geometric_mean(getattr(a, cost) / getattr(b, cost) for a, b in pairs), ".2f")
            for cost in ("points", "calls", "seconds")
        ]
        right, false = sum(r.is_right for r in own), sum(r.success and not r.is_right for r in own)
        rows.append([f"`{solver}`", right, false, sum(r.stayed_feasible for r in own), *ratios])
    header = ["Solver", f"Right of {len(labels)}", "False successes", "Feasible throughout"]
    yield markdown([*header, "Points", "Calls of f", "Solver's time"], rows)
    for solver in ("sqp", "cubic"):
        wrong = [label for label, r in zip(labels, records[solver], strict=True) if not r.is_right]
        yield from listing(f"`{solver}` is wrong on", wrong)


def nonlinear(plan: Plan) -> Iterator[str]:
    """Problems of Hock and Schittkowski with nonlinear constraints, and then trusses."""
    yield from _table(plan, plan.within(sizes_in_set("nonlinear")))
    yield from _table(plan, plan.some(list(TRUSSES)))


def _on_a_field(n: int) -> tuple[bool, int, float, float]:
    """The least mean thickness x with mean(load / x) <= 1, which is sqrt(load) mean(sqrt(load))."""
    load = np.random.default_rng(0).uniform(0.5, 2, n)
    stiff = scipy.optimize.NonlinearConstraint(lambda x: (load / x).mean(), -np.inf, 1, lambda x: -load / x**2 / n)
    began = time.perf_counter()
    result = lrhb.minimize(np.mean, np.full(n, 3.0), (), "sqp", lambda x: 0 * x + 1 / n, None, None, (0.01, 20), stiff)
    seconds = time.perf_counter() - began
    return bool(result.success), result.nfev, seconds, abs(result.fun / np.sqrt(load).mean() ** 2 - 1)


def fields(plan: Plan) -> Iterator[str]:
    """sqp with one nonlinear constraint on many variables."""
    rows = []
    for n in plan.sizes([10**4, 10**5, 10**6]):
        success, points, seconds, error = plan.session.measure(_on_a_field, n, solvers=["sqp"])
        rows.append([f"{n:,}", success, points, f"{1e3 * seconds / points:.0f} ms", f"{error:.0e}"])
    yield markdown(["n", "Success", "Points", "Time for one", "Relative gap in f"], rows)
