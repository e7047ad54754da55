"""A feasible step that lowers the quadratic model within a ball."""

import math

import numpy as np

from lrhb._core.arrays import Array, Indices
from lrhb._methods.gss.model import Model, eigenpairs
from lrhb._methods.gss.projection import NEGLIGIBLE, least_distance, lengths, project, split
from lrhb._methods.gss.tune import T

LOOSE = 1.2  # the radius is a guess, so a step may be this much longer


def model_step(model: Model, normals: Array, slack: Array, radius: float) -> Array:
    """Find the face from a convex model, then minimise the true one on that face."""
    slopes = model.axes @ model.gradient
    if not np.abs(slopes).max() > 0:
        return np.zeros(slopes.size)
    near = slack < LOOSE * radius
    normals, slack = normals[near], slack[near]
    step = _ball_step(slopes, model.curvatures, radius) @ model.axes
    if not (normals @ step > slack).any():
        return step
    step, binding = _convex_step(model, slopes, normals, slack, radius)
    for _ in range(int(T("faces", 3))):
        step, blocking = _face_step(model, step, normals, slack, binding, radius)
        if blocking is None:
            break
        binding = np.append(binding, blocking)
    if (normals @ step - slack).max() <= NEGLIGIBLE * math.sqrt(step @ step):
        return step
    projected = project(step, normals, slack)
    return step if projected is None else projected


def _ball_step(slopes: Array, curvatures: Array, radius: float) -> Array:
    """The trust-region step in the eigenvector basis, by Newton's method on the secular equation."""
    pulls = slopes / radius
    size = np.abs(pulls).max()
    if not 0 < size < np.inf:
        return np.zeros(slopes.size)
    pulls, curvatures = pulls / size, curvatures / size
    shifted = curvatures - min(curvatures[0], 0)
    shifted += max((np.abs(pulls) - shifted).max(), 1e-14)
    for _ in range(20):
        step = pulls / shifted
        square = step @ step
        if not square > 1.1:
            break
        shifted += (math.sqrt(square) - 1) * square / (step @ (step / shifted))
    result: Array = -radius * step
    return result


def _convex_step(model: Model, slopes: Array, normals: Array, slack: Array, radius: float) -> tuple[Array, Indices]:
    """Minimise the model without its negative curvature, damped until the step fits the ball."""
    size = np.abs(slopes).max()
    pulls, curvatures = slopes / size, np.maximum(model.curvatures, 0) * (radius / size)
    turned, sides = normals @ model.axes.T, slack / radius
    step, binding, damping = np.zeros(slopes.size), np.empty(0, np.intp), T("damp", 1e-6)
    for _ in range(8):
        stretch = 1 / np.sqrt(curvatures + damping)  # makes the model a squared distance
        stretched, centre = turned * stretch, -pulls * stretch
        sizes = lengths(stretched)
        stretched /= sizes[:, None]
        found = least_distance(stretched, sides / sizes - stretched @ centre + 1e-14 * np.abs(centre).max())
        if found is None:
            damping *= 100
            continue
        step, binding = (centre + found[0]) * stretch, found[1]
        length = math.sqrt(step @ step)
        if length <= LOOSE:
            break
        damping = max(4 * damping, damping - (pulls @ step) / length * (1 - 1 / length))
    return radius * step @ model.axes, binding


def _face_step(
    model: Model, start: Array, normals: Array, slack: Array, binding: Indices, radius: float
) -> tuple[Array, int | None]:
    """Go from `start` towards the model's minimiser on its face. Also returns the side that is in the way."""
    face = split(normals[binding])
    foot = face.reach(slack[binding])
    start = foot + (face.null @ start) @ face.null  # exactly on the face
    room = max(radius**2, start @ start) - foot @ foot
    if not len(face.null) or room <= 0:
        return start, None
    curvatures, axes = eigenpairs(face.null @ model.hessian @ face.null.T)
    axes = axes @ face.null
    move = foot + _ball_step(axes @ (model.gradient + model.hessian @ foot), curvatures, math.sqrt(room)) @ axes - start
    rates, gaps = normals @ move, np.maximum(slack - normals @ start, 0)
    crossed = np.flatnonzero(rates > gaps + NEGLIGIBLE * math.sqrt(move @ move))
    shares = gaps[crossed] / rates[crossed]
    end = start + shares.min(initial=1) * move
    if not model.change(end) <= model.change(start):
        return start, None
    return end, int(crossed[shares.argmin()]) if crossed.size else None
