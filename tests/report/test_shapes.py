"""The words for the shape of a dependence."""

import numpy as np
import pandas as pd
import pytest

import sklearn_kerneltests as kt

# For x that is uniform from -1 to 1, and normal noise e: the words of a sentence, and
# those of a table's cell.
LINKS = {
    ("rises with", "rises"): lambda x, e: x + e / 2,
    ("falls with", "falls"): lambda x, e: np.exp(e / 2 - x),
    ("is U-shaped in", "U-shaped"): lambda x, e: x**2 + e / 4,
    ("is inverse U-shaped in", "inverse U-shaped"): lambda x, e: e / 4 - x**2,
    ("spreads out with", "spreads out"): lambda x, e: e * np.exp(1.5 * x),
    ("spreads less with", "spreads less"): lambda x, e: e * np.exp(-1.5 * x),
    ("spreads out at both ends of", "spreads out at both ends"): lambda x, e: e * x,
    ("spreads out in the middle of", "spreads out in the middle"): (
        lambda x, e: e * (1 - x**2)
    ),
}
EACH_LINK = pytest.mark.parametrize(("words", "cell"), list(LINKS))


def linked(rng, link, n=400):
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["other", "dose"])
    return X, pd.Series(link(X.dose, rng.normal(size=n)), name="gain")


def shape(test):
    return test.summary().lines.get("Shape")


@EACH_LINK
def test_one_pair(words, cell, rng):
    X, y = linked(rng, LINKS[words, cell])
    assert shape(kt.HSICTest().fit(X[["dose"]], y)) == f"gain {words} dose."
    y[:] = np.roll(y, 2)
    found = shape(kt.LagHSICTest(lags=3).fit(X[["dose"]], y))
    assert found == f"gain {words} dose, at lag 2."


@EACH_LINK
def test_graphs_and_screening(words, cell, rng):
    X, y = linked(rng, LINKS[words, cell])
    table = kt.DependenceGraph(alpha=0.01).fit(X.assign(gain=y)).summary().table
    shapes = dict(zip(zip(table["first"], table["second"]), table["shape"]))
    assert shapes.pop(("dose", "gain")) == cell and not any(shapes.values())
    table = kt.HSICSelector("fwe", 0.01).fit(X, y).summary().table
    assert dict(zip(table["column"], table["shape"])) == {"other": "", "dose": cell}


def test_screening_takes_the_shape_at_the_best_lag(rng):
    X, y = linked(rng, lambda x, e: np.roll(x**2, 2) - x / 10 + e / 4)
    table = kt.HSICSelector(lags=[0, 1, 2]).fit(X, y).summary().table
    assert dict(zip(table["column"], table["shape"]))["dose"] == "U-shaped"


def test_a_named_kernel_has_it_too(rng):
    X, y = linked(rng, lambda x, e: x + e)
    assert (
        shape(kt.HSICTest(kernel="rbf").fit(X[["dose"]], y)) == "gain rises with dose."
    )


@pytest.mark.parametrize("case", ["unrelated", "text", "wave"])
def test_no_shape(case, rng):
    link = {
        "unrelated": lambda x, e: e,
        "text": lambda x, e: np.where(x + e / 2 > 0, "up", "down"),
        "wave": lambda x, e: np.cos(3 * np.pi * x) + e / 2,
    }[case]
    X, y = linked(rng, link)
    for make in kt.HSICTest, kt.LagHSICTest:
        test = make().fit(X[["dose"]], y)
        assert test.reject_ == (case != "unrelated") and not shape(test)
    for many in kt.DependenceGraph().fit(X.assign(gain=y)), kt.HSICSelector().fit(X, y):
        assert "shape" not in many.summary().table and not shape(many)


@pytest.mark.parametrize("link", [lambda x: x > 1.5, lambda x: np.maximum(x - 1, 0)])
def test_a_rise_in_one_corner_is_no_curve_and_no_spread(link, rng):
    def shape():
        x, noise = rng.normal(size=(2, 500, 1))
        return kt.HSICTest().fit(x, 5 * link(x) + noise).summary().lines.get("Shape")

    found = {shape() for _ in range(10)} - {None}
    assert {words.replace(", in their innovations", "") for words in found} == {
        "y rises with X."
    }


def test_many_classes_have_no_order(rng):
    classes = rng.integers(4, size=400)
    test = kt.HSICTest().fit(rng.normal(classes)[:, None], classes)
    assert test.reject_
    assert "Shape" not in test.summary().lines
