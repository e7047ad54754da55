"""The vectors of a conjugate gradient method in a box: its direction and its diagonal preconditioner."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._vectors.space cimport Space, data, padded

import numpy as np

from lrhb._saving.records import require
from lrhb._vectors.arrays import from_upper_halves, upper_halves

cnp.import_array()


cdef Ray ray_of(const double* found) noexcept:
    return Ray(
        found[CONJUGATE_SLOPE], -found[CONJUGATE_MINUS_FIRST_BREAK], found[CONJUGATE_LAST_BREAK],
        found[CONJUGATE_DROPPED], found[CONJUGATE_MOVE], found[CONJUGATE_LINEAR],
    )


cdef class Rays:
    """If it `learns`, `diagonal` holds two diagonals, as conjugate_passes.h describes."""

    SAVED = ("direction",)

    def __init__(self, Box box, bint learns):
        self.box, self.learns = box, learns
        self.direction, self.diagonal = box.space.vector(), box.space.vector(1)

    cdef Iterate at(self, Point point) noexcept:
        return Iterate(
            data(point.x), data(point.g), data(self.box.lower), data(self.box.upper), data(self.direction),
            data(self.diagonal), self.learns,
        )

    cdef int freeze(self) except -1:
        """`diagonal` has been given plain numbers: make them both of its diagonals."""
        cdef uint64_t* pairs = <uint64_t*>cnp.PyArray_DATA(self.diagonal)
        cdef int64_t i
        for i in range(padded(self.box.space.n) if self.learns else 0):
            pairs[i] = (pairs[i] >> 32 << 32) | (pairs[i] >> 32)
        return 0

    cdef Conjugacy measure(self, Point point, Point previous, double size) except *:
        """Unless `size` is zero, also learn from the step between the points."""
        cdef Space space = self.box.space
        cdef ConjugacyArgs args = ConjugacyArgs(
            self.at(point), data(previous.x), data(previous.g), size, point.sy if size else 0, point.sds
        )
        cdef double* found = space.run(measure_conjugacy(space.isa), &args, CONJUGACY_RESULTS)
        return Conjugacy(
            found[CONJUGACY_OMEGA], found[CONJUGACY_OVERLAP], found[CONJUGACY_SLOPE],
            found[CONJUGACY_FREEABLE], found[CONJUGACY_FREE], found[CONJUGACY_STOPPED],
        )

    cdef Ray aim(
        self, Point point, cnp.ndarray h, bint restart, bint freeing, double weight, double step, Point trial
    ) except *:
        """Form the direction, and put the trial at `step` on its bent path."""
        cdef Space space = self.box.space
        cdef ConjugateArgs args = ConjugateArgs(self.at(point), NULL, restart, freeing, weight, step, data(trial.x))
        if h is not None:
            args.h = data(h)
        return ray_of(space.run(conjugate_direction(space.isa), &args, CONJUGATE_RESULTS))

    cdef Ray place(self, Point point, double step, Point trial) except *:
        """Only `move` and `linear` are measured."""
        cdef Space space = self.box.space
        cdef ConjugateArgs args = ConjugateArgs(self.at(point), NULL, False, False, 0, step, data(trial.x))
        return ray_of(space.run(conjugate_trial(space.isa), &args, CONJUGATE_RESULTS))

    def get_state(self):
        if not self.learns:
            return {"diagonal_in_use": self.diagonal, "diagonal_learnt": None}
        pairs = self.diagonal.view(np.uint64)
        return {"diagonal_in_use": from_upper_halves(pairs), "diagonal_learnt": from_upper_halves(pairs >> 32)}

    def set_state(self, record):
        in_use, learnt = record["diagonal_in_use"], record["diagonal_learnt"]
        require(self.learns == (learnt is not None), "whether the diagonal is learnt")
        self.diagonal[...] = learnt if self.learns else in_use
        if self.learns:
            self.freeze()
            pairs = self.diagonal.view(np.uint64)
            pairs[...] = pairs >> 32 << 32 | upper_halves(in_use)
