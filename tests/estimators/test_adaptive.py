"""kernel="adaptive": its results, its invariances, its level and its errors."""

import pickle

import formulas as F
import numpy as np
import pandas as pd
import pytest
from catalogue import NULLS, caught, quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import sklearn_kerneltests as kt
from sklearn_kerneltests._pipeline.run import run_test
from sklearn_kerneltests.exceptions import LowPowerWarning, NonStationarityWarning

ADAPTIVE = {"kernel": "adaptive", "random_state": 0}


def table(rng, n=150):
    return pd.DataFrame(
        {
            "income": rng.lognormal(10, 1, n),
            "rate": rng.normal(0, 1e-3, n),
            "heavy": rng.standard_cauchy(n),
            "flag": rng.random(n) < 0.3,
            "town": rng.choice(list("abcd"), n),
            "same": 1.0,
        }
    )


def moved(rng, column="rate"):
    a, b = table(rng), table(rng)
    b[column] = {
        "rate": b["rate"] + 1.2e-3,
        "heavy": b["heavy"] + 3,
        "flag": rng.random(150) < 0.8,
        "town": rng.choice(list("abbbbbbe"), 150),
    }[column]
    return kt.pool_samples(a, b)


def named(test):
    return test.feature_names_in_[test.column_pvalues_ <= 0.01].tolist()


@pytest.mark.parametrize("column", ["rate", "heavy", "flag", "town"])
def test_the_column_that_moved_is_named(column, rng):
    test = kt.MMDTest(null="permutation", **ADAPTIVE).fit(*moved(rng, column))
    assert test.reject_ and named(test) == [column]
    assert test.witness_feature_ == column
    assert test.column_pvalues_[-1] == 1 and test.n_components_ is None


@quietly
@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("n_components", [None, 16])
def test_every_sampler(null, n_components, rng):
    params = {"null": null, "n_components": n_components, "n_resamples": 199}
    X = table(rng)
    y = np.abs(X["rate"]) + rng.normal(0, 2e-4, 150)
    for test in [
        kt.HSICTest(**params, **ADAPTIVE).fit(X, y),
        kt.LagHSICTest(lags=1, **params, **ADAPTIVE).fit(X, y),
        kt.MMDTest(**params, **ADAPTIVE).fit(X, X["rate"] > 0),
    ]:
        assert test.reject_ and test.statistic_ > test.threshold_
        assert test.column_pvalues_.argmin() == 1
        assert test.n_components_ == n_components


def evidence_of_columns(test, X, y):
    data = test.read_data(X, y)
    outcome = run_test(data, test.specify(data))
    pairs = zip(outcome.plan.candidates, outcome.results)
    return [(c.kernels[0], own) for c, (own,) in pairs if c.column is not None]


@quietly
@pytest.mark.parametrize("null", ["shift", "permutation", "rotation", "vb1"])
@pytest.mark.parametrize("make", [kt.HSICTest, kt.MMDTest])
def test_batched_columns_are_the_plain_tests_on_the_same_draws(make, null, rng):
    X = rng.normal(size=(120, 3))
    y = X[:, 0] + rng.normal(size=120)
    y = y > 0 if make is kt.MMDTest else y
    params = {"null": kt.WildBootstrap(block_length=3) if null == "vb1" else null}
    params["n_resamples"] = 49
    evidence = evidence_of_columns(make(**params, **ADAPTIVE), X, y)
    y = np.sort(y) if make is kt.MMDTest else y
    for column, own in evidence:
        x = column.variable.values
        if null in ("shift", "permutation"):
            plain = make(random_state=0, **params).fit(x, y)
            assert own.statistic == pytest.approx(plain.statistic_, rel=1e-4)
            assert_allclose(own.distribution.draws, plain.null_distribution_, rtol=1e-3)
            assert own.pvalue.value == pytest.approx(plain.pvalue_, rel=1e-3)
        # Under the other nulls, a column takes the mean of its candidates.
        elif make is kt.MMDTest:
            K = (F.ranks(x) + F.ranks(x, 5) + 0.44 * x @ x.T / x.var()) / 3
            assert own.statistic == pytest.approx(F.mmd(K, y))
        else:
            K, L = (sum(F.ranks(v, c) for c in (2, 8, 0.5, 4)) / 4 for v in (x, y))
            assert own.statistic == pytest.approx(F.hsic(K, L))


