"""The scales of a table: of each column, and of the distances between its rows.

A bandwidth is the median of the positive pairwise distances (Gretton and others, 2012).
That is exact for few rows. Beyond, it is estimated from rows that are chosen by their
values, so the result is repeatable and a cycle cannot alias with the sample.

Columns of unlike units or types are rescaled so that they count alike. In each, two
rows that differ then do so by sqrt(2) in the root mean square. For a measurement that
is standardising; for labels it makes a mismatch a typical distance, however rare it is.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.spatial.distance import pdist

from .._data.variable import FAR, Variable
from .._utils.arrays import BLOCK, IN_CACHE, Array, chunks, memoised

# Beyond so many rows, the median distance is estimated from so many quantiles of one
# column, or pairs of rows of several. Fewer would miss it by more than 5%.
_MEDIAN_EXACT_ROWS, _MEDIAN_QUANTILES, _MEDIAN_PAIRS = 500, 80, 20_000
# The rows behind any other quantile of the distances. More is steadier, and quadratic.
_QUANTILE_ROWS = 400


def median_distance(points: Array, metric: str = "euclidean") -> float:
    """Return median{ d(x_i, x_j) : i < j, d > 0 } for points of shape (n, d), or 1 if
    no two differ.
    """
    n, width = points.shape
    if n <= _MEDIAN_EXACT_ROWS:
        # On one column the two metrics agree, and this one needs no square root.
        distances = pdist(points, "cityblock" if width == 1 else metric)
        return _median(distances if distances.all() else distances[distances > 0])
    if width == 1:
        q, ordered = _MEDIAN_QUANTILES, np.sort(points[:, 0])
        middles = np.arange(1, 2 * q, 2) * n // (2 * q)
        # They count from both ends, so that -x has the bandwidth of x.
        quantiles = (ordered[middles] + ordered[::-1][middles[::-1]]) / 2
        if np.diff(quantiles).all():
            # The pairs within each of the q bins are missing. They would add q / 2
            # distances, all below the median.
            distances = pdist(quantiles[:, None], "cityblock")
            rank = len(distances) // 2 - q // 4
            return float(np.partition(distances, rank)[rank])
    return _from_pairs(points, 2 if metric == "euclidean" else 1)


def _median(values: Array) -> float:
    """Return the median, or 1 if there are no values. It reorders them in place."""
    if not len(values):
        return 1.0
    middle = len(values) // 2
    values.partition(middle)
    lower = values[middle] if len(values) % 2 else values[:middle].max()
    return float(lower + values[middle]) / 2


def _from_pairs(points: Array, order: int) -> float:
    """Return the median positive distance in a fixed sample of pairs of rows. ``order``
    is 2 for the Euclidean norm, and 1 for the city-block one.
    """
    means, blocks = points.mean(axis=0), chunks(len(points), BLOCK / points.shape[1])
    offsets = (points[rows] - means for rows in blocks)
    ranked = np.argsort(np.concatenate([np.einsum("ij,ij->i", d, d) for d in offsets]))
    # If one row dominates, most pairs are at distance 0. So each pair starts from
    # another row, and counts twice if it ends on that one.
    common = (points == points[ranked[len(ranked) // 2]]).all(axis=1)
    others = ranked[~common[ranked]]
    if not len(others):
        return 1.0
    rng = np.random.default_rng(0)
    first = others[np.arange(_MEDIAN_PAIRS) * len(others) // _MEDIAN_PAIRS]
    second = ranked[rng.permutation(_MEDIAN_PAIRS) * len(ranked) // _MEDIAN_PAIRS]
    distances = np.empty(_MEDIAN_PAIRS)
    for part in chunks(_MEDIAN_PAIRS, IN_CACHE / points.shape[1]):
        gaps = points.take(first[part], axis=0)
        gaps -= points.take(second[part], axis=0)
        if order == 2:
            distances[part] = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        else:
            distances[part] = np.abs(gaps).sum(axis=1)
    distances = np.concatenate([distances, distances[common[second]]])
    return _median(distances[distances > 0])


def distance_quantiles(points: Array, levels: list[float]) -> list[float]:
    """Return quantiles of the distances between rows that differ by more than rounding.

    They are order statistics of a sample of the rows. So the one at 0.5 is near
    ``median_distance`` but not equal to it, and using either for both moves p-values.
    """
    distances = pdist(points[spread_sample(points, _QUANTILE_ROWS)])
    distances = np.sort(distances[distances > 1e-9])
    if not len(distances):
        return [1.0] * len(levels)
    return [float(distances[int(level * len(distances))]) for level in levels]


def spread_sample(points: Array, count: int) -> Array:
    """Return the positions of ``count`` rows that represent points of shape (n, d)."""
    return spread_rows(row_keys(points), count)


def row_keys(points: Array) -> Array:
    """Return each row's projection on one fixed direction. Unequal rows seldom tie."""
    return points @ np.random.default_rng(0).uniform(1, 2, points.shape[1])


def spread_rows(keys: Array, count: int) -> Array:
    """Return a stratified sample: one row from each of ``count`` equal parts of the
    rows, ranked by their keys; or all the rows, if there are no more.

    Rows are chosen by their values, so a season or a sorting cannot alias with them.
    Nor do two variables get the same rows, which would look like dependence.
    """
    ranked = np.argsort(keys)
    if len(keys) <= count:
        return ranked
    edges = np.arange(count + 1) * len(keys) // count
    return np.asarray(ranked[np.random.default_rng(0).integers(edges[:-1], edges[1:])])


