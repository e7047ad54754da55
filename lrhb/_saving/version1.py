"""From format 1 to format 2.

Format 1 held the attributes of the classes of its release by their names, and the basis in that release's
blocks of rows. All that is known of those is here, so that the rest of the package is free to change.
"""

from typing import Any

import numpy as np

from lrhb._vectors.arrays import State

STAGES = (  # what the run awaits, and the judge's inquiry
    ("start", "none"),
    ("forecast", "none"),
    ("method", "none"),
    ("judge", "noise for the method"),
    ("judge", "noise for the exit"),
    ("judge", "gradient"),
    ("judge", "true bounds"),
    ("last gradient", "none"),
    ("nothing", "none"),
)
PADDING, BLOCK, LONG_BLOCK, LONG_FROM = 8, 256, 1024, 131072  # rows
EXPLICIT_UP_TO = 12  # variables, for storage="auto"


def _taken(old: State, same: str = "", **renamed: str) -> State:
    return {name: old[name] for name in same.split()} | {name: old[was] for name, was in renamed.items()}


def _nth(words: tuple[Any, ...], index: int) -> Any:
    return dict(enumerate(words))[index]


def upgrade(document: State) -> State:
    arguments, state = document["arguments"], document["state"]
    method = {"LRHB": _lrhb, "BOPT": _bopt, "PDProj": _pdproj, "Cubic": _cubic, "GSS": _gss}[document["method"]]
    return {
        "method": document["method"],
        "problem": {"rows": None, **arguments},
        "run": _run(state, arguments),
        "state": method(state, document),
        "minimize": document["minimize"] and _minimize(document["minimize"]),
        "ranks": document.get("ranks"),
    }


def _widened(halves: Any) -> Any:
    return np.left_shift(halves, 32, dtype=np.uint64).view(float)


def _units(state: State, arguments: State) -> State:
    """A run that has begun in one unit goes on in it."""
    scale, shape = arguments["options"]["x_scale"], arguments["lower"].shape
    if scale is not None:
        scale = np.array(scale if scale.shape == (np.prod(shape),) else np.broadcast_to(scale, shape)).ravel()
    is_fixed = scale is not None or arguments["options"]["preset"] == "paper"
    return {
        "scale": scale,
        "common": 1.0,
        "start_size": state["_monitor"]["start_size"],
        "are_settled": is_fixed or state["_njev"] > 0,
    }


def _run(state: State, arguments: State) -> State:
    n = arguments["lower"].size
    extra, monitor = state["extra"], state["_monitor"]
    awaits, inquiry = _nth(STAGES, state["_stage"])
    return {
        "awaits": awaits,
        "request": _taken(extra["points"], f="needs_f", g="needs_g", h="needs_h"),
        "review_is_due": False,
        "points": _points(extra["points"]),
        "units": _units(state, arguments),
        "budget": {
            **_taken(state, nit="_nit", nfev="_nfev", njev="_njev", nhev="_nhev", seconds_inside="_seconds_inside"),
            **{"seconds": extra["seconds"], "on_differences": 0, "on_probes": 0},
        },
        "noise": _taken(monitor, "precision", measured_level="measured_noise", measured_at_f="measured_at")
        | {"gradient_factor": 1.0},
        "gradient_peaks": {"sizes": _widened(monitor["peak"][:n])},
        "judge": _termination(state, inquiry),
        "drift": extra["drift"] and extra["drift"]["extra"],
        "history": state["_history"] and state["_history"]["extra"],
    }


def _points(old: State) -> State:
    roles = {"iterate": old["current"], "best": old["best"], "trial": old["trial"]}
    first = {index: role for role, index in reversed(roles.items())}
    return {
        role: _point(old[f"point{index}"], old[f"hessian{index}"]) if first[index] == role else first[index]
        for role, index in roles.items()
    }


def _point(old: State, hessian: State | None) -> State:
    return {
        **_taken(old, "x f g has_f has_g has_h step optimality sensitivity reach", is_finite="ok", evaluation="serial"),
        **_taken(old, relative_gradient="relative", active_bounds="active", steepest_slope="steepest"),
        **_taken(old, largest_move="move", trapezoid_change="estimate", left_slope="left", right_slope="right"),
        **{"size": np.nan, "relative_move": np.nan, "linear_change": np.nan},
        **{"resting y'inv(D)y": 0.0, "resting_share": 0.0},
        **{"h": _hessian(hessian), "s'y": old["sy"], "s'Ds": old["sds"], "y'inv(D)y": old["yhy"]},
    }


def _hessian(old: State | None) -> State | None:
    if old is None or "indices" not in old:
        return old and {"form": "dense", "entries": old["data"]}
    return {"form": "sparse", **_taken(old, entries="data", columns="indices", row_starts="indptr")}


