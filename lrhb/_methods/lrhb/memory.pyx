"""The size of the default method's basis, which grows in a long run. docs/methods/lrhb.md gives the rule."""

from libc.math cimport INFINITY, fmax
from libc.stdint cimport int64_t

from lrhb._parts.quasi_newton.reduced cimport SecantPairs, SelfScalingFactor
from lrhb._parts.sets.box cimport Box
from lrhb._parts.subspaces.basis cimport Basis
from lrhb._vectors.rotations cimport dot

import copy

from lrhb._parts.subspaces.storage import chosen_storage, new_basis
from lrhb._saving.records import load_state, state_of
from lrhb._vectors.blas_threads import one_blas_thread

# The size is reviewed each time the basis has been renewed, and first after FIRST_WINDOW renewals, so that a short run
# never pays for growth.
cdef int64_t FIRST_WINDOW = 3
# The gradient is orthogonal to old directions if nothing is being forgotten, as in conjugate gradients. So growth pays
# only if, on average, the older half of Z has this share of |g|^2. With 0.1, long runs take 8% more evaluations.
cdef double OLD_SHARE = 0.03
# If more of the steps than this are shortened, old curvature no longer holds. Growing all the same costs 7%.
cdef double SHORT_STEPS = 0.1
# A refactoring of m columns takes about max(m^3, m n) operations. The basis grows only if they would average at most
# MOST_WORK an iteration, which is a tenth of a millisecond or so. It is given up if m^3 alone comes to OVERRUN times
# that. Without the term m n, obstacle problems of 40,000 variables take twice the time and no fewer evaluations.
cdef double MOST_WORK = 80.0 ** 3, OVERRUN = 4
# The basis is made full once n <= NEAR_FULL * columns. With 8, runs of 100 to 300 evaluations take 5% more.
cdef int64_t NEAR_FULL = 4
# While f falls at a steady rate, the run is following a valley, and leaves its old curvature behind. So growth waits
# for a window with at most SLOWING times the last one's decrease per iteration. Without that, Rosenbrock's chain of 700
# variables takes 30 times as long, and no fewer evaluations.
cdef double SLOWING = 0.6
cdef double MOST_BYTES = 2.0 ** 27  # a full basis of 1,024 variables
cdef double SQUARE_MATRICES = 15  # of the order of the basis, which it and its reduced Hessian hold
cdef double WORST_CONDITION = 1e5  # of T. Beyond it the errors of each change of basis compound, and ruin the pairs.


cdef class Memory:
    """Counts what the iterations since the last review have shown, and makes the bases.

    A *full* basis has room for all the variables and a `SelfScalingFactor`, and its metric stays as it is.
    """

    SAVED = ("iterations", "short_steps", "new_working_sets", "refactorings", "old_share", "decrease", "earlier_rate")

    def __init__(self, Box box, options):
        self.box, self.storage, self.maxcor = box, options.storage, options.columns
        # Not under MPI, where each message grows as the square of the basis.
        self.may_grow = options.maxcor is None and box.space.comm is None and box.space.total > self.maxcor
        self.reset()

    cdef void reset(self) noexcept:
        self.iterations = self.short_steps = self.new_working_sets = self.refactorings = 0
        self.old_share = self.decrease = 0
        self.earlier_rate = INFINITY

    cdef void record(self, Basis basis, double step, double decrease, bint is_rescaled) noexcept:
        """Count an iteration, once the basis has reduced its gradient."""
        if not self.may_grow:
            return
        cdef double share = dot(basis.reduced_g, basis.reduced_g, basis.rank // 2) / basis.gradient_products[0]
        self.old_share += share if share <= 1 else 0
        self.decrease += decrease
        self.iterations += 1
        self.short_steps += step < 1
        self.new_working_sets += basis.has_new_working_set
        self.refactorings += basis.has_new_working_set or is_rescaled

    cdef Basis resized(self, Basis basis):
        """The basis for the next iteration, which is usually this one."""
        cdef int64_t columns = basis.memory, n = self.box.space.total
        if columns > self.maxcor and <double>self.refactorings * columns * columns > OVERRUN * MOST_WORK:
            return self.smallest(basis)
        if self.iterations < (FIRST_WINDOW * columns if columns == self.maxcor else columns):
            return basis
        cdef double rate = self.decrease / self.iterations
        cdef bint is_forgetting = self.old_share >= OLD_SHARE * self.iterations
        cdef bint curvature_holds = self.short_steps <= SHORT_STEPS * self.iterations
        if is_forgetting and curvature_holds and not rate > SLOWING * self.earlier_rate and columns < n:
            may_double = 2 * columns < n and self._affords(2 * columns, self.refactorings)
            if (n <= NEAR_FULL * columns or not may_double) and self._affords(n, self.new_working_sets):
                basis = self._moved(basis, n, True)
            elif may_double:
                basis = self._moved(basis, 2 * columns, False)
        self.reset()
        self.earlier_rate = rate
        return basis

    cdef bint _affords(self, int64_t columns, int64_t refactorings) noexcept:
        cdef double m = columns, size = sizeof(double) * m * (self.box.space.total + SQUARE_MATRICES * m)
        cdef double work = m * fmax(m * m, self.box.space.total)
        return size <= MOST_BYTES and refactorings * work <= MOST_WORK * self.iterations

    cdef Basis smallest(self, Basis basis):
        """This basis if it has not grown, and else an empty one with its metric and sigma."""
        self.reset()
        if basis.memory <= self.maxcor:
            return basis
        cdef Basis new = self.empty_basis(self.maxcor, False)
        new.metric[...], new.curvature.sigma = basis.metric, basis.curvature.sigma
        return new

    cdef Basis empty_basis(self, int64_t columns, bint is_full):
        cdef int isa = self.box.space.isa
        cdef int64_t rank = min(columns, self.box.space.total)
        storage = chosen_storage(self.storage, self.box.space, "compact")
        if is_full and self.storage == "auto":  # so many directions are too nearly dependent for implicit storage
            storage = "explicit"
        curvature = SelfScalingFactor(rank, isa) if is_full else SecantPairs(rank, isa, columns)
        cdef Basis basis = new_basis(storage, self.box, rank, curvature)
        basis.worst_condition = WORST_CONDITION
        return basis

    cdef Basis _moved(self, Basis basis, int64_t columns, bint is_full):
        """A larger basis with the same contents."""
        cdef Basis new = self.empty_basis(columns, is_full)
        record = copy.deepcopy(state_of(basis))
        if new.storage_name != basis.storage_name:
            with one_blas_thread:
                record["columns"], record["needs_gram_matrix"] = basis.z().T, True
        if is_full:
            (<SelfScalingFactor>new.curvature).take_pairs(basis.curvature)
            record["reduced_hessian"] = state_of(new.curvature)
        return load_state(new, record)
