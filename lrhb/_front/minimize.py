"""Forward communication: a loop over the protocol, with SciPy's signature."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lrhb._budget.budget import OutOfBudget
from lrhb._front import dialects
from lrhb._front.arguments import (
    agree_on_arguments,
    choose_solver,
    read_callback,
    read_jac,
    warn_unused,
    with_options,
)
from lrhb._front.choice import calls_for_gss, options_for_gss, with_fields_of_gss
from lrhb._front.derivatives.differences import Differences
from lrhb._front.derivatives.hessians import Matrices, hessian_source
from lrhb._front.job import Job
from lrhb._front.loops import PlainCalls, evaluate_in_loop, keep_heap_warm
from lrhb._front.objective import Objective, split_pair
from lrhb._front.simulation import Simulation
from lrhb._front.workers import check_workers
from lrhb._parts.constraints.linear import MAX_VARIABLES, listed
from lrhb._parts.options import rules_of
from lrhb._parts.preconditioners import Given
from lrhb._solver.batches import BatchSolver
from lrhb._solver.classes import LRHB, family_of
from lrhb._solver.solver import Driver, Solver
from lrhb._termination import exits
from lrhb._vectors import parallel
from lrhb._vectors.deadline import OutOfTime, set_deadline

Callback = Callable[[OptimizeResult], object]


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    checkpoint: "str | os.PathLike[str] | None" = None,
    comm: Any = None,
) -> OptimizeResult:
    """Minimise a function under bounds and constraints, with the arguments of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns f, or the pair ``(f, g)`` if `jac` is True. Return NaN or infinity where f cannot be
        evaluated, and the solver takes a shorter step.
    x0 : array_like
        The starting point. It may have any shape, which x keeps. If it is infeasible, it is moved first.
    args : tuple
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : {"lrhb", "pdproj", "bopt", "cubic", "gss", "sqp", "L-BFGS-B", "SLSQP"}, optional
        The default is "lrhb", or "cubic" if there are `constraints`. Choose "sqp" if the constraints cost as much as
        `fun`, "gss" if f is noisy and has no gradient, and "cubic" or "pdproj" to use a Hessian. SciPy's two names run
        the default, and accept SciPy's options. With linear constraints and no `jac`, the default changes to "gss"
        if f turns out to be noisy, if the run fails, or if an option of "gss" is given.
    jac : callable, True, "2-point", "3-point" or "cs", optional
        ``jac(x, *args)`` returns the gradient. By default it is estimated by finite differences.
    hess, hessp : optional
        ``hess(x, *args)`` returns the Hessian, or ``hessp(x, v, *args)`` its product with v. Only "pdproj" and "cubic"
        use them.
    bounds : scipy.optimize.Bounds, or (lower, upper) pairs, optional
        One pair for each variable, or one pair for all. None or infinity means no bound, and equal bounds fix a
        variable. `fun` is never called outside them.
    constraints : LinearConstraint, NonlinearConstraint, dict, or a list of them
        As in SciPy. `fun` is called only where they hold, except that "sqp" may violate the nonlinear ones on its way.
        "gss" takes only linear ones.
    tol : float, optional
        Sets `gtol` and `ftol`, or `xtol` for "gss". This replaces the default stopping test by SciPy's, which
        depends on the units of f and x. To ask for more or fewer digits, set the option `rtol` instead.
    callback : callable, optional
        Called after each iteration, as ``callback(intermediate_result)`` if its parameter has that name, and otherwise
        as ``callback(x)``. It may raise StopIteration to end the run.
    options : dict, optional
        The everyday ones are under Other Parameters. ``help(lrhb.LRHB)``, and that of each other class, lists them all.
    checkpoint : path, optional
        A file in which the run is saved at intervals, and on SIGTERM or Ctrl-C. If it exists, the run resumes from it.
    comm : mpi4py communicator, optional
        Spreads the variables over MPI ranks: x0, the bounds and the gradient are then this rank's slices.

    Other Parameters
    ----------------
    maxiter, maxfun, maxtime : option
        Maximum number of iterations, of function evaluations, and of seconds. By default there is no limit, and a run
        continues while it makes progress.
    rtol : option
        The run converges when the estimated remaining decrease in f is below `rtol`, by default 1e-9, times the smaller
        of ``abs(f)`` and the decrease so far.
    x_scale : option
        The size of a typical change in each variable. By default it is estimated.
    disp : option
        Print a line for each iteration, and a summary.
    history : option
        Record each iteration in ``result.history``, for `lrhb.plot_history`.
    workers : option
        The number of processes that evaluate finite differences, or a function like `map`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's fields, such as `x`, `fun`, `success`, `message`, `nit` and `nfev`. `status` is an `lrhb.Status`.
        It adds `method`, `optimality` (the largest component of the projected gradient), `active_mask` (-1 at a lower
        bound and 1 at an upper one), and the `multipliers` of the bounds.

    Notes
    -----
    An exception from one of your functions, or Ctrl-C, propagates. Its attribute `lrhb_result` is the
    result at the best point so far. For SciPy's other method names, and for its exact result fields and statuses, use
    `lrhb.optimize.minimize`.

    Examples
    --------
    >>> import lrhb
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = lrhb.minimize(rosen, [0, 0], jac=rosen_der, bounds=[(0, 0.5), (0, None)], options={"maxiter": 100})
    >>> result.success, result.x.round(4), result.active_mask.tolist()
    (True, array([0.5 , 0.25]), [1, 0])

    With a constraint, and without a gradient:

    >>> on_line = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}
    >>> lrhb.minimize(lambda x: x @ x, [3, 0], constraints=on_line).x.round(4)
    array([1., 1.])
    """
    if (
        jac is True
        and (hess is None and hessp is None and tol is None and callback is None)
        and (checkpoint is None and comm is None)
        and type(constraints) is tuple
        and not constraints
        and (method is None or (type(method) is str and method == "lrhb"))
        and (result := _plainly(fun, x0, args, bounds, options)) is not None
    ):
        return result  # type: ignore[no-any-return]
    if isinstance(constraints, Iterator) and comm is None:  # a second solver may need them too
        constraints = listed(constraints)
    dialect = None if method is None else dialects.dialect_of(method)
    refused = dialect is not None and comm is None and dialects.fails_on_nan(x0, options)
    start = np.nan_to_num(x0) if refused else x0
    call, own = prepare(
        fun, start, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options, checkpoint, comm
    )
    if refused:
        result = call.refuse_nan(x0)
    else:
        result = call.complete() if not own and call.driver.comm is None else run(call, own)
    if "fallback" in own and calls_for_gss(call.driver, result):
        options = options_for_gss(options)
        if dialect is not None:
            dialects.translate(dialect, options, ())
        second, own = prepare(
            fun, x0, args, "gss", None, None, None, bounds, constraints, tol, callback, options, checkpoint
        )
        result = run(second, own, call.driver)
    elif "fallback" in own:
        result = with_fields_of_gss(result)
    return result if dialect is None else dialects.reword(dialect, result)


def _finish(solver: Solver, fun: Any, args: tuple[Any, ...], error: BaseException | None) -> OptimizeResult | None:
    call = Call(Objective(Driver(solver), fun, True, args), None)
    if error is None:
        return call.complete()
    call.attach_result(error)
    return None


_plainly = PlainCalls(LRHB, rules_of(family_of(LRHB).options), split_pair, _finish)


def run(call: "Call", own: dict[str, Any], earlier: Driver | None = None) -> OptimizeResult:
    """With the options that are the front end's `own`. The solver takes over from the `earlier` one, if any."""
    objective, driver = call.objective, call.driver
    with contextlib.ExitStack() as stack:
        job = Job(objective)
        if "checkpoint" in own or driver.comm is not None:
            call.job = stack.enter_context(job)
        if isinstance(driver.preconditioner, Given):
            driver.preconditioner.call = job.guarded(driver.preconditioner.call)
        if "checkpoint" in own:
            job.keep_checkpoints(own["checkpoint"], own.get("checkpoint_interval"), earlier)
        elif earlier is not None:
            driver.take_over(earlier)
        if own.get("workers", 1) != 1 and (objective.differences or isinstance(driver.solver, BatchSolver)):
            stack.enter_context(objective.using(own["workers"]))
        return call.complete()


