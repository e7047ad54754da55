"""Which column holds what."""

import re
from collections.abc import Mapping, Sequence

from lrhb.benchmark._tables.vocabulary import field_of

Columns = dict[str, int]

_RESULTS = {"value", "iterations", "evaluations", "status", "success"}


class Header:
    """`chosen` maps a field to the title that the user gave for it."""

    def __init__(self, titles: Sequence[str], chosen: Mapping[str, str]) -> None:
        self.titles = list(titles)
        self._chosen = {title.strip().lower(): field for field, title in chosen.items()}
        ranked: dict[str, list[tuple[int, int]]] = {}
        for j, title in enumerate(titles):
            if title.lower() in self._chosen:
                ranked.setdefault(self._chosen[title.lower()], []).append((-1, j))
            elif (found := field_of(title)) and found[0] not in chosen:
                ranked.setdefault(found[0], []).append((found[1], j))
        self._candidates = {
            field: [j for rank, j in entries if rank == min(entries)[0]] for field, entries in ranked.items()
        }
        shared = {field: columns[0] for field, columns in self._candidates.items()}
        # The columns of each solver that has its own; a table with a single set has it under "".
        self.groups = {solver: shared | own for solver, own in self._side_by_side().items()} or {"": shared}
        self.fields = {j: field for columns in self.groups.values() for field, j in columns.items()}

    def _side_by_side(self) -> dict[str, Columns]:
        """Titles such as "old iter, old nf, new iter, new nf" repeat the same fields for several solvers."""
        groups: dict[str, Columns] = {}
        for j, title in enumerate(self.titles):
            parts = re.fullmatch(r"(.+)[ _](\w+?)", title)
            found = field_of(parts[2]) if parts and not field_of(title) else None
            if parts and found and found[0] in _RESULTS:
                groups.setdefault(parts[1], {})[found[0]] = j
        shapes = [set(columns) for columns in groups.values()]
        return {
            solver: own
            for solver, own in groups.items()
            if len(own) > 1 and shapes.count(set(own)) > 1 and not _RESULTS & set(self._chosen.values())
        }

    @property
    def is_plausible(self) -> bool:
        fields = set(self.fields.values())
        return "problem" in fields and bool(fields & {"value", "iterations", "evaluations"})

    def fault(self) -> str | None:
        for title, field in self._chosen.items():
            if field not in self._candidates:
                return f"no column is called {title!r}; the header has {', '.join(map(repr, self.titles))}"
        for field, columns in self._candidates.items():
            if len(columns) > 1:
                first, second = (self.titles[j] for j in columns[:2])
                if first.lower() == second.lower():
                    return f"two columns are called {first!r}: rename or remove one"
                return f"both {first!r} and {second!r} may be the {field}: choose with --column {field}=TITLE"
        return None
