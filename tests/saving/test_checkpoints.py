"""Saving, pickling and copying, for every method and at every moment of a run."""

import copy
import itertools
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from support.documents import entries, read_document, write_document
from support.driving import METHODS, answer, drive, new_solver
from support.problems import quadratic, rosenbrock
from support.saved_runs import BENT, RUNS, outcome, runs

import lrhb
from lrhb._solver.solver import Driver

every_method = pytest.mark.parametrize("method", METHODS)
GROWING = ("failed_polls", "tangentially_unsuccessful")  # records that may have any length


def through_a_file(solver, folder):
    solver.save(folder / "run.lrhb")
    return lrhb.load(folder / "run.lrhb", constraints=Driver(solver).feasible.functions)


COPIES = {
    "file": through_a_file,
    "pickle": lambda solver, _: pickle.loads(pickle.dumps(solver)),
    "deepcopy": lambda solver, _: copy.deepcopy(solver),
}


def assert_copies_follow(plain, solver, problem, copier, tells):
    """Replace the solver by its copy before every answer, and compare with one that is left alone."""
    for _ in range(tells):
        solver = copier(solver)
        assert type(solver) is type(plain)
        expected, request = plain.ask(), solver.ask()
        if expected is None:
            assert request is None
            break
        assert request.x.shape == expected.x.shape
        assert request.x.tobytes() == expected.x.tobytes()
        assert solver.tell(**answer(request, problem)) == plain.tell(**answer(expected, problem))
    assert_equal(outcome(copier(solver)), outcome(plain))
    return solver


@pytest.mark.slow
@runs(*RUNS)
def test_a_run_that_is_saved_and_loaded_at_every_step_has_the_same_bits(method, problem, options, tmp_path):
    plain, solver = (new_solver(method, problem, **options) for _ in range(2))
    assert_copies_follow(plain, solver, problem, lambda solver: through_a_file(solver, tmp_path), 90)


@every_method
@pytest.mark.parametrize("way", COPIES)
def test_copies_follow_through_a_restart(method, way, tmp_path):
    def copier(solver):
        return COPIES[way](solver, tmp_path)

    plain, solver = (new_solver(method, BENT) for _ in range(2))
    solver = assert_copies_follow(plain, solver, BENT, copier, 12)
    moved = rosenbrock(5, upper=0.7)
    solver = copier(solver)
    for each in (plain, solver):
        each.restart(bounds=moved.bounds)
    assert_copies_follow(plain, solver, moved, copier, 12)


@every_method
@pytest.mark.parametrize("way", COPIES)
def test_a_copy_and_its_original_do_not_disturb_each_other(method, way, tmp_path):
    expected = drive(new_solver(method, BENT), BENT, 30)
    solver = new_solver(method, BENT)
    drive(solver, BENT, 7)
    twin = COPIES[way](solver, tmp_path)
    assert_array_equal(drive(solver, BENT, 23), expected[7:])
    assert_array_equal(drive(twin, BENT, 23), expected[7:])


@every_method
def test_an_ended_run_stays_ended_and_can_be_restarted(method, tmp_path):
    problem = quadratic(3, condition=3)
    solver = new_solver(method, problem)
    drive(solver, problem)
    twin = through_a_file(solver, tmp_path)
    assert twin.ask() is None
    assert_equal(outcome(twin), outcome(solver))
    for each in (solver, twin):
        each.restart(problem.x0)
    assert_array_equal(drive(twin, problem, 20), drive(solver, problem, 20))


RESUME = """
import sys, numpy, lrhb
from support.driving import drive
from support.problems import rosenbrock
for name in sys.argv[1:]:
    numpy.save(name, drive(lrhb.load(name), rosenbrock(5, upper=0.8), 40))
"""


