"""The release that saved a run resumes it from both tiers, and any other from the durable one alone."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from support.documents import another_release, entries, read_document, write_document
from support.driving import GRADIENT_METHODS, METHODS, answer, drive, new_solver
from support.problems import quadratic
from support.saved_runs import BENT, RUNS, outcome, runs

import lrhb
from lrhb._parts.searches.value_search import ValueSearch
from lrhb._saving import slices
from lrhb._saving.records import load_state, state_of
from lrhb._saving.sources import DIGEST
from lrhb._solver.solver import Driver

ROOT = Path(__file__).parents[2]


def in_another_release(solver, path):
    with another_release():
        solver.save(path)
    return lrhb.load(path, constraints=Driver(solver).feasible.functions)


def moments(method, problem, options, count):
    """One solver at the first few moments of its run, at others spread over it, and at the last few."""
    length = len(drive(new_solver(method, problem, **options), problem))
    solver, told = new_solver(method, problem, **options), 0
    chosen = {*range(3), *np.linspace(0, length, count).astype(int), *range(length - 2, length)}
    for moment in sorted(chosen & {*range(length + 1)}):
        told += len(drive(solver, problem, moment - told))
        yield solver


@runs(*RUNS)
def test_another_release_shows_the_same_request_and_result_and_runs_on(method, problem, options, tmp_path):
    drive(unbroken := new_solver(method, problem, **options), problem)
    expected = unbroken.result()
    has_right_gradient = all(problem is not RUNS[name][1] for name in ("noise", "wrong gradient", "shifted gradient"))
    for solver in moments(method, problem, options, 5):
        twin, saved = in_another_release(solver, tmp_path / "run"), solver.result()
        assert repr(twin.ask()) == repr(solver.ask())
        assert_equal(outcome(twin), outcome(solver))
        points = np.reshape(drive(twin, problem), (-1, *problem.x0.shape))
        assert ((problem.lower <= points) & (points <= problem.upper)).all()
        result = twin.result()
        assert result.nfev <= options.get("maxfun", np.inf)
        assert result.nit <= options.get("maxiter", np.inf)
        assert_equal(result.fun, problem.f(result.x))
        for name, column in saved.get("history", {}).items():
            assert_array_equal(result.history[name][: column.size], column)
        if expected.success and has_right_gradient and not {"maxfun", "maxiter"} & {*options}:  # a new start costs both
            assert result.success
            assert result.fun <= expected.fun + 1e-5 * max(1, abs(expected.fun))


@pytest.mark.parametrize("method", GRADIENT_METHODS)
def test_a_lower_answer_to_the_open_request_becomes_the_next_iterate(method, tmp_path):
    solver = new_solver(method, BENT, history=True)
    while solver.result().nit < 3 or not BENT.f(solver.ask().x) < solver.result().fun:
        drive(solver, BENT, 1)
    twin, before = in_another_release(solver, tmp_path / "run"), solver.result()
    x = twin.ask().x.copy()
    while not twin.tell(**answer(twin.ask(), BENT)):
        assert_array_equal(twin.ask().x, x)  # only its derivatives may be asked for
    result = twin.result()
    assert (result.nit, result.nfev, result.history["fun"][-1]) == (before.nit + 1, before.nfev + 1, BENT.f(x))


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_the_curvature_is_kept(method, tmp_path):
    """So that the rest of the run is shorter than a new one from the same point."""
    problem = quadratic(8, condition=1e3, bounded=False)
    drive(solver := new_solver(method, problem), problem)
    length = solver.result().nfev
    solver = new_solver(method, problem)
    while solver.result().nfev < length // 2:
        drive(solver, problem, 1)
    twin, anew = in_another_release(solver, tmp_path / "run"), type(solver)(solver.result().x)
    assert len(drive(twin, problem)) < len(drive(anew, problem))
    assert_allclose(twin.result().x, problem.solution, atol=1e-4)


def test_a_poll_that_ends_where_f_is_undefined_is_still_no_success(tmp_path):
    _, problem, options = RUNS["wall"]
    for solver in moments("gss", problem, options, 2):
        drive(twin := in_another_release(solver, tmp_path / "run"), problem)
        assert twin.result().status == lrhb.Status.STALLED


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_points_of_ask_many_stay_the_open_request(preset, tmp_path):
    solver = new_solver("gss", BENT, preset=preset)
    for _ in range(12):
        points, twin = solver.ask_many(), in_another_release(solver, tmp_path / "run")
        assert_array_equal(twin.ask_many(), points)
        solver.tell_many([BENT.f(x) for x in points[:3]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("has_gradient", [True, False])
def test_minimize_resumes_and_then_keeps_its_result(method, has_gradient, tmp_path):
    def solve(**options):
        jac = BENT.g if has_gradient and method != "gss" else None
        settings = {"method": method, "jac": jac, "bounds": BENT.bounds, "checkpoint": tmp_path / "run"}
        return lrhb.minimize(BENT.f, BENT.x0, options=options, **settings)

    assert solve(maxiter=5).nit == 5
    with another_release():
        result = solve()
    assert result.success
    assert result.optimality < 1e-3
    again = solve()
    for name in ("status", "message", "x", "fun", "jac", "nit", "nfev"):
        assert_equal(again[name], result[name])


def test_new_working_state_needs_only_its_name(tmp_path, monkeypatch):
    search = type(lrhb.GSS([1.0])._method.search)
    monkeypatch.setattr(search, "is_new", False, raising=False)
    monkeypatch.setattr(search, "SAVED", {"is_new": "is_new"}, raising=False)
    drive(solver := new_solver("gss", BENT), BENT, 5)
    solver._method.search.is_new = True
    solver.save(path := tmp_path / "run")
    assert "is_new" not in read_document(path)["state"]["search"]
    assert lrhb.load(path)._method.search.is_new
    assert not in_another_release(solver, path)._method.search.is_new


def test_a_foreign_working_tier_is_not_read(tmp_path):
    drive(solver := new_solver("lrhb", BENT), BENT, 9)
    expected = drive(in_another_release(solver, path := tmp_path / "run"), BENT)
    document = read_document(path)
    for working in (None, {"stamp": "later", "entries": {"run": {"points": 1, "unknown": np.ones(7)}}}):
        write_document(path, document | {"working": working})
        assert_array_equal(drive(lrhb.load(path), BENT), expected)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda state: state["search"].pop("trials"), "trials is missing"),
        (lambda state: state["search"].update(trials=1.5), "the type or range of trials"),
        (lambda state: state["search"].update(trials=-(2**30)), "the type or range of trials"),
        (lambda state: state["search"].update(trials=2**31 - 1), "too large"),
        (lambda state: state.update(direction=None), "the type or range of direction"),
        (lambda state: state.update(value_search={}), "is missing"),
        (lambda state: state["basis"].update(metric=np.ones(9)), r"state\.basis\.metric is no record"),
        (lambda state: state["basis"].update(metric={"a": 1}), "would replace a durable entry"),
    ],
)
def test_a_damaged_working_tier_is_refused_with_the_cause(change, complaint, tmp_path):
    drive(solver := new_solver("lrhb", BENT), BENT, 9)
    solver.save(path := tmp_path / "run")
    change((document := read_document(path))["working"]["entries"]["state"])
    write_document(path, document)
    with pytest.raises(ValueError, match=f"cannot load .*{complaint}"):
        lrhb.load(path)


def test_a_list_keeps_its_length_unless_it_starts_empty():
    fixed, growing = ValueSearch(2), ValueSearch(2)
    fixed.lowest, growing.lowest = [0.0], []
    record = state_of(fixed) | {"lowest": [1.0, 2.0]}
    assert load_state(growing, record).lowest == [1.0, 2.0]
    with pytest.raises(ValueError, match="the length of lowest"):
        load_state(fixed, record)
    with pytest.raises(ValueError, match="the type or range of lowest"):
        load_state(fixed, record | {"lowest": ["text"]})


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
@pytest.mark.parametrize("name", ["default", "paper", "wrong gradient", "shifted gradient", "logarithm"])
def test_the_working_tier_of_the_methods_for_mpi_can_be_sliced(method, name, tmp_path):
    _, problem, options = RUNS[name]
    for solver in moments(method, problem, options, 25):
        solver.save(path := tmp_path / "run")
        document = read_document(path)
        document["working"]["entries"]["run"]["termination"]["nonsmooth"]["bundle"] = None  # there is none under MPI
        document["state"] |= {"matrix": None} if method == "bopt" else {}  # nor this
        pieces = [slices.cut(document, rows) for rows in (slice(2), slice(2, None))]
        assert_equal(slices.join(pieces, problem.x0.shape), document)
        widths = {
            part[key].shape[-1] for part, key, _ in entries(pieces[0]["working"]) if isinstance(part[key], np.ndarray)
        }
        assert widths == {2}


def test_a_working_tier_that_cannot_be_sliced_is_left_out(tmp_path):
    new_solver("lrhb", BENT).save(path := tmp_path / "run")
    document = read_document(path)
    document["working"]["entries"]["state"]["other"] = np.ones(3)
    assert slices.join([slices.cut(document, slice(None))], (5,))["working"] is None


def test_the_stamp_follows_the_sources_but_not_their_line_endings(tmp_path):
    def digest():
        module = tmp_path / "sources.py"
        command = [sys.executable, "-B", ROOT / "cython_src" / "digest.py", tmp_path, module, tmp_path / "sources.d"]
        subprocess.run(command, check=True)
        return module.read_text().split('"')[1]

    for folder in ("lrhb", "cython_src"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    source = tmp_path / "lrhb" / "_parts" / "recovery.pyx"
    source.write_bytes(b"\r\n".join(source.read_bytes().splitlines()))
    assert digest() == DIGEST
    source.write_bytes(source.read_bytes().replace(b"tried", b"tries"))
    assert digest() != DIGEST
