"""Screening beside given columns, at lags, and on innovations."""

import pickle

import formulas as F
import numpy as np
import pandas as pd
import pytest
from formulas import at_most
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_kerneltests as kt
from sklearn_kerneltests._data.past import inner_rows
from sklearn_kerneltests._data.table import Table
from sklearn_kerneltests._nulls.distributions import EmpiricalDistribution
from sklearn_kerneltests._statistics.regression import regress_on
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
)

quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def following(rng, n=300, d=6):
    """Column 0 is z, which all follow. Only column 1 adds to it."""
    noise, z = rng.normal(size=(n, d)), rng.normal(size=n)
    X = np.column_stack([z, z[:, None] ** 2 + noise])
    return X, z**2 + noise[:, 0] + rng.normal(size=n)


def leading(rng, n=300, d=6):
    """Column 1 leads by 2 rows; column 0 is tied to y at its own time."""
    X = rng.normal(size=(n + 2, d))
    return X[2:], X[2:, 0] + 1.5 * X[:-2, 1] + rng.normal(size=n) / 2


@quiet
@pytest.mark.parametrize("groups", [None, np.arange(300) // 15])
def test_given_agrees_with_the_single_test(groups, rng):
    X, y = following(rng, d=10)
    X[:, 9], X[:, 10] = X[:, 9] > 2, X[:, 10].round()
    settings = {"groups": groups, "random_state": 0}
    pvalues = kt.hsic_scores(X, y, given=0, **settings)[1]
    single = [kt.conditional_hsic_test(x, y, X[:, 0], **settings)[1] for x in X.T[1:]]
    assert pvalues[0] == 0
    assert pvalues[1] < 1e-3
    assert_allclose(np.log(pvalues[2:]), np.log(single[1:]), atol=0.7)


def test_the_effect_size_is_that_of_the_residuals(rng):
    X, y = following(rng)
    single = kt.ConditionalHSICTest(0).fit(X[:, :2], y)
    selector = kt.HSICSelector(given=0).fit(X, y)
    assert_allclose(selector.effect_sizes_[1], single.effect_size_, rtol=0.05)


@quiet
@pytest.mark.parametrize("case", ["plain", "gaps", "groups", "permutation", "rotation"])
@pytest.mark.parametrize("lags", [[1, 2, 3], [0, 2, 12]])
@pytest.mark.usefixtures("screening_with_every_bandwidth")
def test_lags_agree_with_the_single_test(case, lags, rng):
    X, y = leading(rng)
    X[:, 4], groups = X[:, 4] > 1, np.arange(300) // 30 if case == "groups" else None
    settings = {
        "lags": lags,
        "nan_policy": "omit",
        "n_resamples": 99,
        "random_state": 0,
    }
    if case == "gaps":
        X[5:-5][rng.random((290, 6)) < 0.1], y[40:50] = np.nan, np.nan
    if case in ("permutation", "rotation"):
        settings["null"] = case
    selector = kt.HSICSelector(**settings).fit(X, y, groups)
    assert selector.best_lags_[1] == 2
    for j in range(2, 6):
        single = kt.LagHSICTest(**settings).fit(X[:, [j]], y, groups)
        assert_allclose(selector.pvalues_[j], single.pvalue_, atol=0.035)
        if single.effect_size_ is not None and single.pvalue_ < 1:
            assert selector.best_lags_[j] == single.best_lag_
            assert_allclose(selector.effect_sizes_[j], single.effect_size_, atol=1e-4)


def test_the_scores_by_lag_are_normalised_hsic(rng):
    X, y = leading(rng)
    selector = kt.HSICSelector(lags=[3, 0, 2]).fit(X, y)
    assert selector.lags_.tolist() == [0, 2, 3]
    expected = [
        [F.normalised_hsic(F.ranks(x), F.ranks(np.roll(y, -lag))) for lag in (0, 2, 3)]
        for x in X.T
    ]
    assert_allclose(selector.lag_scores_, expected, rtol=1e-4)
    assert_array_equal(selector.scores_, selector.lag_scores_.max(axis=1))
    assert selector.best_lags_[:2].tolist() == [0, 2]


def test_lag_zero_alone_is_plain_screening(rng):
    X, y = leading(rng)
    plain, zero = (
        kt.HSICSelector(lags=lags, interactions=False).fit(X, y) for lags in (None, [0])
    )
    assert_array_equal(plain.pvalues_, zero.pvalues_)
    assert plain.best_lags_ is None
    assert not zero.best_lags_.any()


@pytest.mark.parametrize("other", [-1, 12])
def test_a_lead_is_found_beside_a_stronger_link_at_another_lag(other, rng):
    X = rng.normal(size=(500, 5))
    y = 1.5 * np.roll(X[:, 0], other) + np.roll(X[:, 0], 1) + rng.normal(size=500) / 2
    assert kt.HSICSelector(lags=10).fit(X, y).pvalues_[0] < 1e-6


@pytest.mark.parametrize("rate", [None, 0.005, 101])
def test_setting_other_effects_aside_adds_no_false_alarms(rate, rng):
    """Of the 9 largest draws, each is as likely to be the observed one."""
    n_lowered = 0
    for _ in range(100):
        draws, skewness = rng.chisquare(2, 500), 0.0
        if rate:
            draws, skewness = (rng.poisson(rate, 500) - rate) ** 2 / rate, rate**-0.5
        for top in np.argsort(draws)[-9:]:
            null = EmpiricalDistribution(np.delete(draws, top), "exponential", skewness)
            plain = null.pvalue(draws[top])
            lowered = null.pvalue_beside_effects(draws[top], plain).value
            n_lowered += lowered < plain.value / 2
    assert n_lowered <= at_most(900, 0.002)


@quiet
def test_lags_with_given_condition_at_the_time_of_y(rng):
    X, y = leading(rng)
    selector = kt.HSICSelector(given=0, lags=3).fit(X, y)
    assert selector.best_lags_[:2].tolist() == [0, 2]
    for j in range(2, 6):
        rows = [X[3 - lag : -lag, j] for lag in (1, 2, 3)]
        single = min(kt.conditional_hsic_test(x, y[3:], X[3:, 0]).pvalue for x in rows)
        assert_allclose(
            np.log(selector.pvalues_[j]), np.log(min(3 * single, 1)), atol=0.7
        )


def test_no_lag_with_given_crosses_a_unit(rng):
    X, units = rng.normal(size=(600, 3)), np.arange(600) % 30  # Sorted by date.
    y = np.roll(X[:, 1], 30) + np.roll(X[:, 2], 1) + rng.normal(size=600) / 2
    selector = kt.HSICSelector(param=1e-3, given=0, lags=1, random_state=0)
    assert selector.fit(X, y, units).get_support().tolist() == [True, True, False]
    assert selector.summary().lines["Rows"].startswith("570 in 30 units")


@quiet
@pytest.mark.parametrize(
    "params",
    [{"given": 0, "lags": 2}, {"lags": 2}, {"given": 0, "lags": [0, 2]}],
    ids=str,
)
@pytest.mark.parametrize("prewhiten", [False, True])
@pytest.mark.parametrize("has_groups", [False, True])
def test_all_together_on_a_mixed_table_with_gaps(params, prewhiten, has_groups, rng):
    X, y = leading(rng, 400, 4)
    frame = pd.DataFrame(X).add_prefix("x").mask(rng.random(X.shape) < 0.02)
    frame["text"] = np.where(np.roll(y, -1) + rng.normal(size=400) > 0, "up", "down")
    frame["constant"], frame["empty"] = 1.0, np.nan
    frame.loc[:49, "x3"] = np.nan
    before, groups = frame.copy(), np.arange(400) // 20 if has_groups else None
    selector = kt.HSICSelector(
        param=0.01, prewhiten=prewhiten, nan_policy="omit", random_state=0, **params
    ).fit(frame, y, groups)
    kept = {"x1"} | ({"x0"} if "given" in params else set())
    kept |= {"text"} if 1 in selector.lags_ else set()
    assert set(selector.get_feature_names_out()) == kept
    assert selector.best_lags_[1] == 2
    assert np.isfinite([selector.scores_, selector.effect_sizes_]).all()
    assert "'empty'" in " ".join(selector.summary().warnings)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("mode", "param"),
    [("fdr", 1e-3), ("fwe", 1e-3), ("fpr", 1e-4), ("k_best", 1), ("percentile", 17)],
)
def test_given_columns_are_kept_and_do_not_count(mode, param, rng):
    X, y = following(rng)
    X = np.column_stack([X[:, 1:], X[:, 0], np.ones(300)])
    selector = kt.HSICSelector(mode, param, given=[-1, 6]).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 6, 7]
    assert selector.given_.tolist() == [6, 7]
    assert_array_equal(selector.transform(X), X[:, [0, 6, 7]])
    if mode == "fwe":
        adjusted = selector.summary().table["adjusted_pvalue"]
        assert_allclose(adjusted[0], 6 * selector.pvalues_[0])


