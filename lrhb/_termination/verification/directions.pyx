"""The directions along which a claim is verified: all of them for a few variables, and a few for many."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, fmax, fmin, sqrt
from libc.stdint cimport int64_t

from lrhb._parts.scaling cimport GradientPeaks
from lrhb._termination.verification.claim cimport Claim, add, assign, row, zeros
from lrhb._termination.verification.conjugates cimport Conjugates
from lrhb._termination.verification.curvature_probe cimport CurvatureProbe
from lrhb._vectors.space cimport data, pseudorandom_at

from lrhb._saving.records import require

cdef int KRYLOV_STEPS = 3  # in each sweep; the applied problems spend 2% to 8% of their evaluations on them
# Relative error at which a preconditioned sweep ends. A direction of low curvature escapes only if the arbitrary start
# has so small a part along it.
cdef double SOLVED = 3e-3


# The sweeps of `Spanning`: directions with room on both sides, the others, and two sums of the flat ones.
cdef enum:
    INTERIOR, EDGES, FLAT_SUM, FLAT_ALTERNATING


# Those of `Krylov` start from the variables without a slope, from all others, and from the gradient.
cdef enum:
    SILENT, GENERAL, GRADIENT


cdef class Directions:
    """`ignored` counts the variables that had no measurable effect on f."""

    SAVED = ("position", "sweep", "ignored", "first_ignored")

    def __init__(self, Claim claim, Conjugates model):
        self.claim, self.model = claim, model

    cdef bint choose(self, cnp.ndarray s) except -1:
        """Write the next direction. Returns False if the model's Newton step is complete."""
        raise NotImplementedError

    cdef bint take_convex(self, CurvatureProbe probe) except -1:
        """Returns whether the minimiser along this direction is to be tried at once."""
        raise NotImplementedError

    cdef int take_flat(self, CurvatureProbe probe) except -1:
        raise NotImplementedError

    cdef int take_known(self, CurvatureProbe probe) except -1:
        """A step of the run's, which takes the place of a probe."""
        return 0

    cdef bint has_met_flat(self) noexcept:
        """Whether the model may lack a direction."""
        return True


cdef bint is_held(Claim claim, cnp.ndarray s, double slope, cnp.ndarray step) except -1:
    """Whether s runs downhill into a constraint before f decreases by the tolerance, with a multiplier that counts."""
    cdef double room = claim.steps.room(step, s, -copysign(1, slope))
    return room < 1 and fabs(slope) * room <= claim.tolerance < fabs(slope) / claim.extent(s, None)


cdef Py_ssize_t count_free(Claim claim, cnp.ndarray s) except -1:
    """The directions that a full verification would measure. `s` is work space."""
    cdef Py_ssize_t j, count = 0
    for j in range(claim.steps.count()):
        claim.steps.direction(j, s)
        count += not is_held(claim, s, claim.slope(s), None)
    return count


