"""The two ways to store a basis B = ZT (section 7 of the L-RH-B paper)."""

cimport numpy as cnp
from libc.math cimport fmax, sqrt
from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point
from lrhb._parts.quasi_newton.reduced cimport Curvature
from lrhb._parts.sets.box cimport Box
from lrhb._parts.subspaces.basis cimport (
    CORRECT_FIXED_ROWS, ORTHOGONAL_ROW, ORTHOGONAL_SQUARE, STORE_DIRECTION, STORE_GRADIENT, Basis, DirectionArgs,
    OrthogonalArgs, TransformArgs, orthogonalise, transform_columns,
)
from lrhb._vectors.rotations cimport copy, dot, set_identity, set_zero
from lrhb._vectors.space cimport MAXIMA, Space, data, padded

from scipy.linalg import solve_triangular

cdef int64_t TINY_PROBLEM = 12  # variables, up to which a pass costs next to nothing, so accuracy alone decides
cdef int64_t LARGE_PROBLEM = 50_000  # from which an iteration is limited by the speed of memory
# A gradient with a smaller share outside the range of Z is no new column.
cdef double IMPLICIT_TOLERANCE = 1e-5  # rho comes from a difference of squares, which keeps half the digits at best
cdef double EXPLICIT_TOLERANCE = 1e-8  # about the square root of the precision
cdef double IMPOSSIBLE_SQUARE = 1e-6  # of the gradient's: a residual this far below zero shows that T has drifted
cdef double SECOND_PASS_SINE = 1e-3  # squared; below it, one pass leaves errors of over 1e-13 in Z'Z
cdef int GRAM_SCHMIDT_PASSES = 3  # two are enough unless the gradient lies in the range


cdef void replace_triangle(Basis basis, const double* rows, int64_t rank) noexcept:
    cdef int64_t i
    set_zero(data(basis.triangle), basis.rank * basis.stride)
    for i in range(rank):
        copy(data(basis.triangle) + i * basis.stride, rows + i * basis.stride, rank)


cdef class ImplicitBasis(Basis):
    """Stores B and never forms Z. A gradient is accepted in T alone; its slot waits for the direction.

    With `is_short`, B's entries are short doubles (see lanes.h).
    """

    def __init__(self, Box box, int64_t memory, Curvature curvature, bint is_short=False):
        Basis.__init__(self, box, memory, memory, IMPLICIT_TOLERANCE, curvature, is_short)

    @property
    def storage_name(self):
        return "compact" if self.is_short else "implicit"

    cdef void stored_gram(self, double* gram) noexcept:
        cdef double* t = data(self.triangle)
        self.small.multiply(self.layout(), gram, t, True, t, self.rank, self.rank)

    cdef double condition(self) noexcept:
        """The largest multiple of a column in the newest of Z, which is where cancellation builds up."""
        cdef const double* t = data(self.triangle)
        cdef double* lengths = self.cosines
        cdef double largest = 0
        cdef int64_t i
        set_zero(self.spare, self.stride)
        self.spare[self.rank - 1] = 1
        self.small.back_substitute(self.layout(), t, self.spare, self.rank)
        self.small.column_squares(self.layout(), lengths, t, self.rank)
        for i in range(self.rank):
            largest = max(largest, self.spare[i] * self.spare[i] * lengths[i])
        return sqrt(largest)

    cdef void to_coordinates(self, double* out, double* products, int64_t rows) noexcept:
        set_zero(out, rows * self.stride)
        self.small.divide(self.layout(), out, products, data(self.triangle), rows, self.rank)

    cdef void release_column(self, int64_t j, int64_t rank) noexcept:
        cdef int64_t* order = <int64_t*>cnp.PyArray_DATA(self.order)
        cdef int64_t k
        for k in range(j, self.slots - 1):
            order[k], order[k + 1] = order[k + 1], order[k]
        for k in range(j, rank - 1):
            self.cosines[k], self.sines[k] = 0, 1

    cdef void adopt_factor(self, int64_t rank) noexcept:
        self.small.solve(self.layout(), data(self.triangle), True, self.for_steps, self.rank)
        self.small.solve(self.layout(), data(self.triangle), True, self.for_gradients, self.rank)
        replace_triangle(self, self.factor, rank)

    cdef double residual_norm(self, Point point) except -1:
        cdef double square = self.gradient_products[0] - dot(self.reduced_g, self.reduced_g, self.rank)
        self.needs_gram_matrix |= square < -IMPOSSIBLE_SQUARE * self.gradient_products[0]
        return sqrt(fmax(square, 0))

    cdef void rotate_out_oldest(self) noexcept:
        self.release_column(0, 0)

    cdef void plan_direction(self, DirectionArgs* args, bint swap) noexcept:
        cdef double per_size = 1 / sqrt(self.gradient_products[0])
        copy(self.spare, self.q, self.stride)
        self.small.back_substitute(self.layout(), data(self.triangle), self.spare, self.rank)
        args.c = self.spare
        if self.extended:
            args.v.count -= 1
            args.gradient_weight, args.slot = self.spare[args.v.count] * per_size, args.v.order[args.v.count]
            args.action, args.scale = (STORE_DIRECTION, args.scale) if swap else (STORE_GRADIENT, per_size)

    def z(self):
        """Z with all its rows, as a new array."""
        columns = self.stored_columns()
        return solve_triangular(self.t(), columns.T, trans="T", check_finite=False).T if self.rank else columns


