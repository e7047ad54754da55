"""Studies of the evaluations that the methods with gradients need on CUTEst."""

import itertools
from collections.abc import Iterator

from lrhb._methods.lrhb.options import DEFAULT_MAXCOR
from lrhb.benchmark._catalogue import SETS, nudged
from lrhb.benchmark._output import markdown, number
from lrhb.benchmark._rules import evaluation_limit
from lrhb.benchmark._studies.plan import BOTH_SETS, FORTRAN, SCIPY, TAO, Plan, installed
from lrhb.benchmark._summary import by_solver, geometric_mean, losses, mean_summary, standing, summary, troubles

STORAGE_MODES = ("implicit", "explicit")
LINE_SEARCHES = ("quasi-wolfe", "wolfe", "quasi-armijo")
FIXED_MEMORY, LARGEST_MODEST, LONG_RUN = f"lrhb:maxcor={DEFAULT_MAXCOR}", 1000, 300
_NAMES = {
    "lrhb:preset=paper": "lrhb, paper preset",
    "bopt:preset=paper": "bopt, paper preset",
    SCIPY: "L-BFGS-B in SciPy",
    FORTRAN: "L-BFGS-B 3.0 in Fortran",
    TAO: "BQNLS in PETSc's TAO",
}


def evaluations(plan: Plan) -> Iterator[str]:
    """The default solver against L-BFGS-B and other peers, and the problems on which it loses."""
    solvers, absent = installed(
        "lrhb", SCIPY, FORTRAN, TAO, "lrhb:preset=paper", f"{SCIPY}:maxcor=20", "scipy-tnc", "nlopt-lbfgs"
    )
    yield from absent
    for name in BOTH_SETS:
        runs = plan.run(plan.problems(name), solvers)
        drawn = [run for run in runs if run.solver in ("lrhb", *_NAMES)]
        yield f"### {SETS[name]}"
        yield summary(runs, SCIPY)
        yield plan.profiles(drawn, f"profiles-{name}", SETS[name], _NAMES)
        yield losses(runs, "lrhb", SCIPY)
        if plan.nudges:
            starts = [[nudged(problem, seed) for problem in plan.problems(name)] for seed in range(plan.nudges)]
            yield f"Means over {plan.nudges} starts that differ in the tenth digit:"
            yield mean_summary([plan.run(problems, ["lrhb", SCIPY, "lrhb:preset=paper"]) for problems in starts], SCIPY)


def long_runs(plan: Plan) -> Iterator[str]:
    """The default's growing memory against a fixed one, on the problems of modest size that take long."""
    modest = [problem for name in BOTH_SETS for problem in plan.problems(name, LARGEST_MODEST)]
    fixed = {run.problem: run for run in plan.run(modest, [FIXED_MEMORY]) if (run.n or 0) > DEFAULT_MAXCOR}
    chosen = [p for p in modest if (run := fixed.get(p.name)) and (run.evaluations > LONG_RUN or not run.solved)]
    rows, ratios = [], []
    for run in plan.run(chosen, ["lrhb"]):
        pair = fixed[run.problem], run
        counts = [each.evaluations if each.solved else evaluation_limit(run.n or 0) for each in pair]
        ratios.append((counts[1] / counts[0], run.seconds / pair[0].seconds))
        shown = [each.evaluations if each.solved else "unsolved" for each in pair]
        rows.append([run.problem, run.n, *shown, *(number(ratio, ".2f") for ratio in ratios[-1])])
    means = [number(geometric_mean(ratio[j] for ratio in ratios), ".2f") for j in range(2)]
    header = ["Problem", "n", "`maxcor=20`", "Default", "Ratio of evaluations", "Ratio of time"]
    yield markdown(header, [*rows, ["Geometric mean", None, None, None, *means]])
    yield (
        f"Evaluations on the problems of {DEFAULT_MAXCOR + 1} to {LARGEST_MODEST:,} variables that take more than "
        f"{LONG_RUN} with a fixed memory. An unsolved run counts as its limit."
    )


def variants(plan: Plan) -> Iterator[str]:
    """The default solver from perturbed starts, and with random boxes round unconstrained problems."""
    rows, trouble = [], []
    for name in ("bound+start1", "unconstrained+start1", "unconstrained+box1"):
        runs = plan.run(plan.problems(name), ["lrhb", SCIPY])
        ours, theirs = by_solver(runs).values()
        s, peer = standing(ours, theirs), standing(theirs, theirs)
        rows.append([f"`{name}`", len(ours), s.solved, peer.solved, number(s.evaluations, ".3f"), s.lower, s.higher])
        trouble += troubles(runs)
    header = [
        "Set",
        "Problems",
        "lrhb solves",
        "SciPy solves",
        "Evaluations",
        "Lower minima",
        "Higher minima",
    ]
    yield markdown(header, rows)
    yield f"The last three columns are those of `lrhb` relative to `{SCIPY}`."
    yield from trouble


def storage(plan: Plan) -> Iterator[str]:
    """The paper's comparison of two storage modes by three line searches, with each preset."""
    problems, rows, links, trouble = plan.problems("bound"), [], [], []
    baseline = plan.run(problems, [SCIPY])
    for preset in ("paper", "default"):
        choices = {
            f"lrhb:preset={preset}:line_search={search}:storage={mode}": (search, mode)
            for search, mode in itertools.product(LINE_SEARCHES, STORAGE_MODES)
        }
        runs = plan.run(problems, list(choices))
        for solver, own in by_solver(runs).items():
            s = standing(own, baseline)
            rows.append([preset, *choices[solver], s.solved, number(s.evaluations, ".3f"), number(s.seconds, ".2f")])
        names = {solver: ", ".join(choice) for solver, choice in choices.items()}
        links.append(plan.profiles(runs, f"storage-{preset}", f"{SETS['bound']}: the {preset} preset", names))
        trouble += troubles(runs)
    yield markdown(["Preset", "Line search", "Storage", f"Solved of {len(problems)}", "Evaluations", "Time"], rows)
    yield f"On `bound`, relative to `{SCIPY}`, which solves {sum(run.solved for run in baseline)}."
    yield from trouble + links

    for name, modes in (("bound", ["compact"]), ("unconstrained", [*STORAGE_MODES, "compact"])):
        runs = plan.run(plan.problems(name), [*(f"lrhb:storage={mode}" for mode in modes), SCIPY])
        yield f"### {SETS[name]}"
        yield summary(runs, SCIPY)


def bopt(plan: Plan) -> Iterator[str]:
    """BOPT with each preset. Its paper prints no results."""
    for name in BOTH_SETS:
        runs = plan.run(plan.problems(name), ["bopt", "bopt:preset=paper", SCIPY])
        yield f"### {SETS[name]}"
        yield summary(runs, SCIPY)
        yield losses(runs, "bopt", SCIPY, costs=False)
    yield "Every point counts as one evaluation, though `bopt` needs the gradient at only some of them."
