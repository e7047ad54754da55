"""BOPT against the theorems and examples of its paper, and against linear conjugate gradients."""

import dataclasses
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg
from support import ulps
from support.counts import typical_count
from support.driving import answer, new_solver
from support.problems import quadratic, rosenbrock

import lrhb
from lrhb._methods.bopt.conjugate_gradients import angle_correction
from lrhb.benchmark import deblur

every_preset = pytest.mark.parametrize("preset", ["default", "paper"])


def solve(problem, **options):
    """The result and the iterates."""
    iterates = []
    result = lrhb.minimize(
        problem.f, problem.x0, method="bopt", jac=problem.g, bounds=problem.bounds,
        callback=iterates.append, options=options,
    )  # fmt: skip
    return result, np.array(iterates)


def linear_iterates(problem, inverse, count):
    iterates, hessian = [], problem.h(problem.x0)
    right = hessian @ problem.solution
    cg(
        hessian,
        right,
        problem.x0,
        rtol=0,
        maxiter=count,
        M=inverse,
        callback=lambda x: iterates.append(x.copy()),
    )
    return iterates


@every_preset
@pytest.mark.parametrize("kind", ["none", "diagonal", "operator"])
@pytest.mark.parametrize("n", [12, 60])
def test_theorem_7_5_the_iterates_are_those_of_linear_conjugate_gradients(preset, kind, n):
    problem, rng = quadratic(n, condition=30, bounded=False), np.random.default_rng(1)
    diagonal, root = rng.uniform(0.5, 5, n), np.eye(n) + 0.2 * rng.normal(size=(n, n)) / np.sqrt(n)
    given, inverse = {
        "none": (None, np.eye(n)),
        "diagonal": (diagonal, np.diag(1 / diagonal)),
        "operator": (aslinearoperator(root @ root.T), root @ root.T),
    }[kind]
    iterates = solve(problem, preset=preset, preconditioner=given, maxiter=8)[1]
    assert_allclose(iterates, linear_iterates(problem, inverse, 8), atol=1e-7)


@every_preset
def test_a_quadratic_takes_at_most_n_iterations(preset):
    result = solve(quadratic(6, condition=20, bounded=False), preset=preset, gtol=1e-7)[0]
    assert result.success
    assert result.nit <= 6


@pytest.mark.parametrize("seed", range(20))
def test_proposition_5_2_gives_the_angle_exactly(seed):
    rng = np.random.default_rng(seed)
    (g, q), weights, delta = rng.normal(size=(2, 5)), rng.uniform(0.1, 10, 5), 0.3

    def cosine(p):
        return g @ p / np.sqrt(g @ (g / weights) * (p @ (weights * p)))

    weight = angle_correction(g @ (g / weights), q @ (weights * q), g @ q, delta)
    assert cosine(q - weight * g / weights) == pytest.approx(min(cosine(q), -delta))


SMALL = 1e-4
ZIGZAGS = {
    "interior": (
        lambda x: (x[0] - x[1]) ** 2 + SMALL * x[1] ** 2,
        lambda x: 2 * np.array([x[0] - x[1], (1 + SMALL) * x[1] - x[0]]),
        [1, 1],
        None,
    ),
    "degenerate corner": (
        lambda x: (x[0] - x[1]) ** 2 / 2 + SMALL * x[0] * x[1],
        lambda x: x - (1 - SMALL) * x[::-1],
        [1, 0],
        (0, None),
    ),
    "corner": (np.sum, np.ones_like, [1, 0], (0, None)),
}


@every_preset
@pytest.mark.parametrize("name", ZIGZAGS)
def test_the_examples_of_section_6_do_not_zigzag(name, preset):
    f, g, x0, bounds = ZIGZAGS[name]
    result = lrhb.minimize(f, x0, method="bopt", jac=g, bounds=bounds, options={"preset": preset})
    assert result.success
    assert result.nit <= 4
    assert_allclose(result.x, 0, atol=1e-6)


