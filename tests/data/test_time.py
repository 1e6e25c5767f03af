"""Dates are the time: they order the rows, align the inputs and show the gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import ESTIMATORS, caught, each, related, same
from numpy.testing import assert_allclose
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
DAYS = pd.date_range("2020", periods=120)


INDEXES = [
    pd.RangeIndex(120),
    pd.Index([f"row {i}" for i in range(120)]),
    pd.Index(range(120), dtype="int64[pyarrow]"),
    pd.MultiIndex.from_arrays([range(120)]),
    DAYS,
    DAYS.tz_localize("UTC"),
    DAYS.to_period(),
    DAYS - DAYS[0],
    pd.MultiIndex.from_arrays([range(120), DAYS]),
    pd.MultiIndex.from_arrays([range(120), DAYS, DAYS]),
]


DATE_TYPES = {
    "Arrow timestamps": lambda days: days.astype("timestamp[us][pyarrow]"),
    "Arrow dates": lambda days: pd.Index(days.date, dtype="date32[pyarrow]"),
    "Arrow, with a zone": lambda days: days.tz_localize("Asia/Tokyo").astype(
        "timestamp[s, tz=Asia/Tokyo][pyarrow]"
    ),
    "Arrow durations": lambda days: (days - days[0]).astype("duration[s][pyarrow]"),
    "dates": lambda days: pd.Index(days.date),
    "objects": lambda days: days.astype(object),
    "periods as objects": lambda days: days.to_period("D").astype(object),
    "categorical": pd.CategoricalIndex,
    "ISO text": lambda days: days.strftime("%Y-%m-%d"),
}


def leading(index, rng, lag=0):
    """y follows x, so many steps later."""
    x = rng.normal(size=len(index))
    return pd.DataFrame({"x": x, "y": rng.normal(np.roll(x, lag), 0.5)}, index)


def scan(frame, **fit_params):
    return kt.LagHSICTest(lags=6).fit(frame.drop(columns="y"), frame.y, **fit_params)


@each(ESTIMATORS)
def test_rows_in_any_order_give_the_result_of_the_sorted_table(make, rng):
    X, y = related()
    for rows in np.arange(120)[::-1], rng.permutation(120):
        same(make, (pd.DataFrame(X, DAYS).iloc[rows], y[rows]), (X, y))


@each(ESTIMATORS)
@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_dates_is_the_time_and_is_not_tested(make, library, rng):
    (X, y), rows = related(), rng.permutation(120)
    columns = {"u": X[rows, 0], "v": X[rows, 1]}
    for dates in DAYS.values[rows], DAYS.strftime("%Y-%m-%d")[rows].tolist():
        frame = library.DataFrame({**columns, "date": dates})
        if make is kt.HSICSelector:
            assert make().fit(frame, y[rows]).get_support().tolist() == [1, 1, 0]
        else:
            same(make, (frame, y[rows]), (X, y))


def test_years_do_not_differ_by_their_dates(rng):
    values = rng.normal(size=730)
    frame = pd.DataFrame({"date": pd.date_range("2021", periods=730), "v": values})
    found = kt.mmd_test(frame[:365], frame[365:])
    assert_allclose(found, kt.mmd_test(values[:365], values[365:]))
    serial = kt.SerialIndependenceTest(random_state=0).fit(frame)
    assert serial.pvalue_ > 0.001 and "'date'" in serial.summary().lines["Data"]


@pytest.mark.parametrize("kind", DATE_TYPES)
def test_a_lead_keeps_its_direction_with_the_newest_date_first(kind, rng):
    frame = leading(DATE_TYPES[kind](DAYS), rng, 2)
    test, expected = scan(frame.iloc[::-1]), scan(frame)
    assert (test.best_lag_, test.step_, test.pvalue_) == (2, "day", expected.pvalue_)
    assert "time order" in test.summary().lines["Data"]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%b %d, %Y", "%A, %d %B %Y", "%d-%b-%y"])
def test_an_index_of_dates_that_cannot_be_read_is_refused(form, rng):
    with pytest.raises(ValueError, match="looks like dates.*to_datetime"):
        scan(leading(DAYS.strftime(form), rng))


@each_index
def test_absent_dates_are_gaps(index, rng):
    whole = leading(index, rng, 5)
    test = scan(whole[rng.random(400) > 0.3])
    assert (test.best_lag_, test.reject_) == (5, True)
    assert "Absent dates are gaps" in test.summary().lines["Data"]


@pytest.mark.parametrize("levels", [1, 2])
def test_order_and_gaps_within_units(levels, rng):
    units, days = np.divmod(np.arange(480), 40)
    index = (
        pd.MultiIndex.from_arrays([units, DAYS[days]]) if levels == 2 else DAYS[days]
    )
    rows = rng.permutation(480)[:380]
    frame = leading(index, rng, 4).iloc[rows]
    test = scan(frame, groups=units[rows] if levels == 1 else None)
    assert (test.best_lag_, test.reject_) == (4, True)


@each_index
def test_series_are_aligned_by_their_dates(index, rng):
    frame = leading(index, rng)
    x, y = frame.x.sample(370, random_state=0), frame.y.sample(380, random_state=1)
    both = pd.concat([x, y], axis=1, sort=True)
    assert_allclose(kt.hsic_test(x, y), kt.hsic_test(both.x, both.y))
    assert kt.hsic_test(x, y).pvalue < 1e-10


@each_index
@pytest.mark.parametrize("k", [1, 150])
def test_a_constant_offset_pairs_rows_by_position(index, k, rng):
    frame = leading(index, rng, k)
    test = kt.HSICTest().fit(frame[["x"]][:-k], frame.y[k:])
    assert test.pvalue_ < 1e-10
    assert "paired by position" in test.summary().lines["Data"]


def test_the_start_and_the_end_of_a_month_go_together(rng):
    frame = leading(REGULAR["months"], rng)
    at_ends = frame.y.set_axis(frame.index + pd.offsets.MonthEnd())
    assert kt.hsic_test(frame.x, at_ends) == kt.hsic_test(frame.x, frame.y)


def test_series_in_two_zones_are_aligned_by_their_instants(rng):
    frame = leading(HOURS[:300].tz_localize("+01:00"), rng)
    found = kt.hsic_test(frame.x[5:], frame.y.tz_convert("UTC")[:-9])
    assert_allclose(found, kt.hsic_test(frame.x[5:-9], frame.y[5:-9]))


def test_each_sample_has_its_own_time(rng):
    a, b = (pd.Series(rng.normal(size=120), index=DAYS) for _ in "ab")
    assert kt.mmd_test(a[::-1], b.sample(frac=1, random_state=0)) == kt.mmd_test(a, b)


def test_one_index_in_two_types_and_orders(rng):
    (X, y), rows = related(), rng.permutation(120)
    shuffled = pd.Series(y, DAYS.astype(object)).iloc[rows]
    assert_allclose(kt.hsic_test(pd.DataFrame(X, DAYS), shuffled), kt.hsic_test(X, y))


def test_results_by_row_are_in_the_callers_order(rng):
    walk = pd.Series(rng.normal(size=120).cumsum(), DAYS)
    shuffled = walk.sample(frac=1, random_state=0)
    expected = kt.innovations(walk).loc[shuffled.index]
    pd.testing.assert_series_equal(kt.innovations(shuffled), expected)


def test_periods_beyond_the_range_of_nanoseconds(rng):
    frame = leading(pd.period_range("1500", periods=200, freq="M"), rng).cumsum()
    assert kt.hsic_test(frame.x, frame.y).pvalue < 1e-6


def test_misaligned_indexes():
    X, y = related()
    with pytest.warns(SerialDependenceWarning, match="different orders"):
        kt.HSICTest().fit(pd.DataFrame(X), pd.Series(y).sort_values(key=np.sin))


@pytest.mark.parametrize("left", INDEXES, ids=lambda index: type(index).__name__)
def test_any_two_kinds_of_index(left):
    X, y = related()
    for right in INDEXES:
        found = kt.hsic_test(pd.DataFrame(X, index=left), pd.Series(y, index=right))
        assert found == kt.hsic_test(X, y)


@pytest.mark.parametrize("start", ["2020-10-24", "2020-03-28"])
@pytest.mark.parametrize(("freq", "step"), [("60min", "hour"), ("D", "day")])
def test_steps_across_a_change_of_the_clock(start, freq, step):
    X, y = related()
    index = pd.date_range(start, periods=120, freq=freq, tz="Europe/Berlin")
    for own in index, index.astype(str):
        assert kt.LagHSICTest(lags=2).fit(pd.DataFrame(X, index=own), y).step_ == step


def test_a_scan_keeps_its_dates_across_a_change_of_the_clock(rng):
    index = pd.date_range("2020-10-24", periods=200, freq="15min", tz="Europe/Berlin")
    stream = pd.DataFrame(rng.normal(size=200), index=index)
    scan = kt.DriftDetector().fit(rng.normal(size=(500, 1))).scan(stream, window=96)
    assert scan.summary().table["date"][:2] == ["2020-10-24", "2020-10-25"]


def test_groups_in_another_order_than_the_rows(rng):
    frame = leading(pd.RangeIndex(100), rng).assign(unit=np.arange(100) // 5)
    shuffled = frame.sample(frac=1, random_state=0)
    assert not caught(
        lambda: kt.hsic_test(shuffled.x, shuffled.y, groups=shuffled.unit)
    )
    with pytest.warns(SerialDependenceWarning, match=r"groups.loc\[X.index\]"):
        kt.hsic_test(shuffled.x, shuffled.y, groups=frame.unit)


def test_a_column_of_dates_in_y_is_its_time(rng):
    days, (x, y) = pd.date_range("2020", periods=300), rng.normal(size=(2, 300))
    X, Y = (pd.DataFrame({"date": days, "v": v}) for v in (x + np.arange(300) / 50, y))
    expected = kt.hsic_test(X.set_index("date"), Y.set_index("date"))
    assert kt.hsic_test(X, Y.iloc[::-1]) == expected


def test_a_few_dates_as_text_are_dates(rng):
    days = pd.date_range("2020", periods=14).repeat(20)
    X, y = pd.DataFrame({"date": days, "v": rng.normal(size=280)}), rng.normal(size=280)
    assert kt.hsic_test(X.assign(date=days.astype(str)), y) == kt.hsic_test(X, y)


def test_one_repeated_date_keeps_the_gaps(rng):
    x = rng.normal(size=600)
    table = pd.DataFrame(
        {"x": x, "y": np.roll(x, 5)}, pd.date_range("2020", periods=600)
    )
    rows = np.flatnonzero(rng.random(600) > 0.3)
    table = table.iloc[np.sort(np.append(rows, rows[100]))]
    assert kt.LagHSICTest().fit(table[["x"]], table.y).best_lag_ == 5


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d",
        " %Y-%m-%d ",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S.5+01",
        "%Y-%m-%d %H:%M-0330",
    ],
)
def test_text_with_the_year_first(form, rng):
    frame = leading(DAYS.strftime(form), rng, 2).iloc[::-1]
    assert scan(frame).best_lag_ == scan(frame.reset_index()).best_lag_ == 2


def test_an_offset_in_text_gives_the_instant(rng):
    frame = leading(HOURS[:300].tz_localize("UTC"), rng)
    text = frame.index.tz_convert("-03:30").strftime("%Y-%m-%d %H:%M%z")
    assert kt.hsic_test(frame.x[5:], frame.y.set_axis(text)[:-9]) == kt.hsic_test(
        frame.x[5:], frame.y[:-9]
    )


def test_an_index_of_units_and_years_is_a_panel(rng):
    index = pd.MultiIndex.from_product(
        [range(12), range(1990, 2010)], names=["firm", "Year"]
    )
    X = pd.DataFrame(
        rng.normal(size=(240, 2)) + np.repeat(range(12), 20)[:, None], index
    )
    test = kt.HSICTest().fit(X[[0]], X[1])
    assert "12 units" in test.summary().lines["Rows"]
