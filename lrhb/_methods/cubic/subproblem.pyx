"""Problem (28): the cubic model at an iterate, and two ways to minimise it over the feasible steps."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt

from lrhb._parts.hessians.dense cimport (
    as_vector, cholesky, combination, flags, inner, is_small, length_of, norm, sized, times,
)
from lrhb._vectors.space cimport data

import numpy as np
import scipy.sparse

from lrhb._methods.cubic.krylov import KrylovModel
from lrhb._methods.cubic.secular import FreeModel
from lrhb._parts.hessians.operators import Operator
from lrhb._parts.polyhedra import polytope

cnp.import_array()

THETA = 1.0  # of (32)
ARMIJO = 1e-4  # the usual constant
cdef double FEW_ULPS = polytope.FEW_ULPS
cdef Py_ssize_t DENSE_SIZE = 100  # up to here a sparse matrix costs more in overhead than it saves
cdef int GRADIENT_STEPS = 200  # after these, (27) takes the place of (32)
cdef int BACKTRACK = 4, BACKTRACKS = 60  # the steps span 36 decades
cdef int MOST_FACES = 100, FACES_EACH = 5  # against cycling, at most MOST_FACES + FACES_EACH m faces are visited
cdef double MODEL_ROUNDING = 1e-13  # the relative rounding error of the model's value
cdef double RHO_ERROR_MARGIN = 10  # times the change in that value which an inexact rho can cause
cdef double RHO_TOLERANCE = 1.001  # a face is solved for some weight in [rho, RHO_TOLERANCE rho]
cdef int DETOURS = 4  # gradient steps allowed where the minimiser of a face is out of reach


# The model


cpdef scaled(h, units):
    if isinstance(h, Operator):
        return h.scaled(units)
    if not cnp.PyArray_Check(h):
        diagonal = scipy.sparse.diags_array(units)
        return scipy.sparse.csr_array(diagonal @ h @ diagonal)
    cdef Py_ssize_t i, j, n = len(h)
    cdef cnp.ndarray given = sized(h.ravel(), n * n), scale = sized(units, n)
    cdef cnp.ndarray matrix = cnp.PyArray_EMPTY(2, [n, n], cnp.NPY_DOUBLE, 0)
    for i in range(n):
        for j in range(n):
            data(matrix)[i * n + j] = data(given)[i * n + j] * data(scale)[j] * data(scale)[i]
    return matrix


cdef principal_block(h, rows):
    if cnp.PyArray_Check(h):
        return h.take(rows, 0).take(rows, 1)
    return h.block(rows) if isinstance(h, Operator) else h[rows][:, rows]


cdef dense_if_small(h):
    return h if cnp.PyArray_Check(h) or isinstance(h, Operator) or h.shape[0] > DENSE_SIZE else h.toarray()


cpdef free_model(g, h, double offset=0, double blur=0):
    return KrylovModel(g, h, offset) if isinstance(h, Operator) else FreeModel(g, h, offset, blur)


cdef class Model:
    """m(s) = g's + s'Hs / 2 + rho |s|^3 for s in `region`, which holds s = 0."""

    def __init__(self, region, g, h):
        self.region, self.g, self.h = region, as_vector(g), dense_if_small(h)
        self.origin = cnp.PyArray_ZEROS(self.g.ndim, self.g.shape, cnp.NPY_DOUBLE, 0)

    @property
    def face(self):
        """The face that holds the iterate."""
        if self._face is None:
            self._face = self.region.face_at(self.origin)
        return self._face

    @property
    def closure(self):
        if self._closure is None:
            self._closure = self.region.holding(self.face)
        return self._closure

    @property
    def cone(self):
        """The feasible directions."""
        if self._cone is None:
            low, high = self.region.low, self.region.high
            self._cone = self.region.with_bounds(np.where(low < 0, -np.inf, 0.0), np.where(high > 0, np.inf, 0.0))
        return self._cone

    cpdef bint is_interior(self, s) except -1:
        """Condition (1), for a step along the face."""
        return self.region.longest_step(self.origin, s) > 1

    def is_plainly_convex(self):
        """Where that is cheap to see."""
        return is_small(self.h) and cholesky(self.h, 0.0) is not None

    cdef bint deserves_staying(self, double share) except -1:
        """Test (40)."""
        if self.face.dimension == 0:
            return False
        downhill = combination(-1, self.g, 0, None)
        return norm(self.closure.projected_step(downhill)) >= share * norm(self.region.projected_step(downhill))

    cdef double slope_along(self, s) except? -1:
        return inner(self.g, as_vector(s))

    cpdef double curvature(self, s) except? -1:
        cdef cnp.ndarray step = as_vector(s)
        return inner(step, times(self.h, step))

    cpdef double taylor(self, s) except? -1:
        return self.slope_along(s) + self.curvature(s) / 2

    cpdef cnp.ndarray gradient(self, s, double rho):
        cdef cnp.ndarray step = as_vector(s)
        return combination(1, combination(1, self.g, 1, times(self.h, step)), 3 * rho * length_of(step), step)

    cpdef double change(self, s, new, double rho) except? -1:
        """m(new) - m(s), without the cancellation of a plain difference."""
        cdef cnp.ndarray start = as_vector(s), end = as_vector(new), middle = combination(0.5, start, 0.5, end)
        cdef double near = length_of(start), far = length_of(end)
        if near + far == 0:
            return 0
        cdef double cubic = 2 * rho * (near + far - near * (far / (near + far)))
        cdef cnp.ndarray slopes = combination(1, combination(1, self.g, 1, times(self.h, middle)), cubic, middle)
        return inner(combination(1, end, -1, start), slopes)

    cdef double residual(self, s, double rho) except -1:
        """The length of the model's projected gradient: the left side of (32)."""
        return norm(self.region.around(s).projected_step(-self.gradient(s, rho)))

    cpdef tuple reduced_hessian(self, face):
        """Q'HQ, and the rounding error that forming it leaves in its curvature."""
        free = face.free
        block = self.h if len(free) == len(self.g) else principal_block(self.h, free)
        if face.basis is None:
            return dense_if_small(block), 0.0
        reduced = face.basis.T @ np.asarray(block @ face.basis)
        return (reduced + reduced.T) / 2, FEW_ULPS * float(abs(block).max())

    cpdef on_face(self, face, anchor):
        """The model as a function of y, where s = anchor + Qy and the anchor is orthogonal to Q."""
        full = self.gradient(anchor, 0)
        g = as_vector(face.reduce(full))
        if face.basis is not None and length_of(g) <= FEW_ULPS * norm(full[face.free]):
            g = np.zeros(g.size)
        h, blur = self.reduced_hessian(face)
        return free_model(g, h, norm(anchor), blur)


