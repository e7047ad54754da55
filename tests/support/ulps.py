"""`pytest --ulps SEED`: every solver's start moves by a few units in the last place, so a run rounds differently.

The move of a component depends on the seed and on its mantissa alone. So equal starts stay equal, as do the slices of
MPI ranks and multiples by a power of two, and a start that has been moved is not moved again. Answers are left alone,
so `result.fun == f(result.x)` still holds. So are zeros and components on a bound, whose move would be more than
rounding.

    python ulps.py SEED script.py [arguments]    runs a script in the same way
"""

import contextlib
import functools
import importlib
import runpy
import sys
from collections.abc import Iterator
from unittest import mock

import numpy as np

from lrhb._parts import inputs
from lrhb._solver.classes import CLASSES

BITS = 3  # of the mantissa, which are replaced: a component moves by up to 7 units in the last place
seed = None  # which leaves starts as they are


def moved(x, seed):
    """A copy of the array of doubles, with its last bits taken from a hash of the others."""
    kept = (x.view(np.uint64) + 2 ** (BITS - 1)) >> BITS
    mixed = kept % 2 ** (np.finfo(float).nmant - BITS) + np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # as in SplitMix64
        mixed = (mixed ^ (mixed >> shift)) * factor
    result = ((kept << BITS) + (mixed >> (64 - BITS)) - 2 ** (BITS - 1)).view(float)
    return np.where(np.isfinite(x) & np.isfinite(result) & (abs(x) >= np.finfo(float).tiny), result, x)


def start(x0, bounds=None):
    """The point that a solver is given in the place of x0."""
    if seed is None or isinstance(bounds, Iterator):  # which can be read only once
        return x0
    try:
        given = inputs.real_array("x0", x0)
        lower, upper = np.empty((2, given.size))
        inputs.read_bounds(bounds, given.shape or (1,), lower, upper)
    except (TypeError, ValueError):  # for the solver to refuse
        return x0
    x = given.flatten()
    return np.where((lower < x) & (x < upper), moved(x, seed), x).reshape(given.shape)


@contextlib.contextmanager
def moving_starts(new_seed):
    """Every front end builds one of the classes, except for the short way through `minimize`."""

    def moving(initialise):
        @functools.wraps(initialise)
        def wrapper(self, x0, bounds=None, *arguments, **options):
            initialise(self, start(x0, bounds), bounds, *arguments, **options)

        return wrapper

    def plainly(fun, x0, args, bounds, options):
        return original(fun, start(x0, bounds), args, bounds, options)

    front = importlib.import_module("lrhb._front.minimize")
    original = front._plainly
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(sys.modules[__name__], "seed", new_seed))
        stack.enter_context(mock.patch.object(front, "_plainly", plainly))
        for kind in CLASSES.values():
            stack.enter_context(mock.patch.object(kind, "__init__", moving(kind.__init__)))
        yield


if __name__ == "__main__":
    given, *sys.argv = sys.argv[1:]
    with moving_starts(int(given)):
        runpy.run_path(sys.argv[0], run_name="__main__")