def prepare(
    fun: Any,
    x0: ArrayLike,
    args: Any,
    method: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    tol: Any,
    callback: Any,
    options: Any,
    checkpoint: Any = None,
    comm: Any = None,
) -> "tuple[Call, dict[str, Any]]":
    """From the arguments of `minimize`: the call, and the options that are left for the front end."""
    refusal = None
    try:
        if checkpoint is not None or comm is not None:
            options = with_options(options, checkpoint=checkpoint, comm=comm)
        if not callable(fun):
            raise TypeError(f"fun={fun!r:.200}: must be a function")
        jac = read_jac(jac)
        choice, keywords, own = choose_solver(method, jac, constraints, tol, options, not hess is hessp is None)
        notify = None if callback is None else read_callback(callback)
        if "workers" in own:
            check_workers(own["workers"])
    except (TypeError, ValueError) as error:
        refusal = error
    if comm is None and options is not None and hasattr(options, "get"):
        comm = options.get("comm")
    if refusal is not None or comm is not None:
        parallel.share_error(comm if hasattr(comm, "allgather") else None, refusal)
    if comm is not None:
        notify = agree_on_arguments(comm, choice.kind, jac, own, notify)

    driver = Driver(choice.build(x0, bounds, keywords))
    args = args if isinstance(args, tuple) else (args,)
    with contextlib.nullcontext() if comm is None else parallel.together(comm):
        if driver.family.is_told_constraints:
            objective: Objective = Simulation(driver, fun, jac, args, keywords.get("constraints", []))
        else:
            objective = Objective(driver, fun, jac, args)
        _supply_derivatives(objective, hess, hessp, own)
    return Call(objective, notify), own


