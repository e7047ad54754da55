"""Options as records with rules, and the ones that all methods take."""

import difflib
import functools
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import OptimizeWarning

from lrhb._vectors.arrays import Array

PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__))
LARGEST_COUNT = 2**62
DEFAULT_RTOL = 1e-9  # what is left is only estimated: with 1e-8, obstacle problems end three times that far off
PAPER_LIMITS = {"maxiter": 15000, "maxfun": 15000}  # SciPy's, where a paper names none
# These concern calling the objective, which no solver does.
MINIMIZE_OPTIONS = frozenset({"eps", "finite_diff_rel_step", "workers", "checkpoint", "checkpoint_interval"})


class Rule(NamedTuple):
    """`read` returns the value in its plain form, or raises TypeError or ValueError. `type` is shown in signatures."""

    text: str
    type: str
    read: Callable[[Any], Any]


def _require(holds: object) -> None:
    if not holds:
        raise ValueError


def _real(value: Any) -> float:
    if type(value) in (float, int):
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError
    return float(value)


def number(least: float = -math.inf, most: float = math.inf, *, strict: bool = False) -> Rule:
    """A real number in [least, most], or strictly between them."""

    def read(value: Any) -> float:
        real = _real(value)
        _require(least < real < most if strict else least <= real <= most)
        return real

    sign = "" if strict else "="
    limits = [f" >{sign} {least:g}"] * (least > -math.inf) + [f" <{sign} {most:g}"] * (most < math.inf)
    return Rule("a number" + " and".join(limits), "float | None", read)


def integer(least: int = -LARGEST_COUNT, most: int = LARGEST_COUNT) -> Rule:
    """A whole number; 1e6 will do, and so will inf where there is no upper limit."""

    def read(value: Any) -> int:
        if type(value) is not int:
            real = min(_real(value), LARGEST_COUNT)
            _require(real % 1 == 0)
            value = int(real)
        whole: int = min(value, LARGEST_COUNT)
        _require(least <= whole <= most)
        return whole

    limits = [f" >= {least}"] * (least > -LARGEST_COUNT) + [f" <= {most}"] * (most < LARGEST_COUNT)
    return Rule("an integer" + " and".join(limits), "int | None", read)


def choice(*names: str) -> Rule:
    listed = ", ".join(map(repr, names))

    def read(value: Any) -> str:
        _require(isinstance(value, str) and value.lower() in names)
        return str(value.lower())

    return Rule(f"one of {listed}", f"Literal[{listed}] | None", read)


def _read_flag(value: Any) -> bool:
    return bool(value) if isinstance(value, np.bool_) else _real(value) > 0


def _read_positive_array(value: Any) -> Array:
    _require(not np.iscomplexobj(value))
    array = np.array(value, dtype=float)
    _require(((array >= 1e-150) & (array <= 1e150)).all())
    return array


def _read_limits(value: Any) -> Array:
    _require(not np.iscomplexobj(value))
    array = np.array(value, dtype=float)
    _require((array >= 1e-150).all())
    return array


FLAG = Rule("True or False", "bool | None", _read_flag)
POSITIVE_ARRAY = Rule("positive numbers between 1e-150 and 1e150", "ArrayLike | None", _read_positive_array)
LIMITS = Rule("positive numbers, or infinity for no limit", "ArrayLike | None", _read_limits)


def limit(to_whole: Callable[[float], int]) -> Rule:
    """People write 1e6, or a share of some other limit."""
    whole = integer(0).read

    def read(value: Any) -> Any:
        return whole(to_whole(real) if type(value) is not int and 0 < (real := _real(value)) < math.inf else value)

    return Rule("a number >= 0", "int | float | None", read)


def option(default: Any, rule: Rule) -> Any:
    """Declare a field of an options record."""
    return field(default=default, metadata={"rule": rule})


def read_option(name: str, value: Any, rule: Rule) -> Any:
    try:
        return rule.read(value)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name}={value!r:.200}: must be {rule.text}") from None


def _find_rules(record: type) -> dict[str, Rule]:
    return {entry.name: entry.metadata["rule"] for entry in fields(record)}


rules_of: Callable[[type], dict[str, Rule]] = functools.cache(_find_rules)


