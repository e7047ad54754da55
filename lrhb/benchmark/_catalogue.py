"""From the names that users give to problems."""

import contextlib
import functools
import hashlib
import re
import runpy
import sys
import traceback
import zlib
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

from lrhb.benchmark import _cutest
from lrhb.benchmark._cutest import s2mpj
from lrhb.benchmark._errors import UsageError, suggestion
from lrhb.benchmark._models import MODELS
from lrhb.benchmark._problem import Problem
from lrhb.benchmark._quadratics import QUADRATICS

SETS = {
    "bound": "CUTEst problems with bounds",
    "unconstrained": "CUTEst problems without constraints",
    "linear": "CUTEst problems with linear constraints",
    "interior": "the problems of the interior method's paper, at its sizes",
}
MODEL_SIZE = 10_000
NUDGE = 1e-10  # enough to change the rounding errors of a run, and too little to change the problem

_LABEL = re.compile(
    r"(?P<name>[^:]+?)(?P<sizes>(?::[0-9]{1,9}){0,4})(?P<variant>\+(?:start|box|nudge)[0-9]{1,9})?", re.I
)


class UnknownProblem(UsageError):
    """The name or the size is not in the catalogue."""


class Reference(NamedTuple):
    """Enough for another process to load a problem. `file` is empty for those that lrhb ships."""

    name: str
    file: str = ""

    def version(self) -> str:
        return hashlib.sha256(Path(self.file).read_bytes()).hexdigest()[:12] if self.file else ""


@functools.cache
def sizes_in_set(name: str) -> dict[str, int]:
    text = (resources.files(__package__) / "data" / "sets" / f"{name}.txt").read_text(encoding="utf-8")
    return {label: int(n) for label, n in map(str.split, text.splitlines())}


def select(arguments: Iterable[str]) -> list[Reference]:
    """The problems that sets, labels and Python files on a command line stand for."""
    chosen: dict[str, Reference] = {}
    for argument in arguments:
        name, plus, variant = argument.lower().partition("+")
        if argument.endswith(".py"):
            found = references_in(argument)
        elif name in SETS:
            found = [find(label + plus + variant) for label in sizes_in_set(name)]
        else:
            found = [find(argument)]
        for reference in found:
            if chosen.setdefault(reference.name, reference) != reference:
                raise UsageError(f"two problems are called {reference.name!r}: rename one")
    return list(chosen.values())


def references_in(file: str) -> list[Reference]:
    if not Path(file).is_file():
        raise UsageError(f"{file}: there is no such file of problems")
    path = str(Path(file).resolve())
    return [Reference(name, path) for name in _problems_in(path)]


@functools.cache
def _problems_in(file: str) -> dict[str, Problem]:
    sys.path.append(str(Path(file).parent))  # as for a script, the modules beside it can be imported
    try:
        with contextlib.redirect_stdout(sys.stderr):
            problems = runpy.run_path(file).get("PROBLEMS")
    except (Exception, SystemExit) as error:
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise UsageError(f"{place}: {type(error).__name__}: {error}") from error
    if not (isinstance(problems, list | tuple) and problems and all(isinstance(p, Problem) for p in problems)):
        raise UsageError(f"{file} must define PROBLEMS, a list of lrhb.benchmark.Problem")
    if len({problem.name.lower() for problem in problems}) < len(problems):
        raise UsageError(f"{file}: two of its PROBLEMS have the same name")
    return {problem.name: problem for problem in problems}


def plain_name(name: str) -> str:
    """What the spellings of a name share. S2MPJ writes n3PK for 3PK and HUESmMOD for HUES-MOD."""
    return re.sub(r"^n(?=\d)", "", name.lower().removesuffix(".sif").replace("-", "m"))


def split_label(text: str) -> tuple[str, str, str]:
    """The name, the sizes and the variant of NAME[:size...][+startK|+boxK|+nudgeK]."""
    parts = _LABEL.fullmatch(text)
    return (parts["name"], parts["sizes"], (parts["variant"] or "").lower()) if parts else (text, "", "")


@functools.cache
def _cutest_names() -> dict[str, str]:
    return {plain_name(name): name for name in s2mpj.listings()}


