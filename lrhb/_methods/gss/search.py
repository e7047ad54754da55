"""Algorithm 4.1 as a state machine: an iteration runs through stages, each a list of trial points."""

import math
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.cones import ConeStore
from lrhb._methods.gss.options import XTOL, GSSOptions
from lrhb._methods.gss.poll import Poll
from lrhb._methods.gss.region import Region
from lrhb._methods.gss.search_step import SearchStep
from lrhb._parts.polyhedra.polytope import EPSILON, Polytope
from lrhb._saving.records import Durable, require
from lrhb._vectors.arrays import Array, Mask, State

ALPHA = 1e-4  # of (4.5)
LARGEST_STEP = 1e100  # so that its square is in range
FIRST_STEP = 100  # the first step size is at least this many rounding errors of x
COARSEST_STEP = 1e-3  # the search has failed if the rounding of x exceeds both this and xtol
PAPER_RAYS = 500  # generators of a cone; beyond them, finding them takes longer than any poll
RESOLVED = 1e-7  # the step size is small enough once the second differences <= RESOLVED max(|f|, total decrease)
CURVATURE_WATCHED = 100 * XTOL  # the step size from which those are measured: the last few polls before the end
NOISE_GROWTH = 4  # a second difference quotient that grows by more from one poll to the next is noise
VERTEX_POLLS = 4  # unsuccessful ones in a row, as in Figures 5.3 and 5.4
UNDEFINED_POLLS = 5  # polls in a row in which f is not finite along a direction, for it to count as blocked
THETA = {False: 0.5, True: 0.2}  # what an unsuccessful iteration does to the step size: as published, and with a model
SHORTEST_MODEL_STEP = 0.3  # of the step size; a shorter one waits for the end of the poll
# The rays are put off while a step on the face gives WORTH_STAYING times the decrease since they were last polled. At
# 0, HIMMELBI takes 1.5 times the values.
WORTH_STAYING = 0.02


class Stage(Enum):
    GUESS = auto()  # extra: the model's step, before anything is polled
    JUMP = auto()  # extra: to the face of the working set (section 5.1)
    FACE = auto()  # core, without a model: both ways along each line of the tangent cone (section 5.2)
    ROUND = auto()  # without a model: the other core directions, and the normals
    FORWARD = auto()  # core: one way along each line of the tangent cone, which is within the face
    BACKWARD = auto()  # core: the other way
    RAYS = auto()  # core: off the face
    DESCENT = auto()  # core: in place of the rays that were too many
    MODEL = auto()  # extra: the model's step, after part of the poll
    LAST_MODEL = auto()  # extra: the model's step, however short, after all of it
    NORMALS = auto()  # extra: towards the constraints of the working set


CORE = (Stage.FACE, Stage.FORWARD, Stage.BACKWARD, Stage.RAYS, Stage.DESCENT)
MODELS = (Stage.GUESS, Stage.MODEL, Stage.LAST_MODEL)


def plan_of(options: GSSOptions) -> list[Stage]:
    """The stages of an iteration. Section 5.2 is a matter of their order."""
    is_cautious = options.jump_to_face == "cautious"
    late = [Stage.JUMP] * is_cautious
    if not options.model:
        return [
            *[Stage.JUMP] * (not is_cautious),
            *[Stage.FACE] * options.face_first,
            Stage.ROUND,
            Stage.DESCENT,
            *late,
        ]
    jump = [Stage.JUMP] * (options.jump_to_face is True)
    spanning = [Stage.FORWARD, *[Stage.MODEL] * options.face_first, Stage.RAYS, Stage.MODEL]
    return [Stage.GUESS, *jump, *spanning, Stage.BACKWARD, Stage.DESCENT, Stage.LAST_MODEL, *late, Stage.NORMALS]


