"""Checks that every rank runs together."""

import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from support.problems import quadratic
from support.ranks import WORLD, whole

import lrhb
from lrhb import Status
from lrhb._solver.classes import CLASSES as METHODS

FOLDER = Path(sys.argv[1])
PROBLEM = quadratic(14, 1, condition=10)
CUTS = {1: [0, 14], 2: [0, 4, 14], 3: [0, 9, 9, 14]}[WORLD.size]  # uneven, and one is empty
OWN, IS_LAST = slice(*CUTS[WORLD.rank : WORLD.rank + 2]), WORLD.rank == WORLD.size - 1
BOUNDS = SimpleNamespace(lb=PROBLEM.lower[OWN], ub=PROBLEM.upper[OWN])  # from SciPy 1.18, Bounds cannot be empty


class Counting(MPI.Intracomm):
    """Keeps the size of each collective call."""

    def Allreduce(self, source, target, op):
        self.sizes.append(target[0].size)
        super().Allreduce(source, target, op)

    def allgather(self, value):
        self.sizes.append(1)
        return super().allgather(value)


def fun(x):
    f, g = PROBLEM.fg(whole(x))
    return f, g[OWN]


def minimize(method, objective=fun, x0=PROBLEM.x0[OWN], bounds=BOUNDS, **keywords):
    return lrhb.minimize(objective, x0, method=method, jac=True, bounds=bounds, comm=WORLD, **keywords)


def drive(solver, tells=None):
    points = []
    while len(points) != tells and (request := solver.ask()) is not None:
        points.append(request.x.copy())
        solver.tell(*fun(request.x))
    return points


def new_solver(method):
    return METHODS[method](PROBLEM.x0[OWN], BOUNDS, comm=WORLD)


def assert_solved(result):
    assert result.success
    assert len(set(WORLD.allgather((result.fun, result.nfev, result.message)))) == 1
    assert_allclose(whole(result.x), PROBLEM.solution, atol=1e-5)


def the_solution_is_the_serial_one(method):
    for options in [{}, {"preset": "paper", "gtol": 1e-7}] + [{"storage": "explicit"}] * (method == "lrhb"):
        assert_solved(minimize(method, options=options))


def an_iteration_takes_at_most_four_reductions_that_do_not_grow_with_n(method):
    largest = []
    for n in (50, 5000):
        comm, weights = Counting(WORLD), np.linspace(1, 50, n)
        comm.sizes = []
        solver, answers = METHODS[method](np.ones(n), (np.float64(0.1), 2), comm=comm, maxiter=25), 0
        centre, most = np.cos(np.arange(n)), 0
        solver.tell(WORLD.size * (weights @ (1 - centre) ** 2), 2 * weights * (1 - centre))
        comm.sizes.clear()
        while (request := solver.ask()) is not None:
            answers += request.needs_f
            miss = request.x - centre
            if solver.tell(WORLD.allreduce(weights @ miss**2), 2 * weights * miss):
                assert len(comm.sizes) <= 4 + 2 * (answers - 1)
                most, answers = max(most, *comm.sizes), 0
                comm.sizes.clear()
        largest.append(most)
    assert largest[0] == largest[1]


def a_nan_on_one_rank_makes_all_step_back(method):
    calls = []

    def flaky(x):
        calls.append(x)
        f, g = fun(x)
        return (np.nan if IS_LAST and len(calls) == 2 else f), g * (np.nan if IS_LAST and len(calls) == 5 else 1)

    assert_solved(minimize(method, flaky))


def bad_input_on_one_rank_raises_on_all(method):
    for change in ({"bounds": (1, 0)}, {"x0": PROBLEM.x0[OWN] * np.nan}, {"options": {"gtol": -1}}):
        with pytest.raises(ValueError, match=r"bounds|x0|gtol"):
            minimize(method, **(change if IS_LAST else {}))
    solver = new_solver(method)
    f, g = fun(solver.ask().x)
    with pytest.raises(ValueError, match="shape"):
        solver.tell(f, np.ones(99) if IS_LAST else g)
    drive(solver)
    assert_solved(solver.result())


