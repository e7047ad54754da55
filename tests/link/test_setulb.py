"""`setulb` against its documentation, and against the real L-BFGS-B 3.0 where that is installed."""

import copy
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, rosen, rosen_der

import lrhb
from lrhb._link.workspaces import MOST_DISPLACED, Place, Workspaces
from lrhb.benchmark import _fortran
from lrhb.benchmark._solvers import is_available

pytestmark = pytest.mark.exact_start(reason="the solver runs in another process, which the switch does not reach")
EPSILON = np.finfo(float).eps
NBD = np.array([0, 1, 2, 3, 2, 3])
LOWER, UPPER = np.array([9, 0.2, -1, 9, -2, 9]), np.array([-9, -9, 0.5, 0.1, 2, 3])  # 9 and -9 must not be read
BOUNDS = Bounds(np.where(LOWER == 9, -np.inf, LOWER), np.where(UPPER == -9, np.inf, UPPER))


class Caller:
    """The arguments of a Fortran program. `isave` and `dsave` are padded so that they can be counted from 1."""

    def __init__(self, x=(-1.2, 0, 1, 1, -1, 2), m=5, nbd=NBD, lower=LOWER, factr=1e7, pgtol=1e-5, iprint=-1):
        n = len(x)
        self.n, self.m, self.iprint = (np.array([value], np.int32) for value in (n, m, iprint))
        self.x, self.l, self.u, self.nbd = np.array(x, float), lower[:n].copy(), UPPER[:n].copy(), np.int32(nbd[:n])
        self.f, self.g, self.factr, self.pgtol = np.zeros(1), np.zeros(n), np.array([factr]), np.array([pgtol])
        self.wa, self.iwa = np.zeros(2 * m * n + 5 * n + 11 * m * m + 8 * m), np.zeros(3 * n, np.int32)
        self.text, self.csave = np.zeros((2, 60), np.uint8)
        self.lsave, self.isave, self.dsave = np.zeros(4, np.int32), np.zeros(45, np.int32), np.zeros(30)
        self.task, self.points = "START", []

    @property
    def task(self):
        return self.text.tobytes().decode().rstrip()

    @task.setter
    def task(self, text):
        self.text[:] = list(text.ljust(60).encode())

    def call(self, library):
        """Returns whether the run goes on."""
        arrays = [getattr(self, name) for name in ("n", "m", "x", "l", "u", "nbd", "f", "g", "factr", "pgtol", "wa")]
        arrays += [self.iwa, self.text, self.iprint, self.csave, self.lsave, self.isave[1:], self.dsave[1:]]
        library.setulb_(*(array.ctypes for array in arrays), 60, 60)
        if self.task.startswith("FG"):
            self.f[0], self.g[:] = self.evaluate(self.x)
            self.points.append(self.x.copy())
        return self.task.startswith(("FG", "NEW_X"))

    def evaluate(self, x):
        return rosen(x), rosen_der(x)

    def finish(self, library):
        while self.call(library):
            pass
        return self


@pytest.fixture(params=["lrhb", "L-BFGS-B"])
def either(request, library):
    if request.param != "lrhb" and not is_available("fortran-lbfgsb") and not os.environ.get("CI"):
        pytest.skip("the Fortran L-BFGS-B is not installed")
    return library if request.param == "lrhb" else _fortran.library()


def test_the_tasks_and_the_documented_entries(either):
    caller, tasks, (x, f, g), evaluations = Caller(), [], (None,) * 3, 1
    while caller.call(either):
        tasks.append(caller.task)
        isave, dsave = caller.isave, caller.dsave
        assert caller.lsave[:3].astype(bool).tolist() == [True, True, False]
        if caller.task == "FG_LNSRCH":  # the third sample driver reads the iterate here
            assert_array_equal(caller.wa[3 * 6 + 2 * 5 * 6 + 11 * 25 :][:6], x)
            assert (dsave[2], isave[34]) == (f, len(caller.points))
            continue
        if caller.task == "NEW_X":
            assert (caller.f[0], *caller.g) == (rosen(caller.x), *rosen_der(caller.x))
            assert (isave[30], isave[34]) == (tasks.count("NEW_X"), len(caller.points))
            assert isave[36] == len(caller.points) - evaluations
            assert isave[38] + isave[39] == 6
            assert (dsave[2], dsave[3], dsave[5]) == (f, 1e7 * EPSILON, EPSILON)
            step = (caller.x - x) / dsave[14]
            assert_allclose(
                dsave[[4, 16, 15, 11]], [(step @ step) ** 0.5, step @ step, g @ step, caller.g @ step], 1e-6, 1e-12
            )
            assert_allclose(dsave[13], abs(np.clip(caller.x - caller.g, BOUNDS.lb, BOUNDS.ub) - caller.x).max(), 1e-6)
        x, f, g, evaluations = caller.x.copy(), caller.f[0], caller.g.copy(), len(caller.points)
    assert (tasks[0], set(tasks[1:]), tasks[-1]) == ("FG_START", {"FG_LNSRCH", "NEW_X"}, "NEW_X")
    assert caller.task.startswith("CONVERGENCE: ")
    assert_allclose(caller.f[0], lrhb.minimize(rosen, caller.x, jac=rosen_der, bounds=BOUNDS).fun, rtol=1e-7)
    assert caller.isave[39] == np.count_nonzero((caller.x == BOUNDS.lb) | (caller.x == BOUNDS.ub))


