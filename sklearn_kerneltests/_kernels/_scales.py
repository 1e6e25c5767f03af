"""Coordinates in which every column of a table counts alike, whatever its unit or type.

In each column, two rows that differ do so by sqrt(2) in the root mean square. For a
measurement that is standardising; for labels and booleans it makes a mismatch a typical
distance, however rare it is.
"""

from dataclasses import dataclass

import numpy as np

from .._inputs import FAR, Variable
from .._runtime import Array

# Beyond about this many robust standard deviations a column is taken on a logarithmic
# scale, so that its outliers neither drown the other columns nor squeeze its own bulk.
# Lower bends more of the straight relations that whitening relies on.
_KNEE = 3.0
# Up to this many labels each get a coordinate. More share as many, in fixed random
# directions, so that the table stays narrow.
_LABEL_WIDTH = 16


@dataclass(frozen=True)
class NumberScale:
    """The map of one column of numbers. Halves are used so that nothing overflows."""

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
        knee = min(usual, np.finfo(float).max / _KNEE) / 1.28 * _KNEE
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
    vectors = np.eye(count, min(count, _LABEL_WIDTH))
    rest = vectors[_LABEL_WIDTH:]
    # Stored detectors rely on these, and only RandomState promises never to change.
    rest[:] = np.random.RandomState(0).normal(size=rest.shape)
    rest /= np.linalg.norm(rest, axis=1, keepdims=True)
    return vectors


def on_own_scales(variable: Variable) -> Variable:
    """The variable in those coordinates, without its constant columns."""
    return _scaled(variable)[0]


def scaled_columns(variable: Variable) -> dict[int, Variable]:
    """By position, each column that varies. Labels stay labels."""
    scaled, starts = _scaled(variable)
    columns = {}
    for j, start in starts.items():
        own = slice(start, start + 1)
        columns[j] = (
            variable.column(j)
            if variable.is_label[j]
            else variable.column(j).with_points(scaled.values[:, own])
        )
    return columns


def _scaled(variable: Variable) -> tuple[Variable, dict[int, int]]:
    """The scaled variable, and where in it each of the original columns starts."""
    if "scaled" not in variable.derived:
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
        variable.derived["scaled"] = (
            variable.with_points(points),
            dict(zip(scales, edges)),
        )
    result: tuple[Variable, dict[int, int]] = variable.derived["scaled"]
    return result