# Its minimisers


cdef class Solution:
    """A feasible step `s` that satisfies (25), and whether it satisfies (32) too."""

    def __init__(self, s, bint is_accurate):
        self.s, self.is_accurate = s, is_accurate


cdef bint is_accurate(Model model, s, double rho, double theta) except -1:
    """Condition (32), as far as rounding lets it be tested."""
    return model.residual(s, rho) <= max(theta * norm(s) ** 2, 2 * FEW_ULPS * norm(model.g))


cpdef Solution by_projected_gradients(Model model, double rho):
    """The paper's solver: the projected gradient method, whose searches all start at the unit step."""
    s = model.origin
    for _ in range(GRADIENT_STEPS):
        PyErr_CheckSignals()
        new = gradient_step(model, s, model.gradient(s, rho), rho, 1)
        if new is None:
            break
        s = new
        if is_accurate(model, s, rho, THETA):
            return Solution(s, True)
    return Solution(s, False)


cdef gradient_step(Model model, s, gradient, double rho, double length):
    """Armijo's search along the projected gradient."""
    cdef double slope
    for _ in range(BACKTRACKS):
        new = model.region.project(moved(s, -length, gradient))
        if new is not None:
            slope = gradient @ moved(new, -1, s)
            if slope == 0:
                return None
            if -INFINITY < model.change(s, new, rho) <= <double>ARMIJO * slope < 0:
                return new
        length /= BACKTRACK
    return None


