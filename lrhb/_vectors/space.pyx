"""The layout of n-vectors, and the threads and processes that share the passes over them."""

cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.stdlib cimport getenv

import numpy as np

from lrhb._vectors import parallel

cnp.import_array()


cdef extern from "runner.h" nogil:
    ctypedef struct CopyArgs:
        double* to
        const double* source
        int64_t n

    int best_isa()
    void copy_rows(const void* args, int64_t begin, int64_t end, double* results, double* scratch) noexcept
    void clear_results(double* results, int64_t size)
    void run_pass(const Runner* runner, Pass kernel, const void* args, int64_t size)


cdef enum:
    CHUNK_ROWS = 16384
    THREAD_ROWS = 98304  # with fewer rows, a thread loses more beside a busy BLAS than it saves on a free core
    ARENA_VECTORS = 12  # short vectors share one allocation, since making an array takes longer than a pass
    GIL_ROWS = 512  # a shorter pass is over before another thread could take the GIL

INSTRUCTION_SETS = ("plain", "avx2", "avx512")


cdef cnp.ndarray window(cnp.ndarray owner, double* start, int ndim, cnp.npy_intp* shape):
    """A contiguous view into `owner`, without the cost of slicing."""
    cdef cnp.ndarray view = cnp.PyArray_SimpleNewFromData(ndim, shape, cnp.NPY_DOUBLE, start)
    cnp.set_array_base(view, owner)
    return view


cdef bint is_plain(given, cnp.ndarray like) noexcept:
    """Whether this is a contiguous array of native doubles, in the shape of `like`."""
    if not cnp.PyArray_CheckExact(given):
        return False
    cdef cnp.ndarray array = <cnp.ndarray>given
    return (
        cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SAMESHAPE(array, like)
    )


cdef cnp.ndarray shifted_zeros(int64_t size, int64_t shift):
    """Zeros that start `shift` numbers past a cache line and have padding behind them."""
    cdef cnp.npy_intp room = padded(size) + PADDING + shift, length = size
    cdef cnp.ndarray owner = cnp.PyArray_ZEROS(1, &room, cnp.NPY_DOUBLE, 0)
    return window(owner, next_line(data(owner)) + shift, 1, &length)


cdef cnp.ndarray aligned_zeros(int64_t size):
    return shifted_zeros(size, 0)


cdef int chosen_isa() except -1:
    cdef const char* wanted = getenv("LRHB_ISA")
    if wanted == NULL or wanted[0] == 0:
        return best_isa()
    name = wanted.decode(errors="replace")
    if name not in INSTRUCTION_SETS:
        raise ValueError(f"LRHB_ISA={name!r}: must be one of {', '.join(INSTRUCTION_SETS)}")
    return min(best_isa(), INSTRUCTION_SETS.index(name))


