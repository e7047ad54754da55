"""The ways a run can end, and what the user is told of each."""

import functools
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from lrhb._budget.budget import Budget

new_result: Callable[..., OptimizeResult] = OptimizeResult  # whose stubs lack the constructor of a dict


class Status(IntEnum):
    """Why a run ended. The values 0, 1 and 2 mean what they mean in SciPy's L-BFGS-B."""

    RUNNING = -1
    CONVERGED = 0
    LIMIT_REACHED = 1
    STALLED = 2
    NOISE_LIMITED = 3
    TARGET_REACHED = 4
    GRADIENT_MISMATCH = 5
    UNBOUNDED = 6
    BAD_START = 7
    INFEASIBLE = 8
    INTERRUPTED = 9
    STOPPED_BY_CALLBACK = 99


class Exit(NamedTuple):
    status: Status
    message: str


SUCCESSES = frozenset({Status.CONVERGED, Status.NOISE_LIMITED, Status.TARGET_REACHED})
STUCK = frozenset({Status.STALLED, Status.NOISE_LIMITED})

RUNNING = Exit(Status.RUNNING, "The run has not ended: x is the best point so far.")

# Successes. Only the termination test names these.


def _converged(test: str) -> Exit:
    return Exit(Status.CONVERGED, f"Converged: {test}.")


STATIONARY = _converged("the projected gradient is zero")
AT_NONSMOOTH_POINT = _converged("f is nonsmooth at x, and the gradients at nearby points cancel")
UBOPT_TEST = _converged("the projected gradient and the change in f meet the test of UBOPT")
INTERIOR_TEST = _converged("the scaled gradient times the distance to the bounds is at most 1e-5")
AT_VERTEX = _converged("x is a vertex of the feasible set, and f rises along every edge from it")
ONLY_POINT = _converged("the equalities and fixed variables leave no other point")


@functools.lru_cache(16)
def gradient_test(gtol: float, kind: str = "projected") -> Exit:
    return _converged(f"the {kind} gradient is at most gtol={gtol:g}")


@functools.lru_cache(16)
def small_decrease_left(rtol: float) -> Exit:
    return _converged(f"the estimated remaining decrease in f is below rtol={rtol:.2g} (relative), or within rounding")


def with_ignored(exit: Exit, name: str, count: int) -> Exit:
    others = f" and {count - 1} more" if count > 1 else ""
    return exit._replace(message=f"{exit.message} Component {name}{others} of x had no measurable effect on f.")


def with_factor(exit: Exit, factor: float) -> Exit:
    return exit._replace(message=f"{exit.message} The gradient seems to be off by a constant factor of {factor:.3g}.")


def reduction_test(ftol: float) -> Exit:
    return _converged(f"the relative reduction of f in the last iteration is at most ftol={ftol:g}")


def small_step(xtol: float) -> Exit:
    return _converged(f"no step of the poll lowers f enough, and the step size fell below xtol={xtol:g}")


def target_reached(ftarget: float) -> Exit:
    message = f"Target reached: f is at most ftarget={ftarget:g}. To go lower, lower it or leave it out."
    return Exit(Status.TARGET_REACHED, message)


def noise_limited(noise: float) -> Exit:
    return Exit(
        Status.NOISE_LIMITED,
        f"As accurate as the noise in f allows: f is uncertain by about {noise:.1e}, and steps long enough to show "
        "its curvature find no decrease clear of that. For more digits, compute f and its gradient more accurately.",
    )


# Failures


def _stalled(cause: str) -> Exit:
    return Exit(Status.STALLED, f"Stalled: {cause}")


