"""The ways a run can end, and what the user is told of each."""

import functools
from collections.abc import Callable
from enum import IntEnum

from scipy.optimize import OptimizeResult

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


SUCCESSES = frozenset({Status.CONVERGED, Status.NOISE_LIMITED, Status.TARGET_REACHED})
STUCK = frozenset({Status.STALLED, Status.NOISE_LIMITED})

RUNNING = "The run has not ended: x is the best point so far."
STATIONARY = "Converged: the projected gradient is zero."
DEFAULT_TEST = "Converged: the projected gradient is at most 1e-5, and has fallen to 1e-6 of its largest size."
BAD_START = (
    "Cannot evaluate at the start: the answer at x0 is NaN or infinite. Start where f and its "
    "derivatives are finite, or set bounds that keep x there."
)
UNBOUNDED = (
    "Unbounded below: f kept falling until x or f ran out of range. Check the sign of the objective, or add bounds."
)
STOPPED_BY_CALLBACK = "Stopped by the callback, which raised StopIteration. To go on, start from x."
STALLED_AT_WALL = (
    "Stalled: f or its gradient is NaN or infinite just beyond x, in the direction of descent. "
    "Describe the region where f is defined by bounds or constraints."
)
STALLED = (
    "Stalled: no step lowers f as its gradient promises. f may have a kink or a jump here, or the gradient "
    "may be inexact. Smooth f, compute it more accurately, or try method='gss'."
)


@functools.lru_cache(16)
def gradient_test(gtol: float) -> str:
    return f"Converged: the projected gradient is at most gtol={gtol:g}."


def reduction_test(ftol: float) -> str:
    return f"Converged: the relative reduction of f in the last iteration is at most ftol={ftol:g}."


def limit_reached(option: str, value: float) -> str:
    budget = {"maxiter": "iteration", "maxfun": "evaluation", "maxtime": "time"}[option]
    return f"Stopped at the {budget} limit, {option}={value:.12g}. Raise it, or start again from x."


def target_reached(ftarget: float) -> str:
    return f"Target reached: f is at most ftarget={ftarget:g}. To go lower, lower it or leave it out."


def noise_limited(promise: float, noise: float) -> str:
    return (
        f"As accurate as the noise in f allows: the searches from x see a decrease of at most {promise:.1e}, "
        f"and f is uncertain by {noise:.1e}. For more digits, compute f and its gradient more accurately."
    )


def lost_in_noise(noise: float) -> str:
    return (
        f"As accurate as the noise in f allows: f is uncertain by {noise:.1e}, and no difference round x shows "
        "a slope above that. For more digits, give jac, or compute f more accurately."
    )


def gradient_mismatch(component: str, told: float, measured: float) -> str:
    return (
        f"The gradient disagrees with f, most in component {component}: it gives {told:.6g} where a "
        f"difference of f gives {measured:.6g}. Correct the gradient, or leave jac out to use differences."
    )


def interrupted(error: BaseException) -> str:
    return f"Interrupted by {type(error).__name__}. x is the best point so far; to go on, start from it."
