"""Newton steps that put the active variables exactly on their bounds, which the barrier never does."""

cimport numpy as cnp
from libc.math cimport NAN, fabs, fmax, fmin, isfinite

from lrhb._methods.pdproj.newton cimport NewtonSystem
from lrhb._parts.hessians.dense cimport combination, diagonal_of, flags, new_vector, times
from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._vectors.space cimport data

cnp.import_array()

cdef int ROUNDS = 3  # each takes a factorisation; a guess that needs more was made too early
# The guess will do if the variables that it misplaces offer <= NEGLIGIBLE times the model's decrease.
cdef double NEGLIGIBLE = 1e-6
cdef double DAMPING = 1e-10  # of the diagonal, for a singular Hessian
cdef double FLAT_DAMPING = 1e-100  # for a variable without curvature, which then goes to a bound if it has a slope


cdef cnp.ndarray active_sides(Box box, Point point, cnp.ndarray diagonal):
    """-1 or 1 for the variables that a Newton step of their own would take to the lower or upper bound.

    Without the Hessian's `diagonal`, each curvature is 1.
    """
    cdef cnp.ndarray sides = cnp.PyArray_EMPTY(1, point.x.shape, cnp.NPY_INT8, 0)
    cdef double x, g, curvature, lower, upper
    cdef Py_ssize_t i
    for i in range(box.space.n):
        x, g, curvature = data(point.x)[i], data(point.g)[i], 1 if diagonal is None else fabs(data(diagonal)[i])
        lower, upper = data(box.lower)[i], data(box.upper)[i]
        if g >= curvature * (x - lower) and (g > 0 or x == lower):
            sides_in(sides)[i] = -1
        else:
            sides_in(sides)[i] = -g >= curvature * (upper - x) and (g < 0 or x == upper)
    return sides


cdef double crossover_step(Box box, NewtonSystem system, Point point, cnp.ndarray out) except? -1:
    """Minimise the quadratic model over the box, by correcting a guess at the active set a few times.

    Writes the minimiser into `out` and returns the decrease that the model predicts, or NaN if the guess
    was too far off.
    """
    cdef Py_ssize_t i, n = box.space.n
    cdef cnp.ndarray diagonal = diagonal_of(point.h), sides = active_sides(box, point, diagonal)
    cdef cnp.ndarray target = new_vector(n), damping = new_vector(n), step, forces, model_g
    cdef cnp.ndarray held = cnp.PyArray_EMPTY(1, point.x.shape, cnp.NPY_BOOL, 0)
    cdef const double* lower = data(box.lower)
    cdef const double* upper = data(box.upper)
    cdef double decrease, errors, curvature, aim
    cdef int side, new
    for _ in range(ROUNDS):
        for i in range(n):
            side = sides_in(sides)[i]
            flags(held)[i] = side != 0 or lower[i] == upper[i]
            data(target)[i] = lower[i] if side < 0 else upper[i] if side > 0 else data(point.x)[i]
            data(damping)[i] = DAMPING * fabs(data(diagonal)[i]) or FLAT_DAMPING
        model_g = model_gradient(point, target)
        if not (system.factor(point.h, held, None, model_g) or system.factor(point.h, held, damping, model_g)):
            break
        step = system.solve(model_g)
        for i in range(n):
            data(target)[i] -= data(step)[i]
            data(out)[i] = fmin(fmax(data(target)[i], lower[i]), upper[i])
            if data(target)[i] != data(target)[i] or not isfinite(data(out)[i]):
                return NAN
        forces = model_gradient(point, target)
        model_g = model_gradient(point, out)
        decrease = errors = 0
        for i in range(n):
            side, aim, curvature = sides_in(sides)[i], data(target)[i], fabs(data(diagonal)[i])
            decrease -= (data(out)[i] - data(point.x)[i]) * (data(point.g)[i] + data(model_g)[i]) / 2
            if flags(held)[i]:
                new = 0 if side * data(forces)[i] > 0 else side
            else:
                new = -1 if aim < lower[i] else aim > upper[i]
            # The decrease that a misplaced variable still offers; at a degenerate bound it is next to nothing.
            if new != side and lower[i] < upper[i]:
                errors += data(forces)[i] ** 2 / curvature if flags(held)[i] else curvature * (aim - data(out)[i]) ** 2
            sides_in(sides)[i] = new
        if errors <= NEGLIGIBLE * fabs(decrease):
            return decrease
    return NAN


cdef cnp.ndarray model_gradient(Point point, cnp.ndarray x):
    return combination(1, point.g, 1, times(point.h, combination(1, x, -1, point.x)))