def test_other_selectors_keep_the_given_columns(rng):
    chosen = SelectKBest(lambda X, y: kt.hsic_scores(X, y, given=0), k=2)
    assert chosen.fit(*following(rng)).get_support(indices=True).tolist() == [0, 1]


@quiet
@pytest.mark.parametrize("params", [{"given": 3}, {"lags": 2}], ids=str)
def test_sparse_columns_and_workers_change_nothing(params, rng, capsys):
    X = rng.normal(size=(60, 270)) * (rng.random((60, 270)) < 0.6)
    y = rng.normal(size=60)
    expected = kt.hsic_scores(X, y, **params)
    found = kt.hsic_scores(sparse.csr_matrix(X), y, n_jobs=2, verbose=1, **params)
    assert_allclose(found, expected, rtol=1e-9)
    assert "columns: 2/2" in capsys.readouterr().err


@quiet
def test_names_after_a_column_transformer_in_a_search(rng):
    X, y = leading(rng, d=3)
    frame = pd.DataFrame(X, columns=["age", "dose", "noise"])
    scale = make_column_transformer((StandardScaler(), ["dose", "age", "noise"]))
    model = make_pipeline(scale, kt.HSICSelector(param=1e-3, given="age"), Ridge())
    with pytest.raises(ValueError, match="set_output"):
        model.fit(frame, y)
    grid = {
        "hsicselector__given": ["age", ["standardscaler__age"]],
        "hsicselector__lags": [2],
    }
    model.set_output(transform="pandas")
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2), error_score="raise")
    kept = search.fit(frame, y).best_estimator_[:2].get_feature_names_out()
    assert kept.tolist() == ["standardscaler__dose", "standardscaler__age"]


