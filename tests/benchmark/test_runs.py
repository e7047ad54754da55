"""The stopping rules, the solvers behind them, and the figures made from runs."""

import math

import numpy as np
import pytest
import scipy.optimize

from lrhb.benchmark import torsion
from lrhb.benchmark._catalogue import Reference
from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._plots import performance_ratios
from lrhb.benchmark._rules import BUDGET, SOLVED, STOPPED, Run, Task, judge_by_values, perform
from lrhb.benchmark._solvers import SOLVERS, Solver, is_available
from lrhb.benchmark._summary import by_solver, losses, standing


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_solves(solver):
    if not is_available(solver):
        pytest.skip(f"{solver} is not installed")
    p = torsion(4)  # its minimiser is the upper bound
    rule = "gradient" if SOLVERS[solver].order else "values"
    run = perform(Task(Reference(p.name), solver, rule, least=p.fun(p.upper)[0]))
    assert run.status == SOLVED, run.message
    assert run.value == pytest.approx(p.fun(p.upper)[0], rel=1e-3)
    assert 0 < run.solver_seconds < run.seconds


def test_the_gradient_rule_stops_at_the_first_stationary_point():
    p, norms = torsion(400), []

    def fun(x):
        f, g = p.fun(x)
        norms.append(abs(x - np.clip(x - g, p.lower, p.upper)).max())
        return f, g

    scipy.optimize.minimize(fun, p.x0, jac=True, bounds=p.bounds, tol=0)
    run = perform(Task(Reference(p.name), "scipy-lbfgsb"))
    assert run.evaluations == 1 + np.argmax(np.array(norms) <= 1e-5) > 10


def test_a_solver_that_stops_early_has_not_solved():
    assert perform(Task(Reference("torsion:400"), "scipy-lbfgsb:gtol=1e-2")).status == STOPPED
    assert perform(Task(Reference("torsion:400"), "scipy-lbfgsb:gtol=1e-2", "own")).status == SOLVED


def test_values_are_judged_against_the_best_solver():
    descents = {"a": [[1, 10], [5, 0.009], [9, 0]], "b": [[1, 10], [3, 0.011]]}
    runs = [
        Run("p", solver, BUDGET, value=own[-1][1], evaluations=20, details={"start": 10, "descent": own})
        for solver, own in descents.items()
    ]
    judge_by_values(runs)
    assert [(run.status, run.evaluations) for run in runs] == [(SOLVED, 5), (BUDGET, 20)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lrbh", "did you mean lrhb"),
        ("lrhb:maxcorr=3", "did you mean maxcor"),
        ("lrhb:storage=dense", "must be one of"),
        ("lrhb:paper", ":name=value"),
        ("scipy-lbfgsb:m=3", "no option 'm'"),
    ],
)
def test_bad_solvers(text, message):
    with pytest.raises(UsageError, match=message):
        Solver(text)


def test_ratios_profiles_and_losses():
    counts = {"P": (10, 40), "Q": (30, 15), "R": (None, 5), "S": (None, None)}
    runs = [
        Run(
            name,
            solver,
            SOLVED if count else BUDGET,
            value=float(name + solver == "Qa"),
            evaluations=count or 99,
        )
        for name, pair in counts.items()
        for solver, count in zip("ab", pair, strict=True)
    ]
    found = standing(*by_solver(runs).values())
    assert (found.solved, found.lower, found.higher) == (2, 0, 1)
    assert found.evaluations == pytest.approx(math.sqrt(0.5))
    ratios = performance_ratios(runs, "evaluations")
    assert (list(ratios["a"]), list(ratios["b"])) == ([1, 2, math.inf, math.inf], [4, 1, 1, math.inf])
    for text in ("not by `a`: R.", "neither: S.", "higher minimum: Q.", "Q (30/15)"):
        assert text in losses(runs, "a", "b")
