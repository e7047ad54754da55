"""The solvers that can be compared, behind one call."""

import ast
import functools
import hashlib
import importlib
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple

import numpy as np
import scipy
import scipy.optimize
from scipy.optimize import LinearConstraint, OptimizeResult

import lrhb
from lrhb._parts.options import rules_of
from lrhb._solver.classes import CLASSES, family_of
from lrhb._termination.exits import new_result
from lrhb._vectors.arrays import Array
from lrhb.benchmark import _fortran, _tao
from lrhb.benchmark._errors import UsageError, suggestion
from lrhb.benchmark._problem import Objective, Problem

Callback = Callable[[Array], None] | None


class Call(NamedTuple):
    """One solve. `fun` is the problem's objective as a stopping rule watches it.

    With `differences`, a method of lrhb or SciPy is given no derivative.
    """

    problem: Problem
    fun: Objective
    x0: Array
    callback: Callback
    differences: bool = False


class Method(NamedTuple):
    """`order` is that of the derivatives it is given. `tests_off` are the options that keep it running."""

    family: str
    name: str
    order: int
    takes_rows: bool
    tests_off: Mapping[str, Any]


_MANY = 10**6
_NO_LIMITS = {"maxiter": _MANY, "maxfun": _MANY}
_NO_TESTS = {"gtol": 0, "ftol": 0, **_NO_LIMITS}
_LAST_RADIUS = 1e-12
SOLVERS = {
    "lrhb": Method("lrhb", "lrhb", 1, False, _NO_TESTS),
    "bopt": Method("lrhb", "bopt", 1, False, _NO_TESTS),
    "pdproj": Method("lrhb", "pdproj", 2, False, _NO_TESTS),
    "cubic": Method("lrhb", "cubic", 2, True, _NO_TESTS),
    "sqp": Method("lrhb", "sqp", 1, True, _NO_TESTS),
    "gss": Method("lrhb", "gss", 0, True, {"xtol": _LAST_RADIUS, **_NO_LIMITS}),
    "fortran-lbfgsb": Method("fortran", "L-BFGS-B", 1, False, _NO_TESTS),
    "tao-bqnls": Method("petsc4py", "bqnls", 1, False, _NO_TESTS),
    "scipy-lbfgsb": Method("scipy", "L-BFGS-B", 1, False, _NO_TESTS),
    "scipy-tnc": Method("scipy", "TNC", 1, False, {"gtol": 0, "ftol": 0, "xtol": 0, "maxfun": _MANY}),
    "scipy-slsqp": Method("scipy", "SLSQP", 1, True, {"ftol": 1e-30, "maxiter": _MANY}),
    "scipy-trust-constr": Method("scipy", "trust-constr", 2, True, {"gtol": 0, "xtol": 0, "maxiter": _MANY}),
    "scipy-cobyqa": Method(
        "scipy", "COBYQA", 0, True, {"final_tr_radius": _LAST_RADIUS, "maxfev": _MANY, "maxiter": _MANY}
    ),
    "scipy-cobyla": Method("scipy", "COBYLA", 0, True, {"tol": _LAST_RADIUS, "maxiter": _MANY}),
    "scipy-powell": Method("scipy", "Powell", 0, False, {"xtol": _LAST_RADIUS, "ftol": 0, "maxfev": _MANY}),
    "scipy-nelder-mead": Method("scipy", "Nelder-Mead", 0, False, {"xatol": 0, "fatol": 0, "maxfev": _MANY}),
    "nlopt-lbfgs": Method("nlopt", "LD_LBFGS", 1, False, {"ftol": 0, "maxfun": _MANY}),
    "nlopt-tnewton": Method("nlopt", "LD_TNEWTON_PRECOND_RESTART", 1, False, {"ftol": 0, "maxfun": _MANY}),
    "nlopt-bobyqa": Method("nlopt", "LN_BOBYQA", 0, False, {"ftol": 0, "maxfun": _MANY}),
}
_NLOPT_DEFAULTS = {"maxcor": 10, "ftol": 2.2e-9, "maxfun": 15000}


class Solver:
    """A solver as the command line names it: NAME[:option=value...]."""

    def __init__(self, text: str) -> None:
        name, *settings = text.split(":")
        if name.lower() not in SOLVERS:
            raise UsageError(f"no solver is called {name!r}{suggestion(name, SOLVERS)}: see `lrhb list`")
        self.text, self.method = text, SOLVERS[name.lower()]
        self.options = dict(_setting(text, setting) for setting in settings)
        self.version = _version(self.method.family, self.method.name)
        self._check_options()

    def _check_options(self) -> None:
        record = family_of(CLASSES[self.method.name]).options if self.method.family == "lrhb" else None
        known = _peer_options(self.method) if record is None else list(rules_of(record))
        for name in self.options.keys() - known:
            raise UsageError(f"{self.text}: there is no option {name!r}{suggestion(name, known)}")
        try:
            if record is not None:
                record.parse(self.options)
        except (TypeError, ValueError) as error:
            raise UsageError(f"{self.text}: {error}") from None

    def solve(self, call: Call, own_tests: bool) -> OptimizeResult:
        options = self.options if own_tests else {**self.method.tests_off, **self.options}
        given = call.fun, call.x0, call.problem.lower, call.problem.upper, call.callback
        if self.method.family == "fortran":
            return _fortran.minimize(*given, **options)
        if self.method.family == "petsc4py":
            return _tao.minimize(self.method.name, *given, **options)
        return (_solve_by_nlopt if self.method.family == "nlopt" else _solve_by_minimize)(self.method, call, options)


