"""The reduced Hessian Z'HZ, as a factor or as secant pairs. Outside the range of Z, H is sigma times the metric.

Numbers refer to Ferry, Gill, Wong and Zhang, "A limited-memory reduced Hessian method for
bound-constrained optimization".
"""

from libc.math cimport INFINITY, fmax, sqrt
from libc.stdint cimport int64_t

from lrhb._vectors.rotations cimport (
    LEAST_SY, Layout, Rotation, annihilating, set_zero, zero_column, copy, dot, eliminate, rotate, small_matrices,
)
from lrhb._vectors.space cimport aligned_zeros, data, padded

import numpy as np

from lrhb._saving.records import require

cdef double LEAST_COSINE = 1e-12  # between the s and y of a usable pair
cdef double ASYMMETRY = 3e-3  # two pairs fit one quadratic if (s1'y0 - s0'y1)^2 < ASYMMETRY s0'y0 s1'y1
cdef double NO_CURVATURE = 0.2  # multiplies sigma after a step with s'y <= 0
cdef double LEAST_SIGMA = 1e-100  # so that the square of a step stays in range
cdef double LEAST_REST = 1e-8  # a conjugated pair that keeps less of s'y has lost half its digits
# Self-scaling alone can only soften H, without end where f is far from quadratic. So H is multiplied by STIFFENING
# after a step with s'Hs < FAR_TOO_SOFT s'y. Without that, FLETCBV3 takes over 20,000 evaluations in place of 1,000.
cdef double FAR_TOO_SOFT = 0.1, STIFFENING = 2
cdef double LEAST_PIVOT = 1e-14  # of sigma: a smaller one is the rounding of I - A'A


cdef class Curvature:
    """What a basis of at most `memory` + 1 columns needs of its reduced Hessian, as Z changes."""

    SAVED = ("sigma",)

    def __init__(self, int64_t memory, int isa):
        self.stride, self.small, self.sigma = padded(memory + 1), small_matrices(isa), 1

    cdef Layout layout(self) noexcept:
        return Layout(self.stride, padded(self.rank))

    cdef void clear(self, double sigma) noexcept:
        self.rank, self.sigma = 0, sigma
        set_zero(data(self.numbers), self.numbers.shape[0])

    cdef void extend(self) noexcept:
        """Z has gained a column."""
        self.rank += 1

    cdef void shrink(self, const double* cosines, const double* sines) noexcept:
        """Z's columns were rotated in pairs from first to last, and the last was dropped."""

    cdef void carry(self, const double* for_steps, const double* for_gradients, int64_t rank) noexcept:
        """Z has changed. Old coordinates, as rows, times these matrices are the new ones."""

    cdef void update(self, const double* s, const double* y, bint extended) noexcept:
        """The BFGS update. `extended` says that Z's last column is new."""

    cdef void solve(self, double* q) noexcept:
        """q = inv(Z'HZ) q."""

    def inverse(self):
        """inv(Z'HZ) as an array."""
        cdef int64_t i
        rows = np.eye(self.rank, self.stride)
        for i in range(self.rank):
            self.solve(data(rows) + i * self.stride)
        return rows[:, :self.rank]


