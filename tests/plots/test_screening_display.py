import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sklearn_kerneltests as kt


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def data(rng):
    names = ["known", r"$\cost_$", *"abcdef"]
    frame = pd.DataFrame(rng.normal(size=(300, 8)), columns=names)
    return frame, frame.known + np.roll(frame[names[1]], 2) + rng.normal(size=300) / 2


@pytest.mark.parametrize(
    ("mode", "param"), [("fdr", 0.05), ("fwe", 0.05), ("fpr", 0.3), ("k_best", 3)]
)
def test_the_kept_columns_are_those_beyond_the_cut(mode, param, data):
    model = make_pipeline(kt.HSICSelector(mode, param), Ridge()).fit(*data)
    ax = kt.ScreeningDisplay.from_estimator(model).ax_
    cut, names = ax.lines[0].get_xdata()[0], ax.get_yticklabels()
    beyond = [
        n.get_text() for n, bar in zip(names, ax.patches) if bar.get_width() > cut
    ]
    assert sorted(beyond) == sorted(model[0].get_feature_names_out())


def test_columns_by_lags(data):
    selector = kt.HSICSelector(param=1e-3, given="known", lags=[1, 2, 12]).fit(*data)
    display = kt.ScreeningDisplay.from_estimator(selector, max_columns=4)
    assert display.ax_.get_title() == "Kept 1 of 7 columns, given known"
    assert display.ax_.get_yticklabels()[0].get_text() == r"$\cost_$"
    assert display.lag_ax_.images[0].get_array().shape == (4, 3)
    assert_allclose(display.lag_ax_.images[0].get_array()[0], selector.lag_scores_[1])
    assert_array_equal(display.lag_ax_.collections[0].get_offsets(), [[1, 0]])
    ax = plt.subplots()[1]
    assert display.plot(ax, kind="lags").lag_ax_ is ax
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "12"]


def test_what_cannot_be_plotted(data):
    with pytest.raises(TypeError, match="HSICSelector; got HSICLasso"):
        kt.ScreeningDisplay.from_estimator(kt.HSICLasso(1).fit(*data))
    with pytest.raises(ValueError, match="lags="):
        kt.ScreeningDisplay.from_estimator(kt.HSICSelector().fit(*data), kind="lags")


@pytest.mark.parametrize("lags", [None, 2])
def test_the_legend_is_clear_of_a_title_that_has_a_warning(lags, data):
    X, y = data
    with pytest.warns(UserWarning):
        selector = kt.HSICSelector(lags=lags, null="permutation", n_resamples=9).fit(
            X, y
        )
    ax = kt.ScreeningDisplay.from_estimator(selector).ax_
    ax.figure.canvas.draw()
    assert "see the warnings" in ax.get_title()
    assert ax.get_legend().get_window_extent().y1 <= ax.title.get_window_extent().y0
