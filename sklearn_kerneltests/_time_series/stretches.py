"""The stretch of a series that differs most from the rest of it."""

from collections.abc import Sequence
from functools import lru_cache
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
    edges, weights = _runs(n, min(thresholds.STRETCH_PIECES, n // 2))
    running = np.zeros((len(features), len(edges)))
    np.add.reduceat(features, edges[:-1], axis=1).cumsum(axis=1, out=running[:, 1:])
    running -= running[:, -1:] * (edges / n)
    products = running.T @ running
    norms = products.diagonal()
    statistics = (norms[:, None] + norms - 2 * products) / weights
    best = statistics.argmax()
    steps = running[:, 2:] - 2 * running[:, 1:-1] + running[:, :-2]
    noise = np.vdot(steps, steps) / steps.shape[1] * (len(edges) - 1) / (2 * n)
    statistic = float(statistics.flat[best])
    return Stretch(statistic / float(weights.flat[best]), statistic, float(noise))


@lru_cache(maxsize=8)
def _runs(n: int, count: int) -> tuple[Array, Array]:
    """The pieces' edges; and m (n - m) / n for the m rows between any two of them."""
    edges = np.arange(count + 1) * n // count
    lengths = np.abs(edges[:, None] - edges)
    return edges, np.maximum(lengths * (n - lengths) / n, 0.5)
