"""Every sample, by the name of its file. Older versions' files rely on these entries: add, but do not change."""

from dataclasses import replace

import numpy as np
from scipy.optimize import BFGS, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

import lrhb
from lrhb import Status
from support.problems import rosenbrock
from support.samples import moments
from support.samples.kinds import CLASSES, Kept, OnRanks, Pickled, Results, Saved
from support.samples.moments import after_iterations, after_tells, ended
from support.samples.problems import (
    as_matrix,
    at_a_saddle,
    bowl,
    on_a_grid,
    undefined_on_bounds,
    with_kinks,
    with_noise,
    with_sparse_hessian,
    with_wrong_gradient,
)

PAPER, HISTORY, SHORT = {"preset": "paper"}, {"history": True}, {"maxcor": 3}
STRICT_PAPER = PAPER | {"gtol": 1e-6}  # the papers' own tests promise fewer digits
VALLEY, ROW = rosenbrock(3, upper=0.8), LinearConstraint([[1, 1, 1]], ub=1)
BOWL, FREE = bowl(6), bowl(4, bounded=False)
ROWS = [
    LinearConstraint([[1, 1, 1, 1, 1, 1]], 0, 0),
    LinearConstraint([[1, 0, -1, 0, 0, 0], [0, 0, 2, 1, 0, 0]], [-1, -np.inf], [1, 0.5]),
]
NOISY, OPEN = with_noise(FREE, 1e-5, 1e-3), undefined_on_bounds(BOWL)
NEGATED, OFFSET = with_wrong_gradient(FREE, factor=-1), with_wrong_gradient(FREE, offset=0.1)
MATRIX, SCALES = as_matrix(BOWL, (2, 3)), {"x_scale": [[1, 2, 0.5], [3, 1, 0.25]]}
MISMATCH, LIMIT = Status.GRADIENT_MISMATCH, Status.LIMIT_REACHED

EARLY = {
    **{f"{method}.lrhb": Saved(method, VALLEY, after_tells(6), options=HISTORY) for method in CLASSES},
    "lrhb-compact.lrhb": Saved("lrhb", VALLEY, after_tells(6), options={"storage": "compact", "maxcor": 2}),
    "lrhb-paper.lrhb": Saved("lrhb", VALLEY, after_tells(6), options=PAPER | {"storage": "implicit"}),
    "pdproj-sparse.lrhb": Saved("pdproj", with_sparse_hessian(VALLEY), after_tells(6)),
    "cubic-rows.lrhb": Saved("cubic", VALLEY, after_tells(6), rows=ROW),
    "gss-rows.lrhb": Saved("gss", VALLEY, after_tells(6), rows=ROW),
    "minimize.lrhb": Kept("lrhb", VALLEY, budget={"maxiter": 4}),
}


def full_memory(problem, **options):
    """By then the rings of columns and pairs have wrapped round, and neither starts at its first slot."""
    return Saved("lrhb", problem, after_iterations(7), options=SHORT | options)


# A basis has blocks of 256 rows, and of 1,024 from 131,072 variables. The period divides neither.
STORAGE = {
    **{
        f"lrhb-full-{storage}{suffix}.lrhb": full_memory(bowl(16), storage=storage, **preset)
        for storage in ("explicit", "implicit", "compact")
        for suffix, preset in (("", {}), ("-paper", STRICT_PAPER))
    },
    "lrhb-auto-12.lrhb": full_memory(bowl(12)),
    "lrhb-auto-13.lrhb": full_memory(bowl(13)),
    "lrhb-auto-300.lrhb.xz": full_memory(bowl(300)),
    "lrhb-explicit-301.lrhb.xz": full_memory(bowl(301, period=7), storage="explicit"),
    "lrhb-implicit-602.lrhb.xz": full_memory(bowl(602, period=7), storage="implicit"),
    "lrhb-compact-602.lrhb.xz": full_memory(bowl(602, period=7), storage="compact"),
    "lrhb-paper-602.lrhb.xz": full_memory(bowl(602, period=7), **STRICT_PAPER),
    "lrhb-auto-50400.lrhb.xz": full_memory(bowl(50_400, period=7)),
    "lrhb-auto-131600.lrhb.xz": full_memory(bowl(131_600, period=7)),
}