# Beyond so many robust standard deviations a column's scale turns logarithmic. Lower
# tames outliers more, and bends the linear relations that whitening relies on.
_SCALE_KNEE = 3.0
# Up to so many labels get orthogonal vectors; more get random ones of this length.
_LABEL_DIMENSIONS = 16


@dataclass(frozen=True)
class NumberScale:
    """A robust scale for a column of numbers: x ->
    arcsinh((x - median) / knee) / spread, from shape (n,) to (n, 1).

    It is linear in the bulk and logarithmic beyond the knee, so outliers neither drown
    other columns nor squeeze their own. Halves are stored so that nothing overflows.
    """

    half_centre: float
    half_knee: float
    spread: float = 1.0

    @staticmethod
    def of(column: Array) -> "NumberScale":
        """Fit the scale to a column, which must not be constant."""
        halves, n = np.sort(column) / 2, len(column)
        centre = halves[(n - 1) // 2] / 2 + halves[n // 2] / 2
        deviations = np.abs(halves - centre)
        deviations = deviations[deviations > 0]
        if not len(deviations):  # The halves of the smallest floats are 0.
            return NumberScale(0.0, 1.0)
        # Four in five normal values lie within 1.28 standard deviations. The median
        # deviation would jump about for two clusters of one size.
        rank = 4 * len(deviations) // 5
        usual = float(np.partition(deviations, rank)[rank])
        deviation = min(usual, np.finfo(float).max / _SCALE_KNEE) / 1.28
        knee = deviation * _SCALE_KNEE
        counts = np.diff(np.flatnonzero(np.r_[True, halves[1:] != halves[:-1], True]))
        unequal = 1 - np.square(counts / n).sum()
        variance = NumberScale(centre, knee).apply(2 * halves).var()
        spread = float(np.sqrt(variance / unequal))
        return NumberScale(float(centre), float(knee), spread)

    def apply(self, column: Array) -> Array:
        with np.errstate(over="ignore"):
            knees = (column / 2 - self.half_centre) / self.half_knee
        return np.arcsinh(knees.clip(-FAR, FAR))[:, None] / self.spread


def label_vectors(count: int) -> Array:
    """Return a unit vector for each of that many labels, from the commonest on."""
    vectors = np.eye(count, min(count, _LABEL_DIMENSIONS))
    rest = vectors[_LABEL_DIMENSIONS:]
    # Stored detectors rely on these, and only RandomState promises never to change.
    rest[:] = np.random.RandomState(0).normal(size=rest.shape)
    rest /= np.linalg.norm(rest, axis=1, keepdims=True)
    return vectors


def rescaled(variable: Variable) -> Variable:
    """Return the variable with its columns rescaled to count alike: numbers by a
    ``NumberScale``, and labels as ``label_vectors``. Constant columns are dropped.
    """
    return _scaled(variable)[0]


def scaled_columns(variable: Variable) -> dict[int, Variable]:
    """Return each column that varies as a rescaled variable of its own, keyed by its
    position. Labels stay labels.
    """
    scaled, starts = _scaled(variable)
    columns = {}
    for j, start in starts.items():
        one = slice(start, start + 1)
        columns[j] = variable.column(j)
        if not variable.is_label[j]:
            columns[j] = columns[j].with_points(scaled.values[:, one])
    return columns


@memoised
def _scaled(variable: Variable) -> tuple[Variable, dict[int, int]]:
    """Return the rescaled variable, and where in it each of the original columns
    starts.
    """
    parts = {}
    for j in np.flatnonzero(variable.varies).tolist():
        column = variable.column(j).without_rounding
        values = column.values[:, 0]
        if variable.is_label[j] and column.varies[0]:
            _, codes, counts = np.unique(
                values, return_inverse=True, return_counts=True
            )
            by_frequency = np.argsort(np.argsort(-counts, kind="stable"))
            parts[j] = label_vectors(len(counts))[by_frequency[codes]]
        elif column.varies[0]:
            parts[j] = NumberScale.of(values).apply(values)
    starts = accumulate((part.shape[1] for part in parts.values()), initial=0)
    points = np.hstack(list(parts.values()) or [np.zeros((len(variable), 1))])
    return variable.with_points(points), dict(zip(parts, starts))


# Added to each unit variance before whitening. Lower shows the breach of a tighter
# relation, and magnifies more noise.
_WHITENING_RIDGE = 0.01


# With fewer rows a column, whitening would make all rows equally far apart.
_WHITENING_ROWS_PER_COLUMN = 4


def whitening_matrix(points: Array) -> Array | None:
    """Return (C + ridge I)^(-1/2), of shape (d, d), for the covariance C of rescaled
    points of shape (n, d): ZCA whitening. None if the rows are too few.
    """
    (n, width), means = points.shape, points.mean(axis=0)
    if n < _WHITENING_ROWS_PER_COLUMN * width:
        return None
    values, axes = np.linalg.eigh(points.T @ points / n - np.outer(means, means))
    # Turning back to the columns' own axes makes the result unique.
    return np.asarray(axes / np.sqrt(values.clip(0) + _WHITENING_RIDGE) @ axes.T)
