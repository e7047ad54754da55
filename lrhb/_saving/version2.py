"""From format 2 to format 3.

Format 2 had one tier. Its durable entries are listed here, and some get new names. The rest is left out.
"""

from typing import Any

from lrhb._vectors.arrays import State


def _kept(whole: str = "", **in_part: State) -> State:
    return dict.fromkeys(whole.split()) | in_part


POINT = _kept("x f g h has_f has_g has_h is_finite evaluation optimality sensitivity")
RUN = _kept(
    "request review_is_due budget noise units history",
    drift=_kept("origin forecast"),
    points=_kept(iterate=POINT, best=POINT, trial=POINT),
    judge=_kept("exit gradient_is_exact", progress=_kept("start_f earlier_fall"), margins=_kept("sides")),
)
POLL = "stage queue position best_trial rotation face_rotation"
STATES = {
    "LRHB": _kept(
        basis=_kept("storage columns T metric is_free needs_gram_matrix reduced_hessian"), diagonal=_kept("entries")
    ),
    "BOPT": _kept("matrix has_no_curvature is_warm", rays=_kept("diagonal_in_use diagonal_learnt")),
    "PDProj": _kept("correction is_warm", barrier=_kept("v mu first_mu")),
    "Cubic": _kept("form weights unit_of_f model constraints matrix"),
    "GSS": _kept(
        "scale sizing told_points told_values tangentially_unsuccessful",
        search=_kept(
            f"cache iterate cache_hits step_size epsilon variation curvature is_resolved failed_polls {POLL}",
            guide=_kept("model radius values_fitted"),
        ),
    ),
}
MINIMIZE = _kept(
    "start_checksum",
    differences=_kept("fitted_steps fits are_central fit_is_due"),
    hessian=_kept("form pattern calls x g has_started is_blank is_scaled strategy"),
)
NEW_NAMES = {
    "judge": "termination",
    "earlier_fall": "earlier_decrease",
    "sides": "bounds",
    "drift": "predictor",
    "forecast": "prediction",
    "guide": "search_step",
    "correction": "system",
}


def upgrade(document: State) -> State:
    kept = _kept("method problem ranks", run=RUN, state=STATES[document["method"]], minimize=MINIMIZE)
    document = _select(kept, document)
    document["run"]["inner_bounds"] = document["run"]["termination"].pop("margins")
    if document["method"] == "LRHB":
        document["state"]["preconditioned"] = None
    if "form" in document["state"]:
        document["state"]["form"] = document["state"]["form"].replace("curved", "nonlinear")
    return {**document, "working": None}


def _select(kept: State | None, value: Any) -> Any:
    if kept is None or not isinstance(value, dict):
        return value
    return {NEW_NAMES.get(name, name): _select(kept[name], entry) for name, entry in value.items() if name in kept}
