"""The option `preconditioner`, in its four forms."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from support.driving import drive, new_solver, solve
from support.meshes import FORMS, as_function, inverse_problem
from support.problems import chain, quadratic, rosenbrock

import lrhb
from lrhb._parts import preconditioners
from lrhb._parts.quasi_newton import preconditioned

both_methods = pytest.mark.parametrize("method", ["lrhb", "bopt"])
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def least_of(problem):
    return solve("cubic", problem, rtol=1e-13).fun


@both_methods
@every_form
@pytest.mark.parametrize("limit", [np.inf, 0.6])
def test_it_finds_newtons_minimum(method, form, limit):
    problem, prior = inverse_problem(60, limit)
    result = solve(method, problem, preconditioner=form(prior))
    assert result.success
    assert result.fun == pytest.approx(least_of(problem), rel=1e-7)
    assert result.active_mask.any() == (limit < np.inf)


@pytest.mark.parametrize("limit", [np.inf, 0.6])
def test_the_evaluations_hardly_grow_with_the_mesh(limit):
    def count(n, is_preconditioned):
        problem, prior = inverse_problem(n, limit)
        return solve("lrhb", problem, preconditioner=prior if is_preconditioned else None, maxfun=500).nfev

    coarse, fine = (np.mean([count(n + k, True) for k in range(3)]) for n in (50, 800))
    assert fine < 2.5 * coarse
    assert fine < 0.4 * count(800, False)


@both_methods
@pytest.mark.parametrize(
    "form", [FORMS["sparse"], as_function, lambda b: b.diagonal()], ids=["matrix", "solve", "vector"]
)
def test_its_scale_does_not_matter_and_the_first_step_is_guarded(method, form):
    problem, prior = inverse_problem(30)
    runs = [drive(new_solver(method, problem, preconditioner=form(prior * 2.0**k)), problem) for k in (-60, 60)]
    assert_allclose(runs[0][:4], runs[1][:4], rtol=1e-9, atol=1e-12)
    assert 1e-3 < abs(runs[0][1]).max() <= 1 + 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_the_direction_minimises_the_dense_bfgs_model_on_the_free_variables(seed, monkeypatch):
    monkeypatch.setattr(preconditioned, "FORCING", 1e-10)
    rng, n = np.random.default_rng(seed), 12
    b, h = (quadratic(n, seed + k).h(0) for k in (0, 9))
    model = preconditioned.PreconditionedBFGS(preconditioners.Factored(b, np.zeros(n, bool)), n, 4, None)
    for s in rng.normal(size=(6, n)):
        model.update(s, h @ s, 0)
    dense = model.sigma * b
    for s, y in zip(model.s, model.y, strict=True):
        dense = dense + np.outer(y, y) / (s @ y) - np.outer(dense @ s, dense @ s) / (s @ dense @ s)
    assert_allclose(dense @ s, h @ s)
    for free in (np.ones(n, bool), rng.random(n) < 0.6):
        g, expected = rng.normal(size=n), np.zeros(n)
        expected[free] = -np.linalg.solve(dense[np.ix_(free, free)], g[free])
        assert_allclose(model.direction(g, free), expected, atol=1e-8)


def test_a_small_change_of_the_free_set_is_not_worth_a_factorisation_until_it_lasts():
    matrix = inverse_problem(200)[1]
    factored, free = preconditioners.Factored(matrix, np.zeros(200, bool)), np.arange(200) > 2
    factored.solve(np.ones(200), free)
    assert factored.factorisations == 1
    for _ in range(preconditioners.SOLVES_PER_FACTORISATION):
        z = factored.solve(np.ones(200), free)
    assert factored.factorisations == 2
    assert_allclose(z, as_function(matrix)(np.ones(200), free))
    factored.solve(np.ones(200), np.arange(200) > 100)
    assert factored.factorisations == 3


def test_the_last_hessian_makes_a_refit_cheap():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(500, 15)).cumsum(axis=1) / 10
    counts = rng.poisson(np.exp(design @ rng.normal(0, 0.3, 15)))

    def fit(start, rows, **options):
        x, y = design[rows], counts[rows]
        return lrhb.minimize(
            lambda b: (np.sum(np.exp(x @ b) - y * (x @ b)), (np.exp(x @ b) - y) @ x), start, jac=True, options=options
        )

    first = fit(np.zeros(15), slice(None)).x
    hessian = design.T * np.exp(design @ first) @ design
    pairs = [[fit(first, np.arange(500) != k, preconditioner=b) for b in (hessian, None)] for k in range(6)]
    for helped, plain in pairs:
        assert helped.success
        assert helped.fun == pytest.approx(plain.fun, abs=1e-9)
    assert sum(helped.nfev for helped, _ in pairs) < 0.4 * sum(plain.nfev for _, plain in pairs)


@both_methods
@pytest.mark.parametrize("n", [12, 40])
@pytest.mark.parametrize("wrong", [1e-12, 1e12, 1e20])
@pytest.mark.parametrize("form", [np.array, np.diag])
def test_a_poor_one_causes_no_false_success(method, n, wrong, form):
    """It is exact but for two variables, which it all but freezes or lets loose."""
    weights, problem = np.geomspace(1, 100, n), chain(n)
    problem.f, problem.g = lambda x: 1 + weights @ (x - 1) ** 2, lambda x: 2 * weights * (x - 1)
    poor = weights * np.where(np.isin(np.arange(n), (3, 7)), wrong, 1)
    result = solve(method, problem, preconditioner=form(poor), maxfun=3000)
    assert result.fun < 1 + 1e-6 or not result.success
    assert result.success or method == "bopt"


def test_a_vector_stays_on_the_fast_path():
    problem = rosenbrock(6)
    by_vector = new_solver("lrhb", problem, preconditioner=np.arange(1.0, 7))
    assert type(by_vector._method) is type(new_solver("lrhb", problem)._method)
    step = np.diff(drive(by_vector, problem, 2), axis=0)[0] * np.arange(1, 7) / problem.g(problem.x0)
    assert_allclose(step, step[0])


@both_methods
@pytest.mark.parametrize(
    ("given", "kind", "complaint"),
    [
        (np.triu(np.ones((3, 3))), ValueError, r"preconditioner is not symmetric: preconditioner\[0, 1\]=1"),
        (scipy.sparse.csr_array([[2, 1, 0], [0.5, 2, 0], [0, 0, 1]]), ValueError, "not symmetric"),
        (np.diag([1, -1, 1]), ValueError, "not positive definite"),
        (scipy.sparse.csr_array([[1, 2, 0], [2, 1, 0], [0, 0, 1]]), ValueError, "not positive definite"),
        (np.diag([1, np.nan, 1]), ValueError, "must be finite"),
        (scipy.sparse.diags_array([1, np.inf, 1]), ValueError, "must be finite"),
        (np.eye(4), ValueError, r"has shape \(4, 4\)"),
        (scipy.sparse.eye_array(4), ValueError, r"has shape \(4, 4\)"),
        (LinearOperator((4, 4), np.array), ValueError, r"has shape \(4, 4\)"),
        ([1, 0, 1], ValueError, "must be positive"),
        (1j * np.eye(3), TypeError, "must be a vector, a dense or sparse matrix"),
        ("mass", TypeError, "must be a vector, a dense or sparse matrix"),
    ],
)
def test_a_bad_one_is_refused_before_any_evaluation(method, given, kind, complaint):
    with pytest.raises(kind, match=complaint):
        new_solver(method, quadratic(3), preconditioner=given)


@both_methods
@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda v, free: -v, "positive definite"),
        (lambda v, free: v * np.nan, "finite"),
        (lambda v, free: v[:2], "has shape"),
        (lambda v, free: None, "returned None"),
    ],
)
def test_a_bad_function_raises_and_loses_nothing(method, function, complaint):
    problem = quadratic(3, bounded=False)
    with pytest.raises((ValueError, TypeError), match=complaint) as caught:
        solve(method, problem, preconditioner=function)
    assert caught.value.lrhb_result.fun == pytest.approx(problem.f(problem.x0))


def test_the_papers_preset_takes_a_diagonal_only():
    assert solve("lrhb", quadratic(3), preset="paper", preconditioner=[1, 2, 3]).success
    with pytest.raises(ValueError, match="must be a diagonal"):
        solve("lrhb", quadratic(3), preset="paper", preconditioner=np.eye(3))


@both_methods
@every_form
def test_a_saved_run_goes_on_to_the_bit(method, form, tmp_path):
    problem, prior = inverse_problem(40, 0.6)
    given = form(prior)
    whole = drive(new_solver(method, problem, preconditioner=given, maxfun=90), problem)
    for tells in (0, 1, 5, 12, len(whole) - 3):
        solver = new_solver(method, problem, preconditioner=given, maxfun=90)
        drive(solver, problem, tells)
        solver.save(tmp_path / "run")
        again = given if callable(given) or tells == 5 else None
        for twin in (lrhb.load(tmp_path / "run", preconditioner=again), copy.deepcopy(solver)):
            assert_array_equal(drive(twin, problem), whole[tells:])


def test_loading_names_what_it_lacks_or_cannot_take(tmp_path):
    problem, prior = inverse_problem(10)
    for name, given in (("function", as_function(prior)), ("matrix", prior), ("none", None)):
        new_solver("lrhb", problem, preconditioner=given).save(tmp_path / name)
    for name, given, complaint in (
        ("function", None, "give it as preconditioner="),
        ("function", prior, "must be the function"),
        ("matrix", 2 * prior, "not that of the saved run"),
        ("none", as_function(prior), "restart"),
    ):
        with pytest.raises(ValueError, match=complaint):
            lrhb.load(tmp_path / name, preconditioner=given)


@every_form
def test_minimize_resumes_with_it_and_refuses_to_go_on_without(form, tmp_path):
    problem, prior = inverse_problem(40, 0.6)
    kept = {"preconditioner": form(prior), "checkpoint": tmp_path / "run"}
    assert not solve("lrhb", problem, maxfun=9, **kept).success
    with pytest.raises(ValueError, match="preconditioner"):
        solve("lrhb", problem, checkpoint=tmp_path / "run")
    assert_array_equal(solve("lrhb", problem, **kept).x, solve("lrhb", problem, preconditioner=form(prior)).x)


@both_methods
@every_form
def test_restart_takes_a_new_one_or_changes_nothing(method, form):
    problem, prior = inverse_problem(40, 0.6)
    solver = new_solver(method, problem, maxfun=600)
    drive(solver, problem, 4)
    x = solver.ask().x.copy()
    with pytest.raises(ValueError, match="not positive definite"):
        solver.restart(preconditioner=-prior)
    assert_array_equal(solver.ask().x, x)
    solver.restart(problem.x0, preconditioner=form(prior))
    solver = pickle.loads(pickle.dumps(solver)) if form is FORMS["sparse"] else solver
    drive(solver, problem)
    solver.restart()
    drive(solver, problem)
    assert solver.result().success
    assert solver.result().fun == pytest.approx(least_of(problem), rel=1e-7)


def test_other_methods_refuse_one_at_a_restart():
    with pytest.raises(TypeError, match="GSS takes none"):
        lrhb.GSS([1.0]).restart(preconditioner=1)


@every_form
def test_hess_inv_meets_the_last_secant_equation_and_never_keeps_a_result_from_pickling(form):
    problem, prior = inverse_problem(25)
    result = solve("lrhb", problem, preconditioner=form(prior), maxiter=8)
    inverse = result.hess_inv
    assert_allclose(inverse @ inverse.yk[-1], inverse.sk[-1], atol=1e-9)
    assert np.linalg.eigvalsh(copy.deepcopy(inverse).todense()).min() > 0
    twin = pickle.loads(pickle.dumps(result)).hess_inv
    assert callable(form(prior)) if twin is None else np.allclose(twin.todense(), inverse.todense())


def test_it_works_with_differences_and_reports_its_time(capsys):
    problem, prior = inverse_problem(12)
    result = lrhb.minimize(problem.f, problem.x0, options={"preconditioner": prior, "disp": True})
    assert result.fun == pytest.approx(least_of(problem), rel=1e-6)
    assert "in 1 factorisations" in capsys.readouterr().out
