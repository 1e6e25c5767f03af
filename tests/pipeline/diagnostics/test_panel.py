"""Panels that were passed with no groups."""

import warnings

import numpy as np
import pandas as pd
from catalogue import ESTIMATORS, arguments, caught, each, related
from formulas import at_most

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import LowPowerWarning

DAYS = pd.date_range("2020", periods=12)


def messages(call):
    return [str(record.message) for record in caught(call)]


@each(ESTIMATORS)
def test_dates_that_repeat_with_their_values_show_a_panel(make, rng):
    dates, units = np.divmod(np.arange(240), 20)
    X = pd.DataFrame(rng.normal(rng.normal(size=(20, 2))[units], 0.2), DAYS[dates])
    X, y = arguments(make, X, rng.normal(dates // 6, 0.01))
    # Prewhitening would take out the units' levels, as a season.
    test = make(n_resamples=39, **({} if make is kt.MMDTest else {"prewhiten": False}))
    assert any("groups=" in m for m in messages(lambda: test.fit(X, y)))
    assert not any("groups=" in m for m in messages(lambda: test.fit(X, y, units)))


def test_an_undated_index_of_units_shows_a_panel():
    X, y = related()
    index = pd.MultiIndex.from_product([range(10), range(12)])
    (message,) = messages(lambda: kt.hsic_test(pd.DataFrame(X, index=index), y))
    assert "groups=" in message


def test_events_that_share_their_dates_are_no_panel():
    X, y = related()
    assert not messages(lambda: kt.hsic_test(pd.DataFrame(X, DAYS.repeat(10)), y))


def test_a_few_tied_dates_are_no_panel():
    X, y = related()
    index = pd.date_range("2020", periods=115).repeat([2] * 5 + [1] * 110)
    assert not messages(lambda: kt.hsic_test(pd.DataFrame(X, index=index), y))


def test_an_undated_panel_gives_no_false_links(rng):
    """Sorted by date, the units' levels are a season, which is taken out."""

    def rejects():
        x, y = rng.normal(rng.normal(size=(2, 1, 20)), 1, (2, 20, 20))
        return kt.hsic_test(x.ravel(), y.ravel()).pvalue <= 0.05

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LowPowerWarning)
        assert sum(rejects() for _ in range(40)) <= at_most(40, 0.05)


def test_a_calendar_is_no_panel(rng):
    weekday = np.arange(700) % 7
    sales = rng.normal(rng.normal(size=7)[weekday])
    assert not messages(lambda: kt.hsic_test(weekday, sales))


def test_years_and_months_are_one_series():
    X, y = related()
    index = pd.MultiIndex.from_product([range(10), range(12)], names=["Year", "Month"])
    assert not messages(lambda: kt.hsic_test(pd.DataFrame(X, index=index), y))


def test_undated_panels_that_seem_to_differ_are_named(rng):
    a, b = rng.normal(rng.normal([[[0]], [[1]]], 1, (2, 1, 10)), 0.5, (2, 60, 10))
    found = messages(lambda: kt.mmd_test(a.ravel(), b.ravel()))
    assert any("groups=" in message for message in found)


def test_rows_that_alternate_are_no_panel(rng):
    a, b = rng.normal(np.arange(150) % 2 * 3, 1, (2, 150))
    assert not any("groups=" in m for m in messages(lambda: kt.mmd_test(a, b + 3)))
