"""ShapeDisplay."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import load
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import sklearn_kerneltests as kt

draw = kt.ShapeDisplay.from_estimator


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@pytest.fixture
def frame(rng):
    rain, sun, wind, noise = rng.normal(size=(4, 500))
    crop = rain**2 - sun / 2 + noise / 3
    return pd.DataFrame({"wind": wind, "sun": sun, "rain": rain, "crop": crop})


def colour(display, x, y):
    """At these percentiles."""
    display.figure_.canvas.draw()
    pixels = np.asarray(display.figure_.canvas.buffer_rgba()).astype(int)
    column, row = display.ax_.transData.transform((x, y)).astype(int)
    red, _, blue, _ = pixels[-row, column]
    return "red" if red > blue + 40 else "blue" if blue > red + 40 else "pale"


def test_it_is_red_where_the_rows_are(frame):
    display = draw(kt.HSICTest().fit(frame[["rain"]], frame.crop))
    assert {colour(display, *at) for at in [(4, 95), (50, 20), (96, 95)]} == {"red"}
    assert {colour(display, *at) for at in [(4, 20), (50, 95), (96, 20)]} == {"blue"}
    assert display.ax_.get_title() == "crop is U-shaped in rain"
    assert display.ax_.get_xlabel() == "percentile of rain"
    assert display.ax_.get_ylabel() == "percentile of crop"
    falling = draw(kt.HSICTest().fit(frame[["sun"]], frame.wind - frame.sun))
    assert (colour(falling, 5, 95), colour(falling, 95, 95)) == ("red", "blue")


def test_chance_is_pale(frame):
    display = draw(kt.HSICTest().fit(frame[["wind"]], frame.crop))
    assert display.title == "No plain shape is clear"
    assert_allclose(display.frequencies.mean(axis=0), 1, atol=0.01)
    assert np.abs(display.frequencies - 1).mean() < 0.2


def test_it_shows_the_best_lag(frame):
    later = pd.Series(np.roll(frame.crop, 3), name="crop")
    display = draw(kt.LagHSICTest().fit(frame[["rain"]], later), plt.gca())
    assert display.title == "crop is U-shaped in rain, at lag 3"
    assert colour(display, 4, 95) == "red" and len(plt.get_fignums()) == 1


def test_of_picks_a_column_or_an_edge(frame):
    X, y = frame.drop(columns="crop"), frame.crop
    alone = draw(kt.HSICTest().fit(X[["sun"]], y)).frequencies
    selector, graph = kt.HSICSelector().fit(X, y), kt.DependenceGraph().fit(frame)
    for fitted, of in [
        (make_pipeline(selector), "sun"),
        (graph, ("sun", "crop")),
        (graph, ["crop", "sun"]),
    ]:
        assert draw(fitted).names == ("rain", "crop")
        display = draw(fitted, of=of)
        assert display.title == "crop falls with sun"
        assert_allclose(display.frequencies, alone, atol=0.002)
    for fitted, of in [
        (kt.HSICSelector().fit(X.to_numpy(), y), 1),
        (kt.DependenceGraph().fit(frame.to_numpy()), (1, 3)),
    ]:
        assert_allclose(draw(fitted, of=of).frequencies, alone, atol=0.002)


def test_errors(frame):
    with pytest.raises(NotFittedError):
        draw(kt.HSICTest())
    graph = kt.DependenceGraph().fit(frame)
    for of in "snow", ("wind", "sun"):
        with pytest.raises(ValueError, match="no such shape.*fit HSICTest"):
            draw(graph, of=of)
    for fitted in [
        kt.HSICTest().fit(frame[["rain", "sun"]], frame.crop),
        kt.HSICTest().fit(frame[["rain"]], np.where(frame.crop > 1, "good", "poor")),
        kt.MMDTest().fit(frame[["rain"]], frame.crop > 1),
    ]:
        with pytest.raises(ValueError, match="no such shape.*single columns"):
            draw(fitted)
    assert not plt.get_fignums()


def test_names_with_dollars_stay_text(frame):
    X, y = frame[["rain"]].set_axis([r"$\rain$"], axis=1), frame.crop.rename("a_$ b_$")
    display = draw(kt.HSICTest().fit(X, y))
    display.figure_.canvas.draw()
    assert display.ax_.get_title() == r"a_$ b_$ is U-shaped in $\rain$"


def test_after_pickling(frame):
    X, y = frame[["rain"]], frame.crop
    for fitted in [
        kt.HSICTest().fit(X, y),
        kt.HSICSelector().fit(X, y),
        kt.DependenceGraph().fit(frame),
    ]:
        before, after = draw(fitted), draw(pickle.loads(pickle.dumps(fitted)))
        assert after.title == before.title
        assert_array_equal(after.frequencies, before.frequencies)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_from_before_the_shapes():
    stored = load(Path(__file__).parents[1] / "stored/samples/0.3.0.pickle")["fitted"]
    kinds = kt.HSICTest, kt.LagHSICTest, kt.DependenceGraph, kt.HSICSelector
    old = [fitted for _, fitted in stored if isinstance(fitted, kinds)]
    assert len(old) >= len(kinds)
    for fitted in old:
        with pytest.raises(ValueError, match="no such shape.*fit HSICTest"):
            draw(fitted)
