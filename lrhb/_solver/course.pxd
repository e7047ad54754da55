from lrhb._budget.budget cimport Budget
from lrhb._judge.judge cimport Judge, Order
from lrhb._methods.method cimport Method, Run
from lrhb._parts.point cimport Point
from lrhb._solver.exchange cimport Exchange


# Who the next answer is for.
cdef enum Stage:
    START, FORECAST, TAKE_UP, METHOD, JUDGE, LAST_GRADIENT, DONE


cdef class Course(Run):
    cdef readonly Exchange exchange
    cdef readonly Budget budget
    cdef readonly Judge judge
    cdef readonly object history
    cdef public bint review_is_due
    cdef object report, drift
    cdef list iterates
    cdef bint is_attended
    cdef Py_ssize_t cost_of_gradient
    cdef Stage stage
    cdef Method _method
    cdef bint _is_answered

    cdef int launch(self, Method method) except -1
    cdef int follow(self, Method method, bint late) except -1
    cdef int review(self, Method method) except -1
    cdef int stop(self, exit) except -1

    cdef int _request_start(self) except -1
    cdef int _dispatch(self) except -1
    cdef int _retry_off_bounds(self, Point point) except -1
    cdef int _leave_start(self) except -1
    cdef bint _test(self, Point point, bint first) except -1
    cdef bint _obey(self, Order order) except -1
    cdef int _announce_end(self) except -1


cdef gradient_of(Point point)
