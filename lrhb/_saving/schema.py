"""The durable tier of a checkpoint: what every later release reads. Whatever else a part saves is working state.

The entries are those of the mathematics. None depends on the name of an attribute, on how vectors are laid
out in memory, or on a size at which a method chooses its parts. "n" is the number of variables held here.
"""

import sys
from typing import Any

import numpy as np

from lrhb._saving.kinds import COUNT, FLAG, REAL, TEXT, Forms, Integer, Maybe, Numbers, Plain, Real, Word, check
from lrhb._saving.records import require
from lrhb._vectors.arrays import State

VECTOR, FINITE_VECTOR = Numbers("n"), Numbers("n", finite=True)
SIZE = Real(0, sys.float_info.max)
INDICES = (np.int64, np.int32)


def reals(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, REAL)


def flags(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, FLAG)


# The problem

PROBLEM = {
    "lower": Plain(np.ndarray),  # in the shape of x0
    "upper": Plain(np.ndarray),
    "rows": Maybe({"A": Numbers("m", "n"), "lb": Numbers("m"), "ub": Numbers("m")}),
    "options": Plain(dict),  # by their public names; one that is missing has its default, and a matrix is a HESSIAN
}

# The run, which is alike for all methods

HESSIAN = Forms({
    "dense": {"entries": Numbers("n", "n")},
    "sparse": {  # by compressed rows
        "entries": Numbers("stored"),
        "columns": Numbers("stored", types=INDICES),
        "row_starts": Numbers("n + 1", types=INDICES),
    },
    "products": {"row_sizes": FINITE_VECTOR},  # `minimize` gives the function again
})  # fmt: skip

POINT = {
    "x": VECTOR,
    "f": REAL,
    "g": VECTOR,
    "h": Maybe(HESSIAN),
    **flags("has_f", "has_g", "has_h", "is_finite"),
    "evaluation": COUNT,  # the number of the one that gave f
    "optimality": REAL,
    "sensitivity": REAL,  # the sum of |g x| over the free variables, which bounds the rounding of f
}

TERMINATION = {
    "exit": {"status": Integer(-1, 99), "message": TEXT},
    "gradient_is_exact": FLAG,
    "progress": reals("start_f", "earlier_decrease"),  # and the largest decrease of the solves before a restart
}

RUN = {
    "request": flags("f", "g", "h"),  # what is still wanted at the trial point
    "review_is_due": FLAG,  # `minimize` has yet to check its derivatives, so an exit is not final
    "points": {
        "iterate": POINT,
        "best": Maybe(POINT, ("iterate",)),
        "trial": Maybe(POINT, ("iterate", "best")),
    },
    "budget": {
        **dict.fromkeys(("nit", "nfev", "njev", "nhev", "on_differences", "on_probes"), COUNT),
        **reals("seconds", "seconds_inside"),
    },
    "noise": reals("precision", "measured_level", "measured_at_f", "gradient_factor"),
    "units": {"scale": Maybe(FINITE_VECTOR), "common": Real(1e-150, 1), "start_size": REAL, "are_settled": FLAG},
    "termination": TERMINATION,
    "inner_bounds": Maybe({"bounds": Numbers(2, "n")}),  # lower and upper, if f is undefined on the given ones
    "predictor": Maybe({"origin": VECTOR, "prediction": Maybe(VECTOR)}),
    "history": Maybe({"rows": Numbers("iterates", 6)}),  # nit, nfev, f, optimality, step, active
}

# The methods

LRHB = {
    "basis": {
        "storage": Word("explicit", "implicit", "compact"),
        # Z if explicit, else B, a column in each row and the oldest first; if compact, the upper halves of doubles
        "columns": Numbers("rank", "n", types=(np.float64, np.uint32)),
        "T": Numbers("rank", "rank"),
        "metric": VECTOR,
        "is_free": Numbers("n", types=(np.bool_,)),
        "needs_gram_matrix": FLAG,
        "reduced_hessian": Forms({
            "factor": {"sigma": REAL, "R": Numbers("rank", "rank")},
            "pairs": {"sigma": REAL, "S": Numbers("pairs", "rank"), "Y": Numbers("pairs", "rank")},  # oldest first
        }),
    },
    "diagonal": Maybe({"entries": VECTOR}),
    "preconditioned": Maybe({  # pairs, the oldest first, for the initial matrix sigma B
        "sigma": REAL,
        **dict.fromkeys(("S", "Y"), Numbers("k", "n")),
        **dict.fromkeys(("SY", "SBS"), Numbers("k", "k")),
        "is_free": Numbers("n", types=(np.bool_,)),
    }),
}  # fmt: skip

BOPT = {
    "rays": {"diagonal_in_use": VECTOR, "diagonal_learnt": Maybe(VECTOR)},
    "matrix": Maybe({"learnt": Numbers("n", "n", finite=True), "in_use": Numbers("n", "n", finite=True)}),
    **flags("has_no_curvature", "is_warm"),
}

PDPROJ = {
    "barrier": {
        "v": Numbers(3, "n"),  # x, and the multipliers of the lower and the upper bounds
        "mu": SIZE,
        "first_mu": REAL,
    },
    "system": {
        **{"delta": SIZE, "last_delta": SIZE},
        "iterations": Maybe({"factored": Maybe({"h": HESSIAN, "shift": FINITE_VECTOR})}),  # their preconditioner
    },
    "is_warm": FLAG,
}

