"""The tables of results that the methods' papers print."""

from importlib import resources
from typing import NamedTuple

from lrhb.benchmark._errors import UsageError, suggestion
from lrhb.benchmark._tables import Table, read_table

PREFIX = "paper:"


class Published(NamedTuple):
    """`solver` is our counterpart of the paper's code."""

    file: str
    solver: str


PUBLISHED = {
    "pdproj": Published("interior", "pdproj:preset=paper"),
    "pd-wolfe": Published("interior", "pdproj:preset=paper:line_search=wolfe"),
    "cubic": Published("cubic", "cubic:preset=paper"),
    "cubic-j0": Published("cubic", "cubic:preset=paper:magical_steps=0"),
    "cubic-j10": Published("cubic", "cubic:preset=paper:magical_steps=10"),
    "cubic-3.1": Published("cubic", "cubic:preset=paper:active_set=False"),
    "betra": Published("cubic", "cubic"),
    "gss": Published("gss", "gss:preset=paper"),
    "gss-plain": Published("gss", "gss:preset=paper:jump_to_face=False:face_first=False:stop_at_vertex=False"),
}


def published_table(name: str) -> Table:
    if name not in PUBLISHED:
        raise UsageError(f"no table is called {PREFIX}{name}{suggestion(name, PUBLISHED)}: see `lrhb list`")
    file = resources.files(__package__) / "data" / "papers" / f"{PUBLISHED[name].file}.csv"
    table = read_table(file.read_bytes(), PREFIX + name)
    return table._replace(entries=[entry for entry in table.entries if entry.solver == name])