@functools.cache
def _labels(name: str) -> dict[int, str]:
    """By size. Where a problem has several parameters, the sets have those that papers use."""
    in_sets = (entry for set_name in SETS for entry in sizes_in_set(set_name).items())
    return s2mpj.listings()[name].labels | {n: label for label, n in in_sets if label.split(":")[0] == name}


def find(text: str, n: int | None = None, own: Iterable[Reference] = ()) -> Reference:
    """Look a name up, among the user's `own` problems first. The text itself never reaches a loader."""
    for reference in own:
        if reference.name.lower() == text.lower():
            return reference
    name, sizes, variant = split_label(text)
    if name.lower() in MODELS and sizes.count(":") <= 1:
        return Reference(name.lower() + (sizes or f":{n or MODEL_SIZE}") + variant)
    try:
        known = _cutest_names().get(plain_name(name))
    except UsageError as error:  # the others may be the user's own
        raise UnknownProblem(f"{text!r:.60} is none of your own, and {error}") from None
    if known is None:
        hint = suggestion(name, [*_cutest_names().values(), *MODELS, *SETS])
        raise UnknownProblem(f"no problem is called {text!r:.60}{hint}")
    if obstacle := s2mpj.listings()[known].obstacle:
        raise UnknownProblem(f"{known} {obstacle}")
    if sizes or n is None:
        return Reference(known + sizes + variant)
    if n not in _labels(known):
        listed = ", ".join(map(str, sorted(_labels(known))))
        raise UnknownProblem(f"{known} is listed with n = {listed}; for other sizes write {known}:PARAMETER")
    return Reference(_labels(known)[n] + variant)


def is_scalable(reference: Reference) -> bool:
    name = split_label(reference.name)[0]
    return not reference.file and (name in MODELS or len(_labels(name)) > 1)


def has_rows(reference: Reference) -> bool:
    if reference.file:
        return bool(load(reference).constraints)
    name = split_label(reference.name)[0]
    return name not in MODELS and s2mpj.listings()[name].has_rows


def load(reference: Reference) -> Problem:
    if reference.file:
        return _problems_in(reference.file)[reference.name]
    name, sizes, variant = split_label(reference.name)
    if name in QUADRATICS:
        problem = QUADRATICS[name](name)
    else:
        problem = MODELS[name](int(sizes[1:])) if name in MODELS else _cutest.load(name + sizes)
    if variant.startswith("+nudge"):
        return _nudged(problem, variant)
    return _varied(problem, variant) if variant else problem


def nudged(reference: Reference, seed: int) -> Reference:
    """The same problem from a start that differs in the tenth digit."""
    return Reference(f"{reference.name}+nudge{seed}")


def _nudged(problem: Problem, variant: str) -> Problem:
    rng = np.random.default_rng(int(variant.removeprefix("+nudge")))
    x0 = problem.x0 + NUDGE * rng.random(problem.n) * (1 + abs(problem.x0))
    x0 = np.clip(x0, problem.lower, problem.upper)
    return Problem(problem.name + variant, problem.fun, x0, problem.bounds, problem.hess, problem.constraints)


def _varied(problem: Problem, variant: str) -> Problem:
    """Move the start by up to a tenth of its size, or put random bounds round it. The name is the seed."""
    name = problem.name + variant
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    lower, upper = problem.lower, problem.upper
    x0 = np.clip(problem.x0, lower, upper)
    size = np.where(x0 == 0, 1, abs(x0))
    if variant.startswith("+start"):
        x0 = np.clip(x0 + 0.1 * size * rng.uniform(-1, 1, problem.n), lower, upper)
    else:
        reach = np.maximum(size, 1) * 10 ** rng.uniform(-1, 1, (2, problem.n))
        below, above = np.where(rng.random((2, problem.n)) < 0.5, reach, np.inf)
        lower, upper = np.maximum(lower, x0 - below), np.minimum(upper, x0 + above)
    return Problem(name, problem.fun, x0, Bounds(lower, upper), problem.hess, problem.constraints)


def load_problem(name: str) -> Problem:
    """A problem by its name on the command line, such as "HS45", "TORSION1:37" or "deblur:1000"."""
    return load(find(name))
