"""The basis grows in a long run that gains from it, and ends as a full one with a self-scaling factor."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.counts import typical_count
from support.documents import another_release
from support.driving import drive, new_solver
from support.problems import Problem, rosenbrock

import lrhb
from lrhb.benchmark import torsion


def stiff(n, condition=1e6, bound=np.inf):
    """A quadratic that no diagonal scaling helps, with its minimiser at zero."""
    rng = np.random.default_rng(n)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    hessian = axes * np.geomspace(1, condition, n) @ axes.T
    x0, limits = rng.uniform(-1, 1, n), np.full(n, bound)
    return Problem(lambda x: x @ hessian @ x / 2, lambda x: hessian @ x, lambda x: hessian, x0, -limits, limits, 0 * x0)


def size(solver):
    return solver._method.basis.memory


def drive_until(solver, problem, columns):
    while size(solver) < columns:
        assert drive(solver, problem, 1)
    return solver


def sizes_in_a_run(problem, tells=2000, **options):
    solver = new_solver("lrhb", problem, **options)
    return sorted({size(solver) for _ in range(tells) if drive(solver, problem, 1)})


@pytest.mark.parametrize(("n", "storage"), [(40, "auto"), (120, "auto"), (40, "implicit"), (40, "explicit")])
def test_an_ill_conditioned_problem_takes_far_fewer_evaluations(n, storage):
    problem = stiff(n, bound=3.0)

    def evaluations(**options):
        def count(x0):
            settings = {"gtol": 1e-3, "storage": storage, **options}
            result = lrhb.minimize(problem.fg, x0, jac=True, bounds=problem.bounds, options=settings)
            assert abs(result.x).max() < 0.02
            return result.nfev

        return typical_count(count, problem.x0, starts=3)

    assert 2 * evaluations() < evaluations(maxcor=20)


def test_the_basis_doubles_and_then_becomes_full():
    assert sizes_in_a_run(stiff(150)) == [20, 40, 150]


@pytest.mark.parametrize("options", [{"maxcor": 20}, {"preset": "paper"}])
def test_a_given_maxcor_and_the_papers_preset_keep_their_memory(options):
    assert sizes_in_a_run(stiff(40), 500, **options) == [20]


def test_nothing_grows_where_conjugate_gradients_forget_nothing():
    hessian, free = 2 * np.eye(400) - np.eye(400, k=1) - np.eye(400, k=-1), np.full(400, np.inf)
    string = Problem(
        lambda x: x @ hessian @ x / 2 - x.sum(), lambda x: hessian @ x - 1, None, np.zeros(400), -free, free
    )
    assert sizes_in_a_run(string, 150, scaling="fixed") == [20]


def test_a_run_along_a_valley_stays_far_from_a_full_basis():
    assert max(sizes_in_a_run(rosenbrock(700), 1500)) <= 160


def test_each_update_of_the_full_basis_is_the_dense_formula():
    problem = stiff(25)
    solver = drive_until(new_solver("lrhb", problem, gtol=0), problem, 25)
    while solver._method.basis.rank < 25:
        drive(solver, problem, 1)
    kinds, before = set(), solver.result()
    for _ in range(40):
        inverse, _ = before.hess_inv.todense(), drive(solver, problem, 1)
        if (after := solver.result()).nit == before.nit:
            continue
        s, y, before = after.x - before.x, after.jac - before.jac, after
        ratio = s @ np.linalg.solve(inverse, s) / (s @ y)
        if ratio >= 1:
            left = np.eye(25) - np.outer(s, y) / (s @ y)
            expected = ratio * left @ inverse @ left.T
        else:
            inverse /= 2 if ratio < 0.1 else 1
            expected = inverse - np.outer(inverse @ y, inverse @ y) / (y @ inverse @ y)
        expected += np.outer(s, s) / (s @ y)
        assert_allclose(after.hess_inv.todense(), expected, atol=1e-6 * abs(expected).max())
        kinds.add(ratio >= 1)
    assert kinds == {False, True}


@pytest.mark.parametrize("columns", [40, 150])
def test_a_grown_solver_is_saved_whole(columns, tmp_path):
    problem = stiff(150)
    solver = drive_until(new_solver("lrhb", problem), problem, columns)
    solver.save(tmp_path / "run")
    twins = lrhb.load(tmp_path / "run"), copy.deepcopy(solver)
    with another_release():
        later = lrhb.load(tmp_path / "run")
    assert later._method.basis.rank == solver._method.basis.rank
    points = drive(solver, problem, 100)
    for twin in twins:
        assert_array_equal(drive(twin, problem, 100), points)
    drive(later, problem)
    assert later.result().success
    assert abs(later.result().x).max() < 1e-3


def test_a_large_basis_is_given_up_when_the_working_set_keeps_changing():
    problem = stiff(300, 1e5)
    solver = drive_until(new_solver("lrhb", problem), problem, 300)
    solver.restart(problem.x0, bounds=(0.1, None))
    drive(solver, problem, 100)
    assert size(solver) < 300


def test_a_large_problem_whose_working_set_keeps_changing_keeps_its_memory():
    bar = torsion(40_000)
    result = lrhb.minimize(bar.fun, bar.x0, jac=True, bounds=bar.bounds, options={"maxiter": 110})
    assert result.nit == 110
    assert len(result.hess_inv.sk) <= 20
