from lrhb._budget.budget cimport Budget
from lrhb._methods.method cimport Method, Run
from lrhb._parts.point cimport Point
from lrhb._solver.exchange cimport Exchange
from lrhb._termination.termination cimport Action, Termination


# Who the pending evaluation is for.
cdef enum Stage:
    START, PREDICTION, TAKE_UP, METHOD, TERMINATION, LAST_GRADIENT, DONE


cdef class StateMachine(Run):
    cdef readonly Exchange exchange
    cdef readonly Budget budget
    cdef readonly Termination termination
    cdef readonly object history
    cdef public bint review_is_due
    cdef object report, predictor
    cdef list iterates
    cdef bint has_front_end
    cdef Py_ssize_t cost_of_gradient
    cdef Stage stage
    cdef Method _method
    cdef bint _is_evaluated

    cdef int start_solve(self, Method method) except -1
    cdef int advance(self, Method method, bint late) except -1
    cdef int review(self, Method method) except -1
    cdef int stop(self, exit) except -1

    cdef int _request_start(self) except -1
    cdef int _dispatch_all(self) except -1
    cdef int _dispatch(self) except -1
    cdef double _set_deadline(self) noexcept
    cdef bint _run_out_of_time(self) except -1
    cdef int _retry_start(self, Point point) except -1
    cdef bint _moves_bounds(self, Point undefined) except -1
    cdef int _retry_off_bounds(self, Point point) except -1
    cdef bint _test_prediction(self, Point point) except -1
    cdef int _leave_start(self) except -1
    cdef bint _test_iterate(self, Point point, bint first) except -1
    cdef bint _perform(self, Action action) except -1
    cdef int _announce_end(self) except -1


cdef gradient_of(Point point)
