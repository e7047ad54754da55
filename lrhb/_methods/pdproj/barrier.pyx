"""The Forsgren-Gill merit function of section 6.2, as a function of v = (x, z1, z2).

    M(v) = f(x) - sum over the bounds of  mu ln(s) + mu ln(z s) - z s,

where s is the slack of a bound and z its multiplier. Side 0 is the lower bound and side 1 the upper, so that
a slack changes by (1 - 2 side) dx. A bound that takes no part has z = 0.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, fmax, fmin, log1p, nextafter, sqrt
from libc.string cimport memcpy

from lrhb._parts.hessians.dense cimport new_vector
from lrhb._parts.searches.path cimport Path
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units
from lrhb._vectors.space cimport Space, data

import numpy as np

from lrhb._saving.records import require

cnp.import_array()

cdef double LEAST_MU = 1e-290  # keeps mu and the multipliers from underflow
cdef double REMOTE = 1e100  # a bound this many sizes of x away needs no barrier
cdef double NEAR_BOUND = 1e-12  # a start within this relative distance of a bound is moved inside
cdef double PUSH = 1e-2  # it is moved by this share of its size, or of the width of its bounds
cdef double FIRST_MU = 0.1  # of the decrease that the gradient predicts, for each bound
cdef double REST = 10  # the barrier alone moves a variable at most REST |x_i| from its bound
cdef double KAPPA = 10, MU_FACTOR = 0.2  # mu *= MU_FACTOR once the predicted decrease < KAPPA times the duality gap
cdef double PAPER_KEPT = 0.1, TUNED_KEPT = 0.01  # 1 - sigma of (4.3)


cdef inline double in_range(double value) noexcept:
    return fmin(fmax(value, LEAST_MU), 1 / LEAST_MU)


cdef class Barrier:
    """The iterate v, mu, and the path from v. It never sees f, only its gradient. `count` bounds take part."""

    SAVED = ("mu", "first_mu", "tilt")

    def __init__(self, Box box, Units units):
        self.box, self.units, self.n, self.kept = box, units, box.space.n, PAPER_KEPT
        cdef Space space = Space(3 * self.n)
        self.v, self.trial, self.gradient = space.vector(), space.vector(), space.vector()
        self.path = Path(space, space.vector(), space.vector(), self.v)
        self.x, self.trial_x, self.tilt = self.v[:self.n], self.trial[:self.n], box.space.vector()

    cdef inline bint _is_fixed(self, Py_ssize_t i) noexcept:
        """Whether there is no number between the bounds."""
        return nextafter(data(self.box.lower)[i], INFINITY) >= data(self.box.upper)[i]

    cdef cnp.ndarray fixed(self):
        cdef cnp.ndarray mask = cnp.PyArray_EMPTY(1, self.x.shape, cnp.NPY_BOOL, 0)
        cdef Py_ssize_t i
        for i in range(self.n):
            (<char*>cnp.PyArray_DATA(mask))[i] = self._is_fixed(i)
        return mask

    cdef inline double _size(self, double x, Py_ssize_t i) noexcept:
        """Before the first gradient, a start of its own size is the only guess that cannot be wild."""
        return fmax(fabs(x), self.units.of(i)) if self.units.are_settled else fabs(x) or 1

    cdef inline double _slack(self, double x, Py_ssize_t i, int side) noexcept:
        return data(self.box.upper)[i] - x if side else x - data(self.box.lower)[i]

    def slacks(self, x):
        return np.stack((x - self.box.lower, self.box.upper - x))

    # Starting

    cdef void start_inside(self, cnp.ndarray x) noexcept:
        """Move the variables that are on a bound off it."""
        cdef double value, room, near
        cdef bint is_low, is_high
        cdef Py_ssize_t i
        for i in range(self.n):
            value = data(x)[i]
            room = self._room(value, i)
            near = NEAR_BOUND * fmin(fmax(fabs(value), NEAR_BOUND * room), room)
            is_low, is_high = self._slack(value, i, 0) <= near, self._slack(value, i, 1) <= near
            data(x)[i] = self._pushed(value, i, PUSH * room * is_low, PUSH * room * is_high)

    cdef void choose_mu(self, cnp.ndarray x, cnp.ndarray g) noexcept:
        """A share of the decrease that the gradient predicts within the sizes of x, for each bound."""
        cdef double value, decrease, of_bounded = 0, of_free = 0
        cdef Py_ssize_t i, bounded = 0
        for i in range(self.n):
            value = data(x)[i]
            decrease = fabs(data(g)[i]) * fmin(self._slack(value, i, not data(g)[i] > 0), self._size(value, i))
            of_free += 0 if self._is_fixed(i) else decrease
            if self._takes_part(value, i, 0) or self._takes_part(value, i, 1):
                of_bounded, bounded = of_bounded + decrease, bounded + 1
        self.mu = self.first_mu = in_range(FIRST_MU * (of_bounded / bounded if of_bounded > 0 else of_free / self.n))

    cdef void return_inside(self, cnp.ndarray x, cnp.ndarray g, cnp.ndarray curvatures) noexcept:
        """Move x as far from each bound as the barrier would hold it, were the variables independent."""
        cdef double stiffness, most, below, above
        cdef Py_ssize_t i
        for i in range(self.n):
            stiffness, most = sqrt(self.mu) * sqrt(fabs(data(curvatures)[i])), PUSH * self._room(data(x)[i], i)
            below, above = self.mu / (fmax(data(g)[i], 0) + stiffness), self.mu / (fmax(-data(g)[i], 0) + stiffness)
            data(x)[i] = self._pushed(data(x)[i], i, fmin(below, most), fmin(above, most))

    cdef bint is_inside(self, cnp.ndarray x) noexcept:
        cdef Py_ssize_t i
        for i in range(self.n):
            if not (data(self.box.lower)[i] < data(x)[i] < data(self.box.upper)[i] or self._is_fixed(i)):
                return False
        return True

    cdef void centre(self, cnp.ndarray x) noexcept:
        """Make x, which is inside, the iterate, with the multipliers that minimise M there."""
        cdef double* v = data(self.v)
        cdef Py_ssize_t i
        cdef int side
        cdef bint takes_part
        self.count = 0
        for i in range(self.n):
            v[i] = data(x)[i]
            for side in range(2):
                takes_part = self._takes_part(v[i], i, side)
                v[(1 + side) * self.n + i] = in_range(self.mu / self._slack(v[i], i, side)) if takes_part else 0
                self.count += takes_part

    cdef inline bint _takes_part(self, double x, Py_ssize_t i, int side) noexcept:
        return self._slack(x, i, side) / self._size(x, i) < REMOTE and not self._is_fixed(i)

    cdef inline double _room(self, double x, Py_ssize_t i) noexcept:
        return fmin(self._size(x, i), data(self.box.upper)[i] - data(self.box.lower)[i])

    cdef inline double _pushed(self, double x, Py_ssize_t i, double below, double above) noexcept:
        """x, but at least this far inside the bounds."""
        cdef double lower = data(self.box.lower)[i], upper = data(self.box.upper)[i]
        cdef double least = fmax(lower + below, nextafter(lower, INFINITY))
        return x if self._is_fixed(i) else fmin(fmax(x, least), fmin(upper - above, nextafter(upper, -INFINITY)))

    # An iteration

    cdef cnp.ndarray weights(self):
        """What the barrier adds to the diagonal of the Hessian in (6.1)."""
        cdef cnp.ndarray weights = new_vector(self.n)
        cdef const double* v = data(self.v)
        cdef double z, weight
        cdef Py_ssize_t i
        cdef int side
        for i in range(self.n):
            weight = 0
            for side in range(2):
                z = v[(1 + side) * self.n + i]
                weight += z / self._slack(v[i], i, side) if z > 0 else 0
            data(weights)[i] = fmin(weight, 1 / LEAST_MU)
        return weights

    cdef cnp.ndarray residual(self, cnp.ndarray g):
        """The right side of (6.1)."""
        cdef cnp.ndarray residual = new_vector(self.n)
        cdef const double* v = data(self.v)
        cdef double pull
        cdef Py_ssize_t i
        cdef int side
        for i in range(self.n):
            pull = 0
            for side in range(2):
                if v[(1 + side) * self.n + i] > 0:
                    pull += (1 - 2 * side) * self.mu / self._slack(v[i], i, side)
            data(residual)[i] = pull - self.mu * data(self.tilt)[i] - data(g)[i]
        return residual

    cdef double aim(self, cnp.ndarray dx, cnp.ndarray g) noexcept:
        """Complete the Newton direction from its part in x. Returns the slope of M along it."""
        cdef const double* v = data(self.v)
        cdef double* direction = data(self.path.direction)
        cdef double slope = 0
        cdef Py_ssize_t i, k
        cdef int side
        for i in range(self.n):
            direction[i] = data(dx)[i]
            for side in range(2):
                k = (1 + side) * self.n + i
                direction[k] = 0
                if v[k] > 0:
                    direction[k] = (self.mu - v[k] * (1 - 2 * side) * direction[i]) / self._slack(v[i], i, side) - v[k]
        self._find_gradient(v, data(g))
        for k in range(3 * self.n):
            slope += data(self.gradient)[k] * direction[k]
        return slope

    cdef bint lower_mu(self, double slope) noexcept:
        """Reduce mu if the Newton step predicts little beside the gap that mu leaves."""
        if not (-slope < KAPPA * self.count * self.mu and self.mu > LEAST_MU):
            return False
        self.mu *= MU_FACTOR
        return True

    cdef void fence(self) noexcept:
        """Give the path the box (4.3)."""
        cdef const double* v = data(self.v)
        cdef double* least = data(self.path.lower)
        cdef double* most = data(self.path.upper)
        cdef double lower, upper, below, above
        cdef Py_ssize_t i
        for i in range(self.n):
            lower, upper = data(self.box.lower)[i], data(self.box.upper)[i]
            below = self.kept * (v[i] - lower) if v[self.n + i] > 0 else 0
            above = self.kept * (upper - v[i]) if v[2 * self.n + i] > 0 else 0
            least[i] = fmin(fmax(lower + below, nextafter(lower, INFINITY)), v[i])
            most[i] = fmax(fmin(upper - above, nextafter(upper, -INFINITY)), v[i])
        for i in range(self.n, 3 * self.n):
            least[i], most[i] = fmin(fmax(self.kept * v[i], LEAST_MU), v[i]), INFINITY

    cpdef cnp.ndarray place(self, double step):
        """Put the trial on the path. Returns its x."""
        self.path.place(step, self.trial)
        return self.trial_x

    cpdef tuple slopes(self, double step, cnp.ndarray g):
        """Of M along the path at the trial, where f has the gradient g."""
        self._find_gradient(data(self.trial), data(g))
        return self.path.slopes(step, self.gradient)

    cpdef double change(self) noexcept:
        """In M - f from the iterate to the trial, free of cancellation."""
        cdef const double* v = data(self.v)
        cdef const double* trial = data(self.trial)
        cdef double s, ds, dz, total = 0
        cdef Py_ssize_t i, k
        cdef int side
        for i in range(self.n):
            total += self.mu * data(self.tilt)[i] * (trial[i] - v[i])
            for side in range(2):
                k = (1 + side) * self.n + i
                if v[k] > 0:
                    s, ds, dz = self._slack(v[i], i, side), (1 - 2 * side) * (trial[i] - v[i]), trial[k] - v[k]
                    total += trial[k] * ds + dz * s - self.mu * (2 * log1p(ds / s) + log1p(dz / v[k]))
        return total

    cdef void take_trial(self) noexcept:
        memcpy(data(self.v), data(self.trial), 3 * self.n * sizeof(double))

    cdef void _find_gradient(self, const double* v, const double* g) noexcept:
        cdef double* gradient = data(self.gradient)
        cdef double s, pull
        cdef Py_ssize_t i, k
        cdef int side
        for i in range(self.n):
            pull = 0
            for side in range(2):
                k, s = (1 + side) * self.n + i, self._slack(v[i], i, side)
                gradient[k] = 0
                if data(self.v)[k] > 0:
                    pull += (1 - 2 * side) * (v[k] - 2 * self.mu / s)
                    gradient[k] = s - self.mu / v[k]
            gradient[i] = g[i] + self.mu * data(self.tilt)[i] + pull

    def get_state(self):
        return {"v": self.v.reshape(3, -1), "direction": self.path.direction.reshape(3, -1)}

    def set_state(self, record):
        self.v[...], self.path.direction[...] = record["v"].ravel(), record["direction"].ravel()
        require((self.v[self.n:] >= 0).all(), "the multipliers")
        self.count = np.count_nonzero(self.v[self.n:])
        if self.mu > 0:
            require(self.box.contains(self.x), "a point lies outside the bounds")
        else:  # no solve has begun, and x means nothing yet
            self.x[...] = np.fmin(np.fmax(self.x, self.box.lower), self.box.upper)
        self.fence()


cdef class TiltedBarrier(Barrier):
    """The barrier alone would drive a variable that f ignores to infinity. Tilted, it is least nearby."""

    def __init__(self, Box box, Units units):
        Barrier.__init__(self, box, units)
        self.kept = TUNED_KEPT

    cdef void choose_mu(self, cnp.ndarray x, cnp.ndarray g) noexcept:
        Barrier.choose_mu(self, x, g)
        cdef double value, margin, rest
        cdef Py_ssize_t i
        cdef int side
        for i in range(self.n):
            value = data(x)[i]
            margin = fmin(REST * self._size(value, i), data(self.box.upper)[i] / 2 - data(self.box.lower)[i] / 2)
            rest, data(self.tilt)[i] = self._pushed(value, i, margin, margin), 0
            for side in range(2):
                if self._takes_part(value, i, side):
                    data(self.tilt)[i] += (1 - 2 * side) / self._slack(rest, i, side)
