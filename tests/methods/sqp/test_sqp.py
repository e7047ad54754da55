"""sqp on problems with known solutions, and on those where SQP methods are known to fail."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

import lrhb
from lrhb import Status

INF = np.inf
with_or_without_jac = pytest.mark.parametrize("has_jac", [True, False], ids=["jac", "differences"])


def sqp(f, g, x0, c, jc, lower, upper, has_jac=True, linear=(), **keywords):
    constraint = NonlinearConstraint(c, lower, upper, jc if has_jac else "2-point")
    return lrhb.minimize(f, x0, (), "sqp", g if has_jac else None, constraints=[constraint, *linear], **keywords)


def distance_to(target):
    return lambda x: (x - target) @ (x - target), lambda x: 2 * (x - target)


SQUARE = distance_to(0)


def hs71(has_jac=True, of_x=1.0, of_f=1.0, of_c=1.0, origin=0.0, **keywords):
    """Hock and Schittkowski's problem 71, in the variables origin + of_x z."""
    of_c = np.broadcast_to(of_c, 2)

    def f(z):
        return of_f * (z[0] * z[3] * z[:3].sum() + z[2])

    def g(z):
        return of_f * np.array([z[3] * (z[0] + z[:3].sum()), z[0] * z[3], z[0] * z[3] + 1, z[0] * z[:3].sum()]) / of_x

    def c(z):
        return of_c * [z.prod(), z @ z]

    def jc(z):
        return of_c[:, None] * [z.prod() / z, 2 * z] / of_x

    f, g, c, jc = (lambda x, of=of: of((x - origin) / of_x) for of in (f, g, c, jc))
    x0, bounds = origin + of_x * np.array([1.0, 5, 5, 1]), scipy.optimize.Bounds(origin + of_x, origin + 5 * of_x)
    return sqp(f, g, x0, c, jc, of_c * [25, 40], of_c * [INF, 40], has_jac, bounds=bounds, **keywords)


HS71 = [1, 4.7429996, 3.8211500, 1.3794083]


@with_or_without_jac
def test_the_solution_and_multipliers_are_the_published_ones(has_jac):
    result = hs71(has_jac)
    assert (result.success, result.method) == (True, "sqp")
    assert_allclose(result.x, HS71, atol=1e-4)
    assert_allclose(result.constraint_multipliers, [0.5522937, -0.1614686], atol=1e-3)
    assert_allclose(result.multipliers, [1.0878712, 0, 0, 0], atol=1e-3)
    assert_allclose(result.constr, [25, 40])
    assert result.constr_violation < 1e-7


@with_or_without_jac
@pytest.mark.parametrize("seed", range(4))
def test_units_and_origin_do_not_matter(has_jac, seed):
    rng = np.random.default_rng(seed)
    of_x, (of_f, *of_c) = 10.0 ** rng.integers(-7, 8, 4), 10.0 ** rng.integers(-7, 8, 3)
    origin = 100 * of_x * (seed % 2)
    result = hs71(has_jac, of_x, of_f, of_c, origin)
    assert result.success
    assert_allclose((result.x - origin) / of_x, HS71, atol=1e-3)


def test_full_steps_are_taken_along_a_curved_constraint():
    """Powell's example of the Maratos effect. Without them the convergence would be linear."""
    x0 = [np.cos(0.5), np.sin(0.5)]
    result = sqp(lambda x: 2 * (x @ x - 1) - x[0], lambda x: 4 * x - [1, 0], x0, *SQUARE, 1, 1)
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-4)
    assert result.nfev < 25


@with_or_without_jac
def test_a_start_where_the_jacobian_vanishes(has_jac):
    result = sqp(np.sum, np.ones_like, np.zeros(3), *SQUARE, 1, 1, has_jac)
    assert result.success
    assert_allclose(result.x, -(3**-0.5), atol=1e-4)


def test_a_maximum_along_the_constraint_is_left():
    result = sqp(lambda x: x[0], lambda x: [1, 0], [1, 0], *SQUARE, 1, 1)
    assert result.success
    assert_allclose(result.x, [-1, 0], atol=1e-3)


