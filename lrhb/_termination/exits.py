"""The ways a run can end, and what the user is told of each."""

import functools
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from lrhb._budget.budget import Budget

new_result: Callable[..., OptimizeResult] = OptimizeResult  # whose stubs lack the constructor of a dict


class Status(IntEnum):
    """Why a run ended, as `result.status` gives it. The values 0, 1 and 2 mean what they mean in SciPy's L-BFGS-B.

    `result.success` is True for CONVERGED, NOISE_LIMITED and TARGET_REACHED. `result.message` has the details.

    Attributes
    ----------
    RUNNING
        The run has not ended. The result describes the best point so far.
    CONVERGED
        A stopping test holds at x. The message says which.
    LIMIT_REACHED
        The run reached `maxiter`, `maxfun` or `maxtime`, or it had no limit and stopped making progress.
    STALLED
        No step lowers f, although no stopping test holds. f may be nonsmooth, or undefined near x.
    NOISE_LIMITED
        x is as good as the noise in f allows.
    TARGET_REACHED
        f is at most the option `ftarget`.
    GRADIENT_MISMATCH
        The gradient, or the Jacobian of a constraint, disagrees with finite differences.
    UNBOUNDED
        f seems to have no lower bound.
    BAD_START
        f or a derivative is NaN or infinite at the start.
    INFEASIBLE
        No point was found that satisfies the bounds and constraints.
    INTERRUPTED
        An exception or Ctrl-C ended the run.
    STOPPED_BY_CALLBACK
        The callback raised StopIteration.

    Examples
    --------
    >>> import lrhb
    >>> result = lrhb.minimize(lambda x: (x[0] - 3) ** 4, [0.0], options={"maxiter": 1})
    >>> result.status is lrhb.Status.LIMIT_REACHED, result.status == 1, result.success
    (True, True, False)
    """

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
AT_NONSMOOTH_POINT = _converged("a convex combination of the gradients near x is zero, as at a nonsmooth minimum")
UBOPT_TEST = _converged("the projected gradient and the change in f meet the test of UBOPT")
INTERIOR_TEST = _converged("the scaled gradient times the distance to the bounds is at most 1e-5")
AT_VERTEX = _converged("x is a vertex of the feasible set, and f rises along every edge from it")
ONLY_POINT = _converged("x is the only point that the bounds and equality constraints allow")


@functools.lru_cache(16)
def gradient_test(gtol: float, kind: str = "projected") -> Exit:
    return _converged(f"the {kind} gradient is at most gtol={gtol:g}")


@functools.lru_cache(16)
def small_decrease_left(rtol: float) -> Exit:
    return _converged(f"the estimated remaining decrease in f is below rtol={rtol:.2g} (relative), or within rounding")


def with_ignored(exit: Exit, name: str, count: int) -> Exit:
    which, them = (f"{name} and {count - 1} more", "them") if count > 1 else (name, "it")
    return exit._replace(
        message=f"{exit.message} Component {which} of x had no measurable effect on f, so this may be a plateau. "
        f"Check that f depends on {them}, and is not rounded or integer-valued."
    )


def with_plateau(exit: Exit) -> Exit:
    return exit._replace(
        message=f"{exit.message} But f showed no slope in any direction, so this may be a plateau. Check "
        "that f depends on x, and is not rounded or integer-valued."
    )


def with_factor(exit: Exit, factor: float) -> Exit:
    return exit._replace(message=f"{exit.message} The gradient seems to be off by a constant factor of {factor:.3g}.")


def reduction_test(ftol: float) -> Exit:
    return _converged(f"the relative reduction of f in the last iteration is at most ftol={ftol:g}")


def small_step(xtol: float) -> Exit:
    return _converged(f"the step size fell below xtol={xtol:g}, and no search direction lowers f enough")


def target_reached(ftarget: float) -> Exit:
    message = f"Target reached: f is at most ftarget={ftarget:g}. To continue, give a lower ftarget or none."
    return Exit(Status.TARGET_REACHED, message)


def noise_limited(noise: float) -> Exit:
    return Exit(
        Status.NOISE_LIMITED,
        f"Converged as far as the noise in f allows, which is estimated at {noise:.1e}. For more digits, compute f and "
        "its gradient more accurately.",
    )


# Failures


def _stalled(cause: str) -> Exit:
    return Exit(Status.STALLED, f"Stalled: {cause}")


