"""Ids and a sorting are no data: a table with them gives a clean one's result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import quietly
from formulas import at_most

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression

IDS = {
    "rownames": np.arange(1, 201),
    "Unnamed: 0": np.arange(200) * 3.0,
    "PassengerId": np.arange(200) % 100,
    "user_id": [f"u{k}" for k in range(200)],
}
HALVES = np.arange(200) >= 100


def table(rng, n=200):
    return pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize(
    "test",
    [
        kt.HSICTest(random_state=0),
        kt.MMDTest(),
        kt.DependenceGraph(),
        kt.ChangePointTest(),
    ],
    ids=lambda test: type(test).__name__,
)
def test_an_id_is_not_tested(name, test, rng):
    X = table(rng)
    clean = test.fit(X, HALVES).pvalue_
    X.insert(0, name, IDS[name])
    assert test.fit(X, HALVES).pvalue_ == clean
    assert repr(name) in test.summary().lines["Data"]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_screening_keeps_no_row_counter(frame, rng):
    X = frame({"id": np.arange(200), "a": HALVES + rng.normal(size=200)})
    for selector in kt.HSICSelector(random_state=0), kt.HSICLasso(1):
        assert selector.fit(X, HALVES).get_support().tolist() == [False, True]


def test_later_ids_are_no_drift(rng):
    X = table(rng, 1200).reset_index()
    detector = kt.DriftDetector().fit(X[:1000])
    assert detector.columns_ == ["a", "b"] and not detector.test(X[1000:]).reject
    assert not kt.DriftMonitor().fit(X[:1000]).update(X[1000:])


def test_later_rows_with_no_names_may_hold_their_ids(rng):
    X = table(rng, 1400)[["a"]].reset_index()
    detector = kt.DriftDetector().fit(X[:1000])
    assert detector.test(X[1000:].values).pvalue == detector.test(X[1000:]).pvalue
    monitor = kt.DriftMonitor(relearn=True, n_reference=100).fit(X[:1000])
    X.loc[1100:, "a"] += 5
    for row in X[1000:].values:
        monitor.update(row)
    assert monitor.n_rows_ == 400 and [a.row // 100 for a in monitor.alarms_] == [1]
    monitor = kt.DriftMonitor().fit(X[:1000])
    for series in X.a[1000:1002], X.a.values[1002:1010]:
        monitor.update(series)
    assert monitor.n_rows_ == 10


@quietly
@pytest.mark.parametrize("test", [kt.JointIndependenceTest(), kt.ChangePointTest()])
def test_a_score_takes_the_columns_of_the_fit(test, rng):
    X = table(rng).assign(store_id=np.arange(200) % 50)
    renamed = X.rename(columns={"store_id": "store"})
    test.set_params(random_state=0)
    assert test.fit(X).score(X[:80]) == test.fit(renamed).score(renamed[:80])
    assert test.fit(X[:80]).score(X) == test.fit(X[["a", "b"]][:80]).score(
        X[["a", "b"]]
    )


@pytest.mark.parametrize(
    "name, values",
    [
        ("paid", np.arange(200)),
        ("store_id", HALVES * 1),
        ("index", np.arange(200) + 0.5),
        ("index", 20_000 + 7 * np.arange(200)),
    ],
)
def test_a_column_that_only_resembles_an_id_is_tested(name, values, rng):
    X = table(rng).assign(**{name: values})
    assert kt.HSICSelector(random_state=0).fit(X, HALVES).get_support()[-1]


def test_an_id_alone_is_the_question():
    assert kt.hsic_test(pd.DataFrame({"id": range(200)}), HALVES).pvalue < 1e-6


def sorted_samples(rng, shift):
    a, b = (table(rng).eval("b = a + b") for _ in range(2))
    return a.sort_values("a"), (b + [0, shift]).sort_values("a", ascending=False)


def test_samples_that_are_sorted_by_a_measurement_keep_their_power(rng):
    test = kt.MMDTest().fit(*kt.pool_samples(*sorted_samples(rng, 0.8)))
    assert test.pvalue_ < 1e-3 and test.summary().table["significant"] == [False, True]


@quietly
def test_sorted_samples_keep_their_level(rng):
    pvalues = [kt.mmd_test(*sorted_samples(rng, 0)).pvalue for _ in range(60)]
    assert np.sum(np.less(pvalues, 0.05)) <= at_most(60, 0.05)


@quietly
@pytest.mark.parametrize("clock", ["even", "by day", "events", "one after the other"])
def test_a_time_in_numbers_is_no_sorting(clock, rng):
    times = {
        "even": np.arange(600) % 300,
        "by day": np.arange(600) % 300 // 6,
        "events": rng.exponential(size=(2, 300)).cumsum(axis=1).ravel(),
        "one after the other": rng.exponential(size=600).cumsum(),
    }
    x = make_autoregression(600, coefficient=0.9, random_state=rng)
    X = np.column_stack([times[clock], x])
    assert kt.MMDTest().fit(X, np.arange(600) >= 300).n_effective_ < 200


def test_a_band_of_the_sorting_column_is_no_series(rng):
    a, b = (np.c_[x, x > 0] for x in np.sort(rng.normal(size=(2, 200))) + [[0], [0.8]])
    assert kt.mmd_test(a, b).pvalue < 1e-3


@quietly
def test_a_running_count_is_no_sorting(rng):
    stocks = (rng.random((20, 2, 300)) < 0.05).cumsum(axis=2)
    assert sum(kt.mmd_test(a, b).pvalue < 0.05 for a, b in stocks) <= at_most(20, 0.05)


def test_an_id_that_leaves_too_few_columns_is_named(rng):
    X = pd.DataFrame({"id": range(100), "a": rng.normal(size=100)})
    with pytest.raises(ValueError, match="'id'"):
        kt.DependenceGraph().fit(X)
