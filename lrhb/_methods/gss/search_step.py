"""When and how far to trust the model. Its steps are extra directions, so the theory does not rest on them."""

import math

import numpy as np

from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.model import Model
from lrhb._methods.gss.model_step import model_step
from lrhb._methods.gss.poll import Poll
from lrhb._methods.gss.region import Region
from lrhb._vectors.arrays import Array

LARGEST_RADIUS = 1e100
GOOD, FAIR = 0.7, 0.1  # actual / predicted decrease above which the radius grows or stays, as in Powell's methods
MISSES, DIMENSIONS_PER_MISS = 2, 10  # a miss costs one value, and a poll up to two for each dimension
LEAVING = 1e-3  # a step leaves a constraint if its normal part > LEAVING |s|; less is rounding in the subproblem
LARGEST_AFTER_FAILURE = 25  # radius / step size after an unsuccessful iteration


class SearchStep:
    """The search step, in a trust region that is never smaller than the step size.

    values_fitted     how many of the cache's entries the model has seen
    misses            the steps in a row whose decrease was under a tenth of the predicted one, or under the poll's
    step_leaves_face  whether the last step left a constraint that the iterate is on
    stays_on_face     such a step has missed, so the model keeps to the face until the rays have been polled
    """

    SAVED = (
        "model", "radius", "misses", "values_fitted", "predicted_change", "step_length", "step_leaves_face",
        "stays_on_face",
    )  # fmt: skip

    def __init__(self, region: Region, in_use: bool, may_stay: bool) -> None:
        self._region, self._in_use = region, in_use
        self.model = Model(region.dimension if in_use else 0)
        self.radius = self.predicted_change = self.step_length = 0.0
        self.values_fitted = self.misses = 0
        self.may_stay = may_stay
        self.step_leaves_face = False
        self.stays_on_face = False

    @property
    def is_trusted(self) -> bool:
        """A miss teaches the model something, so it is allowed more of them where a poll costs more."""
        return self.misses < MISSES + self._region.dimension / DIMENSIONS_PER_MISS

    def has_news(self, cache: Cache) -> bool:
        return self.values_fitted < len(cache)

    def propose(self, cache: Cache, here: int, poll: Poll) -> Array:
        """Refit the model to the recent values, and give its step."""
        if self.has_news(cache):
            recent = slice(-max(2 * self.model.sample_size, len(cache) - self.values_fitted), None)
            points, values = cache.points, cache.values
            steps = (points[recent] - points[here]).dot(self._region.coordinates)
            self.model.fit(steps, values[recent] - values[here], poll.size)
            self.values_fitted = len(cache)
        self.radius = min(max(self.radius, poll.size), LARGEST_RADIUS, self._region.longest)
        normals, slack = self._region.normals, poll.slack
        active = normals[slack == 0]
        if self.stays_on_face:
            normals, slack = np.concatenate([normals, -active]), np.concatenate([slack, np.zeros(len(active))])
        step = model_step(self.model, normals, slack, self.radius)
        self.predicted_change, self.step_length = self.model.change(step), math.sqrt(step.dot(step))
        self.step_leaves_face = min(active.dot(step).tolist(), default=0.0) < -LEAVING * self.step_length
        return step

    def test_trial(self, change: float, to_beat: float) -> None:
        """Take the change of f over the last step, which is infinite if it could not be evaluated.

        A successful step that is no better than the poll's is a miss too, or it would be tried for ever.
        """
        if change < GOOD * self.predicted_change:
            self.radius = max(self.radius / 2, 2 * self.step_length)
        elif change < FAIR * self.predicted_change:
            self.radius = max(self.radius / 2, self.step_length)
        elif self.step_leaves_face and self.may_stay and not self.stays_on_face:
            self.stays_on_face = True
            return
        else:
            self.radius = self.step_length / 2
        self.misses = 0 if change < min(FAIR * self.predicted_change, to_beat) else self.misses + 1

    def move(self, step: Array) -> None:
        if self._in_use:
            self.model.move(step)

    def narrow(self, step_size: float) -> None:
        self.radius, self.misses = min(self.radius, LARGEST_AFTER_FAILURE * step_size), 0

    def inherit(self, other: "SearchStep") -> None:
        """Start from the curvature that was learnt on another problem in the same variables."""
        if self._in_use:
            change = self._region.axes @ other._region.coordinates
            self.model.set_hessian(change @ other.model.hessian @ change.T)
