"""Large Newton equations: CHOLMOD, conjugate gradients on old factors, and products alone."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator, spsolve

import lrhb
from lrhb._front.derivatives import hessians
from lrhb._parts.hessians import cholmod, factors, iterative
from lrhb.benchmark import torsion

BAR = torsion(8100)
STIFFNESS = scipy.sparse.csr_array(BAR.hess(BAR.x0))


@pytest.fixture(autouse=True)
def _small_counts_as_large(monkeypatch):
    monkeypatch.setattr(iterative, "LEAST_ORDER", 1000)
    monkeypatch.setattr(hessians, "MOST_FOR_COLUMNS", 1000)


@pytest.fixture
def _superlu(monkeypatch):
    monkeypatch.setattr(cholmod, "library", lambda: None)


@pytest.fixture(scope="module")
def solution():
    return lrhb.minimize(BAR.fun, BAR.x0, jac=True, bounds=BAR.bounds, options={"gtol": 1e-11}).x


def solve(**arguments):
    return lrhb.minimize(BAR.fun, BAR.x0, (), "pdproj", True, bounds=BAR.bounds, **arguments)


def test_cholmod_is_used_when_it_is_installed(solution, monkeypatch):
    pytest.importorskip("cvxopt")
    monkeypatch.setattr(factors, "splu", pytest.fail)
    assert_allclose(solve(hess=BAR.hess).x, solution, atol=1e-7)
    assert not factors.ShiftedFactor(STIFFNESS).factor(-0.01)


@pytest.mark.usefixtures("_superlu")
def test_old_factors_serve_several_iterations(solution, monkeypatch):
    made, factorise = [], factors.splu
    monkeypatch.setattr(factors, "splu", lambda *args, **more: made.append(1) or factorise(*args, **more))
    result = solve(hess=BAR.hess)
    assert result.success
    assert_allclose(result.x, solution, atol=1e-7)
    assert 0 < len(made) <= result.nit / 2


@pytest.mark.usefixtures("_superlu")
def test_iterations_agree_with_a_direct_solution_and_notice_negative_curvature():
    rng, system, n = np.random.default_rng(0), iterative.IterativeSystem(), BAR.x0.size
    for size in (1e-3, 1e-2, 1e3):
        shift, b = size * rng.random(n) * (np.arange(n) > n / 3), rng.normal(size=n)
        assert system.start(STIFFNESS, shift, b, 1e-20)
        matrix = (STIFFNESS + scipy.sparse.diags_array(shift)).tocsc()
        assert_allclose(system.solve(2 * b + 1), spsolve(matrix, 2 * b + 1), atol=1e-6)
    assert not system.start(STIFFNESS, np.full(n, -0.1), b, 1e-10)


@pytest.mark.usefixtures("_superlu")
def test_a_checkpoint_holds_the_matrix_of_the_old_factors():
    def run(renew):
        solver = lrhb.PDProj(BAR.x0, BAR.bounds)
        while (request := (solver := renew(solver)).ask()) is not None:
            solver.tell(*BAR.fun(request.x), STIFFNESS if request.needs_h else None)
        return solver.result().x

    assert_array_equal(run(lambda solver: pickle.loads(pickle.dumps(solver))), run(lambda solver: solver))


@pytest.mark.parametrize(
    "form",
    [{"hessp": lambda x, v: STIFFNESS @ v}, {"hess": lambda x: aslinearoperator(STIFFNESS)}],
    ids=["hessp", "hess"],
)
def test_products_alone_serve_and_resume_with_the_same_bits(solution, form, tmp_path):
    result = solve(**form)
    assert result.success
    assert_allclose(result.x, solution, atol=1e-7)
    assert not solve(**form, checkpoint=tmp_path / "run", options={"maxiter": 4}).success
    assert_array_equal(solve(**form, checkpoint=tmp_path / "run").x, result.x)


def test_products_of_an_indefinite_hessian_lead_to_a_minimum():
    x0 = np.random.default_rng(0).uniform(-0.3, 0.3, 2000)
    result = lrhb.minimize(
        lambda x: (np.sum((x * x - 1) ** 2), 4 * x * (x * x - 1)), x0, (), "pdproj", True,
        hessp=lambda x, v: (12 * x * x - 4) * v, bounds=Bounds(-0.5, 2),
    )  # fmt: skip
    assert result.success
    assert_allclose(result.x, np.where(result.x < 0, -0.5, 1), atol=1e-5)


def test_a_product_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="the product from hessp"):
        solve(hessp=lambda x, v: v[1:])


def test_cholmod_is_not_loaded_if_the_environment_forbids_it(monkeypatch):
    monkeypatch.setenv("LRHB_CHOLMOD", "0")
    assert cholmod.library() is None


def test_another_librarys_options_for_cholmod_do_not_count(monkeypatch):
    """With supernodal=0 it factors LDL', which an indefinite matrix has too."""
    theirs = pytest.importorskip("cvxopt.cholmod").options
    monkeypatch.setitem(theirs, "supernodal", 0)
    h = scipy.sparse.csr_array([[1.0, 2], [2, 1]])
    layout = cholmod.Supernodal(np.array([0, 0, 1, 1]), h.indices, 2)
    assert layout.factor(h, h.diagonal()) is None
    assert_allclose(layout.factor(h, h.diagonal() + 2)(np.array([5.0, 5])), 1)
    assert cholmod.library().cholmod.options is theirs
    assert theirs["supernodal"] == 0