METHODS = {
    "bopt-learnt-diagonal.lrhb": Saved("bopt", bowl(33), after_iterations(6)),
    "bopt-learnt-matrix.lrhb": Saved("bopt", bowl(8), after_iterations(6)),
    "bopt-given-diagonal.lrhb": Saved(
        "bopt", BOWL, after_iterations(4), options={"preconditioner": [1, 1, 2, 2, 3, 4]}
    ),
    "bopt-301.lrhb.xz": Saved("bopt", bowl(301, period=7), after_iterations(6)),
    "bopt-paper.lrhb": Saved("bopt", BOWL, after_iterations(4), options=PAPER),
    "pdproj-paper.lrhb": Saved("pdproj", BOWL, after_iterations(3), options=STRICT_PAPER),
    "pdproj-late.lrhb": Saved("pdproj", BOWL, moments.on_a_bound(BOWL)),
    "cubic-paper.lrhb": Saved("cubic", VALLEY, after_iterations(3), options=PAPER),
    "cubic-sparse.lrhb": Saved("cubic", with_sparse_hessian(bowl(20)), after_iterations(1)),
    "cubic-equality.lrhb": Saved("cubic", BOWL, after_iterations(1), rows=ROWS),
    "gss-equality.lrhb": Saved("gss", BOWL, after_tells(25), rows=ROWS),
    "gss-mid-batch.lrhb": Saved("gss", FREE, after_tells(2), batch=2),
    "gss-mid-batch-paper.lrhb": Saved("gss", FREE, after_iterations(5), batch=5, options=PAPER),
    **{
        f"{method}-matrix-scaled.lrhb": Saved(method, MATRIX, after_iterations(2), options=SCALES)
        for method in ("lrhb", "cubic", "gss")
    },
}

SEARCHES = {
    **{
        f"{method}-mid-search.lrhb": Saved(method, VALLEY, moments.mid_search)
        for method in ("lrhb", "bopt", "pdproj", "cubic")
    },
    **{
        f"lrhb-mid-{search}.lrhb": Saved("lrhb", VALLEY, moments.mid_search, options=SHORT | {"line_search": search})
        for search in ("quasi-armijo", "wolfe")
    },
    **{
        f"{method}-awaiting-derivatives.lrhb": Saved(method, VALLEY, moments.awaiting_derivatives)
        for method in ("bopt", "cubic")
    },
}

DIAGNOSES = {
    "lrhb-noise-probe.lrhb": Saved("lrhb", NOISY, moments.mid_noise_probe, options=SHORT, accuracy=1e-2),
    "bopt-noise-probe.lrhb": Saved("bopt", NOISY, moments.mid_noise_probe, accuracy=1e-2),
    "cubic-noise-probe.lrhb": Saved("cubic", NEGATED, moments.mid_noise_probe, failure=MISMATCH),
    "lrhb-noise-probe-before-verdict.lrhb": Saved(
        "lrhb", OFFSET, moments.mid_noise_probe, options=SHORT, failure=MISMATCH
    ),
    "lrhb-gradient-check.lrhb": Saved("lrhb", NEGATED, moments.mid_gradient_check, options=SHORT, failure=MISMATCH),
    "lrhb-gradient-check-before-verdict.lrhb": Saved(
        "lrhb", OFFSET, moments.mid_gradient_check, options=SHORT, failure=MISMATCH
    ),
    "pdproj-gradient-check.lrhb": Saved("pdproj", NEGATED, moments.mid_gradient_check, failure=MISMATCH),
    "lrhb-margins.lrhb": Saved("lrhb", OPEN, moments.within_margins, options=SHORT),
    "bopt-margins.lrhb": Saved("bopt", OPEN, moments.within_margins),
    "cubic-margins.lrhb": Saved("cubic", OPEN, moments.within_margins),
    "lrhb-trying-bounds.lrhb": Saved("lrhb", OPEN, moments.trying_the_bounds(OPEN), options=SHORT),
    "cubic-trying-bounds.lrhb": Saved("cubic", OPEN, moments.trying_the_bounds(OPEN)),
    "bopt-trying-bounds.lrhb": Saved("bopt", OPEN, moments.trying_the_bounds(OPEN)),
}


