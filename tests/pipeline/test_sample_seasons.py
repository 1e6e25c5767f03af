"""MMDTest(season=...)."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import may_be_inconclusive, quietly
from dated import KINDS, hourly, most_alarms
from numpy.testing import assert_allclose
from vega_datasets import data

from sklearn_kerneltests import AggregatedTest, MMDTest, mmd_test, pool_samples
from sklearn_kerneltests._features.kernels import Gaussian
from sklearn_kerneltests._features.low_rank import make_gram
from sklearn_kerneltests.exceptions import KernelTestWarning, NonStationarityWarning

pytestmark = may_be_inconclusive


@pytest.mark.parametrize("width", [1, 6])
def test_the_gram_without_a_fit(width, form, rng):
    kernel = Gaussian(rng.normal(size=(150, width)))
    terms, weights = rng.normal(size=(2, 150, 3)) / 10
    moved = 1.3 * (np.eye(150) - terms @ weights.T)
    expected = moved @ kernel.tile(slice(None), slice(None)) @ moved.T
    gram = make_gram(kernel).less_fit(terms, weights, 1.3)
    assert_allclose(gram.matrix(), expected, atol=1e-5)
    assert_allclose(gram.diagonal(), expected.diagonal(), atol=1e-5)
    assert_allclose(gram.dot(terms), expected @ terms, atol=1e-4)


@quietly
@pytest.mark.parametrize("kind", KINDS)
def test_level_for_samples_at_other_points_of_the_cycle(kind, rng):
    alarms = np.zeros(2)
    for run in range(60):
        rows, start = hourly(rng, 260, kind, memory=0.5 * (run % 2)), 168 + run % 24
        for k, m in enumerate([6, 60]):
            batch = rows[start : start + m]
            pvalue = mmd_test(rows[:168], batch, season="day", random_state=0).pvalue
            alarms[k] += pvalue <= 0.05
    assert alarms.max() <= most_alarms(60)


@pytest.mark.parametrize("kind", KINDS)
def test_a_difference_shows_through_the_season(kind, rng):
    rows = hourly(rng, 600, kind, shift=1.5 * (np.arange(600) >= 400))
    X, y = pool_samples(rows[:400], rows[400:])
    assert MMDTest(season="day").fit(X, y).pvalue_ < 1e-3
    assert AggregatedTest(MMDTest(season="day", random_state=0)).fit(X, y).reject_


@pytest.mark.parametrize("convert", [lambda rows: rows, pl.from_pandas])
def test_a_column_of_dates_is_not_tested(convert, rng):
    rows = hourly(rng, 500, shift=1.0 * (np.arange(500) >= 300)).rename_axis("when")
    rows.insert(0, "w", rng.normal(size=500))
    samples = [convert(rows.reset_index()[part]) for part in np.s_[:300, 300:]]
    params = {"kernel": "adaptive", "season": "day", "random_state": 0}
    test = MMDTest(**params).fit(*pool_samples(*samples))
    assert test.pvalue_ == pytest.approx(mmd_test(rows[:300], rows[300:], **params)[1])
    assert test.pvalue_ == pytest.approx(mmd_test(*samples, **params).pvalue)
    assert test.column_pvalues_[0] == 1 and test.column_pvalues_[2] < 1e-3
    table = test.summary().table
    assert table["column"] == ["w", "x"] and table["significant"][1]
    assert table["size"][1] == pytest.approx(1, abs=0.35)


def test_the_tolerance_is_in_deviations_without_the_season(rng):
    rows = hourly(rng, 4000, shift=0.5 * (np.arange(4000) >= 2000))
    a, b = rows[:2000], rows[2000:]
    assert mmd_test(a, b, season="day", tolerance=0.25).pvalue < 0.01
    assert mmd_test(a, b, season="day", tolerance=0.7).pvalue > 0.5


def test_seattle():
    weather = pd.read_csv(data.seattle_weather.filepath, index_col=0, parse_dates=True)
    years = weather.loc["2012"], weather.loc["2015"]
    with pytest.warns(NonStationarityWarning):
        assert mmd_test(*years, season=None, random_state=0).pvalue > 0.05
    for season in "year", "auto":
        assert mmd_test(*years, season=season, random_state=0).pvalue < 0.05


def test_bad_seasons(rng):
    rows = hourly(rng, 240)
    with pytest.raises(ValueError, match="at least 2 cycles"):
        mmd_test(rows[:120], rows[120:], season="week")
    with pytest.raises(ValueError, match="has no one source of dates"):
        mmd_test(rows.to_numpy(), rows.to_numpy(), season="day")
    with pytest.raises(ValueError, match="at points that no other has"):
        mmd_test(rows[rows.index.hour < 9], rows[rows.index.hour > 11], season="day")
    with pytest.raises(ValueError, match="precomputed"):
        MMDTest(kernel="precomputed", season="day").fit(np.eye(4), [0, 0, 1, 1])


@pytest.mark.parametrize("kind", ["labels", "counts"])
def test_a_season_that_moves(kind, rng):
    rows = hourly(rng, 840, kind).assign(y=rng.normal(size=840))
    moved = rows[672:].set_axis(rows.index[672:] + pd.Timedelta("12h"))
    assert mmd_test(rows[:672], moved, season="day").pvalue < 1e-3
    test = MMDTest(kernel="adaptive", season="day").fit(
        *pool_samples(rows[:672], moved)
    )
    assert test.column_pvalues_[0] < 1e-3 < test.column_pvalues_[1]


@quietly
def test_level_at_the_peak_of_counts_that_are_mostly_zero(rng):
    dates = pd.date_range("2021", periods=360, freq="h")
    rates = 0.2 + 30 * np.maximum(np.sin((dates.hour - 6) * np.pi / 12), 0)

    def alarms():
        rows = pd.Series(rng.poisson(rates), dates)
        return (
            mmd_test(rows[:336], rows[345:351], season="day", random_state=0)[1] <= 0.05
        )

    assert sum(alarms() for _ in range(100)) <= most_alarms(100)


def test_samples_in_two_zones(rng):
    dates = pd.date_range("2021-01-01", periods=300, freq="h", tz="America/New_York")
    rows = hourly(rng, 300, dates=dates)
    with pytest.warns(KernelTestWarning, match="unlike clocks: UTC-5"):
        mmd_test(rows[:200], rows[200:].tz_localize(None), season="day")
    expected = mmd_test(rows[:200], rows[200:])
    in_utc = rows[200:].tz_convert("UTC")
    at_offset = rows[:200].tz_convert(datetime.timezone(datetime.timedelta(hours=-5)))
    as_text = [part.set_axis(part.index.astype(str)) for part in (at_offset, in_utc)]
    for samples in (rows[:200], in_utc), (at_offset, in_utc), as_text:
        assert_allclose(mmd_test(*samples), expected)


def test_a_column_that_the_calendar_fixes(rng):
    rows = hourly(rng, 600)
    night = pd.Series(np.where(rows.index.hour < 6, "night", "day"), rows.index)
    for stop in 486, 520, 600:
        assert mmd_test(night[:480], night[480:stop], season="day").pvalue > 0.5
    late = night[480:].shift(5, freq="h")
    assert mmd_test(night[:480], late, season="day").pvalue < 0.01
