"""The counts of a run and their limits."""

from cpython.time cimport monotonic
from libc.math cimport INFINITY
from libc.stdint cimport int64_t


cdef int64_t NO_LIMIT = 2**62


class OutOfBudget(Exception):
    """The next evaluation would pass the limit that `args[0]` names."""


cdef class Budget:
    """Evaluations that the solver did not ask for, as for differences, count here too. Of `nfev`, so many went
    `on_differences`, and so many `on_probes` of the termination test.

    A front end may set `reminder` to a time. After each evaluation, `is_reminded` says on all ranks whether it has
    come on any, at the cost of no message, and `is_overdue` says so of `maxtime`. That ends the run, unless the
    `front_end_stops` it, having saved it first.
    """

    SAVED = ("nit", "nfev", "njev", "nhev", "on_differences", "on_probes", "seconds", "seconds_inside")

    def __init__(self, maxiter, maxfun, double maxtime):
        self.maxiter, self.maxfun = NO_LIMIT if maxiter is None else maxiter, NO_LIMIT if maxfun is None else maxfun
        self.maxtime, self.reminder = maxtime, INFINITY
        self.has_limit = maxiter is not None or maxfun is not None or maxtime < INFINITY

    cdef void reset(self) noexcept:
        self.nit = self.nfev = self.njev = self.nhev = self.on_differences = self.on_probes = 0
        self.epoch, self.seconds_inside = monotonic(), 0

    @property
    def seconds(self):
        """Since the solve began."""
        return monotonic() - self.epoch

    @seconds.setter
    def seconds(self, double seconds):
        self.epoch = monotonic() - seconds

    cpdef double deadline(self) noexcept:
        """The end of `maxtime`, on the monotonic clock."""
        return self.epoch + self.maxtime

    cpdef bint affords(self, int64_t evaluations, int64_t iterations=0) noexcept:
        """Whether so many more are within the limits."""
        return (
            (evaluations == 0 or self.nfev + evaluations <= self.maxfun)
            and (iterations == 0 or self.nit + iterations <= self.maxiter)
        )

    def spend_on_differences(self, int64_t evaluations):
        self.nfev += evaluations
        self.on_differences += evaluations

    def require(self, int64_t evaluations, bint in_time):
        """Raise OutOfBudget unless so many more evaluations may begin."""
        if self.nfev + evaluations > self.maxfun:
            raise OutOfBudget("maxfun")
        if in_time and self.maxtime < INFINITY and self.is_late(monotonic()):
            raise OutOfBudget("maxtime")

    cdef bint is_late(self, double now) noexcept:
        return now - self.epoch >= self.maxtime

    cdef bint reminder_is_due(self) noexcept:
        return self.reminder < INFINITY and monotonic() >= self.reminder