def restarted(method, moment, **options):
    """Two restarts are the fewest that give a forecast."""
    *earlier, problem = (bowl(5, shift=-step / 32) for step in range(3))
    return Saved(method, problem, moment, earlier=tuple(earlier), options=options)


RESTARTS = {
    "lrhb-forecast-due.lrhb": restarted("lrhb", after_tells(0), **SHORT),
    "lrhb-forecast-asked.lrhb": restarted("lrhb", after_tells(1), **SHORT),
    "bopt-forecast-due.lrhb": restarted("bopt", after_tells(0)),
    **{f"{method}-restarted.lrhb": restarted(method, after_tells(1)) for method in ("bopt", "pdproj", "cubic", "gss")},
}

ENDS = {
    **{f"{method}-not-started.lrhb": Saved(method, VALLEY, after_tells(0)) for method in CLASSES},
    **{f"{method}-converged.lrhb": Saved(method, bowl(3), ended, options=HISTORY) for method in CLASSES},
    "lrhb-near-limit.lrhb": Saved("lrhb", BOWL, after_iterations(2), options=SHORT | {"maxiter": 4}, failure=LIMIT),
    "lrhb-at-limit.lrhb": Saved("lrhb", BOWL, ended, options=SHORT | {"maxfun": 5}, failure=LIMIT),
    "bopt-last-gradient.lrhb": Saved(
        "bopt", BOWL, moments.awaiting_last_gradient, options={"maxfun": 4}, failure=LIMIT
    ),
    "lrhb-mismatch.lrhb": Saved("lrhb", NEGATED, ended, options=SHORT, failure=MISMATCH),
    "cubic-infeasible.lrhb": Saved(
        "cubic", VALLEY, ended, rows=LinearConstraint([[1, 1, 1]], lb=9), failure=Status.INFEASIBLE
    ),
}

FROM_MINIMIZE = {
    "minimize-gradient.lrhb": Kept(
        "lrhb", BOWL, derivatives=lambda problem: {"jac": problem.g}, options=SHORT | HISTORY, budget={"maxiter": 6}
    ),
    "minimize-forward.lrhb": Kept("lrhb", FREE, options=SHORT, budget={"maxiter": 4}),
    "minimize-mid-differences.lrhb": Kept("bopt", FREE, budget={"maxfun": 26}),
    "minimize-central.lrhb": Kept(
        "lrhb", with_noise(FREE, 1e-8), options=SHORT, stop=moments.has_central_differences, accuracy=1e-3
    ),
    "minimize-bfgs.lrhb": Kept(
        "cubic", BOWL, derivatives=lambda problem: {"jac": problem.g, "hess": BFGS()}, budget={"maxiter": 4}
    ),
    "minimize-no-derivatives.lrhb": Kept("pdproj", FREE, budget={"maxiter": 4}),
    "minimize-hessian-pattern.lrhb": Kept(
        "pdproj", bowl(36), derivatives=lambda problem: {"jac": problem.g, "hess": "2-point"}, budget={"maxiter": 3}
    ),
    "minimize-hessp.lrhb": Kept(
        "cubic",
        bowl(36),
        derivatives=lambda problem: {"jac": problem.g, "hessp": lambda x, v: csr_array(problem.h(x)) @ v},
        budget={"maxiter": 2},
    ),
    "minimize-gss.lrhb": Kept("gss", VALLEY, rows=ROW, budget={"maxfun": 15}),
}

CURVES = [NonlinearConstraint(np.linalg.norm, -np.inf, 0.7), ROW]


def without_hessian(problem, rows):
    """From a feasible start, since the checksum of a projected one depends on the machine's rounding."""
    problem = replace(problem, x0=np.zeros(problem.x0.size))
    keywords = {"derivatives": lambda problem: {"jac": problem.g}, "budget": {"maxiter": 4}}
    return Kept("cubic", problem, rows=rows, has_hessian=False, **keywords)


