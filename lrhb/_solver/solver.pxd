cimport numpy as cnp

from lrhb._methods.method cimport Method
from lrhb._solver.exchange cimport Request
from lrhb._solver.state_machine cimport StateMachine
from lrhb._vectors.space cimport Space


cdef class Solver:
    cdef StateMachine _machine
    cdef readonly Method _method
    cdef object _options, _algorithm, _errstate
    cdef bint _busy, _uses_blas, _lacks_hessian

    cpdef Request ask(self)
    cpdef tell(self, f=*, g=*, h=*, c=*, jc=*)
    cdef cnp.ndarray copy_of_x(self, Request request)
    cdef StateMachine _new_machine(self, Space space, cnp.ndarray start, bounds, constraints, c_bounds)
    cdef int _enter(self) except -1
    cdef int _hold(self) except -1
    cdef int _leave(self) except -1
    cdef _result(self)
    cdef int _move_to(self, x0, bounds, preconditioner) except -1
