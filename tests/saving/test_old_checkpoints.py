"""The checkpoints and pickles that each version of the format wrote still open, and their runs finish.

A run need not go on by the steps that it would have taken then. support/samples describes and writes the files.
Those of the present sources are written for each run of the tests, and opened as a later release would open them.
"""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from support.documents import another_release, read_document, write_document
from support.samples import FACTS, FOLDER, recorded_facts
from support.samples.catalogue import BOWL, SAMPLES
from support.samples.facts import assert_as_recorded, facts_of_result, facts_of_solver
from support.samples.kinds import Kept, OnRanks, Results, Saved, on_two_ranks, open_solver, plain_copy, run_until
from support.samples.moments import ended, has_central_differences
from support.samples.writing import write_sample

import lrhb
from lrhb import Status
from lrhb._saving.migrations import VERSION

VERSIONS = sorted(FOLDER.glob("v*"))
RECORDED = {folder / name: facts for folder in VERSIONS for name, facts in recorded_facts(folder).items()}
UNRELEASED = [Path("unreleased", name) for name in SAMPLES]
BUDGETS = {"maxiter": "nit", "maxfun": "nfev"}


def samples(*patterns, kind=object):
    matches = [path for path in (*RECORDED, *UNRELEASED) if any(map(path.match, patterns or ["*"]))]
    paths = [path for path in matches if isinstance(SAMPLES[path.name], kind)]
    assert paths
    cases = [pytest.param(path, SAMPLES[path.name], id=f"{path.parent.name}-{path.name}") for path in paths]
    return pytest.mark.parametrize(("path", "sample"), cases, indirect=["path"])


