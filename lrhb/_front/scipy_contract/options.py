"""From the options of one of SciPy's methods to those of the solver that stands in for it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from lrhb._front.dialects import translate
from lrhb._front.for_scipy import MOST_PAIRS
from lrhb._parts.options import DEFAULT_RTOL, MINIMIZE_OPTIONS, integer, number, read_option, rules_of, warn
from lrhb._solver.classes import CLASSES, family_of


class Method(NamedTuple):
    """`tol` names the options that `tol` sets. `steering` has the defaults of those that only SciPy's code can obey."""

    name: str
    solver: str
    takes_bounds: bool
    tol: tuple[str, ...]
    steering: Mapping[str, Any]


_OF_TNC = {
    "scale": None, "offset": None, "mesg_num": None, "maxCGit": -1, "eta": -1, "stepmx": 0, "accuracy": 0, "minfev": 0,
    "xtol": -1, "rescale": -1,
}  # fmt: skip
_OF_BFGS = {"norm": math.inf, "xrtol": 0, "c1": 1e-4, "c2": 0.9, "hess_inv0": None}
METHODS = {
    method.name.lower(): method
    for method in (
        Method("BFGS", "lrhb", False, ("gtol",), _OF_BFGS),
        Method("CG", "lrhb", False, ("gtol",), {"norm": math.inf, "c1": 1e-4, "c2": 0.4}),
        Method("L-BFGS-B", "lrhb", True, ("gtol", "ftol"), {}),
        Method("TNC", "lrhb", True, ("gtol", "ftol"), _OF_TNC),
        Method("SLSQP", "sqp", True, ("ftol",), {}),
    )
}


def steers_scipy(method: Method, options: Mapping[str, Any]) -> bool:
    given = ((options[name], default) for name, default in method.steering.items() if options.get(name) is not None)
    return any(np.ndim(value) > 0 or value != default for value, default in given)


def for_solver(method: Method, options: Mapping[str, Any], tol: Any) -> dict[str, Any]:
    """lrhb's own options pass too."""
    known = rules_of(family_of(CLASSES[method.solver]).options).keys()
    own = {name: value for name, value in options.items() if name not in method.steering and value is not None}
    if own.pop("return_all", False) and method.takes_bounds:
        warn(f"Method {method.name} does not support the return_all option.", RuntimeWarning)
    if unknown := [name for name in own if name not in known and name not in MINIMIZE_OPTIONS]:
        warn(f"Unknown solver options: {', '.join(map(str, unknown))}", OptimizeWarning)
    own = {name: value for name, value in own.items() if name not in unknown}
    if tol is not None:
        own = dict.fromkeys(method.tol, read_option("tol", tol, number(0))) | own
    if method.name == "L-BFGS-B":
        if "maxcor" in own:  # pairs of vectors
            own["maxcor"] = 2 * min(read_option("maxcor", own["maxcor"], integer(1)), MOST_PAIRS)
        return own
    translate("slsqp", own, known)  # as there, disp prints a summary
    for name in ("gtol", "ftol") if method.name == "TNC" else ():
        if name in own and read_option(name, own[name], number()) < 0:  # which asks for the default
            del own[name]
    if method.name == "SLSQP" and "ftol" in own:  # a small one asks for more digits than the default test gives
        own.setdefault("rtol", min(read_option("ftol", own["ftol"], number(0)), DEFAULT_RTOL))
    return own