def test_long_columns_agree_with_batched_ones(rng, monkeypatch):
    X, y = moved(rng)
    test = kt.MMDTest(n_components=64, **ADAPTIVE)
    batched = [own for _, own in evidence_of_columns(test, X, y)]
    monkeypatch.setattr("sklearn_kerneltests._pipeline.evaluate.IN_CACHE", 100)
    for a, b in zip(batched, [own for _, own in evidence_of_columns(test, X, y)]):
        assert b.statistic == pytest.approx(a.statistic, rel=0.03)


@pytest.mark.parametrize("n_components", [None, 16])
def test_no_unit_changes_a_column_or_a_table_with_no_raw_kernel(n_components, rng):
    X, y = moved(rng)
    other = X.assign(rate=X["rate"] * 1e200 + 7e197, income=X["income"] / 3.7)
    test = kt.MMDTest(n_components=n_components, **ADAPTIVE)
    assert_allclose(*(test.fit(Z, y).column_pvalues_ for Z in (X, other)), rtol=1e-3)
    pvalues = [test.fit(Z[["rate", "town"]], y).pvalue_ for Z in (X, other)]
    assert_allclose(*pvalues, rtol=1e-3)


def test_a_broken_correlation_is_seen(rng):
    common = rng.normal(size=(200, 1))
    a, b = rng.normal(common, 0.1, (2, 200, 12))
    rng.shuffle(b[:, 3])
    assert kt.mmd_test(a, b, bandwidth=5).pvalue > 0.05
    assert kt.mmd_test(a, b, **ADAPTIVE).pvalue < 0.01


def test_the_bandwidth_of_y_adapts_unless_it_was_chosen(rng):
    y = rng.normal(size=500)
    x = np.sin(9 * y) + rng.normal(0, 0.5, 500)
    assert kt.hsic_test(x, y, **ADAPTIVE).pvalue < 1e-4
    test = kt.HSICTest(bandwidth_y=5.0, **ADAPTIVE).fit(x[:, None], y)
    assert test.bandwidth_y_ == 5 and test.pvalue_ > 0.001
    assert test.column_pvalues_.tolist() == [test.pvalue_]


@pytest.mark.parametrize("null", ["auto", "rotation", "permutation"])
def test_lags(null, rng):
    X = table(rng, 200)
    y = np.roll(X["rate"] ** 2, 2)
    test = kt.LagHSICTest(lags=3, null=null, n_resamples=499, **ADAPTIVE).fit(X, y)
    assert test.best_lag_ == 2 and test.lags_[test.adjusted_pvalues_ < 0.02] == [2]
    assert test.statistics_.max() == test.statistics_[5] == test.statistic_
    assert test.adjusted_pvalues_.min() == test.pvalue_
    assert (test.pvalues_ <= test.adjusted_pvalues_).all()


def test_omit_is_dropping_and_lags_keep_time(rng):
    X = table(rng, 200)
    y = np.roll(X["rate"] ** 2, 2)
    X.loc[rng.random(200) < 0.2, "heavy"] = np.nan
    kept, omit = X["heavy"].notna(), {"nan_policy": "omit", **ADAPTIVE}
    for make, params in [(kt.HSICTest, {}), (kt.LagHSICTest, {"lags": 0})]:
        a = make(**params, **omit).fit(X, y)
        b = make(**params, **omit).fit(X[kept], y[kept])
        assert_array_equal(a.column_pvalues_, b.column_pvalues_)
    lagged = kt.LagHSICTest(lags=3, **omit).fit(X, y)
    assert lagged.reject_ and lagged.best_lag_ == 2


def test_units_in_any_order(rng):
    X, y = moved(rng)
    units, order = np.arange(300) // 15, rng.permutation(300)
    a = kt.MMDTest(**ADAPTIVE).fit(X, y, units)
    b = kt.MMDTest(**ADAPTIVE).fit(X.iloc[order], y[order], units[order])
    assert named(a) == ["rate"] and isinstance(a.null_, kt.SignFlips)
    assert b.statistic_ == pytest.approx(a.statistic_, rel=1e-3)


