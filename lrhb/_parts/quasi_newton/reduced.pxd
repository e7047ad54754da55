cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._vectors.rotations cimport Layout, Rotation, SmallMatrices


cdef class Curvature:
    cdef public int64_t rank
    cdef public double sigma
    cdef readonly cnp.ndarray numbers
    cdef int64_t stride
    cdef cnp.ndarray work
    cdef const SmallMatrices* small

    cdef Layout layout(self) noexcept
    cdef void clear(self, double sigma) noexcept
    cdef void extend(self) noexcept
    cdef void shrink(self, const double* cosines, const double* sines) noexcept
    cdef void carry(self, const double* for_steps, const double* for_gradients, int64_t rank) noexcept
    cdef void update(self, const double* s, const double* y, bint extended) noexcept
    cdef void solve(self, double* q) noexcept


cdef class CholeskyFactor(Curvature):
    cdef bint reinitialises

    cdef void add_product(self, double* y, const double* s) noexcept
    cdef void absorb_row(self, double* row, int64_t rank) noexcept
    cdef double curvature_along(self, const double* s) noexcept
    cdef void update_bfgs(self, const double* y, double sy, double sbs) noexcept
    cdef void add_outer_product(self, double* u, const double* v) noexcept


cdef class SecantPairs(Curvature):
    cdef int64_t capacity
    cdef public int64_t count, newest

    cdef int allocate(self, int64_t capacity) except -1
    cdef int resize(self, int64_t capacity) except -1


cdef class SelfScalingFactor(CholeskyFactor):
    cdef void take_pairs(self, SecantPairs pairs) noexcept
    cdef double scale(self, double factor, const double* s) noexcept
    cdef void update_dfp(self, const double* y, double sy) noexcept