cdef class CholeskyFactor(Curvature):
    """The paper's R, with R'R = Z'HZ."""

    form = "factor"

    def __init__(self, int64_t memory, int isa, bint reinitialises):
        Curvature.__init__(self, memory, isa)
        self.reinitialises = reinitialises
        self.numbers = aligned_zeros(self.stride * self.stride)
        self.work = aligned_zeros(3 * self.stride * self.stride)

    cdef void extend(self) noexcept:
        data(self.numbers)[self.rank * (self.stride + 1)] = sqrt(self.sigma)  # (2.8)
        self.rank += 1

    cdef void shrink(self, const double* cosines, const double* sines) noexcept:
        """Section 5.3: each rotation of columns is undone by one of rows."""
        cdef double* r = data(self.numbers)
        cdef int64_t j, stride = self.stride
        self.rank -= 1
        for j in range(self.rank):
            rotate(Rotation(cosines[j], sines[j]), r + j, r + j + 1, j + 2, stride)
            eliminate(r + j * stride + j, r + (j + 1) * stride + j, self.rank + 1 - j)
        zero_column(r + self.rank, stride, self.rank + 1)

    cdef void carry(self, const double* for_steps, const double* for_gradients, int64_t rank) noexcept:
        """Section 5.3 for a block of changes: with A = Z_old'Z, R'R becomes A'R'RA + sigma (I - A'A)."""
        cdef int64_t i, j, stride = self.stride
        cdef double* rows = data(self.work)
        cdef double* outside = rows + stride * stride
        cdef double* root = outside + stride * stride
        self.small.multiply(self.layout(), rows, data(self.numbers), False, for_gradients, self.rank, self.rank)
        self.small.multiply(self.layout(), outside, for_gradients, True, for_gradients, rank, self.rank)
        for i in range(rank):
            for j in range(rank):
                outside[i * stride + j] = self.sigma * ((i == j) - outside[i * stride + j])
        set_zero(data(self.numbers), stride * stride)
        for i in range(self.rank):
            self.absorb_row(rows + i * stride, rank)
        while take_outer_product(outside, stride, rank, LEAST_PIVOT * self.sigma, root):
            self.absorb_row(root, rank)
        self.rank = rank

    cdef void absorb_row(self, double* row, int64_t rank) noexcept:
        """R'R += row row', by the rotations of section 5.1."""
        cdef int64_t j
        for j in range(rank):
            eliminate(data(self.numbers) + j * (self.stride + 1), row + j, rank - j)

    cdef void add_product(self, double* y, const double* s) noexcept:
        """y += R'R s."""
        cdef double* r = data(self.numbers)
        cdef double entry
        cdef int64_t i, j
        for i in range(self.rank):
            entry = dot(r + i * self.stride, s, self.rank)
            for j in range(i, self.rank):
                y[j] += r[i * self.stride + j] * entry

    cdef void update(self, const double* s, const double* y, bint extended) noexcept:
        """The BFGS update, and then reinitialisation."""
        cdef double sy = dot(s, y, self.rank), sbs = self.curvature_along(s)
        if not (0 < sy < INFINITY and 0 < sbs < INFINITY):
            return
        self.update_bfgs(y, sy, sbs)
        if self.reinitialises:
            self.sigma = dot(y, y, self.rank) / sy
            if extended:
                data(self.numbers)[(self.rank - 1) * (self.stride + 1)] = sqrt(self.sigma)

    cdef double curvature_along(self, const double* s) noexcept:
        """s'R'Rs. It leaves Rs at the start of `work`, for the update."""
        cdef double* rs = data(self.work)
        self.small.multiply_vector(self.layout(), rs, data(self.numbers), s, self.rank)
        return dot(rs, rs, self.rank)

    cdef void update_bfgs(self, const double* y, double sy, double sbs) noexcept:
        """(2.9): u = Rs / |Rs| and v = y / sqrt(s'y) - R'u."""
        cdef double* u = data(self.work)
        cdef double* v = u + self.stride
        cdef int64_t j
        for j in range(self.rank):
            u[j] /= sqrt(sbs)
        self.small.multiply(self.layout(), v, u, False, data(self.numbers), 1, self.rank)
        for j in range(self.rank):
            v[j] = y[j] / sqrt(sy) - v[j]
        self.add_outer_product(u, v)

    cdef void add_outer_product(self, double* u, const double* v) noexcept:
        """R + uv', made triangular again by two sweeps of rotations. It spoils u."""
        cdef double* r = data(self.numbers)
        cdef int64_t i, stride = self.stride
        cdef Layout layout = self.layout()
        cdef Rotation by
        for i in range(self.rank - 2, -1, -1):
            by = eliminate(u + i, u + i + 1, 1)
            self.small.rotate_rows(layout, r, i, by.cosine, by.sine)
        for i in range(self.rank):
            r[i] += u[0] * v[i]
        for i in range(self.rank - 1):
            by = annihilating(r[i * stride + i], r[(i + 1) * stride + i])
            self.small.rotate_rows(layout, r, i, by.cosine, by.sine)
            r[(i + 1) * stride + i] = 0

    cdef void solve(self, double* q) noexcept:
        copy(data(self.work), q, self.stride)
        self.small.divide(self.layout(), q, data(self.work), data(self.numbers), 1, self.rank)
        self.small.back_substitute(self.layout(), data(self.numbers), q, self.rank)

    def _factor(self):
        return self.numbers.reshape(self.stride, self.stride)[:self.rank, :self.rank]

    def get_state(self):
        return {"form": self.form, "R": self._factor()}

    def set_state(self, record):
        self._factor()[...] = record["R"]


