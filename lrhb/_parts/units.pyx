"""The units of the variables: as given, or as far as the start, the bounds and the first gradient show them."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, fmax, fmin

from lrhb._parts.sets.box cimport Box
from lrhb._vectors.space cimport data

import numpy as np

from lrhb._parts import inputs
from lrhb._saving.records import require

cdef double UNIT_SPREAD = 10  # one unit serves all variables if the start and the gradient disagree with it by less
cdef Py_ssize_t MOST_FOR_OWN_UNITS = 50  # variables; with more, x is a field or a table, whose entries share a unit
cdef double ACCIDENT = 1e-7  # |g_i x_i| <= ACCIDENT max |g x| shows a variable that started at a perturbed zero
cdef double UNDERFLOWING = 1e-24  # |x_i| <= UNDERFLOWING max |x| is too small for any choice of units
cdef double LINEAR = 1e-4  # |f - g'x| <= LINEAR |f| shows that all variables did, and that f is zero there
# A unit from the gradient > WIDEST_UNIT times the width of the bounds shows that they are no guide.
cdef double WIDEST_UNIT = 1e4
cdef double SMALLEST = 1e-150, LARGEST = 1e150  # as for x_scale


cdef class Units:
    """`scale` has the size of a typical change in each variable, or is None while all have the size `common`.

    Guessing wrong costs evaluations, so they share one unit unless the start and the gradient both deny it.
    `start_size` is the largest size of a variable at the start, in those units and at least one of them.
    """

    SAVED = ("common", "start_size", "are_settled")

    def __init__(self, Box box, x_scale, bint are_fixed):
        self.box, self.common, self.is_field = box, 1, box.space.total > MOST_FOR_OWN_UNITS
        self.are_fixed, self.are_settled = are_fixed, are_fixed or x_scale is not None
        self.are_given = x_scale is not None
        if self.are_given:
            self.scale = box.space.vector(1)
            inputs.spread("x_scale", x_scale, self.scale, box.shape)

    @property
    def typical(self):
        """For arithmetic with a vector."""
        return self.common if self.scale is None else self.scale

    cdef double of(self, Py_ssize_t i) noexcept:
        return self.common if self.scale is None else data(self.scale)[i]

    def sizes(self, x):
        return np.maximum(np.abs(x), self.typical)

    cdef int measure_start(self, cnp.ndarray x) except -1:
        cdef double size = self.common
        cdef Py_ssize_t i
        for i in range(x.shape[0]):
            size = max(size, fabs(data(x)[i]) if self.scale is None else fabs(data(x)[i]) / data(self.scale)[i])
        self.start_size = size if self.box.space.comm is None else self.box.space.maxima(size)[0]
        return 0

    cpdef confirm(self, cnp.ndarray x, double f, cnp.ndarray g):
        """Settle them at the start. A unit is at least |x|, and at most the step over which g would use up f."""
        if self.are_settled:
            return
        cdef double size, slope, largest = 0, steepest = 0, largest_term = 0, linear = 0
        cdef double gentlest = INFINITY, least_silent = INFINITY  # slope at a zero; size or box of one without a slope
        cdef Py_ssize_t i
        space = self.box.space
        for i in range(x.shape[0]):
            if data(self.box.lower)[i] < data(self.box.upper)[i]:
                size, slope = fabs(data(x)[i]), fabs(data(g)[i])
                largest = max(largest, size)
                steepest = max(steepest, slope)
                largest_term = max(largest_term, size * slope)
                gentlest = min(gentlest, slope) if size == 0 and slope > 0 else gentlest
                if slope == 0:
                    least_silent = min(least_silent, size or data(self.box.upper)[i] - data(self.box.lower)[i])
                linear += data(x)[i] * data(g)[i]
        if space.comm is not None:
            largest, steepest, largest_term, gentlest, least_silent = space.maxima(
                largest, steepest, largest_term, -gentlest, -least_silent
            )
            gentlest, least_silent, (linear,) = -gentlest, -least_silent, space.sums(linear)
        cdef double span = fmax(largest_term, fabs(f)), shortest = span / steepest
        self.are_settled = True
        cdef double shared = fmax(largest, fmin(shortest, 1) if steepest > 0 else 0)  # the size that all would get
        cdef bint has_silent_unit = not self.is_field and UNIT_SPREAD * UNIT_SPREAD * least_silent < shared
        if steepest == 0 and has_silent_unit:
            self._take_own_units(np.abs(x), np.abs(g), span, largest_term, largest, shortest)
        elif 0 < shortest < INFINITY and (fabs(f - linear) > LINEAR * fabs(f) or largest >= 1):
            if largest > UNIT_SPREAD * shortest or has_silent_unit or (
                not self.is_field and fmin(span / gentlest, fmax(1, largest)) > UNIT_SPREAD * shortest
            ):
                self._take_own_units(np.abs(x), np.abs(g), span, largest_term, largest, shortest)
            else:
                self.common = fmin(fmax(UNIT_SPREAD * shortest, SMALLEST), 1)
        self.measure_start(x)

    def _take_own_units(self, sizes, slopes, double span, double largest_term, double largest, double shortest):
        box, space = self.box, self.box.space
        with np.errstate(all="ignore"):
            terms, width = sizes * slopes, box.upper - box.lower
            # A field often starts level in all but its zeros, and then no |g x| is large.
            is_shown = (terms > ACCIDENT * (span if self.is_field else largest_term)) & (width > 0)
            count, of_sizes, of_terms = space.sums(
                is_shown.sum(), *(np.log(values[is_shown]).sum() for values in (sizes, terms))
            )
            usual_size = np.exp(of_sizes / count) if count else fmin(shortest, 1)
            by_slope = (np.exp(of_terms / count) if count else span) / slopes
            # A slope can be small by accident too, so only bounds can justify a unit beyond the sizes at the start.
            has_box = (width < np.inf) & ((by_slope <= WIDEST_UNIT * width) | (slopes == 0))
            guess = np.fmin(by_slope, np.where(has_box, width / 4, np.where(slopes > 0, fmax(1, largest), usual_size)))
            is_silent = (slopes == 0) & (sizes > UNDERFLOWING * largest)
            units = np.where(is_shown | is_silent, sizes, np.fmax(guess, sizes))
            if self.is_field:
                units = np.fmax(units, np.fmin(by_slope, usual_size))
                units[abs(np.log(units / usual_size)) <= np.log(UNIT_SPREAD)] = usual_size
        self.scale = space.vector(1)
        np.clip(np.where(width > 0, units, np.fmax(sizes, usual_size)), SMALLEST, LARGEST, out=self.scale)

    def get_state(self):
        return {"scale": self.scale}

    def set_state(self, record):
        require(self.scale is None or record["scale"] is not None, "the units are missing")
        if record["scale"] is not None:
            require((record["scale"] > 0).all(), "the units")
            self.scale = self.box.space.vector(1) if self.scale is None else self.scale
            self.scale[...] = record["scale"]
