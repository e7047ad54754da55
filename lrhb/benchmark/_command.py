"""The `lrhb` command."""

import argparse
import io
import math
import os
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

from lrhb._link.flags import LinkError, flags
from lrhb.benchmark import _catalogue, _comparison, _papers, _summary
from lrhb.benchmark._cache import user_cache
from lrhb.benchmark._errors import UsageError, suggestion
from lrhb.benchmark._models import MODELS
from lrhb.benchmark._output import markdown, printable, write_runs
from lrhb.benchmark._plots import draw_profiles
from lrhb.benchmark._rules import CRASHED, ERROR
from lrhb.benchmark._session import Session
from lrhb.benchmark._solvers import SOLVERS, Solver, is_available
from lrhb.benchmark._studies import STUDIES, machine
from lrhb.benchmark._studies.plan import FULL, QUICK, Plan
from lrhb.benchmark._tables import Table, read_table
from lrhb.benchmark._tables.text import read_bytes
from lrhb.benchmark._tables.vocabulary import FIELDS

OK, REGRESSION, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
USUAL_BASELINE = "scipy-lbfgsb"
SAMPLE = """A table has a column of problems, and at least one of final values, iterations or evaluations:

    Problem     n   Iterations   Evaluations   F               Status
    aquifer    50           23            24   1.7182267D-01   converged
    dam       200           31            34   4.0311950D+00   failed

Commas, semicolons or tabs may separate the columns. What L-BFGS-B prints for iprint >= 0 will do as well."""


def _benchmark(args: argparse.Namespace) -> int:
    problems = _catalogue.select(args.problems)
    solvers = args.solvers or _usual_solvers(args.rule, any(map(_catalogue.has_rows, problems)))
    baseline = args.baseline or (USUAL_BASELINE if USUAL_BASELINE in solvers else solvers[-1])
    solvers = list(dict.fromkeys([*solvers, baseline]))
    for text in solvers:
        Solver(text)
    session = Session(args.output, args.jobs, args.fresh)
    runs = session.run_all(problems, solvers, args.rule, args.time_limit)
    written = [args.output / "results.csv"]
    write_runs(written[0], runs)
    print(_summary.summary(runs, baseline))
    if solvers[0] != baseline:
        print(f"\n{_summary.losses(runs, solvers[0], baseline)}")
    try:
        draw_profiles(runs, f"{' '.join(args.problems):.70}: {len(problems)} problems", args.output / "profiles.png")
        written.append(args.output / "profiles.png")
    except UsageError as error:
        _tell(str(error))
    print(f"\nWrote {' and '.join(map(str, written))}.")
    return BAD_INPUT if all(run.status in (ERROR, CRASHED) for run in runs) else OK


def _usual_solvers(rule: str, has_rows: bool) -> list[str]:
    if rule == "values":
        return ["gss", "scipy-cobyqa"]
    if has_rows:
        return ["cubic", "scipy-slsqp"]
    try:
        return ["lrhb", USUAL_BASELINE, Solver("fortran-lbfgsb").text]
    except UsageError as error:
        _tell(f"left out: {error}")
        return ["lrhb", USUAL_BASELINE]


def _table(source: str, args: argparse.Namespace, chosen: dict[str, str]) -> Table:
    if source.startswith(_papers.PREFIX):
        return _papers.published_table(source.removeprefix(_papers.PREFIX))
    decimal = {"point": ".", "comma": ","}.get(args.decimal)
    return read_table(read_bytes(Path(source)), source, decimal, chosen)


