cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._core.box cimport Box
from lrhb._core.monitor cimport Monitor
from lrhb._core.path cimport Path
from lrhb._core.point cimport Point
from lrhb._core.vectors cimport Space


cdef class Request:
    cdef readonly object x
    cdef readonly bint needs_f, needs_g, needs_h


cdef class Exchange:
    cdef readonly Space _space
    cdef readonly Box _box
    cdef readonly Monitor _monitor
    cdef readonly tuple _points
    cdef readonly Point _current, _best, _trial
    cdef public Path _path
    cdef public cnp.ndarray _diagonal
    cdef public int64_t _nfev, _njev, _nhev
    cdef public double _reminder
    cdef readonly bint _is_reminded
    cdef Request _pending
    cdef bint _uses_gradient

    cdef int _allocate(self, Space space, cnp.ndarray x0, bounds) except -1
    cpdef Point _new_trial(self)
    cpdef Point _trial_at(self, double step)
    cdef bint _pose(self, Point point, bint f, bint g, bint h) except -1
    cdef bint _receive(self, f, g, h, bint late) except -1
    cdef double* _measure_gradient(self, cnp.ndarray told) noexcept
    cdef void _keep_measures(self, const double* found) noexcept