_DESCRIBE_DOMAIN = "Describe the region where f is defined by bounds or constraints."
STALLED = _stalled(
    "no step lowers f as its gradient predicts. f may be nonsmooth or jump here, or the gradient "
    "may be inexact. Smooth f, compute it more accurately, or try method='gss'."
)
STALLED_UNDER_CONSTRAINTS = _stalled(
    "no step lowers f as the derivatives predict. f or a constraint may be nonsmooth or noisy here, or a derivative "
    "may be inexact. Write abs, max and min with extra variables and smooth constraints, as the manual's page on "
    "constraints shows."
)
STALLED_AT_UNDEFINED = _stalled(
    f"f or its gradient is NaN or infinite just beyond x, in the direction of descent. {_DESCRIBE_DOMAIN}"
)
POOR_JACOBIAN = _stalled(
    "no step lowers the violation of the constraints as their Jacobian predicts. Check the Jacobian, and that the "
    "constraints are smooth."
)
NONSMOOTH_CONSTRAINT = _stalled(
    "a constraint is nonsmooth or noisy near x, and the steps gain little. x is feasible, and probably close to a "
    "solution. To reach it, write abs, max and min with extra variables and smooth constraints, as the manual's page "
    "on constraints shows."
)
POLL_AT_UNDEFINED = _stalled(f"f is NaN or infinite just beyond x, however short the step. {_DESCRIBE_DOMAIN}")
POLL_BELOW_ROUNDING = _stalled("the steps are too short to change x. Give x_scale, or use the default preset.")
BAD_START = Exit(
    Status.BAD_START,
    "Cannot evaluate at the start: the answer at x0 is NaN or infinite. Start where f and its "
    "derivatives are finite, or set bounds that keep x there.",
)
UNBOUNDED = Exit(
    Status.UNBOUNDED,
    "Unbounded below: f kept falling until x or f ran out of range. Check the sign of the objective, or add bounds.",
)
NAN_IN_START = Exit(Status.BAD_START, "Cannot start: x0 holds NaN, and must be finite.")
# SciPy's callers look for its words, so these three messages begin with them.
STOPPED_BY_CALLBACK = Exit(
    Status.STOPPED_BY_CALLBACK, "`callback` raised `StopIteration`. Stopped by the callback: to go on, start from x."
)
SCIPY_LIMITS = {
    "maxiter": "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT",
    "maxfun": "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT",
}


def _spending(budget: Budget) -> str:
    steps = budget.nfev - budget.on_differences - budget.on_probes
    uses = {"steps": steps, "differences": budget.on_differences, "checks of the result": budget.on_probes}
    shares = ", ".join(f"{count} on {use}" for use, count in uses.items() if count or use == "steps")
    advice = " Give jac to save the differences." if budget.on_differences > budget.nfev / 2 else ""
    return f"{budget.nit} iterations took {budget.nfev} evaluations: {shares}.{advice}"


def limit_reached(option: str, budget: Budget) -> Exit:
    name = {"maxiter": "iteration", "maxfun": "evaluation", "maxtime": "time"}[option]
    opening = f"{SCIPY_LIMITS[option]}. " if option in SCIPY_LIMITS else ""
    message = f"Stopped at the {name} limit, {option}={getattr(budget, option):.12g}. Raise it, or start again from x."
    return Exit(Status.LIMIT_REACHED, f"{opening}{message} {_spending(budget)}")


def stagnated(budget: Budget) -> Exit:
    return Exit(
        Status.LIMIT_REACHED,
        f"Stopped at the limit for a run without progress: the second half gained next to nothing. {_spending(budget)} "
        "If the gradient is noisy, give a gtol above that noise. To go on all the same, set maxfun.",
    )


def stalled_in_noise(noise: float) -> Exit:
    return _stalled(
        f"the paper's stopping test is not met, but the decrease that is left is within the noise in f, about "
        f"{noise:.1e}. x may be as good as f can show. The default preset tests for that."
    )


def below_papers_limit(limit: float) -> Exit:
    return Exit(
        Status.UNBOUNDED,
        f"Unbounded below, by the paper's rule: f fell below {limit:g}. For a lower minimum, use the default preset.",
    )


def gradient_mismatch(component: str, told: float, measured: float, peak: float) -> Exit:
    """`peak` is the largest size that the component has had."""
    share = 100 * abs(told - measured) / max(peak, abs(told), abs(measured))
    return Exit(
        Status.GRADIENT_MISMATCH,
        f"The gradient disagrees with f, most in component {component}: it gives {told:.6g} where a difference of f "
        f"gives {measured:.6g}. The error is about {share:.2g}% of that component's largest size in this run. "
        "To go further, correct the gradient or compute it more accurately, or leave jac out to use differences.",
    )


def jacobian_mismatch(component: str, constraint: str, told: float, measured: float) -> Exit:
    return Exit(
        Status.GRADIENT_MISMATCH,
        f"The Jacobian of {constraint} disagrees with its values in component {component} of x: it gives {told:.6g} "
        f"where a difference gives {measured:.6g}. Correct the Jacobian, or leave it out to use differences.",
    )


def start_not_finite(index: int) -> Exit:
    return Exit(Status.BAD_START, f"Cannot start: x0s[{index}] is NaN or infinite, and must be finite.")


def infeasible(reason: str) -> Exit:
    return Exit(Status.INFEASIBLE, f"Infeasible: {reason}. Correct the bounds or the constraints.")


def interrupted(error: BaseException) -> Exit:
    message = f"Interrupted by {type(error).__name__}. x is the best point so far; to go on, start from it."
    return Exit(Status.INTERRUPTED, message)
