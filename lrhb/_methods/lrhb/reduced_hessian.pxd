cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._methods.lrhb.memory cimport Memory
from lrhb._methods.method cimport Method
from lrhb._parts.point cimport Point
from lrhb._parts.recovery cimport Recovery
from lrhb._parts.searches.line_search cimport LineSearch
from lrhb._parts.searches.path cimport Path
from lrhb._parts.subspaces.basis cimport Basis
from lrhb._vectors.space cimport Space


cdef class ReducedHessian(Method):
    cdef readonly Basis basis
    cdef readonly LineSearch search
    cdef readonly Recovery recovery
    cdef readonly Path path
    cdef Space space
    cdef object borrower
    cdef cnp.ndarray given_scale

    cdef int _start_afresh(self, scale) except -1
    cdef int _learn(self, Point point, Point previous) except -1
    cdef int _search_failed(self) except -1
    cdef bint _keeps_gradient(self) noexcept
    cdef int _take_gradient(self) except -1
    cdef int _start_search(self) except -1
    cdef int _search_along(self, double slope, bint is_stationary, Point trial) except -1
    cdef int _open_search(self, double slope) except -1
    cdef int _ask_first(self, Point trial) except -1
    cdef int _complete_iteration(self, Point point) except -1
    cdef int _learn_and_search(self, Point previous) except -1
    cdef int _recover(self, bint met_undefined) except -1
    cdef int _apply_remedy(self) except -1
    cdef int _reclaim_basis(self) except -1


cdef class TunedReducedHessian(ReducedHessian):
    cdef readonly cnp.ndarray diagonal
    cdef readonly int64_t metric_age
    cdef double drift_rate
    cdef bint learns
    cdef readonly Memory memory
    cdef readonly object value_search

    cdef bint _is_full(self) noexcept
    cdef int _size_pairs(self, bint is_nonsmooth) except -1
    cdef int _learn_scaling(self, Point point, Point previous) except -1
    cdef void _use_values(self, Point point, Point previous) noexcept
