"""Set old results beside new ones, and say whether anything became worse."""

import collections
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lrhb.benchmark import _catalogue
from lrhb.benchmark._catalogue import Reference, UnknownProblem
from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._output import markdown, number, write_csv
from lrhb.benchmark._rules import CRASHED, ERROR, UNSUITABLE, Run, Task
from lrhb.benchmark._session import Session
from lrhb.benchmark._summary import SAME_VALUE, geometric_mean, listing
from lrhb.benchmark._tables import Entry, Table

SAME, LOWER, HIGHER, FAILED, MISSING = "same", "lower", "higher", "failed", "missing"
NO_VALUE, NOT_RUN = "no value", "not run"


class Pair(NamedTuple):
    """`absence` is the verdict if there is no new result."""

    old: Entry
    new: Entry | None
    note: str = ""
    absence: str = NOT_RUN


class Criteria(NamedTuple):
    tolerance: float = SAME_VALUE
    max_cost: float = math.inf
    strict: bool = False


def solvers_in(table: Table) -> list[str]:
    return list(dict.fromkeys(entry.solver for entry in table.entries))


def only(table: Table, solver: str | None) -> Table:
    if solver is None:
        return table
    entries = [entry for entry in table.entries if entry.solver.lower() == solver.lower()]
    if not entries:
        named = ", ".join(filter(None, solvers_in(table))) or "no solver"
        raise UsageError(f"{table.source} has no results of {solver!r}: it names {named}")
    return table._replace(entries=entries)


def _name(entry: Entry) -> tuple[str, str]:
    name, _, variant = _catalogue.split_label(entry.problem)
    return _catalogue.plain_name(name), variant


def pair_tables(old: Table, new: Table) -> list[Pair]:
    """Match by name and size; and by solver too, if the new table has several."""
    by_solver = len(solvers_in(new)) > 1
    if by_solver and not set(solvers_in(old)) & set(solvers_in(new)):
        raise UsageError(f"{new.source} has results of {', '.join(solvers_in(new))}: choose one with --solver")
    named = collections.defaultdict(list)
    for entry in new.entries:
        named[_name(entry), entry.solver * by_solver].append(entry)
    pairs = []
    for entry in old.entries:
        namesakes = named[_name(entry), entry.solver * by_solver]
        found = [other for other in namesakes if other.n == entry.n]
        found = found or [other for other in namesakes if None in (other.n, entry.n)]
        found = [other for other in found if other.problem.lower() == entry.problem.lower()] or found
        if len(found) > 1:
            raise UsageError(
                f"{old.source}, line {entry.line}: {entry.problem!r:.60} matches lines {found[0].line} and "
                f"{found[1].line} of {new.source}; give its size n in both tables"
            )
        note = "the new table has it at another size" if namesakes else "not in the new table"
        pairs.append(Pair(entry, found[0]) if found else Pair(entry, None, note, MISSING))
    return pairs


def entry_of(run: Run) -> Entry:
    value = None if math.isnan(run.value) else run.value
    return Entry(run.problem, run.n, run.solver, value, run.iterations, run.evaluations, run.status, run.solved)


def pair_with_runs(
    old: Table, session: Session, solver: str | None, time_limit: float, own: Sequence[Reference] = ()
) -> list[Pair]:
    """Solve the table's problems, with the solver's own stopping tests as the old runs had theirs."""
    tasks, pairs = {}, {}
    for i, entry in enumerate(old.entries):
        try:
            reference = _catalogue.find(entry.problem, entry.n, own)
        except UnknownProblem as error:
            pairs[i] = Pair(entry, None, str(error))
        else:
            fitting = "cubic" if _catalogue.has_rows(reference) else "lrhb"
            tasks[i] = Task(reference, solver or fitting, "own", time_limit)
    for (i, task), run in zip(tasks.items(), session.run(list(tasks.values())), strict=True):
        entry = old.entries[i]
        if run.status == UNSUITABLE:
            pairs[i] = Pair(entry, None, run.message)
        elif None not in (entry.n, run.n) and entry.n != run.n:
            pairs[i] = Pair(entry, None, f"{run.problem} has n = {run.n}")
        elif run.status in (ERROR, CRASHED):
            pairs[i] = Pair(entry, None, run.message, FAILED)
        else:
            guessed = entry.n is None and ":" not in entry.problem and _catalogue.is_scalable(task.problem)
            pairs[i] = Pair(entry, entry_of(run), "the table gives no size, so this is the default one" * guessed)
    return [pairs[i] for i in sorted(pairs)]


