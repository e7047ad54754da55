"""The exits in the statuses and words of SciPy and of L-BFGS-B's Fortran code, which their callers test for."""

from lrhb._termination.exits import SCIPY_LIMITS, SUCCESSES, Status

_STOPPED = 99, "`callback` raised `StopIteration`."
_OF_BFGS = {
    "success": (0, "Optimization terminated successfully."),
    "limit": (1, "Maximum number of iterations has been exceeded."),
    "other": (2, "Desired error not necessarily achieved due to precision loss."),
    Status.BAD_START: (3, "NaN result encountered."),
}
# For each of SciPy's methods, its status and message by the kind of exit.
_OF_METHOD: dict[str, dict[object, tuple[int, str]]] = {
    "BFGS": _OF_BFGS,
    "CG": _OF_BFGS,
    "TNC": {
        "success": (0, "Local minimum reached (|pg| ~= 0)"),
        "limit": (3, "Max. number of function evaluations reached"),
        "other": (4, "Linear search failed"),
    },
    "SLSQP": {
        "success": (0, "Optimization terminated successfully"),
        "limit": (9, "Iteration limit reached"),
        "other": (8, "Positive directional derivative for linesearch"),
        Status.INFEASIBLE: (4, "Inequality constraints incompatible"),
    },
}


def of_minimize(method: str, status: Status, message: str) -> tuple[int, str]:
    """A success, a limit and a callback's stop get SciPy's exact text. After any other failure, lrhb's follows it."""
    if status == Status.STOPPED_BY_CALLBACK:
        return _STOPPED
    kind = "success" if status in SUCCESSES else "limit" if status == Status.LIMIT_REACHED else "other"
    if method == "L-BFGS-B":
        return ("success", "limit", "other").index(kind), fortran_task(with_first_word(status, message))
    code, text = _OF_METHOD[method].get(status, _OF_METHOD[method][kind])
    is_scipys = kind == "success" or message.startswith(tuple(SCIPY_LIMITS.values()))
    return code, text if is_scipys else message if kind == "limit" else f"{text.rstrip('.')}. {message}"


def with_one_success(status: Status) -> Status:
    return Status.CONVERGED if status in SUCCESSES else status


def with_first_word(status: Status, message: str) -> str:
    """That by which L-BFGS-B's messages give the kind of exit."""
    stopped = status in (Status.LIMIT_REACHED, Status.STOPPED_BY_CALLBACK)
    word = "CONVERGENCE: " if status in SUCCESSES else "STOP: " if stopped else "ABNORMAL: "
    return message if message.startswith((word, "`callback`")) else word + _without_opening(message)


def _without_opening(message: str) -> str:
    for opening in ("Converged: ", "Converged ", "Stalled: "):
        message = message.removeprefix(opening)
    return message


def fortran_task(message: str) -> str:
    """From a message with its first word: L-BFGS-B's own text, where it has the same exit."""
    texts = {
        **{text: text for text in SCIPY_LIMITS.values()},
        "`callback`": "STOP: CALLBACK REQUESTED HALT",
        "CONVERGENCE: the projected gradient is": "CONVERGENCE: NORM OF PROJECTED GRADIENT <= PGTOL",
        "CONVERGENCE: the relative reduction": "CONVERGENCE: RELATIVE REDUCTION OF F <= FACTR*EPSMCH",
    }
    return next((text for opening, text in texts.items() if message.startswith(opening)), message)


def setulb_task(status: Status, message: str) -> str:
    """The Fortran code's own spelling. It ends by its test of the reduction where noise leaves none."""
    if status not in SUCCESSES:
        return "ABNORMAL_TERMINATION_IN_LNSRCH"
    if message.startswith("Converged: the projected gradient is"):
        return "CONVERGENCE: NORM_OF_PROJECTED_GRADIENT_<=_PGTOL"
    return "CONVERGENCE: REL_REDUCTION_OF_F_<=_FACTR*EPSMCH"


def of_least_squares(status: Status, message: str) -> tuple[int, str]:
    """SciPy's status for an exit, and the message in terms of the arguments of `least_squares`."""
    message = message.replace(SCIPY_LIMITS["maxfun"], "The maximum number of function evaluations is exceeded")
    message = message.replace("rtol=", "ftol=").replace("maxfun", "max_nfev")
    if status == Status.TARGET_REACHED:
        return 2, "Converged: the residuals are zero, to within their rounding errors."
    if status in SUCCESSES:
        return 1 if message.startswith("Converged: the projected gradient") else 2, message
    return {Status.STOPPED_BY_CALLBACK: -2, Status.GRADIENT_MISMATCH: -1}.get(status, 0), message
