"""The digest of a series of features, against the plain formulas."""

import formulas as F
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kerneltests._drift.null import summarise_features


@pytest.mark.parametrize("n", [100, 9001])  # Held, and read in blocks.
def test_in_time(n, rng):
    series = rng.normal(3, size=(n, 2)).cumsum(axis=0) % 7
    summary, centred = (
        summarise_features(series.__getitem__, n, 20, None),
        series - series.mean(0),
    )
    squares = np.square(centred).sum(axis=1)
    assert_allclose(summary.mean, series.mean(axis=0))
    assert_allclose(
        [summary.second, summary.fourth], [squares.mean(), (squares**2).mean()]
    )
    expected = F.cosines(n, 20).T[1:] @ series / np.sqrt(n)
    assert_allclose(summary.coefficients, expected, atol=1e-8)
    recent = series[-8192:] - series[-8192:].mean(axis=0)
    rho = np.mean(recent[3:] * recent[:-3]) / np.mean(recent**2)
    assert summary.autocorrelations[3] == pytest.approx(rho)


def test_equal_units_give_the_variance_of_their_means(rng):
    series, units = rng.normal(size=(120, 1)), rng.permutation(120) // 6
    coefficients = summarise_features(series.__getitem__, 120, 128, units).coefficients
    means = np.bincount(units, series[:, 0]) / 6
    assert np.mean(coefficients**2) == pytest.approx(6 * means.var(ddof=1))
