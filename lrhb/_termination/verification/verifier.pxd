cimport numpy as cnp
from libc.stdint cimport int64_t

from lrhb._parts.point cimport Point
from lrhb._parts.scaling cimport GradientPeaks
from lrhb._termination.verification.claim cimport Claim, Result
from lrhb._termination.verification.conjugates cimport Conjugates
from lrhb._termination.verification.curvature_probe cimport CurvatureProbe
from lrhb._termination.verification.directions cimport Directions
from lrhb._termination.verification.recent_steps cimport RecentSteps


cdef class Verifier:
    cdef readonly Claim claim
    cdef GradientPeaks peaks
    cdef cnp.ndarray s
    cdef Conjugates model
    cdef Directions directions
    cdef CurvatureProbe probe
    cdef public int64_t phase, trials
    cdef public double share, decrease

    cdef public bint is_limited

    cdef Result start(self, double few, bint offers_gradient, RecentSteps recent) except *
    cdef Result take(self, Point point) except *

    cdef int _build(self, Py_ssize_t count) except -1
    cdef Result _measure(self, Result found) except *
    cdef Result _try_newton_step(self) except *
    cdef Result _try(self, int phase, double share, double decrease) except *
    cdef Result _take_trial(self, Point point) except *
    cdef bint _confirms(self, Point point, double actual) except -1
    cdef Result _finish(self, Result result) except *
