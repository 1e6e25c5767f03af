"""ChangePointTest: its level, its places, its words and its warnings."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import caught, quietly
from formulas import assert_level, at_least, at_most
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
    LowPowerWarning,
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)


def noise(rng, n, memory=0.0, d=1):
    shocks = rng.normal(size=(n + 200, d)) * (1 - memory**2) ** 0.5
    return lfilter([1], [1, -memory], shocks, axis=0)[200:]


def steps(n, cuts, levels):
    return np.array(levels)[np.searchsorted(cuts, np.arange(n), "right"), None]


def fit(X, **params):
    return kt.ChangePointTest(random_state=0, **params).fit(X)


def warned(X, **params):
    return {record.category for record in caught(lambda: fit(X, **params))}


def mixed(rng, n=600):
    columns = {
        "level": noise(rng, n, 0.5)[:, 0],
        "amount": np.exp(noise(rng, n)[:, 0]) * 1e6,
        "flag": rng.random(n) < 0.05,
        "town": rng.choice(["Ayr", "Bath", "Cork"], n),
        "fee": 9.99,
    }
    return pd.DataFrame(columns, pd.date_range("2020", periods=n))


@quietly
@parametrize_with_checks(
    [kt.ChangePointTest(), kt.ChangePointTest("auto", "permutation", n_resamples=19)]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@quietly
def test_level_on_stationary_series(rng):
    kinds = [
        lambda: noise(rng, 400),
        lambda: noise(rng, 400, 0.9),
        lambda: np.maximum(noise(rng, 400, 0.9) - 0.5, 0),
        lambda: rng.random((400, 1)) < 0.02,
        lambda: (rng.random((5000, 1)) < 0.001) * 1.0,
    ]
    assert_level([sum(fit(draw()).reject_ for _ in range(160)) for draw in kinds], 160)


@quietly
def test_level_on_mixed_tables(rng):
    assert sum(fit(mixed(rng, 300)).reject_ for _ in range(40)) <= at_most(40, 0.05)


@quietly
@pytest.mark.parametrize("d", [1, 3])
def test_permutations_are_exact(rng, d):
    tests = (
        fit(
            rng.exponential(size=(40, d)), null="permutation", n_resamples=39, alpha=0.2
        )
        for _ in range(120)
    )
    assert at_least(120, 0.2) <= sum(t.reject_ for t in tests) <= at_most(120, 0.2)


@quietly
@pytest.mark.parametrize(
    ("null", "size", "power"),
    [("auto", 1, 0.97), ("auto", 0.5, 0.75), ("permutation", 0.5, 0.8)],
)
def test_power(rng, null, size, power):
    draws = (noise(rng, 300) + steps(300, [150], [0, size]) for _ in range(50))
    found = sum(fit(X, null=null, n_resamples=99).reject_ for X in draws)
    assert found >= at_least(50, power)


@pytest.mark.parametrize("n", [300, 5003, 200_000])
@pytest.mark.parametrize("memory", [0, 0.8])
def test_large_steps_are_placed_to_the_row(rng, n, memory):
    cuts = [n // 5 + 1, n // 2 + 7, n - n // 4]
    test = fit(noise(rng, n, memory) + steps(n, cuts, [0, 8, -1, 7]), alpha=0.001)
    assert test.change_points_.tolist() == cuts
    assert_array_equal(test.labels_, steps(n, cuts, range(4))[:, 0])


@pytest.mark.parametrize("null", ["auto", "permutation"])
def test_exact_states_have_change_points(null):
    cuts = [40, 90, 200]
    test = fit(steps(300, cuts, [0.1, 0.7, 0.3, 0.1]), null=null)
    assert test.change_points_.tolist() == cuts


@quietly
def test_a_step_that_takes_some_rows_or_lies_under_a_cycle(rng):
    level, cycle = steps(600, [250], [0.0, 6]), 3 * np.sin(np.arange(600) / 2)[:, None]
    for mean in uniform_filter1d(level, 15, axis=0), level + cycle:
        cuts = fit(mean + noise(rng, 600, 0.7)).change_points_
        assert len(cuts) and np.abs(cuts - 250).min() <= 8


def test_each_change_has_its_date_and_its_column(rng):
    X = mixed(rng)
    X.iloc[200:, 0] += 6
    X.iloc[400:, 3] = "Derry"
    before, test = X.copy(), fit(X, alpha=0.001)
    table = test.summary().table
    assert table["start"] == [200, 400] and table["column"] == ["level", "town"]
    assert table["date"] == ["2020-07-19", "2021-02-04"]
    assert "mean" in table["change"][0] and "Derry" in table["change"][1]
    assert table["size"][0] == pytest.approx(6, abs=1)
    assert test.effect_size_ == max(table["size"])
    assert (test.column_pvalues_ < 0.001).tolist() == [True, False, False, True, False]
    assert repr(pickle.loads(pickle.dumps(test)).summary()) == repr(test.summary())
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize("null", ["auto", "permutation"])
def test_a_change_of_relation_alone(rng, null):
    X = noise(rng, 500, d=4)
    X[:, 3] = steps(500, [300], [0.8, -0.8])[:, 0] * X[:, 1] + 0.6 * X[:, 3]
    test = fit(X, null=null, n_resamples=199, alpha=0.01)
    (cut,), table = test.change_points_, test.summary().table
    assert abs(cut - 300) <= 8 and test.column_pvalues_.min() > 0.01
    assert table["column"] == ["column 1 and column 3"]
    assert table["change"][0].startswith("correlation from 0.")


@quietly
def test_a_small_change_in_every_column(rng):
    X = noise(rng, 400, d=30) + steps(400, [160], [0, 0.35])
    assert abs(fit(X, alpha=0.01).change_points_ - 160).max() <= 5


@pytest.mark.parametrize("kernel", ["rbf", "linear", "laplacian", "distance"])
def test_one_kernel_on_all_the_columns(rng, kernel):
    test = fit(noise(rng, 300, d=2) + steps(300, [100], [0, 6]), kernel=kernel)
    assert 100 in test.change_points_ and test.column_pvalues_ is None


def test_containers_units_and_workers_change_nothing(rng):
    X = noise(rng, 200, d=2) + steps(200, [80], [0, 5])
    plain = fit(X)
    others = X * [1e-150, 1e150], sparse.csr_matrix(X), pl.DataFrame(X), X.tolist()
    for test in *map(fit, others), fit(X, n_jobs=2):
        assert_allclose(np.log(test.pvalue_), np.log(plain.pvalue_), rtol=0.01)
        assert_array_equal(test.change_points_, plain.change_points_)
    pipeline = make_pipeline(StandardScaler(), kt.ChangePointTest())
    assert_array_equal(pipeline.fit_predict(X), plain.labels_)
    assert fit(pd.Series(X[:, 0], name="x")).summary().table["column"] == ["x"]


def test_a_column_of_dates_gives_the_time(rng):
    X = pd.DataFrame({"x": (noise(rng, 200) + steps(200, [80], [0, 8]))[:, 0]})
    X.insert(0, "day", pd.date_range("2020", periods=200).astype(str))
    test = fit(X)
    assert test.summary().table["date"] == ["2020-03-21"]
    assert test.column_pvalues_[0] == 1 and test.column_pvalues_[1] < 1e-6
    newest_first = fit(X[::-1])
    assert newest_first.summary().table["date"] == ["2020-03-21"]
    assert newest_first.change_points_.tolist() == [119]
    assert_array_equal(newest_first.labels_, test.labels_[::-1])


def test_gaps_keep_their_rows(rng):
    X = noise(rng, 600, d=3)
    X[:, :1] += steps(600, [400], [0, 8])
    X[50:250, 0] = np.nan
    X[rng.random(600) < 0.9, 1] = np.nan
    with pytest.raises(ValueError, match="nan_policy"):
        fit(X, nan_policy="raise")
    assert fit(X, nan_policy="omit", alpha=0.001).change_points_.tolist() == [400]
    test = fit(X, alpha=0.001)
    assert test.change_points_.tolist() == [50, 250, 400]
    assert "missing" in test.summary().table["change"][0]


@quietly
@pytest.mark.parametrize("holds", ["numbers", "labels"])
def test_a_season_is_taken_out(rng, holds):
    n = 1461
    x = (noise(rng, n, 0.3) + steps(n, [800], [0, 4]))[:, 0]
    x += 2 * np.sin(np.arange(n) * 2 * np.pi / 365.25)
    column = x if holds == "numbers" else np.where(x > 2, "high", "low")
    X = pd.DataFrame({"x": column}, pd.date_range("2020", periods=n))
    assert "year" in fit(X).summary().lines["Season"]
    cuts = fit(X, alpha=0.01).change_points_
    # Labels show nothing while the season holds them at one value.
    assert np.abs(cuts - 800).min() <= (5 if holds == "numbers" else 100)
    assert len(cuts) == 1 or holds == "labels"


@quietly
def test_a_curve_or_a_walk_has_no_silent_date(rng):
    t = np.linspace(0, 1, 500)[:, None]
    kinds = [
        lambda: noise(rng, 500).cumsum(axis=0),
        lambda: np.exp(3 * t + noise(rng, 500) / 10),
    ]
    for draw in kinds:
        tests = [fit(draw()) for _ in range(20)]
        summaries = [test.summary() for test in tests]
        assert sum(not s.warnings for s in summaries) <= at_most(20, 0.05)
        named = sum("NonStationarity" in "".join(s.warnings) for s in summaries)
        assert named >= at_least(20, 0.9)
        assert sum(len(t.change_points_) > 0 for t in tests) <= at_most(20, 0.1)


@quietly
def test_a_large_step_is_found_or_inconclusive(rng):
    for _ in range(20):
        test = fit(noise(rng, 300, 0.9) + steps(300, [150], [0, 2.5]))
        assert test.reject_ or "inconclusive" in test.summary().lines["Verdict"]


def test_a_counter_hides_no_change(rng):
    X = np.hstack([np.arange(300)[:, None], noise(rng, 300) + steps(300, [70], [0, 6])])
    test = fit(X)
    assert test.change_points_.tolist() == [70]
    assert "trend in column 0" in test.summary().lines["Data"]


def test_other_warnings(rng):
    assert SerialDependenceWarning in warned(noise(rng, 300, 0.8), null="permutation")
    assert ResolutionWarning in warned(
        noise(rng, 50), null="permutation", n_resamples=9
    )
    assert warned(noise(rng, 8)) == {KernelTestWarning}
    X = noise(rng, 100, d=2)
    X[5:, 1] = np.nan
    assert KernelTestWarning in warned(X, nan_policy="omit")
    assert not warned(np.ones((50, 2))) and fit(np.ones((50, 2))).pvalue_ == 1
    assert not warned(noise(rng, 500)) & {LowPowerWarning, NonStationarityWarning}


def test_the_warning_of_a_drifting_reference_points_here(rng):
    ramp = np.linspace(0, 8, 400)[:, None] + noise(rng, 400)
    with pytest.warns(NonStationarityWarning, match="ChangePointTest"):
        kt.DriftDetector().fit(ramp)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"null": "shift"}, "'auto' or 'permutation'"),
        ({"kernel": "precomputed"}, "needs the columns themselves"),
        ({"season": "year"}, "needs the date of every row"),
        ({"alpha": 2}, "alpha"),
        ({"nan_policy": "drop"}, "nan_policy"),
    ],
)
def test_bad_parameters(rng, params, message):
    with pytest.raises(ValueError, match=message):
        fit(noise(rng, 50), **params)


@pytest.mark.parametrize("spread", [0, 1])
def test_very_many_sharp_steps(rng, spread):
    cuts = rng.integers(60, 140, 40).cumsum()
    X = steps(cuts[-1], cuts, np.arange(40) % 2 * 8.0) + spread * noise(rng, cuts[-1])
    assert_array_equal(fit(X, alpha=0.001).change_points_, cuts[:-1])


@pytest.mark.parametrize(("n", "gap"), [(4000, 10), (4000, 25), (400, 6)])
def test_nearby_steps_in_two_columns(rng, n, gap):
    cuts = [n // 2, n // 2 + gap]
    X = noise(rng, n, d=2) + 10 * (np.arange(n)[:, None] >= cuts)
    assert fit(X, alpha=0.001).change_points_.tolist() == cuts


@pytest.mark.parametrize("gap", [1, 3, 30])
def test_a_gap_at_the_change_loses_neither_the_row_nor_the_column(rng, gap):
    X = noise(rng, 400, d=2) + steps(400, [200], [0, 10])
    X[200 : 200 + gap, 0] = np.nan
    table = fit(X, nan_policy="omit", alpha=0.001).summary().table
    assert table["start"] == [200, 200] and sorted(table["column"]) == [0, 1]


def test_a_ramp_gets_no_place_and_a_missing_date_its_row(rng):
    assert fit(np.arange(300.0)[:, None]).pvalue_ == 1
    dates = pd.date_range("2020", periods=200).where(np.arange(200) != 80)
    X = pd.DataFrame(noise(rng, 200) + steps(200, [80], [0, 9]), dates)
    assert "at row 80" in fit(X).summary().lines["Verdict"]


def test_permutations_resolve_one_column_among_many(rng):
    X = noise(rng, 200, d=60)
    X[120:, 7] += 2
    test = fit(X, null="permutation", n_resamples=39, alpha=0.025)
    assert np.flatnonzero(test.column_pvalues_ <= 0.025).tolist() == [7]
    assert fit(X, null=kt.Permutation("exponential"), n_resamples=39).pvalue_ < 0.01


@quietly
@pytest.mark.parametrize("null", ["auto", "permutation"])
def test_columns_that_are_constant_on_the_complete_rows(null):
    X = np.zeros((60, 2))
    X[:20], X[:10, 1], X[10:20, 0] = 1, np.nan, np.nan
    assert 0 < fit(X, null=null, nan_policy="omit", n_resamples=99).pvalue_ <= 1


@quietly
def test_a_new_relation_among_many_columns_is_found_or_inconclusive(rng):
    told = 0
    for _ in range(12):
        X = noise(rng, 300, d=10)
        X[150:, 1] = 0.8 * X[150:, 0] + 0.6 * X[150:, 1]
        test = fit(X)
        told += test.reject_ or "inconclusive" in test.summary().lines["Verdict"]
    assert told >= at_least(12, 0.9)


@quietly
def test_a_small_step_soon_after_a_large_one(rng):
    means = (np.arange(400)[:, None] >= [200, 230]) * [8, 1]
    tests = (fit(means + noise(rng, 400, d=2)) for _ in range(20))
    assert sum(len(test.change_points_) == 2 for test in tests) >= at_least(20, 0.75)


@quietly
@pytest.mark.parametrize(("n", "length"), [(18, 6), (48, 8)])
def test_several_large_steps_in_a_few_rows(rng, n, length):
    X = 30 * (np.arange(n)[:, None] // length % 2) + noise(rng, n)
    assert fit(X).change_points_.tolist() == list(range(length, n, length))
