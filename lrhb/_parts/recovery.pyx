"""When a method is stuck, and how many remedies it tries before it gives up."""

from libc.math cimport NAN, fmax
from libc.stdint cimport int64_t

from lrhb._saving.records import entries, require

cdef int64_t FIRST_ORDER_PATIENCE = 20  # as many iterations as renew the default memory
cdef int64_t PAPER_PATIENCE = 49  # the papers have no such limit, so this only ends a run that is lost


cdef class Recovery:
    """A stall is often the model's fault, so a method tries its `remedies` in turn. Progress makes them new.

    It is stuck after more than `patience` idle iterations since the last remedy, which `excused` the earlier
    ones. `most_promised` is the most decrease that any search has expected since the first remedy.
    """

    SAVED = entries(remedies_tried="tried", idle_iterations_excused="excused", promised_decrease="most_promised")

    def __init__(self, int remedies, int64_t patience):
        self.remedies, self.patience = remedies, patience

    cpdef reset(self):
        self.tried, self.most_promised, self.excused = 0, NAN, 0

    cpdef bint is_stuck(self, int64_t idle, double promise=NAN, int64_t grace=0) noexcept:
        """After each iteration, with the number since the last progress and the promise of its search."""
        if idle == 0:
            self.reset()
        elif self.tried:
            self.most_promised = fmax(self.most_promised, promise)
        return idle > self.excused + self.patience + grace

    cpdef bint escalate(self, int64_t idle=0, double promise=NAN) noexcept:
        """Go on to remedy number `tried`. Returns False if none is left."""
        if self.tried:
            self.most_promised = fmax(self.most_promised, promise)
        self.excused = idle
        if self.tried == self.remedies:
            return False
        self.tried += 1
        return True

    def take_back(self, record):
        require(0 <= self.tried <= self.remedies, "the remedy in use")


cdef Recovery first_order_recovery():
    """Without the fresh start, the short steps across a kink would promise too little, and pass for noise."""
    return Recovery(RESCALE, FIRST_ORDER_PATIENCE)


def no_recovery():
    """As in the papers, where a failed search ends the run."""
    return Recovery(0, PAPER_PATIENCE)
