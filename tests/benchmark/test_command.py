"""`lrhb benchmark` and `lrhb compare`, as a user runs them."""

import csv
import os
import sys
from pathlib import Path

import pytest
from support.processes import output, python

from lrhb.benchmark import _session

OWN = """
import os, signal, time
from lrhb.benchmark import Problem

def bowl(x):
    with open(__file__ + ".calls", "a") as file:
        file.write(".")
    return (x - 2) @ (x - 2), 2 * (x - 2)

def stuck(x):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])  # as compiled code does not see it
    time.sleep(100)

FUNCTIONS = dict(bowl=bowl, raises=lambda x: 1 / 0, dies=lambda x: os._exit(3))
FUNCTIONS.update(slow=lambda x: time.sleep(100), stuck=stuck)
PROBLEMS = [Problem(name, FUNCTIONS[name], [0, 0], (0, 1)) for name in NAMES]
"""
OLD = "problem,n,f,nit,nfev,status\nA,2,1.5,10,20,ok\nB,3,-7.25,30,40,ok\n"


def write_problems(*names):
    Path("own.py").write_text(OWN.replace("NAMES", repr(names)))


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_benchmark_writes_results_that_compare_reads(command):
    pytest.importorskip("matplotlib")
    status, out, _ = command("benchmark torsion:100 deblur:50 --solvers lrhb scipy-lbfgsb --jobs 2")
    assert status == 0
    assert "Solved of 2" in out
    assert [row["status"] for row in rows("lrhb-results/results.csv")] == ["solved"] * 4
    assert Path("lrhb-results/profiles.png").read_bytes().startswith(b"\x89PNG")
    results = "lrhb-results/results.csv"
    for arguments in ("", f"{results} --solver lrhb"):
        status, out, _ = command(f"compare {results} {arguments} --old-solver scipy-lbfgsb")
        assert status == 0
        assert "2 same" in out


def test_no_problem_ends_the_run(command):
    write_problems("raises", "dies", "slow", "stuck", "bowl")
    status, out, _ = command("benchmark own.py --solvers lrhb --time-limit 0.5")
    assert status == 0
    found = [row["status"] for row in rows("lrhb-results/results.csv")]
    assert found == ["error", "crashed", "time limit", "time limit", "solved"]
    assert "ZeroDivisionError" in out


