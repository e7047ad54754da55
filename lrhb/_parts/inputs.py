"""Reading the arrays that users pass, and saying what is wrong with them."""

import inspect
import math
from collections.abc import Sized
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lrhb._vectors.arrays import Array

Shape = tuple[int, ...]

EPSILON = float(np.finfo(float).eps)
BOUNDS_FORMS = "a scipy.optimize.Bounds, one (lower, upper) pair for each variable, or one pair for all"


class BoundArrays(NamedTuple):
    """In the place of scipy.optimize.Bounds, which from SciPy 1.18 refuses the empty arrays of an empty MPI rank."""

    lb: Array
    ub: Array


def real_array(name: str, value: Any) -> Array:
    """`value` as float64, not copied if it is that already."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and all(v is not None for v in array.flat)):
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name}={value!r:.200}: must be a real number, or a rectangular array of real numbers")


def read_value(f: Any) -> tuple[float, float]:
    """The objective's value, and the precision of the type in which it came."""
    if isinstance(f, float):
        return f, EPSILON
    is_pair = isinstance(f, tuple | list) and len(f) == 2
    advice = " If that is the pair (f, g), pass jac=True." if is_pair else ""
    try:
        value = real_array("f", f)
    except TypeError:
        raise TypeError(f"f is {f!r:.200}, but the objective must return a real number.{advice}") from None
    if value.size != 1:
        advice = advice or " With jac=True the order is (f, g). For residuals, use lrhb.optimize.least_squares."
        raise ValueError(f"f has shape {value.shape}, but the objective must return a single number.{advice}")
    given = np.asarray(f).dtype
    return value.item(), float(np.finfo(given if given.kind == "f" else float).eps)


def read_vector(name: str, value: Any, shape: Shape) -> Array:
    """A contiguous array with one number for each variable: in the shape of x0, or flat."""
    array, n = real_array(name, value), math.prod(shape)
    if array.shape != shape and (array.size != n or array.squeeze().shape not in ((n,), _squeezed(shape))):
        raise ValueError(f"{name} has shape {array.shape}: it must have the shape of x0, {shape}")
    return np.ascontiguousarray(array).reshape(n)


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def spread(name: str, values: Array, out: Array, shape: Shape) -> None:
    """Fill the flat `out` from values that are flat too, or that broadcast to `shape`."""
    if values.shape == out.shape:
        out[...] = values
        return
    try:
        out.reshape(shape)[...] = values
    except ValueError:
        raise ValueError(f"{name} has shape {values.shape}: it must fit the shape of x0, {shape}") from None


def _limits(name: str, values: Any, missing: float) -> Array:
    """Bounds on one side, among which None means no bound."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        entries = [missing if entry is None else entry for entry in array.flat]
        entries = [entry.squeeze() if isinstance(entry, np.ndarray) else entry for entry in entries]
        return real_array(name, entries).reshape(array.shape)
    return real_array(name, array)


def _with_plain_numbers(pair: Any) -> Any:
    if not isinstance(pair, tuple | list | np.ndarray) or (isinstance(pair, np.ndarray) and pair.ndim == 0):
        return pair
    return [np.asarray(side).item() if np.size(side) == 1 else side for side in pair]


def _pairs(bounds: Any, shape: Shape) -> Any:
    if not isinstance(bounds, np.ndarray):
        try:
            bounds = list(bounds)
        except TypeError:
            raise TypeError(f"bounds={bounds!r:.200}: must be {BOUNDS_FORMS}") from None
    try:
        pairs = np.asarray(bounds)
    except ValueError:
        pairs = np.array([_with_plain_numbers(pair) for pair in bounds], dtype=object)
    if pairs.shape[1:] == (2, 1):  # as in SciPy, a bound may be an array of one element
        pairs = pairs[..., 0]
    if pairs.size == 0 == math.prod(shape):  # an empty rank's share
        return np.zeros((0, 2))
    if pairs.shape[-1:] != (2,) or pairs.shape[:-1] not in ((), (1,), (math.prod(shape),), shape):
        advice = (
            ". Arrays of lower and upper bounds go in as Bounds(lower, upper)" if pairs.shape == (2, *shape) else ""
        )
        raise ValueError(f"bounds has shape {pairs.shape} and x0 has shape {shape}: give {BOUNDS_FORMS}{advice}")
    return pairs


def read_bounds(bounds: Any, shape: Shape, lower: Array, upper: Array) -> None:
    """Fill the flat arrays `lower` and `upper`."""
    if bounds is None:
        low, high = -np.inf, np.inf
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        low, high = bounds.lb, bounds.ub
    else:
        pairs = _pairs(bounds, shape)
        low, high = pairs[..., 0], pairs[..., 1]
    _read_side("bounds (lower)", low, -np.inf, lower, shape)
    _read_side("bounds (upper)", high, np.inf, upper, shape)


def _read_side(name: str, given: Any, missing: float, out: Array, shape: Shape) -> None:
    if type(given) is float or (type(given) is np.ndarray and given.dtype is out.dtype and given.shape == out.shape):
        out[...] = given
    else:
        spread(name, _limits(name, given, missing), out, shape)


def component_name(index: int, shape: Shape) -> str:
    return "[" + ", ".join(map(str, np.unravel_index(index, shape))) + "]"


def refuse_bounds(lower: Array, upper: Array, shape: Shape) -> NoReturn:
    i = int(np.argmin((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
    raise ValueError(
        f"bounds{component_name(i, shape)}=({lower[i]}, {upper[i]}): the lower bound must not exceed the "
        "upper, neither may be NaN, and some finite number must lie between them"
    )


def refuse_start(x0: Array, clipped: Array, shape: Shape) -> NoReturn:
    given = x0.reshape(-1)
    i = int(np.argmax(np.isnan(given) | np.isinf(clipped)))
    raise ValueError(f"x0{component_name(i, shape)}={given[i]}: the start must be finite")


def unpacked(args: Any, function: Any) -> tuple[Any, ...]:
    """The further arguments of a function that SciPy calls as ``function(x, *args)``.

    A sequence such as an array is passed whole if that is the only way in which the function can take it, or if the
    function has just one further parameter.
    """
    if isinstance(args, tuple | list):
        return tuple(args)
    if not (isinstance(args, Sized) and np.iterable(args)):
        return (args,)
    try:
        signature = inspect.signature(function)
        signature.bind(None, *range(len(args)))
    except (TypeError, ValueError):
        return (args,)
    kinds = [parameter.kind for parameter in signature.parameters.values()]
    takes_one = len(args) == 1 and inspect.Parameter.VAR_POSITIONAL not in kinds
    return (args,) if takes_one else tuple(args)
