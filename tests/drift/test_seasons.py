"""DriftDetector(season=...), and where it finds the dates."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from catalogue import caught, may_be_inconclusive, quietly
from dated import KINDS, hourly, most_alarms
from scipy.signal import lfilter

from sklearn_kerneltests import DriftDetector
from sklearn_kerneltests.exceptions import KernelTestWarning

pytestmark = may_be_inconclusive


@quietly
@pytest.mark.parametrize("kind", KINDS)
def test_level_from_three_cycles(kind, rng):
    alarms = np.zeros(3)
    for run in range(80):
        rows = hourly(rng, 200, kind, memory=0.6 * (run % 2))
        detector, start = DriftDetector(season="day").fit(rows[:72]), 72 + run % 24
        alarms += [detector.score(rows[start : start + m]) > 1.301 for m in (3, 12, 96)]
    assert alarms.max() <= most_alarms(80)


@pytest.mark.parametrize("kind", KINDS)
def test_a_change_shows_through_the_season(kind, rng):
    rows = hourly(rng, 700, kind, shift=2.0 * (np.arange(700) >= 600))
    result = DriftDetector(season="day").fit(rows[:600]).test(rows[600:])
    assert result.pvalue < 1e-3 and result.columns == ["x"]
    assert "same point of the day" in result.summary().lines["Season"]


def test_a_change_is_told_without_the_season(rng):
    rows = hourly(rng, 966, shift=3.0 * (np.arange(966) >= 960))
    rows["label"] = np.where((rows.index.hour < 8), "night", "day")
    summary = DriftDetector(season="day").fit(rows[:960]).test(rows[960:]).summary()
    before, after = summary.table["change"][0].split(";")[0].split()[1::2]
    assert float(after) - float(before) == pytest.approx(3, abs=1.3)
    assert summary.table["significant"] == [True, False]
    assert summary.table["size"][1] < 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_a_season_is_found_in_the_reference(kind, rng):
    rows = hourly(rng, 530, kind)
    found, told = (DriftDetector(season=s).fit(rows[:500]) for s in ("auto", "day"))
    assert found.test(rows[500:]) == told.test(rows[500:])


def test_a_longer_cycle_is_found_too(rng):
    rows = hourly(rng, 840)
    rows["x"] += 3 * (rows.index.day_of_week >= 5)
    weekend = DriftDetector().fit(rows[:672]).test(rows[-48:])
    assert weekend.pvalue > 0.01 and "week" in weekend.summary().lines["Season"]
    assert not caught(lambda: DriftDetector(season="week").fit(rows))


@quietly
def test_no_season_is_seen_in_noise(rng):
    def has_season():
        noise = hourly(rng, 500, memory=0.7, dates=pd.DatetimeIndex(["2021"] * 500))
        noise.index = pd.date_range("2021", periods=500, freq="h")
        return "Season" in DriftDetector().fit(noise).test(noise[:9]).summary().lines

    assert sum(has_season() for _ in range(40)) <= 2


@quietly
def test_hourly_weather_has_no_monthly_season(rng):
    """Its fronts pass in a few days, and two or three months can seem to share them."""
    hours, found = pd.date_range("2024", periods=2000, freq="h"), 0
    pole = 0.985 * np.exp(2j * np.pi / 150)
    for _ in range(12):
        x = lfilter([1], np.poly([pole, pole.conjugate()]).real, rng.normal(size=2500))
        X = pd.DataFrame({"pressure": x[500:]}, hours).mask(rng.random((2000, 1)) < 0.1)
        result = DriftDetector().fit(X).test(X[-200:])
        found += "month" in result.summary().lines.get("Season", "")
    assert found <= 2


def test_hourly_rows_show_a_peak_at_the_end_of_the_month(rng):
    hours = pd.date_range("2023", "2023-07-31 23:00", freq="h")
    X = pd.DataFrame({"x": rng.normal(size=len(hours)) + 3 * hours.is_month_end}, hours)
    assert DriftDetector().fit(X[:"2023-06-30"]).test(X[-24:]).pvalue > 0.01


def test_the_local_clock_counts_across_a_clock_change(rng):
    dates = pd.date_range("2021-03-01", periods=1200, freq="h", tz="Europe/Berlin")
    rows = hourly(rng, 1200, dates=dates)
    detector, summer = DriftDetector(season="day").fit(rows[:600]), rows[700:]
    result = detector.test(summer)
    assert result.pvalue > 1e-3
    assert detector.test(summer.tz_convert("Asia/Tokyo")) == result
    late = summer.set_axis(summer.index + pd.Timedelta("1h"))
    assert detector.test(late).pvalue < 0.01
    with pytest.warns(KernelTestWarning, match="unlike clocks: UTC\\+1, no zone"):
        assert detector.test(summer.tz_localize(None)) == result


def _as_text(rows):
    return rows.assign(when=rows["when"].astype(str))


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    "convert",
    [
        lambda rows: rows,
        _as_text,
        lambda rows: _as_text(rows).set_index("when"),
        pl.from_pandas,
        lambda rows: pl.from_pandas(_as_text(rows)),
        pa.Table.from_pandas,
    ],
)
def test_dates_from_any_library(convert, zone, rng):
    dates = pd.date_range("2021-03-01", periods=500, freq="h", tz=zone, name="when")
    rows = hourly(rng, 500, dates=dates, shift=3.0 * (np.arange(500) > 430))
    expected = DriftDetector(season="day").fit(rows[:400]).scan(rows[400:], "1D")
    reference, stream = (
        convert(part.reset_index()) for part in (rows[:400], rows[400:])
    )
    detector = DriftDetector(season="day").fit(reference)
    scan = detector.scan(stream, "1D")
    assert detector.columns_ == ["x"]
    assert scan.pvalues == pytest.approx(expected.pvalues)
    assert scan.first_alarm_time == expected.first_alarm_time == dates[431 + (not zone)]


def test_periods_and_months(rng):
    months = pd.period_range("2000-01", periods=132, freq="M")
    rows = pd.DataFrame({"x": rng.normal(5.0 * (months.month == 12))}, index=months)
    detector = DriftDetector(season="year").fit(rows[:120])
    assert detector.test(rows[-2:]).pvalue > 1e-3
    assert detector.test(rows[-1:] - 6).reject


@quietly
def test_irregular_times_and_gaps(rng):
    def draw(n):
        seconds = np.sort(rng.integers(n * 3600, size=n))
        rows = hourly(rng, n, dates=pd.to_datetime(seconds, unit="s"))
        return rows.mask(rng.random((n, 1)) < 0.2)

    fits = (
        DriftDetector(season="day", nan_policy="omit").fit(draw(200)) for _ in range(40)
    )
    pvalues = np.array([[d.test(draw(30) + s).pvalue for s in (0, 2)] for d in fits])
    assert (pvalues[:, 0] <= 0.05).sum() <= most_alarms(40)
    assert (pvalues[:, 1] <= 0.05).mean() > 0.85


def test_hours_that_the_reference_never_had(rng):
    rows = hourly(rng, 720)
    by_day = rows.between_time("8:00", "17:00")
    detector = DriftDetector(season="day").fit(by_day[:250])
    with pytest.warns(KernelTestWarning, match="28 rows, first row 0, are at points"):
        assert detector.test(rows[-48:]) == detector.test(by_day[-20:])
    with pytest.raises(ValueError, match="Every row of X is at points"):
        detector.test(rows[-3:])


@quietly
def test_the_reference_has_not_drifted_from_itself(rng):
    """Its rows lie nearer to the fitted season than new ones do."""
    dates = pd.date_range("2021", periods=504, freq="h")
    rows = pd.DataFrame(np.tile(rng.normal(0, 5, (168, 2)), (3, 1)), index=dates)
    rows += rng.normal(size=rows.shape)
    assert DriftDetector(season="week").fit(rows).test(rows).pvalue > 0.05


def test_a_column_that_the_calendar_fixes(rng):
    rows = hourly(rng, 600)
    rows = rows.assign(hour=rows.index.hour, night=rows.index.hour < 6)
    detector = DriftDetector(season="day").fit(rows[:480])
    assert detector.test(rows[483:500]).pvalue > 1e-3
    assert detector.test(rows[480:].assign(night=False)).columns == ["night"]


def test_a_seasonal_detector_is_stored_as_plain_values(rng):
    rows = hourly(rng, 300).assign(y=hourly(rng, 300, "labels")["x"])
    detector = DriftDetector(season="day", nan_policy="include").fit(rows[:240])
    before, stored = rows.copy(), pickle.dumps(detector)
    assert b"sklearn_kerneltests." not in stored
    dumped = skops.io.dumps(detector)
    trusted = skops.io.get_untrusted_types(data=dumped)
    for loaded in pickle.loads(stored), skops.io.loads(dumped, trusted=trusted):
        assert loaded.test(rows[240:]) == detector.test(rows[240:])
    pd.testing.assert_frame_equal(rows, before)


@pytest.mark.parametrize(
    ("season", "change", "message"),
    [
        ("week", lambda rows: rows, "at least 2 cycles.* span 1.2"),
        ("decade", lambda rows: rows, "season must be None, 'day'"),
        ("day", lambda rows: rows.to_numpy(), "X has no one source"),
        ("day", lambda rows: rows[::24], "2 or more points of each day"),
        (
            "day",
            lambda rows: rows.set_axis([pd.NaT, *rows.index[1:]]),
            "first at row 0",
        ),
        ("day", lambda rows: rows.reset_index()[["index"]], "'index' of X holds dates"),
    ],
)
def test_bad_seasons(season, change, message, rng):
    with pytest.raises((TypeError, ValueError), match=message):
        DriftDetector(season=season).fit(change(hourly(rng, 200)))


def test_a_column_of_dates_out_of_order(rng):
    rows = pd.DataFrame({"x": rng.normal(size=100)})
    rows["when"] = rng.permutation(pd.date_range("2021", periods=100))
    batch = rows[:30].assign(x=rng.normal(size=30))
    shuffled, ordered = (
        DriftDetector().fit(X) for X in (rows, rows.sort_values("when"))
    )
    assert shuffled.test(batch) == ordered.test(batch)


@pytest.mark.parametrize("kind", ["labels", "counts"])
def test_a_season_that_moves(kind, rng):
    rows = hourly(rng, 840, kind)
    moved = rows[672:].set_axis(rows.index[672:] + pd.Timedelta("12h"))
    for params in {}, {"kernel": "auto"}, {"tolerance": 0.1}:
        assert DriftDetector(season="day", **params).fit(rows[:672]).test(moved).reject


def test_daily_rows_that_come_late(rng):
    late = pd.to_timedelta(rng.integers(600, size=200), "s")
    dates = pd.date_range("2024-01-01 23:55", periods=200) + late
    rows = pd.DataFrame({"x": rng.normal(4.0 * (np.arange(200) % 7 > 4))}, index=dates)
    detector = DriftDetector(season="week").fit(rows[:140])
    assert detector.test(rows[140:].shift(2, freq="h")) == detector.test(rows[140:])


def test_a_reference_whose_zone_has_no_name(rng):
    dates = pd.date_range("2021-01-01", periods=300, freq="h", tz="America/New_York")
    rows = hourly(rng, 300, dates=dates)
    detector = DriftDetector(season="day").fit(rows.set_axis(dates.astype(str))[:240])
    assert detector.test(rows[240:].tz_convert("UTC")) == detector.test(rows[240:])


def test_the_level_at_the_hours_when_labels_vary_most(rng):
    dates = pd.date_range("2024", periods=144 * 30, freq="10min")
    is_busy, alarms = (dates.hour >= 2) & (dates.hour < 6), 0
    for _ in range(5):
        is_on = is_busy & (rng.random(len(dates)) < 0.5)
        rows = pd.DataFrame({"x": np.where(is_on, "on", "off")}, dates)
        detector = DriftDetector(season="day").fit(rows[:1440])
        nights = (rows[start : start + 24] for start in range(1452, len(rows), 144))
        alarms += sum(detector.score(night) > 1.301 for night in nights)
    assert alarms <= most_alarms(100)
