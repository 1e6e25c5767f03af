"""The kernels that ``kernel="adaptive"`` tries on one variable."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.variable import Variable
from .._utils.arrays import Array, lazy
from .bandwidth import distance_quantiles
from .bound_kernel import BoundKernel
from .parameters import Candidates, KernelChoice
from .scaling import rescaled, scaled_columns

#: Added to each unit variance before whitening. Lower shows the breach of a tighter
#: relation, and magnifies more noise.
WHITENING_RIDGE = 0.01
#: With fewer rows a column, whitening would make all rows equally far apart.
WHITENING_ROWS_PER_COLUMN = 4
#: The ladder of bandwidths also goes down to this multiple of the median, and skips a
#: bandwidth that is above that multiple of the one before.
LADDER_LOWEST, LADDER_STEP = 1 / 3, 2 / 3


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
        """A kernel for each single column that varies, by its position."""
        columns = scaled_columns(self.variable)
        return {j: BoundKernel(self.choice, column) for j, column in columns.items()}

    def on_ranks(self, candidates: Candidates) -> dict[int, BoundKernel]:
        """The same, with the numbers on their ranks if there are candidates."""
        choice = replace(self.choice, on_ranks=candidates)
        ranked = {j: BoundKernel(choice, self.variable.column(j)) for j in self.columns}
        return ranked if candidates else self.columns

    def ladder(self, quantiles: Sequence[float]) -> list[BoundKernel]:
        """Kernels on all the rescaled columns together, with falling bandwidths.

        The first is the median distance. Then come these quantiles of the distances and
        LADDER_LOWEST times the median, each if under LADDER_STEP times the last.
        """
        if len(self.columns) == 1 and self.variable.is_label[list(self.columns)].all():
            return list(self.columns.values())
        scaled = rescaled(self.variable)
        median, *smaller = distance_quantiles(scaled.values, [0.5, *quantiles])
        bandwidths = [median]
        for bandwidth in [*smaller, LADDER_LOWEST * median]:
            if bandwidth < LADDER_STEP * bandwidths[-1]:
                bandwidths.append(bandwidth)
        return [self._at(bandwidth, scaled) for bandwidth in bandwidths]

    @lazy
    def whitened(self) -> list[BoundKernel]:
        """The columns with their correlations undone, which shows a broken one. There
        is none if they correlate no more than by chance, as the ladder then has it.
        """
        scaled = rescaled(self.variable)
        mixing = whitening_matrix(scaled.values) if len(self.columns) > 1 else None
        if mixing is None or _are_alike(np.linalg.eigvalsh(mixing), len(scaled)):
            return []
        points = scaled.values @ mixing
        points -= points.mean(axis=0)
        white = scaled.with_points(points)
        (median,) = distance_quantiles(white.values, [0.5])
        return [self._at(median / 2, white)]

    @lazy
    def raw(self) -> list[BoundKernel]:
        """The numbers in their own units, which matter for images and embeddings. There
        are none if all have about one spread, as the ladder then has them.
        """
        variable = self.variable
        numeric = [j for j in self.columns if not variable.is_label[j]]
        if len(numeric) < 2:
            return []
        if variable.is_label.any():
            variable = replace(
                variable.select(numeric, variable.name), present=variable.present
            )
        points, unit = variable.without_rounding.standardised
        is_all = not self.variable.is_label.any()
        if is_all and _are_alike(points.std(axis=0), len(points)):
            return []
        (median,) = distance_quantiles(points, [0.5])
        median = min(median * unit, sys.float_info.max)
        return [self._at(k * median, variable) for k in (1, LADDER_LOWEST)]

    def _at(self, bandwidth: float, variable: Variable) -> BoundKernel:
        return BoundKernel(replace(self.choice, bandwidth=bandwidth), variable)


def _are_alike(spreads: Array, n: int) -> bool:
    """Whether chance explains how these spreads of n rows differ, and they differ
    little.

    Along any axes, those of d independent columns lie within 1 +- sqrt(d / n)
    (Marchenko and Pastur, 1967). The 1 below is a margin for few columns.
    """
    reach = min((len(spreads) ** 0.5 + 1) / n**0.5, 0.25)
    return bool(spreads.max() * (1 - reach) < spreads.min() * (1 + reach))


def whitening_matrix(points: Array) -> Array | None:
    """(C + ridge I)^(-1/2), of shape (d, d), for the covariance C of rescaled points of
    shape (n, d): ZCA whitening. None if the rows are too few.
    """
    (n, width), means = points.shape, points.mean(axis=0)
    if n < WHITENING_ROWS_PER_COLUMN * width:
        return None
    values, axes = np.linalg.eigh(points.T @ points / n - np.outer(means, means))
    # Turning back to the columns' own axes makes the result unique.
    return np.asarray(axes / np.sqrt(values.clip(0) + WHITENING_RIDGE) @ axes.T)
