"""GrangerTest and its function."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import quietly
from formulas import at_least, at_most
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression


def driven(rng, n=300):
    x = make_autoregression(n, random_state=rng).ravel()
    pushes = np.roll(x / x.std(), 1) ** 2 + rng.normal(size=n)
    return x, lfilter([1], [1, -0.6], pushes)


def by_pandas(frame, lags, units=None):
    """The conditional test on columns that pandas has shifted."""
    source = frame if units is None else frame.groupby(units)
    past = {
        name: pd.concat([source[name].shift(k) for k in lags], axis=1).to_numpy()
        for name in frame
    }
    x, z = past.pop("x"), np.hstack(list(past.values()))
    return kt.conditional_hsic_test(x, frame.y, z, groups=units, prewhiten=False)


@quietly
def test_it_finds_the_direction(rng):
    pairs = [driven(rng) for _ in range(20)]
    wrong = sum(kt.granger_test(y, x).pvalue <= 0.05 for x, y in pairs)
    right = sum(kt.granger_test(x, y).pvalue <= 0.05 for x, y in pairs[:8])
    assert wrong <= at_most(20, 0.05)
    assert right >= at_least(8, 0.95)


@pytest.mark.parametrize(("lags", "listed"), [(1, [1]), (2, [1, 2]), ([5, 1], [1, 5])])
@pytest.mark.parametrize("gaps", [0, 0.04])
@pytest.mark.parametrize("units", [None, np.arange(300) // 30, np.arange(300) % 10])
@quietly
def test_lags_keep_to_their_unit_and_their_step(lags, listed, gaps, units, rng):
    frame = pd.DataFrame(rng.normal(size=(300, 3)), columns=["x", "y", "w"])
    frame = frame.mask(rng.random(frame.shape) < gaps)
    test = kt.GrangerTest(lags, "w", prewhiten=False)
    test.fit(frame[["x", "w"]], frame.y, groups=units)
    assert_allclose((test.statistic_, test.pvalue_), by_pandas(frame, listed, units))


def test_a_common_cause_can_be_given(rng):
    cause, e, f = rng.normal(size=(3, 500))
    X, y = np.column_stack([cause + e / 2, cause]), np.roll(cause, 1) + f
    assert kt.GrangerTest().fit(X[:, :1], y).pvalue_ < 1e-6
    assert kt.GrangerTest(given=1).fit(X, y).pvalue_ > 1e-3


def test_growing_series(rng):
    x, noise = rng.normal(size=(2, 500))
    y = (np.roll(x, 1) + noise + 10).cumsum()
    assert kt.granger_test(x, y).pvalue < 1e-6
    assert kt.granger_test((x + 1).cumsum(), (noise + 1).cumsum()).pvalue > 1e-3


def test_gaps_in_every_window_of_lags(rng):
    x, y = driven(rng)
    x[::7] = np.nan
    with pytest.raises(ValueError, match="Use fewer lags"):
        kt.granger_test(x, y, 7, nan_policy="omit")


def test_labels(rng):
    x = rng.choice(["rain", "sun", "fog"], 300)
    y = np.where((np.roll(x, 1) == "rain") ^ (rng.random(300) < 0.2), "wet", "dry")
    assert kt.granger_test(x, y).pvalue < 1e-6


def test_the_dates_give_the_time(rng):
    x, y = (pd.Series(v, pd.date_range("2020", periods=300)) for v in driven(rng))
    assert kt.granger_test(x[::-1], y[::-1]) == kt.granger_test(x, y)
    absent = rng.random(300) < 0.1
    absent[[0, -1]] = False
    assert_allclose(
        kt.granger_test(x[~absent], y[~absent], 1),
        kt.granger_test(x.mask(absent), y.mask(absent), 1),
    )


@quietly
def test_a_mirror_of_the_targets_own_past_is_no_cause(rng):
    def pvalue(lags):
        y = lfilter([1], [1, -0.2, -0.7], rng.normal(size=300))
        return kt.granger_test(np.roll(y, 1) + rng.normal(size=300) / 2, y, lags).pvalue

    assert sum(pvalue("auto") <= 0.05 for _ in range(15)) <= at_most(15, 0.05)
    assert pvalue(1) < 1e-3


def test_a_far_lag_is_found(rng):
    x, noise = rng.normal(size=(2, 400))
    test = kt.GrangerTest().fit(x[:, None], np.roll(x, 6) + noise)
    assert test.pvalue_ < 1e-6 and test.best_lag_ == 6
    assert test.lags_[test.adjusted_pvalues_ <= 1e-3].tolist() == [6]


@pytest.mark.parametrize("lags", [0, -1, 1.5, [], [0, 1], "a", 300, 10**12])
def test_bad_lags(lags, rng):
    with pytest.raises((ValueError, TypeError), match="lag"):
        kt.granger_test(*driven(rng), lags)


def test_the_table_by_lag(rng):
    X, noise = rng.normal(size=(400, 2)), rng.normal(size=400)
    y = np.roll(X[:, 1], 3) ** 2 + noise
    test = kt.GrangerTest([1, 3, 5], random_state=0, prewhiten=False).fit(X, y)
    assert test.best_lag_ == 3 and test.lags_.tolist() == [1, 3, 5]
    past = np.column_stack([y[5 - k : -k] for k in (1, 3, 5)])
    alone = kt.conditional_hsic_test(
        X[2:-3], y[5:], past, random_state=0, prewhiten=False
    )
    assert (test.statistics_[1], test.pvalues_[1]) == pytest.approx(alone)
    assert test.adjusted_pvalues_[1] == pytest.approx(3 * alone.pvalue)
    summary = test.summary()
    assert summary.lines["Verdict"].endswith("most of all at a lag of 3 rows.")
    assert summary.table["pvalue"] == test.pvalues_.tolist()
    assert "X leads y by 3 rows" in kt.LagDisplay.from_estimator(test).ax_.get_title()
    plt.close("all")
    single = kt.GrangerTest(1).fit(X, y)
    assert (single.best_lag_, single.pvalues_.tolist()) == (1, [single.pvalue_])


@pytest.mark.filterwarnings("ignore:.*faster than a regression")
def test_a_river_is_more_than_its_own_past(rng):
    """Its noise is faint beside its level, but not beside its changes."""
    rain = (rng.random(2500) < 0.05) * rng.exponential(size=2500)
    river = lfilter([0, 1], [1, -0.995], rain + rng.normal(0, 0.01, 2500))
    assert kt.granger_test(rain, river, 3).pvalue < 1e-3
