"""The switch `--ulps` reaches every way to start a solver, and changes nothing but the last bits."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import ulps
from support.processes import output, python

import lrhb
from lrhb._solver.classes import CLASSES

pytestmark = pytest.mark.exact_start(reason="these tests set seeds of their own")
X0 = np.linspace(-3, 4, 30)


def test_the_move_is_small_and_depends_on_the_seed_and_the_mantissa_alone():
    x = np.r_[X0, 1, -2, 1e300, 1e-300]
    moved = ulps.moved(x, 1)
    assert 0 < abs(moved.view(np.int64) - x.view(np.int64)).max() < 2**ulps.BITS
    assert (moved != ulps.moved(x, 2)).any()
    assert_array_equal(ulps.moved(moved, 1), moved)
    assert_array_equal(ulps.moved(x[::-1] / 8, 1), moved[::-1] / 8)


def test_zeros_bounds_and_what_is_not_finite_stay():
    x = np.array([0, 0.3, 0.7, np.nan, np.inf])
    for seed in range(5):
        with ulps.moving_starts(seed):
            assert_array_equal(ulps.start(x, [(-1, 1), (0.3, 1), (0, 0.7), (None, None), (None, None)]), x)


@pytest.mark.parametrize("method", CLASSES)
def test_it_reaches_the_classes_for_as_long_as_it_lasts(method):
    with ulps.moving_starts(1):
        assert_array_equal(CLASSES[method](X0).ask().x, ulps.moved(X0, 1))
    assert_array_equal(CLASSES[method](X0).ask().x, X0)


@pytest.mark.parametrize("callback", [None, lambda x: None], ids=["the short way", "the long way"])
def test_it_reaches_minimize(callback):
    points = []
    with ulps.moving_starts(1):
        lrhb.minimize(lambda x: points.append(x) or (x @ x, 2 * x), X0, jac=True, callback=callback)
    assert_array_equal(points[0], ulps.moved(X0, 1))


def test_it_reaches_a_script(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import sys, lrhb; print(*lrhb.LRHB([*map(float, sys.argv[1:])]).ask().x)")
    with ulps.moving_starts(1):
        assert_array_equal(np.array(output(python(script, *X0)).split(), float), ulps.moved(X0, 1))
