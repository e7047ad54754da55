"""PETSc's TAO, through petsc4py, in one process."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._termination.exits import new_result
from lrhb._vectors.arrays import Array
from lrhb.benchmark._problem import Objective


def minimize(
    name: str,
    fun: Objective,
    x0: Array,
    lower: Array,
    upper: Array,
    callback: Callable[[Array], None] | None = None,
    *,
    maxcor: int = 10,
    ftol: float = 0,
    gtol: float = 1e-8,
    maxiter: int = 15000,
    maxfun: int = 15000,
) -> OptimizeResult:
    """The options have SciPy's names. `gtol` bounds the projected gradient's 2-norm, and TAO has no `ftol`."""
    from petsc4py import PETSc

    def vector(values: Array) -> Any:
        return PETSc.Vec().createWithArray(np.array(values, dtype=float), comm=PETSc.COMM_SELF)

    raised: list[BaseException] = []

    def evaluate(tao: Any, x: Any, g: Any) -> float:
        try:
            f, g.array[:] = (np.nan, np.nan) if raised else fun(x.array_r.copy())
        except BaseException as error:  # PETSc would print it as a fault of its own
            raised.append(error)
            return np.nan
        return float(f)

    def monitor(tao: Any) -> None:
        if raised:
            tao.setConvergedReason(PETSc.TAO.Reason.DIVERGED_USER)
        elif callback is not None and tao.getIterationNumber():
            callback(x.array_r.copy())

    tao, x, settings = PETSc.TAO().create(PETSc.COMM_SELF), vector(x0), PETSc.Options()
    try:
        settings[f"tao_{name}_mat_lmvm_hist_size"] = int(maxcor)
        tao.setType(name)
        tao.setFromOptions()
        tao.setObjectiveGradient(evaluate, vector(x0))
        tao.setVariableBounds(*(vector(np.clip(side, PETSc.NINFINITY, PETSc.INFINITY)) for side in (lower, upper)))
        tao.setTolerances(gatol=gtol, grtol=0, gttol=0)
        tao.setMaximumIterations(int(maxiter))
        tao.setMaximumFunctionEvaluations(int(maxfun))
        tao.setMonitor(monitor)
        try:
            tao.solve(x)
        finally:
            if raised:
                raise raised[0] from None
        nit, f, _, _, _, reason = tao.getSolutionStatus()
        return new_result(x=x.array_r.copy(), fun=f, nit=nit, success=reason > 0, message=f"TAO returned {reason}")
    finally:
        tao.destroy()