def test_linearised_constraints_that_conflict():
    """At x = 1 the linearisation of x^2 >= 4 asks for 2.5, beyond the bound."""
    result = sqp(np.sum, np.ones_like, [1.0], *SQUARE, 4, INF, bounds=[(0, 2.1)])
    assert result.success
    assert_allclose(result.x, 2)


@with_or_without_jac
def test_dependent_equalities(has_jac):
    scales = np.array([1, 3, -0.5])
    c, jc = lambda x: scales * (x @ x - 1), lambda x: np.outer(scales, 2 * x)
    result = sqp(*distance_to(np.array([3, 0, 4])), np.ones(3), c, jc, 0, 0, has_jac)
    assert result.success
    assert_allclose(result.x, [0.6, 0, 0.8], atol=1e-4)


@pytest.mark.parametrize("part", ["f", "c"])
def test_nan_from_the_simulation_shortens_the_step(part):
    functions = dict(zip("fgcj", (*distance_to(np.array([3, 4])), *SQUARE), strict=True))
    defined = functions[part]
    functions[part] = lambda x: defined(x) if x @ x < 1.1 else np.nan
    result = sqp(functions["f"], functions["g"], [0.1, -0.3], functions["c"], functions["j"], -INF, 1)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-4)


@with_or_without_jac
def test_two_balls_that_do_not_meet(has_jac):
    c, jc = lambda x: [x @ x, (x - 3) @ (x - 3)], lambda x: [2 * x, 2 * (x - 3)]
    result = sqp(*SQUARE, np.zeros(3), c, jc, -INF, 1, has_jac)
    assert result.status == Status.INFEASIBLE
    assert "of constraints[0]" in result.message
    assert_allclose(result.x, 1.5, atol=0.02)
    assert result.constr_violation == pytest.approx(5.75, rel=1e-2)


def test_an_unbounded_problem():
    result = sqp(lambda x: -x[0], lambda x: [-1, 0], [0, 0], lambda x: x[1] ** 2, lambda x: [0, 2 * x[1]], -INF, 1)
    assert result.status == Status.UNBOUNDED


@pytest.mark.parametrize("factor", [0.5, -1, 0])
def test_a_wrong_entry_of_the_jacobian_is_named(factor):
    result = sqp(*distance_to(np.array([3, 2, 4])), np.zeros(3), SQUARE[0], lambda x: 2 * x * [1, factor, 1], -INF, 1)
    assert result.status == Status.GRADIENT_MISMATCH
    assert "Jacobian of constraints[0]" in result.message
    assert "component [1]" in result.message


@pytest.mark.parametrize("maxfun", range(1, 12))
def test_a_run_that_is_cut_short_returns_its_best_feasible_point(maxfun):
    points = []
    result = sqp(
        lambda x: points.append(x) or rosen(x), rosen_der, [0, 0], *SQUARE, -INF, 0.1, options={"maxfun": maxfun}
    )
    assert result.nfev == len(points) <= maxfun
    assert result.x @ result.x <= 0.1 + 1e-8
    assert result.fun == rosen(result.x) <= min(rosen(x) for x in points if x @ x <= 0.1) + 1e-8


@with_or_without_jac
def test_each_point_is_one_simulation_within_the_bounds_and_the_linear_constraints(has_jac):
    runs = []

    def simulated(of):
        def function(x):
            if not runs or (runs[-1] != x).any():
                runs.append(x)
            return of(x)

        return function

    f, g, c, jc = map(simulated, (rosen, rosen_der, *SQUARE))
    given = {"bounds": (0, 0.6), "linear": [LinearConstraint([1, 1, 1], 1, 1)]}
    result = sqp(f, g, [2, 2, 2], c, jc, 0.45, INF, has_jac, **given)
    assert result.success
    assert len(runs) == result.nfev == result.constr_nfev
    assert_allclose(np.sum(runs, axis=1), 1, atol=1e-12)
    assert 0 <= np.min(runs) <= np.max(runs) <= 0.6


