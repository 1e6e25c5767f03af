import subprocess
import sys

import matplotlib.pyplot as plt
import matplotlib.text
import numpy as np
import pandas as pd
import pytest
from catalogue import TESTS, each, fit, related
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import sklearn_kerneltests as kt


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def frame(rng):
    rain, sun, noise = rng.normal(size=(3, 400))
    return pd.DataFrame({"rain": rain, "sun": sun, "crop": rain * sun + noise / 3})


@each(TESTS)
def test_one_panel_for_each_sub_hypothesis(make):
    test = fit(make, *related(), n_resamples=39)
    display = kt.NullDistributionDisplay.from_estimator(test, ax=plt.gca())
    assert np.size(display.ax_) == len(getattr(test, "hypotheses_", [0]))
    assert len(display.figure_.axes) == np.size(display.ax_)


def test_the_observed_value_near_and_far(frame):
    near = kt.HSICTest().fit(frame[["rain"]], frame.sun)
    lines = kt.NullDistributionDisplay.from_estimator(near).ax_.lines
    assert_allclose(
        [line.get_xdata()[0] for line in lines], [near.threshold_, near.statistic_]
    )
    far = kt.HSICTest().fit(frame[["rain"]], frame.rain)
    ax = kt.NullDistributionDisplay.from_estimator(far).ax_
    assert ax.get_xlim()[1] < 2 * far.null_distribution_.max()
    assert f"{far.statistic_:.3g}" in ax.texts[0].get_text()


@pytest.mark.parametrize(
    ("lag", "title"), [(2, "rain leads river by 2"), (-3, "river leads rain by 3")]
)
def test_lags(frame, lag, title):
    river = pd.Series(np.roll(frame.rain, lag), name="river")
    test = kt.LagHSICTest().fit(frame[["rain"]], river)
    ax = kt.LagDisplay.from_estimator(make_pipeline(test)).ax_
    assert ax.get_title().startswith(title)
    assert_allclose([bar.get_height() for bar in ax.patches], test.statistics_)
    assert ax.lines[0].get_ydata()[0] == test.threshold_


def test_witness_picks_the_column_that_moved(frame):
    later = frame[200:].assign(sun=frame.sun + 1.5)
    test = kt.MMDTest().fit(*kt.pool_samples(frame[:200], later))
    display = kt.WitnessDisplay.from_estimator(test)
    assert display.ax_.get_xlabel() == "sun"
    assert np.corrcoef(*display.lines_[1].get_data())[0, 1] > 0.7


def test_witness_of_labels(rng):
    a, b = rng.choice(["ok", "fail"], 100), rng.choice(["ok", "ok", "ok", "fail"], 100)
    display = kt.WitnessDisplay.from_estimator(kt.MMDTest().fit(*kt.pool_samples(a, b)))
    assert dict(zip(*display.lines_[1].get_data()))["ok"] > 0


def test_graph(frame):
    graph = kt.DependenceGraph(alpha=0.005, find_v_structures=True).fit(frame)
    display = kt.DependenceGraphDisplay.from_estimator(graph)
    assert len(display.lines_) == len(graph.edges_) == 2
    assert [text.get_text() for text in display.ax_.texts] == ["", "", *frame]


def test_the_wrong_estimator():
    with pytest.raises(NotFittedError):
        kt.LagDisplay.from_estimator(kt.LagHSICTest())
    with pytest.raises(TypeError, match="needs a LagHSICTest"):
        kt.LagDisplay.from_estimator(kt.HSICTest().fit(*related()))


def test_extras_are_not_needed():
    script = """
import sys
sys.modules.update(matplotlib=None, polars=None, pyarrow=None, distributed=None)
import sklearn_kerneltests as kt
X = kt.datasets.make_autoregression(random_state=0)
kt.NullDistributionDisplay.from_estimator(kt.HSICTest().fit(X, X))
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "ImportError: Plots need matplotlib" in result.stderr


def texts(display):
    """The texts that are drawn exactly as they are written."""
    display.figure_.canvas.draw()
    found = display.figure_.findobj(matplotlib.text.Text)
    return " | ".join(text.get_text() for text in found if not text.get_parse_math())


def test_names_stay_text(frame):
    frame.columns = names = ["spend_$", "sales_$", r"$\oops$"]
    graph = kt.DependenceGraph().fit(frame)
    assert names[2] in texts(kt.DependenceGraphDisplay.from_estimator(graph))
    lags = kt.LagHSICTest().fit(frame[names[:1]], frame[names[1]])
    assert "sales_$ leads" in texts(kt.LagDisplay.from_estimator(lags))
    triple = kt.LancasterTest().fit(frame)
    shown = texts(kt.NullDistributionDisplay.from_estimator(triple))
    assert triple.hypotheses_[0] in shown


def test_groups_and_labels_stay_text(rng):
    X = pd.DataFrame({"$a_$": rng.choice(["$1_$", "$2_$"], 100)})
    test = kt.MMDTest().fit(X, rng.choice(["_control", "$_$"], 100))
    display = kt.WitnessDisplay.from_estimator(test)
    assert {"$a_$", "$1_$", "$2_$", "_control", "$_$"} <= set(
        texts(display).split(" | ")
    )


def test_panels_stay_inside_an_axes_placed_by_hand(frame):
    ax = plt.figure().add_axes((0.2, 0.3, 0.6, 0.4))
    display = kt.NullDistributionDisplay.from_estimator(
        kt.LancasterTest().fit(frame), ax
    )
    corners = np.vstack([panel.get_position().get_points() for panel in display.ax_])
    assert_allclose(
        [corners.min(axis=0), corners.max(axis=0)], [[0.2, 0.3], [0.8, 0.7]]
    )
