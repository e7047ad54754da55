"""Generating set search on the protocol, with a way to evaluate several points at once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lrhb._core.arrays import Array, State
from lrhb._core.blas_threads import one_blas_thread
from lrhb._core.inputs import real_array
from lrhb._core.options import integer, read_option
from lrhb._core.point import Point
from lrhb._core.polytope_input import MAX_VARIABLES
from lrhb._core.polytope_solver import PolytopeSolver
from lrhb._core.state import export_state, import_state, require
from lrhb._core.status import Status
from lrhb._methods.gss.cache import Cache, saved_points, saved_values
from lrhb._methods.gss.options import GSSOptions
from lrhb._methods.gss.poll import Poll
from lrhb._methods.gss.region import Region, default_scale, paper_scale
from lrhb._methods.gss.search import Search

SMALL_STEP = "Converged: no step of the poll lowers f enough, and the step size fell below xtol={:g}."
AT_VERTEX = "Converged: x is a vertex of the feasible set, and f rises along every edge from it."
ONLY_POINT = "Converged: the equalities and fixed variables leave no other point."
BLIND = "Stalled: the steps are too short to change x. Give x_scale, or use the default preset."
AT_WALL = (
    "Stalled: f is NaN or infinite just beyond x, however short the step. "
    "Describe the region where f is defined by bounds or constraints."
)


class GSS(PolytopeSolver):
    """Minimise without derivatives, under bounds and linear constraints, by generating set search.

    It asks for values only, at feasible points, and never twice at the same one. `ask_many` and `tell_many`
    handle several points at once. docs/methods/gss.md lists the options.
    """

    _options_type = GSSOptions

    def __init__(self, x0: ArrayLike, bounds: Any = None, constraints: Any = (), **options: Any) -> None:
        super().__init__(x0, bounds, constraints, options)
        if self._current.x.size > MAX_VARIABLES:
            raise ValueError(
                f"x0 has {self._current.x.size} variables: gss takes at most {MAX_VARIABLES}, since its "
                "directions are dense; method='lrhb' takes any number, with or without a gradient"
            )
        self._batch: list[Array] = []  # within tell_many: the points whose values are still to come
        self._completed: list[OptimizeResult] | None = None  # within tell_many: the iterates
        self._launch()

    def ask_many(self, count: int | None = None) -> Array | None:
        """Up to `count` points that can be evaluated at once, or None once the run has ended.

        The result is a new array of shape (k, *x0.shape), whose first point is that of `ask`. Without
        `count` it holds all that are known. It never holds more than `maxfun` allows.
        """
        room = self._options.maxfun - self._nfev
        if count is not None:
            room = min(room, read_option("count", count, integer(1)))
        request = self.ask()
        if request is None:
            return None
        search, batch = self._search, Cache(self._search.region.scale)
        with one_blas_thread, np.errstate(all="ignore"):
            batch.add(request.x.ravel(), 0.0)
            for point in search.upcoming() if len(search.cache) else ():
                if len(batch) >= room:
                    break
                is_new = search.cache.find(point, search.step) is None and point.tobytes() not in self._told
                if is_new and batch.find(point, search.step) is None:
                    batch.add(point, 0.0)
        return batch.points.reshape(-1, *self._box.shape).copy()

    def tell_many(self, f: ArrayLike) -> bool:
        """Give the values at the points of `ask_many`, or at the first few, in their order.

        Returns True if that completed an iteration. If this raises, the solver is as it was.
        """
        return bool(self._tell_many(f))

    def _tell_many(self, f: ArrayLike) -> list[OptimizeResult]:
        """Returns the iterates that it completed. The values go through `tell`, which keeps the books."""
        values = real_array("f", f)
        if values.ndim == 0 or values.size == 0 or values.size != len(values):
            raise ValueError(f"f has shape {values.shape}: it must hold one value for each point of ask_many")
        points = self.ask_many(values.size)
        if points is None:
            raise RuntimeError("tell_many was called after the run ended: ask_many() has returned None")
        if len(points) < values.size:
            raise ValueError(f"f has {values.size} values: ask_many gives at most {len(points)} here")
        completed: list[OptimizeResult] = []
        self._batch, self._completed = list(points.reshape(len(points), -1)[:0:-1]), completed
        try:
            for value in values.ravel().tolist():
                if self._status == Status.RUNNING:
                    self.tell(value)
                else:  # ftarget or maxtime ended the run, but the evaluation was made
                    self._nfev += 1
        finally:
            self._batch, self._completed = [], None
        return completed

    # The protocol

    def _prepare(self) -> None:
        with one_blas_thread:
            super()._prepare()
        earlier: Search | None = getattr(self, "_search", None)
        self._told: dict[bytes, float] = {}  # the values that the search has not come to, by their points
        self._tangential: list[int] = []
        with one_blas_thread, np.errstate(all="ignore"):
            self._search = Search(Region(self._polytope, self._choose_scale()), self._options)
            if earlier is not None:
                self._search.guide.inherit(earlier.guide)

    def _choose_scale(self) -> Array:
        if self._scale is not None:
            return self._scale
        return paper_scale(self._polytope) if self._paper else default_scale(self._polytope, self._current.x)

    def _begin(self) -> None:
        with one_blas_thread, np.errstate(all="ignore"):
            self._search.begin(self._current.x, self._current.f)
            self._proceed()

    def _advance(self) -> None:
        self._told[self._trial.x.tobytes()] = self._trial.f
        if self._batch:
            self._ask_for(self._batch.pop())
        else:
            with one_blas_thread, np.errstate(all="ignore"):
                self._proceed()

    def _proceed(self) -> None:
        """Run the search until it needs a value that has not been told.

        An iteration that the cache answers alone counts as part of its neighbour, so that one value
        completes at most one.
        """
        search, evaluated = self._search, False
        while True:
            point, ended = self._next_point()
            if ended and (evaluated or point is None) and not self._complete_iteration():
                return
            if point is None:
                return self._finish(Status.STALLED, AT_WALL if search.at_wall else BLIND)
            value = self._told.pop(point.tobytes(), None)
            if value is None:
                return self._ask_for(point)
            search.record(value)
            evaluated = True

    def _next_point(self) -> tuple[Array | None, bool]:
        """The next point, or None at the end of the search, and whether an iteration ended on the way."""
        search, iteration, ended = self._search, self._nit + 1, False
        while (point := search.next_point()) is None:
            ended = True
            if search.end_iteration() and self._tangential[-1:] != [iteration]:
                self._tangential.append(iteration)
            if search.converged or search.settled_at_vertex:
                break
            search.begin_iteration()
        return point, ended

    def _complete_iteration(self) -> bool:
        search, point = self._search, self._new_trial()
        point.x[...], point.f, point.has_f, point.serial = search.x, search.f, True, search.here + 1
        point.move = float(np.abs(point.x - self._current.x).max())
        goes_on = self._accept(point)
        if self._completed is not None:
            self._completed.append(self._iterate())
        return goes_on

    def _ask_for(self, x: Array) -> None:
        point = self._new_trial()
        point.x[...] = x
        self._request(point)

    def _measure(self, point: Point) -> None:
        region = self._search.region
        point.optimality = self._search.step  # Theorem 4.2
        point.active = region.count_active(point.x)
        point.reach = float(np.abs(point.x[region.unbounded]).max(initial=0))

    def _stopping_test(self, point: Point) -> str | None:
        search = self._search
        if search.region.dimension == 0:
            return ONLY_POINT
        if search.settled_at_vertex:
            return AT_VERTEX
        if self._nit and search.converged and not (search.at_wall or search.is_blind):
            return SMALL_STEP.format(search.xtol)
        return None

    def _complete_result(self, result: OptimizeResult, point: Point) -> None:
        super()._complete_result(result, point)
        search, n = self._search, point.x.size
        with one_blas_thread, np.errstate(all="ignore"):
            poll = Poll(search.region, search.cones, point.x, search.epsilon)
            on_face = poll.points(poll.to_face()) if self._nit else np.empty(0)
            at_low, at_high = self._polytope.active(on_face[0] if len(on_face) else point.x)  # Theorem 3.8
        estimate = np.where(at_low, -1, at_high).astype(np.int8)
        result["optimality"] = search.step if len(search.cache) else np.nan
        result["estimated_active_mask"] = estimate[:n].reshape(self._box.shape)
        result["estimated_constraint_active_mask"] = estimate[n:]
        result["tangentially_unsuccessful"] = np.array(self._tangential, int)
        result["cache_hits"] = search.hits

    # Saving and restoring

    def _get_extra(self) -> State:
        search = self._search
        own = {
            "scale": search.region.scale,
            "search": export_state(search),
            "told_points": np.frombuffer(b"".join(self._told)).reshape(-1, self._polytope.n),
            "told_values": np.array(list(self._told.values()), float),
            "tangential": np.array(self._tangential, float),
        }
        return {**super()._get_extra(), "gss": own}

    def _set_extra(self, state: State) -> None:
        super()._set_extra(state)
        own, n = state["gss"], self._polytope.n
        scale = saved_values(own["scale"], n, "the scale")
        require(((scale > 0) & (scale < np.inf)).all(), "the scale")
        with one_blas_thread, np.errstate(all="ignore"):
            self._search = Search(Region(self._polytope, scale), self._options)
            import_state(self._search, own["search"], "search")
        points = saved_points(own["told_points"], n, "the points told ahead")
        values = saved_values(own["told_values"], len(points), "the values told ahead")
        self._told = {point.tobytes(): value for point, value in zip(points, values.tolist(), strict=True)}
        record = saved_values(own["tangential"], np.size(own["tangential"]), "the record of iterations")
        require(((record >= 0) & (record <= self._nit + 1)).all(), "the record of iterations")
        self._tangential = record.astype(int).tolist()
        is_searching = self._status == Status.RUNNING and self._current.has_f
        require(not is_searching or len(self._search.cache), "the cache is empty")