cdef bint take_outer_product(double* matrix, int64_t stride, int64_t rank, double least, double* row) noexcept:
    """One pivoted Cholesky step on a semidefinite matrix. Returns False once no pivot exceeds `least`."""
    cdef int64_t i, j, pivot = 0
    for i in range(rank):
        if matrix[i * (stride + 1)] > matrix[pivot * (stride + 1)]:
            pivot = i
    if rank == 0 or not least < matrix[pivot * (stride + 1)] < INFINITY:
        return False
    for j in range(rank):
        row[j] = matrix[pivot * stride + j] / sqrt(matrix[pivot * (stride + 1)])
    for i in range(rank):
        for j in range(rank):
            matrix[i * stride + j] -= row[i] * row[j]
    matrix[pivot * (stride + 1)] = -INFINITY
    return True


cdef class SelfScalingFactor(CholeskyFactor):
    """R for a basis that forgets nothing, so that only the updates can correct stale curvature.

    BFGS is slow to correct eigenvalues of H that are too large. So if s'Hs > s'y, H is first multiplied by s'y / s'Hs
    (Oren and Luenberger; Al-Baali). That leaves others too small, which DFP corrects faster, so it makes the update
    when s'Hs < s'y. On physics-informed networks the scaling lowers the loss sixfold, and DFP halves it again.
    """

    def __init__(self, int64_t memory, int isa):
        CholeskyFactor.__init__(self, memory, isa, False)

    cdef void take_pairs(self, SecantPairs pairs) noexcept:
        """Become the matrix that the pairs stand for."""
        cdef int64_t age
        cdef const double* pair
        self.clear(pairs.sigma)
        while self.rank < pairs.rank:
            self.extend()
        for age in range(pairs.count - 1, -1, -1):
            pair = data(pairs.numbers) + (pairs.newest - age + pairs.count) % pairs.count * pairs.stride
            if dot(pair, pair + pairs.capacity * pairs.stride, self.rank) > LEAST_SY:
                CholeskyFactor.update(self, pair, pair + pairs.capacity * pairs.stride, False)

    cdef void update(self, const double* s, const double* y, bint extended) noexcept:
        cdef double sy = dot(s, y, self.rank), sbs = self.curvature_along(s)
        if not (0 < sy < INFINITY and 0 < sbs < INFINITY):
            return
        if sbs >= sy:
            self.update_bfgs(y, sy, self.scale(sy / sbs, s))
            return
        if sbs < FAR_TOO_SOFT * sy:
            self.scale(STIFFENING, s)
        self.update_dfp(y, sy)

    cdef double scale(self, double factor, const double* s) noexcept:
        """Multiply all of H, inside the range of Z and outside. Returns the new `curvature_along` s."""
        factor = fmax(factor, LEAST_SIGMA / self.sigma)
        self.small.scale(self.layout(), data(self.numbers), sqrt(factor), self.rank)
        self.sigma *= factor
        return self.curvature_along(s)

    cdef void update_dfp(self, const double* y, double sy) noexcept:
        """u = (z - Rs) / s'y and v = y, where z is inv(R')y with the length sqrt(s'y)."""
        cdef double* u = data(self.work)
        cdef double* z = u + self.stride
        cdef int64_t j
        copy(z + self.stride, y, self.stride)
        self.small.divide(self.layout(), z, z + self.stride, data(self.numbers), 1, self.rank)
        cdef double factor = sqrt(sy / dot(z, z, self.rank))
        if 0 < factor < INFINITY:
            for j in range(self.rank):
                u[j] = (factor * z[j] - u[j]) / sy
            self.add_outer_product(u, y)


cpdef (double, double) conjugation_weights(double sy, double sy0, double s0y, double s0y0) noexcept:
    """The a and b for which (s - a s0, y - b y0) is conjugate to the last pair, or zeros if they fit no one quadratic.

    Its update then does not undo the last secant equation (Vlcek and Luksan).
    """
    cdef double along_s = sy0 / s0y0, along_y = s0y / s0y0
    cdef double rest = sy - along_s * along_y * s0y0
    if s0y0 > 0 and LEAST_REST * sy < rest < sy and (along_s - along_y) ** 2 * s0y0 < ASYMMETRY * rest:
        return along_s, along_y
    return 0, 0


