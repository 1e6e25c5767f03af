"""Permutations of rows that depend on their neighbours."""

import numpy as np
import pytest
from catalogue import PERMUTING, arguments, caught, each, may_be_inconclusive

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
    SerialDependenceWarning,
)


@each(PERMUTING)
def test_permuting_a_time_series_warns_once_at_the_callers_line(make):
    X = make_autoregression(300, n_features=3, coefficient=0.85, random_state=0)
    estimator, data = (
        make(null="permutation", n_resamples=499),
        arguments(make, X[:, :2], X[:, 2]),
    )
    (record,) = caught(lambda: estimator.fit(*data))
    assert (record.category, record.filename) == (SerialDependenceWarning, __file__)


@may_be_inconclusive
def test_a_series_against_itself():
    e = make_autoregression(200, coefficient=0.7, random_state=0)
    with pytest.warns(KernelTestWarning, match="SerialIndependenceTest"):
        kt.LagHSICTest(lags=range(1, 11)).fit(e, e.ravel())


def test_permuting_is_right_if_one_variable_is_exchangeable(rng):
    x = make_autoregression(300, coefficient=0.9, random_state=0)
    assert not caught(lambda: kt.hsic_test(x, rng.normal(size=300), null="permutation"))


@each([kt.HSICTest, kt.HSICSelector, kt.LagHSICTest])
def test_permuting_a_time_series_against_sorted_labels_warns(make):
    X = make_autoregression(300, coefficient=0.8, random_state=0)
    with pytest.warns(SerialDependenceWarning, match="serially dependent"):
        make(null="permutation").fit(X, np.arange(300) // 150)
