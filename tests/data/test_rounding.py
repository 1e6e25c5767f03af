"""Values that differ only by rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt


@pytest.mark.parametrize("share", [0.5, 0.9, 0.99, 1])
@pytest.mark.parametrize("n", [300, 2000])
@pytest.mark.parametrize("kernel", ["auto", "laplacian"])
def test_the_same_prices_in_two_precisions(share, n, kernel, rng):
    prices = rng.choice([9.99, 19.99], n, p=[share, 1 - share])
    for rounded in prices.astype("f4"), np.nextafter(prices, 0), prices * 0.1 * 10:
        assert kt.mmd_test(prices, rounded, kernel=kernel).pvalue > 0.5


def test_a_real_difference_beside_the_rounding(rng):
    a, b = (rng.choice([9.99, 19.99], 600, p=[s, 1 - s]) for s in (0.97, 0.8))
    assert_allclose(kt.mmd_test(a, b.astype("f4")), kt.mmd_test(a, b), rtol=1e-4)


def test_a_column_whose_precision_changed(rng):
    prices = rng.choice([9.99, 19.99], 300, p=[0.9, 0.1])
    stored, y = np.append(prices[:150], prices[150:].astype("f4")), rng.normal(prices)
    found, expected = (kt.hsic_test(x, y, prewhiten=False) for x in (stored, prices))
    assert_allclose(found, expected, rtol=1e-4)
    assert kt.hsic_test(stored, y).pvalue < 1e-20


def test_small_real_differences_are_kept(rng):
    flags, noise = rng.random((2, 300)) < [[0.1], [0.5]], rng.normal(size=(2, 300))
    for offset, (a, b) in [(2.0**31, flags), (1e9, noise + [[0], [1]])]:
        assert kt.mmd_test(a + offset, b + offset).pvalue < 0.001
