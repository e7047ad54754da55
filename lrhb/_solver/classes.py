"""The public classes. Their options are declared once, in each method's record, and shown from there."""

import dataclasses
import inspect
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from lrhb._methods.family import Family
from lrhb._solver import algorithms
from lrhb._solver.batches import BatchSolver
from lrhb._solver.solver import Solver

Kind = TypeVar("Kind", bound=type[Solver])


def family_of(kind: type[Solver]) -> Family:
    return kind._family


def _described(record: type) -> str:
    """The entries of the options that this record adds. There are no docstrings under python -OO."""
    return inspect.cleandoc(record.__doc__ or "").partition("Attributes\n----------")[2]


def _public(kind: Kind) -> Kind:
    """Show each option in the signature and the docstring. `**options` must take them, as an unknown one only warns."""
    *leading, _ = inspect.signature(kind.__init__).parameters.values()
    options = [
        inspect.Parameter(
            field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.metadata["rule"].type
        )
        for field in dataclasses.fields(kind._family.options)
    ]
    kind.__init__.__signature__ = inspect.Signature([*leading, *options], return_annotation=None)
    entries = "".join(map(_described, reversed(kind._family.options.__mro__)))
    text, title, examples = inspect.cleandoc(kind.__doc__ or "").partition("Examples\n")
    kind.__doc__ = f"{text}Other Parameters\n----------------{entries}\n\n{title}{examples}"
    return kind


@_public
class LRHB(Solver):
    """L-RH-B: a limited-memory quasi-Newton method for bounds, which needs f and its gradient.

    `x0`, `bounds` and `comm` are as in `minimize`.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.LRHB([3.0, 4.0], bounds=[(1, 5), (2, 5)])
    >>> while (request := solver.ask()) is not None:
    ...     _ = solver.tell(f=request.x @ request.x, g=2 * request.x)
    >>> solver.result().x
    array([1., 2.])
    """

    _family = algorithms.LRHB

    def __init__(self, x0: "ArrayLike", bounds: Any = None, *, comm: Any = None, **options: Any) -> None:
        Solver.__init__(self, x0, bounds, options, comm)


@_public
class BOPT(Solver):
    """Conjugate gradients for bounds, in a few vectors. It asks for one gradient an iteration.

    `x0`, `bounds` and `comm` are as in `minimize`.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.BOPT([3.0, 4.0], bounds=[(1, 5), (2, 5)])
    >>> while (request := solver.ask()) is not None:
    ...     _ = solver.tell(f=request.x @ request.x, g=2 * request.x)
    >>> solver.result().x
    array([1., 2.])
    """

    _family = algorithms.BOPT

    def __init__(self, x0: "ArrayLike", bounds: Any = None, *, comm: Any = None, **options: Any) -> None:
        Solver.__init__(self, x0, bounds, options, comm)


@_public
class PDProj(Solver):
    """The projected-search primal-dual interior method for bounds. It needs f, its gradient and its Hessian.

    `x0` and `bounds` are as in `minimize`.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.PDProj([3.0, 4.0], bounds=[(1, 5), (2, 5)])
    >>> while (request := solver.ask()) is not None:
    ...     _ = solver.tell(f=request.x @ request.x, g=2 * request.x, h=[[2, 0], [0, 2]])
    >>> solver.result().x.round(4)
    array([1., 2.])
    """

    _family = algorithms.PDPROJ

    def __init__(self, x0: "ArrayLike", bounds: Any = None, **options: Any) -> None:
        Solver.__init__(self, x0, bounds, options)


@_public
class Cubic(Solver):
    """Cubic regularisation with active sets, for bounds and constraints. It asks for Hessians, at feasible points.

    `x0`, `bounds` and `constraints` are as in `minimize`. The solver calls the functions of nonlinear constraints
    itself. With linear constraints on over 2,000 variables it asks for no Hessian.

    Examples
    --------
    >>> import lrhb
    >>> from scipy.optimize import LinearConstraint
    >>> solver = lrhb.Cubic([3.0, 4.0], constraints=LinearConstraint([1, 1], lb=2))
    >>> while (request := solver.ask()) is not None:
    ...     _ = solver.tell(f=request.x @ request.x, g=2 * request.x, h=[[2, 0], [0, 2]])
    >>> solver.result().x.round(4)
    array([1., 1.])
    """

    _family = algorithms.CUBIC

    def __init__(self, x0: "ArrayLike", bounds: Any = None, constraints: Any = (), **options: Any) -> None:
        Solver.__init__(self, x0, bounds, options, None, constraints)


@_public
class GSS(BatchSolver):
    """Minimise without derivatives, under bounds and linear constraints, by generating set search.

    It asks for values only, at feasible points, and never twice at the same one. `x0`, `bounds` and
    `constraints` are as in `minimize`.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.GSS([3.0, 4.0], bounds=[(1, 5), (2, 5)])
    >>> while (request := solver.ask()) is not None:
    ...     _ = solver.tell(f=request.x @ request.x)
    >>> solver.result().x.round(4)
    array([1., 2.])
    """

    _family = algorithms.GSS

    def __init__(self, x0: "ArrayLike", bounds: Any = None, constraints: Any = (), **options: Any) -> None:
        Solver.__init__(self, x0, bounds, options, None, constraints)


@_public
class SQP(Solver):
    """Sequential quadratic programming, for constraints that come out of the same simulation as f.

    `x0`, `bounds` and `comm` are as in `minimize`. `constraints` are the linear ones, which hold at every point.
    ``c_bounds=(lower, upper)`` bounds the nonlinear ones, which hold at the solution. Their values are told as `c`
    whenever f is, and their Jacobian as `jc` whenever the gradient is. A single number stands for all of them.

    Examples
    --------
    >>> import lrhb
    >>> solver = lrhb.SQP([3.0, 2.0], c_bounds=(1, float("inf")))  # x[0] * x[1] >= 1
    >>> while (request := solver.ask()) is not None:
    ...     x = request.x
    ...     _ = solver.tell(f=x @ x, g=2 * x, c=[x[0] * x[1]], jc=[[x[1], x[0]]])
    >>> solver.result().x.round(3)
    array([1., 1.])
    """

    _family = algorithms.SQP

    def __init__(
        self,
        x0: "ArrayLike",
        bounds: Any = None,
        constraints: Any = (),
        c_bounds: Any = None,
        *,
        comm: Any = None,
        **options: Any,
    ) -> None:
        Solver.__init__(self, x0, bounds, options, comm, constraints, c_bounds)


class LeastSquares(Solver):
    """The solver behind `lrhb.optimize.least_squares`. It is private, and cannot be saved."""

    _family = algorithms.LEAST_SQUARES

    def __init__(self, x0: "ArrayLike", bounds: Any = None, **options: Any) -> None:
        Solver.__init__(self, x0, bounds, options)


# By the name that `minimize` takes, which is also the folder's.
CLASSES: dict[str, type[Solver]] = {
    "lrhb": LRHB, "pdproj": PDProj, "bopt": BOPT, "cubic": Cubic, "gss": GSS, "sqp": SQP,
}  # fmt: skip


def class_of(document: dict[str, Any]) -> type[Solver]:
    """That of the solver which wrote a checked document."""
    return next(kind for kind in CLASSES.values() if kind.__name__ == document["method"])