def test_an_interrupted_run_goes_on(command, monkeypatch):
    write_problems("bowl")
    line, run_jobs = "benchmark own.py torsion:16 --solvers lrhb", _session.run_jobs

    def interrupted(*arguments):
        yield next(run_jobs(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_session, "run_jobs", interrupted)
        assert command(line)[0] == 130
    calls = Path("own.py.calls").read_text()
    with open("lrhb-results/journal.jsonl", "a") as journal:
        journal.write('\n["cut sh')
    assert "1 of 2 runs are in the journal" in command(line)[2]
    assert [row["status"] for row in rows("lrhb-results/results.csv")] == ["solved"] * 2
    assert Path("own.py.calls").read_text() == calls
    Path("own.py").write_text(Path("own.py").read_text() + "# changed")
    command(line)
    assert Path("own.py.calls").read_text() == 2 * calls


@pytest.mark.parametrize(
    ("row", "options", "verdict", "status"),
    [
        ("a,2,1.50001,5,10,ok", "", "same", 0),
        ("A,2,1.4,5,10,ok", "", "lower", 0),
        ("A,2,1.6,5,10,ok", "", "higher", 1),
        ("A,2,1.6,5,10,ok", "--tolerance 0.1", "same", 0),
        ("A,2,1.5,5,10,abnormal", "", "failed", 1),
        ("A,2,NaN,5,10,ok", "", "failed", 1),
        ("A,4,1.5,5,10,ok", "", "missing", 1),
        ("A,2,***,5,10,ok", "", "no value", 0),
        ("A,2,***,5,10,ok", "--strict", "no value", 1),
        ("A,2,1.5,5,80,ok", "--max-cost 2.1", "same", 0),
        ("A,2,1.5,5,80,ok", "--max-cost 1.9", "same", 1),
    ],
)
def test_verdicts_and_exit_status(command, row, options, verdict, status):
    Path("old.csv").write_text(OLD)
    Path("new.csv").write_text(OLD.replace("A,2,1.5,10,20,ok", row))
    assert command(f"compare old.csv new.csv --csv out.csv {options}")[0] == status
    assert [row["verdict"] for row in rows("out.csv")] == [verdict, "same"]


def test_names_are_only_looked_up_and_stay_text(command):
    write_problems("bowl")
    Path("marker.py").write_text("open('ran', 'w')")
    names = ["BOWL", "marker.py", "marker", "=1+1", "@A1", "-2+3", "1E5"]
    Path("old.csv").write_text("problem,f\n" + "".join(f"{name},2.0\n" for name in names))
    assert command("compare old.csv --problems own.py --csv out.csv")[0] == 0
    assert not Path("ran").exists()
    assert [row["verdict"] for row in rows("out.csv")] == ["same"] + ["not run"] * 6
    assert [row["problem"] for row in rows("out.csv")][3:6] == ["'=1+1", "'@A1", "'-2+3"]
    assert '"1E5"' in Path("out.csv").read_text()


@pytest.mark.usefixtures("_cutest")
def test_old_results_on_cutest(command):
    Path("old.txt").write_text("NAME  N  F  NFG\nhs45  5  1.000D+00  11\nHS21  2  -9.996D+01  4\nHS45  6  1.0D0  3")
    status, out, messages = command("compare old.txt")
    assert status == 0
    assert "2 same, 1 not run" in out
    assert "HS45 is listed with n = 5" in messages


def test_a_papers_table_is_a_table(command):
    status, out, _ = command("compare paper:gss-plain paper:gss")
    assert status == 1
    assert "4 same, 2 lower, 2 higher" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare absent.csv", "absent.csv: No such file"),
        ("compare paper:gs", "did you mean gss"),
        ("compare old.csv", "none of the problems"),
        ("compare old.csv old.csv --csv old.csv", "would overwrite"),
        ("compare old.csv --tolerance nan", "is not a number from 0 to 1"),
        ("benchmark absent.py", "no such file"),
        ("benchmark broken.py", "broken.py, line 2: NameError"),
        ("benchmark torsion:9 --jobs 0", "is not an integer"),
        ("reproduce overhed", "did you mean overhead"),
    ],
)
def test_bad_input(command, line, message):
    Path("old.csv").write_text(OLD)
    Path("broken.py").write_text("\nPROBLEMS = oops")
    status, _, messages = command(line)
    assert status == 2
    assert message in messages
    assert Path("old.csv").read_text() == OLD


def test_list(command):
    status, out, _ = command("list")
    assert status == 0
    assert all(name in out for name in ("unconstrained", "fortran-lbfgsb", "paper:cubic", "overhead"))


def test_a_name_that_the_terminal_cannot_show_is_escaped(command):
    Path("old.csv").write_text(OLD.replace("A,", "Ångström,"), encoding="utf-8")
    line = python("-m", "lrhb.benchmark", "compare", "old.csv", "old.csv")
    assert r"\xc5ngstr\xf6m" in output(line, env={**os.environ, "PYTHONIOENCODING": "ascii"})


@pytest.mark.parametrize(
    ("value", "status", "verdict"),
    [("1.0", "GRADIENT_MISMATCH", "failed"), ("-inf", "converged", "failed"), ("1.0", "NOISE_LIMITED", "same")],
)
def test_tables_of_ones_own_problems_are_compared_without_cutest(
    command, monkeypatch, tmp_path, value, status, verdict
):
    monkeypatch.setitem(sys.modules, "optiprofiler", None)
    (tmp_path / "old").write_text("problem,f,status\ndam,1.0,converged\n")
    (tmp_path / "new").write_text(f"problem,f,status\ndam,{value},{status}\n")
    code, output, messages = command("compare old new")
    assert (code, messages) == (verdict != "same", "")
    assert f"Of 1 results: 1 {verdict}." in output


def test_the_help_of_compare_shows_a_table_that_it_reads(command, tmp_path):
    (tmp_path / "sample").write_text("\n".join(command("compare --help")[1].splitlines()[-5:-2]))
    assert "Of 2 results: 2 same." in command("compare sample sample")[1]