def test_scores_pickles_and_workers(rng):
    X, y = moved(rng)
    test = pickle.loads(pickle.dumps(kt.MMDTest(**ADAPTIVE).fit(X, y)))
    assert test.score(X, y) == pytest.approx(-np.log10(test.pvalue_))
    assert kt.MMDTest(n_jobs=2, **ADAPTIVE).fit(X, y).pvalue_ == test.pvalue_


@quietly
def test_a_single_event_is_no_evidence(rng):
    """Nearly all draws tie with it, but for the rounding of single precision."""
    X, y = rng.permutation(np.eye(60))[:, :20], np.arange(60) % 2
    test = kt.MMDTest(null="permutation", **ADAPTIVE).fit(X, y)
    assert test.column_pvalues_.min() > 0.5 and not test.reject_


@quietly
@pytest.mark.parametrize(
    "X", [np.ones((30, 3)), np.full((30, 1), "a"), np.eye(30)[:, :1]]
)
def test_tables_with_nothing_to_see(X, rng):
    assert kt.mmd_test(X, X, **ADAPTIVE).pvalue == 1
    assert (
        kt.hsic_test(rng.normal(size=(30, 2)), X[:, :1] != X[0, 0], **ADAPTIVE).pvalue
        > 0.01
    )


@quietly
def test_the_level_on_a_faint_slow_memory(rng):
    """Narrow kernels miss this memory on their own, and must learn it from the rest."""

    def pvalue():
        slow = kt.datasets.make_autoregression(
            200, n_features=2, coefficient=0.93, random_state=rng
        )
        a, b = rng.normal(0.3 * slow).T
        return kt.mmd_test(
            a, b, kernel="adaptive", n_resamples=99, random_state=rng
        ).pvalue

    assert sum(pvalue() <= 0.05 for _ in range(200)) <= binom.ppf(0.999, 200, 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: kt.hsic_test(X, y, bandwidth=2, **ADAPTIVE), "own bandwidths"),
        (
            lambda X, y: kt.hsic_test(X, y, kernel_params={"gamma": 1}, **ADAPTIVE),
            "no param",
        ),
        (
            lambda X, y: kt.hsic_test(X[:, 0], y, kernel="rbf", kernel_y="adaptive"),
            "family of kernels",
        ),
        (lambda X, y: kt.hsic(X, y, kernel="adaptive"), "no single"),
        (lambda X, y: kt.mmd(X, X, kernel="adaptive"), "no single"),
        (lambda X, y: kt.LancasterTest(**ADAPTIVE).fit(X, y), "family of kernels"),
        (lambda X, y: kt.AggregatedTest(kt.HSICTest(**ADAPTIVE)).fit(X, y), "already"),
    ],
)
def test_where_it_makes_no_sense(call, message, rng):
    with pytest.raises(ValueError, match=message):
        call(rng.normal(size=(40, 2)), rng.normal(size=40))


def test_a_column_that_is_constant_but_for_rounding_is_not_named(rng):
    a = np.column_stack([rng.choice([0.3, 0.1 + 0.2], 100), rng.normal(size=100)])
    b = np.column_stack([np.full(100, 0.3), rng.normal(1, size=100)])
    test = kt.MMDTest(**ADAPTIVE).fit(*kt.pool_samples(a, b))
    assert test.column_pvalues_.tolist() == [1, test.pvalue_]


def test_one_drifting_column_among_many_is_named_in_a_warning(rng):
    X = pd.DataFrame(rng.normal(size=(400, 20))).add_prefix("x").assign(wear=range(400))
    records = caught(lambda: kt.mmd_test(X[:200], X[200:], **ADAPTIVE))
    assert [r.category for r in records] == [NonStationarityWarning, LowPowerWarning]
    assert all("'wear'" in str(record.message) for record in records)
    assert not caught(lambda: kt.hsic_test(X, rng.normal(size=400), **ADAPTIVE))


def test_a_step_in_one_column_is_not_missed_in_silence(rng):
    a = rng.normal(size=(1000, 20))
    b = rng.permutation(a)
    b[:500, 7] -= 0.9
    b[500:, 7] += 0.9
    (record,) = caught(lambda: kt.mmd_test(a, b, **ADAPTIVE))
    assert record.category is LowPowerWarning and "column 7" in str(record.message)
