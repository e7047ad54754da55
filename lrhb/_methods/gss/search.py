"""Algorithm 4.1 as a state machine: an iteration runs through stages, each a list of trial points."""

import math
from enum import Enum, auto

import numpy as np

from lrhb._core.arrays import Array, State
from lrhb._core.polytope import EPSILON
from lrhb._core.state import require
from lrhb._methods.gss.cache import Cache, saved_points
from lrhb._methods.gss.cones import ConeStore
from lrhb._methods.gss.model import Model
from lrhb._methods.gss.model_step import model_step
from lrhb._methods.gss.options import GSSOptions
from lrhb._methods.gss.poll import Poll
from lrhb._methods.gss.region import Region
from lrhb._methods.gss.tune import T

ALPHA = 1e-4  # of (4.5)
LARGEST_STEP = 1e100


class Stage(Enum):
    GUESS = auto()
    JUMP = auto()  # to the face of the working set (section 5.1)
    FORWARD = auto()  # core: one way along each line of the tangent cone, which is within the face
    BACKWARD = auto()  # core: the other way
    RAYS = auto()  # core: off the face
    DESCENT = auto()  # core: in place of the rays that were too many
    NORMALS = auto()  # towards the sides of the working set
    MODEL = auto()  # to the minimiser of the model
    LAST_MODEL = auto()


def plan_of(options: GSSOptions) -> list[Stage]:
    jump = [Stage.JUMP] * options.jump_to_face
    if not options.model:
        face, rays = [Stage.FORWARD, Stage.BACKWARD], [Stage.RAYS]
        return [*jump, *(face + rays if options.face_first else rays + face), Stage.DESCENT, Stage.NORMALS]
    spanning = [Stage.FORWARD, *[Stage.MODEL] * options.face_first, Stage.RAYS, Stage.MODEL]
    return [Stage.GUESS, *jump, *spanning, Stage.BACKWARD, Stage.DESCENT, Stage.LAST_MODEL, Stage.NORMALS]


MODELS = (Stage.GUESS, Stage.MODEL, Stage.LAST_MODEL)