@every_preset
@pytest.mark.parametrize("n", [10, 50])
def test_theorem_8_2_strongly_active_variables_are_fixed_early_and_for_good(n, preset):
    problem = quadratic(n, 3)
    result, iterates = solve(problem, preset=preset, gtol=1e-10)
    active = problem.g(problem.solution) != 0
    is_fixed = (iterates[:, active] == problem.solution[active]).all(axis=1)
    assert result.success
    assert is_fixed[-len(iterates) // 4 :].all()


def test_the_paper_frees_a_variable_only_when_66_fails():
    """After the first step x[1] is at its bound with a slight pull inwards, and x[0] has far to go."""
    hessian, centre = np.array([[1, 0, 0], [0, 30, 0], [0, 0, 5.0]]), np.array([3, 1e-3, 2])
    problem = dataclasses.replace(
        quadratic(3),
        f=lambda x: (x - centre) @ hessian @ (x - centre) / 2,
        g=lambda x: hessian @ (x - centre),
        x0=np.array([0, 0.2, 0]),
        lower=np.array([-9, 0, -9.0]),
        upper=np.full(3, 9.0),
    )
    iterates = solve(problem, preset="paper")[1]
    assert_array_equal(iterates[:3, 1], 0)
    assert_allclose(iterates[-1], centre, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_condition_64_holds_with_an_operator(seed):
    problem = quadratic(8, seed)
    problem.x0 = ulps.start(np.where(np.arange(8) % 2, problem.lower, problem.x0), problem.bounds)
    inverse = aslinearoperator(np.linalg.inv(problem.h(problem.x0)))
    result, iterates = solve(problem, preconditioner=inverse)
    assert ((iterates[0] - problem.x0) * problem.g(problem.x0) <= 0).all()
    assert_allclose(result.x, problem.solution, atol=1e-5)


@every_preset
def test_the_search_asks_for_values_only_and_an_iteration_for_one_gradient(preset):
    problem = rosenbrock(40, upper=0.9)
    solver = new_solver("bopt", problem, preset=preset)
    solver.tell(**answer(solver.ask(), problem))
    while (request := solver.ask()) is not None:
        assert request.needs_f != request.needs_g
        assert solver.tell(**answer(request, problem)) == request.needs_g
    assert solver.result().success
    assert solver.result().njev == solver.result().nit + 1


@every_preset
def test_minimize_evaluates_nothing_in_vain(preset):
    problem, paired, gradients = rosenbrock(6, upper=0.8), [], []
    settings = {"method": "bopt", "bounds": problem.bounds, "options": {"preset": preset}}
    both = lrhb.minimize(lambda x: paired.append(x) or problem.fg(x), problem.x0, jac=True, **settings)
    apart = lrhb.minimize(problem.f, problem.x0, jac=lambda x: gradients.append(x) or problem.g(x), **settings)
    assert len(np.unique(paired, axis=0)) == len(paired) == both.nfev == apart.nfev
    assert len(gradients) == apart.nit + 1
    assert_array_equal(both.x, apart.x)


def test_a_learnt_diagonal_saves_iterations():
    problem = deblur(200)

    def iterations(x0, **options):
        options["gtol"] = 1e-8
        result = lrhb.minimize(problem.fun, x0, method="bopt", jac=True, bounds=problem.bounds, options=options)
        assert result.success
        return result.nit

    learnt, plain = (typical_count(count, problem.x0) for count in (iterations, partial(iterations, preconditioner=1)))
    assert learnt < 0.7 * plain


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ([1, -1, 1], "must be positive"),
        (np.eye(2) + 1, r"preconditioner has shape \(2, 2\)"),
        (aslinearoperator(np.eye(4)), r"preconditioner has shape \(4, 4\)"),
        (LinearOperator((3, 3), np.negative), "positive definite"),
    ],
)
def test_a_bad_preconditioner_is_refused(given, complaint):
    with pytest.raises(ValueError, match=complaint):
        solve(quadratic(3, bounded=False), preconditioner=given)


def test_a_solve_takes_at_most_fourteen_vectors():
    n = 100_000
    weights, x0 = np.linspace(1, 9, n), np.ones(n)
    tracemalloc.start()
    result = lrhb.minimize(lambda x: (x @ (g := weights * x) / 2, g), x0, method="bopt", jac=True, bounds=(-1, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak <= 14 * 8 * n
