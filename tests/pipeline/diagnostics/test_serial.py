"""Permutations of rows that depend on their neighbours."""

import numpy as np
import pytest
from catalogue import PERMUTING, arguments, caught, each

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import (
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


def test_permuting_is_right_if_one_variable_is_exchangeable(rng):
    x = make_autoregression(300, coefficient=0.9, random_state=0)
    assert not caught(lambda: kt.hsic_test(x, rng.normal(size=300), null="permutation"))


@each([kt.HSICTest, kt.HSICSelector, kt.LagHSICTest])
def test_sorted_labels_on_a_time_series_warn(make):
    X = make_autoregression(300, coefficient=0.8, random_state=0)
    with pytest.warns(SerialDependenceWarning, match="sorted"):
        make().fit(X, np.arange(300) // 150)