cpdef Solution by_faces(Model model, double rho, start):
    """Go from face to face, towards the exact minimiser of the model on each, with projected searches.

    Constraints are released at the minimiser of a face, so that no face comes twice. For rho = 0, returns
    None on meeting a face on which the model has no minimiser.
    """
    cdef int detours = 0
    cdef double value, error, previous = INFINITY
    region, s, face = model.region, start, binding_face(model, start, rho)
    for _ in range(MOST_FACES + FACES_EACH * len(region.low)):
        PyErr_CheckSignals()
        target = minimiser_on(model, face, s, rho)
        if target is None:
            return None
        direction = moved(target, -1, s)
        new = search(model, region.holding(face), s, direction, rho)
        if region.longest_step(s, direction) >= 1:
            s = s if new is None else new
            held, face = face.held, binding_face(model, s, rho)
            if is_subset(held, face.held):
                return Solution(s, True)
            value = model.change(model.origin, s, rho)
            error = -MODEL_ROUNDING * value + RHO_ERROR_MARGIN * (RHO_TOLERANCE - 1) ** 2 * rho * norm(s) ** 3
            if not previous - value > error:
                break  # what is released is rounding error
            previous = value
            continue
        if new is None and detours < DETOURS:
            new, detours = cauchy_step(model, s, rho), detours + 1
        if new is None:
            break
        s, face = new, region.face_at(new)
    return Solution(s, is_accurate(model, s, rho, THETA + rho))


cdef binding_face(Model model, s, double rho):
    """The face of the active constraints that the model presses against."""
    at_low, at_high = model.region.active(s)
    weights = as_vector(model.region.multipliers(model.gradient(s, rho), at_low, at_high))
    return model.region.face(have_sign(weights, 1), have_sign(weights, -1))


cdef minimiser_on(Model model, face, s, double rho):
    if face.dimension == 0:
        return s
    anchor = moved(s, -1, face.expand(face.reduce(s)))
    free = model.on_face(face, anchor)
    y = free.cubic(rho, RHO_TOLERANCE * rho, norm(s)).s if rho > 0 else free.newton()
    return None if y is None else moved(anchor, 1, face.expand(y))


cdef search(Model model, closure, s, direction, double rho):
    """A lower point on the projected path to s + direction, no nearer than the first new constraint."""
    cdef double first, change, lowest, ratio, step = 1
    cdef bint is_bent = False
    blocked, first = closure.advance(s, direction)
    best, lowest = (blocked if first > 0 else None), model.change(s, blocked, rho)
    if not lowest <= 0:
        best, lowest = None, 0
    trials, ratio = closure.path_search
    for _ in range(trials):
        if step <= first:
            break
        new = closure.project(moved(s, step, direction))
        change = INFINITY if new is None else model.change(s, new, rho)
        if change < lowest:
            best = new
            lowest = change
            is_bent = True
        elif is_bent:
            break
        step /= ratio
    return best


cdef cauchy_step(Model model, s, double rho):
    """A projected gradient step, from the length that suits the curvature along it."""
    gradient = model.gradient(s, rho)
    tangent = model.region.around(s).projected_step(-gradient)
    cdef double slope = norm(tangent)
    if not slope > 0:
        return None
    cdef double curvature = fabs(model.curvature(tangent / slope)) + 6 * rho * norm(s) + sqrt(3 * rho * slope)
    return gradient_step(model, s, gradient, rho, 1 / curvature)


cdef cnp.ndarray moved(s, double step, direction):
    return combination(1, as_vector(s), step, as_vector(direction))


cdef cnp.ndarray have_sign(cnp.ndarray weights, double sign):
    cdef cnp.ndarray mask = cnp.PyArray_EMPTY(weights.ndim, weights.shape, cnp.NPY_BOOL, 0)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(mask)):
        flags(mask)[i] = sign * data(weights)[i] > 0
    return mask


cdef bint is_subset(some, others) except -1:
    cdef Py_ssize_t i, n = len(some)
    cdef cnp.ndarray part = sized(some, n, cnp.NPY_BOOL), whole = sized(others, n, cnp.NPY_BOOL)
    for i in range(n):
        if flags(part)[i] and not flags(whole)[i]:
            return False
    return True
