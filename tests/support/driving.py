"""Driving any method through the protocol."""

from importlib.util import find_spec

from lrhb._methods import METHODS as ALL_METHODS
from lrhb._methods import method_class

METHODS = [name for name in ALL_METHODS if find_spec(f"lrhb._methods.{name}")]
GRADIENT_METHODS = [name for name in METHODS if name != "gss"]


def new_solver(method, problem, **options):
    return method_class(method)(problem.x0, bounds=problem.bounds, **options)


def answer(request, problem):
    """Exactly what was asked for."""
    return {name: getattr(problem, name)(request.x) for name in "fgh" if getattr(request, f"needs_{name}")}


def drive(solver, problem, tells=None):
    """Answer until the run ends, or `tells` times. Returns the points asked for."""
    points = []
    while len(points) != tells and (request := solver.ask()) is not None:
        points.append(request.x.copy())
        solver.tell(**answer(request, problem))
    return points
