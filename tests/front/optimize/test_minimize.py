"""`lrhb.optimize.minimize` and its kin have SciPy's contract, so SciPy's own are the reference."""

import importlib
import pickle
import warnings

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning, rosen, rosen_der

import lrhb
from lrhb import optimize

OURS = ("minimize", "least_squares", "curve_fit", "fmin_l_bfgs_b", "fmin_slsqp")
SOLVERS = {"BFGS": "lrhb", "CG": "lrhb", "L-BFGS-B": "lrhb", "TNC": "lrhb", "SLSQP": "sqp"}
ROWS = [
    {"type": "ineq", "fun": lambda x: x[0] - 2 * x[1] + 2},
    {"type": "ineq", "fun": lambda x: -x[0] - 2 * x[1] + 6},
    {"type": "ineq", "fun": lambda x: -x[0] + 2 * x[1] + 2},
]


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


def test_every_other_name_is_scipys():
    assert optimize.__all__ == scipy.optimize.__all__
    assert [name for name in dir(optimize) if getattr(optimize, name) is not getattr(scipy.optimize, name)] == sorted(
        OURS
    )
    assert importlib.import_module("lrhb.optimize.elementwise").find_root is scipy.optimize.elementwise.find_root
    assert all(pickle.loads(pickle.dumps(getattr(optimize, name))) is getattr(optimize, name) for name in OURS)
    with pytest.raises(AttributeError, match="minimise"):
        optimize.minimise  # noqa: B018


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("jac", [None, rosen_der])
def test_a_success_has_scipys_fields(method, jac):
    ours, theirs = (each.minimize(rosen, [0.5, 0.5], method=method, jac=jac) for each in (optimize, scipy.optimize))
    assert type(ours) is OptimizeResult
    assert ours.keys() >= theirs.keys()
    assert (ours.success, ours.status, ours.method) == (True, 0, SOLVERS[method])
    assert type(ours.status) is int
    assert method in ("L-BFGS-B", "TNC") or ours.message.startswith("Optimization terminated successfully")
    assert_allclose(ours.x, 1, atol=1e-4)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_limit_and_a_callback_give_scipys_status_and_message(method):
    def stop(intermediate_result):
        raise StopIteration

    options = {"maxfun": 3} if method == "TNC" else {"maxiter": 2}
    ours, theirs = (
        each.minimize(rosen, [-1, 2], method=method, options=options) for each in (optimize, scipy.optimize)
    )
    assert (ours.success, ours.status, ours.message) == (False, theirs.status, theirs.message)
    stopped = optimize.minimize(rosen, [-1, 2], method=method, callback=stop)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 1)


@pytest.mark.parametrize(("method", "status"), [("BFGS", 3), ("L-BFGS-B", 2), ("SLSQP", 8)])
def test_nan_in_the_start_is_a_failure(method, status):
    result = optimize.minimize(rosen, [np.nan, 1], method=method)
    assert (result.success, result.status) == (False, status)
    assert "x0" in result.message


def test_incompatible_constraints():
    apart = [{"type": "ineq", "fun": lambda x: x[0] - 2}, {"type": "ineq", "fun": lambda x: 1 - x[0]}]
    result = optimize.minimize(bowl, [0, 0], constraints=apart)
    assert (result.success, result.status, result.multipliers.shape) == (False, 4, (2,))


def test_the_default_is_chosen_as_in_scipy():
    result = optimize.minimize(
        lambda x: x @ ([1, 4] * x), [1, 2], jac=lambda x: [2, 8] * x, options={"return_all": True}
    )
    assert_allclose(result.hess_inv, np.diag([1 / 2, 1 / 8]), atol=0.05)
    assert len(result.allvecs) == result.nit + 1
    assert optimize.minimize(bowl, [0, 0], bounds=[(0, 1)] * 2).hess_inv.todense().shape == (2, 2)
    assert optimize.minimize(bowl, [0, 0], constraints=ROWS).method == "sqp"


@pytest.mark.parametrize(
    ("method", "options"), [("Nelder-Mead", {}), ("Powell", {}), ("BFGS", {"c2": 0.5}), ("TNC", {"eta": 0.3})]
)
def test_scipy_runs_what_only_it_can(method, options):
    ours, theirs = (each.minimize(bowl, [0, 0], method=method, options=options) for each in (optimize, scipy.optimize))
    assert (ours.method, ours.nfev, ours.fun) == (method, theirs.nfev, theirs.fun)


def test_lrhbs_own_names_and_options_pass():
    assert optimize.minimize(bowl, [0, 0], method="gss").method == "gss"
    assert optimize.minimize(rosen, [-1, 2], options={"ftarget": 0.1, "history": True}).history["fun"][-1] > 1e-6


def test_maxcor_counts_pairs():
    x0 = np.linspace(-1, 0, 30)
    ours = optimize.minimize(rosen, x0, method="L-BFGS-B", jac=rosen_der, options={"maxcor": 3})
    assert ours.nfev == lrhb.minimize(rosen, x0, jac=rosen_der, options={"maxcor": 6}).nfev


