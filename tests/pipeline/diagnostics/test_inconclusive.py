"""A large effect that the test sees, and does not reject on, is called inconclusive."""

import numpy as np
import pandas as pd
import pytest
from catalogue import TESTS, caught, each, fit, quietly
from currency_converter import CURRENCY_FILE
from formulas import at_least, at_most
from sklearn.datasets import load_breast_cancer

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import LowPowerWarning, NonStationarityWarning

pytestmark = quietly


def is_inconclusive(fitted):
    summary = fitted.summary()
    said = "inconclusive" in summary.lines["Verdict"]
    assert not said or any("LowPowerWarning" in text for text in summary.warnings)
    return said


def warns(call):
    return LowPowerWarning in [record.category for record in caught(call)]


@each(TESTS)
def test_every_test(make, rng):
    level = np.repeat([0, 0, 0, 5], 100)
    *X, y = rng.normal(level, size=(3, 400))
    null = "auto" if make is kt.MMDTest else "shift"
    test = fit(make, np.transpose(X), y, null=null, n_resamples=99, alpha=1e-3)
    assert test.reject_ != is_inconclusive(test)
    *X, y = rng.normal(size=(3, 400))
    assert not is_inconclusive(fit(make, np.transpose(X), y, n_resamples=99))


def test_rows_that_are_partly_sorted():
    tumours = load_breast_cancer(as_frame=True)
    given = ["mean radius", "mean texture"]
    X, y = tumours.data[["mean concave points", *given]], tumours.target
    assert kt.ConditionalHSICTest(given).fit(X, y).pvalue_ < 1e-4
    test = kt.ConditionalHSICTest(given, prewhiten=False).fit(X, y)
    assert is_inconclusive(test)
    assert test.set_params(null=kt.Rotation(memory="none")).fit(X, y).pvalue_ < 1e-4


def test_a_reference_with_one_episode(rng):
    reference, batch = rng.normal(30, 1, (604, 1)), rng.normal(90, 1, (200, 1))
    reference[400:520] += 25
    result = kt.DriftDetector().fit(reference).test(batch)
    assert result.reject or is_inconclusive(result)
    assert kt.DriftDetector().fit(rng.permutation(reference)).test(batch).reject


def test_a_lasting_change_of_spread(rng):
    rates = pd.read_csv(CURRENCY_FILE, index_col="Date", parse_dates=True).sort_index()
    returns = np.log(rates[["CHF"]]).diff()
    reference, batch = returns.loc["2012":"2014"], returns.loc["2015"]
    result = kt.DriftDetector().fit(reference).test(batch)
    assert is_inconclusive(result)
    assert result.summary().table["change"][0].startswith("spread")
    assert kt.DriftDetector().fit(rng.permutation(reference)).test(batch.values).reject


@pytest.mark.parametrize("a", [0.9, 0.95])
def test_bursts_are_seldom_inconclusive(a, rng):
    def run():
        X = make_autoregression(1000, n_features=2, coefficient=a, random_state=rng)
        bursts = np.maximum(X / X.std() - 0.5, 0)
        return warns(lambda: kt.mmd_test(*bursts.T, n_resamples=20))

    assert sum(run() for _ in range(150)) <= at_most(150, 0.02)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * np.repeat([1, 1, 5], 300),
        lambda x: np.where(np.arange(900) // 100 == 4, 0, x + 4) - 4,
        lambda x: x + np.linspace(0, 1, 900),
    ],
)
def test_a_change_within_a_sample(change, rng):
    def run():
        a, b = rng.normal(size=(2, 900))
        test = kt.MMDTest(n_resamples=20).fit(*kt.pool_samples(a, change(b)))
        return test.reject_ or is_inconclusive(test)

    assert sum(run() for _ in range(20)) >= at_least(20, 0.95)


def test_a_weak_trend_in_counts_does_not_hide_their_difference(rng):
    def run():
        a, b = rng.poisson([np.full(2000, 0.78), np.linspace(0.8, 1.6, 2000)])
        test = kt.MMDTest().fit(*kt.pool_samples(a, b))
        return test.reject_ or is_inconclusive(test)

    assert sum(run() for _ in range(20)) >= at_least(20, 0.95)


def test_a_sorted_sample_is_warned_of(rng):
    a, b = rng.normal(size=(2, 900))
    with pytest.warns(NonStationarityWarning):
        kt.mmd_test(a, np.sort(b) + 0.4)


def test_a_column_is_named_though_another_rejects(rng):
    a, b = rng.normal(size=(2, 600, 3))
    b[:, 0] += 1
    b[300:, 2] += 3
    test = kt.MMDTest(kernel="adaptive", random_state=0).fit(*kt.pool_samples(a, b))
    summary = test.summary()
    assert summary.table["significant"][::2] == [True, False]
    assert "inconclusive. The effect in column 2 is" in summary.warnings[-1]


def test_few_units(rng):
    units = np.arange(200) // 50
    x = rng.normal(units)
    test = kt.HSICTest(null=kt.SignFlips()).fit(x[:, None], x, groups=units)
    assert is_inconclusive(test) and "more units" in test.summary().warnings[-1]


def test_each_window_of_a_scan(rng):
    detector = kt.DriftDetector().fit(rng.normal(np.linspace(0, 3, 600))[:, None])
    stream = np.append(rng.normal(1.5, 1.3, 300), rng.normal(3.5, 1, 100))[:, None]
    scan = detector.scan(stream, window=100)
    assert scan.summary().table["inconclusive"] == [False, False, False, True]
    assert is_inconclusive(scan) and "row 300" in scan.summary().warnings[-1]
    assert not is_inconclusive(detector.scan(stream[:300], window=100))


def test_a_difference_within_the_tolerance_is_conclusive(rng):
    a, b = make_autoregression(3000, n_features=2, coefficient=0.5, random_state=rng).T
    assert not warns(lambda: kt.mmd_test(a, b + a.std(), tolerance=1.2))
    detector = kt.DriftDetector(tolerance=1.2).fit(a[:, None])
    assert not warns(lambda: detector.test(b[:, None] + a.std()))


def test_a_column_of_a_window_that_drifted_in_another(rng):
    reference = rng.normal(np.linspace([0, 0], [3, 0], 600))
    detector = kt.DriftDetector().fit(reference)
    batch = rng.normal([3.5, 1], size=(100, 2))
    result, scan = detector.test(batch), detector.scan(batch, window=100)
    assert result.columns == [1] and result.effect_interval[1] <= 2
    for summary in result.summary(), scan.summary():
        assert "The effect in column 0 is large" in summary.warnings[-1]
