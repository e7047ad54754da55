"""Generating set search as a method: it feeds the search, and keeps the values that were told ahead of it."""

import numpy as np
from scipy.optimize import OptimizeResult

from lrhb._methods.gss.cache import Cache
from lrhb._methods.gss.options import GSSOptions
from lrhb._methods.gss.poll import Poll
from lrhb._methods.gss.region import Region
from lrhb._methods.gss.search import Search
from lrhb._methods.gss.sizing import Sizing
from lrhb._methods.gss.tuned import TunedSearch
from lrhb._methods.method import Method, Run
from lrhb._parts.constraints.linear import MAX_VARIABLES
from lrhb._parts.point import MethodStatus, Point
from lrhb._saving.records import load_state, require, state_of
from lrhb._vectors.arrays import Array, State
from lrhb._vectors.blas_threads import one_blas_thread

WITHIN_LIMIT = 0.999  # of `max_step`, which leaves room for the rounding of x


class DirectSearch(Method):
    """`batch` holds the points whose values are about to be told, the last first."""

    test = "poll"
    SEARCH = Search

    def __init__(self, run: Run, options: GSSOptions) -> None:
        super().__init__(run)
        self.feasible, self.options = run.feasible, options
        self.batch: list[Array] = []
        if (n := self.points.current.x.size) > MAX_VARIABLES:
            raise ValueError(
                f"x0 has {n} variables: gss takes at most {MAX_VARIABLES}, since its "
                "directions are dense; leave method out for a larger problem"
            )

    def upcoming(self, room: int) -> Array:
        """The trial point, and after it those that can be evaluated with it."""
        search, batch = self.search, Cache(self.search.region.scale)
        with one_blas_thread, np.errstate(all="ignore"):
            batch.add(self.points.trial.x, 0.0)
            for point in search.upcoming() if len(search.cache) else ():
                if len(batch) >= room:
                    break
                is_new = search.cache.find(point, search.step_size) is None and point.tobytes() not in self._told
                if is_new and batch.find(point, search.step_size) is None:
                    batch.add(point, 0.0)
        return batch.points

    def prepare(self) -> None:
        earlier: Search | None = getattr(self, "search", None)
        self._told: dict[bytes, float] = {}  # the values that the search has not come to, by their points
        self._tangential: list[int] = []
        polytope, scale = self.feasible.polytope, self.run.units.scale
        self.sizing: Sizing | None = None
        if scale is None:
            scale = np.ones(polytope.n) if self.options.scaling == "fixed" else self._choose_scale(earlier)
        self.search = self.SEARCH(self._region(scale), self.options)
        if earlier is not None:
            self.search.search_step.inherit(earlier.search_step)

    def _region(self, scale: Array) -> Region:
        """Under a step limit, the scale is small enough for the first poll."""
        if (limit := self.feasible.step_limit) is None:
            return Region(self.feasible.polytope, scale)
        scale = np.minimum(scale, limit.max_step / self.options.initial_step)
        return Region(self.feasible.polytope, scale, WITHIN_LIMIT * float((limit.max_step / scale).min()))

    def _choose_scale(self, earlier: Search | None) -> Array:
        return self.SEARCH.choose_scale(self.feasible.polytope, self.points.current.x)

    def begin(self) -> None:
        if self.sizing is not None:
            limit = self.feasible.step_limit
            if (point := self.sizing.next_point(self.feasible.polytope, self.points.current.x)) is not None:
                return self._ask_for(point if limit is None else limit.shorten(point))
            self.search, self.sizing = self.SEARCH(self._region(self.sizing.scale), self.options), None
        self.search.begin(self.points.current.x, self.points.current.f)
        self._proceed()

    def advance(self) -> None:
        if self.sizing is not None:
            self.sizing.record(self.points.current.x, self.points.current.f, self.points.trial.x, self.points.trial.f)
            return self.begin()
        self._told[self.points.trial.x.tobytes()] = self.points.trial.f
        if self.batch:
            self._ask_for(self.batch.pop())
        else:
            self._proceed()

    def _proceed(self) -> None:
        """Run the search until it needs a value that has not been told."""
        search = self.search
        while True:
            if (point := search.next_point()) is None:
                goes_on = self._end_iteration()
                if not self._complete_iteration():
                    return None
                if not goes_on:
                    return self._conclude()
            elif (value := self._told.pop(point.tobytes(), None)) is None:
                return self._ask_for(point)
            else:
                search.record(value)

    def _end_iteration(self) -> bool:
        """Returns whether another has begun."""
        search, iteration = self.search, self.run.nit() + 1
        if search.end_iteration() and self._tangential[-1:] != [iteration]:
            self._tangential.append(iteration)
        if goes_on := not (search.converged or search.settled_at_vertex):
            search.begin_iteration()
        return goes_on

    def _conclude(self) -> None:
        is_blocked = self.search.is_blocked_by_nan
        self.run.conclude(MethodStatus.UNDEFINED_NEARBY if is_blocked else MethodStatus.BELOW_ROUNDING)

    def _complete_iteration(self) -> bool:
        search, point = self.search, self.points.new_trial()
        point.x[...] = search.x
        point.f = search.f
        point.has_f = True
        point.evaluation = search.iterate + 1
        point.largest_move = float(np.abs(point.x - self.points.current.x).max())
        return self.run.accept(point)

    def _ask_for(self, x: Array) -> None:
        point = self.points.new_trial()
        point.x[...] = x
        self.run.request(point)

    def measure(self, point: Point) -> None:
        region = self.search.region
        point.optimality = self.search.step_size  # Theorem 4.2
        point.active_bounds = region.count_active(point.x)
        point.largest_unbounded = float(np.abs(point.x[region.unbounded]).max(initial=0))

    def method_status(self, point: Point) -> MethodStatus:
        search = self.search
        if search.region.dimension == 0:
            return MethodStatus.ONLY_POINT
        if search.settled_at_vertex:
            return MethodStatus.VERTEX
        if self.run.nit() and search.converged and not (search.is_blocked_by_nan or search.is_below_rounding):
            return MethodStatus.SMALL_STEP
        return MethodStatus.NOTHING

    def complete_result(self, result: OptimizeResult, point: Point) -> None:
        search, n = self.search, point.x.size
        poll = Poll(search.region, search.cones, point.x, search.epsilon)
        on_face = poll.points(poll.to_face()) if self.run.nit() and len(search.cache) else np.empty(0)
        at_low, at_high = search.region.polytope.active(on_face[0] if len(on_face) else point.x)  # Theorem 3.8
        estimate = np.where(at_low, -1, at_high).astype(np.int8)
        result["optimality"] = search.step_size if len(search.cache) else np.nan
        result["estimated_active_mask"] = estimate[:n].reshape(self.run.box.shape)
        result["estimated_constraint_active_mask"] = estimate[n:]
        result["tangentially_unsuccessful"] = np.array(self._tangential, int)
        result["cache_hits"] = search.cache_hits

    def get_state(self) -> State:
        return {
            "scale": self.search.region.scale,
            "sizing": state_of(self.sizing),
            "search": state_of(self.search),
            "told_points": np.frombuffer(b"".join(self._told)).reshape(-1, self.run.box.space.n),
            "told_values": np.array(list(self._told.values()), float),
            "tangentially_unsuccessful": np.array(self._tangential, np.int64),
        }

    def set_state(self, record: State) -> None:
        require((record["scale"] > 0).all(), "the scale")
        region = self._region(record["scale"].copy())
        self.search = load_state(self.SEARCH(region, self.options), record["search"])
        self._told = dict(
            zip(map(np.ndarray.tobytes, record["told_points"]), record["told_values"].tolist(), strict=True)
        )
        self._tangential = record["tangentially_unsuccessful"].tolist()
        require(all(0 <= nit <= self.run.nit() + 1 for nit in self._tangential), "the record of iterations")
        self.sizing = record["sizing"] and load_state(
            Sizing(region.scale, region.scale, region.scale > 0), record["sizing"]
        )
        is_at_start = self.points.trial is self.points.current
        require(len(self.search.cache) or is_at_start or self.sizing, "the cache is empty")
        require(self.sizing is None or ((self.sizing.scale > 0).all() and not len(self.search.cache)), "the sizing")


