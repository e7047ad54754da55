"""Problems on which a quasi-Newton model wrongly predicts that nothing is left, and the verification's own states."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares
from scipy.special import expit
from support.documents import read_document
from support.driving import GRADIENT_METHODS, answer, drive, new_solver
from support.problems import chain, chance, in_units, quadratic, separable
from support.saved_runs import outcome

import lrhb
from lrhb import Status

with_gradients = pytest.mark.parametrize("method", GRADIENT_METHODS)
with_and_without_jac = pytest.mark.parametrize("has_jac", [True, False])


def minimize(fg, x0, has_jac=True, **keywords):
    return lrhb.minimize(fg if has_jac else lambda x: fg(x)[0], x0, jac=has_jac or None, **keywords)


def sum_of_squares(model, data):
    """`model` returns its values and their derivatives, a row for each parameter."""

    @np.errstate(all="ignore")
    def fg(p):
        values, derivatives = model(p)
        return (values - data) @ (values - data) / 2, np.array(derivatives) @ (values - data)

    return fg


# Ill-conditioned fits


@with_gradients
@with_and_without_jac
def test_a_peak_is_located_in_julian_days(method, has_jac):
    epoch, days = 2460310.5, np.linspace(-6, 6, 80)

    def peak(p, t):
        z = (t - p[1]) / p[2]
        shape = np.exp(-z * z / 2)
        return p[0] * shape, [shape, p[0] * shape * z / p[2], p[0] * shape * z * z / p[2]]

    for seed in range(2):
        flux = peak([40, 0.3, 1.2], days)[0] + np.random.default_rng(seed).normal(size=days.size)
        best = least_squares(lambda p, flux=flux: peak(p, days)[0] - flux, [40, 0.3, 1.2])
        fg = sum_of_squares(lambda p: peak(p, epoch + days), flux)
        result = minimize(fg, [30, epoch - 0.2, 1.7], has_jac, method=method)
        assert result.success
        assert result.fun == pytest.approx(best.cost, abs=1e-3)
        assert result.x[1] - epoch == pytest.approx(best.x[1], abs=1e-3)


@with_gradients
@with_and_without_jac
@pytest.mark.parametrize("seed", range(3))
def test_a_logistic_regression_on_a_year_and_its_square(method, has_jac, seed):
    rng = np.random.default_rng(seed)
    year = rng.integers(1985, 2025, 300).astype(float)
    raw, centred = np.vander(year, 3, True), np.vander((year - 2005) / 10, 3, True)
    happened = rng.random(300) < expit(centred @ [0.5, 0.6, -0.7])

    def likelihood(b, design=raw):
        return np.logaddexp(0, design @ b).sum() - happened @ (design @ b), (expit(design @ b) - happened) @ design

    b = np.zeros(3)
    for _ in range(12):  # Newton's method, on columns that span the same space
        p = expit(centred @ b)
        b -= np.linalg.solve(centred.T * (p * (1 - p)) @ centred, likelihood(b, centred)[1])
    result = minimize(likelihood, np.zeros(3), has_jac, method=method)
    assert result.fun == pytest.approx(likelihood(b, centred)[0], abs=1e-3)
    assert result.success


# Stationary points that are no minima


@with_gradients
@with_and_without_jac
def test_two_decays_from_equal_starts_separate(method, has_jac):
    """By symmetry every gradient keeps the two terms equal, and the best single decay is a saddle."""
    t, true = np.linspace(0, 8, 60), [4, 2, 1.5, 0.3]

    def decays(p):
        first, second = np.exp(-p[1] * t), np.exp(-p[3] * t)
        return p[0] * first + p[2] * second, [first, -p[0] * t * first, second, -p[2] * t * second]

    counts = decays(true)[0] + 0.01 * np.random.default_rng(0).normal(size=t.size)
    result = minimize(sum_of_squares(decays, counts), np.ones(4), has_jac, method=method)
    assert result.success
    assert result.fun == pytest.approx(least_squares(lambda p: decays(p)[0] - counts, true).cost, rel=1e-4)


@with_gradients
@with_and_without_jac
@pytest.mark.parametrize("start", [1e-12, 1e-8, 1e-5])
def test_a_standard_deviation_just_beside_its_bound_leaves_it(method, has_jac, start):
    """Measurements of unit error have a mean and an extra scatter s. The slope along s vanishes with s."""
    y = np.random.default_rng(1).normal(5, 2, 50)

    def likelihood(p):
        variance, squares = 1 + p[1] ** 2, np.sum((y - p[0]) ** 2)
        gradient = np.array([np.sum(p[0] - y), p[1] * (y.size - squares / variance)]) / variance
        return (y.size * np.log(variance) + squares / variance) / 2, gradient

    result = minimize(likelihood, [1, start], has_jac, method=method, bounds=[(None, None), (0, None)])
    assert result.success
    assert_allclose(result.x, [y.mean(), np.sqrt(y.var() - 1)], rtol=1e-3)


@with_and_without_jac
@pytest.mark.parametrize(
    "loose",
    [LinearConstraint([1, -2, 1], -50, 50), NonlinearConstraint(lambda x: x @ x, -np.inf, 400, lambda x: 2 * x)],
    ids=["linear", "nonlinear"],
)
def test_the_ridge_of_a_double_well_is_left_under_a_loose_constraint(loose, has_jac):
    def well(x):
        return (x[0] ** 2 - 4) ** 2 + (x[1:] - 1) @ (x[1:] - 1), np.r_[4 * x[0] * (x[0] ** 2 - 4), 2 * (x[1:] - 1)]

    result = minimize(well, [0, 4, -2], has_jac, constraints=loose)
    assert result.success
    assert_allclose(abs(result.x), [2, 1, 1], atol=1e-3)


@with_gradients
@pytest.mark.parametrize("n", [50, 120, 300])
def test_a_saddle_in_one_of_many_variables_is_left(method, n):
    """f is even in x[k], which starts at 0, so no gradient has a component along it. There f = 2; the minimum is 1."""
    rng = np.random.default_rng(n)
    weights, centre, k = rng.uniform(1, 10, n), rng.normal(size=n), rng.integers(n)
    weights[k] = 0

    def fg(x):
        g = weights * (x - centre)
        f = 1 + g @ (x - centre) / 2 + (x[k] ** 2 - 1) ** 2
        g[k] = 4 * x[k] * (x[k] ** 2 - 1)
        return f, g

    result = minimize(fg, np.zeros(n), method=method)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-5)


@with_and_without_jac
@pytest.mark.parametrize("least_radius", [1, -np.inf], ids=["sphere", "ball"])
def test_a_saddle_on_a_nonlinear_constraint_is_left(least_radius, has_jac):
    """In the plane x[2] = 0 the best point is (1, 0, 0), where the Lagrangian's curvature along x[2] is -2."""
    weights = np.array([-2, -1, -3])
    sphere = NonlinearConstraint(lambda x: x @ x, least_radius, 1, lambda x: 2 * x)
    result = minimize(lambda x: (weights @ x**2, 2 * weights * x), [0.6, 0.8, 0], has_jac, constraints=sphere)
    assert result.success
    assert_allclose(abs(result.x), [0, 0, 1], atol=1e-3)


