"""The five promises, when NaN, infinity and noise come as a function of the point."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog
from support.driving import GRADIENT_METHODS, HESSIAN_METHODS, METHODS, PAPER_METHODS, answer, drive, new_solver
from support.problems import Problem, chance, quadratic, rosenbrock

from lrhb import Status

LARGEST_NOISE = 1e-3
USERS = {"f": METHODS, "g": GRADIENT_METHODS, "h": HESSIAN_METHODS}


@dataclasses.dataclass
class FaultyProblem(Problem):
    is_noisy_and_failing: bool = False


@st.composite
def faulty_problems(draw):
    n, seed = draw(st.integers(2, 6)), draw(st.integers(0, 200))
    sound = draw(st.sampled_from([quadratic(n, seed), rosenbrock(n, upper=0.8)]))
    of_f, of_g, of_h = (draw(st.sampled_from([0, 0, 0.1, 0.4])) for _ in range(3))
    bad, noise = draw(st.sampled_from([np.nan, np.inf, -np.inf])), draw(st.sampled_from([0, 0, 1e-10, LARGEST_NOISE]))
    fails_on_bounds = draw(st.booleans())

    def f(x):
        is_on_bound = ((x == sound.lower) | (x == sound.upper)).any()
        if chance(x, seed) < of_f or (fails_on_bounds and is_on_bound):
            return bad
        return sound.f(x) + noise * chance(x, seed + 1)

    def g(x):
        return np.where(np.arange(n) == seed % n, bad, 1.0) if chance(x, seed + 2) < of_g else sound.g(x)

    def h(x):
        return np.full((n, n), bad) if chance(x, seed + 3) < of_h else sound.h(x)

    x0 = (sound.x0 + sound.lower + sound.upper) / 3
    is_noisy_and_failing = bool(noise and (of_f or of_g or fails_on_bounds))
    return FaultyProblem(f, g, h, x0, sound.lower, sound.upper, is_noisy_and_failing=is_noisy_and_failing)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    problem=faulty_problems(),
    maxfun=st.integers(1, 300),
    preset=st.sampled_from(["default", "default", "paper"]),
    cut=st.integers(0, 30),
)
def test_the_five_promises(method, problem, maxfun, preset, cut):
    preset = preset if method in PAPER_METHODS else "default"
    options = {"maxfun": maxfun, "preset": preset, **({"gtol": 1e-6} if method in GRADIENT_METHODS else {})}
    solver, points, values = new_solver(method, problem, **options), [], []
    fails_at_the_start = False
    while (request := solver.ask()) is not None:
        points.append(request.x.copy())
        told = answer(request, problem)
        values += [told["f"]] if "f" in told else []
        if (request.x == points[0]).all():
            fails_at_the_start |= not all(np.isfinite(part).all() for part in told.values())
        solver.tell(**told)
    result = solver.result()

    assert ((problem.lower <= points) & (points <= problem.upper)).all()
    assert result.nfev == len(values) <= maxfun
    assert result.status not in (Status.RUNNING, Status.UNBOUNDED, Status.INFEASIBLE)
    # Noise together with failures can still get the gradient blamed, though it is right.
    assert result.status != Status.GRADIENT_MISMATCH or problem.is_noisy_and_failing
    if result.status == Status.LIMIT_REACHED:
        assert result.nfev == maxfun
    assert (result.status == Status.BAD_START) == fails_at_the_start
    if not fails_at_the_start:
        assert result.fun == problem.f(result.x)
        assert np.isfinite(result.fun)
        assert result.fun <= values[0] + LARGEST_NOISE * result.success
        if method in GRADIENT_METHODS:
            assert_array_equal(result.jac, problem.g(result.x))
    if result.status == Status.CONVERGED and method in GRADIENT_METHODS:
        assert problem.optimality(result.x) <= 1e-6
    assert result.message.endswith(".")

    twin = new_solver(method, problem, **options)
    first = drive(twin, problem, cut)
    assert_array_equal(first + drive(pickle.loads(pickle.dumps(twin)), problem), points)


@pytest.mark.parametrize(
    ("method", "is_curved"), [("cubic", True), ("updating cubic", True), ("updating cubic", False)]
)
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(problem=faulty_problems(), maxfun=st.integers(1, 40), cut=st.integers(0, 10))
def test_the_five_promises_under_constraints(method, is_curved, problem, maxfun, cut):
    def reach(x):
        return ((x - problem.x0) ** 2).sum()

    rows = [LinearConstraint(np.ones(problem.x0.size), ub=problem.x0.sum())]
    rows += [NonlinearConstraint(reach, -np.inf, 0.25, lambda x: 2 * (x - problem.x0))] * is_curved
    solver, twin = (new_solver(method, problem, constraints=rows, maxfun=maxfun, gtol=1e-6) for _ in range(2))
    points = drive(solver, problem)
    result = solver.result()

    assert ((problem.lower <= points) & (points <= problem.upper)).all()
    assert np.sum(points, axis=1).max() <= problem.x0.sum() + 1e-12
    assert max(map(reach, points)) <= 0.25 or not is_curved
    assert len(np.unique(points, axis=0)) <= result.nfev <= maxfun
    assert result.status not in (Status.RUNNING, Status.UNBOUNDED, Status.INFEASIBLE)
    if result.status != Status.BAD_START:
        assert result.fun == problem.f(result.x) <= problem.f(points[0]) + LARGEST_NOISE * result.success
        assert_array_equal(result.jac, problem.g(result.x))
    if result.status == Status.CONVERGED:
        normals = np.array([np.ones(result.x.size), 2 * (result.x - problem.x0)])[: 1 + is_curved]
        room = np.array([problem.x0.sum() - result.x.sum(), 0.25 - reach(result.x)])[: 1 + is_curved]
        steps = np.c_[np.fmax(problem.lower - result.x, -1), np.fmin(problem.upper - result.x, 1)]
        assert linprog(result.jac, normals, room, bounds=steps).fun >= -1e-5 * max(1, abs(result.jac).max())
    assert_array_equal(drive(twin, problem, cut) + drive(copy.deepcopy(twin), problem), points)


@pytest.mark.parametrize(("part", "method"), [(part, method) for part in USERS for method in USERS[part]])
@pytest.mark.parametrize("seed", range(3))
def test_failures_at_a_tenth_of_the_points_do_not_keep_it_from_the_minimiser(method, part, seed):
    sound = quadratic(4, seed)
    sound.x0 = (sound.x0 + sound.lower + sound.upper) / 3

    def faulty(x):
        fails = chance(x, seed) < 0.1 and not np.allclose(x, sound.x0)
        return getattr(sound, part)(x) * (np.nan if fails else 1)

    solver = new_solver(method, sound)
    drive(solver, dataclasses.replace(sound, **{part: faulty}))
    assert solver.result().success
    assert_allclose(solver.result().x, sound.solution, atol=1e-3)
