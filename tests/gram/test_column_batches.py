"""Batches of single columns, against the plain formulas."""

import formulas
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kerneltests._data.table import Table
from sklearn_kerneltests._gram.cholesky import factors_on_intervals
from sklearn_kerneltests._gram.column_batches import ColumnGrams, TargetGram
from sklearn_kerneltests._gram.column_products import ColumnProducts
from sklearn_kerneltests._kernels.bound_kernel import BoundKernel
from sklearn_kerneltests._kernels.functions import Gaussian, single_column
from sklearn_kerneltests._kernels.parameters import KernelChoice
from sklearn_kerneltests._kernels.single_columns import single_columns
from sklearn_kerneltests._time_series.correlation import SquaredCorrelations
from sklearn_kerneltests.datasets import make_autoregression


@pytest.mark.parametrize("n", [40, 900])
def test_columns_that_are_scaled_together_get_their_own_kernels(n, rng):
    x = rng.normal(size=n)
    twins = np.where(x > 0, 0.3, 0.1 + 0.2) + (x > 2)
    columns = [x, x**5, x.round(1), x > 1, x + 1e9, 1e300 * x, 1e-300 * x, twins, 0 * x]
    whole = Table(np.column_stack(columns), "X").read()
    kernels = [BoundKernel(KernelChoice(), column) for column in whole.split()]
    found = single_columns(kernels)
    for j, kernel in enumerate(kernels):
        expected = single_column(kernel.build(centred=True))
        assert_allclose(np.diff(found[j]), np.diff(expected), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("tolerance", [2e-5, 2e-7, 2e-8])
def test_factors_on_intervals_meet_their_tolerance(tolerance, rng):
    columns = np.array([length * rng.random(400) for length in (3, 7, 23, 1, 60)]) + 50
    rows, done = factors_on_intervals(columns, tolerance)
    assert done.tolist() == [0, 1, 2]
    for x, factor in zip(columns, rows.astype(float)):
        errors = np.linalg.eigvalsh(formulas.rbf(x, 1.0) - factor.T @ factor)
        assert np.abs(errors).max() < max(tolerance, 1e-6) * len(x)


@pytest.mark.parametrize("n", [64, 2003])
def test_squared_correlations(n, rng):
    F, G = rng.normal(size=(21, n)).astype("f4"), rng.normal(size=(6, n)).astype("f4")
    reach, shifts = np.sort(rng.integers(1, 7, 21))[::-1], [0, 1, n - 1]
    squares = np.square([F @ np.roll(G, -c, axis=1).T for c in shifts])
    expected = (squares * (np.arange(6) < reach[:, None])).sum(axis=2).T
    found = SquaredCorrelations(G).summed(F, reach)[:, shifts]
    assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * n)


def products_of(columns, y):
    target = TargetGram.of(Gaussian(y[:, None]))
    return ColumnProducts(ColumnGrams(columns), target.gram)


def test_every_way_to_a_shift_gives_the_plain_sum(rng):
    x, y, n = rng.normal(size=300), rng.normal(size=300), 300
    columns = np.array([x, x**3, 9.0 * (x > 1), y + x])
    shifts, products = np.array([0, 5, 299]), products_of(columns, y)
    grams = [formulas.centre(formulas.rbf(column, 1.0)) for column in columns]
    moved = [formulas.rbf(np.roll(y, -c), 1.0) for c in shifts]
    expected = [[np.vdot(K, L) for K in grams] for L in moved]
    assert_allclose(products.at_shifts(shifts), expected, rtol=1e-3)
    assert_allclose(products.shifted()[shifts], expected, rtol=1e-3)
    orders = (shifts[:, None] + np.arange(n)) % n
    assert_allclose(products.reordered(orders), expected, rtol=1e-3)


@pytest.mark.parametrize("n", [1000, 2503])
@pytest.mark.parametrize("coefficient", [0, 0.9])
@pytest.mark.parametrize("lags", [[0], [1, 2, 12]])
def test_rough_shifts_of_a_batch_keep_the_ranks(n, coefficient, lags, rng):
    X = make_autoregression(n, n_features=25, coefficient=coefficient, random_state=rng)
    X /= X.std(axis=0)
    products = products_of(X.T[1:].copy(), X[:, 0])
    rough = products.rough_shifts(np.array(lags), np.zeros(24, dtype=bool))
    whole = products.shifted()
    assert not np.allclose(rough, whole, rtol=1e-5, atol=0)
    assert_allclose(rough, whole, rtol=2e-2)
    assert_allclose(rough[lags], whole[lags], rtol=1e-5)
    ranks = [(each >= each[lags].max(axis=0)).sum(axis=0) for each in (rough, whole)]
    assert_allclose(*ranks, atol=1)
    assert_array_equal(np.median(ranks[0] - ranks[1]), 0)
