"""Dates that are missing from an index, or differ between X and y."""

import numpy as np
import pandas as pd
import pytest
from catalogue import caught
from pandas.tseries.holiday import USFederalHolidayCalendar

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import SerialDependenceWarning

HOURS = pd.date_range("2020", periods=2000, freq="h")
TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
REGULAR = {
    "days": pd.date_range("2020", periods=400),
    "business days": pd.bdate_range("2020", periods=400),
    "holidays": pd.date_range("2020", periods=400, freq=TRADING),
    "months": pd.date_range("1990", periods=400, freq="MS"),
    "periods": pd.period_range("1990", periods=400, freq="M"),
    "office hours": HOURS[(HOURS.hour // 8 == 1) & (HOURS.day_of_week < 5)][:400],
    "summer time": pd.date_range("2020-03-20", periods=400, freq="6h", tz="CET"),
    "durations": pd.timedelta_range("0s", periods=400, freq="5s"),
}
each_index = pytest.mark.parametrize("index", REGULAR.values(), ids=REGULAR)


def dated(index, rng):
    return pd.DataFrame(rng.normal(size=(len(index), 2)), index, ["x", "y"])


@each_index
def test_holes_matter_to_lags_only(index, rng):
    whole = dated(index, rng)
    assert not caught(lambda: kt.LagHSICTest().fit(whole[["x"]], whole.y))
    holed = whole[rng.random(400) > 0.1]
    with pytest.warns(SerialDependenceWarning, match="holes.*nan_policy='omit'"):
        kt.LagHSICTest().fit(holed[["x"]], holed.y)
    with pytest.warns(SerialDependenceWarning, match="holes"):
        kt.DependenceGraph(lags=2).fit(holed)
    assert not caught(lambda: kt.DependenceGraph().fit(holed))
    mended = holed.reindex(index)
    assert not caught(lambda: kt.DependenceGraph(lags=2, nan_policy="omit").fit(mended))


@each_index
def test_dates_that_differ(index, rng):
    frame = dated(index, rng)
    x, y = (frame[name].drop(rng.choice(index, 20, replace=False)) for name in "xy")
    with pytest.warns(SerialDependenceWarning, match="different dates.*align"):
        kt.hsic_test(x, y)
    assert not caught(lambda: kt.hsic_test(*x.align(y, axis=0), nan_policy="omit"))
    for k in (1, 3, 150):
        assert not caught(lambda k=k: kt.hsic_test(frame.x[:-k], frame.y[k:]))
        assert not caught(lambda k=k: kt.hsic_test(frame.x[k:], frame.y[:-k]))


def test_the_start_and_the_end_of_a_month_go_together(rng):
    starts = REGULAR["months"]
    x, y = dated(starts, rng).x, dated(starts + pd.offsets.MonthEnd(), rng).y
    assert not caught(lambda: kt.hsic_test(x, y))


@pytest.mark.parametrize("levels", [1, 2])
def test_lags_within_units_need_time_order_and_no_holes(levels, rng):
    days, units = REGULAR["days"][:40], np.arange(400) // 40
    frame, graph = dated(days[np.arange(400) % 40], rng), kt.DependenceGraph(lags=2)
    if levels == 2:
        frame.index = pd.MultiIndex.from_arrays([units, frame.index])
    assert not caught(lambda: graph.fit(frame, groups=units))
    for rows, message in [
        (rng.permutation(400), "within"),
        (rng.random(400) > 0.2, "holes"),
    ]:
        with pytest.warns(SerialDependenceWarning, match=message):
            graph.fit(frame.iloc[rows], groups=units[rows])


def test_groups_in_another_order_than_the_rows(rng):
    frame = dated(pd.RangeIndex(100), rng).assign(unit=np.arange(100) // 5)
    shuffled = frame.sample(frac=1, random_state=0)
    assert not caught(
        lambda: kt.hsic_test(shuffled.x, shuffled.y, groups=shuffled.unit)
    )
    with pytest.warns(SerialDependenceWarning, match=r"groups.loc\[X.index\]"):
        kt.hsic_test(shuffled.x, shuffled.y, groups=frame.unit)