def _supply_derivatives(objective: Objective, hess: Any, hessp: Any, own: dict[str, Any]) -> None:
    driver, jac = objective.driver, objective.jac
    family = driver.family
    if not family.uses_gradient:
        if jac is not None:
            warn_unused("jac", family.name.lower(), "the default method")
    elif isinstance(objective, Simulation):
        objective.supply_differences(own.get("eps"), own.get("finite_diff_rel_step"))
    elif jac is None or isinstance(jac, str):
        if jac != "cs" and not driver.algorithm.has_bounds_only and (n := driver.box.space.n) > MAX_VARIABLES:
            raise ValueError(
                f"jac={jac!r}: under constraints, differences serve up to {MAX_VARIABLES} variables, and x0 has {n}: "
                "give the gradient"
            )
        eps, rel_step = own.get("eps"), own.get("finite_diff_rel_step")
        eps = None if jac is not None and rel_step is not None else eps
        objective.differences = Differences(driver, jac or "2-point", eps, rel_step)
    if driver.uses_hessian:
        exact = objective.differences is None or jac == "cs"
        objective.hessian = hessian_source(driver, hess, hessp, objective.args, objective.gradient_at, exact)
    elif hess is not None or hessp is not None:
        suits_cubic = driver.comm is None and (not family.takes_constraints or driver.box.space.n <= MAX_VARIABLES)
        other = "method='cubic'" if suits_cubic else None
        warn_unused("hess" if hess is not None else "hessp", family.name.lower(), other)
    gradient_cost = None if objective.differences is None else objective.differences.free
    driver.use_reviews(objective.reviews(), gradient_cost, isinstance(objective.hessian, Matrices))


