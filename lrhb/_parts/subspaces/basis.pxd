cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point
from lrhb._parts.quasi_newton.reduced cimport Curvature
from lrhb._parts.searches.path cimport Path
from lrhb._parts.sets.box cimport Box
from lrhb._vectors.rotations cimport Layout, SmallMatrices
from lrhb._vectors.space cimport Limits, Pass, Space


cdef extern from "basis_passes.h" nogil:
    ctypedef struct Columns:
        void* storage
        int is_short
        int64_t block_rows, slots, count
        const int64_t* order
        double* metric

    ctypedef struct ProjectArgs:
        Columns v
        const double* x
        const double* g
        const double* x0
        const double* g0
        Limits box
        double epsilon
        const double* p
        double step
        double* diagonal
        double sy, sds, yhy
        int rescale, gram
        int64_t stride
        int holds

    ctypedef struct DirectionArgs:
        Columns v
        const double* c
        double gradient_weight
        const double* x
        const double* g
        Limits box
        double epsilon
        double* p
        double* trial
        int action
        int64_t slot
        double scale

    ctypedef struct OrthogonalArgs:
        Columns v
        const double* c
        const double* g
        double scale

    ctypedef struct TransformArgs:
        Columns v
        const double* matrix
        int64_t stride, kept
        const double* cosines
        const double* sines

    enum:
        PROJECT_GG, PROJECT_GY, PROJECT_GS, PROJECT_NORM, PROJECT_FREE, PROJECT_CHANGES, PROJECT_DRIFT
        PROJECT_DRIFT_SQUARED, PROJECT_ROWS
        KEEP_COLUMNS, STORE_DIRECTION, STORE_GRADIENT, CORRECT_FIXED_ROWS
        DIRECTION_SLOPE, DIRECTION_SQUARE, DIRECTION_RESULTS
        ORTHOGONAL_SQUARE, ORTHOGONAL_ROW

    Pass project_on_basis(int isa)
    Pass form_direction(int isa)
    Pass orthogonalise(int isa)
    Pass transform_columns(int isa)
    int64_t basis_scratch(int64_t slots, int64_t block_rows)


cdef class Basis:
    cdef public bint holds
    cdef public double worst_condition
    cdef Box box
    cdef Space space
    cdef const SmallMatrices* small
    cdef readonly Curvature curvature
    cdef readonly cnp.ndarray storage, order, metric, triangle
    cdef readonly int64_t memory, slots, block_rows, stride
    cdef public int64_t rank
    cdef public double epsilon, metric_drift, gradient_norm
    cdef public bint needs_gram_matrix
    cdef readonly bint extended, is_short, has_new_working_set
    cdef double tolerance, free_count
    cdef double[3] gradient_products

    # Small arrays in `work`, which hold nothing from one iteration to the next.
    cdef readonly cnp.ndarray work
    cdef double* reduced_g
    cdef double* reduced_y
    cdef double* reduced_s
    cdef double* products
    cdef double* q
    cdef double* spare
    cdef double* cosines
    cdef double* sines
    cdef double* gram
    cdef double* overlap
    cdef double* factor
    cdef double* selection
    cdef double* change
    cdef double* for_steps
    cdef double* for_gradients

    cdef void use_work(self, cnp.ndarray work) noexcept
    cdef int share_scratch(self, Basis other) except -1
    cdef Layout layout(self) noexcept
    cdef Columns columns(self) noexcept
    cdef ProjectArgs projection(self, Point point, Point previous) noexcept
    cdef double* project(self, const ProjectArgs* args) except NULL
    cpdef clear(self, double sigma)
    cpdef move(self, Point point, Point previous, cnp.ndarray diagonal=*, bint rescale=*)
    cdef bint downdate(self, const double* found) noexcept
    cdef void take_gram(self, const double* found) noexcept
    cdef double refactor(self) except -1
    cdef void discard_dependent(self, int64_t j, int64_t rank) noexcept
    cdef void delete_from_triangle(self, int64_t j, int64_t rank) noexcept
    cpdef bint offer_gradient(self, Point point) except -1
    cpdef update(self, Point point, Point previous, Path bent_path=*)
    cpdef drop_oldest(self)
    cpdef double direction(self, Point point, Path path, Point trial, bint keeps_gradient=*) except? -1

    # What the two storage modes do differently.
    cdef double condition(self) noexcept
    cdef void stored_gram(self, double* gram) noexcept
    cdef void to_coordinates(self, double* out, double* products, int64_t rows) noexcept
    cdef void release_column(self, int64_t j, int64_t rank) noexcept
    cdef void adopt_factor(self, int64_t rank) noexcept
    cdef bint needs_second_pass(self, double least_sine) noexcept
    cdef double residual_norm(self, Point point) except -1
    cdef void rotate_out_oldest(self) noexcept
    cdef void plan_direction(self, DirectionArgs* args, bint swap) noexcept
