"""The change of the mean in a summary, and the bound that covers it."""

import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from formulas import at_most
from scipy.stats import ttest_ind, ttest_rel

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression

pytestmark = quietly


def by_test(a, b, groups=None, **params):
    test = kt.MMDTest(n_resamples=19, **params)
    return test.fit(*kt.pool_samples(a, b), groups=groups).summary()


def by_detector(a, b, **params):
    a, b = map(pd.DataFrame, (a, b))
    return kt.DriftDetector(**params).fit(a).test(b).summary()


def interval(summary):
    return summary.table["mean_low"][0], summary.table["mean_high"][0]


WAYS = pytest.mark.parametrize("summarise", [by_test, by_detector])


@WAYS
@pytest.mark.parametrize("width", [1, 2])
def test_a_mean_that_a_few_values_moved_is_no_agreement(summarise, width, rng):
    a, b = rng.lognormal(size=(2, 5000, width))
    assert "agree" in summarise(a, b, tolerance=0.2).lines["Difference"]
    b[::50, 0] *= 30
    summary, change = summarise(a, b, tolerance=0.2), b[:, 0].mean() - a[:, 0].mean()
    line, (low, high) = summary.lines["Difference"], interval(summary)
    assert "agree" not in line and float(line.split()[2]) >= high / a[:, 0].std()
    assert summary.table["mean_change"][0] == pytest.approx(change)
    assert 0 < low < change < high


@WAYS
@pytest.mark.parametrize(("coefficient", "m"), [(0, 500), (0.8, 500), (0.8, 15)])
def test_coverage(summarise, coefficient, m, rng):
    def misses():
        X = make_autoregression(
            500, n_features=2, coefficient=coefficient, random_state=rng
        )
        low, high = interval(summarise(X[:, 0], X[:m, 1] + 2))
        return not low <= 2 <= high

    assert sum(misses() for _ in range(100)) <= at_most(100, 0.05)


def test_independent_rows_pairs_and_units_against_student(rng):
    a, b = rng.normal(size=(2, 3200))
    shared, units = 5 * rng.normal(size=3200), np.arange(6400) // 200
    levels = rng.normal(size=32)[units].reshape(2, -1)
    means = (levels + [a, b]).reshape(2, 16, -1).mean(axis=2)
    for summary, student in [
        (by_test(a, b), ttest_ind(b, a)),
        (by_test(a + shared, b + shared, paired=True), ttest_rel(b, a)),
        (by_test(*(levels + [a, b]), groups=units), ttest_ind(*means)),
    ]:
        ratio = np.ptp(interval(summary)) / np.ptp(student.confidence_interval())
        assert 0.7 < ratio < 1.8


@WAYS
def test_labels_constants_and_huge_numbers(summarise, rng):
    a, b = (
        pd.DataFrame(
            {"huge": x * 1e300, "same": 0.1, "label": np.where(x > 0, "p", "q")}
        )
        for x in rng.normal(size=(2, 300))
    )
    summary = summarise(a, b[:100], kernel="adaptive", tolerance=1)
    assert np.isfinite(interval(summary)).all()
    assert summary.table["mean_change"][1:] == [0, None]
    assert "agree" in summary.lines["Difference"]


def test_of_three_samples_the_mean_is_told_of_the_two_that_differ_most(rng):
    a, wide, higher = rng.normal([[0], [0], [0.4]], [[1], [6], [1]], (3, 2000))
    test = kt.MMDTest().fit(*kt.pool_samples(a, wide, higher, names=["a", "w", "h"]))
    (words,), (change,) = map(test.summary().table.get, ["change", "mean_change"])
    first, second = {"(a to w)": (a, wide), "(w to h)": (wide, higher)}[words[-8:]]
    assert change == pytest.approx(second.mean() - first.mean())


@pytest.mark.parametrize("how", ["samples", "detector", "known date"])
def test_a_season_in_the_spread_does_not_scale_the_change(how, rng):
    days, is_later = pd.date_range("2020", periods=2200), np.arange(2200) >= 880
    mean, spread = np.where(days.day_of_week > 4, [[5], [0.4]], [[16], [1.2]])
    X = pd.DataFrame({"x": rng.normal(mean + 2 * is_later, spread)}, days)
    result = {
        "samples": lambda: kt.MMDTest().fit(X, is_later),
        "detector": lambda: kt.DriftDetector().fit(X[:880]).test(X[880:]),
        "known date": lambda: kt.ChangePointTest(at=880).fit(X),
    }[how]()
    # The standard error is 0.045.
    assert result.summary().table["mean_change"][0] == pytest.approx(2, abs=0.15)
