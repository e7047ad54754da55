"""Algorithm 3.3 on functions of one variable."""

import numpy as np
import pytest

from lrhb._parts.searches.curved_search import CurvedSearch, TunedCurvedSearch
from lrhb._parts.searches.line_search import SearchStatus

every_form = pytest.mark.parametrize("as_published", [True, False])


def search(change, rate, step, as_published, longest=np.inf, noise=0.0):
    """The step taken, or None, and the steps tried."""
    searcher, tried = (CurvedSearch if as_published else TunedCurvedSearch)(40), []
    searcher.start(rate, step, longest, noise)
    while True:
        tried.append(searcher.step)
        status = searcher.test_trial(change(searcher.step))
        if status != SearchStatus.TRY_STEP:
            return None if status == SearchStatus.FAIL else searcher.step, tried


@every_form
@pytest.mark.parametrize("first", [1e-3, 0.5, 2.9, 5, 1e3])
def test_it_is_exact_on_a_quadratic_in_two_trials(first, as_published):
    step, tried = search(lambda t: t * (t - 6), 6, first, as_published)
    assert step == pytest.approx(3, rel=1e-9)
    assert len(tried) == 2


@every_form
@pytest.mark.parametrize("seed", range(40))
def test_the_step_is_as_good_as_one_with_sufficient_descent(seed, as_published):
    rng = np.random.default_rng(seed)
    wiggle, frequency, power = rng.uniform(0, 0.9), 10 ** rng.uniform(-1, 1), rng.integers(2, 7)

    def change(t):
        return -t + wiggle * (np.cos(frequency * t) - 1) / frequency + (t / 5) ** power

    step, tried = search(change, 1, 10 ** rng.uniform(-4, 4), as_published)
    quotients = {t: -change(t) / t for t in tried}
    sufficient = [t for t, mu in quotients.items() if mu * abs(mu - 1) >= 0.02]
    assert change(step) <= min(map(change, sufficient)) < 0


def test_the_published_form_expands_by_q_and_bisects_geometrically():
    tried = search(lambda t: -t if t < 100 else t, 1, 1, True)[1]
    assert tried[:5] == pytest.approx([1, 25, 625, 125, np.sqrt(25 * 125)])


@every_form
def test_it_ends_with_the_path_on_a_descent_but_not_on_an_ascent(as_published):
    assert search(lambda t: -t, 1, 1, as_published, longest=7)[0] == 7
    assert search(lambda t: t * (t - 1), 1, 9, as_published, longest=7)[0] == pytest.approx(0.5)


@every_form
def test_it_ends_on_an_unbounded_function(as_published):
    step, tried = search(lambda t: -t, 1, 1, as_published)
    assert 1e30 < step < np.inf
    assert len(tried) <= 40


@every_form
@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf])
def test_it_steps_back_from_a_failure(failure, as_published):
    step = search(lambda t: t * (t - 6) if t < 2 else failure, 6, 1e4, as_published)[0]
    assert 0.1 < step < 2


@every_form
def test_it_fails_where_the_slope_is_wrong(as_published):
    assert search(lambda t: t, 1, 1, as_published)[0] is None


@every_form
def test_a_step_that_is_lost_in_rounding_is_lengthened(as_published):
    step = search(lambda t: (1e9 + t * (t - 6)) - 1e9, 6, 1e-12, as_published, noise=1e-6)[0]
    assert (1 - step / 6) * (step / 6) >= 0.02  # (9)