cdef class Space:
    """The `n` variables held here, which start at `offset` among the `total` of all processes."""

    def __init__(self, int64_t n, comm=None):
        self.n = self.total = n
        self.comm = comm
        self.isa = chosen_isa()
        if comm is not None:
            self.offset, self.total, self.isa = parallel.join(comm, n, self.isa)
        self.runner.rows = padded(n)
        self.reserve(4 * MAXIMA, 0)
        cdef cnp.npy_intp room = ARENA_VECTORS * self.runner.rows + PADDING
        if n < GIL_ROWS:
            self.arena = cnp.PyArray_ZEROS(1, &room, cnp.NPY_DOUBLE, 0)

    @property
    def threads(self):
        return self.runner.threads

    cpdef cnp.ndarray vector(self, double fill=0):
        """A new n-vector. Passes may be given no other kind, since they run on into its padding."""
        # Long vectors start in different cache sets, or the streams of a pass would evict each other.
        cdef int64_t i, shift = self.allocated % 13 * 5 * PADDING if self.n > CHUNK_ROWS else 0
        cdef cnp.npy_intp length = self.n
        cdef cnp.ndarray vector
        if self.arena is not None and self.allocated < ARENA_VECTORS:
            vector = window(self.arena, next_line(data(self.arena)) + self.allocated * self.runner.rows, 1, &length)
        else:
            vector = shifted_zeros(self.n, shift)
        cdef double* entries = data(vector)
        self.allocated += 1
        if fill != 0:
            for i in range(self.runner.rows):
                entries[i] = fill
        return vector

    cdef cnp.ndarray short_vector(self):
        """A new n-vector of short doubles (see lanes.h), padding included."""
        cdef cnp.npy_intp length = self.runner.rows
        return cnp.PyArray_ZEROS(1, &length, cnp.NPY_UINT32, 0)

    cdef void copy(self, double* to, const double* source) noexcept:
        """n numbers, shared between the threads."""
        cdef CopyArgs args = CopyArgs(to, source, self.n)
        if self.runner.threads > 1:
            self.compute(copy_rows, &args, MAXIMA)
        else:
            copy_rows(&args, 0, self.n, NULL, NULL)

    cpdef cnp.ndarray copy_of(self, cnp.ndarray array):
        """A plain copy of a contiguous array of n doubles, in its shape."""
        if not (is_plain(array, array) and cnp.PyArray_SIZE(array) == self.n):
            raise ValueError(f"array has shape {(<object>array).shape}: it must be {self.n} contiguous doubles")
        cdef cnp.ndarray copy = cnp.PyArray_EMPTY(array.ndim, array.shape, cnp.NPY_DOUBLE, 0)
        self.copy(data(copy), data(array))
        return copy

    cdef int reserve(self, int64_t result_size, int64_t scratch_size) except -1:
        """Make room for passes with this many results and this much scratch."""
        cdef Runner* runner = &self.runner
        runner.result_size = max(runner.result_size, padded(result_size))
        runner.scratch_size = max(runner.scratch_size, padded(scratch_size))
        runner.chunks = max(1, min(<int64_t>MAX_CHUNKS, self.n // max(<int64_t>CHUNK_ROWS, runner.result_size)))
        runner.threads = 1
        if self.n >= 2 * THREAD_ROWS:
            runner.threads = min(parallel.thread_limit(self.comm), self.n // THREAD_ROWS, runner.chunks)
        cdef cnp.npy_intp room = runner.chunks * runner.result_size + runner.threads * runner.scratch_size + PADDING
        self.use_workspace(cnp.PyArray_EMPTY(1, &room, cnp.NPY_DOUBLE, 0))
        return 0

    cdef void use_workspace(self, cnp.ndarray workspace) noexcept:
        self.workspace, self.runner.results = workspace, next_line(data(workspace))
        self.runner.scratch = self.runner.results + self.runner.chunks * self.runner.result_size

    cdef double* compute(self, Pass kernel, const void* args, int64_t size) noexcept:
        """Run a pass, or none if NULL, on the rows held here. Its results last until the next one."""
        if kernel == NULL:
            clear_results(self.runner.results, size)
        elif self.n < GIL_ROWS:
            run_pass(&self.runner, kernel, args, size)
        else:
            with nogil:
                run_pass(&self.runner, kernel, args, size)
        return self.runner.results

    cdef int reduce(self, int64_t size) except -1:
        """Combine the last results across processes, in one message."""
        cdef cnp.npy_intp length = size
        if self.comm is not None:
            parallel.combine(self.comm, window(self.workspace, self.runner.results, 1, &length), MAXIMA)
        return 0

    cdef double* run(self, Pass kernel, const void* args, int64_t size) except NULL:
        self.compute(kernel, args, size)
        self.reduce(size)
        return self.runner.results

    def sums(self, *values):
        """Each value, summed over the processes."""
        return self._combined(values, 0)

    def maxima(self, *values):
        """Each value's maximum over the processes."""
        return self._combined(values, len(values))

    def _combined(self, values, maxima):
        numbers = np.array(values, dtype=float)
        if self.comm is not None:
            parallel.combine(self.comm, numbers, maxima)
        return numbers.tolist()


def pseudorandom(int64_t n, double low=-1, int64_t draw=0):
    """n numbers in [low, 1) that share no symmetry with a problem, and are the same in every run."""
    cdef cnp.ndarray numbers = np.empty(n)
    cdef int64_t i
    for i in range(n):
        data(numbers)[i] = low + (1 - low) * pseudorandom_at(draw * n + i)
    return numbers