def _compare(args: argparse.Namespace) -> int:
    for source in filter(None, (args.old, args.new)):
        if args.csv and args.csv.exists() and Path(source).exists() and args.csv.samefile(source):
            raise UsageError(f"--csv {args.csv} would overwrite a table that is being compared")
    old = _comparison.only(_table(args.old, args, dict(args.column)), args.old_solver)
    if args.new is not None:
        new = _table(args.new, args, dict(args.new_column))
        pairs, notes = _comparison.pair_tables(old, _comparison.only(new, args.solver)), old.notes + new.notes
    else:
        paper = _papers.PUBLISHED.get(args.old.removeprefix(_papers.PREFIX)) if ":" in args.old else None
        solver = args.solver or (paper.solver if paper else None)
        own = [reference for file in args.problems for reference in _catalogue.references_in(file)]
        pairs = _comparison.pair_with_runs(old, Session(None, args.jobs), solver, args.time_limit, own)
        notes = old.notes
    comparison = _comparison.Comparison(pairs, _comparison.Criteria(args.tolerance, args.max_cost, args.strict))
    print(comparison.table(), *comparison.summary(), sep="\n\n")
    for note in dict.fromkeys(notes + comparison.notes()):
        _tell(note)
    if args.csv:
        comparison.write_csv(args.csv)
    if set(comparison.verdicts) <= {_comparison.NOT_RUN, _comparison.MISSING}:
        hint = "give a second table, or your own problems with --problems FILE.py"
        hint = hint if args.new is None else "check the names and sizes"
        raise UsageError(f"none of the problems in {args.old} could be compared: {hint}")
    regressions = comparison.regressions()
    print(f"\nRegression: {'; '.join(regressions)}." if regressions else "\nNo regression.")
    return REGRESSION if regressions else OK


def _reproduce(args: argparse.Namespace) -> int:
    names = list(STUDIES) if args.studies == ["all"] else args.studies
    for name in set(names) - set(STUDIES):
        raise UsageError(f"no study is called {name!r}{suggestion(name, STUDIES)}: see `lrhb list`")
    session, status = Session(args.output, args.jobs, args.fresh), OK
    in_checkout = Path("lrhb/benchmark").is_dir() and not args.quick
    figures = (Path("docs") if in_checkout else args.output) / "figures"
    plan = Plan(session, figures, QUICK if args.quick else FULL, args.nudges)
    print(machine())
    for name in names:
        try:
            text = "\n\n".join([f"## {name}", *STUDIES[name](plan)])
        except UsageError as error:  # one failure need not stop the other studies
            _tell(f"{name}: {error}")
            status = BAD_INPUT
        else:
            (args.output / f"{name}.md").write_text(text + "\n", encoding="utf-8")
            print(f"\n{text}", flush=True)
    _tell(f"the tables are in {args.output}, and any plots in {plan.figures}")
    return status


def _flags(args: argparse.Namespace) -> int:
    try:
        print(*flags(user_cache(), args.fc))
    except LinkError as error:
        raise UsageError(str(error)) from None
    return OK


def _list(args: argparse.Namespace) -> int:
    sets = [[name, f"{text}: {len(_catalogue.sizes_in_set(name))}"] for name, text in _catalogue.SETS.items()]
    models = [[f"{name}:N", _first_line(model)] for name, model in MODELS.items()]
    uses = ("values", "gradients", "Hessians")
    solvers = [
        [name, uses[method.order], "yes" * method.takes_rows, "yes" if is_available(name) else "no"]
        for name, method in SOLVERS.items()
    ]
    print(
        markdown(["Problems", "What they are"], sets + models),
        markdown(["Solver", "Uses", "Linear constraints", "Installed"], solvers),
        markdown(["Table", "Compared with"], [[_papers.PREFIX + k, v.solver] for k, v in _papers.PUBLISHED.items()]),
        markdown(["Study", "What it measures"], [[name, _first_line(study)] for name, study in STUDIES.items()]),
        sep="\n\n",
    )
    return OK


def _first_line(documented: object) -> str:
    return (documented.__doc__ or "").partition("\n")[0].rstrip(".")


def _tell(message: str) -> None:
    sys.stdout.flush()
    print(f"lrhb: {printable(message)}", file=sys.stderr)


def _within(least: float, most: float, kind: type = float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            what = "an integer" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"{text!r} is not {what} from {least:g} to {most:g}")
        return value

    return read


