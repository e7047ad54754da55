"""Studies of time and memory on the scalable problems. They need a machine that does nothing else."""

import itertools
import math
import os
from collections.abc import Iterator

from lrhb.benchmark._models import MODELS
from lrhb.benchmark._output import duration, markdown, number
from lrhb.benchmark._plots import draw_against_n
from lrhb.benchmark._studies import measurements
from lrhb.benchmark._studies.plan import FORTRAN, SCIPY, TAO, Plan, installed

OURS, PEERS = ("lrhb", "bopt"), (SCIPY, FORTRAN, TAO)
LARGEST_FOR_PEERS = 10**6  # ten times more would take them a quarter of an hour


def _at_size(solvers: list[str], n: int) -> list[str]:
    return [solver for solver in solvers if solver in OURS or n <= LARGEST_FOR_PEERS]


def overhead(plan: Plan) -> Iterator[str]:
    """Time inside the solver for one evaluation, against n."""
    solvers, absent = installed(*OURS, *PEERS)
    ratios = [
        (peer, own)
        for own in OURS
        for peer in PEERS
        if {peer, own} <= set(solvers) and (own == "lrhb" or peer == SCIPY)
    ]
    rows, panels = [], {model: {solver: dict[int, float]() for solver in solvers} for model in MODELS}
    for model in MODELS:
        for n in plan.sizes([16, 1024, 10**4, 10**5, 10**6, 10**7]):
            chosen = _at_size(solvers, n)
            found = plan.session.measure(measurements.overhead, model, n, chosen, solvers=chosen)
            for solver, seconds in found.items():
                panels[model][solver][n] = 1e9 * seconds / n
            times = [duration(found.get(solver, math.nan)) for solver in solvers]
            speedups = [number(found.get(peer, math.nan) / found[own], ".1f") for peer, own in ratios]
            rows.append([model, f"{n:,}", *times, *speedups])
    titles = [f"{peer.partition('-')[0]} / {own}" for peer, own in ratios]
    yield from absent
    yield markdown(["Problem", "n", *(f"`{solver}`" for solver in solvers), *titles], rows)
    yield f"One thread, over the first {measurements.ITERATIONS} iterations, set-up included."
    title = "Time inside the solver for one evaluation (lower is better)"
    path, link = plan.figure("overhead", title)
    draw_against_n(panels, title, path, dict.fromkeys(MODELS, "nanoseconds a variable"))
    yield link


def memory(plan: Plan) -> Iterator[str]:
    """Peak memory of a solve, against n."""
    solvers, absent = installed(*OURS, *PEERS, "lrhb:storage=implicit", "lrhb:storage=explicit")
    sizes = plan.sizes([10**5, 3 * 10**5, 10**6, 10**7])
    peaks = {
        solver: {
            n: plan.session.measure(measurements.peak_memory, solver, n, solvers=[solver])
            for n in sizes
            if _at_size([solver], n)
        }
        for solver in solvers
    }
    vectors = {solver: {n: peak / (8 * n) for n, peak in own.items()} for solver, own in peaks.items()}
    rows = [[f"`{solver}`", *(number(own.get(n), ".1f") for n in sizes)] for solver, own in vectors.items()]
    yield from absent
    yield markdown(["Solver", *(f"n = {n:,}" for n in sizes)], rows)
    yield (
        "Growth of the peak resident size, in vectors of n doubles. It includes the objective's gradient and "
        "the result, but not the caller's start and bounds."
    )
    drawn = [solver for solver in solvers if solver in OURS + PEERS]
    panels = {
        "In all": {solver: {n: peak / 1e6 for n, peak in peaks[solver].items()} for solver in drawn},
        "For each variable": {solver: vectors[solver] for solver in drawn},
    }
    title = "Peak memory of a solve (lower is better)"
    path, link = plan.figure("memory", title)
    units = {"In all": "megabytes", "For each variable": "doubles"}
    draw_against_n(panels, title, path, units, linear=["For each variable"])
    yield link


def solves(plan: Plan) -> Iterator[str]:
    """Whole solves with 250,000 variables to the same accuracy, objective included."""
    (solvers, absent), n, rows = installed("lrhb", *PEERS), plan.size(250_000), []
    for model in MODELS:
        found = plan.session.measure(measurements.whole_solves, model, n, solvers, solvers=solvers)
        for solver, (count, seconds, in_objective) in found.items():
            times = [duration(seconds) or "stopped short", duration(in_objective)]
            rows.append([model, f"`{solver}`", count, *times, number(seconds / found["lrhb"][1], ".1f")])
    yield from absent
    yield markdown(["Problem", "Solver", "Evaluations", "Time", "In the objective", "Times lrhb's"], rows)
    yield f"n = {n:,}, one thread, until f is within {measurements.ACCURACY:g} of its whole decrease."


def passes(plan: Plan) -> Iterator[str]:
    """An iteration that does not rescale, against two plain passes over the basis."""
    n, rows = plan.size(10**6), []
    for model, storage in itertools.product(MODELS, ("compact", "implicit")):
        found = plan.session.measure(measurements.iteration_and_passes, model, n, storage, solvers=["lrhb"])
        floor, iteration = found["passes"], found["iteration"]
        rate = number(found["bytes"] / floor / 1e9, ".1f")
        rows.append([model, storage, duration(floor), rate, duration(iteration), number(iteration / floor, ".2f")])
    yield markdown(["Problem", "Storage", "Two passes", "GB/s", "Iteration", "Ratio"], rows)
    yield f"n = {n:,}, one thread, medians. The plain passes are B'g and Bq by BLAS, on an n by 20 matrix of doubles."


def threads(plan: Plan) -> Iterator[str]:
    """Time inside the default solver, against the number of threads."""
    n, rows = plan.size(10**6), []
    counts = [count for count in (1, 2, 4, 8) if count <= max(2, os.cpu_count() or 1)]
    for model in MODELS:
        found = plan.session.measure(measurements.overhead_by_threads, model, n, counts, solvers=["lrhb"])
        rows += [[model, k, duration(t), f"{found[0] / t:.2f}"] for k, t in zip(counts, found, strict=True)]
    yield markdown(["Problem", "Threads", "For one evaluation", "Speed-up"], rows)
    yield f"n = {n:,}."


def obstacle(plan: Plan) -> Iterator[str]:
    """The interior method on a large sparse problem, and beside SciPy's trust-constr on a smaller one."""
    small, large, rows = plan.size(2500), plan.size(250_000), []
    for solver, n in (("scipy-trust-constr", small), ("pdproj", small), ("pdproj", large)):
        found = plan.session.measure(measurements.obstacle, solver, n, solvers=[solver])
        reached = [found["iterations"], f"{found['value']:.8g}", f"{found['optimality']:.0e}"]
        costs = [duration(found["seconds"]), number(found["share"], ".0%"), f"{found['bytes'] / 1e6:.0f} MB"]
        rows.append([f"`{solver}`", f"{n:,}", *reached, *costs])
    header = ["Solver", "n", "Iterations", "f", "Projected gradient", "Time", "In factors", "Peak memory"]
    yield markdown(header, rows)
    yield (
        "The torsion problem with its sparse Hessian, under each solver's own tests. The share of the factors, "
        "with their analysis and solves, is of the solver's time. The memory is that of the whole process."
    )