def test_the_summary_and_a_stored_copy(rng):
    X, y = leading(rng)
    index = pd.period_range("2000-01", periods=300, freq="M")
    frame = pd.DataFrame(X, index, list("abcdef"))
    selector = kt.HSICSelector(given="a", lags=3).fit(frame, y)
    summary = pickle.loads(pickle.dumps(selector)).summary()
    assert summary.lines["Null hypothesis"].endswith("from 1 to 3 months, given a.")
    assert summary.table["given"] == [True] + [False] * 5
    row = pd.DataFrame(summary.table).set_index("column").loc["b"]
    assert (row.lag, row.selected, row.pvalue) == (2, True, selector.pvalues_[1])
    assert row.effect_size > 0.2


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"given": 9}, "unknown column 9"),
        ({"given": slice(None)}, "none is left"),
        ({"given": 0, "null": "shift"}, "cannot shift"),
        ({"lags": 0}, "lags must be"),
        ({"lags": []}, "lags is empty"),
        ({"lags": [-1, 2]}, "Each of the lags"),
        ({"lags": 10**9}, "too long for 300 rows"),
        ({"lags": 10**9, "given": 0}, "Use fewer lags"),
    ],
)
def test_bad_parameters(params, message, rng):
    with pytest.raises(ValueError, match=message):
        kt.HSICSelector(**params).fit(*leading(rng))


