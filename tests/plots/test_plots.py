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
    assert triple.hypotheses_[0] in shown.replace("\n", " ")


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


def test_a_null_is_named_as_one_and_the_legend_covers_nothing(frame):
    for y, verdict in [(frame.sun, "Not rejected"), (frame.crop, "Rejected")]:
        test = kt.HSICTest(alpha=0.01).fit(frame[["rain"]], y)
        ax = kt.NullDistributionDisplay.from_estimator(test).ax_
        hypothesis, result = ax.get_title().split("\n")
        assert hypothesis == f"Null hypothesis: rain is independent of {y.name}"
        assert result.startswith(f"{verdict}, p = ")
        assert "1% threshold" in legend_of(ax)
        ax.figure.canvas.draw()
        bottom = ax.get_legend().get_window_extent().y0
        assert all(
            own.get_window_extent().y1 < bottom for own in [*ax.lines, *ax.patches]
        )


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("step", "unit"),
    [
        ("MS", "month"),
        ("h", "hour"),
        ("B", "row"),
        ("2D", "row"),
        ("4W", "row"),
        ("QS", "quarter"),
    ],
)
def test_lags_have_a_unit_and_red_has_a_key(frame, step, unit):
    frame.index = pd.date_range("1990", periods=len(frame), freq=step)
    river = pd.Series(np.roll(frame.rain, 2), frame.index, name="river")
    test = kt.LagHSICTest().fit(frame[["rain"]], river)
    ax = kt.LagDisplay.from_estimator(test).ax_
    assert f"by 2 {unit}s" in ax.get_title()
    assert ax.get_xlabel().startswith(f"lag, in {unit}s")
    assert {"significant", "5% threshold, corrected"} < set(legend_of(ax))
    assert (
        "2 frames" in kt.LagDisplay.from_estimator(test, unit="frame").ax_.get_title()
    )


def test_a_witness_of_several_columns_is_a_named_curve(frame):
    later = frame[200:].assign(sun=frame.sun + 1.5)
    pooled = kt.pool_samples(frame[:200], later, names=["May", "June"])
    display = kt.WitnessDisplay.from_estimator(kt.MMDTest().fit(*pooled))
    assert legend_of(display.ax_) == ["June", "May"]
    june = display.lines_[0]
    assert june.get_marker() == "None"
    assert june.get_ydata()[0] < 0 < june.get_ydata()[-1]


def test_a_dense_graph_is_a_matrix(rng):
    X = rng.normal(size=(200, 8))
    X[:, 1:] += 2 * rng.normal(size=(200, 1))
    graph = kt.DependenceGraph().fit(X)
    display = kt.DependenceGraphDisplay.from_estimator(graph)
    (image,) = display.ax_.images
    assert_allclose(image.get_array()[1, 2], graph.effect_sizes_[1, 2])
    assert [tuple(line.get_xdata()) for line in display.lines_] == graph.edges_
    circle = kt.DependenceGraphDisplay.from_estimator(graph, kind="circle")
    assert len(circle.lines_) == len(graph.edges_) >= 21
    assert "p = 0.01" in legend_of(circle.ax_)
    with pytest.raises(ValueError, match="kind must be one of"):
        display.plot(kind="grid")


def every_display(X):
    x, y = X.iloc[:, :1], X.iloc[:, 1]
    graph = kt.DependenceGraph().fit(X)
    detector = kt.DriftDetector().fit(X[:200])
    return [
        kt.NullDistributionDisplay.from_estimator(kt.HSICTest().fit(x, y)),
        kt.NullDistributionDisplay.from_estimator(kt.LancasterTest().fit(X)),
        kt.LagDisplay.from_estimator(kt.LagHSICTest().fit(x, y)),
        kt.ShapeDisplay.from_estimator(kt.HSICTest().fit(x, y)),
        kt.SpectrumDisplay.from_estimator(kt.CrossSpectrumTest().fit(x, y)),
        kt.WitnessDisplay.from_estimator(kt.MMDTest().fit(x, y > 0)),
        kt.DependenceGraphDisplay.from_estimator(graph, kind="circle"),
        kt.DependenceGraphDisplay.from_estimator(graph, kind="matrix"),
        kt.DriftDisplay.from_estimator(detector, X[200:] + 3, window=100),
    ]


@pytest.mark.parametrize("name", ["<b>x</b>", "$x$"])
def test_a_name_stays_text_in_every_display(frame, name):
    for display in every_display(frame.rename(columns={"rain": name})):
        assert name in texts(display)
        found = display.figure_.findobj(matplotlib.text.Text)
        assert not [
            own for own in found if own.get_parse_math() and name in own.get_text()
        ]


def test_long_names_stay_inside_the_figure(frame):
    for display in every_display(frame.add_prefix("a very long name, " * 5)):
        figure = display.figure_
        figure.canvas.draw()
        drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
        assert page.contains(*drawn.min) and page.contains(*drawn.max)


def test_shared_axes_hold_every_plot(frame):
    _, axes = plt.subplots(1, 2, sharey=True)
    for ax, y in zip(axes, (frame.sun, 2 * frame.rain)):
        test = kt.LagHSICTest().fit(frame[["rain"]], y)
        kt.LagDisplay.from_estimator(test, ax)
    assert test.statistic_ < axes[0].get_ylim()[1] < 2 * test.statistic_


def test_v_structures_are_not_lost_among_many_variables(rng):
    X = rng.normal(size=(17, 17))
    graph = {"adjacency": X > 9, "pvalues": np.ones_like(X), "names": range(17)}
    display = kt.DependenceGraphDisplay(**graph, v_structures=[(0, 2, 1)])
    assert "arrows" in display.plot().ax_.get_title()
    assert "1 v-structure" in display.plot(kind="matrix").ax_.get_title()


def test_a_plot_points_to_warnings(frame):
    with pytest.warns(kt.exceptions.ResolutionWarning):
        test = kt.HSICTest(null="permutation", n_resamples=9).fit(
            frame[["rain"]], frame.crop
        )
    assert "warnings" in kt.NullDistributionDisplay.from_estimator(test).ax_.get_title()


def test_no_two_named_samples_share_a_colour(rng):
    test = kt.MMDTest().fit(rng.normal(size=(240, 1)), np.arange(240) % 12)
    display = kt.WitnessDisplay.from_estimator(test)
    assert legend_of(display.ax_)[-1] == "3 more"
    assert len({line.get_color() for line in display.lines_}) == 10