@with_and_without_jac
def test_the_curvature_of_a_constraint_alone_can_make_a_saddle(has_jac):
    """f is convex. Outside the unit disc (1, 0) is stationary, and farthest on the circle from the centre of f."""
    centre, outside = np.array([-0.5, 0]), NonlinearConstraint(lambda x: x @ x, 1, np.inf, lambda x: 2 * x)
    result = minimize(lambda x: ((x - centre) @ (x - centre), 2 * (x - centre)), [1.2, 0], has_jac, constraints=outside)
    assert result.success
    assert_allclose(result.x, [-1, 0], atol=1e-3)


@with_and_without_jac
def test_the_rounding_of_a_constraint_is_no_decrease(has_jac):
    """f = y (1 - y) >= 0 on the line, so y can only go on decreasing within the constraint's rounding."""
    line = LinearConstraint([1, 1], 1, 1)
    result = minimize(lambda x: (x[0] * x[1], x[::-1]), [1, 1e-16], has_jac, bounds=(-1, 1), constraints=line)
    assert result.success
    assert result.nfev < 100


@with_gradients
@with_and_without_jac
def test_a_variable_without_effect_is_named(method, has_jac):
    problem = chain(3)

    def fg(x):
        f, g = problem.fg(np.delete(x, 2))
        return 1 + f, np.insert(g, 2, 0)

    result = minimize(fg, np.insert(problem.x0, 2, 7), has_jac, method=method)
    assert result.success
    assert_allclose(result.x, [1, 1, 7, 1], atol=1e-3)
    assert "Component [2] of x had no measurable effect" in result.message
    assert "no measurable effect" not in minimize(problem.fg, problem.x0, has_jac, method=method).message


# Noise and inexact gradients


@pytest.mark.parametrize("method", ["lrhb", "bopt", "cubic"])
def test_a_noisy_bowl_is_descended_from_zero(method):
    """The noise has a standard deviation of 1e-3, and f falls by 20."""
    centre = np.array([4, -2])
    for seed in range(6):

        def bowl(x, seed=seed):
            return (x - centre) @ (x - centre) + 3.5e-3 * (chance(x, seed) - 0.5)

        result = lrhb.minimize(bowl, np.zeros(2), method=method)
        assert np.sum((result.x - centre) ** 2) < 0.05
        assert result.success