def test_a_target_that_the_given_columns_determine(rng):
    X, _ = following(rng)
    with pytest.warns(KernelTestWarning, match="nothing is left of y"):
        selector = kt.HSICSelector(given=0).fit(X, 2 * X[:, 0])
    assert selector.get_support(indices=True).tolist() == [0]


@quiet
@pytest.mark.parametrize("params", [{"lags": 2}, {"lags": 2, "given": 0}], ids=str)
def test_trends_and_reversed_dates_do_not_mislead(params, rng):
    X, y = leading(rng)
    newest_first = pd.DataFrame(X, pd.date_range("2020", periods=300))[::-1]
    selector = kt.HSICSelector(param=0.005, **params)
    expected = selector.fit(X, y).get_support()
    assert_array_equal(selector.fit(newest_first, y[::-1]).get_support(), expected)
    X[:, 1:], y = (X[:, 1:] + 0.3).cumsum(axis=0), (rng.normal(size=300) + 0.3).cumsum()
    assert not selector.fit(X, y).get_support()[1:].any()


@quiet
@pytest.mark.parametrize("kind", ["curves", "walks"])
def test_innovations_beside_given_columns_hold_the_level(kind, rng):
    pvalues = []
    for _ in range(10):
        z, *noises = make_autoregression(300, n_features=10, random_state=rng).T
        mean, noise = 1.5 * (z / z.std()) ** 2, np.transpose(noises) / np.std(noises)
        if kind == "walks":
            z, noise = (
                rng.normal(size=300).cumsum(),
                rng.normal(size=(300, 9)).cumsum(0),
            )
            mean = z
        y, *X = mean + noise.T
        table = np.column_stack([z, *X])
        pvalues += [*kt.hsic_scores(table, y, given=0, prewhiten=True)[1][1:]]
    assert np.sum(np.less(pvalues, 0.05)) <= at_most(80, 0.05)


def test_a_closer_fit_leaves_less_of_a_mean_that_the_columns_share(rng):
    shared = []
    for _ in range(5):
        z = rng.normal(size=(500, 2))
        mean = np.sin(2 * z[:, :1]) + np.abs(z[:, 1:]) + z[:, :1] * z[:, 1:]
        y, X = np.split(mean + rng.normal(0, 0.3, (500, 41)), [1], axis=1)
        regression = regress_on(Table(z, "z").read(), None)
        of_x, plain = regression.residuals(X, y)
        (closer,) = regression.closer_residuals(y)
        shared.append([np.mean(of_x.values * of_y.values) for of_y in (plain, closer)])
    plain, closer = np.mean(shared, axis=0)
    assert abs(closer) < 0.75 * plain


def test_inner_rows():
    present, units = np.array([0, 1, 1, 0, 0, 0, 1, 0], bool), np.arange(8) % 2
    assert np.flatnonzero(inner_rows(present, None)).tolist() == [1, 2, 3, 4, 5, 6]
    assert np.flatnonzero(inner_rows(present, units)).tolist() == [1, 2, 4, 6]


@pytest.mark.parametrize("lags", [3, [2], [0, 2]])
def test_prewhitening_does_not_allow_for_the_past_of_a_given_column(lags):
    x, noise, error = np.random.default_rng(0).normal(size=(3, 300))
    X, y = np.column_stack([x + 0.3 * error, x]), np.roll(x, 2) + noise
    selector = kt.HSICSelector(given=0, lags=lags, prewhiten=True).fit(X, y)
    assert selector.pvalues_[1] < 1e-6 and selector.best_lags_[1] == 2


@quiet
@pytest.mark.parametrize("seed", range(6))
def test_of_several_significant_lags_the_best_is_the_closest(seed):
    rng = np.random.default_rng(seed)
    X = make_autoregression(300, n_features=2, coefficient=0.9, random_state=seed)
    y = np.roll(X[:, 0], 2) + 0.15 * rng.normal(size=300)
    X[:, 1] = rng.normal(size=300)
    assert kt.HSICSelector(lags=np.array(5), given=1).fit(X, y).best_lags_[0] == 2