def verdict(pair: Pair, tolerance: float) -> str:
    old, new = pair.old, pair.new
    if new is None:
        return pair.absence
    broke = new.solved is False and old.solved is not False
    if new.value == -math.inf:  # an overflow, or a problem without a minimum
        return SAME if old.value == -math.inf else FAILED
    if old.value is None or math.isnan(old.value):
        return FAILED if broke else NO_VALUE
    if new.value is None or math.isnan(new.value):
        return FAILED if broke or new.value is not None else NO_VALUE
    scale = max(1, min(abs(old.value), abs(new.value)))
    if old.value == new.value or abs(new.value - old.value) <= tolerance * scale + old.rounding + new.rounding:
        return FAILED if broke else SAME
    return LOWER if new.value < old.value else HIGHER


def cost(pair: Pair, count: str = "evaluations") -> float:
    """New over old, or NaN."""
    old, new = getattr(pair.old, count), getattr(pair.new, count, None)
    return float(new / old) if old and new else math.nan


class Comparison:
    def __init__(self, pairs: list[Pair], criteria: Criteria) -> None:
        self.pairs, self.criteria = pairs, criteria
        self.verdicts = [verdict(pair, criteria.tolerance) for pair in pairs]
        # Costs are comparable only where both runs got to the same place.
        self.alike = [
            pair
            for pair, found in zip(pairs, self.verdicts, strict=True)
            if found == SAME or (found == NO_VALUE and pair.old.solved is not False)
        ]

    def mean_cost(self, count: str = "evaluations") -> float:
        return geometric_mean(cost(pair, count) for pair in self.alike)

    def regressions(self) -> list[str]:
        bad = [HIGHER, FAILED, MISSING, *[NOT_RUN, NO_VALUE] * self.criteria.strict]
        found = [f"{self.verdicts.count(kind)} {kind}" for kind in bad if kind in self.verdicts]
        if self.criteria.max_cost < math.inf and not self.mean_cost() <= self.criteria.max_cost:
            mean = number(self.mean_cost(), ".3f") or "unknown"
            found.append(f"the cost is {mean} and --max-cost is {self.criteria.max_cost:g}")
        return found

    def _rows(self) -> list[dict[str, object]]:
        rows = []
        for pair, found in zip(self.pairs, self.verdicts, strict=True):
            old, new = pair.old, pair.new or Entry("")
            row: dict[str, object] = {"problem": old.problem, "n": old.n or new.n, "verdict": found}
            for field in ("solver", "value", "iterations", "evaluations", "status"):
                row |= {f"old {field}": getattr(old, field), f"new {field}": getattr(new, field)}
            rows.append(row | {"cost": cost(pair), "note": pair.note})
        return rows

    def write_csv(self, path: Path) -> None:
        rows = self._rows()
        write_csv(path, list(rows[0]), [list(row.values()) for row in rows])

    def table(self) -> str:
        rows, forms = self._rows(), {"old value": ".7g", "new value": ".7g", "cost": ".2f"}
        short = {"iterations": "iter.", "evaluations": "eval."}
        columns = {}
        for title in [title for title in rows[0] if title != "note"]:
            cells = [number(row[title], forms.get(title, "")) for row in rows]  # type: ignore[arg-type]
            if len(set(cells) - {""}) > title.endswith("solver"):
                columns[" ".join(short.get(word, word) for word in title.split())] = [f"{c:.40}" for c in cells]
        return markdown(list(columns), zip(*columns.values(), strict=True))

    def summary(self) -> list[str]:
        counts = collections.Counter(self.verdicts)
        kinds = [kind for kind in (SAME, LOWER, HIGHER, FAILED, MISSING, NO_VALUE, NOT_RUN) if kind in counts]
        paragraphs = listing(f"Of {len(self.pairs)} results", [f"{counts[kind]} {kind}" for kind in kinds])
        means = {count: self.mean_cost(count) for count in ("evaluations", "iterations")}
        costs = [f"{mean:.3f} of the old {count}" for count, mean in means.items() if not math.isnan(mean)]
        return paragraphs + listing("Cost where the outcomes agree (geometric mean)", costs)

    def notes(self) -> list[str]:
        return [f"{pair.old.problem:.40} (line {pair.old.line}): {pair.note}" for pair in self.pairs if pair.note]
