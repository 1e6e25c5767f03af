"""The evidence for a link that is spread over many lags."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._features.gram import Gram
from .._statistics.hsic import HSIC, GappedHSIC
from .._utils.arrays import Array, chunks, inverse_root

#: The sums take so many principal features, which are found from so many rows.
LAG_SUM_FEATURES, LAG_SUM_ROWS = 2, 12


def summed_shifts(statistic: HSIC, sums: Sequence[Array], mean: float) -> Array:
    """At each shift c, the largest summed cross-covariance among the sets of lags:

        Q(c) = |sum_lag C(c + lag)|^2 / its pairs of rows,   C(c) = sum_t f_t g_(t + c)'

    f and g are the principal features. Small effects of one sign add up before they are
    squared, so this finds what the sum of the lags' own statistics does not. For
    independent rows Q has the null of one lag, |C(c)|^2 / n. Autocorrelation widens it,
    so it is scaled down to that; and it gets the ``mean`` that all the features give.
    """
    n = statistic.n_samples
    windows = fft.rfft([np.bincount(-lags % n, minlength=n) for lags in sums])
    f, g = (fft.rfft(_principal_features(gram)) for gram in statistic.grams)
    cross = (f[:, None].conj() * g).reshape(-1, n // 2 + 1)
    pairs = statistic.pairs if isinstance(statistic, GappedHSIC) else np.full(n, n)
    one = np.square(fft.irfft(cross, n)).sum(axis=0) / pairs.clip(1)
    values = np.square(fft.irfft(cross[:, None] * windows, n)).sum(axis=0)
    values /= fft.irfft(fft.rfft(pairs) * windows, n).clip(1)
    values *= one.mean() / values.mean(axis=1, keepdims=True).clip(one.mean() or 1)
    return np.asarray(values.max(axis=0) + max(mean - one.mean(), 0))


def _principal_features(gram: Gram) -> Array:
    """By Nystroem's method, on rows at the quantiles of the diagonal; shape (k, n)."""
    diagonal, count = gram.diagonal(), LAG_SUM_ROWS
    order = np.argsort(diagonal)[np.count_nonzero(diagonal <= 0) - gram.n :]
    rows = order[np.linspace(0, len(order) - 1, count).astype(int)]
    kernel = np.hstack([gram.tile(rows, part) for part in chunks(gram.n, 2**14)])
    features = inverse_root(kernel[:, rows], 1e-6, absolute=True) @ kernel
    axes = np.linalg.eigh(features @ features.T)[1][:, -LAG_SUM_FEATURES:]
    return np.asarray(axes.T @ features)
