"""A feasible step that lowers the quadratic model within a ball."""

import math
from typing import NamedTuple

import numpy as np

from lrhb._methods.gss.model import Model, ball_step, eigenpairs
from lrhb._methods.gss.polyhedra import Split, feasible_share, lengths, project
from lrhb._vectors.arrays import Array, Indices

LOOSE = 1.2  # the radius is a guess, so a step may be this much longer
MOST_FACES = 3  # that a step may pass through
LEAST_DAMPING = 1e-6  # keeps the stretch of a flat direction to a thousand
DAMPINGS = 8  # tries, each a projection
DAMPING_GROWTH, GROWTH_AFTER_FAILURE = 4, 100  # its least factors; a projection fails when the metric is badly scaled
INSIDE = 1 + 1e-9  # so that rounding leaves the step within its ball


def model_step(model: Model, normals: Array, slack: Array, radius: float) -> Array:
    """Find the face from a convex model, then minimise the true one on that face."""
    slopes = model.eigenvectors.dot(model.gradient)
    step: Array = ball_step(slopes, model.eigenvalues, radius).dot(model.eigenvectors)
    if feasible_share(step, normals, slack)[1] < 0:
        return step
    near = slack < LOOSE * radius
    unit = max(map(abs, slopes.tolist()))
    problem = _Problem(
        slopes / unit,
        model.eigenvalues * (radius / unit),
        normals[near].dot(model.eigenvectors.T),
        slack[near] / radius,
    )
    step, binding = problem.convex_step()
    for _ in range(MOST_FACES):
        step, blocking = problem.face_step(step, binding)
        if blocking < 0:
            break
        binding = np.append(binding, blocking)
    if feasible_share(step, problem.normals, problem.slack)[1] >= 0:
        projected = project(step, problem.normals, problem.slack)
        step = step if projected is None else projected[0]
    return np.asarray(radius / max(1, math.sqrt(step.dot(step)) / LOOSE * INSIDE) * step.dot(model.eigenvectors))


class _Problem(NamedTuple):
    """The model in the basis of its eigenvectors, with the radius and the steepest slope as units."""

    slopes: Array
    curvatures: Array
    normals: Array
    slack: Array

    def convex_step(self) -> tuple[Array, Indices]:
        """Minimise the model without its negative curvature, damped until the step fits the ball."""
        curvatures, damping = np.maximum(self.curvatures, 0), LEAST_DAMPING
        step, binding = np.zeros(curvatures.size), np.empty(0, np.intp)
        for _ in range(DAMPINGS):
            stretch = (curvatures + damping) ** -0.5  # makes the model a squared distance
            normals = self.normals * stretch
            sizes = lengths(normals)
            found = project(-self.slopes * stretch, normals / sizes[:, None], self.slack / sizes)
            if found is None:
                damping *= GROWTH_AFTER_FAILURE
                continue
            step, binding = found[0] * stretch, found[1]
            length = math.sqrt(step.dot(step))
            if length <= LOOSE:
                break
            damping = max(DAMPING_GROWTH * damping, damping - self.slopes.dot(step) / length * (1 - 1 / length))
        return step, binding

    def face_step(self, start: Array, binding: Indices) -> tuple[Array, int]:
        """Go from `start` towards the minimiser on its face. Also returns the blocking constraint, or -1."""
        face = Split(self.normals[binding])
        foot, lines = face.reach(self.slack[binding]), face.null
        if not len(lines):
            return foot, -1
        start = foot + lines.dot(start).dot(lines)  # exactly on the face
        room = max(1, start.dot(start)) - foot.dot(foot)
        if not room > 0:
            return start, -1
        curvatures, axes = eigenpairs((lines * self.curvatures).dot(lines.T))
        axes = axes.dot(lines)
        slopes = axes.dot(self.slopes + self.curvatures * foot)
        move = foot + ball_step(slopes, curvatures, math.sqrt(room)).dot(axes) - start
        share, blocking = feasible_share(move, self.normals, np.maximum(self.slack - self.normals.dot(start), 0))
        move *= share
        lowers = move.dot(self.slopes + self.curvatures * (start + move / 2)) <= 0
        return (start + move, blocking) if lowers else (start, -1)
