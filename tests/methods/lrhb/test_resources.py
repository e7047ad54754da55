"""Memory, threads and instruction sets."""

import os
import threading
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.driving import drive, new_solver
from support.problems import quadratic, rosenbrock

import lrhb
from lrhb._solver.solver import Driver
from lrhb._vectors.space import INSTRUCTION_SETS
from lrhb.benchmark import deblur

LARGE, THREADED = 120_000, 200_000


def advance(solver, problem, tells):
    for _ in range(tells):
        solver.tell(*problem.fun(solver.ask().x))
    return solver.ask().x.copy()


@pytest.mark.parametrize("storage", ["implicit", "explicit", "compact"])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_an_iteration_allocates_nothing_of_size_n(storage, preset):
    problem = deblur(20_000)
    solver = lrhb.LRHB(problem.x0, bounds=problem.bounds, storage=storage, preset=preset, maxcor=5)
    for _ in range(15):
        f, g = problem.fun(solver.ask().x)
        tracemalloc.start()
        solver.tell(f, g)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < problem.n / 4


@pytest.mark.exact_start(reason="the moved copy of x0 would count as one of the solver's vectors")
@pytest.mark.parametrize(("storage", "basis"), [("implicit", 20), ("auto", 10)])
def test_the_solver_holds_at_most_twelve_vectors_beside_its_basis(storage, basis):
    problem = deblur(LARGE)
    tracemalloc.start()
    solver = lrhb.LRHB(problem.x0, bounds=problem.bounds, maxcor=20, storage=storage)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solver.ask() is not None
    assert peak < (basis + 12) * 8 * LARGE


@pytest.mark.parametrize("storage", ["implicit", "explicit", "compact"])
def test_the_number_of_threads_changes_no_bit(storage, monkeypatch):
    problem, points = deblur(THREADED), []
    for threads in (1, 2):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        solver = lrhb.LRHB(problem.x0, bounds=problem.bounds, storage=storage, maxcor=4)
        assert Driver(solver).box.space.threads == min(threads, os.cpu_count())
        points.append(advance(solver, problem, 10))
    assert_array_equal(*points)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_threaded_solve_goes_on_after_a_fork(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    problem = deblur(THREADED)
    solver = lrhb.LRHB(problem.x0, bounds=problem.bounds, maxcor=4)
    advance(solver, problem, 3)
    reader, writer = os.pipe()
    with warnings.catch_warnings(action="ignore"):  # of forking beside BLAS's threads
        child = os.fork()
    if child == 0:
        try:
            os.write(writer, advance(solver, problem, 3)[:50].tobytes())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        assert pipe.read() == advance(solver, problem, 3)[:50].tobytes()
    os.waitpid(child, 0)


def test_other_threads_run_during_a_pass():
    """Only a thread that runs while `tell` has released the GIL can find the solver busy."""
    problem, refusals, done = deblur(LARGE), [], threading.Event()
    solver = lrhb.LRHB(problem.x0, bounds=problem.bounds, gtol=0)

    def intrude():
        while not (refusals or done.wait(1e-4)):
            try:
                solver.ask()
            except RuntimeError as error:
                refusals.append(error)

    intruder = threading.Thread(target=intrude)
    intruder.start()
    while not refusals and (request := solver.ask()) is not None:
        solver.tell(*problem.fun(request.x))
    done.set()
    intruder.join()
    assert "another thread" in str(refusals[0])


@pytest.mark.parametrize("name", INSTRUCTION_SETS[1:])
def test_the_instruction_sets_agree_to_rounding(name, monkeypatch):
    problem, runs = quadratic(70), []
    for isa in ("plain", name):
        monkeypatch.setenv("LRHB_ISA", isa)
        runs.append(drive(new_solver("lrhb", problem), problem, 25))
    assert_allclose(*runs, atol=1e-8)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("LRHB_ISA", "mmx")
    with pytest.raises(ValueError, match="LRHB_ISA='mmx': must be one of plain"):
        lrhb.LRHB(np.zeros(2))


@pytest.mark.parametrize("storage", ["implicit", "explicit", "compact"])
@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(("n", "maxcor"), [(3, 20), (10, 3), (10, 20), (30, 20), (300, 5)])
def test_the_work_arrays_hold_nothing_between_answers(storage, preset, n, maxcor):
    """So solvers may share them, and a checkpoint leaves them out."""
    for problem in (quadratic(n, n), rosenbrock(n, upper=0.9)):
        runs = []
        for filling in (0, np.nan):
            solver, points = new_solver("lrhb", problem, storage=storage, preset=preset, maxcor=maxcor), []
            for _ in range(60):
                solver._method.basis.work[:] = Driver(solver).box.space.workspace[:] = filling
                points += drive(solver, problem, 1)
            runs.append(points)
        assert_array_equal(*runs)
