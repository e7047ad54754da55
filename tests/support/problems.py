"""Small problems with exact derivatives."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess


@dataclass
class Problem:
    f: Callable
    g: Callable
    h: Callable
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    solution: np.ndarray | None = None
    c: Callable | None = field(default=None, kw_only=True)  # for SQP, with its Jacobian
    jc: Callable | None = field(default=None, kw_only=True)

    @property
    def bounds(self):
        return Bounds(self.lower, self.upper)

    def fg(self, x):
        return self.f(x), self.g(x)

    def optimality(self, x):
        return abs(np.clip(self.g(x), x - self.upper, x - self.lower)).max()


def quadratic(n, seed=0, condition=100.0, bounded=True):
    """Strictly convex, and built round its minimiser, at which about half the bounds are strongly active."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    hessian = rotation * np.geomspace(1, condition, n) @ rotation.T
    hessian = (hessian + hessian.T) / 2
    solution = rng.normal(size=n)
    side = rng.choice([-1, 0, 0, 1], n) * bounded
    multipliers = -side * rng.uniform(0.5, 2, n)
    room = rng.uniform(0.5, 3, (2, n)) if bounded else np.full((2, n), np.inf)
    lower = np.where(side < 0, solution, solution - room[0])
    upper = np.where(side > 0, solution, solution + room[1])
    return Problem(
        lambda x: (x - solution) @ (hessian @ (x - solution) / 2 + multipliers),
        lambda x: hessian @ (x - solution) + multipliers,
        lambda x: hessian.copy(),
        np.clip(solution + rng.normal(size=n), lower, upper),
        lower,
        upper,
        solution,
    )


def rosenbrock(n, upper=np.inf):
    """The chained Rosenbrock function. An `upper` below 1 cuts off its minimiser."""
    solution = np.ones(n) if upper >= 1 else None
    x0 = np.linspace(-0.5, 0.5, n)
    return Problem(rosen, rosen_der, rosen_hess, x0, np.full(n, -2.0), np.full(n, upper), solution)


def chain(n):
    """Convex, coupled and not quadratic, without bounds, from a rough start."""
    links = np.diff(np.eye(n), axis=0)
    stiffness = 2 * np.eye(n) + 60 * links.T @ links
    return Problem(
        lambda x: (x - 1) @ stiffness @ (x - 1) / 2 + np.sum((x - 1) ** 4),
        lambda x: stiffness @ (x - 1) + 4 * (x - 1) ** 3,
        lambda x: stiffness + np.diag(12 * (x - 1) ** 2),
        3 * np.cos(np.arange(n) ** 2),
        np.full(n, -np.inf),
        np.full(n, np.inf),
        np.ones(n),
    )


def chance(x, seed=0):
    """A number in [0, 1) that looks random but is a function of the point."""
    return int.from_bytes(hashlib.blake2b(x.tobytes(), digest_size=4, key=bytes([seed])).digest()) / 2**32


def in_units(problem, offset=0.0, of_f=1.0, of_x=1.0):
    units = of_x * np.ones(problem.x0.size)
    return Problem(
        lambda x: offset + of_f * problem.f(x / units),
        lambda x: of_f * problem.g(x / units) / units,
        lambda x: of_f * problem.h(x / units) / units / units[:, None],
        *(units * vector for vector in (problem.x0, problem.lower, problem.upper, problem.solution)),
    )


def separable(f, g, h, x0, lower=-np.inf, upper=np.inf):
    def quietly(function):
        return np.errstate(all="ignore")(function)

    x0 = np.array(x0, float)
    return Problem(
        quietly(lambda x: f(x).sum()), quietly(g), quietly(lambda x: np.diag(h(x))),
        x0, np.full(x0.size, lower), np.full(x0.size, upper),
    )  # fmt: skip