def test_a_new_process_goes_on_with_the_same_bits(tmp_path):
    expected = {}
    for method, tells in itertools.product(METHODS, (0, 2, 9)):
        solver, name = new_solver(method, BENT), tmp_path / f"{method}{tells}"
        drive(solver, BENT, tells)
        solver.save(name)
        expected[name] = drive(solver, BENT, 40)
    subprocess.run([sys.executable, "-c", RESUME, *expected], cwd=Path(__file__).parents[1], check=True)
    for name, points in expected.items():
        assert_array_equal(np.load(f"{name}.npy"), points)


def wrong_values(value, rng):
    """Stand-ins that a checksum cannot catch, because whoever wrote the file computed it afresh."""
    yield from (None, "text", [value], {})
    if isinstance(value, bool):
        yield not value
    elif isinstance(value, int):
        yield from (-1, 0, value + 1, value + 7, 2**31 - 1, 2**62, -(2**63), 10**30)
    elif isinstance(value, float):
        yield from (np.nan, np.inf, -np.inf, 0.0, -value - 1, 1e308, 5e-324)
    elif isinstance(value, np.ndarray):
        yield from (value.ravel()[1:], value[None], np.append(value, value), value.astype(np.int8))
        fills = (np.nan, np.inf, 1e308) if value.dtype.kind == "f" else (-1, 10**9)
        yield from (np.full(value.shape, fill).astype(value.dtype) for fill in (0, *fills))
        yield rng.permutation(value.ravel()).reshape(value.shape)


def load_and_run_on(path, problem, functions):
    """Returns whether the file was refused. If not, the solver must still keep its promises."""
    try:
        solver = lrhb.load(path, constraints=functions)
    except ValueError as error:
        refusal = str(error)
    else:
        lower, upper = (read_document(path)["problem"][side] for side in ("lower", "upper"))
        for point in drive(solver, problem, 6):
            assert ((lower <= point) & (point <= upper)).all()
        solver.result()
        return False
    assert path.name in refusal
    return True


def fuzz(method, problem, options, path, tells, share, seed=0, is_foreign=False):
    """Change one entry at a time, trying `share` of the changes. Returns the count refused, and the faults."""
    solver, rng = new_solver(method, problem, **options), np.random.default_rng(seed)
    drive(solver, problem, tells)
    solver.save(path)
    document, refused, faults = read_document(path), 0, []
    if is_foreign:
        document["working"] = None
    for container, key, name in list(entries(document)):
        original = container[key]
        with warnings.catch_warnings(action="ignore"):  # absurd numbers may overflow
            for value in wrong_values(original, rng):
                if rng.random() < share:
                    container[key] = value
                    write_document(path, document)
                    try:
                        refused += load_and_run_on(path, problem, Driver(solver).feasible.functions)
                    except Exception as error:
                        faults.append(f"{name}={value!r:.60}: {error!r:.100}")
        container[key] = original
    return refused, faults


@pytest.mark.slow
@runs("default", "rows", "rows without Hessians", "sparse", "short memory", "logarithm")
def test_a_file_with_a_wrong_entry_is_refused_or_harmless(method, problem, options, tmp_path):
    refused, faults = fuzz(method, problem, options, tmp_path / "run.lrhb", tells=9, share=0.1)
    assert not faults
    assert refused > 20


@runs("default", "rows without Hessians", "logarithm")
def test_a_wrong_entry_from_another_release_is_refused_or_harmless(method, problem, options, tmp_path):
    refused, faults = fuzz(method, problem, options, tmp_path / "run.lrhb", tells=9, share=0.1, is_foreign=True)
    assert not faults
    assert refused > 20


@every_method
def test_an_array_of_another_size_is_refused(method, tmp_path):
    solver, path = new_solver(method, BENT), tmp_path / "run.lrhb"
    drive(solver, BENT, 9)
    solver.save(path)
    document = read_document(path)
    for container, key, _ in entries(document):
        if isinstance(original := container[key], np.ndarray) and key not in GROWING:
            container[key] = np.zeros((*original.shape[:-1], original.shape[-1] + 1000), original.dtype)
            write_document(path, document)
            with pytest.raises(ValueError, match="cannot load"):
                lrhb.load(path)
            container[key] = original