class Call:
    """Drives one solver to its end."""

    job: Job | None = None

    def __init__(self, objective: Objective, callback: Callback | None) -> None:
        self.objective, self.driver, self.callback = objective, objective.driver, callback
        if callback is not None:
            self.driver.new_iterates()

    def complete(self) -> OptimizeResult:
        if self.job is None:
            return self._complete()
        if self.callback is not None:
            self.driver.new_iterates()  # the call that saved has shown these
        with self.job.watching():
            return self._complete()

    def _complete(self) -> OptimizeResult:
        solver = self.driver.solver
        outer = set_deadline(self.driver.budget.deadline() if self.driver.comm is None else math.inf)
        try:
            try:
                if self.objective.map is not None and isinstance(solver, BatchSolver):
                    self._evaluate_in_batches(solver)
                else:
                    self._evaluate_in_turn()
            except OutOfBudget as limit:
                self.stop_at(limit)
            except OutOfTime:  # while the points of a difference were made feasible
                self.stop_at(OutOfBudget("maxtime"))
            if self.job is not None:
                self.job.finish()
        except BaseException as error:
            self.attach_result(error)
            raise
        finally:
            set_deadline(outer)
        return self.result()

    def _evaluate_in_turn(self) -> None:
        objective, solver, job = self.objective, self.driver.solver, self.job
        keep_heap_warm(self.driver.box.space.n)
        if type(objective) is Objective and objective.jac is True and not (objective.hessian or self.callback or job):
            evaluate_in_loop(solver, objective.fun, objective.args, split_pair)
        self.driver.budget.front_end_stops = job is not None
        while (request := solver.ask()) is not None:
            evaluation = objective.evaluate(request) if job is None else job.evaluate(objective.evaluate, request)
            (job or solver).tell(*evaluation)
            del evaluation  # the objective may need its memory
            self.after_evaluation()

    def _evaluate_in_batches(self, solver: BatchSolver) -> None:
        evaluate = functools.partial(self.objective.values_at, counted=False)
        self.driver.budget.front_end_stops = True  # or the rest of the last stack would be lost
        while (points := solver.ask_many(self.objective.width)) is not None:
            if self.job is None:
                solver.tell_many(evaluate(points))
            else:
                self.job.tell_many(solver, self.job.evaluate(evaluate, points))
            self.after_evaluation()

    def after_evaluation(self) -> None:
        job = self.job
        if self.callback is not None:
            for iterate in self.driver.new_iterates():
                if self._call_back(iterate) if job is None else job.is_stopped_by(self._call_back, iterate):
                    return self._stop(exits.STOPPED_BY_CALLBACK)
        if job is not None:
            job.update()
        if self.driver.budget.is_overdue and self.driver.is_running:
            raise OutOfBudget("maxtime")

    def _call_back(self, iterate: OptimizeResult) -> bool:
        """Returns whether the callback wants to stop."""
        assert self.callback is not None
        try:
            self.callback(iterate)
        except StopIteration:
            return True
        return False

    def stop_at(self, limit: OutOfBudget) -> None:
        (option,) = limit.args
        self._stop(exits.limit_reached(option, self.driver.budget))

    def _stop(self, exit: exits.Exit) -> None:
        try:
            if self.job is not None:
                self.job.save()
        finally:
            self.driver.stop(exit)

    def attach_result(self, error: BaseException) -> None:
        """Attach the best point to an exception on its way out. Nothing may replace that exception."""
        with contextlib.suppress(Exception):
            if self.job is not None:
                self.job.fail(error)
            self._stop(exits.interrupted(error))
        with contextlib.suppress(Exception):
            noted = hasattr(error, "lrhb_result")  # by a solve inside the objective
            error.lrhb_result = self.result()  # type: ignore[attr-defined]
            if not noted and self.driver.points.best.has_f:
                error.add_note("The best point so far is in this exception's attribute lrhb_result.")

    def refuse_nan(self, x0: ArrayLike) -> OptimizeResult:
        """SciPy answers a start that holds NaN with a failed result. The solver was built on another."""
        self.driver.stop(exits.NAN_IN_START)
        result = self.result()
        result["x"] = np.array(x0, dtype=float, ndmin=1)
        return result

    def result(self) -> OptimizeResult:
        result = self.driver.solver.result()
        self.objective.complete(result)
        return result
