"""The median of the positive pairwise distances.

Exact for few rows. Beyond that it is deterministic, and does not depend on the order
of the rows, so periodic data cannot alias with a subsample.
"""

import numpy as np
from scipy.spatial.distance import pdist

from .._runtime import Array, spans

# The exact median is quadratic in the rows, so beyond this many it is estimated, from
# this many quantiles of one column or pairs of rows. More is slower
# (benchmarks/constants.py times); fewer would miss the 5% that the tests hold the
# estimate to.
_EXACT_ROWS = 500
_QUANTILES = 80
_LOWER, _UPPER = np.triu_indices(_QUANTILES, 1)
_PAIRS = 20_000


def median_distance(points: Array, metric: str) -> float:
    """For "euclidean" or "cityblock" distances, among rows that are not all equal."""
    if len(points) <= _EXACT_ROWS:
        # On one column the two metrics agree, and this one needs no square root.
        distances = pdist(points, "cityblock" if points.shape[1] == 1 else metric)
        return _median(distances if distances.all() else distances[distances > 0])
    if points.shape[1] > 1:
        return _from_pairs(points, 2 if metric == "euclidean" else 1)
    ordered = np.sort(points[:, 0])
    middles = np.arange(1, 2 * _QUANTILES, 2) * len(ordered) // (2 * _QUANTILES)
    # From both ends, so that -x has the bandwidth of x.
    quantiles = (ordered[middles] + ordered[::-1][middles[::-1]]) / 2
    if (quantiles[1:] == quantiles[:-1]).any():
        return _from_counts(*np.unique(ordered, return_counts=True))
    distances = quantiles[_UPPER] - quantiles[_LOWER]
    # The pairs of rows within one quantile's bin are missing, and all are small.
    rank = len(distances) // 2 - _QUANTILES // 4
    return float(np.partition(distances, rank)[rank])


def _median(values: Array) -> float:
    if not len(values):
        return 1.0
    middle = len(values) // 2
    values.partition(middle)
    lower = values[middle] if len(values) % 2 else values[:middle].max()
    return float(lower + values[middle]) / 2


def _from_counts(values: Array, counts: Array) -> float:
    """One column with ties: bisect on the distance, counting the pairs below it."""
    if len(values) == 1:
        return 1.0
    below = np.cumsum(counts, dtype=float)
    half = counts @ (below[-1] - below) / 2
    low, high = np.diff(values).min(), values[-1] - values[0]
    while high > 1.002 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        # The margin keeps rounding from splitting equal distances on a grid.
        last = np.searchsorted(values, values + middle * (1 + 1e-9), "right") - 1
        if counts @ (below[last] - below) >= half * (1 - 1e-12):
            high = min(middle, (values[last] - values).max())
        else:
            inside = last < len(values) - 1
            low = max(middle, (values[last[inside] + 1] - values[inside]).min())
    return float(high)


def _from_pairs(points: Array, order: int) -> float:
    """Several columns: a fixed sample of pairs, drawn from all the rows."""
    means, blocks = points.mean(axis=0), spans(len(points), 2**20 / points.shape[1])
    offsets = (points[rows] - means for rows in blocks)
    ranked = np.argsort(np.concatenate([np.einsum("ij,ij->i", d, d) for d in offsets]))
    # If one row dominates, most pairs are at distance 0. So each pair starts from
    # another row, and counts twice if it ends on that one.
    common = (points == points[ranked[len(ranked) // 2]]).all(axis=1)
    others = ranked[~common[ranked]]
    rng = np.random.default_rng(0)
    first = others[np.arange(_PAIRS) * len(others) // _PAIRS]
    second = ranked[rng.permutation(_PAIRS) * len(ranked) // _PAIRS]
    distances = np.empty(_PAIRS)
    for part in spans(_PAIRS, 2**15 / points.shape[1]):
        gaps = points.take(first[part], axis=0)
        gaps -= points.take(second[part], axis=0)
        if order == 2:
            distances[part] = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        else:
            distances[part] = np.abs(gaps).sum(axis=1)
    distances = np.concatenate([distances, distances[common[second]]])
    return _median(distances[distances > 0])
