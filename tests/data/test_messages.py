"""Errors that name every cause, with a remedy that works, before any long work."""

import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, each, fit, outcome, related
from numpy.testing import assert_array_equal

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import KernelTestWarning

READERS = {
    "test": lambda X, **params: kt.HSICTest(**params).fit(X, np.sin(range(len(X)))),
    "samples": lambda X, **params: kt.mmd_test(X[::2], X[1::2], **params),
    "graph": lambda X, **params: kt.DependenceGraph(**params).fit(X),
    "lags": lambda X, **params: kt.LagHSICTest(**params).fit(X, np.sin(range(len(X)))),
    "past": lambda X, **params: kt.granger_test(X, np.sin(range(len(X))), **params),
    "reference": lambda X, **params: kt.DriftDetector(**params).fit(X),
    "batch": lambda X, **params: kt.DriftDetector(**params).fit(table()).test(X),
}
SELECTORS = {
    "screening": lambda X: kt.HSICSelector().fit(X, np.sin(range(len(X)))),
    "lasso": lambda X: kt.HSICLasso().fit(X, np.sin(range(len(X)))),
}


def table(n=100):
    values = np.random.default_rng(0).normal(size=(n, 4))
    return pd.DataFrame(values, columns=["first", "fine", "second", "third"])


@pytest.mark.parametrize(
    "write",
    [
        lambda v: f"{v * 1000:,.0f}",
        lambda v: f"{v * 1000:,.2f}",
        lambda v: f"{v:.2f}".replace(".", ","),
        lambda v: f"{v * 1000:,.2f}".translate({44: ".", 46: ","}),
    ],
)
def test_numbers_as_text_are_refused_in_any_notation(write):
    texts = pd.Series(map(write, np.arange(1, 61) / 4))
    with pytest.raises(ValueError, match="read as text.*decimal= and thousands="):
        kt.hsic_test(texts, range(60))


@pytest.mark.parametrize("reader", [*READERS, *SELECTORS])
def test_every_bad_column_is_named_at_once(reader):
    X = table(20_000 if reader in SELECTORS else 100)  # Those are read one by one.
    X = X.assign(first=np.inf, second=1j, third=X.third.where(X.third > 0, -np.inf))
    with pytest.raises(ValueError, match=r"(?s)3 columns.*first.*second.*third"):
        {**READERS, **SELECTORS}[reader](X)


def test_many_bad_columns_of_an_array():
    with pytest.raises(ValueError, match="40 columns.*0, 1, 2, 3 and 36 more.*inf"):
        kt.hsic_test(np.full((10, 40), np.inf), range(10))


@pytest.mark.parametrize("reader", READERS)
def test_an_empty_column_is_named(reader):
    """Where it leaves nothing to test, as under one kernel for all the columns."""
    X = table().assign(second=np.nan)
    with pytest.raises(ValueError, match="'second'.* lacks") as error:
        READERS[reader](X, nan_policy="omit", kernel="rbf")
    assert "fine" not in str(error.value)


def test_a_column_that_one_sample_lacks_is_named():
    samples = table(), table().assign(second=np.nan)
    with pytest.raises(ValueError, match="'second'.* lacks 100"):
        kt.mmd_test(*samples, nan_policy="omit", kernel="rbf")
    with pytest.warns(KernelTestWarning, match="too few values of column 'second'"):
        assert kt.mmd_test(*samples).pvalue < 0.001


@pytest.mark.parametrize("null", ["Vb1", "VB2", "Auto", "Rotation"])
@each([kt.HSICTest, kt.HSICSelector])
def test_a_null_in_any_case(make, null):
    found, expected = (fit(make, *related(), null=n) for n in (null, null.lower()))
    assert_array_equal(outcome(found), outcome(expected))


@pytest.mark.parametrize("lags", [10**9, range(1, 10**9 + 1), [10**9]])
def test_far_too_many_lags(lags):
    with pytest.raises(ValueError, match="A lag of 1000000000 "):
        kt.granger_test(*related(), lags=lags)
    with pytest.raises(ValueError, match="1000000"):
        kt.LagHSICTest(lags=lags).fit(*related())


@each(ESTIMATORS)
def test_far_too_many_draws(make):
    with pytest.raises(ValueError, match="at most 100,000,000"):
        fit(make, *related(), n_resamples=10**10)


def test_far_too_many_pairs():
    with pytest.raises(ValueError, match="at most 5,000 variables.*Screen"):
        kt.DependenceGraph().fit(np.random.default_rng(0).random((10, 20_000)))


def test_features_are_capped_by_the_rows():
    X = table(200)
    found, expected = (
        kt.DriftDetector(n_components=count).fit(X[:150]).test(X[150:]).pvalue
        for count in (10**9, 150)
    )
    assert found == expected


@pytest.mark.parametrize("kernel", ["auto", "adaptive"])
@each([kt.HSICTest, kt.MMDTest])
def test_far_too_many_features_give_the_exact_test(make, kernel):
    fitted = fit(make, *related(), kernel=kernel, n_components=10**9)
    assert fitted.n_components_ is None


def test_a_joint_test_of_very_many_variables():
    X = np.random.default_rng(0).random((12, 1200))
    assert (
        kt.JointIndependenceTest(n_resamples=19, random_state=0).fit(X).pvalue_ > 0.05
    )
