"""What SciPy's callers pass to `minimize`."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from support.driving import METHODS, solve
from support.problems import quadratic, rosenbrock

import lrhb

CENTRE = np.array([0.5, -1.5, 2.5])


def bowl(x, centre=CENTRE):
    return np.sum((x - centre) ** 2 + (x - centre) ** 4)


def slope(x, centre=CENTRE):
    return 2 * (x - centre) + 4 * (x - centre) ** 3


def assert_solved(result, expected=CENTRE, atol=1e-4):
    assert result.success
    assert_allclose(result.x, expected, atol=atol)


@pytest.mark.parametrize("jac", [slope, None, False, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("args", [(-CENTRE,), -CENTRE], ids=["tuple", "bare"])
def test_args_reach_the_functions_with_every_form_of_jac(jac, args):
    assert_solved(lrhb.minimize(bowl, np.zeros(3), args, jac=jac), -CENTRE)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(None, 0), (-1, None), (None, None)], [0, -1, 2.5]),
        ([(-np.inf, np.inf)] * 3, CENTRE),
        (Bounds(0, 1), [0.5, 0, 1]),
        (Bounds([0, 0, 0], 1, keep_feasible=True), [0.5, 0, 1]),
        ((0, 1), [0.5, 0, 1]),
        (np.array([[1, 2], [3, 3], [0, 9]]), [1, 3, 2.5]),
        ([(1, 1), (2, 2), (3, 3)], [1, 2, 3]),
        (zip([7, 7, 7], [8, 8, 8], strict=True), [7, 7, 7]),
    ],
)
def test_forms_of_bounds(bounds, expected):
    assert_solved(lrhb.minimize(bowl, np.zeros(3), jac=slope, bounds=bounds), expected)


@pytest.mark.parametrize("method", METHODS)
def test_all_variables_fixed(method):
    problem = quadratic(3)
    result = solve(method, dataclasses.replace(problem, lower=problem.x0, upper=problem.x0))
    assert (result.success, result.nit, result.nfev) == (True, 0, 1)
    assert_array_equal(result.x, problem.x0)


def read_only(values):
    values.flags.writeable = False
    return values


@pytest.mark.parametrize("x0", [[0, 1, 2], np.arange(3), np.ones(3, "f4"), np.ones(6)[::2], read_only(np.ones(3))])
@pytest.mark.parametrize("form", [list, lambda g: g.astype("f4"), lambda g: np.repeat(g, 2)[::2], read_only])
def test_forms_of_vectors(x0, form):
    assert_solved(lrhb.minimize(lambda x: np.array([[bowl(x)]]), x0, jac=lambda x: form(slope(x))))


def test_a_scalar_start():
    assert_solved(lrhb.minimize(lambda x: (x - 2) ** 2, 0), [2])


@pytest.mark.parametrize("method", METHODS)
def test_x_keeps_the_shape_of_x0(method):
    centre, shapes = np.arange(6.0).reshape(2, 3), set()
    jac = None if method == "gss" else slope
    result = lrhb.minimize(
        lambda x, centre: shapes.add(x.shape) or bowl(x, centre),
        np.ones((2, 3)),
        centre,
        method,
        jac,
        bounds=(1, 4),
    )
    assert shapes == {result.jac.shape, result.active_mask.shape, result.multipliers.shape} == {(2, 3)}
    assert_solved(result, centre.clip(1, 4))


def test_an_objective_may_overwrite_x_and_reuse_its_gradient():
    buffer, x0 = np.empty(3), np.zeros(3)

    def careless(x):
        value, buffer[:], x[:] = bowl(x), slope(x), np.nan
        return value, buffer

    result = lrhb.minimize(careless, x0, jac=True)
    buffer[:] = 9
    assert_solved(result)
    assert_array_equal(result.jac, slope(result.x))
    assert not x0.any()


def test_both_callbacks_may_keep_what_they_are_given():
    points, records = [], []
    result = lrhb.minimize(bowl, np.zeros(3), jac=slope, callback=points.append)
    lrhb.minimize(
        bowl, np.zeros(3), jac=slope, callback=lambda intermediate_result: records.append(intermediate_result)
    )
    assert len(points) == result.nit
    assert_array_equal(points, [record.x for record in records])
    assert [record.fun for record in records] == [bowl(x) for x in points]


def test_tol_sets_both_tolerances_unless_an_option_does():
    assert "=0.01" in lrhb.minimize(bowl, np.zeros(3), jac=slope, tol=1e-2).message
    assert "gtol=0.01" in lrhb.minimize(bowl, np.zeros(3), jac=slope, tol=1e-2, options={"ftol": 0}).message


def test_solves_may_be_nested_and_run_in_threads():
    def outer(y):
        return lrhb.minimize(lambda x: bowl(x, y) + x @ x, np.zeros(1)).fun + (y[0] - 1) ** 2

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda y: lrhb.minimize(outer, [y], tol=1e-7).x[0], [-1, 0, 3]))
    assert_allclose(results, scipy.optimize.minimize_scalar(lambda y: outer(np.array([y]))).x, atol=1e-3)


def test_the_options_of_lbfgsb_are_known():
    options = {"maxcor": 5, "ftol": 1e-12, "gtol": 1e-7, "eps": 1e-8, "maxfun": 999, "maxiter": 99}
    options |= {"iprint": -1, "disp": None, "maxls": 30, "finite_diff_rel_step": None, "workers": None}
    assert_solved(lrhb.minimize(bowl, np.zeros(3), options=options))


@pytest.mark.exact_start(reason="the warning would point at the wrapper that moves the start")
def test_an_unknown_option_warns_and_suggests():
    with pytest.warns(OptimizeWarning, match="'max_iter'.*Did you mean 'maxiter'") as caught:
        assert_solved(lrhb.minimize(bowl, np.zeros(3), options={"max_iter": 1}))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, r"bounds\[1\]=\(2.0, 1.0\)"),
        ({"bounds": Bounds(np.nan, 1)}, r"bounds\[0\]=\(nan"),
        ({"bounds": [(0, 1)] * 2}, r"bounds has shape \(2, 2\)"),
        ({"x0": [0, np.nan, 0]}, r"x0\[1\]=nan"),
        ({"x0": []}, "at least one variable"),
        ({"x0": [1j, 0, 0]}, "x0=.*real"),
        ({"method": "Nelder-Mead"}, "method='Nelder-Mead': must be one of 'lrhb'"),
        ({"options": {"maxiter": -0.5}}, "maxiter=-0.5: must be a number >= 0"),
        ({"jac": "4-point"}, "jac='4-point'"),
        ({"options": {"maxcor": 0}}, "maxcor=0: must be an integer >= 1"),
        ({"options": {"gtol": -1}}, "gtol=-1"),
        ({"options": {"x_scale": [1, 2]}}, "x_scale has shape"),
        ({"options": {"workers": 0}}, "workers=0"),
        ({"callback": 3}, "callback=3"),
        ({"method": "bopt", "constraints": LinearConstraint(np.ones(3), 0, 1)}, "use method='cubic'"),
        ({"method": "gss", "constraints": NonlinearConstraint(np.sum, 0, 1)}, "use method='cubic'"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(arguments, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        lrhb.minimize(pytest.fail, **{"x0": np.zeros(3), **arguments})


@pytest.mark.parametrize(
    ("fun", "jac", "complaint"),
    [
        (bowl, lambda x: np.ones(5), r"gradient g has shape \(5,\)"),
        (slope, None, r"f has shape \(3,\)"),
        (bowl, True, r"must return a pair"),
        (lambda x: None, None, "None"),
    ],
)
def test_a_bad_answer_is_refused(fun, jac, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        lrhb.minimize(fun, np.zeros(3), jac=jac)


@pytest.mark.parametrize(("jac", "field"), [(slope, "nhev"), (None, "cache_hits")])
def test_constraints_choose_the_method(jac, field):
    result = lrhb.minimize(bowl, np.zeros(3), jac=jac, constraints=LinearConstraint(np.ones(3), 0, 0))
    assert field in result
    assert_solved(result, CENTRE - CENTRE.mean())


@pytest.mark.parametrize("method", METHODS)
def test_x_scale_is_a_change_of_variables(method):
    problem, units, plain, scaled = rosenbrock(3, upper=0.8), 2.0 ** np.array([-10, 0, 12]), [], []
    changed = type(problem)(
        lambda x: problem.f(x / units),
        lambda x: problem.g(x / units) / units,
        lambda x: problem.h(x / units) / units / units[:, None],
        *(units * vector for vector in (problem.x0, problem.lower, problem.upper)),
    )
    solve(method, problem, plain.append, x_scale=1, maxiter=4)
    solve(method, changed, scaled.append, x_scale=units, maxiter=4)
    assert_allclose(scaled / units, plain, atol=1e-5)