cdef class SecantPairs(Curvature):
    """The last pairs (s, y) in Z's coordinates, applied afresh to the current sigma at every solve.

    R would keep the curvature of every sigma that it was ever given, however stale. Pairs are stored with
    s'y = 1, so that one can tell how much of each the changes of basis have left. Those older than the basis's
    columns have lost too much of themselves to help.
    """

    form = "pairs"

    def __init__(self, int64_t memory, int isa, int64_t capacity):
        Curvature.__init__(self, memory, isa)
        self.allocate(capacity)

    cdef int allocate(self, int64_t capacity) except -1:
        self.capacity = capacity
        self.numbers = aligned_zeros(2 * capacity * self.stride)  # the rows s, then the rows y
        self.work = aligned_zeros((capacity + 1) * self.stride)
        return 0

    cdef int resize(self, int64_t capacity) except -1:
        """The newest pairs stay."""
        if capacity != self.capacity:
            record = self.get_state()
            self.allocate(capacity)
            self.set_state({"S": record["S"][-capacity:], "Y": record["Y"][-capacity:]})
        return 0

    cdef void clear(self, double sigma) noexcept:
        Curvature.clear(self, sigma)
        self.count = self.newest = 0

    cdef void shrink(self, const double* cosines, const double* sines) noexcept:
        self.small.rotate_columns(self.layout(), data(self.numbers), cosines, sines, 2 * self.capacity, self.rank)
        self.rank -= 1

    cdef void carry(self, const double* for_steps, const double* for_gradients, int64_t rank) noexcept:
        cdef double* rows
        cdef int64_t half
        for half in range(2):
            rows = data(self.numbers) + half * self.capacity * self.stride
            copy(data(self.work), rows, self.count * self.stride)
            self.small.multiply(
                self.layout(), rows, data(self.work), False, for_gradients if half else for_steps, self.count, self.rank
            )
        self.rank = rank

    cdef void update(self, const double* s, const double* y, bint extended) noexcept:
        cdef int64_t j, rank = self.rank, to_y = self.capacity * self.stride
        cdef double sy = dot(s, y, rank), yy = dot(y, y, rank)
        cdef double cosine = sy / sqrt(dot(s, s, rank)) / sqrt(yy)
        if not LEAST_COSINE < cosine < INFINITY:
            if sy <= 0:
                self.sigma = fmax(NO_CURVATURE * self.sigma, LEAST_SIGMA)
            return
        # y'y / s'y errs on the stiff side, which suits a new direction. With none, lean towards s'y / s's.
        self.sigma = yy / sy * (1 if extended else sqrt(cosine))
        cdef const double* last = data(self.numbers) + self.newest * self.stride
        cdef double last_sy = dot(last, last + to_y, rank)
        cdef double along_s, along_y
        along_s, along_y = conjugation_weights(sy, dot(s, last + to_y, rank), dot(y, last, rank), last_sy)
        cdef double rest = sy - along_s * along_y * last_sy
        self.newest = self.count if self.count < self.capacity else (self.newest + 1) % self.capacity
        self.count = min(self.count + 1, self.capacity)
        cdef double* pair = data(self.numbers) + self.newest * self.stride
        cdef double scale = 1 / sqrt(rest)
        for j in range(self.stride):
            pair[j] = scale * (s[j] - along_s * last[j])
            pair[to_y + j] = scale * (y[j] - along_y * last[to_y + j])

    cdef void solve(self, double* q) noexcept:
        cdef double* rows = data(self.numbers)
        self.small.two_loop(
            self.layout(), rows, rows + self.capacity * self.stride, self.count, self.newest, self.sigma, q,
            data(self.work),
        )

    def _pairs(self):
        return self.numbers.reshape(2, self.capacity, self.stride)[:, :self.count, :self.rank]

    def get_state(self):
        s, y = np.roll(self._pairs(), -self.newest - 1, axis=1)
        return {"form": self.form, "S": s, "Y": y}

    def set_state(self, record):
        require(len(record["S"]) <= self.capacity, "the count of pairs")
        self.count = len(record["S"])
        self.newest = max(self.count - 1, 0)
        self._pairs()[...] = record["S"], record["Y"]