WEIGHTS = {"initial_rho": Real(1e-300, 1e300), "latest_rho": Real(1e-300, 1e300)}
SIGMA = {"sigma": REAL, "is_blank": FLAG}
DENSE_BFGS = {**SIGMA, "first": Numbers("n", "n"), "learnt": Numbers("n", "n")}
LIMITED_BFGS = {**SIGMA, "pairs_in_use": COUNT, "pairs": Numbers("vectors", "n"), "products": Numbers("k", "2 k")}
NONLINEAR = {
    "weights": WEIGHTS,
    "constraints": {  # "c" counts the nonlinear rows
        **dict.fromkeys(("lb", "ub"), Numbers("c")),
        "order": Numbers("all rows", types=INDICES),  # where each row as given is, with the linear ones first
        "calls": COUNT,
        "x": Numbers("known", "n", finite=True),  # the solver's points, and the rows there
        **dict.fromkeys(("values", "terms"), Numbers("known", "c")),
        "jacobian": Numbers("known", "c", "n"),
    },
}

CUBIC = Forms({
    "faces": {"weights": WEIGHTS, "unit_of_f": REAL},
    "updates": {"model": DENSE_BFGS},
    "limited memory": {"model": LIMITED_BFGS},
    "nonlinear": NONLINEAR,
    "nonlinear with updates": {**NONLINEAR, "matrix": Numbers("n", "n", finite=True)},
})  # fmt: skip

GSS = {
    "scale": FINITE_VECTOR,
    "sizing": Maybe({"scale": FINITE_VECTOR, "is_open": Numbers("n", types=(np.bool_,))}),  # before the search
    "search": {
        "cache": {"points": Numbers("cached", "n", finite=True), "values": Numbers("cached")},
        "search_step": {  # "k" is the dimension of the feasible set, or zero without a model
            "model": {"gradient": Numbers("k"), "eigenvalues": Numbers("k"), "eigenvectors": Numbers("k", "k")},
            "radius": SIZE,
            "values_fitted": COUNT,
        },
        **dict.fromkeys(("iterate", "cache_hits"), COUNT),
        **dict.fromkeys(("step_size", "epsilon", "variation"), SIZE),
        "curvature": REAL,
        "is_resolved": FLAG,
        "failed_polls": Numbers("generators"),  # in a row, for each direction in which f was undefined
        # The poll under way, which is the open request of ask_many
        "stage": Maybe(Integer(0, 99)),  # its place among those that the options give an iteration
        "queue": Numbers("queued", "n", finite=True),
        **dict.fromkeys(("position", "best_trial", "rotation", "face_rotation"), COUNT),
    },
    "told_points": Numbers("told", "n", finite=True),  # by tell_many, before the search came to them
    "told_values": Numbers("told"),
    "tangentially_unsuccessful": Numbers("unsuccessful", types=INDICES),
}

SIMULATION = Maybe({
    "f": REAL,
    "c": Numbers("c"),
    "g": Maybe(VECTOR),
    "jc": Maybe(Numbers("c", "n")),
    "multipliers": Maybe(Numbers("all rows")),  # of the linear constraints, and then of c
})  # fmt: skip
SQP = {
    "form": Word("sqp"),
    "scale": FINITE_VECTOR,  # the units of the model
    "model": Maybe(Forms({"dense": DENSE_BFGS, "limited": LIMITED_BFGS})),
    "constraints": {
        **dict.fromkeys(("lb", "ub", "noise", "tolerances"), Numbers("c")),
        "is_sized": FLAG,  # or else one pair of bounds stands for all of c
        "start": FINITE_VECTOR,
        "incumbent": Maybe(POINT),  # the best point: a feasible one, or else the least infeasible
        **dict.fromkeys(("iterate", "best", "trial", "at_incumbent"), SIMULATION),
    },
}

STATES = {"LRHB": LRHB, "BOPT": BOPT, "PDProj": PDPROJ, "Cubic": CUBIC, "GSS": GSS, "SQP": SQP}

# What `minimize` knows beyond the solver

PATTERN = {"pattern": Maybe(HESSIAN)}
MINIMIZE = {
    "start_checksum": COUNT,
    "differences": Maybe({"fitted_steps": FINITE_VECTOR, "fits": COUNT, **flags("are_central", "fit_is_due")}),
    "hessian": Maybe(Forms({
        "matrices": PATTERN,
        "products": {**PATTERN, "calls": COUNT},
        "differences": PATTERN,
        "updates": {
            "x": VECTOR,
            "g": VECTOR,
            **flags("has_started", "is_blank", "is_scaled"),
            "strategy": Plain(dict),  # the arrays and numbers of the user's HessianUpdateStrategy
        },
    })),
}  # fmt: skip

RANKS = {"rank": COUNT, "size": COUNT, "stamp": TEXT}
WORKING = {"stamp": TEXT, "entries": Plain(dict)}


def kinds_of(method: str) -> dict[str, Any]:
    """The whole document."""
    whole = {"method": TEXT, "problem": PROBLEM, "run": RUN, "state": STATES.get(method, {})}
    return {**whole, "minimize": Maybe(MINIMIZE), "ranks": Maybe(RANKS), "working": Maybe(WORKING)}


def check_document(document: State) -> None:
    """Raise ValueError, naming the entry, unless the document is as declared here."""
    method = document.get("method")
    if not (isinstance(method, str) and method in STATES):
        raise ValueError(f"its method, {method!r:.80}, is not one of this release's")
    check(PROBLEM, document.get("problem"), {}, "problem")
    lower, upper = document["problem"]["lower"], document["problem"]["upper"]
    require(lower.dtype == upper.dtype == float and lower.shape == upper.shape, "the shape of the bounds")
    sizes = {"n": lower.size, "n + 1": lower.size + 1}
    check(kinds_of(method), document, sizes, "checkpoint")
