cimport numpy as cnp

from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box
from lrhb._vectors.space cimport Pass


cdef extern from "conjugate_passes.h" nogil:
    ctypedef struct Iterate:
        const double* x
        const double* g
        const double* lower
        const double* upper
        double* p
        double* diagonal
        int learns

    ctypedef struct ConjugacyArgs:
        Iterate at
        const double* x0
        const double* g0
        double size, sy, sds

    ctypedef struct ConjugateArgs:
        Iterate at
        const double* h
        int restart, freeing
        double weight, step
        double* trial

    enum:
        CONJUGACY_OMEGA, CONJUGACY_OVERLAP, CONJUGACY_SLOPE, CONJUGACY_FREEABLE, CONJUGACY_FREE
        CONJUGACY_STOPPED, CONJUGACY_RESULTS
        CONJUGATE_LAST_BREAK, CONJUGATE_MINUS_FIRST_BREAK, CONJUGATE_MOVE, CONJUGATE_SLOPE, CONJUGATE_LINEAR
        CONJUGATE_DROPPED, CONJUGATE_RESULTS

    Pass measure_conjugacy(int isa)
    Pass conjugate_direction(int isa)
    Pass conjugate_trial(int isa)


# conjugate_passes.h explains the members of these two.
cdef struct Conjugacy:
    double omega, overlap, slope, freeable, free, stopped


cdef struct Ray:
    double slope, first_break, last_break, dropped, move, linear


cdef class Rays:
    cdef Box box
    cdef readonly cnp.ndarray direction, diagonal
    cdef readonly bint learns

    cdef Iterate at(self, Point point) noexcept
    cdef int freeze(self) except -1
    cdef Conjugacy measure(self, Point point, Point previous, double size) except *
    cdef Ray aim(
        self, Point point, cnp.ndarray h, bint restart, bint freeing, double weight, double step, Point trial
    ) except *
    cdef Ray place(self, Point point, double step, Point trial) except *
