"""How a method with a diagonal scaling starts, and what it tries before it gives up."""

cimport numpy as cnp
from libc.math cimport NAN, fmax, fmin
from libc.stdint cimport int64_t

from lrhb._core.point cimport Point
from lrhb._core.protocol cimport Solver
from lrhb._core.vectors cimport data

import numpy as np

from lrhb._core.state import require

cdef int64_t IDLE_LIMIT = 20  # iterations without measurable progress, in a short run


cdef class Recovery:
    """A stall is often the model's fault: drop the memory; next, take a new scaling too; then give up.

    `most_promised` is the most decrease that any search has expected since the first remedy.
    """

    _fields = ("remedy", "patience", "most_promised")

    cdef void reset(self) noexcept:
        self.remedy, self.most_promised, self.patience = NOTHING, NAN, 0

    cdef bint is_stuck(self, Solver solver, double promise) noexcept:
        """After each iteration, with the promise of its search."""
        if solver._monitor.idle == 0:
            self.reset()
        elif self.remedy != NOTHING:
            self.most_promised = fmax(self.most_promised, promise)
        return solver._monitor.idle > self.patience + IDLE_LIMIT + min(solver._nit // 10, solver._space.total)

    cdef Remedy escalate(self, Solver solver, double promise) noexcept:
        """The next remedy."""
        if self.remedy != NOTHING:
            self.most_promised = fmax(self.most_promised, promise)
        self.patience = solver._monitor.idle
        if self.remedy == RESCALED or (self.remedy == MEMORY_DROPPED and solver._paper):
            return EXHAUSTED
        self.remedy += 1
        return <Remedy>self.remedy

    def _check_state(self):
        require(NOTHING <= self.remedy <= RESCALED and 0 <= self.patience < 2**62, "the remedy in use")


cdef cnp.ndarray peak_scale(Solver solver, cnp.ndarray out):
    """Units in which all variables have had gradients of one size, whatever units they came in."""
    solver._monitor.peak_sizes(out)
    return np.divide(solver._monitor.greatest, out, out=out)


cdef int first_diagonal(Solver solver, scale, cnp.ndarray out) except -1:
    """A guess at the Hessian in units of `scale`. By default, it sizes the first step by x."""
    cdef Point point = solver._current
    cdef double steepest = point.steepest, size = solver._monitor.start_size, curvature = 1
    cdef int64_t i
    if scale is not None:
        with np.errstate(all="ignore"):
            held = np.where(point.g > 0, point.x == solver._box.lower, point.x == solver._box.upper)
            steepest, size = solver._space.maxima(
                abs(point.g * scale)[~held].max(initial=0), abs(point.x / scale).max(initial=1)
            )
    if not solver._paper:
        curvature = fmin(fmax(steepest / size, 1e-300), 1e300)
    if scale is None:
        for i in range(solver._space.n):
            data(out)[i] = curvature
    else:
        with np.errstate(all="ignore"):
            np.clip(curvature / scale / scale, 1e-300, 1e300, out=out)
    return 0