CONSTRAINED = {
    "cubic-curved.lrhb": Saved("cubic", VALLEY, after_iterations(2), rows=CURVES),
    "cubic-curved-paper.lrhb": Saved("cubic", VALLEY, after_iterations(2), rows=CURVES, options=PAPER),
    "minimize-curved.lrhb": without_hessian(VALLEY, CURVES),
    "minimize-rows.lrhb": without_hessian(BOWL, ROWS),
    "minimize-thin-rows.lrhb": without_hessian(bowl(301, period=7), LinearConstraint(np.ones(301), 0, 0)),
    "gss-sizing.lrhb": Saved("gss", replace(FREE, x0=FREE.x0 * 0 + 0.01), after_tells(2)),
}

KINKED, SADDLE, GRID = with_kinks(bowl(6, bounded=False)), at_a_saddle(3), on_a_grid(8)
IS_LOOKING = moments.saves(
    lambda saved: saved["working"]["entries"]["run"]["termination"]["probe_kind"] == "verification"
)
HAS_MORE_PAIRS = moments.saves(lambda saved: len(saved["state"]["basis"]["reduced_hessian"]["S"]) > 25)
ITERATES = {"lrhb._methods.pdproj.newton.suits_iterations": lambda h: True}
NEVER_FORMS = {"lrhb._front.derivatives.hessians.MOST_FOR_COLUMNS": 0}


def products_of(problem):
    return {"jac": problem.g, "hessp": lambda x, v: problem.h(x) @ v}


JUDGED = {
    **{f"{method}-looking-around.lrhb": Saved(method, SADDLE, IS_LOOKING) for method in ("lrhb", "bopt")},
    "lrhb-kinks.lrhb": Saved("lrhb", KINKED, HAS_MORE_PAIRS),
    "minimize-mid-values.lrhb": Kept("lrhb", VALLEY, budget={"maxfun": 10}, accuracy=1e-3),
    "pdproj-old-factors.lrhb": Saved("pdproj", GRID, after_iterations(3), as_if=ITERATES),
    **{
        f"minimize-{method}-products.lrhb": Kept(
            method, GRID, derivatives=products_of, budget={"maxiter": 2}, as_if=NEVER_FORMS
        )
        for method in ("pdproj", "cubic")
    },
}

ON_RANKS = {
    "ranks-lrhb.lrhb": OnRanks("lrhb", bowl(12), options=SHORT | HISTORY),
    "ranks-bopt.lrhb": OnRanks("bopt", bowl(12)),
    "ranks-minimize.lrhb": OnRanks("lrhb", bowl(12), options=SHORT, from_minimize=True),
}


def result_of_each_method():
    runs = (Saved(method, VALLEY, ended, rows=ROW if method in ("cubic", "gss") else ()) for method in CLASSES)
    return [run.minimize(None, HISTORY | {"maxiter": 20}, **run.exact_derivatives()) for run in runs]


def results_of_many_starts():
    def stacked(points):
        return np.array([BOWL.f(x) for x in points]), np.array([BOWL.g(x) for x in points])

    starts = [BOWL.x0, BOWL.lower, np.full(6, np.nan)]
    return lrhb.minimize_many(stacked, starts, jac=True, bounds=BOWL.bounds, options=HISTORY)


PICKLES = {
    **{f"{method}.pickle": EARLY[f"{method}.lrhb"] for method in CLASSES},
    "lrhb-full-compact.pickle": STORAGE["lrhb-full-compact.lrhb"],
    "pdproj-sparse.pickle": EARLY["pdproj-sparse.lrhb"],
    "cubic-rows.pickle": EARLY["cubic-rows.lrhb"],
    "results.pickle": Results(result_of_each_method),
    "results-many.pickle": Results(results_of_many_starts),
    "scipy_method.pickle": Pickled(lrhb.scipy_method("lrhb")),
    **{
        f"function-{name}.pickle": Pickled(getattr(lrhb, name))
        for name in ("minimize", "minimize_many", "load", "plot_history", "scipy_method")
    },
}

SAMPLES = EARLY | STORAGE | METHODS | SEARCHES | DIAGNOSES | RESTARTS | ENDS | FROM_MINIMIZE | ON_RANKS | PICKLES
SAMPLES |= CONSTRAINED | JUDGED