_DESCRIBE_DOMAIN = "Describe the region where f is defined by bounds or constraints."
_SMOOTH_FORMS = "The manual shows how to write abs, max and min smoothly."
STALLED = _stalled(
    "no step lowers f as its gradient predicts. f may be nonsmooth, noisy or rounded here, or the gradient may be "
    f"inexact. Make f smooth, or compute it more accurately. {_SMOOTH_FORMS}"
)
STALLED_BUT_GSS_APPLIES = STALLED._replace(
    message=f"{STALLED.message} Otherwise try lrhb.minimize with method='gss', which uses no derivatives."
)
STALLED_UNDER_CONSTRAINTS = _stalled(
    "no step lowers f as the derivatives predict. f or a constraint may be nonsmooth or noisy here, or a derivative "
    f"may be inexact. {_SMOOTH_FORMS}"
)
STALLED_AT_UNDEFINED = _stalled(
    f"f or its gradient is NaN or infinite just beyond x, in the direction of descent. {_DESCRIBE_DOMAIN}"
)
POOR_JACOBIAN = _stalled(
    "no step lowers the violation of the constraints as their Jacobian predicts. Check the Jacobian, and that the "
    "constraints are smooth."
)
NONSMOOTH_CONSTRAINT = _stalled(
    "a constraint is nonsmooth or noisy near x, and the steps hardly lower f. x is feasible, and probably close to a "
    f"solution. {_SMOOTH_FORMS}"
)
POLL_AT_UNDEFINED = _stalled(f"f is NaN or infinite just beyond x, however short the step. {_DESCRIBE_DOMAIN}")
POLL_BELOW_ROUNDING = _stalled("the steps are too short to change x. Give x_scale, or use the default preset.")
UNBOUNDED = Exit(
    Status.UNBOUNDED,
    "Unbounded below, as it seems: f kept falling until x or f was too large to go on. Check the sign of the "
    "objective, or add bounds.",
)
NAN_IN_START = Exit(Status.BAD_START, "Cannot start: x0 holds NaN, and must be finite.")
# SciPy's callers look for its words, so the messages of a callback's stop and of these two limits begin with them.
STOPPED_BY_CALLBACK = Exit(Status.STOPPED_BY_CALLBACK, "`callback` raised `StopIteration`. x is the best point so far.")
SCIPY_LIMITS = {
    "maxiter": "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT",
    "maxfun": "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT",
}


def bad_start(fault: str, advice: str) -> Exit:
    return Exit(Status.BAD_START, f"Cannot start: {fault}. {advice}.")


def _spending(budget: Budget) -> str:
    steps = budget.nfev - budget.on_differences - budget.on_probes
    uses = {"steps": steps, "differences": budget.on_differences, "checks of the result": budget.on_probes}
    shares = ", ".join(f"{count} on {use}" for use, count in uses.items() if count or use == "steps")
    advice = " Give jac to save the differences." if budget.on_differences > budget.nfev / 2 else ""
    return f"Evaluations spent: {shares}.{advice}"


def limit_reached(option: str, budget: Budget) -> Exit:
    opening = SCIPY_LIMITS.get(option, "Time limit reached")
    message = f"{opening} ({option}={getattr(budget, option):.12g}). Raise it, or start again from x."
    return Exit(Status.LIMIT_REACHED, f"{message} {_spending(budget)}")


def stagnated(budget: Budget) -> Exit:
    return Exit(
        Status.LIMIT_REACHED,
        f"The second half of the run went by without progress, or with too little. {_spending(budget)} "
        "If the gradient is noisy, give a gtol above that noise. To continue anyway, set maxfun.",
    )


def stalled_in_noise(noise: float) -> Exit:
    return _stalled(
        f"the paper's stopping test is not met, but the predicted decrease is within the noise in f, estimated at "
        f"{noise:.1e}. x may be as good as that noise allows. The default preset tests for this."
    )


def below_papers_limit(limit: float) -> Exit:
    return Exit(
        Status.UNBOUNDED,
        f"Unbounded below, by the paper's rule: f fell below {limit:g}. For a lower minimum, use the default preset.",
    )


def gradient_mismatch(component: str, told: float, measured: float, peak: float) -> Exit:
    """`peak` is the largest size that the component has had."""
    share = float(f"{100 * abs(told - measured) / max(peak, abs(told), abs(measured)):.2g}")
    return Exit(
        Status.GRADIENT_MISMATCH,
        f"The gradient disagrees with f, most in component {component}: it is {told:.6g}, but a finite difference "
        f"estimates {measured:.6g}. The error is about {share:g}% of that component's largest size in this run. "
        "Correct the gradient or compute it more accurately. lrhb.check_gradient tests every component.",
    )


def jacobian_mismatch(component: str, constraint: str, told: float, measured: float) -> Exit:
    return Exit(
        Status.GRADIENT_MISMATCH,
        f"The Jacobian of {constraint} disagrees with its values in component {component} of x: it is {told:.6g}, "
        f"but a finite difference estimates {measured:.6g}. Correct the Jacobian, or compute it more accurately.",
    )


def start_not_finite(index: int) -> Exit:
    return Exit(Status.BAD_START, f"Cannot start: x0s[{index}] is NaN or infinite, and must be finite.")


def infeasible(reason: str) -> Exit:
    return Exit(Status.INFEASIBLE, f"Infeasible: {reason}. Correct the bounds or the constraints.")


def interrupted(error: BaseException) -> Exit:
    message = f"Interrupted by {type(error).__name__}. x is the best point so far. To continue, start from it."
    return Exit(Status.INTERRUPTED, message)
