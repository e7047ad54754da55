"""The projected path along which the line searches move."""

cimport numpy as cnp

from lrhb._vectors.space cimport MAXIMA, Pass, Space, data


cdef extern from "point_passes.h" nogil:
    enum:
        SLOPE_LEFT
        SLOPE_RIGHT
        SLOPE_RESULTS
        BREAKPOINT_LAST
        BREAKPOINT_MINUS_FIRST
        BREAKPOINT_COUNT
        BREAKPOINT_RESULTS

    Pass place_point(int isa)
    Pass path_slopes(int isa)
    Pass find_breakpoints(int isa)


cdef class Path:
    """proj(origin + step * direction) on the box [lower, upper]. All arrays are vectors of `space`."""

    def __init__(self, Space space, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray origin):
        self.space, self.lower, self.upper, self.origin = space, lower, upper, origin
        self.direction = space.vector()

    cdef PathArgs at(self, double step) noexcept:
        return PathArgs(
            data(self.origin), data(self.direction), data(self.lower), data(self.upper), step, NULL, NULL, 0
        )

    cpdef place(self, double step, cnp.ndarray out):
        """Write the point at `step` into `out`."""
        cdef PathArgs args = self.at(step)
        args.out = data(out)
        self.space.compute(place_point(self.space.isa), &args, MAXIMA)

    cpdef tuple slopes(self, double step, cnp.ndarray gradient):
        """The left and right derivatives at `step` of a function that has this gradient there."""
        cdef PathArgs args = self.at(step)
        args.g = data(gradient)
        cdef double* found = self.space.run(path_slopes(self.space.isa), &args, SLOPE_RESULTS)
        return found[SLOPE_LEFT], found[SLOPE_RIGHT]

    cpdef Breakpoints breakpoints(self, double step, double far_step) except *:
        """How many breakpoints lie strictly between two steps, and the first and last of them."""
        cdef PathArgs args = self.at(step)
        args.far_step = far_step
        cdef double* found = self.space.run(find_breakpoints(self.space.isa), &args, BREAKPOINT_RESULTS)
        return Breakpoints(found[BREAKPOINT_COUNT], -found[BREAKPOINT_MINUS_FIRST], found[BREAKPOINT_LAST])
