from libc.stdint cimport int64_t

from lrhb._core.exchange cimport Exchange
from lrhb._core.point cimport Point


# Who the next answer is for.
cdef enum Stage:
    START, FORECAST, METHOD, NOISE_FOR_METHOD, NOISE_FOR_VERDICT, GRADIENT_CHECK, ON_BOUNDS, LAST_GRADIENT, DONE


cdef class Course(Exchange):
    cdef readonly object _options, _history, _report
    cdef public object _noise_probe, _gradient_check, _drift, _margins
    cdef public int _stage, _status, _held_status
    cdef public str _message, _held_message
    cdef public int64_t _nit, _noise_serial
    cdef public double _promise, _misfit, _seconds_inside
    cdef public bint _at_wall, _exact_gradient
    cdef readonly bint _paper
    cdef int64_t _maxiter, _maxfun
    cdef double _maxtime, _ftarget, _epoch
    cdef bint _answered

    # What a method defines.
    cpdef _prepare(self)
    cpdef _begin(self)
    cpdef _advance(self)
    cpdef _resume(self)
    cpdef _measure(self, Point point)
    cpdef str _stopping_test(self, Point point)

    # What a method calls.
    cpdef _launch(self)
    cpdef _request(self, Point point, bint f=*, bint g=*, bint h=*)
    cpdef bint _accept(self, Point point) except -1
    cpdef _finish(self, int status, str message)
    cpdef bint _measure_noise(self) except -1
    cpdef _give_up(self, double promise, bint at_wall=*)

    cdef int _run(self, bint late) except -1
    cdef int _dispatch(self) except -1
    cdef bint _keep_off_bounds(self, Point point) except -1
    cdef bint _looks_past_margins(self, int status, str message) except -1
    cdef int _end(self, int status, str message) except -1
    cdef bint _doubts(self, Point point) noexcept
    cdef int _check_gradient(self) except -1
    cdef int _leave_start(self) except -1
    cdef bint _review(self, Point point, bint first) except -1
    cdef int _probe_noise(self) except -1
    cdef int _probe_gradient(self) except -1
    cdef int _conclude(self) except -1
    cpdef Point _outcome(self)
    cdef int _close(self) except -1
