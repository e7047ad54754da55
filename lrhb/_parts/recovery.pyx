"""When a method is stuck, and how many remedies it tries before it gives up."""

from libc.math cimport NAN, fmax
from libc.stdint cimport int64_t

from lrhb._saving.records import require

cdef int64_t FIRST_ORDER_IDLE_ITERATIONS = 20  # as many iterations as renew the default memory
cdef int64_t PAPER_IDLE_ITERATIONS = 49  # the papers have no such limit, so this only ends a run that is lost


cdef class Recovery:
    """A stall is often the model's fault, so a method tries its `remedies` in turn, and again after progress.

    It is stuck after more than `most_idle` iterations without progress since the last remedy. `predicted_decrease` is
    the largest that any search has expected since the first remedy.
    """

    SAVED = ("remedies_tried", "idle_iterations_excused", "predicted_decrease")

    def __init__(self, int remedies, int64_t most_idle):
        self.remedies, self.most_idle = remedies, most_idle

    cpdef reset(self):
        self.remedies_tried, self.predicted_decrease, self.idle_iterations_excused = 0, NAN, 0

    cpdef bint is_stuck(self, int64_t idle, double predicted_decrease=NAN, int64_t grace=0) noexcept:
        """After each iteration, with the number since the last progress and the decrease that its search predicted."""
        if idle == 0:
            self.reset()
        elif self.remedies_tried:
            self.predicted_decrease = fmax(self.predicted_decrease, predicted_decrease)
        return idle > self.idle_iterations_excused + self.most_idle + grace

    cpdef bint escalate(self, int64_t idle=0, double predicted_decrease=NAN) noexcept:
        """Go on to remedy number `remedies_tried`. Returns False if none is left."""
        if self.remedies_tried:
            self.predicted_decrease = fmax(self.predicted_decrease, predicted_decrease)
        self.idle_iterations_excused = idle
        if self.remedies_tried == self.remedies:
            return False
        self.remedies_tried += 1
        return True

    def set_state(self, record):
        require(0 <= self.remedies_tried <= self.remedies, "the remedy in use")


cdef Recovery first_order_recovery():
    """Without the fresh start, short steps across a nonsmooth point would predict no more decrease than noise."""
    return Recovery(RESCALE, FIRST_ORDER_IDLE_ITERATIONS)


def no_recovery():
    """As in the papers, where a failed search ends the run."""
    return Recovery(0, PAPER_IDLE_ITERATIONS)
