"""The forms in which `minimize` takes a Hessian, for both methods that use one."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, SR1, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator
from support.driving import HESSIAN_METHODS, solve
from support.problems import rosenbrock

import lrhb
from lrhb._front.derivatives.columns import Columns

pytestmark = pytest.mark.parametrize("method", HESSIAN_METHODS)
BENT = rosenbrock(6, upper=0.8)
FORMS = {
    "sparse": lambda: {"hess": lambda x: scipy.sparse.coo_matrix(rosen_hess(x))},
    "operator": lambda: {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "hessp": lambda: {"hessp": rosen_hess_prod},
    "2-point": lambda: {"hess": "2-point"},
    "3-point": lambda: {"hess": "3-point"},
    "BFGS": lambda: {"hess": BFGS()},
    "SR1": lambda: {"hess": SR1()},
    "none": dict,
}


def minimize(method, problem=BENT, **arguments):
    return lrhb.minimize(problem.f, problem.x0, method=method, bounds=problem.bounds, **{"jac": problem.g, **arguments})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_leads_to_the_same_minimiser(method, form):
    result = minimize(method, **FORMS[form]())
    assert result.success
    assert_allclose(result.x, solve("lrhb", BENT).x, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_run_resumes_with_the_same_bits(method, form, tmp_path):
    problem = rosenbrock(40, upper=0.8) if "point" in form else BENT
    whole = minimize(method, problem, **FORMS[form](), options={"maxiter": 9})
    for maxiter in (4, 9):
        resumed = minimize(method, problem, **FORMS[form](), checkpoint=tmp_path / "run", options={"maxiter": maxiter})
    assert (resumed.x.tobytes(), resumed.njev) == (whole.x.tobytes(), whole.njev)


@pytest.mark.parametrize(("jac", "substitute"), [(BENT.g, "differences of the gradient"), (None, "BFGS")])
def test_the_message_says_what_stood_in_for_a_missing_hessian(method, jac, substitute):
    result = minimize(method, jac=jac)
    assert result.success
    assert substitute in result.message


def test_a_sparse_pattern_is_found_and_saves_products(method):
    problem, products = rosenbrock(200), []
    result = minimize(
        method,
        problem,
        hessp=lambda x, v: products.append(v) or rosen_hess_prod(x, v),
        options={"maxiter": 10},
    )
    assert result.nhev == len(products) < 200 + 10 * 6
    matrix, columns = rosen_hess(problem.x0), Columns(200)
    for _ in range(2):
        assert_allclose(columns.form(matrix.dot, np.ones(200)).toarray(), matrix)


@pytest.mark.parametrize(
    ("hess", "complaint"),
    [
        (lambda x: np.eye(5), r"shape \(5, 5\).*\(6, 6\)"),
        (lambda x: np.triu(rosen_hess(x)), "one triangle only"),
        (lambda x: scipy.sparse.coo_array(np.tril(rosen_hess(x))), "one triangle only"),
        (BFGS, "HessianUpdateStrategy object"),
        ("cs", "'2-point', '3-point'"),
    ],
)
def test_a_bad_hessian_is_refused(method, hess, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        minimize(method, hess=hess)


@pytest.mark.parametrize("form", ["2-point", "BFGS", "none"])
def test_a_dense_form_is_refused_past_its_size_before_any_evaluation(method, form):
    with pytest.raises(ValueError, match=r"serves up to .* variables"):
        lrhb.minimize(pytest.fail, np.zeros(50_000), method=method, jac=True, **FORMS[form]())


def rosenbrock_in_units(method, unit, has_gradient=False):
    """The result, and its distance from the minimiser."""
    units = np.array([unit, 1])
    result = lrhb.minimize(
        lambda x: rosen(x / units),
        [-1.2 * unit, 1],
        method=method,
        jac=(lambda x: rosen_der(x / units) / units) if has_gradient else None,
        bounds=[(-2 * unit, None), (-2, None)],
    )
    return result, abs(result.x / units - 1).max()


@pytest.mark.parametrize(("unit", "has_gradient"), [(1e-3, False), (1e3, False), (1e4, False), (1e9, True)])
def test_a_missing_hessian_is_made_up_for_in_uneven_units(method, unit, has_gradient):
    result, error = rosenbrock_in_units(method, unit, has_gradient)
    assert result.success
    assert error < 1e-3


def test_updates_in_wild_units_claim_no_false_success(method):
    """Neither method gets there, so only the truth of the exit can be demanded."""
    result, error = rosenbrock_in_units(method, 1e9)
    assert not result.success or error < 1e-3
