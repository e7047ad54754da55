"""The time by which this thread's solver must stop. Long work between two evaluations looks at it as it goes."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic
from libc.math cimport INFINITY

cdef extern from *:
    """
    static _Thread_local double lrhb_deadline = INFINITY;
    """
    double deadline "lrhb_deadline"

# Seconds after maxtime. Quick work then ends at an evaluation, where the run is in a better state to go on from.
cdef double GRACE = 0.05


class OutOfTime(Exception):
    """The deadline has passed."""


cpdef double set_deadline(double time) noexcept:
    """On the monotonic clock. Returns the one before, which the caller puts back."""
    global deadline
    cdef double before = deadline
    deadline = time
    return before


cpdef double seconds_left() noexcept:
    return deadline + GRACE - monotonic() if deadline < INFINITY else INFINITY


cpdef int check_deadline() except -1:
    """It lets signals act too."""
    PyErr_CheckSignals()
    if seconds_left() < 0:
        raise OutOfTime
    return 0
