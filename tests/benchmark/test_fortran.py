"""lrhb and the Fortran L-BFGS-B 3.0 reach the same minimiser and active set on convex problems."""

import numpy as np
import pytest
import scipy.optimize
from scipy.special import logsumexp, softmax

import lrhb
from lrhb.benchmark import Problem, _fortran, deblur, torsion
from lrhb.benchmark._errors import UsageError


def random_problem(kind, n=60):
    """Strictly convex, with free, one-sided, two-sided and fixed variables."""
    rng = np.random.default_rng(len(kind))
    a, b = rng.normal(size=(2 * n, n)), 5 * rng.normal(size=2 * n)
    lower = np.where(rng.random(n) < 0.7, -0.3 * rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.7, 0.3 * rng.random(n), np.inf)
    lower[0] = upper[0] = 0.1

    def squares(x):
        r = a @ x - b
        return r @ r / (2 * n), a.T @ r / n

    def soft_maximum(x):
        r = a @ x - b
        return logsumexp(r) + 0.1 * x @ x, a.T @ softmax(r) + 0.2 * x

    fun = {"squares": squares, "soft maximum": soft_maximum}[kind]
    return Problem(kind, fun, np.zeros(n), scipy.optimize.Bounds(lower, upper))


CONVEX = [torsion(400), deblur(200), random_problem("squares"), random_problem("soft maximum")]


def by_fortran(p, **options):
    return _fortran.minimize(p.fun, p.x0, p.lower, p.upper, **options)


@pytest.mark.usefixtures("_fortran")
@pytest.mark.parametrize("problem", CONVEX, ids=lambda problem: problem.name)
@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("storage", ["implicit", "explicit"])
def test_same_minimiser_and_active_set(problem, preset, storage):
    theirs = by_fortran(problem, gtol=1e-10, ftol=0)
    options = {"preset": preset, "storage": storage, "gtol": 1e-10}
    ours = lrhb.minimize(problem.fun, problem.x0, jac=True, bounds=problem.bounds, options=options)
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-11)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=1e-4)
    for bound in (problem.lower, problem.upper):
        np.testing.assert_array_equal(ours.x == bound, theirs.x == bound)
    assert 0 < np.count_nonzero(ours.active_mask) < problem.n


@pytest.mark.usefixtures("_fortran")
@pytest.mark.parametrize("problem", CONVEX, ids=lambda problem: problem.name)
def test_the_driver_follows_scipys_translation(problem):
    options = {"maxiter": 8, "maxcor": 3}
    ours = by_fortran(problem, **options)
    theirs = scipy.optimize.minimize(problem.fun, problem.x0, jac=True, bounds=problem.bounds, options=options)
    assert (ours.nit, ours.nfev, ours.success) == (theirs.nit, theirs.nfev, theirs.success)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=1e-8)


def test_a_missing_library_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("LRHB_LBFGSB", str(tmp_path / "absent.so"))
    with pytest.raises(UsageError, match="apt install liblbfgsb-dev"):
        _fortran.library()
