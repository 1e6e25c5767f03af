"""The plot of a series with its change points."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_kerneltests as kt

draw = kt.ChangePointDisplay.from_estimator


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_what_changed_comes_first_and_names_stay_text(rng):
    X = pd.DataFrame(rng.normal(size=(300, 6)), pd.date_range("2020", periods=300))
    X.columns = list("abcdef")
    X["$x_{$"] = np.where(np.arange(300) < 120, "$\\bad$", "<b>")
    test = kt.ChangePointTest(alpha=0.001).fit(X)
    display = draw(test, X, max_columns=2)
    display.figure_.canvas.draw()
    assert len(display.axes_) == 2 and display.ax_.get_ylabel() == "$x_{$"
    assert display.ax_.get_title().startswith("1 change point (p = ")
    assert display.ax_.lines[-1].get_xdata()[0] == X.index[120]
    assert "<b>" not in test.summary()._repr_html_()


def test_a_long_series_keeps_its_extremes(rng):
    X = rng.normal(size=(50_000, 1))
    X[20_000:] += 3
    X[777], X[5:900:7] = 40, np.nan
    pipeline = make_pipeline(StandardScaler(), kt.ChangePointTest(nan_policy="omit"))
    _, ax = plt.subplots()
    line = draw(pipeline.fit(X), X, ax).ax_.lines[0]
    assert line.get_xdata()[np.nanargmax(line.get_ydata())] == 777


def test_other_data_are_refused(rng):
    X = rng.normal(size=(100, 2))
    with pytest.raises(ValueError, match="Pass the same X"):
        draw(kt.ChangePointTest().fit(X), X[:50])
    with pytest.raises(TypeError, match="ChangePointTest"):
        draw(kt.HSICTest().fit(X, X[:, 0]), X)


def test_a_trend_has_its_lines_and_each_date_its_interval(rng):
    t = np.arange(400)
    X = (0.1 * np.abs(t - 200) + rng.normal(size=400))[:, None]
    test = kt.ChangePointTest(alpha=0.01).fit(X)
    ax = draw(test, X).ax_
    assert ax.lines[1].get_ydata() == pytest.approx([20, 0], abs=1)
    assert len(ax.patches) == len(test.change_intervals_) == 1


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_panel_is_drawn_as_its_mean(rng, is_dated):
    values = rng.normal(10, size=(8, 60)) + 3 * (np.arange(60) >= 25)
    X = pd.DataFrame({"x": values.ravel()})
    if is_dated:
        X.index = np.tile(pd.date_range("2020", periods=60), 8)
    test = kt.ChangePointTest(alpha=0.001).fit(X, groups=np.repeat(range(8), 60))
    display = draw(test, X)
    assert display.values[:, 0] == pytest.approx(values.mean(axis=0))
    assert display.change_points.tolist() == [25]
