"""The limited-memory basis B = ZT, projected on the free variables and orthonormal in a diagonal metric.

Numbers refer to Ferry, Gill, Wong and Zhang, "A limited-memory reduced Hessian method for
bound-constrained optimization". The stored columns V are B or Z; storage.pyx has what depends on which.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, fmax, fmin, log, sqrt
from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point
from lrhb._parts.quasi_newton.reduced cimport CholeskyFactor, Curvature
from lrhb._parts.searches.path cimport Path
from lrhb._parts.sets.box cimport Box
from lrhb._vectors.rotations cimport (
    Layout, Rotation, set_zero, zero_column, copy, dot, eliminate, rotate, set_identity, small_matrices,
)
from lrhb._vectors.space cimport BLOCK, LONG_BLOCK, PADDING, aligned_zeros, data, next_line, padded

import numpy as np

from lrhb._saving.records import RowByRow, load_state, require, state_of
from lrhb._vectors.arrays import from_upper_halves

cnp.import_array()

cdef int64_t BEYOND_CACHE = 131072  # rows; twenty columns of them fill a 16 MB cache
# A column whose squared norm shrinks below this share by downdating is measured afresh.
cdef double SAFE_DOWNDATE = 1e-3
cdef double VANISHED = 1e-14  # below this share it is dropped
cdef double LOST_ORTHOGONALITY = 1e-4  # | |Zq|^2 / |q|^2 - 1 | above this calls for a new Gram matrix
cdef double LEAST_SQUARED_SINE = 1e-10  # that a Gram matrix can tell from zero, with digits to spare


cdef class Basis:
    """One iteration is `move`, `offer_gradient`, `update`, `drop_oldest` and `direction`, in that order.

    While it `holds`, variables that rest on a bound stay in the working set.
    `metric_drift` is the spread of log(diagonal / metric) / 2 at the last move, before any rescaling.
    """

    SAVED = ("epsilon", "gradient_norm", "metric_drift", "needs_gram_matrix")

    def __init__(self, Box box, int64_t memory, int64_t slots, double tolerance, Curvature curvature, is_short):
        self.box, self.space, self.curvature = box, box.space, curvature
        self.memory, self.slots, self.tolerance, self.is_short = memory, slots, tolerance, is_short
        self.small, self.worst_condition = small_matrices(self.space.isa), INFINITY
        cdef int64_t rows = padded(self.space.n), stride = padded(memory + 1), square = stride * stride
        cdef int64_t longest = LONG_BLOCK if rows >= BEYOND_CACHE else BLOCK
        self.stride, self.block_rows = stride, max(<int64_t>PADDING, min(rows, longest))
        cdef int64_t size = (rows + self.block_rows - 1) // self.block_rows * self.block_rows * slots
        self.storage = aligned_zeros(size // 2).view(np.uint32) if self.is_short else aligned_zeros(size)
        cdef cnp.npy_intp i, count = slots
        self.order = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT64, 0)
        for i in range(count):
            (<int64_t*>cnp.PyArray_DATA(self.order))[i] = i
        self.metric, self.triangle = self.space.vector(-1), aligned_zeros(square)
        for i in range(self.space.n):  # the padding is in the working set
            data(self.metric)[i] = 1
        self.space.reserve(PROJECT_ROWS + 3 * stride + 3 * square, basis_scratch(slots, self.block_rows))
        count = 10 * stride + 7 * square + PADDING
        self.use_work(cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, 0))

    cdef void use_work(self, cnp.ndarray work) noexcept:
        cdef int64_t stride = self.stride, square = stride * stride
        cdef double* start = next_line(data(work))
        self.work = work
        self.reduced_g, self.reduced_y, self.reduced_s = start, start + stride, start + 2 * stride
        self.products, self.q, self.spare = start + 3 * stride, start + 6 * stride, start + 7 * stride
        self.cosines, self.sines = start + 8 * stride, start + 9 * stride
        start += 10 * stride
        self.gram, self.overlap, self.factor = start, start + square, start + 2 * square
        self.selection, self.change = start + 3 * square, start + 4 * square
        self.for_steps, self.for_gradients = start + 5 * square, start + 6 * square

    cdef int share_scratch(self, Basis other) except -1:
        """Use the other's work arrays if they are alike. The two must then take turns, by whole iterations."""
        if cnp.PyArray_SAMESHAPE(self.work, other.work):
            self.use_work(other.work)
        if cnp.PyArray_SAMESHAPE(self.space.workspace, other.space.workspace):
            self.space.use_workspace(other.space.workspace)
        return 0

    cdef Layout layout(self) noexcept:
        return Layout(self.stride, padded(self.rank))

    cdef Columns columns(self) noexcept:
        cdef const int64_t* order = <int64_t*>cnp.PyArray_DATA(self.order)
        cdef void* storage = cnp.PyArray_DATA(self.storage)
        return Columns(storage, self.is_short, self.block_rows, self.slots, self.rank, order, data(self.metric))

    cdef ProjectArgs projection(self, Point point, Point previous) noexcept:
        return ProjectArgs(
            self.columns(), data(point.x), data(point.g), data(previous.x), data(previous.g),
            self.box.limits, self.epsilon,
            NULL, 0, NULL, point.sy, point.sds, point.yhy - self.holds * point.resting_yhy, False, False, self.stride,
            self.holds,
        )

    cdef double* project(self, const ProjectArgs* args) except NULL:
        cdef int64_t size = PROJECT_ROWS + self.stride * (3 + self.stride * (3 if args.gram else 2))
        cdef double* found = self.space.run(project_on_basis(self.space.isa), args, size)
        copy(self.products, found + PROJECT_ROWS, 3 * self.stride)
        copy(self.gradient_products, found + PROJECT_GG, 3)
        return found

    cpdef clear(self, double sigma):
        """Forget every column and all curvature."""
        self.rank = 0
        self.needs_gram_matrix = False
        self.metric_drift = 0
        set_zero(data(self.triangle), self.stride * self.stride)
        self.curvature.clear(sigma)

    cpdef move(self, Point point, Point previous, cnp.ndarray diagonal=None, bint rescale=False):
        """Take the working set of `point` (sections 5.1 to 5.3, all indices at once), and reduce g, y and s.

        A `diagonal` takes the update of that step, and with `rescale` becomes the metric.
        """
        cdef ProjectArgs args = self.projection(point, previous)
        if diagonal is not None:
            args.diagonal, args.rescale = data(diagonal), rescale
        args.gram = self.rank > 0 and (args.rescale or self.needs_gram_matrix)
        self.extended = self.needs_gram_matrix = False
        cdef double* found = self.project(&args)
        self.free_count, self.gradient_norm = found[PROJECT_FREE], sqrt(found[PROJECT_NORM])
        self.has_new_working_set = found[PROJECT_CHANGES] > 0
        cdef double mean = found[PROJECT_DRIFT] / self.free_count
        if diagonal is not None:
            self.metric_drift = log(2) / 2 * sqrt(fmax(found[PROJECT_DRIFT_SQUARED] / self.free_count - mean * mean, 0))
        if self.rank == 0 or not (args.gram or found[PROJECT_CHANGES]):
            self.to_coordinates(self.reduced_g, self.products, 3)
            return
        args.diagonal, args.rescale = NULL, False
        if not self.downdate(found) and not args.gram:
            args.gram = True
            found = self.project(&args)
        if args.gram:
            self.take_gram(found)
        if self.needs_second_pass(self.refactor()):
            args.v, args.gram = self.columns(), True
            found = self.project(&args)
            self.downdate(found)
            self.take_gram(found)
            self.refactor()

    cdef bint downdate(self, const double* found) noexcept:
        """V'V over the rows that stay free (`overlap`) and that are now free (`gram`). `for_gradients` gets
        the part of `gram` that is new.

        Returns whether the subtraction left enough digits.
        """
        cdef const double* fixed = found + PROJECT_ROWS + 3 * self.stride
        cdef const double* freed = fixed + self.stride * self.stride
        cdef int64_t i, j, upper, lower
        cdef double before, kept
        cdef bint accurate = True
        self.stored_gram(self.overlap)
        set_zero(self.gram, self.rank * self.stride)
        set_zero(self.for_gradients, self.rank * self.stride)
        for i in range(self.rank):
            before = self.overlap[i * (self.stride + 1)]
            for j in range(i, self.rank):
                upper, lower = i * self.stride + j, j * self.stride + i
                self.overlap[lower] = self.overlap[upper] = self.overlap[upper] - fixed[upper]
                self.gram[lower] = self.gram[upper] = self.overlap[upper] + freed[upper]
                self.for_gradients[lower] = self.for_gradients[upper] = freed[upper]
            kept = self.gram[i * (self.stride + 1)] / before
            accurate = accurate and kept > SAFE_DOWNDATE
            self.spare[i] = kept > VANISHED
        return accurate

    cdef void take_gram(self, const double* found) noexcept:
        """Replace `gram` by the one just measured, less the columns that `downdate` saw vanish."""
        cdef const double* fresh = found + PROJECT_ROWS + self.stride * (3 + 2 * self.stride)
        cdef int64_t i, j
        for i in range(self.rank):
            for j in range(i, self.rank):
                self.gram[i * self.stride + j] = self.gram[j * self.stride + i] = (
                    fresh[i * self.stride + j] if self.spare[i] and self.spare[j] else 0
                )

    cdef double refactor(self) except -1:
        """Find the new Z = V `change` from `gram`, and carry everything over to it.

        Returns the least squared sine between a column and those before it.
        """
        cdef Layout layout = self.layout()
        cdef int64_t i, j = 0, old = self.rank, rank = self.rank, stride = self.stride
        cdef double least_sine = 1
        # Old steps did not move the variables just freed, whatever the columns still hold in those rows.
        for i in range(old * stride):
            self.for_gradients[i] = self.gram[i] - self.for_gradients[i]
        set_identity(self.selection, stride, old)
        while (j := self.small.cholesky(layout, self.gram, self.factor, j, rank, LEAST_SQUARED_SINE)) < rank:
            self.discard_dependent(j, rank)
            rank -= 1
        for i in range(rank):
            least_sine = fmin(least_sine, self.factor[i * (stride + 1)] ** 2 / self.gram[i * (stride + 1)])
        set_identity(self.change, stride, rank)
        self.small.solve(layout, self.factor, False, self.change, rank)
        if rank < old:
            copy(self.gram, self.change, rank * stride)
            self.small.multiply(layout, self.change, self.selection, False, self.gram, old, rank)
        set_zero(self.reduced_g, 3 * stride)
        self.small.multiply(layout, self.reduced_g, self.products, False, self.change, 3, old)
        # A step is projected on the new Z; a change of gradient keeps its products with V.
        self.small.multiply(layout, self.for_steps, self.for_gradients, False, self.change, old, old)
        self.small.multiply(layout, self.for_gradients, self.overlap, False, self.change, old, old)
        self.adopt_factor(rank)
        self.curvature.carry(self.for_steps, self.for_gradients, rank)
        self.rank = rank
        return fmax(least_sine, 0)

    cdef void discard_dependent(self, int64_t j, int64_t rank) noexcept:
        """Rank loss (section 5.4.2): turn column j of B to the end of the matrices being factored."""
        cdef int64_t k, stride = self.stride
        cdef Rotation by
        self.release_column(j, rank)
        for k in range(j, rank - 1):
            by = Rotation(self.cosines[k], self.sines[k])
            rotate(by, self.selection + k, self.selection + k + 1, self.rank, stride)
            rotate(by, self.factor + k, self.factor + k + 1, j, stride)
            rotate(by, self.gram + k, self.gram + k + 1, rank, stride)
            rotate(by, self.gram + k * stride, self.gram + (k + 1) * stride, rank, 1)
        zero_column(self.factor + rank - 1, stride, j)

    cdef void delete_from_triangle(self, int64_t j, int64_t rank) noexcept:
        """Section 5.4.2: T without column j, made triangular by the rotations left in `cosines` and `sines`."""
        cdef double* t = data(self.triangle)
        cdef int64_t i, k, stride = self.stride
        cdef Rotation by
        for i in range(rank):
            for k in range(max(i - 1, j), rank - 1):
                t[i * stride + k] = t[i * stride + k + 1]
            t[i * stride + rank - 1] = 0
        for k in range(j, rank - 1):
            by = eliminate(t + k * stride + k, t + (k + 1) * stride + k, rank - 1 - k)
            self.cosines[k], self.sines[k] = by.cosine, by.sine

    cpdef bint offer_gradient(self, Point point) except -1:
        """Accept the gradient as a column (2.7) unless it lies in the range of Z."""
        cdef double size = sqrt(self.gradient_products[0])
        if self.rank >= self.free_count or not 0 < size < INFINITY:
            return False
        cdef double rho = self.residual_norm(point)
        cdef int64_t i, rank = self.rank
        if not rho > self.tolerance * size:
            return False
        self.reduced_y[rank] = (self.gradient_products[1] - dot(self.reduced_g, self.reduced_y, rank)) / rho
        self.reduced_s[rank] = (self.gradient_products[2] - dot(self.reduced_g, self.reduced_s, rank)) / rho
        self.reduced_g[rank] = rho
        for i in range(rank + 1):
            data(self.triangle)[i * self.stride + rank] = self.reduced_g[i] / size
        self.rank, self.extended = rank + 1, True
        self.curvature.extend()
        return True

    cpdef update(self, Point point, Point previous, Path bent_path=None):
        """Update the curvature; given the path, with the paper's correction (3.3) for its bends."""
        cdef ProjectArgs args
        cdef int64_t i, stored = self.rank - self.extended
        cdef double* straight = self.products
        if bent_path is not None:
            args = self.projection(point, previous)
            args.v.count, args.p, args.step = stored, data(bent_path.direction), point.step
            self.project(&args)
            self.rank = stored
            self.to_coordinates(straight, self.products + 2 * self.stride, 1)
            self.rank += self.extended
            if self.extended:
                straight[stored] = (
                    self.gradient_products[2] - dot(self.reduced_g, straight, stored)
                ) / self.reduced_g[stored]
            for i in range(self.rank):
                self.spare[i], self.reduced_s[i] = straight[i] - self.reduced_s[i], straight[i]
            (<CholeskyFactor?>self.curvature).add_product(self.reduced_y, self.spare)
        self.curvature.update(self.reduced_s, self.reduced_y, self.extended)

    cpdef drop_oldest(self):
        """Section 5.4.2, while the memory is exceeded or the columns are too nearly dependent."""
        cdef int64_t k
        while self.rank > self.memory or (self.rank > 2 and self.condition() > self.worst_condition):
            self.delete_from_triangle(0, self.rank)
            self.rotate_out_oldest()
            self.curvature.shrink(self.cosines, self.sines)
            self.rank -= 1
            for k in range(self.rank):
                rotate(Rotation(self.cosines[k], self.sines[k]), self.reduced_g + k, self.reduced_g + k + 1, 1, 1)
            self.reduced_g[self.rank] = 0

    cpdef double direction(self, Point point, Path path, Point trial, bint keeps_gradient=False) except? -1:
        """Write p of (2.5), with its signs corrected, to the path, and its unit step to `trial`. Returns g'p.

        The direction takes the place of a gradient just accepted (section 5.4.1), unless it `keeps_gradient`.
        """
        cdef int64_t i, last = self.rank - 1
        for i in range(self.stride):
            self.q[i] = -self.reduced_g[i]
        self.curvature.solve(self.q)
        cdef double length = sqrt(dot(self.q, self.q, self.rank))
        if not 0 < length < INFINITY:
            set_zero(self.q, self.stride)
        cdef bint swap = self.extended and not keeps_gradient and fabs(self.q[last]) > self.tolerance * length
        cdef DirectionArgs args = DirectionArgs(
            self.columns(), self.q, 0, data(point.x), data(point.g), self.box.limits,
            self.epsilon, data(path.direction), data(trial.x), KEEP_COLUMNS, 0, 1 / length,
        )
        self.plan_direction(&args, swap)
        cdef double* found = self.space.run(form_direction(self.space.isa), &args, DIRECTION_RESULTS)
        if swap:
            for i in range(self.rank):
                data(self.triangle)[i * self.stride + last] = self.q[i] / length
        self.needs_gram_matrix |= not fabs(found[DIRECTION_SQUARE] / length / length - 1) < LOST_ORTHOGONALITY
        self.extended = False
        return found[DIRECTION_SLOPE]

    # What the two storage modes do differently.

    cdef double condition(self) noexcept:
        """By how much errors in V grow in Z."""
        return 1

    cdef void stored_gram(self, double* gram) noexcept:
        """V'V as the factors have it."""

    cdef void to_coordinates(self, double* out, double* products, int64_t rows) noexcept:
        """From rows V'u, which may be spoilt, to rows Z'u."""
        copy(out, products, rows * self.stride)

    cdef void release_column(self, int64_t j, int64_t rank) noexcept:
        """Leave in `cosines` and `sines` the rotations of V after which its last column alone holds B's jth."""

    cdef void adopt_factor(self, int64_t rank) noexcept:
        """Make V and T those of the new Z. The two carrying matrices get rows for the old Z, not V."""

    cdef bint needs_second_pass(self, double least_sine) noexcept:
        return False

    cdef double residual_norm(self, Point point) except -1:
        """rho: the norm of the gradient's part outside the range of Z."""
        raise NotImplementedError

    cdef void rotate_out_oldest(self) noexcept:
        """Do to V what was just done to T."""

    cdef void plan_direction(self, DirectionArgs* args, bint swap) noexcept:
        """Give q's coefficients in V, and say what becomes of the newest column."""

    def z(self):
        """Z as an array."""
        raise NotImplementedError

    def _blocks(self):
        return self.storage.reshape(-1, self.slots, self.block_rows)

    def _column(self, k):
        return self._blocks()[:, self.order[k]].flatten()[:self.space.n]

    def stored_columns(self):
        """A copy of V with all its rows, oldest column first."""
        blocks = self._blocks()[:, self.order[:self.rank]]
        if self.is_short:
            blocks = from_upper_halves(blocks)
        return blocks.transpose(0, 2, 1).reshape(len(blocks) * self.block_rows, self.rank)[:self.space.n]

    def t(self):
        return self.triangle.reshape(self.stride, self.stride)[:self.rank, :self.rank]

    def get_state(self):
        return {
            "storage": self.storage_name,
            "columns": RowByRow((self.rank, self.space.n), self.storage.dtype, self._column),
            "T": self.t(),
            "metric": abs(self.metric),
            "is_free": self.metric > 0,
            "reduced_hessian": state_of(self.curvature),
        }

    def set_state(self, record):
        columns, blocks = record["columns"], self._blocks()
        require(len(columns) <= self.memory and columns.dtype == blocks.dtype, "the columns of the basis")
        self.rank = self.curvature.rank = len(columns)
        whole = np.zeros((len(blocks), self.block_rows), blocks.dtype)
        for k, column in enumerate(columns):
            whole.reshape(-1)[:self.space.n] = column
            blocks[:, self.order[k]] = whole
        self.t()[...] = record["T"]
        self.metric[...] = np.where(record["is_free"], record["metric"], -record["metric"])
        require(record["reduced_hessian"]["form"] == self.curvature.form, "the form of the reduced Hessian")
        load_state(self.curvature, record["reduced_hessian"])