def inexact_fit(seed, n=300):
    """Ridge regression, with a fixed random error of 1% in each component of the data term's gradient.

    Returns f with that gradient, and the least f.
    """
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(n // 2, n)) * np.geomspace(0.03, 0.5, n // 2)[:, None]
    y, errors = a @ rng.normal(size=n) + rng.normal(size=n // 2), 1 + 0.01 * rng.normal(size=n)

    def fg(x):
        residuals = a @ x - y
        return (residuals @ residuals + x @ x) / 2, errors * (residuals @ a) + x

    return fg, fg(np.linalg.solve(a.T @ a + np.eye(n), y @ a))[0]


def test_an_inexact_gradient_ends_the_run_soon_and_its_error_is_estimated():
    counts = []
    for seed in range(6):
        fg, least = inexact_fit(seed)
        result = minimize(fg, np.zeros(300))
        assert result.fun - least < 1e-4 * (fg(np.zeros(300))[0] - least)
        assert result.status == Status.GRADIENT_MISMATCH
        assert "factor" not in result.message
        assert 0.01 < float(re.search(r"error is about (\S+)%", result.message)[1]) < 10
        counts.append(result.nfev)
    assert np.mean(counts) <= 100


@pytest.mark.parametrize("method", ["lrhb", "bopt"])
def test_no_trial_after_a_failed_search_lies_far_beyond_the_iterates(method):
    """A bias in the gradient makes the searches fail near the minimiser."""
    for seed in range(6):
        rng, trials, iterates = np.random.default_rng(seed), [], []
        problem, bias = quadratic(80, seed, bounded=False), 0.02 * rng.normal(size=80)

        def fg(x, problem=problem, bias=bias, trials=trials):
            trials.append(abs(x).max())
            return 1 + problem.f(x), problem.g(x) + bias

        result = minimize(fg, problem.x0, method=method, callback=lambda x, seen=iterates: seen.append(abs(x).max()))
        assert result.status == Status.GRADIENT_MISMATCH
        assert max(trials) < 10 * max(iterates)


@pytest.mark.parametrize("seed", range(4))
def test_conjugate_gradients_by_differences_end_at_an_exact_zero(seed):
    """No tolerance relative to |f| can be met there."""
    problem = quadratic(14, seed)

    def f(x):
        return problem.f(x) + np.sum((x - problem.solution) ** 4)

    result = lrhb.minimize(f, problem.x0, method="bopt", bounds=problem.bounds)
    assert result.success
    assert_allclose(result.x, problem.solution, atol=1e-4)
    assert result.nfev < 3000


# Interrupting a verification

FEW, MANY = in_units(chain(4), offset=1), in_units(quadratic(40, 1, 10, bounded=False), offset=1)
BOUNDED = in_units(quadratic(6, 1), offset=1)
RIDGE = separable(lambda x: (x * x - 1) ** 2 + 1, lambda x: 4 * x * (x * x - 1), lambda x: 12 * x * x - 4, [0, 2, 0])
LINEAR = {"constraints": LinearConstraint([[1, 1, 1, 1], [1, -1, 0, 0]], [2, -20], [2, 20])}
ON_PLANE = replace(FEW, x0=np.array([2, -1, 0.5, 0.5]))
# (method, problem, options). lrhb probes by gradients, and bopt by values if the variables are few.
RUNS = {
    "few by gradients": ("lrhb", FEW, {}),
    "few by values": ("bopt", FEW, {}),
    "bounds by gradients": ("lrhb", BOUNDED, {}),
    "bounds by values": ("bopt", BOUNDED, {}),
    "many by gradients": ("lrhb", MANY, {}),
    "many by values": ("bopt", MANY, {}),
    "saddle by gradients": ("lrhb", RIDGE, {}),
    "saddle by values": ("bopt", RIDGE, {}),
    "saddle by the Hessian": ("pdproj", RIDGE, {}),
    "linear constraints": ("updating cubic", ON_PLANE, LINEAR),
}
every_run = pytest.mark.parametrize(("method", "problem", "options"), RUNS.values(), ids=RUNS)


def is_verifying(solver, path):
    """Whether the pending request is a probe of a verification. It saves the solver to find out."""
    solver.save(path)
    return read_document(path)["working"]["entries"]["run"]["termination"]["probe_kind"] == "verification"


@every_run
def test_a_limit_reached_during_a_verification_is_no_success(method, problem, options, tmp_path):
    solver, limits = new_solver(method, problem, **options), []
    while (request := solver.ask()) is not None:
        if request.needs_f and is_verifying(solver, tmp_path / "run.lrhb"):
            limits.append(solver.result().nfev)
        solver.tell(**answer(request, problem))
    assert limits
    for limit in limits:
        solver = new_solver(method, problem, maxfun=limit, **options)
        drive(solver, problem)
        result = solver.result()
        assert result.status == Status.LIMIT_REACHED
        assert not result.success
        assert result.nfev <= limit
        assert result.fun == problem.f(result.x)


@every_run
def test_a_run_saved_and_loaded_at_every_step_of_a_verification_has_the_same_bits(method, problem, options, tmp_path):
    path, probes = tmp_path / "run.lrhb", 0
    plain, solver = (new_solver(method, problem, **options) for _ in range(2))
    for expected in drive(plain, problem):
        probes += is_verifying(solver, path)
        solver = lrhb.load(path)
        request = solver.ask()
        assert request.x.tobytes() == expected.tobytes()
        solver.tell(**answer(request, problem))
    assert probes > 0
    assert solver.ask() is None
    assert solver.result().success
    assert_equal(outcome(solver), outcome(plain))