cdef class Spanning(Directions):
    """Those that the feasible set supplies. One that is held is measured if the Newton step frees it."""

    cdef list is_done
    cdef public cnp.ndarray flat_sums
    cdef public int64_t flat_count, axis
    cdef public bint has_chosen, is_coupled

    SAVED = ("flat_sums", "flat_count", "axis", "has_chosen", "is_coupled")

    def __init__(self, Claim claim, Conjugates model):
        Directions.__init__(self, claim, model)
        self.is_done, self.flat_sums = [False] * model.steps.shape[0], zeros(2, claim.space.n)

    cdef bint choose(self, cnp.ndarray s) except -1:
        cdef Py_ssize_t j
        while self.sweep <= EDGES:
            if self.position == len(self.is_done):
                self.sweep += self.sweep == INTERIOR or not self.has_chosen
                self.position, self.has_chosen = 0, False
                continue
            j, self.position = self.position, self.position + 1
            if not self.is_done[j] and self._is_due(j, s):
                self.is_done[j] = self.has_chosen = True
                self.axis = self._only_variable(s)
                if self.model.conjugate_ahead(s):
                    self.axis = -1
                return True
        # A saddle such as x y is flat along each axis, and so is x y + y^2 along x until y has been measured.
        if self.sweep - FLAT_SUM + self.position < (2 if self.flat_count > 1 else self.is_coupled):
            self.sweep, self.position = self.sweep + self.position, 1
            assign(data(s), 1, row(self.flat_sums, self.sweep - FLAT_SUM), s.shape[0])
            self.model.conjugate_ahead(s)
            return True
        for j in range(len(self.is_done)):
            if not self.is_done[j]:
                self.claim.steps.direction(j, s)
                self.model.go_to_constraint(s, self.claim.dot(data(self.model.residual), data(s)))
        return False

    cdef bint _is_due(self, Py_ssize_t j, cnp.ndarray s) except -1:
        cdef Claim claim = self.claim
        claim.steps.direction(j, s)
        cdef double ahead = claim.steps.room(None, s, 1), behind = claim.steps.room(None, s, -1)
        if fmin(ahead, behind) >= 1:
            return True
        if self.sweep == INTERIOR or ahead == behind == 0:
            return False
        # A multiplier that was made from differences is measured again.
        cdef double slope = claim.dot(data(self.model.residual), data(s))
        return not (claim.gradient_is_exact and is_held(claim, s, slope, self.model.step))

    cdef int64_t _only_variable(self, cnp.ndarray s) except -2:
        """The index of the one variable that s changes, or -1."""
        cdef double count = 0, index = 0
        cdef Py_ssize_t i
        for i in range(s.shape[0]):
            if data(s)[i] != 0:
                count, index = count + 1, self.claim.space.offset + i
        if self.claim.space.comm is not None:
            count, index = self.claim.space.sums(count, index)
        return <int64_t>index if count == 1 else -1

    cdef bint take_convex(self, CurvatureProbe probe) except -1:
        if self.sweep >= FLAT_SUM:
            return probe.decrement() > self.claim.tolerance
        self.model.minimise_along(probe.s, probe.y, probe.slope, probe.pivot)
        return False

    cdef int take_flat(self, CurvatureProbe probe) except -1:
        if self.sweep >= FLAT_SUM:
            return 0
        if self.axis >= 0 and not probe.turns:
            self.first_ignored = self.first_ignored if self.ignored else self.axis
            self.ignored += 1
        self.flat_count += 1
        self.is_coupled |= self.claim.dot(data(probe.y), data(probe.y)) != 0
        cdef double weight = 1.0 / (1 + self.flat_count)
        cdef bint turns = self.flat_count % 2 == 0 and self.claim.steps.room(None, probe.s, -1) >= 1
        add(row(self.flat_sums, 0), weight, data(probe.s), probe.s.shape[0])
        add(row(self.flat_sums, 1), -weight if turns else weight, data(probe.s), probe.s.shape[0])
        return 0

    cdef int take_known(self, CurvatureProbe probe) except -1:
        """In a box, where direction j is axis j. The axis to leave out is found by Gaussian elimination."""
        cdef Py_ssize_t j, pivot = 0, n = probe.s.shape[0]
        cdef double* rest = row(self.flat_sums, 0)  # it is not in use yet
        cdef double* lengths = data(self.claim.lengths)
        assign(rest, 1, data(probe.s), n)
        if self.model.count:
            add(rest, -rest[self.axis] / row(self.model.steps, 0)[self.axis], row(self.model.steps, 0), n)
        for j in range(n):
            pivot = j if fabs(rest[j]) / lengths[j] > fabs(rest[pivot]) / lengths[pivot] else pivot
        assign(rest, 0, lengths, n)
        if probe.slope != 0 and not self.is_done[pivot]:
            self.is_done[pivot], self.axis = True, pivot
            self.model.minimise_along(probe.s, probe.y, probe.slope, probe.pivot)
        return 0

    cdef bint has_met_flat(self) noexcept:
        return self.flat_count > 0

    def get_state(self):
        return {"is_done": self.is_done}

    def set_state(self, record):
        count = len(self.is_done)
        most = count if self.sweep <= EDGES else 1
        require(len(record["is_done"]) == count and 0 <= self.position <= most, "the position of a verification")
        require(0 <= self.sweep <= FLAT_ALTERNATING and self.flat_count >= 0, "the sweep of a verification")
        require(max(self.axis, self.first_ignored) < self.claim.space.total, "the variable of a probe")
        self.is_done = list(record["is_done"])


