"""What is known of the error in f."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, fabs, floor, fmax, fmin, frexp, isfinite, ldexp

from lrhb._parts.point cimport Point


cdef double ULPS = 4  # the rounding of the last few operations that give f
cdef double SUM_ROUNDING = 1e-12  # the relative error of a long sum, allowed for until the noise is measured
# A value with no more significant bits may be a round number; 63 in 64 single-precision values have more.
cdef int ROUND_BITS = 18


cdef class Noise:
    """`precision` is that in which f is computed. A probe found `measured_level` where f was `measured_at_f`.

    The gradient is `gradient_factor` times what the values show, which is 1 unless the user's gradient is wrong.
    """

    SAVED = ("precision", "measured_level", "measured_at_f", "gradient_factor")

    def __init__(self):
        self.precision, self.gradient_factor = DBL_EPSILON, 1

    cpdef record_value(self, double f, double precision, double sensitivity=0):
        """`precision` is that of the type in which f came. A double shows by its digits if it was once a single.

        Not so if |f| <= FLT_EPSILON sum |g_i x_i|, since cancellation leaves such a double few digits.
        """
        cdef int exponent
        cdef double digits = ldexp(frexp(f, &exponent), ROUND_BITS)
        if precision > DBL_EPSILON:
            self.precision = precision
        elif <double><float>f != f and isfinite(f):
            self.precision = DBL_EPSILON
        elif digits != floor(digits) and f != floor(f) and FLT_EPSILON * sensitivity < fabs(f) < INFINITY:
            self.precision = FLT_EPSILON

    cpdef double change(self, Point point, Point origin) noexcept:
        """In f, in the unit of the gradient."""
        return (point.f - origin.f) * self.gradient_factor

    cpdef double rounding(self, Point point, double of_x=0) noexcept:
        """What rounding f and x does to f. `of_x` is the relative error of x, if that is more than the precision."""
        return self.precision * ULPS * fabs(point.f) + fmax(self.precision, of_x) * point.sensitivity

    cpdef double at(self, Point point) noexcept:
        """The error in f at a point: that of rounding, or as measured if that is more."""
        # Measured noise may be relative to f; if it is not, it is measured again when it next matters.
        cdef double level = self.measured_level
        return fmax(self.rounding(point), fmin(1, (fabs(point.f) + level) / (fabs(self.measured_at_f) + level)) * level)

    cpdef double tolerance(self, Point point) noexcept:
        """The changes of f, between two noisy values, that a search from this point should not believe."""
        return fmax(2 * self.at(point), SUM_ROUNDING * fabs(point.f))
