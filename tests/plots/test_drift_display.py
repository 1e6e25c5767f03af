"""What DriftDisplay draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from sklearn_kerneltests import DriftDetector, DriftDisplay, HSICTest

NAMES = ["steady", "$x_{$", "<b>x</b>"]


@pytest.fixture
def frames(rng):
    reference, stream = (
        pd.DataFrame(rng.normal(size=(600, 3)), columns=NAMES) for _ in "ab"
    )
    stream.iloc[200:, 2] += 2
    stream.iloc[400:, 1] += 2
    yield reference, stream
    plt.close("all")


def test_rows_threshold_and_columns(frames):
    reference, stream = frames
    display = DriftDisplay.from_estimator(
        DriftDetector().fit(reference), stream, window=100
    )
    display.figure_.canvas.draw()
    evidence, alarms, threshold = display.ax_.lines
    assert evidence.get_xdata().tolist() == list(range(50, 600, 100))
    assert alarms.get_xdata().tolist() == [250, 350, 450, 550]
    assert threshold.get_ydata()[0] == pytest.approx(-np.log10(0.05 / 6))
    assert display.ax_.get_title().endswith("row 200")
    assert [t.get_text() for t in display.columns_ax_.get_yticklabels()] == NAMES[:0:-1]


@pytest.mark.parametrize("where", ["index", "zoned", "period", "column"])
def test_dates_survive_a_pipeline(where, frames):
    reference, stream = frames
    days = pd.date_range(
        "2020", periods=600, tz="Asia/Tokyo" if where == "zoned" else None
    )
    if where == "column":
        stream = stream.assign(day=days)
    else:
        stream = stream.set_axis(days.to_period() if where == "period" else days)
    model = make_pipeline(
        make_column_transformer(("passthrough", NAMES)), DriftDetector()
    )
    display = DriftDisplay.from_estimator(model.fit(reference), stream, window=100)
    display.figure_.canvas.draw()
    assert display.ax_.get_title().endswith("2020-07-19")


def test_no_drift_and_the_wrong_estimator(frames):
    reference, _ = frames
    _, ax = plt.subplots()
    display = DriftDisplay.from_estimator(
        DriftDetector().fit(reference), reference, ax=ax
    )
    assert display.ax_ is ax and display.columns_ax_ is None
    assert ax.get_title() == "No drift found"
    with pytest.raises(TypeError, match="DriftDetector"):
        DriftDisplay.from_estimator(
            HSICTest().fit(reference, reference["steady"]), reference
        )


@pytest.mark.parametrize(
    "axes", [lambda: None, plt.gca, lambda: plt.axes((0.1, 0.1, 0.8, 0.8))]
)
def test_many_columns_stay_on_the_figure(axes, rng):
    X = pd.DataFrame(rng.normal(size=(300, 15)))
    stream = (X + 3).assign(born=rng.permutation(pd.date_range("1970", periods=300)))
    display = DriftDisplay.from_estimator(
        DriftDetector().fit(X), stream, 100, ax=axes()
    )
    display.figure_.canvas.draw()
    assert display.columns_ax_.get_tightbbox().y0 >= 0 and display.times is None
    assert len(display.columns_ax_.get_yticks()) == 12
    plt.close("all")