def test_the_loop_and_minimize_take_the_same_steps():
    solver = lrhb.SQP([-0.8, 0.4], c_bounds=(None, 1))
    while (request := solver.ask()) is not None:
        assert (request.needs_c, request.needs_jc) == (request.needs_f, request.needs_g)
        x = request.x
        solver.tell(f=rosen(x), g=rosen_der(x), c=x @ x, jc=2 * x)
    assert solver.result().success
    assert_array_equal(solver.result().x, sqp(rosen, rosen_der, [-0.8, 0.4], *SQUARE, -INF, 1).x)


@pytest.mark.parametrize(
    ("told", "match"),
    [
        ({}, "tell needs c="),
        ({"c": [1, 2]}, "tell needs jc="),
        ({"c": [1, 2, 3], "jc": np.eye(3, 2)}, "c has 3 values, but c_bounds has 2"),
        ({"c": [1, 2], "jc": np.eye(3)}, r"jc has shape \(3, 3\)"),
    ],
)
def test_a_wrong_answer_is_refused_and_nothing_is_lost(told, match):
    solver = lrhb.SQP([1, 1], c_bounds=([0, 0], 5))
    with pytest.raises(ValueError, match=match):
        solver.tell(f=1, g=solver.ask().x, **told)
    solver.tell(f=1, g=[1, 1], c=[1, 2], jc=np.eye(2))
    assert solver.result().nfev == 1


def test_a_restart_follows_a_constraint_that_moves():
    solver, counts = lrhb.SQP(np.zeros(4), c_bounds=(None, 0)), []
    for radius in (0.8, 0.81, 0.82):
        while (request := solver.ask()) is not None:
            x = request.x
            solver.tell(f=rosen(x), g=rosen_der(x), c=x @ x - radius**2, jc=2 * x)
        result = solver.result()
        assert result.success
        assert np.linalg.norm(result.x) == pytest.approx(radius)
        counts.append(result.nfev)
        solver.restart()
    assert counts[-1] < counts[0]


@pytest.mark.parametrize("bounds", [None, (0.01, 20)])
def test_one_constraint_on_a_field(bounds):
    """The least sum of x with sum(load / x) <= 1 has x in proportion to the root of the load."""
    n = 5000
    load = np.random.default_rng(0).uniform(0.5, 2, n) / n
    c, jc = lambda x: (load / x).sum() if x.min() > 0 else np.nan, lambda x: -load / x**2
    result = sqp(np.mean, lambda x: np.full(n, 1 / n), np.full(n, 3.0), c, jc, -INF, 1, bounds=bounds)
    assert result.success
    assert_allclose(result.x, load**0.5 * (load**0.5).sum(), rtol=2e-3)
    assert result.nfev < 150


def test_too_many_constraints_on_a_field_are_refused():
    with pytest.raises(ValueError, match="101 constraints on 3000 variables"):
        lrhb.SQP(np.zeros(3000), c_bounds=(np.zeros(101), 1))


def test_a_checkpoint_of_minimize_resumes_to_the_same_bits(tmp_path):
    def interrupt(intermediate_result):
        if intermediate_result.nit == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hs71(False, checkpoint=tmp_path / "run", callback=interrupt)
    with pytest.raises(ValueError, match="constraints"):
        hs71(False, of_c=2.0, checkpoint=tmp_path / "run")
    assert_array_equal(hs71(False, checkpoint=tmp_path / "run").x, hs71(False).x)


def test_a_step_limit_holds():
    iterates = [np.array([1.0, 5, 5, 1])]
    result = hs71(callback=iterates.append, options={"max_step": 0.1})
    assert_allclose(result.x, HS71, atol=1e-4)
    assert abs(np.diff(iterates, axis=0)).max() <= 0.1


def test_the_default_points_to_sqp_when_the_constraints_take_most_calls():
    disc = NonlinearConstraint(SQUARE[0], -INF, 1)
    result = lrhb.minimize(rosen, np.zeros(6), jac=rosen_der, constraints=disc)
    assert result.constr_nfev > 10 * result.nfev
    assert "sqp" in str(result)


def test_there_is_no_paper_preset():
    with pytest.raises(ValueError, match="follows no one paper"):
        lrhb.SQP([0], preset="paper")
