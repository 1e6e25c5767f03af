"""The rows of one variable, as a kernel sees them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._runtime import Array, Index, lazy
from ._bandwidth import median_distance

MAX_CLASSES = 20
# Far beyond the reach of any bandwidth, and still safe to square and sum.
FAR = 1e100


@dataclass(frozen=True, eq=False)
class Variable:
    """One or more columns. ``values`` may be the caller's array: never write to it.

    A column for which ``is_label`` holds has class labels, of which only equality
    counts. ``levels`` gives the text behind the codes, where there was any.
    """

    name: str
    values: Array
    is_label: Array
    columns: tuple
    levels: tuple[Array | None, ...]

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Index) -> "Variable":
        return replace(self, values=self.values[rows])

    def select(self, positions: list[int], name: str) -> "Variable":
        return Variable(
            name,
            self.values[:, positions],
            self.is_label[positions],
            tuple(self.columns[i] for i in positions),
            tuple(self.levels[i] for i in positions),
        )

    @lazy
    def varies(self) -> Array:
        """Whether each column has more than one value."""
        return np.asarray((self.values != self.values[0]).any(axis=0))

    def codes(self, columns: Array) -> Array:
        """One integer for each distinct row of the given columns."""
        codes = np.zeros(len(self), dtype=np.intp)
        for j in np.flatnonzero(columns & self.varies):
            distinct, column = np.unique(self.values[:, j], return_inverse=True)
            codes = np.unique(codes * len(distinct) + column, return_inverse=True)[1]
        return codes

    @lazy
    def standardised(self) -> tuple[Array, float]:
        """The numeric columns that vary, near 0 and of order 1, and their unit.

        The origin is a data value and the unit a power of two, so no digit is lost
        at any offset or scale.
        """
        values = self.values[:, self.varies & ~self.is_label]
        if not values.size:
            return values, 1.0
        exponent = math.frexp(max(values.max(), -values.min()))[1]
        values = np.ldexp(values, -exponent, order="C")
        thinned = slice(None, None, max(1, len(values) // 200))
        sample = np.sort(values[thinned], axis=0)
        values -= sample[len(sample) // 2]
        sizes = np.sort(np.abs(values[thinned]).max(axis=1))
        sizes = sizes[sizes > 0]
        typical = sizes[len(sizes) // 2] if len(sizes) else np.abs(values).max()
        shrink = max(math.frexp(typical)[1] - 1, -1000, -1074 - exponent)
        shrink = min(shrink, 1023 - exponent)
        np.ldexp(values, -shrink, out=values)
        return values.clip(-FAR, FAR, out=values), math.ldexp(1, exponent + shrink)

    @lazy
    def _medians(self) -> dict[str, float]:
        return {}

    def median_distance(self, metric: str) -> float:
        """The median of the positive distances, or 1 if there are none."""
        if metric not in self._medians:
            points, unit = self.standardised
            median = median_distance(points, metric) * unit if points.size else 1.0
            self._medians[metric] = median
        return self._medians[metric]


def is_class_like(column: Array) -> bool:
    """Whether a column holds up to 20 distinct whole numbers, some repeated."""
    head = column[:256]
    if (head != np.round(head)).any() or len(np.unique(head)) > MAX_CLASSES:
        return False
    distinct = np.unique(column)
    whole = bool((distinct == np.round(distinct)).all())
    return whole and len(distinct) <= min(MAX_CLASSES, len(column) - 1)
