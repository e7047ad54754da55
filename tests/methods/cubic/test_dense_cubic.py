"""The paper's preset asks for the points of Algorithms 4.1, 2.1 and 3.1, written out in dense algebra.

Step 2.1 may take any rho of an interval. So the transcription reads the solver's choices, checks each against
its interval, and solves for the step by eigenvalues.
"""

import dataclasses
from collections import Counter

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support.driving import answer, new_solver
from support.problems import quadratic, rosenbrock

from lrhb._methods.cubic import regularisation
from lrhb._methods.cubic.secular import FreeModel


def cubic_step(g, h, rho):
    """The solution of (4), away from the hard case."""
    values, vectors = np.linalg.eigh(h)
    pole = max(0, -values[0])

    def step(margin):
        return -vectors @ (vectors.T @ g / (values + pole + margin))

    return step(np.exp(brentq(lambda t: 3 * rho * norm(step(np.exp(t))) - pole - np.exp(t), -200, 50, xtol=1e-14)))


def projected_gradients(g, h, rho, lower, upper):
    """A step for (28), and whether it meets (32)."""

    def model(s):
        return g @ s + s @ h @ s / 2 + rho * norm(s) ** 3

    def gradient(s):
        return g + h @ s + 3 * rho * norm(s) * s

    s = np.zeros(g.size)
    for _ in range(200):
        trials = (np.clip(s - gradient(s) / 4**k, lower, upper) for k in range(60))
        s = next(new for new in trials if model(new) <= model(s) + 1e-4 * gradient(s) @ (new - s))
        if norm(np.clip(s - gradient(s), lower, upper) - s) <= norm(s) ** 2:
            return s, True
    return s, False


class Transcription:
    """`points` are those evaluated, and `seen` counts the ways in which iterations ended."""

    def __init__(self, problem, choices, magical_steps=1, nu=1, active_set=True):
        self.problem, self.choices, self.seen = problem, iter(choices), Counter()
        self.magical_steps, self.nu, self.active_set = magical_steps, nu, active_set
        self.x, self.points, self.first_rho = problem.x0, [problem.x0], 1e-6

    def iterate(self):
        """Algorithm 4.1."""
        x, problem = self.x, self.problem
        self.below, self.above, g, h = problem.lower - x, problem.upper - x, problem.g(x), problem.h(x)
        free, projected = (self.below < 0) & (self.above > 0), np.clip(-g, self.below, self.above)
        stays = self.active_set and norm(projected[free]) >= 0.1 * norm(projected)  # (40)
        way, s = self.in_face(g, h, free) if stays else self.leave(g, h)
        self.seen[way] += 1
        self.x = self.point(s)

    def point(self, s):
        return np.select([s <= self.below, s >= self.above], [self.problem.lower, self.problem.upper], self.x + s)

    def fall(self, s):
        self.points.append(self.point(s))
        return self.problem.f(self.x) - self.problem.f(self.points[-1])

    def leave(self, g, h):
        """Algorithm 3.1."""
        rho = 0
        while True:
            s, is_accurate = projected_gradients(g, h, rho, self.below, self.above)
            if self.fall(s) >= (1e-8 * norm(s) ** 3 if is_accurate else 1e-9):
                return "leaving", s
            rho = max(1e-6, 10 * rho)

    def in_face(self, g, h, free):
        """Algorithm 2.1."""
        basis = np.eye(g.size)[:, free]
        g, h = basis.T @ g, basis.T @ h @ basis

        def step(rho):
            return basis @ (cubic_step(g, h, rho) if rho else -np.linalg.solve(h, g))

        def room(s):
            return np.minimum(s - self.below, self.above - s)[free].min()

        j, last, rho = 0, None, 0 if np.linalg.eigvalsh(h)[0] > 0 else self.choose(self.first_rho)
        while True:
            s = step(rho)
            if room(s) <= 0 and j < self.magical_steps and self.fall(s) > 0:
                return "magical", s
            if room(s) > 0 and self.fall(s) >= 1e-8 * norm(s) ** 3:
                break
            j, last, rho = j + 1, rho, self.choose(rho or self.first_rho)
        if rho > 1e3 and j > 0 and room(step(last)) <= 0:  # Steps 3 and 4
            w = step(brentq(lambda weight: room(step(weight)), last, rho))
            w = np.select([w - self.below < 1e-9, self.above - w < 1e-9], [self.below, self.above], w)
            if self.fall(w) > 0:
                return "boundary", w
        self.first_rho = 0.1 * (rho or self.first_rho) if self.nu else self.first_rho
        return "regularised" if rho else "newton", s

    def choose(self, previous):
        least, most, rho = next(self.choices)
        assert (least, most) == pytest.approx((2 * previous, 50 * previous), rel=1e-12, abs=0)
        assert least <= rho <= most
        return rho


def steep(problem):
    """So that rho passes M."""
    return dataclasses.replace(
        problem, f=lambda x: 300 * problem.f(x), g=lambda x: 300 * problem.g(x), h=lambda x: 300 * problem.h(x)
    )


def in_a_corner(problem):
    return dataclasses.replace(problem, x0=problem.upper.copy())


CASES = [
    (rosenbrock(4, upper=0.8), {}),
    (rosenbrock(4, upper=3), {"nu": 0}),
    (rosenbrock(2, upper=3), {}),
    (in_a_corner(quadratic(10, 1, condition=10)), {}),
    (steep(quadratic(6, 3)), {"magical_steps": 0}),
    (quadratic(6, 2, condition=10), {"active_set": False}),
]


def traces(problem, options, monkeypatch):
    """The points of the preset, and the transcription after as many iterations."""
    choices, points, bisect = [], [], regularisation.boundary_step

    class Observed(FreeModel):
        def cubic(self, least, most):
            step = super().cubic(least, most)
            choices.append((least, most, step.rho))
            return step

    def unobserved_bisection(*arguments):
        count, step = len(choices), bisect(*arguments)
        del choices[count:]
        return step

    solver = new_solver("cubic", problem, preset="paper", maxiter=6, **options)
    with monkeypatch.context() as patch:
        patch.setattr("lrhb._methods.cubic.subproblem.FreeModel", Observed)
        patch.setattr(regularisation, "boundary_step", unobserved_bisection)
        while (request := solver.ask()) is not None:
            points += [request.x.copy()] * request.needs_f
            solver.tell(**answer(request, problem))
    dense = Transcription(problem, choices, **options)
    for _ in range(solver.result().nit):
        dense.iterate()
    return points, dense


@pytest.mark.parametrize(("problem", "options"), CASES)
def test_the_trace_is_that_of_the_transcription(problem, options, monkeypatch):
    points, dense = traces(problem, options, monkeypatch)
    assert_allclose(points, dense.points, atol=1e-6)


def test_the_traces_end_iterations_in_every_way(monkeypatch):
    seen = sum((traces(*case, monkeypatch)[1].seen for case in CASES), Counter())
    assert set(seen) == {"newton", "regularised", "magical", "boundary", "leaving"}
