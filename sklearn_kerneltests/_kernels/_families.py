"""The kernels that ``kernel="adaptive"`` tries on one variable."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from .._inputs import Variable
from .._runtime import Array, lazy
from ._choice import KernelChoice
from ._sample import row_keys, spread_rows
from ._scales import on_own_scales, scaled_columns
from ._select import BoundKernel

# A ladder of bandwidths goes at least this far below the median. Among many columns all
# distances are much alike, and yet a smaller bandwidth sees their clusters
# (benchmarks/tables.py power).
_LOWEST = 1 / 3
# A bandwidth is tried only if it is under this share of the one before. Closer ones
# cost time, and see the same.
_STEP = 0.75
# The rows whose distances give the quantiles. More is steadier, and quadratic.
_ROWS = 400
# Whitening adds this to each variance, where a column's is 1. Lower shows the breach of
# a tighter relation, and magnifies more noise.
_RIDGE = 0.01
# With fewer rows than this for each column, whitening makes all rows equally far apart.
_ROWS_TO_WHITEN = 4


def families_of(kernel: BoundKernel, n_components: int | None) -> "Families":
    """The families for a variable whose kernel is "adaptive"."""
    choice = KernelChoice(scale=kernel.choice.scale, n_components=n_components)
    return Families(kernel.variable, choice)


@dataclass(frozen=True, eq=False)
class Families:
    """Each kernel depends on the rows' values alone, and not on their order."""

    variable: Variable
    choice: KernelChoice

    @lazy
    def columns(self) -> dict[int, BoundKernel]:
        """Each column that varies, on its own, by its position."""
        columns = scaled_columns(self.variable)
        return {j: BoundKernel(self.choice, own) for j, own in columns.items()}

    def ladder(self, quantiles: Sequence[float]) -> list[BoundKernel]:
        """All the columns together: at the median distance, and then at these falling
        quantiles of the distances, which go far down for clusters and few columns.
        """
        if len(self.columns) == 1 and self.variable.is_label[list(self.columns)].all():
            return list(self.columns.values())
        scaled = on_own_scales(self.variable)
        median, *smaller = distance_quantiles(scaled.values, [0.5, *quantiles])
        bandwidths = [median]
        for bandwidth in [*smaller, _LOWEST * median]:
            if bandwidth < _STEP * bandwidths[-1]:
                bandwidths.append(bandwidth)
        return [self._at(bandwidth, scaled) for bandwidth in bandwidths]

    @lazy
    def whitened(self) -> list[BoundKernel]:
        """The columns with their correlations undone, which shows a broken one."""
        scaled = on_own_scales(self.variable)
        mixing = whitening_matrix(scaled.values) if len(self.columns) > 1 else None
        if mixing is None:
            return []
        points = scaled.values @ mixing
        points -= points.mean(axis=0)
        white = scaled.with_points(points)
        (median,) = distance_quantiles(white.values, [0.5])
        return [self._at(median / 2, white)]

    @lazy
    def raw(self) -> list[BoundKernel]:
        """The numbers in their own units, which matter for images and embeddings."""
        variable = self.variable
        numeric = [j for j in self.columns if not variable.is_label[j]]
        if len(numeric) < 2:
            return []
        if variable.is_label.any():
            variable = replace(
                variable.select(numeric, variable.name), present=variable.present
            )
        points, unit = variable.without_rounding.standardised
        (median,) = distance_quantiles(points, [0.5])
        median = min(median * unit, sys.float_info.max)
        return [self._at(median, variable), self._at(_LOWEST * median, variable)]

    def _at(self, bandwidth: float, variable: Variable) -> BoundKernel:
        return BoundKernel(replace(self.choice, bandwidth=bandwidth), variable)


def broadened(kernel: BoundKernel) -> BoundKernel:
    """A kernel of a ladder at twice its bandwidth, which is best for a trend."""
    choice = kernel.choice
    if choice.uses_median:  # One column of labels has no bandwidth.
        return kernel
    return replace(kernel, choice=replace(choice, bandwidth=2 * choice.bandwidth))


def distance_quantiles(points: Array, levels: list[float]) -> list[float]:
    """Of the distances between rows that differ by more than rounding."""
    distances = pdist(points[spread_rows(row_keys(points), _ROWS)])
    distances = np.sort(distances[distances > 1e-9])
    if not len(distances):
        return [1.0] * len(levels)
    return [float(distances[int(level * len(distances))]) for level in levels]


def whitening_matrix(points: Array) -> Array | None:
    """For columns on their own scales, unless the rows are too few."""
    (n, width), means = points.shape, points.mean(axis=0)
    if n < _ROWS_TO_WHITEN * width:
        return None
    values, axes = np.linalg.eigh(points.T @ points / n - np.outer(means, means))
    # Turning back to the columns' own axes makes the result unique.
    return np.asarray(axes / np.sqrt(values.clip(0) + _RIDGE) @ axes.T)
