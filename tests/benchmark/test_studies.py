"""Every study runs, on next to nothing, and gives its tables and plots."""

import re

import pytest

from lrhb.benchmark._catalogue import find
from lrhb.benchmark._rules import BUDGET, SOLVED, Run, evaluation_limit
from lrhb.benchmark._session import Session
from lrhb.benchmark._studies import STUDIES, measurements, moving
from lrhb.benchmark._studies.plan import Extent, Plan
from lrhb.benchmark._summary import mean_summary

PLOTS = {"evaluations": 2, "storage": 2, "overhead": 1, "memory": 1}
TESTED_APART = ("defaults", "long")  # in test_workloads.py, and below
SOLVED_COLUMNS = {"Right of 1", "Solved of 1", "lrhb solves", "KKT points of 1"}


@pytest.fixture(scope="module")
def session():
    return Session(None)


def tables(text):
    """Each as a list of rows, a row as a dict by heading."""
    for table in re.findall(r"(?:^\|.*\n?)+", text, re.MULTILINE):
        headings, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines())
        yield [dict(zip(headings, row, strict=True)) for row in rows]


@pytest.mark.usefixtures("_cutest")
@pytest.mark.parametrize("name", [name for name in STUDIES if name not in TESTED_APART])
def test_study(name, session, tmp_path):
    pytest.importorskip("matplotlib")
    if name == "moving":
        pytest.importorskip("sklearn")
    plan = Plan(session, tmp_path / "figures", Extent(problems=1, n=4, scalable_n=100))
    text = "\n\n".join(STUDIES[name](plan))
    assert re.search(r"^\|.*\| +\d.*\|$", text, re.MULTILINE)
    assert not re.search(r"\b(error|crashed|nan)\b", text), text
    has_no_small_problem = name == "gss"  # in its first table, which is that of its paper
    for rows in list(tables(text))[has_no_small_problem:]:
        assert rows, text
        for row in rows:
            if not row.get("Solver", "").startswith(("scipy", "nlopt", "fortran", "ipopt", "tao")):
                assert all(row[heading] == "1" for heading in SOLVED_COLUMNS & row.keys()), text
    links = re.findall(r"]\((.*)\)", text)
    assert len(links) == PLOTS.get(name, 0)
    assert all((tmp_path / link).exists() for link in links)


@pytest.mark.usefixtures("_cutest")
def test_evaluations_over_nudged_starts(session, tmp_path):
    pytest.importorskip("matplotlib")
    plan = Plan(session, tmp_path, Extent(problems=1, n=4), nudges=2)
    means = [rows[0] for rows in tables("\n\n".join(STUDIES["evaluations"](plan))) if "Least" in rows[0]]
    assert [(row["Solver"], row["Solved of 1"]) for row in means] == [("lrhb", "1.0")] * 2


@pytest.mark.usefixtures("_cutest")
def test_long_runs(session, tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "problems", lambda self, name, largest: [find("METHANL8LS")] * (name == "unconstrained"))
    [[row, mean]] = tables("\n\n".join(STUDIES["long"](Plan(session, tmp_path))))
    assert row["Problem"] == "METHANL8LS"
    assert float(row["Ratio of evaluations"]) == float(mean["Ratio of evaluations"]) < 0.7


def test_means_over_starts():
    counts = [(SOLVED, 5), (SOLVED, 80), (BUDGET, 999)]
    repeats = [[Run("p", "a", status, evaluations=k), Run("p", "b", SOLVED, evaluations=10)] for status, k in counts]
    [[row, _]] = tables(mean_summary(repeats, "b"))
    assert [row[key] for key in ("Solved of 1", "Evaluations", "Least", "Most")] == ["0.7", "2.000", "0.500", "8.000"]


def test_an_unsolved_run_counts_as_its_limit():
    runs = [Run("p", "a", SOLVED, evaluations=4), Run("p", "a", "stopped short", evaluations=7)]
    assert moving.mean_evaluations(runs, 10) == pytest.approx((4 * evaluation_limit(10)) ** 0.5)


def test_memory_is_measured_rightly(session):
    """Each column of the basis is one vector."""
    n = 50_000
    few, more = (
        session.measure(measurements.peak_memory, f"lrhb:storage=implicit:maxcor={m}", n, solvers=[]) / (8 * n)
        for m in (5, 15)
    )
    assert more - few == pytest.approx(10, abs=2)