def an_exception_on_one_rank_raises_on_all(method):
    def failing(x):
        answer = fun(x)
        if IS_LAST and answer[0] < 1:
            raise ValueError("the simulation failed")
        return answer

    with pytest.raises(ValueError, match="the simulation failed"):
        minimize(method, failing)


def a_wrong_component_is_named_by_its_place_in_the_whole(method):
    free = quadratic(14, 1, condition=10, bounded=False)
    signs = np.where(np.arange(14) == 11, -1, 1)
    result = minimize(method, lambda x: (free.f(y := whole(x)), (signs * free.g(y))[OWN]), bounds=None)
    assert result.status == Status.GRADIENT_MISMATCH
    assert "[11]" in result.message


def a_checkpoint_resumes_with_the_same_bits(method):
    solver, path = new_solver(method), FOLDER / method
    drive(solver, 5)
    solver.save(path)
    assert os.path.exists(f"{path}.{WORLD.rank}")
    assert_array_equal(drive(lrhb.load(path, comm=WORLD)), drive(solver))
    for maxiter in (3, 100):
        result = minimize(method, checkpoint=FOLDER / f"{method}-kept", options={"maxiter": maxiter})
    assert_array_equal(result.x, solver.result().x)


def a_mixed_set_of_files_is_refused(method):
    solver, path = new_solver(method), FOLDER / f"{method}-mixed"
    own = f"{path}.{WORLD.rank}"
    solver.save(path)
    shutil.copy(own, f"{own}-old")
    drive(solver, 2)
    solver.save(path)
    if IS_LAST:
        os.replace(f"{own}-old", own)
    with pytest.raises(ValueError, match="with comm="):
        lrhb.load(own)
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="mixed"):
            lrhb.load(path, comm=WORLD)


def restarts_and_margins_are_collective(method):
    solver = new_solver(method)
    for _ in range(3):
        drive(solver, 4)
        solver.restart()
    drive(solver)
    assert_solved(solver.result())

    def undefined_on_bounds(x):
        f, g = fun(x)
        return np.nan if (x == BOUNDS.lb).any() else f, g

    assert_solved(minimize(method, undefined_on_bounds, (BOUNDS.lb + BOUNDS.ub) / 2))


def a_preconditioner_and_a_step_limit_are_collective(method):
    hessian, points = PROBLEM.h(0), []

    def solve(v, free):
        v, free = whole(v), whole(free.astype(float)) > 0
        v[free] = np.linalg.solve(hessian[np.ix_(free, free)], v[free])
        return v[OWN]

    def recorded(x):
        assert not points or min(abs(whole(x) - np.array(points)).max(axis=1)) <= 0.5
        points.append(whole(x))
        return fun(x)

    inverse = LinearOperator((BOUNDS.lb.size,) * 2, lambda v: np.linalg.solve(hessian, whole(v))[OWN], dtype=float)
    for given in (solve, inverse, hessian.diagonal()[OWN]):
        assert_solved(minimize(method, recorded, options={"preconditioner": given, "max_step": 0.5}))
    solver = METHODS[method](PROBLEM.x0[OWN], BOUNDS, comm=WORLD, preconditioner=solve)
    drive(solver, 4)
    solver.save(FOLDER / "preconditioned")
    assert_array_equal(drive(lrhb.load(FOLDER / "preconditioned", comm=WORLD, preconditioner=solve)), drive(solver))
    with pytest.raises(ValueError, match="with comm it must be"):
        minimize(method, options={"preconditioner": np.eye(BOUNDS.lb.size)})


for check in (
    a_preconditioner_and_a_step_limit_are_collective,
    the_solution_is_the_serial_one,
    an_iteration_takes_at_most_four_reductions_that_do_not_grow_with_n,
    a_nan_on_one_rank_makes_all_step_back,
    bad_input_on_one_rank_raises_on_all,
    an_exception_on_one_rank_raises_on_all,
    a_wrong_component_is_named_by_its_place_in_the_whole,
    a_checkpoint_resumes_with_the_same_bits,
    a_mixed_set_of_files_is_refused,
    restarts_and_margins_are_collective,
):
    for name in ("lrhb", "bopt"):
        check(name)
        if WORLD.rank == 0:
            print(name, check.__name__, "passed", flush=True)
