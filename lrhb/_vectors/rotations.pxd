# Plane rotations and plain loops on small matrices, and the declarations of small_matrices.h.

from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef extern from "small_matrices.h" nogil:
    const double LEAST_SY

    ctypedef struct Layout:
        int64_t stride, width

    ctypedef struct SmallMatrices:
        void (*multiply)(Layout, double*, const double*, int, const double*, int64_t, int64_t) noexcept
        void (*solve)(Layout, const double*, int, double*, int64_t) noexcept
        void (*divide)(Layout, double*, double*, const double*, int64_t, int64_t) noexcept
        void (*back_substitute)(Layout, const double*, double*, int64_t) noexcept
        void (*column_squares)(Layout, double*, const double*, int64_t) noexcept
        void (*rotate_columns)(Layout, double*, const double*, const double*, int64_t, int64_t) noexcept
        int64_t (*cholesky)(Layout, const double*, double*, int64_t, int64_t, double) noexcept
        void (*multiply_vector)(Layout, double*, const double*, const double*, int64_t) noexcept
        void (*scale)(Layout, double*, double, int64_t) noexcept
        void (*rotate_rows)(Layout, double*, int64_t, double, double) noexcept
        void (*two_loop)(Layout, const double*, const double*, int64_t, int64_t, double, double*, double*) noexcept

    const SmallMatrices* small_matrices(int isa)


cdef struct Rotation:
    double cosine, sine


cdef inline Rotation annihilating(double a, double b) noexcept:
    """The rotation that takes (a, b) to (r, 0)."""
    cdef double size = fabs(a) + fabs(b)
    # In this range no square overflows or underflows, and sqrt is several times faster than hypot.
    cdef double r = sqrt(a * a + b * b) if 1e-140 < size < 1e140 else hypot(a, b)
    return Rotation(a / r, b / r) if r > 0 else Rotation(1, 0)


cdef inline void rotate(Rotation by, double* first, double* second, int64_t count, int64_t step) noexcept:
    """Rotate two rows (step 1) or two columns (step = stride)."""
    cdef int64_t k
    cdef double a, b
    for k in range(count):
        a, b = first[k * step], second[k * step]
        first[k * step], second[k * step] = by.cosine * a + by.sine * b, by.cosine * b - by.sine * a


cdef inline Rotation eliminate(double* upper, double* lower, int64_t count) noexcept:
    """Rotate two rows so that the lower one starts with zero."""
    cdef Rotation by = annihilating(upper[0], lower[0])
    rotate(by, upper, lower, count, 1)
    lower[0] = 0
    return by


cdef inline double dot(const double* a, const double* b, int64_t count) noexcept:
    cdef double total = 0
    cdef int64_t k
    for k in range(count):
        total += a[k] * b[k]
    return total


cdef inline void copy(double* to, const double* source, int64_t count) noexcept:
    memcpy(to, source, count * sizeof(double))


cdef inline void set_zero(double* start, int64_t count) noexcept:
    memset(start, 0, count * sizeof(double))


cdef inline void zero_column(double* start, int64_t stride, int64_t rows) noexcept:
    cdef int64_t i
    for i in range(rows):
        start[i * stride] = 0


cdef inline void set_identity(double* matrix, int64_t stride, int64_t rows) noexcept:
    cdef int64_t i
    set_zero(matrix, rows * stride)
    for i in range(rows):
        matrix[i * stride + i] = 1