cdef class Krylov(Directions):
    """Sweeps of conjugate gradients on the face of the iterate, preconditioned by the squared lengths, or by the
    method's `inverse`.

    The last sweep estimates the Newton decrement. The others look where the gradients may never have led: they
    minimise s'Hs from an arbitrary step, which leaves its part of least curvature, and then measure that.
    Without gradients at the probes, each sweep measures its first direction only.
    """

    cdef GradientPeaks peaks
    cdef public int64_t silent_count

    SAVED = ("silent_count",)

    def __init__(self, Claim claim, Conjugates model, GradientPeaks peaks):
        Directions.__init__(self, claim, model)
        self.peaks = peaks

    cdef bint choose(self, cnp.ndarray s) except -1:
        while not self._write(s):
            if self.sweep == GRADIENT:
                return False
            self.sweep, self.position = self.sweep + 1, 0
            self.model.restart()
        self.position += 1
        self.model.conjugate_ahead(s)
        if self.sweep == SILENT and self.position > 1 and self.claim.dot(data(s), data(self.model.step)) < 0:
            assign(data(s), -1, data(s), s.shape[0])  # away from the bounds, as the first step went
        return True

    cdef bint _write(self, cnp.ndarray s) except -1:
        """Returns False at the end of the sweep."""
        cdef Claim claim = self.claim
        cdef double* lengths = data(claim.lengths)
        cdef double* residual = data(self.model.residual if claim.uses_gradient else claim.centre.g)
        cdef int64_t steps = KRYLOV_STEPS + (self.sweep != GRADIENT) if claim.uses_gradient else 1
        cdef Py_ssize_t i
        cdef bint is_needless = claim.is_zero if self.sweep == GRADIENT else self.sweep == GENERAL and claim.is_explored
        if self.position >= steps or is_needless:
            return False
        if self.sweep != GRADIENT and self.position == 0:
            self._write_start(s)
        elif self.position == KRYLOV_STEPS:
            self.model.count = 0
            for i in range(s.shape[0]):
                data(s)[i] = data(self.model.step)[i] / lengths[i]
        else:
            if claim.points.inverse is not None and claim.uses_gradient and self.sweep != SILENT:
                return self._write_preconditioned(s)
            for i in range(s.shape[0]):
                data(s)[i] = -residual[i] * lengths[i]
        return self._normalise(s)

    cdef bint _write_preconditioned(self, cnp.ndarray s) except -1:
        """A sweep ends early once the next correction shows that it has solved its equation."""
        cdef Claim claim = self.claim
        cdef cnp.ndarray step = self.model.step / claim.lengths
        s[...] = -claim.points.inverse(self.model.residual) / claim.lengths
        cdef cnp.ndarray left = s if self.sweep == GRADIENT else step + s
        cdef double whole = claim.dot(data(step), data(step)) if self.sweep == GRADIENT else 1
        return claim.dot(data(left), data(left)) > SOLVED * SOLVED * whole and self._normalise(s)

    cdef bint _normalise(self, cnp.ndarray s) except -1:
        """From a direction in units of the lengths to a feasible probe. Returns False if nothing is left of it."""
        cdef Claim claim = self.claim
        cdef double* lengths = data(claim.lengths)
        cdef Py_ssize_t i
        claim.steps.restrict(s, self.sweep == SILENT)
        cdef double norm = sqrt(claim.dot(data(s), data(s)))
        for i in range(s.shape[0]):
            data(s)[i] *= lengths[i] / norm
        return 0 < norm < INFINITY

    cdef int _write_start(self, cnp.ndarray s) except -1:
        """In units of the lengths. Silent variables move into the box; the others downhill, by (g_i / peak_i)^2.

        A variable is silent if its slope would not change f by the tolerance over its size: at zero or on a
        bound now, or ever. One whose slope has kept its size may be in units that the method has not learnt.
        """
        cdef Claim claim = self.claim
        cdef double x, g, peak, weight, below, above, count = 0, first = INFINITY
        cdef Py_ssize_t i
        for i in range(s.shape[0]):
            x, g = data(claim.centre.x)[i], data(claim.centre.g)[i]
            below, above = x - data(claim.box.lower)[i], data(claim.box.upper)[i] - x
            peak = fabs(g) if below == 0 or above == 0 or x == 0 else fmax(self.peaks.of(i), fabs(g))
            weight = (1 - pseudorandom_at(claim.space.offset + i) / 2) * claim.size(i) / data(claim.lengths)[i]
            if below == above == 0 or (peak * claim.size(i) <= claim.tolerance) != (self.sweep == SILENT):
                data(s)[i] = 0
            elif self.sweep == SILENT:
                data(s)[i], count, first = weight if above >= below else -weight, count + 1, fmin(first, i)
            else:
                data(s)[i] = -weight * (g / peak) * fabs(g / peak)
        if self.sweep == SILENT:
            self.silent_count = claim.space.sums(count)[0]
            first = -claim.space.maxima(-first - claim.space.offset)[0]
            self.first_ignored = <int64_t>first if self.silent_count else 0
        return 0

    cdef bint take_convex(self, CurvatureProbe probe) except -1:
        cdef Conjugates model = self.model
        cdef Py_ssize_t n = probe.s.shape[0]
        if self.claim.uses_gradient:  # the model's slopes may be those at the end of another step
            probe.slope = self.claim.slope(probe.s)
        if self.sweep == GRADIENT and self.claim.uses_gradient:
            model.minimise_along(probe.s, probe.y, probe.slope, probe.pivot)
        elif probe.decrement() > self.claim.tolerance:
            return True
        elif self.sweep == SILENT and self.silent_count == 1 or not self.claim.uses_gradient:
            self.position = KRYLOV_STEPS + 1
        elif self.position == 1:
            assign(data(model.step), 1, data(probe.s), n)
            assign(data(model.residual), 1, data(probe.y), n)
        else:
            model.minimise_along(probe.s, probe.y, self.claim.dot(data(model.residual), data(probe.s)), probe.pivot)
        return False

    cdef int take_flat(self, CurvatureProbe probe) except -1:
        if self.sweep == SILENT and self.position == 1:
            self.ignored = self.silent_count
        self.position = KRYLOV_STEPS + 1
        return 0

    def set_state(self, record):
        require(0 <= self.sweep <= GRADIENT and self.position >= 0, "the sweep of a verification")
        require(self.first_ignored < self.claim.space.total, "the variable of a probe")