@pytest.fixture(scope="module")
def write_unreleased(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unreleased")

    def write(name):
        with another_release():
            write_sample(folder / name)
        for part in folder.glob(f"{name}.[01]"):  # other processes wrote these
            write_document(part, read_document(part) | {"working": {"stamp": "foreign", "entries": {}}})
        return folder / name

    return write


@pytest.fixture
def path(request, write_unreleased):
    return request.param if request.param in RECORDED else write_unreleased(request.param.name)


def facts_of(path):
    return RECORDED[path] if path in RECORDED else recorded_facts(path.parent)[path.name]


def assert_right_outcome(result, saved, sample):
    if sample.failure is None:
        assert result.success
        assert_allclose(result.x, sample.minimiser(), atol=sample.accuracy, rtol=0)
    else:
        assert result.status == sample.failure
    if sample.failure == Status.LIMIT_REACHED:
        assert any(result[count] == sample.options.get(budget) for budget, count in BUDGETS.items())
    assert result.nit >= saved.nit
    assert result.nfev >= saved.nfev
    assert ("history" in result) == ("history" in sample.options)
    for name, column in saved.get("history", {}).items():
        assert_array_equal(result.history[name][: column.size], column)


def watched(problem, name):
    """The problem, and a list that gathers the points at which its function `name` is called."""
    points = []

    def function(x):
        points.append(x.copy())
        return getattr(problem, name)(x)

    return dataclasses.replace(problem, **{name: function}), points


def test_every_earlier_version_has_its_samples():
    assert all(recorded_facts(FOLDER / f"v{version}") for version in range(1, VERSION))


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_every_file_has_its_facts(folder):
    names = {path.stem if path.suffix[1:].isdigit() else path.name for path in folder.iterdir()}
    assert names == {*recorded_facts(folder), FACTS}


@samples(kind=Saved | Kept)
def test_a_sample_opens_whole_and_its_run_finishes(path, sample, tmp_path):
    solver = open_solver(path, tmp_path, sample.rows)
    assert_as_recorded(facts_of_solver(solver), facts_of(path))
    saved = solver.result()
    if saved.nfev > 0:
        assert saved.fun == pytest.approx(sample.problem.f(saved.x), rel=1e-12)
    if isinstance(sample, Kept):
        assert saved.status == Status.RUNNING
        assert saved.nfev > 1
        problem, points = watched(sample.problem, "f")
        result = sample.resume(plain_copy(path, tmp_path), problem)
        assert not any(np.array_equal(point, problem.x0) for point in points)
    else:
        run_until(ended, solver, sample.problem)
        result = solver.result()
    assert_right_outcome(result, saved, sample)


@samples(kind=Saved | Kept)
def test_a_sample_keeps_its_options_bounds_and_rows(path, sample, tmp_path):
    """They show in that `minimize` takes up only a checkpoint of the very problem that it is given."""
    open_solver(path, tmp_path, sample.rows).save(checkpoint := tmp_path / "again.lrhb")

    def resume(options):
        return sample.minimize(checkpoint, options | {"maxfun": 0}, **sample.exact_derivatives())

    for left_out in sample.options.keys() - BUDGETS.keys():
        with pytest.raises(ValueError, match="another problem"):
            resume({name: value for name, value in sample.options.items() if name != left_out})
    assert resume(sample.options).nit == facts_of(path)["nit"]


@samples("*-converged.lrhb")
def test_an_ended_run_can_be_restarted(path, sample):
    solver = lrhb.load(path)
    solver.restart(sample.problem.x0)
    run_until(ended, solver, sample.problem)
    assert solver.result().success
    assert_allclose(solver.result().x, sample.minimiser(), atol=sample.accuracy)


@samples("*-forecast-due.lrhb")
def test_the_forecast_of_a_drift_is_still_tried(path, sample):
    """The minimiser moves evenly, so the forecast is right."""
    problem, points = watched(sample.problem, "f")
    run_until(ended, lrhb.load(path), problem)
    assert_allclose(points[1], sample.minimiser(), atol=sample.accuracy)


@samples("minimize-forward.lrhb", "minimize-central.lrhb")
def test_differences_go_on_in_their_scheme(path, sample, tmp_path):
    problem, points = watched(sample.problem, "f")
    sample.resume(plain_copy(path, tmp_path), problem)
    assert has_central_differences(points[: 2 * problem.x0.size + 2]) == ("central" in path.name)


@samples("minimize-hessian-pattern.lrhb", "minimize-hessp.lrhb")
def test_the_pattern_of_a_hessian_is_not_sought_again(path, sample, tmp_path):
    """That would take a call for each variable."""
    problem, points = watched(sample.problem, "h" if "hessp" in path.name else "g")
    sample.resume(plain_copy(path, tmp_path), problem, {"maxiter": facts_of(path)["nit"] + 2})
    assert 2 < len(points) < problem.x0.size


def test_the_sets_of_two_ranks_open_whole_and_their_runs_finish(tmp_path, write_unreleased):
    paths = [path for path in RECORDED if isinstance(SAMPLES[path.name], OnRanks)]
    paths += [write_unreleased(name) for name, sample in SAMPLES.items() if isinstance(sample, OnRanks)]
    assert on_two_ranks("check", tmp_path, *paths).count("passed") == len(paths) > 0


@samples(kind=Results)
def test_pickled_results_open_whole(path, sample):
    for result, facts in zip(pickle.loads(path.read_bytes()), facts_of(path), strict=True):
        assert result.status is Status[facts["status"]]
        assert_as_recorded(facts_of_result(result), facts)
        assert_as_recorded(facts_of_result(pickle.loads(pickle.dumps(result))), facts)
        if "hess_inv" in facts:
            assert_allclose(result.hess_inv.todense() @ result.x, result.hess_inv @ result.x)


@samples("function-*.pickle")
def test_a_pickled_function_is_the_public_one(path, sample):
    assert pickle.loads(path.read_bytes()) is sample.value


@samples("scipy_method.pickle")
def test_a_pickled_method_serves_scipy(path, sample):
    method = pickle.loads(path.read_bytes())
    result = scipy.optimize.minimize(BOWL.f, BOWL.x0, method=method, jac=BOWL.g, bounds=BOWL.bounds)
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, BOWL.solution, atol=1e-4)
