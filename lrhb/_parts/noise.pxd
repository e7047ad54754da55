from lrhb._parts.point cimport Point


cdef enum:
    MEASURABLE = 10  # a change of this many times the noise can be told from it


cdef class Noise:
    cdef public double precision, measured_level, measured_at_f, gradient_factor

    cpdef record_value(self, double f, double precision, double sensitivity=*)
    cpdef double change(self, Point point, Point origin) noexcept
    cpdef double rounding(self, Point point, double of_x=*) noexcept
    cpdef double at(self, Point point) noexcept
    cpdef double tolerance(self, Point point) noexcept


cdef inline bint is_noisier(double found, double allowed) noexcept:
    """Whether a search that failed is worth repeating. Estimates of one noise differ by up to this factor."""
    return found > 2 * allowed
