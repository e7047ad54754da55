"""The Newton equations (6.1), with the inertia correction of Wächter and Biegler."""

cimport numpy as cnp
from libc.math cimport fabs, fmax

from lrhb._parts.hessians.dense cimport cholesky, flags, new_vector
from lrhb._parts.units cimport Units
from lrhb._vectors.space cimport data

from lrhb._parts.hessians.factors import ShiftedFactor
from lrhb._parts.hessians.iterative import IterativeSystem, suits_iterations
from lrhb._parts.hessians.matrices import without
from lrhb._parts.hessians.operators import Operator
from lrhb._saving.records import load_state, state_of

cnp.import_array()

# Their Algorithm IC, except that the most is only what stays in range
cdef double FIRST_DELTA = 1e-4, LEAST_DELTA = 1e-20, MOST_DELTA = 1e300
cdef double DECREASE = 3, INCREASE = 8, FIRST_INCREASE = 100

# The share of the model's decrease that conjugate gradients may leave. A barrier step needs few digits, since mu
# shrinks by a factor of only 5.
cdef double ROUGH = 1e-3, FINE = 1e-14


cdef class NewtonSystem:
    """(H + diag(weights) + delta D) dx = b, in the variables that are not held.

    `delta` is the correction in the present factors, and `last_delta` the last one that was needed.
    """

    SAVED = ("delta", "last_delta")

    def __init__(self, Units units not None):
        self.units = units

    cdef bint factor(self, h, cnp.ndarray held, cnp.ndarray weights, cnp.ndarray b) except -1:
        """Without a correction. Returns whether the matrix is positive definite. b is the first right side."""
        self._load(h, held)
        return self._factor(weights, 0, b, FINE)

    cpdef bint factor_corrected(
        self, h, cnp.ndarray held, cnp.ndarray weights, cnp.ndarray g, double least, cnp.ndarray b=None
    ) except -1:
        """With the first delta from `least` on that will do. Returns False if none will."""
        self._load(h, held)
        cdef double delta = least, unit = self._unit_of_f(g)
        cdef double tolerance = ROUGH if self.way == ITERATIVE and weights.any() else FINE
        while not self._factor(weights, delta and delta * unit, b, tolerance):
            if delta == 0:
                delta = fmax(self.last_delta / DECREASE, LEAST_DELTA) if self.last_delta else FIRST_DELTA
            else:
                delta *= INCREASE if self.last_delta else FIRST_INCREASE
            if not 0 < delta <= MOST_DELTA:
                return False
        self.delta, self.last_delta = delta, delta or self.last_delta
        return True

    cdef cnp.ndarray solve(self, cnp.ndarray b):
        """It overwrites b."""
        self._clear_held(b)
        return self.factors(b) if self.way == DENSE else (self.sparse if self.way == SPARSE else self.large).solve(b)

    cdef void _clear_held(self, cnp.ndarray b) noexcept:
        cdef Py_ssize_t i
        for i in range(b.shape[0]):
            data(b)[i] = 0 if flags(self.held)[i] else data(b)[i]

    cdef int _load(self, h, cnp.ndarray held) except -1:
        cdef Py_ssize_t i
        self.h, self.held = h, held
        for i in range(held.shape[0]):
            if flags(held)[i]:
                self.h = without(h, held)
                break
        self.way = DENSE if cnp.PyArray_Check(h) else ITERATIVE if self._iterates(h) else SPARSE
        if self.way == ITERATIVE:
            self.large = self.large or IterativeSystem()
        elif self.way == SPARSE and self.sparse is None:
            self.sparse = ShiftedFactor(self.h)
        elif self.way == SPARSE:
            self.sparse.replace(self.h)
        return 0

    cdef bint _factor(self, cnp.ndarray weights, double delta, cnp.ndarray b, double tolerance) except -1:
        cdef cnp.ndarray shift = new_vector(self.held.shape[0])
        cdef double weight
        cdef Py_ssize_t i
        for i in range(shift.shape[0]):
            weight = 0 if weights is None else data(weights)[i]
            data(shift)[i] = 1 if flags(self.held)[i] else weight + delta / self.units.of(i) / self.units.of(i)
        if self.way == ITERATIVE:
            self._clear_held(b)
            return self.large.start(self.h, shift, b, tolerance)
        if self.way == SPARSE:
            return self.sparse.factor(shift)
        self.factors = None  # they may be most of the memory in use
        self.factors = cholesky(self.h, shift)
        return self.factors is not None

    def get_state(self):
        return {"iterations": state_of(self.large)}

    def set_state(self, record):
        self.large = record["iterations"] and load_state(IterativeSystem(), record["iterations"])

    # What the default preset does differently.

    cdef bint _iterates(self, h) except -1:
        return isinstance(h, Operator)

    cdef double _unit_of_f(self, cnp.ndarray g) noexcept:
        return 1


cdef class ScaledNewtonSystem(NewtonSystem):
    """The correction is in units of the gradient, so that the unit of f does not matter. Large factors are reused."""

    cdef bint _iterates(self, h) except -1:
        return suits_iterations(h)

    cdef double _unit_of_f(self, cnp.ndarray g) noexcept:
        cdef double steepest = 0
        cdef Py_ssize_t i
        for i in range(g.shape[0]):
            steepest = fmax(steepest, 0 if flags(self.held)[i] else fabs(data(g)[i] * self.units.of(i)))
        return steepest or 1
