"""Windows of the calendar, against pandas' own."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from numpy.testing import assert_array_equal

from sklearn_kerneltests import DriftDetector, DriftDisplay

pytestmark = quietly


@pytest.fixture
def detector(rng):
    return DriftDetector().fit(pd.DataFrame({"x": rng.normal(size=400)}))


def events(rng, days, zone=None):
    seconds = np.sort(rng.integers(days * 86_400, size=300))
    dates = pd.Timestamp("2021-03-10 07:00", tz=zone) + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"x": rng.normal(size=300)}, index=dates)


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize(
    ("window", "rule", "days"),
    [
        ("5h", "5h", 20),
        ("1D", "1D", 25),
        ("2 days", "2D", 15),
        (datetime.timedelta(hours=12), "12h", 20),
        (np.timedelta64(9, "h"), "9h", 20),
        (pd.Timedelta("30h"), "30h", 30),
        ("W", "W", 70),
        ("W-WED", "W-WED", 70),
        ("M", "MS", 300),
        ("MS", "MS", 300),
        (pd.offsets.MonthEnd(), "MS", 300),
        ("Q", "QS", 700),
        ("YS", "YS", 900),
        ("2W", "2W", 100),
        ("2ME", "2ME", 400),
        ("2MS", "2MS", 400),
        ("SME", "SME", 150),
        ("BME", "BME", 300),
        ("B", "B", 20),
        ("2QE", "2QE", 900),
    ],
)
def test_windows_are_those_of_pandas(window, rule, days, zone, detector, rng):
    stream = events(rng, days, zone)
    scan, sizes = detector.scan(stream, window), stream.resample(rule).size().to_numpy()
    assert_array_equal(scan.n_rows, sizes)
    assert_array_equal(scan.starts, sizes.cumsum() - sizes)
    assert_array_equal(np.isnan(scan.pvalues), sizes == 0)
    k = sizes.argmax()
    assert scan.pvalues[k] == detector.test(stream[scan.starts[k] :][: sizes[k]]).pvalue


def test_overlapping_windows(detector, rng):
    stream = pd.DataFrame({"x": rng.normal(size=20)}, pd.date_range("2021", periods=20))
    scan = detector.scan(stream, "7D", step="5D")
    assert scan.starts.tolist() == [0, 5, 10, 15] and scan.n_rows.tolist() == [
        7,
        7,
        7,
        5,
    ]


@pytest.mark.parametrize(
    ("window", "step", "length"),
    [
        ("W", "D", {"days": 7}),
        ("2W", "W", {"days": 14}),
        ("W", "36h", {"days": 7}),
        ("MS", "W", {"months": 1}),
        ("ME", "5D", {"months": 1}),
        ("QS", "MS", {"months": 3}),
        (pd.DateOffset(days=10), None, {"days": 10}),
        (pd.DateOffset(months=1), None, {"months": 1}),
        ("2Q", "ME", {"months": 6}),
    ],
)
def test_overlapping_periods_are_whole(window, step, length, detector, rng):
    days = 40 if window == "W" else 300
    stream = events(rng, days)
    scan = detector.scan(stream, window, step)
    opens, closes = map(pd.DatetimeIndex, scan.periods.T)
    assert (closes == opens + pd.DateOffset(**length)).all()
    assert opens[0] <= stream.index[0] and closes[-2] <= stream.index[-1] < closes[-1]
    assert_array_equal(
        scan.n_rows, np.diff(stream.index.searchsorted(scan.periods)).T[0]
    )


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize("window", [100, "W", pd.Timedelta("5D")])
def test_a_dated_scan_with_an_alarm_under_skops(window, zone, detector, rng):
    io = pytest.importorskip("skops.io")
    scan = detector.scan(events(rng, 20, zone) + 5, window)
    stored = io.dumps(scan)
    loaded = io.loads(stored, trusted=io.get_untrusted_types(data=stored))
    assert isinstance(loaded.first_alarm_time, pd.Timestamp)
    assert loaded.first_alarm_time == scan.first_alarm_time
    assert str(loaded.first_alarm_time.tz) == str(zone)
    assert str(loaded.summary()) == str(scan.summary())


def test_an_empty_window_is_shown_as_empty(detector, rng):
    dates = pd.date_range("2021", periods=240, freq="h")
    stream = pd.DataFrame({"x": rng.normal(3.0 * (dates.day >= 8))}, index=dates)
    stream = stream[~dates.day.isin([3, 4])]
    scan = pickle.loads(pickle.dumps(detector.scan(stream, "D")))
    assert scan.first_alarm == 120
    assert scan.first_alarm_time == pd.Timestamp("2021-01-08")
    assert scan.adjusted_pvalues[-1] == 8 * scan.pvalues[-1]
    summary = scan.summary()
    assert summary.table["date"][2:4] == ["2021-01-03", "2021-01-04"]
    assert summary.table["pvalue"][2:4] == [None, None]
    assert summary.table["change"][2:4] == ["empty", "empty"]
    assert "2 windows" in summary.lines["Empty"] and "nan" not in str(summary)
    display = DriftDisplay.from_estimator(detector, stream, window="D")
    display.figure_.canvas.draw()
    assert display.ax_.get_title().endswith("2021-01-08")
    assert "empty" in display.ax_.get_legend_handles_labels()[1]


def test_a_shorter_last_window_is_drawn_so(detector, rng):
    stream = events(rng, 9)[:250]
    display = DriftDisplay.from_estimator(detector, stream, 100)
    assert display.times[-1, 1] == stream.index[-1]
    display = DriftDisplay.from_estimator(detector, stream.to_numpy(), 100)
    assert display.ax_.lines[0].get_xdata().tolist() == [50, 150, 225]


def test_windows_of_rows_have_dates_too(detector, rng):
    stream = events(rng, 9)
    assert detector.scan(stream, 100).first_alarm_time is None
    stream.iloc[200:] += 3
    assert detector.scan(stream, 100).first_alarm_time == stream.index[200]
    assert detector.scan(stream.to_numpy(), 100).first_alarm_time is None


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda rows: rows.to_numpy(), ["7D"], "X has no one source"),
        (lambda rows: rows, ["soon"], "window must be a number of rows, or a duration"),
        (lambda rows: rows, ["7D", 24], "both count rows"),
        (lambda rows: rows, ["-1D"], "from a microsecond"),
        (lambda rows: rows, ["0MS"], "from a microsecond"),
        (lambda rows: rows, ["10000YS"], "to a century"),
        (lambda rows: rows, ["D", "10000000000000W"], "step must.*to a century"),
        (lambda rows: rows, [datetime.timedelta.max], "to a century"),
        (lambda rows: rows, [np.timedelta64(2**60, "D")], "to a century"),
        (lambda rows: rows, [np.timedelta64("NaT", "D")], "to a century"),
        (lambda rows: rows, [pd.DateOffset(seconds=1)], "most of them empty"),
        (lambda rows: rows, ["1s"], "most of them empty"),
        (lambda rows: rows, [2.5], "integer"),
    ],
)
def test_bad_windows(change, arguments, message, detector, rng):
    with pytest.raises((TypeError, ValueError), match=message):
        detector.scan(change(events(rng, 30)), *arguments)


def test_a_stream_that_runs_newest_first(detector, rng):
    stream = events(rng, 30)
    forwards, backwards = (detector.scan(rows, "7D") for rows in (stream, stream[::-1]))
    assert backwards.pvalues == pytest.approx(forwards.pvalues)
