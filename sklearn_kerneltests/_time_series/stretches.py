"""The stretch of a series that differs most from the rest of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._constants import thresholds, tuning
from .._kernels.functions import Kernel
from .._utils.arrays import Array, random_rows
from .autocorrelation import landmark_features


class Stretch(NamedTuple):
    #: Between the mean features of its m rows and of the other n - m.
    squared_mmd: float
    #: That times m (n - m) / n, which is MMD's statistic.
    statistic: float
    #: The mean of that statistic between neighbouring pieces of the series.
    noise: float


def stretch_changes(kernel: Kernel, segments: Sequence[slice]) -> list[Stretch]:
    """That of each series with enough rows, under features that they share."""
    sizes = [segment.stop - segment.start for segment in segments]
    # Long series lose the same share of their rows, so their statistics compare.
    share = min(tuning.AUTOCORRELATION_ROWS / sum(sizes), 1)
    each = [
        segment.start + (np.arange(n) if share == 1 else random_rows(n, int(share * n)))
        for segment, n in zip(segments, sizes)
        if share * n >= thresholds.SHORT_SERIES
    ]
    if not each:
        return []
    features = landmark_features(kernel, np.concatenate(each))
    ends = np.cumsum([len(rows) for rows in each])[:-1]
    return [_strongest(series) for series in np.split(features, ends, axis=1)]


def _strongest(features: Array) -> Stretch:
    """Among all runs of equal pieces, as in the test for an epidemic change (Levin and
    Kline, 1985). ``features`` has shape (n_features, n).
    """
    n = features.shape[1]
    count = min(thresholds.STRETCH_PIECES, n // 2)
    edges = np.arange(count + 1) * n // count
    sums = np.add.reduceat(features, edges[:-1], axis=1)
    sums -= np.outer(sums.sum(axis=1) / n, np.diff(edges))
    running = np.pad(sums.cumsum(axis=1), [(0, 0), (1, 0)])
    products = running.T @ running
    squares = products.diagonal()[:, None] + products.diagonal() - 2 * products
    lengths = np.abs(edges[:, None] - edges)
    weights = np.maximum(lengths * (n - lengths) / n, 0.5)
    best = np.argmax(squares / weights)
    statistic = float(squares.flat[best] / weights.flat[best])
    noise = np.square(np.diff(sums, axis=1)).sum() / (count - 1) * count / (2 * n)
    return Stretch(statistic / float(weights.flat[best]), statistic, float(noise))