class Search:
    def __init__(self, region: Region, options: GSSOptions) -> None:
        self.region, self.options, self.plan = region, options, plan_of(options)
        self.paper = options.preset == "paper"
        self.cones = ConeStore(region.normals, options.max_rays or (500 if self.paper else int(T("rays", 2) * region.dimension + 10)))
        self.cache, self.model = Cache(region.scale), Model(region.dimension if options.model else 0)
        self.step = self.radius = options.initial_step
        self.here = self.winner = self.stage = self.position = self.fitted = self.hits = self.misses = 0
        self.variation = self.promise = self.length = self.failed_step = 0.0
        self.by_model = False
        self.queue = np.empty((0, region.scale.size))

    @property
    def x(self) -> Array:
        return self.cache.points[self.here]

    @property
    def f(self) -> float:
        return float(self.cache.values[self.here])

    def begin(self, x, f):
        self.here = self.cache.add(x, f)
        self.fitted = 1
        self.begin_iteration()

    def begin_iteration(self):
        self.step = max(self.step, self.resolution())
        self.poll = Poll(self.region, self.cones, self.x, self.step)
        self.winner, self.stage, self.position, self.queue = self.here, -1, 0, self.queue[:0]
        self.by_model = False

    def resolution(self):
        return 100 * EPSILON * max(float(np.abs(self.x / self.region.scale).max()), 1e-2)

    def next_point(self):
        while True:
            while self.position < len(self.queue):
                point = self.region.settle(self.queue[self.position])
                entry = None if point is None else self.cache.find(point, self.step)
                if point is not None and entry is None:
                    return point
                self.hits += 1
                self._judge(self.here if entry is None else entry)
            if not self._next_stage():
                return None

    def record(self, x, f):
        self._judge(self.cache.add(x, f))

    def _judge(self, entry):
        self.position += 1
        f, stage = float(self.cache.values[entry]), self.plan[self.stage]
        if stage in MODELS:
            self._judge_model((f - self.f) / self.promise)
        if f < self.cache.values[self.winner] and f < self.f - self.sufficient_decrease():
            self.winner, self.by_model = entry, stage in MODELS
            if not self.options.model:
                self.position = len(self.queue)

    def sufficient_decrease(self):
        size = max(1.0, abs(self.f))
        if self.paper:
            return ALPHA * size * self.step**2
        return max(ALPHA * min(size, self.variation) * min(self.step, 1) ** 2, 2 * EPSILON * abs(self.f))

    def _judge_model(self, ratio):
        if ratio > 0.7:
            self.radius = max(self.radius * T("keep", .5), T("grow", 2) * self.length)
        elif ratio > 0.1:
            self.radius = max(self.radius / 2, self.length)
        else:
            self.radius = self.length * T("cut", 0.5)
        self.radius = min(max(self.radius, self.step * T("rmin", 1)), LARGEST_STEP)
        self.misses = 0 if ratio > 0.1 else self.misses + 1

    def _next_stage(self):
        stage = self.plan[self.stage] if self.stage >= 0 else None
        won = self.winner != self.here
        if stage in MODELS and len(self.queue) and not self.by_model and self.misses < self.patience() and self.fitted < len(self.cache):
            pass
        elif won and (not self.options.model or stage in MODELS or stage is Stage.JUMP):
            return False
        elif self.stage + 1 == len(self.plan):
            return False
        else:
            self.stage += 1
        self.queue, self.position = self.points_of(self.plan[self.stage]), 0
        return True

    def patience(self):
        return T("pat", 2) + self.region.dimension * T("patd", 0.1)

    def points_of(self, stage):
        poll = self.poll
        gradient = self.model.gradient if self.options.model else np.zeros(self.region.dimension)
        if stage in MODELS:
            steps = self._model_steps(stage)
        elif stage is Stage.JUMP:
            steps = poll.to_face()
        elif stage is Stage.FORWARD:
            steps = self.forward = poll.along_lines(gradient)
        elif stage is Stage.BACKWARD:
            steps = -self.forward
        elif stage is Stage.RAYS:
            steps = poll.along_rays(gradient)
        elif stage is Stage.DESCENT:
            steps = poll.down_the_cone(self.cache, self.f)
        else:
            steps = poll.along_normals()
        return poll.points(steps) if len(steps) else self.queue[:0]

    def _model_steps(self, stage):
        nothing = np.empty((0, self.region.dimension))
        fresh = len(self.cache) - self.fitted
        if stage is Stage.GUESS:
            if self.misses >= self.patience() or len(self.cache) == 1:
                return nothing
        elif not fresh and stage is Stage.MODEL:
            return nothing
        elif self.plan[self.stage - 1] not in MODELS and self.position and len(self.queue) > 1:
            self.misses = 0
        if fresh:
            recent = slice(-max(int(T("window", 2) * self.model.sample_size), fresh), None)
            changes = self.cache.values[recent] - self.f
            self.model.fit((self.cache.points[recent] - self.x) @ self.region.coordinates, changes, self.step, 0)
            self.fitted = len(self.cache)
        step = model_step(self.model, self.region.normals, self.poll.slack, self.radius)
        self.promise, self.length = self.model.change(step), math.sqrt(step @ step)
        if not self.promise < -self.sufficient_decrease() or self.length < self.step * (T("short", 0.3) if stage is not Stage.LAST_MODEL else 0):
            return nothing
        return step[None]

    def end_iteration(self):
        won = self.winner != self.here
        core_failed = not won or (self.stage > self.plan.index(Stage.DESCENT) and (self.by_model or self.plan[self.stage] is Stage.NORMALS))
        move = (self.cache.points[self.winner] - self.x) @ self.region.coordinates
        length = math.sqrt(move @ move)
        if self.variation == 0:
            changes = np.abs(self.cache.values - self.f)
            self.variation = float(changes[np.isfinite(changes)].max())
        if self.options.model:
            self.model.move(move)
        self.here = self.winner
        if not won or (core_failed and not self.paper and length < T("tshort", 0.5) * self.step):
            self.step *= T("theta", 0.2) if self.options.model else 0.5
            self.radius = max(self.step, min(self.radius, 5 * self.step / T("theta", 0.2)))
            self.misses = 0
        elif not self.paper:
            if self.by_model:
                self.step = max(self.step, T("follow", 0.01) * length)
            elif length > 0.99 * self.step and self.plan[self.stage] is not Stage.JUMP:
                self.step *= T("phi", 1.5)
            self.step = min(self.step, LARGEST_STEP)
            self.radius = max(self.radius, self.step)
        self.won = won
        self.begin_iteration()
