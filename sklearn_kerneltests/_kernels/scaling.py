"""Coordinates in which every column of a table counts alike, whatever its unit or type.

In each column, two rows that differ do so by sqrt(2) in the root mean square. For a
measurement that is standardising; for labels and booleans it makes a mismatch a typical
distance, however rare it is."""

from dataclasses import dataclass

import numpy as np

from .._data.variable import FAR, Variable
from .._utils.arrays import Array, memoised

#: Beyond so many robust standard deviations a column's scale turns logarithmic. Lower
#: tames outliers more, and bends the linear relations that whitening relies on.
SCALE_KNEE = 3.0
#: Up to so many labels get orthogonal vectors; more get random ones of this length.
LABEL_DIMENSIONS = 16


@dataclass(frozen=True)
class NumberScale:
    """x -> arcsinh((x - median) / knee) / spread, from shape (n,) to (n, 1).

    It is linear in the bulk and logarithmic beyond the knee, so outliers neither drown
    other columns nor squeeze their own. Halves are stored so that nothing overflows.
    """

    half_centre: float
    half_knee: float
    spread: float = 1.0
    width = 1

    @staticmethod
    def of(column: Array) -> "NumberScale":
        """For a column that varies."""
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
        deviation = min(usual, np.finfo(float).max / SCALE_KNEE) / 1.28
        knee = deviation * SCALE_KNEE
        counts = np.diff(np.flatnonzero(np.r_[True, halves[1:] != halves[:-1], True]))
        unequal = 1 - np.square(counts / n).sum()
        variance = NumberScale(centre, knee).apply(2 * halves).var()
        return NumberScale(
            float(centre), float(knee), float(np.sqrt(variance / unequal))
        )

    def apply(self, column: Array) -> Array:
        with np.errstate(over="ignore"):
            knees = (column / 2 - self.half_centre) / self.half_knee
        return np.arcsinh(knees.clip(-FAR, FAR))[:, None] / self.spread


@dataclass(frozen=True, eq=False)
class LabelScale:
    """The map of one column of labels: each goes to a unit vector."""

    codes: Array
    vectors: Array

    @staticmethod
    def of(column: Array) -> "LabelScale":
        codes, counts = np.unique(column, return_counts=True)
        by_frequency = np.argsort(np.argsort(-counts, kind="stable"))
        return LabelScale(codes, label_vectors(len(codes))[by_frequency])

    @property
    def width(self) -> int:
        return self.vectors.shape[1]

    def apply(self, column: Array) -> Array:
        return self.vectors[np.searchsorted(self.codes, column)]


def label_vectors(count: int) -> Array:
    """A unit vector for each of that many labels, from the commonest on."""
    vectors = np.eye(count, min(count, LABEL_DIMENSIONS))
    rest = vectors[LABEL_DIMENSIONS:]
    # Stored detectors rely on these, and only RandomState promises never to change.
    rest[:] = np.random.RandomState(0).normal(size=rest.shape)
    rest /= np.linalg.norm(rest, axis=1, keepdims=True)
    return vectors


def rescaled(variable: Variable) -> Variable:
    """The variable in those coordinates, without its constant columns."""
    return _scaled(variable)[0]


def scaled_columns(variable: Variable) -> dict[int, Variable]:
    """By position, each column that varies. Labels stay labels."""
    scaled, starts = _scaled(variable)
    columns = {}
    for j, start in starts.items():
        one = slice(start, start + 1)
        columns[j] = (
            variable.column(j)
            if variable.is_label[j]
            else variable.column(j).with_points(scaled.values[:, one])
        )
    return columns


@memoised
def _scaled(variable: Variable) -> tuple[Variable, dict[int, int]]:
    """The rescaled variable, and where in it each of the original columns starts."""
    scales: dict[int, NumberScale | LabelScale] = {}
    columns = {}
    for j in np.flatnonzero(variable.varies).tolist():
        column = variable.column(j).without_rounding
        if column.varies[0]:
            kind = LabelScale if variable.is_label[j] else NumberScale
            columns[j] = column.values[:, 0]
            scales[j] = kind.of(columns[j])
    edges = np.cumsum([0, *(scale.width for scale in scales.values())]).tolist()
    points = np.zeros((len(variable), max(edges[-1], 1)))
    for j, start, stop in zip(scales, edges, edges[1:]):
        points[:, start:stop] = scales[j].apply(columns[j])
    return variable.with_points(points), dict(zip(scales, edges))