class TunedDirectSearch(DirectSearch):
    SEARCH = TunedSearch

    def _choose_scale(self, earlier: Search | None) -> Array:
        """A restart keeps the sizes that were found."""
        scale, x, polytope = super()._choose_scale(earlier), self.points.current.x, self.feasible.polytope
        is_unbounded = scale != polytope.upper / 2 - polytope.lower / 2
        if earlier is not None and len(earlier.cache):
            return np.where(is_unbounded, np.clip(earlier.region.scale, np.abs(x), scale), scale)
        sizing = Sizing(scale, x, is_unbounded & (polytope.lower < polytope.upper))
        self.sizing = sizing if sizing.is_open.any() else None
        return scale

    def _proceed(self) -> None:
        """An iteration that the cache answers alone counts as part of its neighbour, so that one value completes at
        most one. Under a step limit it counts if it moves, since the limit is measured from the iterate.
        """
        search, evaluated = self.search, False
        while True:
            ended = False
            while (point := search.next_point()) is None:
                ended = True
                if not self._end_iteration():
                    break
            is_limited = self.feasible.step_limit is not None and (search.x != self.points.current.x).any()
            if ended and (evaluated or point is None or is_limited) and not self._complete_iteration():
                return None
            if point is None:
                return self._conclude()
            if (value := self._told.pop(point.tobytes(), None)) is None:
                return self._ask_for(point)
            search.record(value)
            evaluated = True