def _termination(state: State, inquiry: str) -> State:
    old, margins, probe = state["extra"]["probe"], state["extra"]["margins"], None
    if inquiry.startswith("noise"):
        probe = {"form": "noise", **_taken(old, "changes spacing level", taken="count"), "is_confirming": False}
    elif inquiry == "gradient":
        probe = {"form": "gradient", **_taken(old, "first last group worst_group", is_confirming="confirming")}
        probe |= _taken(old, worst_error="worst", told_slope="told", measured_slope="measured")
        probe["ratios"] = np.array([np.inf, -np.inf, 0])
    held = _taken(state, status="_held_status", message="_held_message")
    progress = {
        **_taken(state["_monitor"], "start_f previous_f reference_f reference_optimality", idle_iterations="idle"),
        **dict.fromkeys(("slope_ratio", "gain", "earlier_gain", "predicted_gain"), np.nan),
        **{"stretch_f": np.inf, "stretch_optimality": np.inf, "stretch_end": 7500, "earlier_fall": 0.0},
        **{"predictions_borne_out": 0, "is_wary": False, "travel": np.inf if state["_nit"] else 0.0},
        "start_span": max(1.0, abs(state["_monitor"]["start_f"])),
    }
    return {
        "exit": _taken(state, status="_status", message="_message"),
        "held_exit": None if held["status"] == -1 else held,
        "inquiry": inquiry,
        "probe": probe,
        **_taken(state, noise_measured_at_evaluation="_noise_serial", promised_decrease="_promise"),
        **_taken(state, unexplained_change="_misfit", met_a_wall="_at_wall", gradient_is_exact="_exact_gradient"),
        "progress": progress,
        "bundle": None,
        "margins": margins and _taken(margins, sides="inner", tried_true_bounds="has_landed"),
    }


def _search(old: State) -> State:
    counts = _taken(old, "step noise trials refusals contradictions", is_going_back="going_back")
    return counts | _taken(old, longest_step="longest", promised_decrease="promise")


def _line_search(old: State) -> State:
    ends = {end: _taken(old[end], "step change", left_slope="left", right_slope="right") for end in ("low", "high")}
    return _search(old) | ends | _taken(old, "slope kink_trials", is_bracketed="bracketed") | {"is_weak": False}


def _recovery(old: State, document: State) -> State:
    tried = 0 if document["arguments"]["options"]["preset"] == "paper" else old["remedy"]  # it has no remedies now
    return {
        "remedies_tried": tried,
        **_taken(old, idle_iterations_excused="patience", promised_decrease="most_promised"),
    }


def _lrhb(state: State, document: State) -> State:
    learnt = _taken(state, entries="_diagonal", iterations_since_metric="_metric_age", drift_rate="_drift_rate")
    return {
        "basis": _basis(state["_basis"], document["arguments"]["options"], document.get("ranks")),
        "direction": state["_path"]["direction"],
        "search": _line_search(state["_search"]),
        "recovery": _recovery(state["_recovery"], document),
        "diagonal": None if state["_diagonal"] is None else learnt,
        "scout": None,
    }


