"""Studies of the methods with Hessians or without derivatives, against their papers and SciPy's solvers."""

import contextlib
import math
from collections.abc import Iterator

from lrhb.benchmark import _catalogue
from lrhb.benchmark._catalogue import SETS, Reference, UnknownProblem
from lrhb.benchmark._comparison import Pair, entry_of, verdict
from lrhb.benchmark._output import duration, markdown, number
from lrhb.benchmark._papers import PUBLISHED, published_table
from lrhb.benchmark._rules import FEASIBLE, KKT_TOLERANCE, NEARLY_FEASIBLE, SOLVED, STOPPED, Run, Task
from lrhb.benchmark._studies.plan import SCIPY, Plan
from lrhb.benchmark._summary import (
    SAME_VALUE,
    by_solver,
    geometric_mean,
    listing,
    losses,
    standing,
    summary,
    troubles,
)
from lrhb.benchmark._tables import Entry

# Limits on processor seconds for one run. They bound the time that failures take.
SECONDS, SECONDS_FOR_VARIANTS = 10, 1
SMALL = 100  # the variants of the cubic method that its paper rejects are slow on larger problems
WITH_ROWS = ("cubic", "scipy-slsqp:ftol=1e-12:maxiter=1000", "scipy-trust-constr")


def _published(plan: Plan, table: str) -> dict[Reference, Entry]:
    """The rows of a paper's table whose problems can be loaded at the paper's size."""
    rows = {}
    for entry in published_table(table).entries:
        with contextlib.suppress(UnknownProblem):
            rows[_catalogue.find(entry.problem, entry.n)] = entry
    return dict(plan.some([row for row in rows.items() if (row[1].n or 0) <= plan.extent.n]))


def _on_bound_set(plan: Plan, method: str) -> Iterator[str]:
    runs = plan.run(plan.problems("bound"), [method, SCIPY], seconds=SECONDS)
    yield f"### {SETS['bound']}"
    yield summary(runs, SCIPY)
    yield losses(runs, method, SCIPY, costs=False)


def pdproj(plan: Plan) -> Iterator[str]:
    """The interior method against L-BFGS-B, and against Table 1 of its paper."""
    yield from _on_bound_set(plan, "pdproj")

    problems, rows = plan.problems("interior"), []
    tables = {PUBLISHED[table].solver: table for table in ("pdproj", "pd-wolfe")}
    printed = {
        table: {_catalogue.plain_name(entry.problem): entry for entry in published_table(table).entries}
        for table in tables.values()
    }
    names = [_catalogue.plain_name(_catalogue.split_label(problem.name)[0]) for problem in problems]
    runs = plan.run(problems, list(tables), "interior", SECONDS)
    for solver, own in by_solver(runs).items():
        pairs = [(run, printed[tables[solver]][name]) for run, name in zip(own, names, strict=True)]
        both = [(run, entry) for run, entry in pairs if run.solved and entry.iterations is not None]
        solved = [sum(run.solved for run in own), sum(entry.iterations is not None for _, entry in pairs)]
        # One is added, since some problems take no iteration.
        iterations = geometric_mean(((r.iterations or 0) + 1) / ((e.iterations or 0) + 1) for r, e in both)
        evaluations = geometric_mean(r.evaluations / (e.evaluations or math.inf) for r, e in both)
        rows.append([f"`{solver}`", *solved, number(iterations, ".2f"), number(evaluations, ".2f")])
    projected, plain = printed.values()
    theirs = geometric_mean((projected[k].evaluations or 0) / (plain[k].evaluations or math.inf) for k in names)
    ours, baseline = by_solver(runs).values()
    yield "### The problems of its paper"
    yield markdown(["Solver", f"Solved of {len(problems)}", "In the paper", "Iterations", "Evaluations"], rows)
    yield (
        "Under the paper's test; ratios are geometric means, relative to its table. The projected search needs "
        f"{standing(ours, baseline).evaluations:.2f} of the evaluations of the Wolfe search; in the paper, "
        f"{theirs:.2f}."
    )
    yield from listing("Not solved by the projected search", [run.problem for run in ours if not run.solved])
    yield from troubles(runs)


def cubic(plan: Plan) -> Iterator[str]:
    """The cubic method against L-BFGS-B, and against the tables and findings of its paper."""
    yield from _on_bound_set(plan, "cubic")

    solvers = [PUBLISHED[table].solver for table in ("cubic", "cubic-j0", "cubic-j10", "cubic-3.1")]
    runs = plan.run(plan.problems("bound", SMALL), solvers, "own", SECONDS_FOR_VARIANTS)
    yield "### The variants of its paper"
    yield summary(runs, solvers[0])
    yield (
        f"The problems of `bound` with n <= {SMALL}, under the paper's test, for {SECONDS_FOR_VARIANTS} s each. "
        "The paper finds one magical step better than none, and active sets better than Algorithm 3.1 alone."
    )

    printed, rows = _published(plan, "cubic"), []
    preset, default = by_solver(plan.run(list(printed), [solvers[0], "cubic"], "own", SECONDS)).values()
    for entry, *own in zip(printed.values(), preset, default, strict=True):
        row = [entry.problem, number(entry.value, ".6e") + "*" * (not entry.solved)]
        for run in own:
            row += [
                number(run.value, ".6e") + "*" * (not run.solved),
                verdict(Pair(entry, entry_of(run)), SAME_VALUE),
            ]
        rows.append(row)
    yield "### Final values"
    yield markdown(["Problem", "Tables 1 to 3", "Paper preset", "Verdict", "Default", "Verdict"], rows)
    yield "A star marks a run that did not converge. The tables list only the problems on which their solvers differ."


