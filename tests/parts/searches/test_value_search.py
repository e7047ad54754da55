"""The search by values alone, which comes before a costly gradient."""

import types

from lrhb._parts.searches.value_search import ValueSearch


def test_a_fall_that_is_lost_beside_the_slope_halves_the_step():
    search = types.SimpleNamespace(step=1.0, slope=-1e20, noise=0.0, longest_step=10.0)
    assert ValueSearch(5).next_step(search, -1.0) == 0.5
