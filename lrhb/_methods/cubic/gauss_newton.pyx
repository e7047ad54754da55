"""The cubic method for a sum of squares, whose residuals cost far less than their Jacobian."""

from libc.math cimport fabs

from lrhb._methods.cubic.regularisation cimport Kind, Regularisation, TunedRegularisation
from lrhb._methods.cubic.subproblem cimport Model, by_faces
from lrhb._methods.cubic.weights cimport Outcome
from lrhb._parts.hessians.dense cimport assign, norm
from lrhb._parts.point cimport Point

# A trial is corrected if it obtains under GOOD_SHARE of its predicted decrease, and the correction should add at least
# GAIN of it. On NIST's regressions that saves a third of the evaluations, and nine tenths on Bennett5.
cdef double GOOD_SHARE = 0.75, GAIN = 0.1
cdef int MOST_CORRECTIONS = 4  # of one step; with one, those regressions take 10% more evaluations
cdef double LONGEST = 0.2  # of the step; a longer correction is no term of second order, and may leave the valley
# A hidden step may be huge, and made of nothing but the errors of differences. So it first moves x by FIRST_MOVE of its
# size at most, and grows by GROWTH at a time.
cdef double FIRST_MOVE = 0.3, GROWTH = 10
cdef double LINEAR = 0.5  # the error of its predicted decrease. Without it, MGH17 is led onto a plateau.
cdef int TRIALS_BY_VALUES = 2  # rejections in an iteration, after which gradients show whether noise is the cause


cdef class GaussNewton(TunedRegularisation):
    """A trial is tested by its value, and a poor one gets second-order corrections, which follow a curved valley.

    With e = r(x + s) - r(x) - J s, the corrected step minimises the model of the residuals r(x) + e + J s. Where J'J
    is too ill-conditioned to give the Gauss-Newton step, that comes from a factorisation of J, and is tried first.
    """

    cdef int corrections
    cdef object last_step, hidden_step
    cdef double share, hidden_decrease

    spares_last_step = True

    cdef _choose_parts(self):
        TunedRegularisation._choose_parts(self)
        self.trials_need_gradient = False

    cdef _start_iteration(self):
        cdef Point point = self.points.current
        self.unit_of_f = min(self.unit_of_f, fabs(point.f))  # or a tiny cost could never show a sufficient decrease
        found = self.options.residuals.hidden_step(max(self.options.rtol * fabs(point.f), self._tolerance()))
        self.hidden_step, self.hidden_decrease = found or (None, 0)
        if found is None:
            return Regularisation._start_iteration(self)
        self.trials, self.trial_is_chosen = 0, False
        self._follow_hidden_step(FIRST_MOVE / abs(self.hidden_step / self.run.units.sizes(point.x)).max())

    cdef _follow_hidden_step(self, double share):
        cdef Point trial = self.points.new_trial()
        self.share = min(share, 1)
        point = self.points.current.x + self.share * self.hidden_step
        assign(trial.x, point.clip(self.run.box.lower, self.run.box.upper))
        self.run.request(trial)

    cdef _test_hidden_step(self, Point trial):
        """Go further while f falls as a linear model's would, and then take the best point."""
        cdef double predicted = self.share * (2 - self.share) * self.hidden_decrease
        cdef bint is_linear = fabs(self.points.current.f - trial.f - predicted) <= LINEAR * predicted
        if not is_linear and self.trials == 0:
            self.hidden_step = None
            return Regularisation._start_iteration(self)
        if is_linear and self.share < 1:
            self.trials += 1
            return self._follow_hidden_step(GROWTH * self.share)
        self.hidden_step, self.trial_is_chosen = None, True
        self.run.request(self.points.best, True, True)

    cdef _evaluate(self, Kind kind, s, double rho, double required):
        self.corrections, self.last_step = 0, s
        Regularisation._evaluate(self, kind, s, rho, required)

    cdef _test_trial(self, Point trial):
        cdef Point best = self.points.best
        if self.hidden_step is not None:
            return self._test_hidden_step(trial)
        if trial.is_finite and not trial.has_g and self._corrects(trial):
            return
        if self.corrections and best.f < self.points.current.f and not trial.f <= best.f:
            trial = best
        cdef bint may_descend = trial.f - self.points.current.f <= self._tolerance()
        if trial.is_finite and not trial.has_g and (may_descend or self.trials >= TRIALS_BY_VALUES):
            return self.run.request(trial, True)
        Regularisation._test_trial(self, trial)

    cdef bint _corrects(self, Point trial) except -1:
        """Ask for f at a corrected step, if the model says that it is worth an evaluation."""
        cdef Model model = self._model()
        cdef Point current = self.points.current
        cdef double predicted = -model.taylor(self.step), actual = current.f - trial.f
        if actual >= GOOD_SHARE * predicted or self.corrections == MOST_CORRECTIONS or predicted <= self._tolerance():
            return False
        units, g = self.run.units.scale, current.g + self.options.residuals.nonlinearity(trial.x)
        cdef Model corrected = Model(model.region, g if units is None else g * units, model.h)
        solution = by_faces(corrected, self.rho, self.last_step)
        if solution is None or not norm(solution.s - self.last_step) <= LONGEST * norm(self.step):
            return False
        cdef double gain = corrected.taylor(self.last_step) - corrected.taylor(solution.s)
        if not gain + min(actual, 0) >= GAIN * predicted:
            return False
        point = self.feasible.end_of_step(current.x, solution.s, units)
        if point is None:
            return False
        self.corrections, self.last_step = self.corrections + 1, solution.s
        trial = self.points.new_trial()
        assign(trial.x, point)
        self.run.request(trial)
        return True

    cdef Outcome _outcome_at(self, Point trial):
        if trial.has_g or not trial.is_finite:
            return Regularisation._outcome_at(self, trial)
        return self._outcome_of(self.step, self.rho, trial.f - self.points.current.f - self._model().taylor(self.step))

    cdef bint _contradicts(self, Point trial) except -1:
        return trial.has_g and TunedRegularisation._contradicts(self, trial)
