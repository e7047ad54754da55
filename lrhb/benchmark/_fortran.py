"""L-BFGS-B 3.0 in Fortran (Zhu, Byrd, Lu, Nocedal and Morales), driven through its reverse communication."""

import ctypes
import ctypes.util
import functools
import os
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._termination.exits import new_result
from lrhb._vectors.arrays import Array
from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._problem import Objective

_TEXT = 60  # the length of the character arguments
_EPSILON = float(np.finfo(float).eps)


@functools.cache
def _library(given: str | None) -> ctypes.CDLL:
    name = given or ctypes.util.find_library("lbfgsb") or "liblbfgsb.so.0"
    try:
        found = ctypes.CDLL(name)
        found.setulb_.argtypes = [ctypes.c_void_p] * 18 + [ctypes.c_size_t] * 2
        found.setulb_.restype = None
    except (OSError, AttributeError):
        raise UsageError(
            f"the Fortran L-BFGS-B ({name}) was not found. On Debian or Ubuntu: apt install liblbfgsb-dev. "
            "Elsewhere, build version 3.0 as a shared library and put its path in LRHB_LBFGSB"
        ) from None
    return found


def library() -> ctypes.CDLL:
    return _library(os.environ.get("LRHB_LBFGSB"))


def minimize(
    fun: Objective,
    x0: Array,
    lower: Array,
    upper: Array,
    callback: Callable[[Array], None] | None = None,
    *,
    maxcor: int = 10,
    ftol: float = 1e7 * _EPSILON,
    gtol: float = 1e-5,
    maxiter: int = 15000,
    maxfun: int = 15000,
) -> OptimizeResult:
    """The options have SciPy's names and defaults: ftol is factr times the machine precision."""
    n, m = x0.size, int(maxcor)
    work = 2 * m * n + 5 * n + 11 * m * m + 8 * m
    if m < 1 or work >= 2**31:
        raise ValueError(f"maxcor={m}: must be positive, and the workspace must fit 32-bit indices")
    x, f, g = np.array(x0, dtype=float), np.zeros(1), np.zeros(n)
    nbd = np.array([0, 1, 3, 2], dtype=np.int32)[np.isfinite(lower) + 2 * np.isfinite(upper)]
    task, csave = (np.frombuffer(bytearray(text.ljust(_TEXT)), np.uint8) for text in (b"START", b""))
    arguments = {
        "n": np.array([n], np.int32),
        "m": np.array([m], np.int32),
        "x": x,
        "l": np.ascontiguousarray(lower),
        "u": np.ascontiguousarray(upper),
        "nbd": nbd,
        "f": f,
        "g": g,
        "factr": np.array([ftol / _EPSILON]),
        "pgtol": np.array([float(gtol)]),
        "wa": np.zeros(work),
        "iwa": np.zeros(3 * n, np.int32),
        "task": task,
        "iprint": np.array([-1], np.int32),
        "csave": csave,
        "lsave": np.zeros(4, np.int32),
        "isave": np.zeros(44, np.int32),
        "dsave": np.zeros(29),
    }
    setulb = functools.partial(library().setulb_, *(a.ctypes.data for a in arguments.values()), _TEXT, _TEXT)
    nit = nfev = 0
    while True:
        setulb()
        message = task.tobytes().decode().strip()
        if message.startswith("FG"):
            f[0], g[:] = fun(x.copy())
            nfev += 1
            continue
        if message.startswith("NEW_X"):
            nit += 1
            if callback is not None:
                callback(x)
            if nit < maxiter and nfev < maxfun:
                continue
            message = "STOP: the limit on iterations or evaluations was reached"
        success = message.startswith("CONV")
        return new_result(x=x, fun=float(f[0]), jac=g, nit=nit, nfev=nfev, success=success, message=message)
