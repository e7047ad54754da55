"""The five promises, when NaN, infinity and noise come as a function of the point."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.driving import GRADIENT_METHODS, METHODS, answer, drive, new_solver
from support.problems import Problem, chance, quadratic, rosenbrock

from lrhb import Status


@st.composite
def faulty_problems(draw):
    n, seed = draw(st.integers(2, 6)), draw(st.integers(0, 200))
    sound = draw(st.sampled_from([quadratic(n, seed), rosenbrock(n, upper=0.8)]))
    of_f, of_g, of_h = (draw(st.sampled_from([0, 0, 0.1, 0.4])) for _ in range(3))
    bad, noise = draw(st.sampled_from([np.nan, np.inf, -np.inf])), draw(st.sampled_from([0, 0, 1e-10, 1e-3]))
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

    return Problem(f, g, h, (sound.x0 + sound.lower + sound.upper) / 3, sound.lower, sound.upper)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    problem=faulty_problems(),
    maxfun=st.integers(1, 300),
    preset=st.sampled_from(["default", "default", "paper"]),
    cut=st.integers(0, 30),
)
def test_the_five_promises(method, problem, maxfun, preset, cut):
    options = {"maxfun": maxfun, "preset": preset, **({"gtol": 1e-6} if method in GRADIENT_METHODS else {})}
    solver, points, values = new_solver(method, problem, **options), [], []
    while (request := solver.ask()) is not None:
        points.append(request.x.copy())
        told = answer(request, problem)
        values += [told["f"]] if "f" in told else []
        solver.tell(**told)
    result = solver.result()

    assert ((problem.lower <= points) & (points <= problem.upper)).all()
    assert result.nfev == len(values) <= maxfun
    if result.status != Status.BAD_START:
        assert result.fun == problem.f(result.x)
        assert np.isfinite(result.fun)
        assert result.success or result.fun <= values[0]
        if method in GRADIENT_METHODS:
            assert_array_equal(result.jac, problem.g(result.x))
    if result.status == Status.CONVERGED and method in GRADIENT_METHODS:
        assert problem.optimality(result.x) <= 1e-6
    assert result.message.endswith(".")

    twin = new_solver(method, problem, **options)
    first = drive(twin, problem, cut)
    assert_array_equal(first + drive(pickle.loads(pickle.dumps(twin)), problem), points)
