"""Checks of sqp that every rank runs together."""

import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support.ranks import WORLD, whole

import lrhb

N = 40
CUTS = {2: [0, 13, N], 3: [0, 25, 25, N]}[WORLD.size]  # uneven, and one is empty
OWN = slice(*CUTS[WORLD.rank : WORLD.rank + 2])
LOAD = np.random.default_rng(0).uniform(0.5, 2, N) / N
SOLUTION = LOAD**0.5 * (LOAD**0.5).sum()


def simulate(x):
    return {"f": whole(x).sum(), "g": np.ones(x.size), "c": (LOAD / whole(x)).sum(), "jc": -LOAD[OWN] / x**2}


def drive(solver, tells=None):
    points = []
    while len(points) != tells and (request := solver.ask()) is not None:
        points.append(request.x.copy())
        solver.tell(**simulate(request.x))
    return points


def new_solver(upper=20, most=1):
    return lrhb.SQP(np.full(N, 3.0)[OWN], (0.01, upper), c_bounds=(None, most), comm=WORLD)


def check_the_solution_is_the_known_one():
    for upper in (20, np.inf):
        drive(solver := new_solver(upper))
        result = solver.result()
        assert result.success
        assert len(set(WORLD.allgather((result.fun, result.nfev, *result.constraint_multipliers)))) == 1
        assert_allclose(whole(result.x), SOLUTION, rtol=1e-3)


def check_minimize_takes_slices_of_the_constraints():
    fixed = LinearConstraint(np.eye(1, N)[:, OWN], 2, 2)
    stiff = NonlinearConstraint(lambda x: simulate(x)["c"], -np.inf, 1, lambda x: simulate(x)["jc"])
    f, x0 = (lambda x: simulate(x)["f"]), np.full(N, 3.0)[OWN]
    result = lrhb.minimize(f, x0, (), "sqp", np.ones_like, bounds=(0.01, 20), constraints=[fixed, stiff], comm=WORLD)
    rest = LOAD[1:] ** 0.5
    assert result.success
    assert_allclose(whole(result.x), np.r_[2, rest * rest.sum() / (1 - LOAD[0] / 2)], rtol=1e-3)


def check_a_checkpoint_resumes_to_the_same_bits():
    drive(solver := new_solver(), 6)
    solver.save(path := Path(sys.argv[1]) / "run")
    assert_array_equal(drive(lrhb.load(path, comm=WORLD)), drive(solver))


def check_all_ranks_find_it_infeasible():
    drive(solver := new_solver(most=0.01))
    assert solver.result().status == lrhb.Status.INFEASIBLE


for name, check in list(globals().items()):
    if name.startswith("check_"):
        check()
        if WORLD.rank == 0:
            print(name, "passed", flush=True)