def test_slsqps_ftol_is_absolute():
    loose, tight = (
        optimize.minimize(lambda x: 1e6 + rosen(x), [-1, 2], method="SLSQP", jac=rosen_der, tol=tol)
        for tol in (10, 1e-8)
    )
    assert loose.nit < 5
    assert rosen(tight.x) < 1e-5


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "BFGS", "bounds": [(0, 1)] * 2},
        {"method": "L-BFGS-B", "constraints": ROWS},
        {"method": "SLSQP", "hess": lambda x: np.eye(2)},
        {"method": "CG", "options": {"colour": 1}},
        {"method": "TNC", "options": {"return_all": True}},
    ],
)
def test_what_is_ignored_gets_scipys_warning(arguments):
    found = []
    for each in (optimize, scipy.optimize):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert_allclose(each.minimize(bowl, [0, 0], **arguments).x, [1, 2.5], atol=1e-3)
        found.append((caught[0].category, str(caught[0].message), caught[0].filename))
    assert found[0] == found[1]


def test_disp_prints_a_summary_and_warns_of_a_failure(capsys):
    with pytest.warns(OptimizeWarning, match="Maximum number of iterations"):
        optimize.minimize(rosen, [-1, 2], options={"disp": True, "maxiter": 1})
    assert "maxiter=1" in capsys.readouterr().out


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - [1, 2, 3, 4, 5])])
def test_multipliers_are_slsqps(jac):
    """Equalities come first, and the inequalities of a mixed constraint last."""
    constraints = [
        LinearConstraint(np.eye(5)[:2], [-1, 0], [0, 0]),
        {"type": "ineq", "fun": lambda x: [x[2] - 5, x[2]]},
        NonlinearConstraint(lambda x: x[3] ** 2, -np.inf, 4),
        {"type": "eq", "fun": lambda x: x[4] - 1},
    ]
    result = optimize.minimize(
        lambda x: np.sum((x - [1, 2, 3, 4, 5]) ** 2), np.ones(5), jac=jac, constraints=constraints
    )
    assert_allclose(result.x, [0, 0, 5, 2, 1], atol=1e-6)
    assert_allclose(result.multipliers, [-4, -8, 4, 0, 1, 0, 2], atol=1e-4)


def test_fmin_slsqp(capsys):
    def fun(x, shift):
        return bowl(x - shift)

    arguments = {"eqcons": [lambda x, shift: x[0] - x[1]], "f_ieqcons": lambda x, shift: 2 - x, "args": np.array([1.0])}
    ours, theirs = (
        each.fmin_slsqp(fun, [0, 0], full_output=True, iprint=0, **arguments) for each in (optimize, scipy.optimize)
    )
    assert_allclose(ours[0], theirs[0], atol=1e-6)
    assert ours[3:] == theirs[3:]
    assert not capsys.readouterr().out
    assert optimize.fmin_slsqp(rosen, [-1, 2], bounds=[(-2, 2)] * 2, iter=2, full_output=True)[2:4] == (2, 9)
    assert capsys.readouterr().out


@pytest.mark.parametrize("minimize", [lrhb.minimize, optimize.minimize])
class TestBothMinimizers:
    def test_it_can_replace_scipys(self, minimize, monkeypatch):
        monkeypatch.setattr(scipy.optimize, "minimize", minimize)
        result = scipy.optimize.minimize(bowl, [3, 3], constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
        assert_allclose(result.x, np.array([1, 2.5]) / 7.25**0.5, atol=1e-5)
        assert optimize.minimize(bowl, [0, 0], method="Nelder-Mead").success

    @pytest.mark.parametrize(
        "collect", [iter, lambda rows: map(dict, rows), lambda rows: dict(enumerate(rows)).values()]
    )
    def test_constraints_from_any_iterable(self, minimize, collect):
        assert_allclose(minimize(bowl, [2, 0], method="SLSQP", constraints=collect(ROWS)).x, [1.4, 1.7], atol=1e-5)

    def test_an_empty_dict_is_no_constraint(self, minimize):
        assert minimize(bowl, [2, 0], constraints={}).method == "lrhb"

    @pytest.mark.parametrize("args", [np.array([2.0, 1.0]), range(2, 0, -1)])
    @pytest.mark.parametrize("fun", [lambda x, a, b: a - x[0] - b * x[1], lambda x, *p: p[0] - x[0] - p[1] * x[1]])
    def test_a_constraints_args_may_be_any_sequence(self, minimize, args, fun):
        assert_allclose(
            minimize(bowl, [2, 0], constraints={"type": "ineq", "fun": fun, "args": args}).x, [0.25, 1.75], atol=1e-5
        )

    @pytest.mark.parametrize("lower", [np.array([-1.0]), np.array([[-1.0]]), -1, None])
    def test_bounds_in_arrays_of_one_element(self, minimize, lower):
        assert_allclose(minimize(bowl, [0, 0], bounds=[(lower, np.array([0.5])), (lower, np.array([2.0]))]).x, [0.5, 2])


@pytest.mark.parametrize("size", [1, 2])
def test_a_function_of_one_further_argument_gets_an_array_whole(size):
    limit = {"type": "ineq", "fun": lambda x, most: most[0] - x[0], "args": np.zeros(size)}
    assert_allclose(lrhb.minimize(bowl, [-1, 0], constraints=limit).x, [0, 2.5], atol=1e-5)


def test_a_class_takes_a_generator_of_constraints():
    solver = lrhb.GSS([3.0, 3.0], constraints=(row for row in [LinearConstraint([1, 1], -np.inf, 2)]))
    assert solver.ask().x.sum() <= 2 + 1e-12


def test_njev_counts_the_calls_of_jac():
    calls = []
    result = lrhb.minimize(
        lambda x: np.inf if x[0] < 0.9 else (x[0] - 1) ** 2, [5.0], jac=lambda x: calls.append(1) or 2 * (x - 1)
    )
    assert result.nfev > result.njev == len(calls)
