"""The passes of a projection on few rows, against NumPy and exact sums."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.paths import random_box

from lrhb._parts.polyhedra.clipping import change_along, clip, row_products


@pytest.mark.parametrize("n", [0, 1, 15, 16, 17, 1001])
def test_clipping_and_its_change_along_a_line(n):
    rng = np.random.default_rng(n)
    _, lower, upper = random_box(rng, n)
    x, d = 2 * rng.normal(size=(2, n))
    nearest, is_free = clip(x, lower, upper)
    assert_array_equal(nearest, np.clip(x, lower, upper))
    assert_array_equal(is_free, (lower < x) & (x < upper))
    moved = np.clip(x + 0.3 * d, lower, upper)
    expected = d @ (moved - nearest), d @ (d * (moved == x + 0.3 * d))
    assert_allclose(change_along(x, d, 0.3, lower, upper), expected, atol=1e-10)


def test_products_of_many_terms_are_accurate():
    rows, x = np.array([np.ones(10**6), (-1.0) ** np.arange(10**6)]), np.full(10**6, 1e-6)
    products, sizes = row_products(rows, x)
    assert_allclose(products, [math.fsum(x), 0], rtol=0, atol=1e-15)
    assert_allclose(sizes, 1)
