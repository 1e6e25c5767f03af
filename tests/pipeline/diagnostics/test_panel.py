"""Panels that were passed with no groups."""

import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, arguments, caught, each, related
from formulas import at_least

import sklearn_kerneltests as kt

DAYS = pd.date_range("2020", periods=12)
BY_DATE, BY_UNIT = DAYS.repeat(10), pd.DatetimeIndex(np.tile(DAYS, 10))


def messages(call):
    return [str(record.message) for record in caught(call)]


@each(ESTIMATORS)
@pytest.mark.parametrize(
    "index", [BY_DATE, BY_UNIT, pd.MultiIndex.from_product([range(10), DAYS])]
)
def test_an_index_shows_a_panel(make, index):
    X, y = arguments(make, *related())
    X, units = pd.DataFrame(X, index=index), np.arange(120) // 12
    (message,) = messages(lambda: make(n_resamples=39).fit(X, y))
    assert "groups=" in message
    units = np.arange(120) % 10 if index is BY_DATE else units
    assert not messages(lambda: make().fit(X, y, groups=units))


def test_a_few_tied_dates_are_no_panel():
    X, y = related()
    index = pd.date_range("2020", periods=115).repeat([2] * 5 + [1] * 110)
    assert not messages(lambda: kt.hsic_test(pd.DataFrame(X, index=index), y))


@pytest.mark.parametrize("test", [kt.hsic_test, kt.mmd_test])
@pytest.mark.parametrize(("units", "dates"), [(20, 20), (100, 4), (10, 60)])
@pytest.mark.parametrize("noise", [0.1, 1])
def test_two_variables_that_repeat_with_one_period(test, units, dates, noise, rng):
    def warns():
        x, y = rng.normal(rng.normal(size=(2, 1, units)), noise, (2, dates, units))
        found = messages(lambda: test(x.ravel(), y.ravel(), n_resamples=20))
        return any("panel" in message for message in found)

    assert sum(warns() for _ in range(30)) >= at_least(30, 0.9)


def test_a_calendar_is_no_panel(rng):
    weekday = np.arange(700) % 7
    sales = rng.normal(rng.normal(size=7)[weekday])
    assert not messages(lambda: kt.hsic_test(weekday, sales))


def test_years_and_months_are_one_series():
    X, y = related()
    index = pd.MultiIndex.from_product([range(10), range(12)], names=["Year", "Month"])
    assert not messages(lambda: kt.hsic_test(pd.DataFrame(X, index=index), y))
