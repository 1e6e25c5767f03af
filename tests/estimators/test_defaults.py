"""The first call, with no options, gives the right answer."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from catalogue import each, quietly
from dated import hourly
from formulas import at_most
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.utils import get_tags

import sklearn_kerneltests as kt

INTERACTIONS = [kt.LancasterTest, kt.ThreeWayHSICTest, kt.StreitbergTest]
# Each estimator, with the parameters that it takes by position.
POSITIONAL = {
    **{make: [] for make in INTERACTIONS},
    kt.HSICTest: [],
    kt.MMDTest: [],
    kt.LagHSICTest: [],
    kt.JointIndependenceTest: [],
    kt.DependenceGraph: [],
    kt.DriftDetector: [],
    kt.ConditionalHSICTest: ["given"],
    kt.GrangerTest: ["lags", "given"],
    kt.CrossSpectrumTest: ["max_lag"],
    kt.SerialIndependenceTest: ["lags"],
    kt.ChangePointTest: ["kernel", "null", "season", "alpha"],
    kt.HSICSelector: ["mode", "param"],
    kt.HSICLasso: ["n_features_to_select"],
}


def walks(shocks):
    return (shocks + 0.3).cumsum(axis=0)


def people(rng, n=300):
    age = rng.uniform(20, 70, n)
    return pd.DataFrame({"income": rng.lognormal(10, 0.5, n), "age": age})


@each(list(POSITIONAL))
def test_constructors(make):
    parameters = inspect.signature(make).parameters.values()
    by_position = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert by_position == POSITIONAL[make]
    estimator = make(n_jobs=2)
    assert repr(estimator) == f"{make.__name__}(n_jobs=2)"
    for copy in clone(estimator), pickle.loads(pickle.dumps(estimator)):
        assert copy.get_params() == vars(estimator)
        assert len({copy, estimator}) == 2
    assert get_tags(estimator).input_tags.string


@quietly
@each([kt.ConditionalHSICTest, kt.JointIndependenceTest, *INTERACTIONS])
def test_walks_are_tested_on_their_innovations(make, rng):
    params = {"given": 1} if make is kt.ConditionalHSICTest else {}
    test = make(n_resamples=99, random_state=0, **params)

    def rejects(shocks):
        X = walks(shocks)
        return test.fit(X[:, :2], X[:, 2]).reject_

    unrelated = rng.normal(size=(25, 150, 3))
    assert sum(map(rejects, unrelated)) <= at_most(25, 0.05)
    a, b, noise = rng.normal(size=(3, 300))
    linked = a if make is kt.ConditionalHSICTest else np.sign(a * b)
    assert rejects(np.column_stack([a, b, linked + noise / 2]))
    assert "its own past" in test.summary().lines["Taken out"]


@quietly
def test_screening_keeps_no_unrelated_walk(rng):
    shocks = rng.normal(size=(300, 21))
    shocks[:, 1] += shocks[:, 0]
    X = walks(shocks)
    selector = kt.HSICSelector(param=0.005)
    assert selector.fit(X[:, 1:], X[:, 0]).get_support(indices=True).tolist() == [0]
    assert (
        selector.set_params(prewhiten=False).fit(X[:, 1:], X[:, 0]).pvalues_[5] < 0.05
    )


def test_screening_takes_both_views():
    """Column 0 shares a slow level with y under noise, and column 1 shares a shock."""
    shocks = np.random.default_rng(184).normal(size=(1000, 6))
    slow = lfilter([0.3], [1, -0.9], shocks[:, 5])
    X, y = shocks[:, :4].copy(), slow + shocks[:, 4]
    X[:, 0] += slow
    X[:, 1] = lfilter([1], [1, -0.98], shocks[:, 1] + 0.25 * shocks[:, 4])
    both, values, innovations = (
        kt.hsic_scores(X, y, prewhiten=view)[1] for view in ("auto", False, True)
    )
    assert (both <= 1e-4).tolist() == [True, True, False, False]
    assert values[1] > 0.05 and innovations[0] > 1e-4


@each([kt.HSICSelector, kt.HSICLasso])
def test_an_id_is_dropped_and_named(make, rng):
    X = people(rng)
    X.insert(0, "customer", [f"c{k}" for k in rng.permutation(300)])
    selector = make(1) if make is kt.HSICLasso else make(param=0.001)
    selector.fit(X, X.age + rng.normal(size=300))
    assert selector.get_feature_names_out().tolist() == ["age"]
    assert "customer" in selector.summary().lines["Data"]


@each([kt.HSICTest, kt.LagHSICTest, kt.CrossSpectrumTest, kt.ConditionalHSICTest])
def test_a_table_is_related_to_its_own_column(make, rng):
    X = people(rng)
    assert make().fit(X, X.age).pvalue_ < 0.005


def test_a_column_on_a_small_scale_is_found_and_named(rng):
    X = people(rng)
    assert kt.hsic_test(X.age, X).pvalue < 1e-6
    assert kt.HSICTest().fit(X, X.age).summary().lines["Verdict"].endswith("in age.")
    older = people(rng) + [0, 10]
    test = kt.MMDTest().fit(*kt.pool_samples(X, older))
    assert (test.column_pvalues_ < 0.01).tolist() == [False, True]


def test_a_default_comparison_of_tables_needs_no_seed(rng):
    a, b = rng.normal(size=(2, 100, 3))
    assert len({kt.mmd_test(a, b) for _ in range(3)}) == 1
    assert len({kt.mmd_test(a, b, random_state=seed) for seed in range(3)}) > 1


def test_missing_values_are_left_out_and_counted(rng):
    x, y = rng.normal(size=(2, 200))
    x[rng.permutation(200)[:30]] = np.nan
    test, has = kt.HSICTest().fit(x[:, None], y), ~np.isnan(x)
    assert_allclose(test.pvalue_, kt.hsic_test(x[has], y[has]).pvalue)
    assert "took away 30 rows" in test.summary().lines["Rows"]
    with pytest.raises(ValueError, match="nan_policy"):
        kt.hsic_test(x, y, nan_policy="raise")


def test_samples_are_compared_in_how_often_values_are_missing(rng):
    a, b = rng.normal(size=(2, 300))
    b[rng.random(300) < 0.3] = np.nan
    assert kt.mmd_test(a, b).pvalue < 1e-3
    assert kt.mmd_test(a, b, nan_policy="omit").pvalue > 0.01


def test_samples_are_compared_at_like_points_of_their_season(rng):
    rows = hourly(rng, 528)
    old, new = rows[:480], rows[480:]
    assert kt.mmd_test(old, new).pvalue > 0.01
    test = kt.MMDTest().fit(*kt.pool_samples(old, new + 1))
    assert test.pvalue_ < 1e-4 and "day" in test.summary().lines["Season"]
    assert kt.mmd_test(old, new + 1, season=None).pvalue > 100 * test.pvalue_


@quietly
def test_a_column_that_is_measured_on_one_weekday(rng):
    X = pd.DataFrame(rng.normal(size=(420, 2)), pd.date_range("2020", periods=420))
    X.loc[X.index.day_of_week > 0, 1] = np.nan
    test = kt.MMDTest(season="week", nan_policy="omit")
    assert test.fit(X, np.arange(420) >= 210).pvalue_ > 0.01
    X.iloc[210:, 1] += 3
    assert test.fit(X, np.arange(420) >= 210).column_pvalues_[1] < 1e-3


@pytest.mark.parametrize("names", [[1, 2, 3], [2020, 2021, 2022]])
def test_given_takes_a_whole_number_as_a_name(names, rng):
    X = pd.DataFrame(rng.normal(size=(100, 3)), columns=names)
    y = rng.normal(size=100)
    assert kt.HSICSelector(given=[names[0]]).fit(X, y).given_.tolist() == [0]
    expected = kt.conditional_hsic_test(X[names[1:]], y, X[names[0]])
    assert_allclose(
        kt.ConditionalHSICTest([names[0]]).fit(X, y).pvalue_, expected.pvalue
    )


def test_transform_passes_missing_values_in_arrays_and_frames(rng):
    X = rng.normal(size=(100, 3))
    selector = kt.HSICSelector("k_best", 1).fit(X, X[:, 1])
    X[0] = np.nan
    for table in X, pd.DataFrame(X):
        assert_array_equal(selector.transform(table), X[:, [1]])


@quietly
def test_the_lasso_serves_scikit_learns_selectors(rng):
    X = rng.normal(size=(300, 8))
    y = 3 * X[:, 5] + 2 * X[:, 7] ** 2
    for selector in (
        RFE(kt.HSICLasso(2), n_features_to_select=2, step=3),
        SelectFromModel(kt.HSICLasso(2)),
    ):
        assert selector.fit(X, y).get_support(indices=True).tolist() == [5, 7]


@each([kt.LagHSICTest, kt.GrangerTest, kt.HSICSelector, kt.DependenceGraph])
def test_absurd_lags_are_refused(make, rng):
    with pytest.raises(ValueError, match="lag"):
        make(lags=range(1, 10**12)).fit(rng.normal(size=(50, 2)), rng.normal(size=50))