class Search:
    """As published. Call `next_point` and `record` in turn. When there is no point, call `end_iteration`.

    iterate, best_trial  the cache's entries for the iterate, and for the best acceptable trial point so far
    step_size, epsilon   the step size, and that of the last iteration begun
    stage, position      places in `plan`, and in the stage's `queue` of points
    variation            the greatest change of f in the first iteration that saw one
    slopes               the gradient by which this iteration orders its poll
    curvature            the greatest second difference quotient in the last whole poll, once steps are short
    rotation, face_...   the places in the lists of ROUND and FACE at which their next polls start
    f_at_rays            f at the iterate from which the rays were last polled
    vertex_polls         the unsuccessful iterations in a row at a vertex
    failures             for each core direction, the whole polls in a row in which f was not finite
    """

    SAVED = (
        "cache", "search_step", "position", "vertex_polls", "epsilon", "variation", "curvature", "slopes", "core_won",
        "model_won", "is_resolved", "f_at_rays", "iterate", "best_trial", "cache_hits", "rotation", "face_rotation",
        "step_size", "was_eased",
    )  # fmt: skip

    def __init__(self, region: Region, options: GSSOptions) -> None:
        self.region, self.options, self.plan, self.xtol = region, options, plan_of(options), options.least_step
        self.curvature = 0.0
        self.is_resolved = True
        self.f_at_rays = 0.0
        self.shrink = THETA[options.model]
        self.cones = ConeStore(region.normals, self.most_rays, region.variables)
        self.cache, self.search_step = Cache(region.scale), SearchStep(region, options.model, options.face_first)
        self.step_size = self.epsilon = options.initial_step
        self.iterate = self.best_trial = self.stage = self.position = self.vertex_polls = self.cache_hits = 0
        self.rotation = self.face_rotation = 0
        self.core_won = self.model_won = self.was_eased = False
        self.variation, self.slopes, self.failures = 0.0, np.zeros(region.dimension), np.zeros(0)
        self.queue = np.empty((0, region.scale.size))

    @property
    def x(self) -> Array:
        point: Array = self.cache.points[self.iterate]
        return point

    @property
    def f(self) -> float:
        return float(self.cache.values[self.iterate])

    @property
    def decrease(self) -> float:
        """The decrease that this iteration has found so far."""
        return self.f - float(self.cache.values[self.best_trial])

    @property
    def converged(self) -> bool:
        return self.step_size < (self.xtol if self.is_resolved else EPSILON)

    @property
    def resolution(self) -> float:
        """A shorter step may not change x."""
        return EPSILON * float(np.abs(self.x @ self.region.coordinates).max(initial=0))

    @property
    def settled_at_vertex(self) -> bool:
        return self.vertex_polls >= VERTEX_POLLS

    @property
    def is_blocked_by_nan(self) -> bool:
        return bool(self.failures.max(initial=0) >= UNDEFINED_POLLS)

    def begin(self, x: Array, f: float) -> None:
        """Step 0. The first step is large enough to change x."""
        self.iterate, self.f_at_rays = self.cache.add(x, f), f
        self.step_size = min(max(self.step_size, FIRST_STEP * self.resolution), LARGEST_STEP)
        self.begin_iteration()

    def begin_iteration(self) -> None:
        """Step 1."""
        self.step_size = min(self.step_size, self.region.longest)
        self.epsilon, self.poll = self.step_size, Poll(self.region, self.cones, self.x, self.step_size)
        self.best_trial = self.iterate
        self.stage = -1
        self.position = 0
        self.queue = self.queue[:0]
        self.core_won = self.model_won = False

    # Step 2

    def next_point(self) -> Array | None:
        """The next trial point that the cache does not have, or None if the iteration is decided."""
        while True:
            while self.position < len(self.queue) and (self.options.model or self.best_trial == self.iterate):
                point = self.queue[self.position]
                entry = self.cache.find(point, self.step_size)
                if entry is None:
                    return np.asarray(point)
                self.cache_hits += 1
                self._test_trial(entry)
            if not self._next_stage():
                return None

    def record(self, f: float) -> None:
        """Take the value at the point that `next_point` gave."""
        self._test_trial(self.cache.add(self.queue[self.position], f))

    def upcoming(self) -> Iterator[Array]:
        """The trial points that are known now, in their order; the cache may have some.

        With a model they are all needed, for a stage is always finished. Without, the first success ends
        the iteration.
        """
        yield from self.queue[self.position :]
        if not self.options.model:
            for stage in self.plan[self.stage + 1 :]:
                if stage is not Stage.DESCENT:
                    yield from self.poll.points(self._poll_steps(stage))

    def _test_trial(self, entry: int) -> None:
        self.position += 1
        f, stage = float(self.cache.values[entry]), self.plan[self.stage]
        if stage in MODELS:
            self.search_step.test_trial(f - self.f, -max(self.decrease, self._sufficient_decrease()))
        if f < self.f - self._sufficient_decrease():  # (4.3)
            self.core_won |= stage in CORE or (stage is Stage.ROUND and bool(self._core_of_round()[self.position - 1]))
            if f < self.cache.values[self.best_trial]:
                self.best_trial, self.model_won = entry, stage in MODELS

    def _next_stage(self) -> bool:
        """A model that missed may try again. After a success in the poll, it may still do better."""
        stage = self.plan[self.stage] if self.stage >= 0 else None
        missed = stage in MODELS and len(self.queue) and not self.model_won
        if not (missed and self.search_step.is_trusted and self.search_step.has_news(self.cache)):
            may_end = not self.options.model or stage in MODELS or stage is Stage.JUMP
            if stage is Stage.MODEL:
                may_end = self.model_won or self.decrease >= self._worth_staying()
            if (self.best_trial != self.iterate and may_end) or self.stage + 1 == len(self.plan):
                return False
            if stage in CORE and len(self.queue) > 1:
                self.search_step.misses = 0
            if stage is Stage.RAYS:
                self.search_step.stays_on_face, self.f_at_rays = False, self.f
            self.stage += 1
        stage = self.plan[self.stage]
        if stage is Stage.FORWARD and self.options.model:
            self.slopes = self.search_step.model.gradient.copy()
        steps = self._model_steps(stage) if stage in MODELS else self._poll_steps(stage)
        self.queue, self.position = self.poll.points(steps), 0
        return True

    def _poll_steps(self, stage: Stage) -> Array:
        if stage is Stage.JUMP:
            return self.poll.to_face() if self.options.jump_to_face else self.poll.nothing
        if stage is Stage.FACE:
            return np.roll(self.poll.within_face(), -self.face_rotation, axis=0)
        if stage is Stage.ROUND:
            return np.roll(np.concatenate(self._round()), -self.rotation, axis=0)
        if stage is Stage.FORWARD:
            return self.poll.along_lines(self.slopes)
        if stage is Stage.BACKWARD:
            return -self.poll.along_lines(self.slopes)
        if stage is Stage.RAYS:
            return self.poll.along_rays(self.slopes)
        if stage is Stage.DESCENT:
            return self.poll.down_the_cone(self.cache, self.f)
        return self.poll.along_normals

    def _round(self) -> tuple[Array, Array]:
        """The core steps that FACE has not taken, and the normal ones."""
        taken = 2 * len(self.poll.cone.lines) * self.options.face_first
        return self.poll.core()[taken:], self.poll.along_normals

    def _core_of_round(self) -> Mask:
        """Which of its steps are core, in the order of the queue."""
        return np.roll(np.repeat([True, False], [len(part) for part in self._round()]), -self.rotation)

    def _worth_staying(self) -> float:
        """The least decrease for which the rays are put off. A face may be the wrong one, so it is not polished."""
        is_before_rays = self.stage < self.plan.index(Stage.RAYS) and self.poll.working_set.any()
        return WORTH_STAYING * (self.f_at_rays - self.f) if is_before_rays else 0.0

    def _model_steps(self, stage: Stage) -> Array:
        search_step = self.search_step
        if stage is Stage.GUESS:
            worthwhile = search_step.is_trusted and len(self.cache) > 1
        else:
            worthwhile = stage is Stage.LAST_MODEL or search_step.has_news(self.cache)
        if worthwhile:
            step = search_step.propose(self.cache, self.iterate, self.poll)
            shortest = 0 if stage is Stage.LAST_MODEL else SHORTEST_MODEL_STEP * self.step_size
            least = max(self._sufficient_decrease(), self._worth_staying())
            if search_step.predicted_change < -least and search_step.step_length >= shortest:
                return step[None]
        return self.poll.nothing

    # Steps 3 and 4

    def end_iteration(self) -> bool:
        """Move, and change the step size. Returns whether the iteration was tangentially unsuccessful."""
        won = self.best_trial != self.iterate
        core_failed = not self.core_won and self._has_polled_core()
        move = (self.cache.points[self.best_trial] - self.x) @ self.region.coordinates
        length = math.sqrt(move @ move)
        if self.variation == 0:
            changes = np.abs(self.cache.values - self.f)
            self.variation = float(changes[np.isfinite(changes)].max())
        if core_failed:
            self._count_failures()
            self._measure_curvature()
        self._watch_vertex(won)
        if won:
            self._rotate()
        decrease, self.iterate = self.decrease, self.best_trial
        self.search_step.move(move)
        self._resize(decrease, core_failed, length)
        return core_failed

    def _has_polled_core(self) -> bool:
        if self.plan[self.stage] is Stage.ROUND:
            return self.poll.cone.whole and not self._core_of_round()[self.position :].any()
        return self.stage >= self.plan.index(Stage.DESCENT)

    def _rotate(self) -> None:
        """Coordinate search tries a successful direction again. Other polls go on to the next.

        The paper leaves the order open. Of those tried, this one comes nearest to Table 6.3.
        """
        passed, length = self.position - self.poll.is_unconstrained, max(1, len(self.queue))
        if self.plan[self.stage] is Stage.FACE:
            self.face_rotation = (self.face_rotation + passed) % length
        elif self.plan[self.stage] is Stage.ROUND:
            self.rotation = (self.rotation + passed) % length

    def _contract(self) -> None:
        self.step_size *= self.shrink
        self.search_step.narrow(self.step_size)
        self.was_eased = False

    def _measure_curvature(self) -> None:
        """In small units of x, the default xtol is still a long step. Curvature shrinks with it, unlike noise."""
        if self.options.xtol is not None or self.step_size > CURVATURE_WATCHED:
            return
        steps = self.poll.along_lines(self.slopes)
        differences = self.poll.values(self.cache, steps) + self.poll.values(self.cache, -steps) - 2 * self.f
        largest = float(differences.max(where=np.isfinite(differences), initial=0))
        before, self.curvature = self.curvature, largest / self.step_size**2
        is_slight = largest <= RESOLVED * max(abs(self.f), self.cache.values[0] - self.f)
        self.is_resolved = bool(is_slight or self.curvature > NOISE_GROWTH * before)

    def _count_failures(self) -> None:
        if not self.cache.has_failures:
            return
        failed = self.poll.values(self.cache, self.poll.core()) == np.inf
        self.failures = failed * (1 + (self.failures if self.failures.size == failed.size else 0.0))

    def _watch_vertex(self, won: bool) -> None:
        """Section 5.3. The count stops short of the end until the slopes agree."""
        if won or not self.options.stop_at_vertex or not self.poll.at_vertex:
            self.vertex_polls = 0
        elif self.vertex_polls + 1 < VERTEX_POLLS or self.poll.rises_from_vertex(self.cache, self.f, self.shrink):
            self.vertex_polls += 1

    # What the default preset does differently

    @staticmethod
    def choose_scale(polytope: Polytope, x: Array) -> Array:
        """Section 6.1: every variable to [-1, 1] if all have two bounds, and else none."""
        half_width = polytope.upper / 2 - polytope.lower / 2
        return np.where((half_width > 0) & np.isfinite(half_width).all(), half_width, 1.0)

    @property
    def most_rays(self) -> int:
        return PAPER_RAYS

    @property
    def is_below_rounding(self) -> bool:
        """Unscaled steps can be lost in the rounding of x, and the last polls then show nothing."""
        return self.resolution > max(self.xtol, COARSEST_STEP)

    def _sufficient_decrease(self) -> float:
        """(4.4) and (4.5)."""
        return ALPHA * max(1.0, abs(self.f)) * self.step_size**2

    def _resize(self, decrease: float, core_failed: bool, length: float) -> None:
        if decrease == 0:
            self._contract()

    # Saving and restoring

    def get_state(self) -> State:
        return {"stage": None if self.stage < 0 else self.stage, "queue": self.queue, "failed_polls": self.failures}

    def set_state(self, record: State) -> None:
        polytope, count = self.region.polytope, len(self.cache)
        self.queue, self.failures = record["queue"].copy(), record["failed_polls"].copy()
        self.stage = -1 if record["stage"] is None else record["stage"]
        require(all(map(polytope.contains, [*self.queue, *self.cache.points])), "a point is infeasible")
        require(
            self.position <= len(self.queue) and self.search_step.values_fitted <= count, "the position in the poll"
        )
        require((0 if len(self.queue) else -1) <= self.stage < len(self.plan), "the stage of the poll")
        require(0 < self.step_size <= LARGEST_STEP and 0 < self.epsilon <= LARGEST_STEP, "the step size")
        if count:
            require(all(0 <= entry < count for entry in (self.iterate, self.best_trial)), "the iterate")
            require(self.f < np.inf, "the iterate's value")
            self.poll = Poll(self.region, self.cones, self.x, self.epsilon)
            if isinstance(record, Durable):
                self.f_at_rays = self.f
            if self.plan[self.stage] is Stage.ROUND:
                require(len(self.queue) <= len(self._core_of_round()), "the length of the poll")