def _column(text: str) -> tuple[str, str]:
    field, _, title = text.partition("=")
    if field not in FIELDS or not title:
        raise argparse.ArgumentTypeError(f"{text!r} is not FIELD=TITLE with a field among {', '.join(FIELDS)}")
    return field, title


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="lrhb", description="Compare lrhb with other solvers, and link against it.")
    parser.add_argument("--version", action="version", version=f"lrhb {metadata.version('lrhb')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: Callable[..., int], text: str, epilog: str = "") -> Callable[..., object]:
        description, layout = f"{text[0].upper()}{text[1:]}.", argparse.RawDescriptionHelpFormatter
        made = commands.add_parser(name, help=text, description=description, epilog=epilog, formatter_class=layout)
        made.set_defaults(function=function)
        return made.add_argument

    add = benchmark = command("benchmark", _benchmark, "run solvers on problems under one stopping rule")
    add("problems", nargs="*", default=["bound"], help="sets, problems or Python files (default: bound)")
    add("--solvers", nargs="+", metavar="SOLVER", help="each NAME[:option=value...]; see `lrhb list`")
    add("--baseline", metavar="SOLVER", help=f"what ratios refer to (default: {USUAL_BASELINE}, or the last)")
    add("--rule", choices=("gradient", "values", "own"), default="gradient", help="when a run is solved")

    add = compare = command("compare", _compare, "compare old results with new ones; exit with 1 if worse", SAMPLE)
    add("old", metavar="OLD", help="a table of results, L-BFGS-B's printed output, or paper:NAME")
    add("new", metavar="NEW", nargs="?", help="a second table (default: solve the problems now)")
    add("--solver", help="the solver to run, or the one to take from NEW")
    add("--old-solver", metavar="SOLVER", help="the one to take from OLD (default: all)")
    add("--problems", action="append", default=[], metavar="FILE.py", help="your own problems")
    add(
        "--tolerance",
        type=_within(0, 1),
        default=_summary.SAME_VALUE,
        help="for equal values (default: 1e-4)",
    )
    add(
        "--max-cost",
        type=_within(0, math.inf),
        default=math.inf,
        metavar="RATIO",
        help="of new to old evaluations",
    )
    add("--strict", action="store_true", help="fail also on a row whose value could not be compared")
    add("--csv", type=Path, metavar="FILE", help="write the comparison here too")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if the table does not show it")
    for flag, table in ("--column", "OLD"), ("--new-column", "NEW"):
        add(
            flag,
            type=_column,
            action="append",
            default=[],
            metavar="FIELD=TITLE",
            help=f"name a column of {table}",
        )

    add = reproduce = command("reproduce", _reproduce, "measure the figures of the manual again")
    add("studies", nargs="+", metavar="STUDY", help=f"all, or some of: {', '.join(STUDIES)}")
    add("--quick", action="store_true", help="only a few small problems, to try a study out")
    add(
        "--nudges",
        type=_within(0, 100, int),
        default=0,
        metavar="N",
        help="in `evaluations`, also give means over N starts that differ in the tenth digit",
    )
    add = command("flags", _flags, "print the flags that compile and link a C or Fortran program against lrhb")
    add(
        "--fc", metavar="COMPILER", help="the Fortran compiler that will use the module lrhb (default: $FC or gfortran)"
    )
    command("list", _list, "show the problems, solvers, published tables and studies")

    for add in benchmark, compare:
        add(
            "--time-limit",
            type=_within(1e-3, 1e7),
            default=60,
            metavar="SECONDS",
            help="of one run (default: 60)",
        )
    for add in benchmark, reproduce:
        add(
            "--output",
            type=Path,
            default=Path("lrhb-results"),
            metavar="FOLDER",
            help="default: lrhb-results",
        )
        add("--fresh", action="store_true", help="repeat the runs that the folder's journal holds")
    for add in benchmark, compare, reproduce:
        add("--jobs", type=_within(1, 1024, int), default=1, help="runs at a time (default: 1)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a table may hold letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status: int = args.function(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (UsageError, OSError) as error:
        _tell(str(error))
    except KeyboardInterrupt:
        _tell("interrupted" + "; the same command goes on from here" * (not getattr(args, "fresh", True)))
        return INTERRUPTED
    return BAD_INPUT