def is_available(text: str) -> bool:
    try:
        Solver(text)
    except UsageError:
        return False
    return True


def _setting(text: str, setting: str) -> tuple[str, Any]:
    name, equals, value = setting.partition("=")
    if not equals:
        raise UsageError(f"{text}: write each option as :name=value, not {setting!r}")
    try:
        return name, ast.literal_eval(value.capitalize())
    except (ValueError, SyntaxError):
        return name, float(value) if value.lstrip("-") == "inf" else value


def _peer_options(method: Method) -> list[str]:
    if method.family == "scipy":
        text = scipy.optimize.show_options("minimize", method.name, disp=False)  # type: ignore[call-overload]
        described = [line.split(" :")[0].split(",") for line in text.splitlines() if " : " in line]
        return [*method.tests_off, *(name.strip() for names in described for name in names)]
    own = _fortran.minimize if method.family == "fortran" else _tao.minimize
    return list(_NLOPT_DEFAULTS if method.family == "nlopt" else own.__kwdefaults__ or ())


def _solve_by_minimize(method: Method, call: Call, options: Mapping[str, Any]) -> OptimizeResult:
    minimize: Any = lrhb.minimize if method.family == "lrhb" else scipy.optimize.minimize
    problem, given = call.problem, dict[str, Any]()
    order = 0 if call.differences else method.order
    if order > 0:
        given["jac"] = True
    if order > 1:
        given["hess"] = problem.hess
    if problem.constraints:
        given["constraints"] = problem.constraints if method.family == "lrhb" else _by_kind(*problem.constraints)
    callback = call.callback
    if callback is not None:
        given["callback"] = lambda xk, *_: callback(xk)
    fun = call.fun if order else lambda x: call.fun(x)[0]
    result: OptimizeResult = minimize(
        fun, call.x0, method=method.name, bounds=problem.bounds, options=dict(options), **given
    )
    return result


def _by_kind(rows: Any) -> list[LinearConstraint]:
    """SciPy's solvers want equalities apart from inequalities."""
    equal = rows.lb == rows.ub
    return [LinearConstraint(rows.A[kind], rows.lb[kind], rows.ub[kind]) for kind in (equal, ~equal) if kind.any()]


def _solve_by_nlopt(method: Method, call: Call, options: Mapping[str, Any]) -> OptimizeResult:
    import nlopt

    settings = {**_NLOPT_DEFAULTS, **options}
    best = new_result(x=call.x0, fun=np.inf, nit=None)
    raised: list[BaseException] = []

    def objective(x: Array, gradient: Array) -> float:
        if raised:
            return np.inf
        try:
            f, g = call.fun(x)
        except BaseException as error:  # NLopt cannot pass it on
            raised.append(error)
            optimiser.force_stop()
            return np.inf
        if gradient.size:
            gradient[:] = g
        if f < best.fun:
            best.update(x=x.copy(), fun=f)
        return float(f)

    optimiser = nlopt.opt(getattr(nlopt, method.name), call.problem.n)
    optimiser.set_min_objective(objective)
    optimiser.set_lower_bounds(call.problem.lower)
    optimiser.set_upper_bounds(call.problem.upper)
    optimiser.set_vector_storage(int(settings["maxcor"]))
    optimiser.set_ftol_rel(settings["ftol"])
    optimiser.set_maxeval(int(settings["maxfun"]))
    optimiser.set_exceptions_enabled(False)  # else a failed line search loses the result
    optimiser.optimize(call.x0)
    if raised:
        raise raised[0]
    code = optimiser.last_optimize_result()
    best.update(success=0 < code < nlopt.MAXEVAL_REACHED, message=f"NLopt returned {code}")
    return best


@functools.cache
def _version(family: str, name: str) -> str:
    """What must be unchanged for a stored run to stand. Raises if the solver is not installed."""
    if family == "lrhb":
        digest = hashlib.sha256()
        for file in _files(resources.files("lrhb"), {"benchmark", "__pycache__", *CLASSES} - {name, "sqp"}):
            digest.update(file.read_bytes())
        return f"lrhb {digest.hexdigest()[:12]}"
    if family == "fortran":
        return _fortran.library()._name
    try:
        return f"{family} {importlib.import_module(family).__version__}"
    except ImportError:
        command = "conda install -c conda-forge" if family == "petsc4py" else "pip install"  # PyPI has only its source
        raise UsageError(f"{family} is not installed: {command} {family}") from None


def _files(folder: Traversable, left_out: set[str]) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name not in left_out:
            yield from _files(entry, left_out) if entry.is_dir() else [entry]
