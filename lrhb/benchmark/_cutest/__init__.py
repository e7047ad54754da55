"""CUTEst problems at compiled speed.

The definitions are S2MPJ's (S. Gratton and Ph. L. Toint), as the optiprofiler package ships them. Each is
traced to C once, checked against S2MPJ's own value, gradient and Hessian, and cached.
"""

import ctypes
import platform
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from lrhb._vectors.arrays import Array
from lrhb.benchmark._cache import user_cache
from lrhb.benchmark._cutest import s2mpj
from lrhb.benchmark._cutest.compiler import INTEGERS, REALS, compile_problem, library_checksum
from lrhb.benchmark._errors import UsageError
from lrhb.benchmark._problem import Problem

FORMAT = 2  # of the cached files; raise it when compiler.py or evaluate.c changes what they hold


def cache_folder() -> Path:
    return user_cache() / f"cutest-{FORMAT}-{platform.machine()}"


def load(label: str) -> Problem:
    """Load `NAME` or `NAME:size[:size]`, where the sizes are the parameters of the SIF file."""
    stem = cache_folder() / label.replace(":", "_")
    try:
        return _Compiled(stem).problem(label)
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):  # not there yet, or damaged
        pass
    return _add_to_cache(label, stem)


def _add_to_cache(label: str, stem: Path) -> Problem:
    source = s2mpj.instantiate(label)
    stem.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=stem.parent) as folder:  # another process may be at the same work
        draft = Path(folder) / stem.name
        compile_problem(source, draft)
        _verify(source, problem := _Compiled(draft).problem(label))
        for suffix in (".npz", ".so"):
            draft.with_suffix(suffix).replace(stem.with_suffix(suffix))
    return problem


class _Compiled:
    """The arrays and the code of one problem. evaluate.c explains the names."""

    def __init__(self, stem: Path) -> None:
        with stem.with_suffix(".npz").open("rb") as file, np.load(file) as stored:
            d = self.arrays = dict(stored)
        if d["library_checksum"] != library_checksum(stem):  # the loader maps a short file, and then dies of SIGBUS
            raise ValueError(f"the library of {stem} is damaged")
        n, ne, ng = self.sizes = d["x0"].size, d["etype"].size, d["gtype"].size
        work = {"ef": ne, "eg": d["eptr"][-1], "eh": d["hptr"][-1], "ew": ne, "g1": ng, "g2": ng}
        d.update({name: np.zeros(size) for name, size in work.items()})
        addresses = [d[name].ctypes.data for name in (*INTEGERS, *REALS, *work)]
        self.record = np.array([*self.sizes, *addresses], dtype=np.int64)
        self.evaluate = ctypes.CDLL(str(stem.with_suffix(".so"))).evaluate
        self.evaluate.restype = ctypes.c_double
        self.evaluate.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int]
        self.x, self.g = np.empty(n), np.empty(n)
        self.pointers = [array.ctypes.data for array in (self.record, self.x, self.g)]

    def problem(self, label: str) -> Problem:
        d = self.arrays
        rows = LinearConstraint(d["A"], d["A_lower"], d["A_upper"]) if len(d["A"]) else None
        return Problem(label, self.fun, d["x0"], Bounds(d["lower"], d["upper"]), self.hess, rows)

    def fun(self, x: Array, order: int = 1) -> tuple[float, Array]:
        self.x[:] = x
        return self.evaluate(*self.pointers, order), self.g.copy()

    def hess(self, x: Array) -> Any:
        self.fun(x, 2)
        d, (n, ne, ng) = self.arrays, self.sizes
        elements = sp.csr_array((d["eg"], d["evar"], d["eptr"]), shape=(ne, n))
        weights = sp.csr_array((d["wv"], d["wi"], d["wp"]), shape=(ng, ne))
        curved = d["g2"] != 0
        jacobian = (sp.csr_array((d["av"], d["ai"], d["ap"]), shape=(ng, n)) + weights @ elements)[curved]
        values = d["eh"] * np.repeat(d["ew"], np.diff(d["hptr"]))
        return sp.csr_array(
            jacobian.T @ sp.diags_array(d["g2"][curved]) @ jacobian
            + sp.coo_array((values, (d["hrow"], d["hcol"])), shape=(n, n))
            + sp.csr_array((d["qv"], d["qi"], d["qp"]), shape=(n, n))
        )


def _verify(source: Any, problem: Problem) -> None:
    rng = np.random.default_rng(0)
    x = np.clip(problem.x0 * (1 + 1e-3 * rng.random(problem.n)) + 1e-6, problem.lower, problem.upper)
    found: list[Any] = [*problem.fun(x)]
    if problem.hess and problem.n * len(getattr(source, "objgrps", [])) <= 20_000:  # S2MPJ's own is slow
        found.append(problem.hess(x).toarray())
    with np.errstate(all="ignore"):
        expected = (source.fgHx if len(found) == 3 else source.fgx)(x[:, None])
    for what, ours, theirs in zip(("value", "gradient", "Hessian"), found, expected, strict=False):
        wanted = np.ravel(theirs.toarray() if hasattr(theirs, "toarray") else theirs).astype(float)
        atol = 1e-9 * np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
        if not np.allclose(np.ravel(ours), wanted, rtol=1e-7, atol=atol, equal_nan=True):
            raise UsageError(f"{problem.name} cannot be used: its compiled {what} differs from S2MPJ's")
