"""The runs on which saving is tested."""

import dataclasses
import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from support.driving import GRADIENT_METHODS, METHODS, PAPER_METHODS
from support.problems import quadratic, rosenbrock

BENT = rosenbrock(5, upper=0.8)
ROWS = LinearConstraint([[1, 1, 1, 1, 1], [1, -1, 0, 0, 0], [0, 0, 2, 1, 0]], [0.5, -0.3, -np.inf], [0.5, 0.3, 0.1])
CURVES = [NonlinearConstraint(np.linalg.norm, 0.5, 1, lambda x: x / np.linalg.norm(x)), ROWS]


def noisy(problem):
    def f(x):
        return problem.f(x) + 1e-4 * zlib.crc32(x.tobytes()) / 2**32

    return dataclasses.replace(problem, f=f, g=lambda x: problem.g(x) + 1e-3 * np.sin(1e7 * x))


def walled(problem):
    return dataclasses.replace(problem, f=lambda x: problem.f(x) if x[0] < 0.3 else np.nan)


def undefined_on_bounds(problem):
    def f(x):
        return problem.f(x) if ((problem.lower < x) & (x < problem.upper)).all() else np.nan

    return dataclasses.replace(problem, f=f, x0=(problem.lower + problem.upper) / 2)


def as_matrix(problem, shape):
    f, g, h = (lambda x, of=of: of(x.ravel()) for of in (problem.f, problem.g, problem.h))
    return type(problem)(f, g, h, *(v.reshape(shape) for v in (problem.x0, problem.lower, problem.upper)))


def on_shell(problem):
    return dataclasses.replace(
        problem, c=lambda x: [x @ x, x[0] * x[1]], jc=lambda x: [2 * x, np.r_[x[1::-1], 0 * x[2:]]]
    )


SHELL = [0.25, 0.1], [1, 0.1]
FIELD = dataclasses.replace(rosenbrock(301, upper=0.8), lower=np.full(301, -1.0))

# Between them, these pass through every stage of the protocol. (methods, problem, options)
RUNS = {
    "default": (METHODS, BENT, {"history": True}),
    "paper": (PAPER_METHODS, BENT, {"preset": "paper"}),
    "scaled": (METHODS, BENT, {"x_scale": [1, 2, 0.5, 3, 1], "maxfun": 25}),
    "matrix": (METHODS, as_matrix(quadratic(6, 1), (2, 3)), {"maxiter": 8}),
    "wall": (METHODS, walled(BENT), {}),
    "noise": (GRADIENT_METHODS, noisy(quadratic(3, 2)), {"gtol": 0}),
    "wrong gradient": (GRADIENT_METHODS, dataclasses.replace(BENT, g=lambda x: -BENT.g(x)), {}),
    "rows": (["cubic", "gss", "sqp"], BENT, {"constraints": ROWS}),
    "curves": (["cubic", "updating cubic"], BENT, {"constraints": CURVES}),
    "told constraints": (["sqp"], on_shell(BENT), {"c_bounds": SHELL, "constraints": ROWS}),
    "told constraints on a field": (["sqp"], on_shell(FIELD), {"c_bounds": SHELL, "maxiter": 60}),
    "told constraints in conflict": (["sqp"], on_shell(BENT), {"c_bounds": ([0, 2], [1, 2])}),
    "rows without Hessians": (["updating cubic"], BENT, {"constraints": ROWS}),
    "thin rows": (
        ["updating cubic", "sqp"],
        rosenbrock(301, upper=0.8),
        {"constraints": LinearConstraint(np.ones(301), 0, 1)},
    ),
    "sparse": (["pdproj", "cubic"], dataclasses.replace(BENT, h=lambda x: csr_array(BENT.h(x))), {}),
    "short memory": (["lrhb"], rosenbrock(30, upper=0.8), {"maxcor": 4}),
    "learnt diagonal": (["bopt"], rosenbrock(40, upper=0.8), {}),
    "given diagonal": (["bopt"], BENT, {"preconditioner": [1, 2, 3, 2, 1]}),
    "given matrix": (["lrhb", "bopt"], BENT, {"preconditioner": csr_array(3 * np.eye(5) - np.eye(5)[::-1])}),
    "step limit": (METHODS, BENT, {"max_step": 0.2}),
    "logarithm": (GRADIENT_METHODS, undefined_on_bounds(quadratic(6, 1)), {}),
    "shifted gradient": (GRADIENT_METHODS, dataclasses.replace(BENT, g=lambda x: BENT.g(x) + 0.1), {}),
    "implicit": (["lrhb"], rosenbrock(300, upper=0.8), {"maxcor": 4, "storage": "implicit"}),
    "compact": (["lrhb"], rosenbrock(20, upper=0.8), {"maxcor": 4, "storage": "compact"}),
    "implicit paper": (["lrhb"], BENT, {"maxcor": 3, "storage": "implicit", "preset": "paper"}),
    "armijo": (["lrhb"], BENT, {"line_search": "quasi-armijo"}),
    "wolfe": (["lrhb"], BENT, {"line_search": "wolfe"}),
}


def runs(*names):
    pairs = [(method, name) for name in names for method in RUNS[name][0]]
    cases = [pytest.param(method, *RUNS[name][1:], id=f"{method}-{name}") for method, name in pairs]
    return pytest.mark.parametrize(("method", "problem", "options"), cases)


def outcome(solver):
    result = dict(solver.result())
    if result.get("hess_inv") is not None:
        result["hess_inv"] = result["hess_inv"] @ np.ones(result["x"].size)
    return result
