cimport numpy as cnp

from lrhb._methods.pdproj.newton cimport NewtonSystem
from lrhb._parts.point cimport Point
from lrhb._parts.sets.box cimport Box


cdef cnp.ndarray active_sides(Box box, Point point, cnp.ndarray diagonal)
cdef double crossover_step(Box box, NewtonSystem system, Point point, cnp.ndarray out) except? -1


cdef inline signed char* sides_in(cnp.ndarray sides) noexcept:
    return <signed char*>cnp.PyArray_DATA(sides)
