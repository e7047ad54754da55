"""The default method with a preconditioner that is not diagonal. docs/meshes.md describes it."""

from libc.math cimport isnan

from lrhb._methods.lrhb.reduced_hessian cimport TunedReducedHessian
from lrhb._methods.method cimport Run
from lrhb._parts.point cimport Point
from lrhb._parts.recovery cimport RESCALE
from lrhb._parts.scaling cimport first_step

import functools

import numpy as np

from lrhb._methods.lrhb.inverse_hessian import PreconditionedInverse
from lrhb._parts.quasi_newton.preconditioned import PreconditionedBFGS
from lrhb._saving.records import load_state, state_of

cdef double FITS = 2  # B fits f if the curvatures of all steps, relative to B, are within this factor
# B has misled the model if a verification finds MISLED times the predicted decrease. Once may be a saddle.
cdef double MISLED = 100
cdef int MOST_MISLEADINGS = 2


cdef class Preconditioned(TunedReducedHessian):
    """It has the same path and search, with directions from `model`.

    If the preconditioner leads to a stall or to false claims, it is set aside for the rest of the solve, and the base
    class goes on alone. So a poor one can cost evaluations, but not the minimum.
    """

    cdef readonly object model
    cdef public bint is_set_aside
    cdef public int misleadings
    cdef public double predicted_decrease

    SAVED = ("is_set_aside", "misleadings", "predicted_decrease")

    def __init__(self, Run run, options):
        TunedReducedHessian.__init__(self, run, options)
        self.model = PreconditionedBFGS(run.preconditioner, self.space.n, options.columns, self.space.comm)

    cpdef prepare(self):
        self.misleadings = 0
        self._set_aside(False)

    cdef int _set_aside(self, bint is_set_aside) except -1:
        """Also tell the verification what it may use."""
        model = self.model
        self.is_set_aside = is_set_aside
        self.points.diagonal = self.diagonal if is_set_aside else None
        self.points.inverse, self.points.is_preconditioned = None, not is_set_aside
        if not is_set_aside and 0 < model.most <= FITS * model.least:
            self.points.inverse = functools.partial(scaled_solve, model)
        return 0

    cpdef begin(self):
        if self.is_set_aside:
            return TunedReducedHessian.begin(self)
        self.recovery.reset()
        self._start_search()

    cdef int _start_search(self) except -1:
        if self.is_set_aside:
            return TunedReducedHessian._start_search(self)
        cdef Point point = self.points.current
        cdef double step
        box, direction = self.run.box, self.path.direction
        at_lower, at_upper = point.x <= box.lower, point.x >= box.upper
        with np.errstate(all="ignore"):
            free = ~((at_lower & (point.g >= 0)) | (at_upper & (point.g <= 0)))
            direction[...] = self.model.direction(point.g, free)
            # These variables have g_i d_i > 0, so the direction descends all the more without them.
            direction[(at_lower & (direction < 0)) | (at_upper & (direction > 0))] = 0
            if isnan(self.model.sigma) and point.optimality > 0:
                step = first_step(point, box, self.run.units, direction)
                direction *= step
                self.model.rescale(1 / step)
        self._set_aside(False)
        cdef Point trial = self.points.trial_at(1)
        cdef double slope = self.path.slopes(0, point.g)[1]
        self.predicted_decrease = -slope / 2
        return self._search_along(slope, point.optimality == 0, trial)

    cdef int _learn_and_search(self, Point previous) except -1:
        if self.is_set_aside:
            return TunedReducedHessian._learn_and_search(self, previous)
        cdef Point point = self.points.current
        with np.errstate(all="ignore"):
            self.model.update(point.x - previous.x, point.g - previous.g, point.step)
        return self._start_search()

    cpdef follow_step(self, Point previous):
        if self.is_set_aside:
            return TunedReducedHessian.follow_step(self, previous)
        self.misleadings += previous.f - self.points.current.f > MISLED * self.predicted_decrease > 0
        if self.misleadings >= MOST_MISLEADINGS:
            self._reclaim_basis()
            self.basis.clear(1)
            self._set_aside(True)
        if self.is_set_aside or isnan(self.model.sigma) or self.points.current.evaluation < previous.evaluation:
            return self.begin()
        self.recovery.reset()
        self._learn_and_search(previous)

    cdef int _apply_remedy(self) except -1:
        if self.recovery.remedies_tried == RESCALE:
            self._set_aside(True)
        if self.is_set_aside:
            return TunedReducedHessian._apply_remedy(self)
        self.model.forget()
        return self._start_search()

    cpdef complete_result(self, result, Point point):
        if not self.is_set_aside:
            result["hess_inv"] = PreconditionedInverse(self.model)
            return
        TunedReducedHessian.complete_result(self, result, point)
        result["message"] += " The preconditioner stopped helping, and the run ended without it."

    def model_diagonals(self):
        return TunedReducedHessian.model_diagonals(self) if self.is_set_aside else None

    def get_state(self):
        return {**TunedReducedHessian.get_state(self), "preconditioned": state_of(self.model)}

    def set_state(self, record):
        TunedReducedHessian.set_state(self, record)
        load_state(self.model, record["preconditioned"])
        self._set_aside(self.is_set_aside)


def scaled_solve(model, v):
    return model.preconditioner.solve(v, model.free) / model.sigma
