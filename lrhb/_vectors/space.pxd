cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t, uintptr_t


cdef extern from "runner.h" nogil:
    enum:
        PADDING
        BLOCK
        LONG_BLOCK
        MAXIMA
        MAX_CHUNKS

    ctypedef void (*Pass)(const void*, int64_t, int64_t, double*, double*) noexcept nogil

    ctypedef struct Limits:
        const double* lower
        const double* upper
        int64_t uniform_rows

    ctypedef struct Runner:
        int64_t rows
        int chunks, threads
        int64_t result_size, scratch_size
        double* results
        double* scratch


cdef class Space:
    cdef readonly int64_t n, total, offset
    cdef readonly int isa
    cdef readonly object comm
    cdef Runner runner
    cdef readonly cnp.ndarray workspace
    cdef cnp.ndarray arena
    cdef int allocated

    cpdef cnp.ndarray vector(self, double fill=*)
    cdef cnp.ndarray short_vector(self)
    cdef void copy(self, double* to, const double* source) noexcept
    cpdef cnp.ndarray copy_of(self, cnp.ndarray array)
    cdef int reserve(self, int64_t result_size, int64_t scratch_size) except -1
    cdef void use_workspace(self, cnp.ndarray workspace) noexcept
    cdef double* compute(self, Pass kernel, const void* args, int64_t size) noexcept
    cdef int reduce(self, int64_t size) except -1
    cdef double* run(self, Pass kernel, const void* args, int64_t size) except NULL


cdef cnp.ndarray aligned_zeros(int64_t size)
cdef bint is_plain(given, cnp.ndarray like) noexcept
cdef cnp.ndarray window(cnp.ndarray owner, double* start, int ndim, cnp.npy_intp* shape)


cdef inline double* data(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)


cdef inline double* next_line(double* start) noexcept:
    """The first address from here on at which a cache line begins."""
    return <double*>((<uintptr_t>start + 63) // 64 * 64)


cdef inline int64_t padded(int64_t size) noexcept nogil:
    return (size + PADDING - 1) // PADDING * PADDING


cdef inline double pseudorandom_at(uint64_t k) noexcept:
    """Number k of SplitMix64, in [0, 1). It depends on k alone, so the ranks need not share a state."""
    k = (k + 1) * 0x9E3779B97F4A7C15ULL
    k = (k ^ (k >> 30)) * 0xBF58476D1CE4E5B9ULL
    k = (k ^ (k >> 27)) * 0x94D049BB133111EBULL
    return ((k ^ (k >> 31)) >> 11) / 9007199254740992.0
