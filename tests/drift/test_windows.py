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
        (lambda rows: rows[::-1], ["7D"], "time order"),
        (lambda rows: rows, ["soon"], "window must be a number of rows, or a duration"),
        (lambda rows: rows, ["7D", 24], "both count rows"),
        (lambda rows: rows, ["-1D"], "or longer"),
        (lambda rows: rows, ["1s"], "most of them empty"),
        (lambda rows: rows, [2.5], "integer"),
    ],
)
def test_bad_windows(change, arguments, message, detector, rng):
    with pytest.raises((TypeError, ValueError), match=message):
        detector.scan(change(events(rng, 30)), *arguments)
