"""A quadratic model of f, refitted to the cached values near the iterate."""

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt

import numpy as np
from scipy.linalg.lapack import dposv, dsyevd

from lrhb._methods.gss.polyhedra import lengths
from lrhb._saving.records import require

# The share of the farthest value's second-order term that is put down to terms of higher order.
cdef double DOUBT = 1e-3
cdef double FREEDOM = 10  # the gradient changes this much more readily than the Hessian
cdef double FLATTEST = 1e-6  # of the greatest curvature: what the metric adds to every one
cdef double NEAREST = 1e-4  # of the step size: a closer value says more about rounding than about f
cdef Py_ssize_t SAMPLE = 100, SAMPLE_EACH = 3  # values in a fit, in all or for each variable; it costs their cube
cdef double RIDGE = 1 + 1e-13  # on the diagonal, so that rounding leaves a Gram matrix definite
cdef double LEAST_SHIFT = 1e-14  # keeps a step along a flat direction finite
cdef double LONG_ENOUGH = 1.1  # the square of a step that is 5% too long for its ball
cdef int NEWTON_STEPS = 20  # on the shift; they converge from one side
cdef double LARGEST = 1e290


cdef class Model:
    """`f(x + s) - f(x)` is about `gradient @ s + s @ hessian @ s / 2`, in the coordinates of the region.

    The Hessian is kept as its eigenvalues, `eigenvalues`, and its eigenvectors, the rows of `eigenvectors`.

    A fit makes the least change that explains the nearest values, as in Powell's methods, with three
    differences. The change is measured in the metric of the Hessian itself, so stiff directions do not spoil
    flat ones. Shrinking the whole Hessian is free, so an early overestimate fades at once. And the values are
    matched only up to a doubt that grows with their distance, so any set of points will do.
    """

    cdef readonly object gradient, eigenvalues, eigenvectors
    cdef readonly Py_ssize_t sample_size
    cdef Py_ssize_t size

    SAVED = ("gradient", "eigenvalues", "eigenvectors")

    def __init__(self, Py_ssize_t size):
        self.size, self.sample_size = size, min(size * (size + 3) // 2, max(SAMPLE, SAMPLE_EACH * size))
        self.gradient, self.eigenvalues, self.eigenvectors = np.zeros(size), np.zeros(size), np.eye(size)

    @property
    def hessian(self):
        return (self.eigenvectors.T * self.eigenvalues).dot(self.eigenvectors)

    def set_hessian(self, hessian):
        """Anything out of range makes the model forget its curvature."""
        self.eigenvalues, self.eigenvectors = eigenpairs(hessian)

    def change(self, step):
        turned = self.eigenvectors.dot(step)
        return float(step.dot(self.gradient) + 0.5 * turned.dot(self.eigenvalues * turned))

    def move(self, step):
        self.add_to_gradient((self.eigenvalues * self.eigenvectors.dot(step)).dot(self.eigenvectors))

    cdef add_to_gradient(self, change):
        self.gradient = self.gradient + change
        if not in_range(self.gradient):
            self.gradient = np.zeros(self.size)

    def fit(self, steps, const double[:] changes, double step_size):
        """Take in the changes of f over these steps from the iterate; an infinite one is ignored."""
        cdef double[::1] distances = lengths(steps)
        chosen = self.nearest(distances, changes, step_size)
        cdef const Py_ssize_t[::1] sample = chosen
        cdef Py_ssize_t i, j, count = sample.shape[0]
        if count == 0:
            return

        # An equation is divided by its distance, so that it speaks of a slope along a unit vector.
        images_array, sides_array = steps.take(chosen, axis=0).dot(self.eigenvectors.T), np.zeros((2, count))
        cdef double[:, ::1] images = images_array, sides = sides_array
        cdef double[::1] misfits = sides[0], bends = sides[1], reach = np.empty(count), metric = self.metric()
        cdef const double[::1] slopes = self.eigenvectors.dot(self.gradient), curvatures = self.eigenvalues
        cdef double distance, near = fmax(step_size, distances[sample[0]])
        for i in range(count):
            distance = distances[sample[i]]
            reach[i], misfits[i] = distance / near, changes[sample[i]] / distance
            for j in range(self.size):
                images[i, j] /= distance
                misfits[i] -= slopes[j] * images[i, j]
                bends[i] += 0.5 * distance * curvatures[j] * images[i, j] * images[i, j]
                images[i, j] *= metric[j]
            misfits[i] -= bends[i]

        cdef double freedom = (FREEDOM * fmax(1, reach[min(count - 1, self.size)])) ** 2
        _, solved, failed = dposv(kernel(images_array, reach, freedom).T, sides_array.T, 0, 1)
        if failed:
            return
        cdef const double[:, :] solutions = solved
        cdef double along = 0, whole = 0
        for i in range(count):
            along += bends[i] * solutions[i, 0]
            whole += bends[i] * solutions[i, 1]
        cdef double shrink = fmin(1, fmax(0, -along / whole)) if whole > 0 else 0

        weights_array, weighted_array = np.empty(count), np.empty((count, self.size))
        cdef double[::1] weights = weights_array
        cdef double[:, ::1] weighted = weighted_array
        for i in range(count):
            weights[i] = solutions[i, 0] + shrink * solutions[i, 1]
            for j in range(self.size):
                images[i, j] *= metric[j]
                weighted[i, j] = weights[i] * reach[i] / (2 * near) * images[i, j]
        self.add_to_gradient(freedom * weights_array.dot(images_array).dot(self.eigenvectors))
        turned_array = weighted_array.T.dot(images_array)
        cdef double[:, :] turned = turned_array
        for j in range(self.size):
            turned[j, j] += (1 - shrink) * curvatures[j]
        self.set_hessian(self.eigenvectors.T.dot(turned_array).dot(self.eigenvectors))

    cdef nearest(self, double[::1] distances, const double[:] changes, double step_size):
        """The numbers of the usable values, the nearest first. It marks the others in `distances`."""
        cdef Py_ssize_t i, usable = 0
        for i in range(distances.shape[0]):
            if isfinite(changes[i]) and NEAREST * step_size < distances[i] < INFINITY:
                usable += 1
            else:
                distances[i] = INFINITY
        return distances.base.argsort(kind="stable")[:min(usable, self.sample_size)]

    cdef metric(self):
        """For each axis, the root of its curvature plus the median one, relative to the greatest."""
        result = np.abs(self.eigenvalues)
        ranked = result.copy()
        ranked.sort()
        cdef double[::1] metric = result
        cdef double greatest = ranked[self.size - 1], median = ranked[self.size // 2]
        cdef Py_ssize_t j
        for j in range(self.size):
            metric[j] = sqrt((metric[j] + median) / greatest + FLATTEST) if greatest > 0 else 1
        return result

    def set_state(self, record):
        require(in_range(self.gradient) and in_range(self.eigenvalues) and in_range(self.eigenvectors), "the model")


cdef kernel(images, const double[::1] reach, double freedom):
    """The lower triangle of the Gram matrix of the equations, with each one's doubt on the diagonal."""
    result = images.dot(images.T)
    cdef double[:, ::1] gram = result
    cdef Py_ssize_t i, j, count = reach.shape[0]
    cdef double bend = 0
    for i in range(count):
        for j in range(i + 1):
            bend = 0.25 * reach[i] * reach[j] * gram[i, j] * gram[i, j]
            gram[i, j] = bend + freedom * gram[i, j]
        gram[i, i] = gram[i, i] * RIDGE + bend * (DOUBT * reach[i] / reach[count - 1]) ** 2
    return result


cdef bint in_range(array) except -1:
    cdef const double[::1] values = array.ravel()
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if not fabs(values[i]) < LARGEST:
            return False
    return True


def eigenpairs(matrix):
    """Eigenvalues in rising order and eigenvectors as rows; those of zero if the matrix is out of range."""
    if matrix.size and in_range(matrix):
        values, vectors, failed = dsyevd(matrix)
        if not failed:
            return values, np.ascontiguousarray(vectors.T)
    return np.zeros(len(matrix)), np.eye(len(matrix))


def ball_step(const double[::1] slopes, const double[::1] curvatures, double radius):
    """The trust-region step in the basis of eigenvectors, by Newton's method on the secular equation.

    It may be 5% too long. It does not follow negative curvature that has no slope: the poll sees to that.
    """
    result = np.zeros(slopes.shape[0])
    cdef double[::1] step = result
    cdef double square, rate, shifted, steepest = 0, least = 0, shift = LEAST_SHIFT
    cdef Py_ssize_t j
    for j in range(step.shape[0]):
        steepest, least = fmax(steepest, fabs(slopes[j])), fmin(least, curvatures[j])
    cdef double unit = steepest / radius  # of curvature
    if not 0 < unit < INFINITY:
        return result
    for j in range(step.shape[0]):
        shift = fmax(shift, fabs(slopes[j]) / steepest - (curvatures[j] - least) / unit)
    for _ in range(NEWTON_STEPS):
        square = rate = 0
        for j in range(step.shape[0]):
            shifted = (curvatures[j] - least) / unit + shift
            step[j] = -slopes[j] / steepest / shifted
            square += step[j] * step[j]
            rate += step[j] * step[j] / shifted
        if not square > LONG_ENOUGH:
            break
        shift += (sqrt(square) - 1) * square / rate
    return radius * result