@pytest.mark.parametrize(
    ("arguments", "task"),
    [
        ({"factr": 0, "pgtol": 1e-3}, "CONVERGENCE: NORM_OF_PROJECTED_GRADIENT_<=_PGTOL"),
        ({"factr": 1e12, "pgtol": 0}, "CONVERGENCE: REL_REDUCTION_OF_F_<=_FACTR*EPSMCH"),
        ({"x": ()}, "ERROR: N .LE. 0"),
        ({"m": 0}, "ERROR: M .LE. 0"),
        ({"factr": -1.0}, "ERROR: FACTR .LT. 0"),
        ({"nbd": NBD + 1}, "ERROR: INVALID NBD"),
        ({"lower": LOWER + 2}, "ERROR: NO FEASIBLE SOLUTION"),
    ],
)
def test_the_last_task(either, arguments, task):
    assert Caller(**arguments).finish(either).task == task


def test_a_wrong_gradient_ends_abnormally_at_the_best_point(either):
    caller = Caller(factr=0.0)
    caller.evaluate = lambda x: (rosen(x), -rosen_der(x))
    assert caller.finish(either).task == "ABNORMAL_TERMINATION_IN_LNSRCH"
    assert caller.f[0] == rosen(caller.x) <= rosen(caller.points[0])


def test_a_stop_for_time_goes_back_to_the_iterate(either):
    caller = Caller()
    while caller.isave[30] < 3:
        caller.call(either)
    iterate = caller.x.copy()
    caller.call(either)
    caller.task = "STOP: CPU EXCEEDING THE TIME LIMIT."
    assert not caller.call(either)
    assert (caller.task, caller.f[0], *caller.x) == ("STOP: CPU EXCEEDING THE TIME LIMIT.", rosen(iterate), *iterate)


def test_it_has_the_bits_of_the_loop_in_python(library):
    caller = Caller().finish(library)
    solver = lrhb.LRHB([-1.2, 0, 1, 1, -1, 2], BOUNDS, maxcor=10, ftol=1e7 * EPSILON, gtol=1e-5)
    for x in caller.points:
        assert_array_equal(solver.ask().x, x)
        solver.tell(rosen(x), rosen_der(x))
    assert solver.ask() is None
    assert_array_equal(solver.result().x, caller.x)


def test_runs_may_be_interleaved_nested_and_moved(library):
    starts = np.random.default_rng(0).uniform(-1, 1, (4, 6))
    callers = running = [Caller(x) for x in starts]
    callers[0].evaluate = lambda x: (Caller(x[:2]).finish(library), (rosen(x), rosen_der(x)))[1]
    while running := [caller for caller in running if caller.call(library)]:
        callers[1].wa, callers[2].wa = callers[2].wa, callers[1].wa
    for x, caller in zip(starts, callers, strict=True):
        assert_array_equal(caller.points, Caller(x).finish(library).points)


@pytest.mark.parametrize("calls", [1, 6, 7, 8])
def test_an_old_copy_of_the_arrays_goes_on_from_its_point(library, calls):
    caller = Caller()
    for _ in range(calls):
        caller.call(library)
    kept = copy.deepcopy(caller)
    caller.finish(library)
    assert kept.finish(library).task.startswith("CONVERGENCE")
    assert_allclose(kept.f, caller.f, rtol=1e-6)
    assert kept.isave[34] == len(kept.points)


def test_abandoned_runs_are_forgotten_once_their_memory_is_reused():
    workspaces, rng = Workspaces(), np.random.default_rng(0)
    workspaces.put("alive", Place(0, 100, -1))
    for key, begin in enumerate(rng.integers(100, 1000, 5000).tolist()):
        workspaces.put(key, Place(begin, begin + 100, key))
    assert len(workspaces.runs) <= 11 + MOST_DISPLACED
    assert (workspaces.find(-1), workspaces.find(4999), workspaces.find(0)) == ("alive", 4999, None)