def warn_unknown(name: object, known: list[str]) -> None:
    nearest = difflib.get_close_matches(str(name).lower(), [*known, *MINIMIZE_OPTIONS], n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The options are {', '.join(sorted(known))}."
    hint = "Only lrhb.minimize takes it." if name in MINIMIZE_OPTIONS else hint
    warn(f"Unknown option {name!r} is ignored. {hint}", OptimizeWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(PACKAGE_FOLDER + os.sep):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


@dataclass(eq=False, frozen=True)
class Options:
    """What every method takes. `PAPER` holds the defaults that preset="paper" changes.

    `TOL` names the options that the `tol` of minimize sets. Each record's Attributes are shown to users, by `help`
    and in the manual.

    Attributes
    ----------
    preset
        "paper" runs the algorithm, constants and stopping test of the method's paper, without lrhb's changes.
    maxiter
        Maximum number of iterations. If no limit is given, a run continues while it makes progress.
    maxfun
        Maximum number of function evaluations, including those for finite differences.
    maxtime
        Maximum number of seconds, including those spent in the objective. No evaluation begins after that, not even
        for a finite difference or on a worker. The starting point is always evaluated.
    ftarget
        Stop as soon as f is at most this value.
    x_scale
        The size of a typical change in each variable, which is also the length of the first step. By default it is
        estimated from the starting point, the bounds and the first gradient.
    max_step
        Maximum change of a variable: one number, or one for each. f is never evaluated farther than this from the
        current iterate, whether for a step, a finite difference or a check of the result.
    scaling
        With "fixed", the scales of the variables are neither estimated nor updated: they stay at `x_scale`, or at 1.
    history
        Record each iteration in `result.history`.
    disp
        Print a line for each iteration, and a summary with the time spent in the objective and in the solver.
    iprint
        As in L-BFGS-B: 0 prints the summary, k every k-th row too, 99 every row, 100 the final x, 101 every x.
    progress
        Show a progress bar. A log file gets a line after 10 seconds, and then at growing intervals of up to 10
        minutes. It needs the extra `progress`.
    """

    PAPER: ClassVar[Mapping[str, Any]] = {}
    UNSET: ClassVar[Mapping[str, Any]] = {}  # the values that None stands for when a run is compared with a saved one
    PAPER_UNBOUNDED: ClassVar[float] = -math.inf  # the paper calls a problem unbounded once f falls below this
    TOL: ClassVar[tuple[str, ...]] = ("xtol",)

    preset: str = option("default", choice("default", "paper"))
    maxiter: int | None = option(None, limit(math.ceil))  # as in SciPy
    maxfun: int | None = option(None, limit(math.floor))  # a hard limit
    maxtime: float = option(math.inf, number(0))
    ftarget: float = option(-math.inf, number())
    x_scale: Array | None = option(None, POSITIVE_ARRAY)
    max_step: Array | None = option(None, LIMITS)
    scaling: str = option("learnt", choice("learnt", "fixed"))
    history: bool = option(False, FLAG)
    disp: bool = option(False, FLAG)
    iprint: int = option(-1, integer())
    progress: bool = option(False, FLAG)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Check what the user gave. None stands for the default."""
        rules, values = rules_of(cls), {}
        for name, value in given.items():
            if name not in rules:
                warn_unknown(name, list(rules))
            elif value is not None:
                values[name] = read_option(name, value, rules[name])
        return cls(**{**PAPER_LIMITS, **cls.PAPER, **values}) if values.get("preset") == "paper" else cls(**values)


@dataclass(eq=False, frozen=True)
class GradientOptions(Options):
    """What every method that uses a gradient takes.

    Attributes
    ----------
    gtol
        Stop when no component of the projected gradient exceeds this, as SciPy does. It replaces the default test.
    ftol
        Also stop when an iteration lowers f by at most ``ftol * max(abs(f), 1)``, as SciPy does. 0 turns it off.
    rtol
        The tolerance of the default test. The run converges when the estimated remaining decrease in f is below `rtol`
        times the smaller of ``abs(f)`` and the decrease so far. A smaller value gives more digits.
    """

    TOL: ClassVar[tuple[str, ...]] = ("gtol", "ftol")

    gtol: float | None = option(None, number(0))
    ftol: float = option(0.0, number(0))
    rtol: float = option(DEFAULT_RTOL, number(0, 1))
