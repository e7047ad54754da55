cimport numpy as cnp

from lrhb._parts.point cimport Point, Points
from lrhb._parts.sets.box cimport Box
from lrhb._parts.units cimport Units


cdef class FeasibleSet:
    cdef readonly Box box
    cdef readonly Points points
    cdef readonly Units units
    cdef public object inner_bounds, step_limit
    cdef public Point incumbent
    cdef public bint allows_infeasible, keeps_off_bounds
    cdef public double rounding

    cpdef str project_start(self, cnp.ndarray x)
    cpdef measure(self, Point point, peaks)
