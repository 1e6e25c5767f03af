"""The function innovations."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulas import at_least
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import spearmanr

import sklearn_kerneltests as kt


def wave(t, period):
    return np.sin(2 * np.pi * t / period)


def ar(shocks, *coefficients):
    return lfilter([1], [1, *np.negative(coefficients)], shocks)


def agreement(found, shocks):
    """The rank correlation, which a few outliers leave alone."""
    known = ~np.isnan(found)
    assert known.mean() > 0.5
    return spearmanr(np.asarray(found)[known], shocks[known]).statistic


SERIES = {
    "white": lambda e, t: e,
    "AR(2)": lambda e, t: ar(e, 1.6, -0.9),
    "walk": lambda e, t: (e + 0.3).cumsum(),
    "twice summed": lambda e, t: e.cumsum().cumsum(),
    "prices": lambda e, t: np.exp(e.cumsum() / 10),
    "curve": lambda e, t: e + (t / 100) ** 2,
    "walk and season": lambda e, t: e.cumsum() + 5 * wave(t, 12),
    "a clean wave": lambda e, t: e + 100 * wave(t, 12),
    "a changing season": lambda e, t: ar(e, *[0] * 11, 0.9),
    "a slow wave": lambda e, t: e + 2 * wave(t, 400),
    "lunar": lambda e, t: ar(e, 0.5) + 3 * wave(t, 29.53),
    "week and year": lambda e, t: ar(e, 0.5) + 2 * (t % 7 > 4) + 5 * wave(t, 365.25),
    "day and week": lambda e, t: e + 4 * wave(t, 24) * (t % 168 < 120),
    "a spike in each cycle": lambda e, t: e + 20 * (t % 50 == 3),
    "growing spread": lambda e, t: e * np.exp(t / 200),
    "seasonal spread": lambda e, t: e * np.exp(wave(t, 7)),
    "breaks": lambda e, t: e + 4 * (t > 400) - 6 * (t > 1100),
    "a huge break": lambda e, t: e + 1e4 * (t > 400),
    "outliers": lambda e, t: ar(e, 0.8) + 1e6 * np.isin(t, [70, 333, 1200]),
    "a fill value": lambda e, t: np.where(t == 99, 1e300, e.cumsum()),
    "gaps": lambda e, t: np.where(
        t * 0.618 % 1 < 0.15, np.nan, ar(e, 0.8) + wave(t, 7)
    ),
    "a long gap": lambda e, t: np.where(abs(t - 700) < 150, np.nan, e.cumsum() + t),
}


@pytest.mark.parametrize("name", SERIES)
def test_the_shocks_are_recovered(name, rng):
    shocks = rng.normal(size=1500)
    found = kt.innovations(SERIES[name](shocks, np.arange(1500)))
    assert agreement(found, shocks) > 0.93
    assert np.nanmedian(np.abs(found)) == pytest.approx(0.674, abs=0.1)


@pytest.mark.parametrize("scale, offset", [(1e-300, 0), (1e300, 0), (-1, 0), (1, -1e9)])
def test_any_scale_and_offset(scale, offset, rng):
    x = ar(rng.normal(size=300), 0.8)
    found = kt.innovations(scale * x + offset) * np.sign(scale)
    assert_allclose(found, kt.innovations(x), atol=0.02)


def test_only_rows_with_no_past_are_missing(rng):
    walk = rng.normal(size=2000).cumsum()
    walk[[50, 51, 900]] = np.nan
    missing = np.flatnonzero(np.isnan(kt.innovations(walk)))
    assert missing[missing > 15].tolist() == [50, 51, 52, 900, 901]
    assert missing[0] == 0


@pytest.mark.parametrize("n_units, length", [(4, 200), (100, 8)])
def test_no_lag_crosses_a_unit(n_units, length, rng):
    shocks = rng.normal(size=(length, n_units))
    walks = shocks.cumsum(axis=0) + rng.normal(0, 100, n_units)
    units = np.tile(np.arange(n_units), length)  # Sorted by date.
    found = kt.innovations(walks.ravel(), groups=units)
    assert np.isnan(found[:n_units]).all()
    assert agreement(found, shocks.ravel()) > 0.93
    by_unit = kt.innovations(walks.T.ravel(), groups=np.sort(units))
    assert_allclose(by_unit.reshape(n_units, -1).T.ravel(), found)


def test_mostly_zero_stays_mostly_zero_and_loses_its_season(rng):
    t = np.arange(2400)
    rain = np.maximum(rng.normal(wave(t, 12) - 0.7), 0)
    found = kt.innovations(rain)
    is_wet = found > np.nanmedian(found)
    assert is_wet.mean() == pytest.approx((rain > 0).mean(), abs=0.03)
    assert np.ptp([is_wet[month::12].mean() for month in range(12)]) < 0.15
    assert agreement(found, rain) > 0.5
    assert_array_equal(found, kt.innovations(rain * 4))


def test_events_lose_the_growth_of_their_size(rng):
    t = np.arange(300)
    sales = rng.poisson(0.3, (300, 40)) * (1 + t[:, None] / 75)
    found = kt.innovations(sales)
    is_event = found > np.nanmedian(found, axis=0)
    growth = [spearmanr(t[at], v[at]).statistic for v, at in zip(found.T, is_event.T)]
    assert np.mean(growth) < 0.2  # It is 0.9 in the sales.


def test_brief_bursts_keep_their_dry_spells(rng):
    def keeps_them():
        rain = np.maximum(ar(rng.normal(size=4000), 0.9) - 1, 0)
        found = kt.innovations(rain)
        is_dry = np.convolve(rain, np.ones(15))[: len(rain)] == 0
        return np.nanstd(found[is_dry]) < 1e-9

    assert sum(keeps_them() for _ in range(20)) >= at_least(20, 0.8)


def test_rare_events_with_no_pattern_are_left_alone(rng):
    flags = rng.random((500, 60)) < 0.02
    unchanged = (kt.innovations(flags) > 0) == flags
    assert unchanged.all(axis=0).sum() >= at_least(60, 0.95)


@pytest.mark.parametrize(
    "series",
    [
        np.ones(50),
        np.arange(140) % 7 > 4,
        np.maximum(np.arange(140) % 7 - 4, 0),
        np.arange(50) / 7,
        wave(np.arange(240), 12),
        np.arange(90.0) ** 2,
    ],
)
def test_nothing_is_left_of_an_exact_series(series):
    found = kt.innovations(series)
    assert not np.nan_to_num(found).any() and not np.isnan(found[-1])


@pytest.mark.parametrize("series", [np.arange(5.0), [np.nan] * 30, [1, np.nan] * 30])
def test_too_short(series):
    with pytest.raises(ValueError, match="too few consecutive.*longer series"):
        kt.innovations(series)


@pytest.fixture
def frame(rng):
    days = pd.date_range("2020", periods=140)
    columns = {
        "sales": rng.normal(size=140).cumsum() + 9 * (days.day_of_week == 5),
        "shop": rng.choice(["a", "b"], 140),
        "visits": rng.poisson(20, 140),
    }
    return pd.DataFrame(columns, days)


def test_each_container_comes_back(frame):
    before, found = frame.copy(), kt.innovations(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert found.index.equals(frame.index) and found.columns.equals(frame.columns)
    assert found.shop.equals(frame.shop)
    pd.testing.assert_series_equal(kt.innovations(frame.sales), found.sales)
    dated = frame.reset_index()
    for table in dated, pl.from_pandas(dated), pa.Table.from_pandas(dated):
        result = kt.innovations(table)
        assert type(result) is type(table)
        assert_allclose(np.asarray(result["sales"]), found.sales)
        assert_array_equal(np.asarray(result["index"]), frame.index)
    plain = kt.innovations(frame.sales.tolist())
    for series in pl.Series("s", frame.sales), pa.array(frame.sales):
        assert type(kt.innovations(series)) is type(series)
        assert_allclose(np.asarray(kt.innovations(series)), plain)
    mixed = kt.innovations(frame.to_numpy())
    assert_array_equal(mixed[:, 1], frame.shop)
    assert_allclose(mixed[:, 0].astype(float), plain)


@pytest.mark.parametrize(
    "index, season, phase",
    [
        (pd.date_range("2020", periods=96, freq="ME"), "year", "month"),
        (pd.period_range("2020", periods=60, freq="Q"), "year", "quarter"),
        (
            pd.bdate_range("2020", periods=200).delete([9, 77, 78]),
            "week",
            "day_of_week",
        ),
        (pd.date_range("2020-10-10", periods=720, freq="h", tz="CET"), "day", "hour"),
    ],
)
def test_seasons_of_the_calendar(index, season, phase, rng):
    shocks = rng.normal(size=len(index))
    series = pd.Series(shocks + rng.normal(0, 3, 24)[getattr(index, phase)], index)
    for asked in season, [season], "auto":
        assert agreement(kt.innovations(series, season=asked), shocks) > 0.8


def test_seasons_that_are_given(rng):
    t, shocks = np.arange(800), rng.normal(size=800)
    series = shocks + 3 * wave(t, 365.25) + 3 * (t % 30 == 0)
    assert agreement(kt.innovations(series, season=[365.25, 30]), shocks) > 0.93
    left = kt.innovations(series, season=None)
    assert np.nanmean(left[::30]) > 1


@pytest.mark.parametrize(
    "season, words",
    [
        *[
            (bad, "season must be")
            for bad in ("decade", 1, np.nan, True, [12, "x"], object)
        ],
        (60, "at least 2 cycles"),
        ("week", "needs the date of every row"),
    ],
)
def test_bad_seasons(season, words, rng):
    with pytest.raises((ValueError, TypeError), match=words):
        kt.innovations(rng.normal(size=100), season=season)


def test_dates_out_of_order(frame):
    expected = kt.innovations(frame)[::-1]
    pd.testing.assert_frame_equal(kt.innovations(frame[::-1]), expected)
    pd.testing.assert_frame_equal(
        kt.innovations(frame[::-1].reset_index()), expected.reset_index()
    )


def test_a_column_of_dates_is_read_by_the_local_clock(rng):
    hours = pd.date_range("2020-02-25", periods=600, freq="h", tz="US/Eastern")
    series = pd.Series(rng.normal(5.0 * (hours.hour == 9)), hours, name="x")
    table, expected = series.reset_index(), kt.innovations(series, season="day")
    objects = table.astype({"index": object})
    for X in table, objects, pl.from_pandas(table), pa.Table.from_pandas(table):
        assert_allclose(np.asarray(kt.innovations(X, season="day")["x"]), expected)
    days = pd.DataFrame(
        {"day": pd.date_range("2020", periods=600).date, "x": series.array}
    )
    assert kt.innovations(days, season="week").day.equals(days.day)


def test_few_rows_and_many_gaps_leave_noise(rng):
    """Never as many terms as rows, whatever is missing."""
    for k in range(150):
        n = rng.choice([10, 20, 24, 60, 300])
        series = rng.normal(size=n) * 3 + rng.normal(size=n).cumsum() * rng.choice(
            [0, 30]
        )
        if n > 24:
            series[rng.random(n) < rng.choice([0.3, 0.5])] = np.nan
        if n > 60 and k % 2:
            series[::3] = np.nan
        found = kt.innovations(series, season=[None, "auto", 4][k % 3])
        assert np.nanstd(found) > 0.3
        assert np.sum(~np.isnan(found)) > np.sum(~np.isnan(series)) / 8


def test_a_panel_of_two_waves(rng):
    shocks = rng.normal(size=(200, 2))
    waves = (shocks * [30, 1]).cumsum(axis=1)
    found = kt.innovations(waves.ravel(), groups=np.arange(400) // 2)
    assert np.isnan(found[::2]).all() and agreement(found[1::2], shocks[:, 1]) > 0.95