def _basis(old: State, options: State, ranks: State | None) -> State:
    n, rank, slots = old["metric"].size, old["rank"], old["order"].size
    rows = -(-n // PADDING) * PADDING
    block = max(PADDING, min(rows, LONG_BLOCK if rows >= LONG_FROM else BLOCK))
    blocks = old["storage"].reshape(-1, slots, block)[:, old["order"][:rank]]
    stride = round(old["triangle"].size ** 0.5)
    storage = options["storage"]
    if storage == "auto":  # it was explicit only in one process, and then had one slot more than its memory
        is_explicit = ranks is None and n <= EXPLICIT_UP_TO and slots == min(options["maxcor"], n) + 1
        storage = "compact" if blocks.dtype == np.uint32 else "explicit" if is_explicit else "implicit"
    return {
        "storage": storage,
        "columns": blocks.transpose(1, 0, 2).reshape(rank, len(blocks) * block)[:, :n],
        "T": old["triangle"].reshape(stride, stride)[:rank, :rank],
        "metric": abs(old["metric"]),
        "is_free": old["metric"] > 0,
        **_taken(old, "epsilon gradient_norm", metric_drift="drift", needs_gram_matrix="suspect"),
        "reduced_hessian": _reduced_hessian(old["curvature"], stride),
    }


def _reduced_hessian(old: State, stride: int) -> State:
    numbers = old["numbers"].reshape(-1, stride)[:, : old["rank"]]
    if "count" not in old:
        return {"form": "factor", "sigma": old["sigma"], "R": numbers[: old["rank"]]}
    s, y = (np.roll(half[: old["count"]], -old["newest"] - 1, axis=0) for half in np.split(numbers, 2))
    return {"form": "pairs", "sigma": old["sigma"], "S": s, "Y": y}


def _bopt(state: State, document: State) -> State:
    options, search, diagonal = document["arguments"]["options"], state["_search"], state["_rays"]["diagonal"]
    in_use, learnt = diagonal, None
    if options["preset"] != "paper" and options["preconditioner"] is None:  # two halves in each double
        bits = diagonal.view(np.uint64)
        in_use, learnt = _widened(bits), _widened(bits >> 32)
    brackets = "slack low high best_step best_change last_quotient descends"
    return {
        "rays": {"direction": state["_rays"]["direction"], "diagonal_in_use": in_use, "diagonal_learnt": learnt},
        "matrix": state["_matrix"] and _taken(state["_matrix"], "learnt", in_use="frozen"),
        "search": _search(search) | _taken(search, brackets, nu="rate", is_interpolated="interpolated"),
        "recovery": _recovery(state["_recovery"], document),
        **{"lambda": state["_lambda"], "p'Bp": state["_square"]},
        **_taken(state, nu="_nu", omega="_omega", last_step="_step", linear_change="_linear"),
        **_taken(state, directions_since_restart="_age", has_no_curvature="_is_fresh", is_warm="_is_warm"),
        **_taken(state, fits_a_parabola="_is_quadratic", trial_is_chosen="_chosen"),
    }


def _pdproj(state: State, document: State) -> State:
    barrier = state["_barrier"]
    landing = _taken(state, sides="_sides", mu="_landing_mu", revisited_evaluation="_revisited")
    return {
        "barrier": {
            "v": barrier["v"].reshape(3, -1),
            "direction": barrier["path"]["direction"].reshape(3, -1),
            **_taken(barrier, "mu first_mu tilt"),
        },
        "correction": state["_system"] | {"iterations": None},
        "search": _line_search(state["_search"]),
        "recovery": _recovery({"remedy": min(state["_failures"], 3), "patience": 0, "most_promised": np.nan}, document),
        "trial": _nth(("start", "search", "landing", "return", "revisit"), state["_phase"]),
        **_taken(state, idle_iterations="_idle", refusals="_refusals", expected_decrease="_expected"),
        **_taken(state, trial_is_chosen="_chosen", is_centred="_centred", is_warm="_warm"),
        "landing": None if document["arguments"]["options"]["preset"] == "paper" else landing,
    }


def _cubic(state: State, document: State) -> State:
    return {
        "form": "faces",
        "weights": _taken(state["_weights"], initial_rho="initial", latest_rho="latest"),
        "trial": _nth(("interior", "magical", "boundary", "leaving", "escape"), state["_kind"]),
        **_taken(state, step="_step", outside_step="_outside", rho="_rho", outside_rho="_outside_rho"),
        **_taken(state, required_decrease="_required", unit_of_f="_f_unit", trials="_trials"),
        **_taken(state, contradictions="_contradictions", last_iteration_at_a_wall="_wall_nit"),
        "trial_is_chosen": state["_accepted"],
    }


def _gss(state: State, document: State) -> State:
    own = state["extra"]["gss"]
    search, guide = own["search"], own["search"]["guide"]
    values = search["cache"]["extra"]["values"]
    has_model = document["arguments"]["options"]["model"]  # without one the stages differ, so a whole poll follows
    return {
        **_taken(own, "scale told_points told_values"),
        "sizing": None,
        "tangentially_unsuccessful": own["tangential"].astype(np.int64),
        "search": {
            "cache": search["cache"]["extra"],
            "guide": {
                "model": _taken(guide["model"], "gradient", eigenvalues="curvatures", eigenvectors="axes"),
                **_taken(guide, "radius misses", values_fitted="fitted", predicted_change="promise"),
                **_taken(guide, step_length="length", step_leaves_face="leaves", stays_on_face="stays"),
            },
            "stage": None if search["stage"] == -1 else search["stage"] if has_model else 0,
            **_taken(search, "position vertex_polls epsilon variation curvature slopes core_won model_won is_resolved"),
            **_taken(search, iterate="here", best_trial="winner", cache_hits="hits", rotation="turn"),
            **_taken(search, step_size="step", was_eased="eased", face_rotation="turn"),
            "f_at_rays": float(values[search["here"]]) if search["here"] < len(values) else 0.0,
            **_taken(search["extra"], "queue", failed_polls="failures"),
        },
    }


def _minimize(old: State) -> State:
    differences, source = old["state"]["differences"], old["state"]["hessian"]
    if differences is not None:
        differences = {
            **_taken(differences, "fits start_f", fitted_steps="fitted", are_central="central"),
            **_taken(differences, fit_is_due="fit_due", steps_are_unsuited="unsuited"),
            "review": _taken(differences, "trials", fitted_at_f="fitted_at", iteration="nit"),
        }
    hessian = source and _hessian_source(source, old["sources"].split()[-1])
    return {"start_checksum": old["start"], "differences": differences, "hessian": hessian}


def _hessian_source(old: State, kind: str) -> State:
    if kind == "Updates":
        own = _taken(old, "x g is_blank", has_started="started", strategy="extra")
        return {"form": "updates", **own, "is_scaled": False, "review": {"renewed_at_f": old["renewed_at"]}}
    form = {"Matrices": "matrices", "Products": "products", "GradientDifferences": "differences"}[kind]
    calls = _taken(old, "calls" if kind == "Products" else "")
    return {"form": form, "pattern": _hessian(old["columns"]["extra"]["pattern"]), **calls}
