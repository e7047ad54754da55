"""The module names that users' pickles hold, and that must go on leading to the same things.

A pickle refers to a class or function by its module. The public ones call theirs "lrhb", and the private ones
that a pickle needs call theirs this one, so that the package's own modules may move.
"""

import sys
import types
from typing import Any

from lrhb._front.checkpoints import load
from lrhb._front.diagnostics.covariance import covariance
from lrhb._front.diagnostics.gradient import check_gradient
from lrhb._front.for_scipy import called_by_scipy, fmin_l_bfgs_b, scipy_method
from lrhb._front.many.starts import minimize_many
from lrhb._front.minimize import minimize
from lrhb._front.plot import plot_history
from lrhb._methods.lrhb.inverse_hessian import Factors, borrow, preconditioned_inverse
from lrhb._solver.classes import BOPT, GSS, LRHB, SQP, Cubic, PDProj
from lrhb._solver.result import Result
from lrhb._solver.snapshot import unpickle
from lrhb._termination.exits import Status

UpdatingCubic = Cubic  # in pickles of version 2, a `Cubic` without a Hessian

# As the release that wrote checkpoints of version 1 had them.
FORMER_MODULES: dict[str, dict[str, Any]] = {
    "lrhb._core": {},
    "lrhb._core.snapshot": {"unpickle": unpickle},
    "lrhb._core.status": {"Status": Status},
    "lrhb._checkpoints": {"load": load},
    "lrhb._many": {"minimize_many": minimize_many},
    "lrhb._minimize": {"minimize": minimize, "scipy_method": scipy_method, "_called_by_scipy": called_by_scipy},
    "lrhb._plot": {"plot_history": plot_history},
    "lrhb._methods.bopt.solver": {"BOPT": BOPT},
    "lrhb._methods.cubic.solver": {"Cubic": Cubic},
    "lrhb._methods.gss.solver": {"GSS": GSS},
    "lrhb._methods.lrhb.solver": {"LRHB": LRHB},
    "lrhb._methods.pdproj.solver": {"PDProj": PDProj},
}


def fix_names() -> None:
    functions = check_gradient, covariance, fmin_l_bfgs_b, load, minimize, minimize_many, plot_history, scipy_method
    for public in (Status, BOPT, GSS, LRHB, SQP, Cubic, PDProj, *functions):
        public.__module__ = "lrhb"
    for private in (called_by_scipy, unpickle, borrow, preconditioned_inverse, Factors, Result):
        private.__module__ = __name__
    for name, members in FORMER_MODULES.items():
        module = sys.modules[name] = types.ModuleType(name)
        vars(module).update(members, __path__=[])
