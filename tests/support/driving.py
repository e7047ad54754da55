"""Driving any method through the protocol."""

from lrhb import minimize
from lrhb._solver.classes import CLASSES, family_of
from lrhb._solver.solver import build

METHODS = list(CLASSES)
PAPER_METHODS = [name for name in METHODS if name != "sqp"]
GRADIENT_METHODS = [name for name in METHODS if name != "gss"]
PRESETS = [(name, "default") for name in METHODS] + [(name, "paper") for name in PAPER_METHODS]
HESSIAN_METHODS = [name for name in METHODS if family_of(CLASSES[name]).uses_hessian]


def new_solver(method, problem, **options):
    """The name "updating cubic" stands for what `minimize` builds under constraints without a Hessian."""
    kind = CLASSES[method.removeprefix("updating ")]
    return build(kind, method != "updating cubic", problem.x0, problem.bounds, options)


def answer(request, problem):
    """Exactly what was asked for."""
    names = [name for name in ("f", "g", "h", "c", "jc") if getattr(request, f"needs_{name}")]
    return {name: getattr(problem, name)(request.x) for name in names}


def drive(solver, problem, tells=None):
    """Answer until the run ends, or `tells` times. Returns the points asked for."""
    points = []
    while len(points) != tells and (request := solver.ask()) is not None:
        points.append(request.x.copy())
        solver.tell(**answer(request, problem))
    return points


def solve(method, problem, callback=None, **options):
    """Through `minimize`, with the derivatives that the method uses."""
    jac = problem.g if method in GRADIENT_METHODS else None
    hess = problem.h if method in HESSIAN_METHODS else None
    return minimize(
        problem.f, problem.x0, (), method, jac, hess, None, problem.bounds, callback=callback, options=options
    )
