"""The functions of lrhb.h, against the same loop in Python."""

import ctypes
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, rosen, rosen_der

import lrhb

pytestmark = pytest.mark.exact_start(reason="the solver runs in another process, which the switch does not reach")
OK, BAD_ARGUMENT, FILE_ERROR = range(3)
SUMMARY = np.dtype([("reals", "f8", 3), ("counts", "i8", 3), ("status", "i4"), ("success", "i4"), ("message", "S512")])
START, ROWS = np.array([-0.5, 0.4, 0.1]), np.array([[1.0, 1, 1], [1, -1, 0]])


class Solver:
    def __init__(self, library):
        self.library, self.handle = library, ctypes.c_void_p()

    def __getattr__(self, name):
        def converted(value):
            if isinstance(value, str | os.PathLike):
                return os.fsencode(value)
            if isinstance(value, int | float):
                return (ctypes.c_int64 if isinstance(value, int) else ctypes.c_double)(value)
            return None if value is None else np.asarray(value).ctypes

        first = ctypes.byref(self.handle) if name in ("create", "load") else self.handle
        return lambda *arguments: getattr(self.library, f"lrhb_{name}")(first, *map(converted, arguments))

    @property
    def error(self):
        return self.library.lrhb_error().decode()


@pytest.mark.parametrize("method", ["LRHB", "BOPT", "GSS", "SQP"])
def test_it_has_the_bits_of_the_loop_in_python_also_across_files(library, method, tmp_path, monkeypatch):
    own, keywords = Solver(library), {"x_scale": [1.0, 2, 1], "maxfun": 60, "scaling": "fixed"}
    assert own.create(method, 3, START, None, [0.9, np.finfo(float).max, np.inf]) == OK
    assert own.set_vector("x_scale", [1.0, 2, 1]) == own.set_number("maxfun", 60.0) == OK
    assert own.set_text("scaling", "fixed") == OK
    if method in ("GSS", "SQP"):
        assert own.set_linear(2, ROWS, None, [1.0, 0.5]) == OK
        keywords["constraints"] = LinearConstraint(ROWS, ub=[1, 0.5])
    if method == "SQP":
        assert own.set_nonlinear(2, [0.0, -1], [0.4, 1.0]) == OK
        keywords["c_bounds"] = [0, -1], [0.4, 1]
    solver = getattr(lrhb, method)(START, [(None, 0.9), (None, None), (None, None)], **keywords)
    x, g, needs, multipliers, summary = np.zeros(3), np.zeros(3), np.zeros(1, "i4"), np.zeros(4), np.zeros(1, SUMMARY)
    monkeypatch.chdir(tmp_path)
    while (request := solver.ask()) is not None:
        assert own.ask(x, needs) == OK
        assert (needs[0], *x) == (request.needs_f + 2 * request.needs_g, *request.x)
        told = {"f": [rosen(x)], "g": rosen_der(x) if request.needs_g else None, "c": None, "jc": None}
        if method == "SQP":
            told |= {"c": [x @ x, x[0] * x[1]], "jc": [2 * x, [x[1], x[0], 0]]}
        assert own.tell(*told.values()) == OK
        solver.tell(**told)
        if solver.result().nfev % 7 == 0:
            assert own.save("run") == OK
            own.destroy()
            assert own.load(tmp_path / "run") == OK
    result = solver.result()
    assert (own.ask(x, needs), needs[0], own.result(summary, x, g, multipliers)) == (OK, 0, OK)
    assert_array_equal([x, g], [result.x, result.jac])
    assert_array_equal(multipliers[: len(wanted := result.get("constraint_multipliers", []))], wanted)
    reals, counts, status, success, message = summary[0].item()
    assert (reals[0], *counts, status, success) == tuple(
        result[name] for name in ("fun", "nit", "nfev", "njev", "status", "success")
    )
    assert message.decode() == result.message
    assert lrhb.load("run").result().nfev > 0
    own.destroy()


@pytest.mark.parametrize(
    ("function", "arguments", "code", "words"),
    [
        ("set_number", ("maxfn", 3.0), BAD_ARGUMENT, "no option 'maxfn'"),
        ("set_number", ("maxcor", 2.5), BAD_ARGUMENT, "maxcor=2.5: must be an integer"),
        ("set_text", ("preset", None), BAD_ARGUMENT, "preset=''"),
        ("set_vector", ("x_scale", None), BAD_ARGUMENT, "values is NULL"),
        ("set_linear", (2, ROWS, None, None), BAD_ARGUMENT, "takes only bounds"),
        ("set_linear", (-1, ROWS, None, None), BAD_ARGUMENT, "rows=-1"),
        ("set_nonlinear", (1, None, None), BAD_ARGUMENT, "use 'sqp'"),
        ("tell", ([1.0], None, None, None), BAD_ARGUMENT, "needs_g"),
        ("ask", (None, None), BAD_ARGUMENT, "x is NULL"),
        ("save", ("/no/such/folder/run",), FILE_ERROR, "/no/such/folder"),
    ],
)
def test_an_error_is_a_code_with_a_message_and_changes_nothing(library, function, arguments, code, words):
    own, x = Solver(library), np.zeros(3)
    assert own.create("lrhb", 3, START, None, None) == OK
    assert getattr(own, function)(*arguments) == code
    assert words in own.error
    assert (own.ask(x, np.zeros(1, "i4")), *x) == (OK, *START)
    assert own.tell([1.0], x, None, None) == OK
    assert own.set_number("maxfun", 5.0) == BAD_ARGUMENT
    assert "before the first tell" in own.error
    own.destroy()


def test_no_solver_is_made_from_bad_arguments_or_files(library, tmp_path):
    own = Solver(library)
    (tmp_path / "text").write_text("no checkpoint")
    lrhb.PDProj([1.0]).save(tmp_path / "other")
    for function, arguments, words in [
        ("create", ("newton", 3, START, None, None), "method='newton'"),
        ("create", ("lrhb", 0, START, None, None), "n=0"),
        ("create", ("lrhb", 1, [np.nan], None, None), "x0"),
        ("create", ("lrhb", 1, [0.0], [1.0], [0.0]), "bound"),
        ("load", (tmp_path / "none",), "none"),
        ("load", (tmp_path / "text",), "text"),
        ("load", (tmp_path / "other",), "a run of pdproj"),
        ("tell", (None,) * 4, "solver is NULL"),
    ]:
        assert getattr(own, function)(*arguments) != OK
        assert words in own.error
        assert not own.handle
