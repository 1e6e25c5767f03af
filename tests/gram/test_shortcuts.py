"""The fast paths for single columns, against the plain formulas."""

import formulas
import numpy as np
import pytest
from catalogue import caught, forced_form
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_kerneltests as kt
from sklearn_kerneltests._gram.cholesky import factor_on_interval
from sklearn_kerneltests._gram.choose_form import make_gram
from sklearn_kerneltests._gram.shifted_products import (
    shifted_inner,
    single_precision_shifts,
)
from sklearn_kerneltests._kernels.bound_kernel import gaussian_kernel
from sklearn_kerneltests.datasets import make_autoregression


@pytest.mark.parametrize("length", [2.6, 4, 7.1, 11, 23.9])
def test_the_factor_on_an_interval(length, rng):
    x = 1000 + length * rng.permutation(np.linspace(0, 1, 700))
    rows = factor_on_interval(x, 200, 1e-11)
    assert_allclose(rows.T @ rows, formulas.rbf(x, 1.0), atol=2e-11)


def test_columns_that_fill_no_interval_are_left_to_their_own_pivots(rng):
    narrow = np.append(rng.normal(0, 0.01, 5000), np.linspace(-2, 2, 20))
    for x in (np.ones(50), np.arange(300) % 3 * 4.0, np.arange(300.0), narrow):
        assert factor_on_interval(x, 200, 1e-11) is None


def centred_grams(*columns):
    return [make_gram(gaussian_kernel(x[:, None])).centre() for x in columns]


@pytest.mark.parametrize("n", [1200, 2003, 140_000])
@pytest.mark.parametrize("kind", ["independent", "memory", "outliers", "related"])
def test_rough_shifts_keep_every_rank(n, kind, rng):
    x, y = rng.normal(size=(2, n))
    if kind == "memory":
        x, y = make_autoregression(
            n, n_features=2, coefficient=0.98, random_state=rng
        ).T
    elif kind == "outliers":
        x[:6], y[9:15] = 1000 * np.arange(1, 7), -500 * np.arange(1, 7)
    elif kind == "related":
        y += x
    grams = centred_grams(x, y)
    rough, exact = single_precision_shifts(*grams), shifted_inner(*grams)
    assert not np.allclose(rough, exact, rtol=1e-12, atol=0)
    assert_allclose(rough, exact, rtol=1e-3)
    assert_allclose(rough[0], exact[0], rtol=1e-8)
    assert_array_equal(rough[1:] >= rough[0], exact[1:] >= exact[0])


def test_draws_that_tie_with_the_statistic_still_do(rng):
    x, y = np.tile(rng.normal(size=400), 4), rng.normal(size=1600)
    values = single_precision_shifts(*centred_grams(x, y))
    assert_allclose(values[::400], values[0], rtol=1e-12)


@pytest.mark.parametrize(("n", "periods"), [(3600, (24, 60)), (6000, (100, 60))])
def test_so_do_those_of_two_periodic_columns(n, periods):
    grams = centred_grams(*(np.arange(n) % period - period / 2 for period in periods))
    tied = single_precision_shifts(*grams)[:: np.gcd(*periods)]
    assert_allclose(tied, tied[0], rtol=1e-9)


@pytest.mark.parametrize("n", [301, 512, 513])
@pytest.mark.parametrize("unbiased", [False, True])
@pytest.mark.parametrize("kind", ["normal", "ties", "heavy", "constant"])
def test_the_distance_kernel_by_sorting(n, unbiased, kind, rng):
    x, y = rng.standard_cauchy((2, n)) if kind == "heavy" else rng.normal(size=(2, n))
    y = y + np.abs(x)
    if kind == "ties":
        x, y = x.round() + 1e9, y.round(1)
    x = np.ones(n) if kind == "constant" else x
    common = {"kernel": "distance", "unbiased": unbiased}

    def values():
        return [
            kt.hsic(x, y, kernel_y="distance", **common),
            kt.hsic(x, y, kernel_y="distance", normalize=True, **common),
            kt.hsic(x, y > 0.5, **common),
            kt.hsic(x, y, **common),
            kt.mmd(x, y[:200], **common),
        ]

    with forced_form("dense"):
        expected = values()
    assert_allclose(values(), expected, rtol=1e-8, atol=1e-14)


def test_a_long_distance_covariance_is_right_and_gives_no_warning_of_its_time():
    x, found = np.linspace(0, 1, 300_000), []
    params = {"kernel": "distance", "kernel_y": "distance"}
    assert not caught(lambda: found.append(kt.hsic(x, -x, **params)))
    assert_allclose(4 * found[0], 2 / 45, rtol=1e-4)  # That of the uniform law.
