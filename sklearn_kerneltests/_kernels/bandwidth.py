"""The bandwidth: as the user fixed it, or by the median heuristic.

The median of the positive pairwise distances (Gretton and others, 2012) is exact for
few rows. Beyond that it is estimated repeatably, whatever the order of the rows,
so periodic data cannot alias with a subsample.
"""

import math

import numpy as np
from scipy.spatial.distance import pdist

from .._data.variable import Variable
from .._utils.arrays import Array, chunks, memoised
from .parameters import KernelChoice

#: Beyond so many rows, the median distance is estimated from so many quantiles of one
#: column, or pairs of rows of several. Fewer would miss it by more than 5%.
MEDIAN_EXACT_ROWS, MEDIAN_QUANTILES, MEDIAN_PAIRS = 500, 80, 20_000
#: The rows behind any other quantile of the distances. More is steadier, and quadratic.
QUANTILE_ROWS = 400

#: The kernels that have a bandwidth, and the distance that each is a function of.
METRICS = {"auto": "euclidean", "rbf": "euclidean", "laplacian": "cityblock"}


def resolve_bandwidth(choice: KernelChoice, variable: Variable) -> float | None:
    """sigma, in the variable's own units, or None for a kernel that has none."""
    if choice.name not in METRICS or variable.is_label.all():
        return None
    metric, gamma = METRICS[choice.name], (choice.params or {}).get("gamma")
    if not choice.uses_median:
        sigma = choice.bandwidth
    elif gamma is not None:
        sigma = (2 * gamma) ** -0.5 if metric == "euclidean" else 1 / gamma
    else:
        sigma = _median_heuristic(variable.without_rounding, metric)
    sigma = float(sigma) * float(choice.scale)
    if not 0 < sigma < math.inf:
        raise ValueError(
            f"The bandwidth of {variable.name} comes to {sigma}, which float64 cannot "
            "work with. Rescale the data."
        )
    return sigma


@memoised
def _median_heuristic(variable: Variable, metric: str) -> float:
    points, unit = variable.standardised
    return median_distance(points, metric) * unit if points.size else 1.0


def median_distance(points: Array, metric: str = "euclidean") -> float:
    """median{ d(x_i, x_j) : i < j, d > 0 } for points of shape (n, d), or 1 if no two
    differ.
    """
    if len(points) <= MEDIAN_EXACT_ROWS:
        # On one column the two metrics agree, and this one needs no square root.
        distances = pdist(points, "cityblock" if points.shape[1] == 1 else metric)
        return _median(distances if distances.all() else distances[distances > 0])
    if points.shape[1] > 1:
        return _from_pairs(points, 2 if metric == "euclidean" else 1)
    return _from_quantiles(np.sort(points[:, 0]))


def _from_quantiles(ordered: Array) -> float:
    """One sorted column: the median distance between its evenly spaced quantiles,
    unless some of those tie.
    """
    q = MEDIAN_QUANTILES
    middles = np.arange(1, 2 * q, 2) * len(ordered) // (2 * q)
    # From both ends, so that -x has the bandwidth of x.
    quantiles = (ordered[middles] + ordered[::-1][middles[::-1]]) / 2
    if (quantiles[1:] == quantiles[:-1]).any():
        return _from_counts(*np.unique(ordered, return_counts=True))
    distances = pdist(quantiles[:, None], "cityblock")
    # Pairs within one of the q bins are missing: q / 2 of them, all below the median.
    rank = len(distances) // 2 - q // 4
    return float(np.partition(distances, rank)[rank])


def _median(values: Array) -> float:
    if not len(values):
        return 1.0
    middle = len(values) // 2
    values.partition(middle)
    lower = values[middle] if len(values) % 2 else values[:middle].max()
    return float(lower + values[middle]) / 2


def _from_counts(values: Array, counts: Array) -> float:
    """One column with ties, as its distinct values and their counts: bisect on the
    distance, counting the pairs below it.
    """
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
    means, blocks = points.mean(axis=0), chunks(len(points), 2**20 / points.shape[1])
    offsets = (points[rows] - means for rows in blocks)
    ranked = np.argsort(np.concatenate([np.einsum("ij,ij->i", d, d) for d in offsets]))
    # If one row dominates, most pairs are at distance 0. So each pair starts from
    # another row, and counts twice if it ends on that one.
    common = (points == points[ranked[len(ranked) // 2]]).all(axis=1)
    others = ranked[~common[ranked]]
    rng = np.random.default_rng(0)
    first = others[np.arange(MEDIAN_PAIRS) * len(others) // MEDIAN_PAIRS]
    second = ranked[rng.permutation(MEDIAN_PAIRS) * len(ranked) // MEDIAN_PAIRS]
    distances = np.empty(MEDIAN_PAIRS)
    for part in chunks(MEDIAN_PAIRS, 2**15 / points.shape[1]):
        gaps = points.take(first[part], axis=0)
        gaps -= points.take(second[part], axis=0)
        if order == 2:
            distances[part] = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        else:
            distances[part] = np.abs(gaps).sum(axis=1)
    distances = np.concatenate([distances, distances[common[second]]])
    return _median(distances[distances > 0])


def distance_quantiles(points: Array, levels: list[float]) -> list[float]:
    """Quantiles of the distances between rows that differ by more than rounding.

    They are order statistics of a sample of the rows. So the one at 0.5 is near
    ``median_distance`` but not equal to it, and using either for both moves p-values.
    """
    distances = pdist(points[spread_sample(points, QUANTILE_ROWS)])
    distances = np.sort(distances[distances > 1e-9])
    if not len(distances):
        return [1.0] * len(levels)
    return [float(distances[int(level * len(distances))]) for level in levels]


def spread_sample(points: Array, count: int) -> Array:
    """The positions of ``count`` rows that represent points of shape (n, d)."""
    return spread_rows(row_keys(points), count)


def row_keys(points: Array) -> Array:
    """Each row's projection on one fixed direction. Unequal rows seldom tie."""
    return points @ np.random.default_rng(0).uniform(1, 2, points.shape[1])


def spread_rows(keys: Array, count: int, n_outermost: int = 0) -> Array:
    """A stratified sample: one row from each of ``count`` equal parts of the rows,
    ranked by their keys; then ``n_outermost`` more from each end. All the rows, if
    there are no more.

    Rows are chosen by their values, so a season or a sorting cannot alias with them.
    Nor do two variables get the same rows, which would look like dependence.
    """
    ranked, n = np.argsort(keys), len(keys)
    if n <= count + 2 * n_outermost:
        return ranked
    edges = np.arange(count + 1) * n // count
    ranks = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    return ranked[np.r_[ranks, :n_outermost, n - n_outermost : n]]