def linear(plan: Plan) -> Iterator[str]:
    """The cubic method under linear constraints, against SciPy's SLSQP and trust-constr."""
    runs = plan.run(plan.problems("linear"), WITH_ROWS, "own", SECONDS)
    trouble, rows = troubles(runs), []
    for run in runs:
        at_solution = run.optimality <= KKT_TOLERANCE and run.details["last_violation"] <= NEARLY_FEASIBLE
        run.status = SOLVED if at_solution else STOPPED
    groups = by_solver(runs)
    for solver, own in groups.items():
        s, inside = (
            standing(own, groups["cubic"]),
            sum(run.solved and run.violation <= FEASIBLE for run in own),
        )
        ratios = [number(s.evaluations, ".2f"), number(s.seconds, ".2f")]
        rows.append([f"`{solver}`", s.solved, inside, *ratios, s.lower, s.higher])
    header = ["Solver", f"KKT points of {len(own)}", "Feasible throughout", "Evaluations", "Time"]
    yield markdown([*header, "Lower minima", "Higher minima"], rows)
    yield (
        f"Each solver stops by its own tests. A KKT point has a residual of at most {KKT_TOLERANCE:g}, relative to "
        "the gradient. The last four columns are relative to `cubic`, on the problems that both solve."
    )
    yield from listing("`cubic` ends at no KKT point on", [r.problem for r in groups["cubic"] if not r.solved])
    yield from trouble


def gss(plan: Plan) -> Iterator[str]:
    """The generating set search against the tables of its paper, and against COBYQA and COBYLA."""
    yield "### The problems of its paper"
    yield from _gss_tables(plan)
    yield "### Small problems with linear constraints"
    yield from _gss_peers(plan)


def _gss_tables(plan: Plan) -> Iterator[str]:
    plain, printed, rows, every = _published(plan, "gss-plain"), _published(plan, "gss"), [], []
    solvers = (PUBLISHED["gss-plain"].solver, PUBLISHED["gss"].solver, "gss")
    for problem, entry in printed.items():
        budget = 30 * ((entry.n or 0) + 1)
        runs = plan.session.run([Task(problem, f"{s}:maxfun={budget}", "own", 120, True) for s in solvers])
        results: list[Entry | Run] = [plain[problem], runs[0], entry, *runs[1:]]
        rows.append([entry.problem, budget, *(f"{r.value:.5e} ({r.evaluations})" for r in results)])
        every += runs
    header = ["Paper, no strategies", "Preset, no strategies", "Paper", "Preset", "Default"]
    yield markdown(["Problem", "Budget", *header], rows)
    yield (
        "Final values, and evaluations in brackets, beside Tables 6.3 and 6.4. The worst violation of a "
        f"constraint at any point evaluated is {max((run.violation for run in every), default=0):.0e}."
    )
    yield from troubles(every)


def _time_for_one(runs: list[Run]) -> str:
    return duration(geometric_mean(run.solver_seconds / run.evaluations for run in runs if run.evaluations))


def _gss_peers(plan: Plan) -> Iterator[str]:
    problems, solvers = (
        plan.problems("linear", 30),
        ("gss", "gss:preset=paper", "scipy-cobyqa", "scipy-cobyla"),
    )
    least: dict[str, float] = {}
    for run in plan.run(problems, WITH_ROWS, "own", SECONDS):
        least[run.problem] = min(least.get(run.problem, math.inf), run.details.get("least", math.inf))
    tasks = [Task(p, solver, "values", SECONDS, True, least[p.name]) for p in problems for solver in solvers]
    runs, rows = plan.session.run(tasks), []
    groups, whole = by_solver(runs), by_solver(plan.run(problems, solvers, "budget", SECONDS))
    for solver, own in groups.items():
        s = standing(own, groups["gss"])
        counts = [
            sum(run.details.get("nearly", False) for run in own),
            sum(r.violation <= FEASIBLE for r in own),
        ]
        times = [_time_for_one(own), _time_for_one(whole[solver])]
        rows.append([f"`{solver}`", s.solved, *counts, number(s.evaluations, ".2f"), *times])
    header = ["Solver", f"Solved of {len(problems)}", f"With violations to {NEARLY_FEASIBLE:g}"]
    yield markdown([*header, "Feasible throughout", "Evaluations", "Time, to that point", "Time, whole run"], rows)
    yield (
        "The problems of `linear` with n <= 30. Solved means 99.9% of the decrease that solvers with derivatives "
        f"reach, at a feasible point, within 100 (n + 1) evaluations and {SECONDS} s. Evaluations are "
        "relative to `gss`. Times are the solver's for one evaluation; a whole run ends by its own test or the budget."
    )
    yield from listing("Not solved by `gss`", [run.problem for run in groups["gss"] if not run.solved])
    yield from troubles(runs)