cdef class ExplicitBasis(Basis):
    """Stores Z. Its rows for the working set hold those of B inv(T), so B needs no storage of its own."""

    storage_name = "explicit"

    def __init__(self, Box box, int64_t memory, Curvature curvature):
        Basis.__init__(self, box, memory, memory + 1, EXPLICIT_TOLERANCE, curvature, False)

    cdef void stored_gram(self, double* gram) noexcept:
        set_identity(gram, self.stride, self.rank)

    cdef void release_column(self, int64_t j, int64_t rank) noexcept:
        self.delete_from_triangle(j, rank)

    cdef void adopt_factor(self, int64_t rank) noexcept:
        cdef TransformArgs args = TransformArgs(self.columns(), self.change, self.stride, rank, NULL, NULL)
        self.space.compute(transform_columns(self.space.isa), &args, MAXIMA)
        self.small.multiply(self.layout(), self.gram, self.factor, False, data(self.triangle), rank, rank)
        replace_triangle(self, self.gram, rank)

    cdef bint needs_second_pass(self, double least_sine) noexcept:
        """A Cholesky factor loses orthogonality as 1 / least_sine, and a second one restores it."""
        return self.rank > 0 and least_sine < SECOND_PASS_SINE

    cdef double residual_norm(self, Point point) except -1:
        """Gram-Schmidt, repeated while it cancels much (Daniel, Gragg, Kaufman and Stewart)."""
        cdef double rho = sqrt(self.gradient_products[0]), square
        cdef OrthogonalArgs args = OrthogonalArgs(self.columns(), self.spare, data(point.g), 1 / rho)
        cdef int64_t i, size = ORTHOGONAL_ROW + padded(self.rank)
        cdef double* found
        copy(self.spare, self.reduced_g, self.stride)
        for _ in range(GRAM_SCHMIDT_PASSES):
            found = self.space.run(orthogonalise(self.space.isa), &args, size)
            copy(self.spare, found + ORTHOGONAL_ROW, self.rank)
            square = found[ORTHOGONAL_SQUARE] - dot(self.spare, self.spare, self.rank)
            if not square > self.tolerance * self.tolerance:
                return 0
            for i in range(self.rank):
                self.reduced_g[i] += rho * self.spare[i]
            rho *= sqrt(square)
            args.g, args.scale = NULL, 1 / sqrt(square)
            if square > found[ORTHOGONAL_SQUARE] / 2:
                self.space.compute(orthogonalise(self.space.isa), &args, size)
                return rho
        return 0

    cdef void rotate_out_oldest(self) noexcept:
        cdef TransformArgs args = TransformArgs(self.columns(), NULL, 0, 0, self.cosines, self.sines)
        self.space.compute(transform_columns(self.space.isa), &args, MAXIMA)

    cdef void plan_direction(self, DirectionArgs* args, bint swap) noexcept:
        if swap:  # the direction is zero on the working set, where the gradient was not
            args.action, args.slot = CORRECT_FIXED_ROWS, args.v.order[self.rank - 1]
            args.scale = 1 / self.q[self.rank - 1]

    def z(self):
        """Z with all its rows, as a new array."""
        return self.stored_columns()


def chosen_storage(str option, Space space, str if_large):
    if option != "auto":
        return option
    if space.total <= TINY_PROBLEM and space.comm is None:  # explicit storage takes more reductions
        return "explicit"
    return if_large if space.total >= LARGE_PROBLEM else "implicit"


def new_basis(str storage, Box box, int64_t memory, Curvature curvature):
    if storage == "explicit":
        return ExplicitBasis(box, memory, curvature)
    return ImplicitBasis(box, memory, curvature, storage == "compact")
