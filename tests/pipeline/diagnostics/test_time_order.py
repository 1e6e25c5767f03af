"""What a pandas index says about the rows."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, caught, each, fit, related

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import (
    SerialDependenceWarning,
)


@each(ESTIMATORS)
def test_rows_out_of_time_order(make, rng):
    X, y = related()
    dates = pd.date_range("2020", periods=len(X))
    with pytest.warns(SerialDependenceWarning, match="not in time order"):
        fit(make, pd.DataFrame(X, index=rng.permutation(dates)), y, n_resamples=39)
    newest_first = caught(
        lambda: fit(make, pd.DataFrame(X, index=dates[::-1]), y, n_resamples=39)
    )
    assert ["newest first" in str(r.message) for r in newest_first] == [True] * (
        make is kt.LagHSICTest
    )


def test_misaligned_indexes():
    X, y = related()
    with pytest.warns(SerialDependenceWarning, match="different orders"):
        kt.HSICTest().fit(pd.DataFrame(X), pd.Series(y).sort_values(key=np.sin))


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


@pytest.mark.parametrize("left", INDEXES, ids=lambda index: type(index).__name__)
def test_any_two_kinds_of_index(left):
    X, y = related()
    for right in INDEXES:
        found = kt.hsic_test(pd.DataFrame(X, index=left), pd.Series(y, index=right))
        assert found == kt.hsic_test(X, y)


def test_each_sample_has_its_own_time(rng):
    a, b = (pd.Series(rng.normal(size=120), index=DAYS) for _ in "ab")
    assert not caught(lambda: kt.mmd_test(a, b[::-1]))
    with pytest.warns(SerialDependenceWarning, match="not in time order"):
        kt.mmd_test(a, b.sample(frac=1, random_state=0))


def test_one_index_in_two_types_and_orders(rng):
    (X, y), order = related(), rng.permutation(120)
    for left, right in [
        (DAYS, DAYS.astype(object)),
        (INDEXES[-2].to_flat_index(), INDEXES[-2]),
    ]:
        pair = pd.DataFrame(X, index=left), pd.Series(y, index=right[order])
        records = caught(partial(kt.hsic_test, *pair))
        assert {own.category for own in records} == {SerialDependenceWarning}
        assert "different orders" in str(records[-1].message)


def test_one_sided_lags_of_a_graph_depend_on_the_direction_of_time():
    newest_first = pd.DataFrame(related()[0], index=DAYS[::-1])
    assert not caught(lambda: kt.DependenceGraph(lags=2).fit(newest_first))
    with pytest.warns(SerialDependenceWarning, match="newest first"):
        kt.DependenceGraph(lags=[0, 1]).fit(newest_first)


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


@pytest.mark.parametrize("kind", DATE_TYPES)
def test_dates_of_any_type(kind):
    X, y = related()
    frame = pd.DataFrame(X, index=DATE_TYPES[kind](DAYS))
    assert kt.LagHSICTest(lags=2).fit(frame, y).step_ == "day"
    with pytest.warns(SerialDependenceWarning, match="newest first"):
        kt.LagHSICTest(lags=2).fit(frame.iloc[::-1], y[::-1])


def test_dates_of_another_type_in_a_panel():
    (X, y), units = related(), np.arange(120) // 15
    index = pd.MultiIndex.from_arrays([units, DAYS.date[::-1]])
    with pytest.warns(SerialDependenceWarning, match="newest first"):
        kt.LagHSICTest(lags=1).fit(pd.DataFrame(X, index=index), y, groups=units)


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
    assert scan.summary().table["date"] == ["2020-10-24", "2020-10-25"]
