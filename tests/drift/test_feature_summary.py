"""The digest of a series of features, against the plain formulas."""

import formulas as F
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_kerneltests._drift.feature_summary import beside_waves, summarise_features


@pytest.mark.parametrize("n", [100, 9001])  # Held, and read in blocks.
def test_in_time(n, rng):
    series = rng.normal(3, size=(n, 2)).cumsum(axis=0) % 7
    summary, centred = (
        summarise_features(series.__getitem__, n, None),
        series - series.mean(0),
    )
    squares = np.square(centred).sum(axis=1)
    assert_allclose(summary.mean, series.mean(axis=0))
    assert summary.second == pytest.approx(squares.mean())
    assert summary.fourth == pytest.approx(
        (squares**2).mean(), 1e-9 if n < 999 else 0.01
    )
    expected = F.cosines(n, min(n, 128)).T[1:] @ series / np.sqrt(n)
    assert_allclose(summary.coefficients, expected, atol=1e-8)
    recent = series[-8192:] - series[-8192:].mean(axis=0)
    rho = np.mean(recent[3:] * recent[:-3]) / np.mean(recent**2)
    assert summary.autocorrelations[3] == pytest.approx(rho)


def test_equal_units_give_the_variance_of_their_means(rng):
    series, units = rng.normal(size=(120, 1)), rng.permutation(120) // 6
    coefficients = summarise_features(series.__getitem__, 120, units).coefficients
    means = np.bincount(units, series[:, 0]) / 6
    assert np.mean(coefficients**2) == pytest.approx(6 * means.var(ddof=1))


def test_the_cosines_of_residuals_are_white_again(rng):
    """Each feature is one row's impulse, so that products are covariances."""
    turns = 2 * np.pi * (np.arange(70) / 24)[:, None] * [1, 2, 3]
    waves = np.hstack([np.cos(turns), np.sin(turns)])
    basis = np.linalg.qr(waves - waves.mean(axis=0))[0]
    residuals = np.eye(70) - basis @ basis.T
    summary = summarise_features(residuals.__getitem__, 70, None)
    kept = beside_waves(summary, basis.__getitem__).coefficients
    assert 55 < len(kept) <= 69 - 6
    assert_allclose(kept @ kept.T, np.eye(len(kept)), atol=1e-9)
