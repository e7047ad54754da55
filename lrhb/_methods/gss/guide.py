"""When and how far to trust the model. Its steps are extra directions, so the theory does not rest on them."""

import math

import numpy as np

from lrhb._core.arrays import Array
from lrhb._core.state import require
from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.model import Model
from lrhb._methods.gss.model_step import model_step
from lrhb._methods.gss.poll import Poll
from lrhb._methods.gss.region import Region

LARGEST_RADIUS = 1e100
WIDEST = 25  # step sizes: the radius after an unsuccessful iteration


class Guide:
    """A trust region round the iterate, never smaller than the step size.

    fitted           how many of the cache's entries the model has seen
    misses           the steps in a row that gave under a tenth of their promise
    promise, length  the change of f that the model expects of its last step, and that step's length
    leaves           whether that step left a side that the iterate is on
    stays            such a step has missed, so the model keeps to the face until the rays have been polled
    """

    _fields = ("model", "radius", "fitted", "misses", "promise", "length", "leaves", "stays")

    def __init__(self, region: Region, in_use: bool, may_stay: bool) -> None:
        self._region, self._in_use = region, in_use
        self.model = Model(region.dimension if in_use else 0)
        self.radius = self.promise = self.length = 0.0
        self.fitted = self.misses = 0
        self.may_stay, self.leaves, self.stays = may_stay, False, False

    @property
    def is_trusted(self) -> bool:
        """A miss teaches the model something, so it is allowed more of them where a poll costs more."""
        return self.misses < 2 + self._region.dimension / 10

    def has_news(self, cache: Cache) -> bool:
        return self.fitted < len(cache)

    def propose(self, cache: Cache, here: int, poll: Poll) -> Array:
        """Refit the model to the recent values, and give its step."""
        if self.has_news(cache):
            recent = slice(-max(2 * self.model.sample_size, len(cache) - self.fitted), None)
            points, values = cache.points, cache.values
            steps = (points[recent] - points[here]).dot(self._region.coordinates)
            self.model.fit(steps, values[recent] - values[here], poll.size)
            self.fitted = len(cache)
        self.radius = min(max(self.radius, poll.size), LARGEST_RADIUS)
        normals, slack = self._region.normals, poll.slack
        active = normals[slack == 0]
        if self.stays:
            normals, slack = np.concatenate([normals, -active]), np.concatenate([slack, np.zeros(len(active))])
        step = model_step(self.model, normals, slack, self.radius)
        self.promise, self.length = self.model.change(step), math.sqrt(step.dot(step))
        self.leaves = min(active.dot(step).tolist(), default=0.0) < -1e-3 * self.length
        return step

    def judge(self, change: float) -> None:
        """Take the change of f over the last step, which is infinite if it could not be evaluated."""
        if change < 0.7 * self.promise:
            self.radius, self.misses = max(self.radius / 2, 2 * self.length), 0
        elif change < 0.1 * self.promise:
            self.radius, self.misses = max(self.radius / 2, self.length), 0
        elif self.leaves and self.may_stay:
            self.stays = True
        else:
            self.radius, self.misses = self.length / 2, self.misses + 1

    def move(self, step: Array) -> None:
        if self._in_use:
            self.model.move(step)

    def narrow(self, step_size: float) -> None:
        self.radius, self.misses = min(self.radius, WIDEST * step_size), 0

    def inherit(self, other: "Guide") -> None:
        """Start from the curvature that was learnt on another problem in the same variables."""
        if self._in_use:
            change = self._region.axes @ other._region.coordinates
            self.model.set_hessian(change @ other.model.hessian @ change.T)

    def _check_state(self) -> None:
        require(0 <= self.radius < np.inf, "the model's radius")
