"""The candidates of ``kernel="adaptive"`` on a table, and their weights of alpha.

They are Gaussian kernels on all the columns at several bandwidths; on the columns
whitened, and in their own units; and on each column alone. Each depends on the rows'
values and not on their order, so every null stays valid.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.variable import Variable
from .._features.choice import BoundKernel, KernelChoice
from .._features.scales import (
    distance_quantiles,
    rescaled,
    scaled_columns,
    whitening_matrix,
)
from .._utils.arrays import Array

# The quantiles of the distances that are tried as bandwidths below the median. Each
# sees a finer scale, and costs a little power on the rest. HSIC tries them in pairs.
_MMD_QUANTILES, _HSIC_QUANTILES = (0.12, 0.04, 0.012), (0.2, 0.06)
#: The weights of alpha, beside 1 for all the single columns: for the columns together,
#: and for them whitened or in their own units.
JOINT_WEIGHT, RESCALED_WEIGHT = 3, 2
# Up to so many rows the Grams are exact; fewer if two are permuted for every draw.
# Beyond that they have two features for each column, within the last two bounds.
_EXACT_ROWS, _EXACT_ROWS_TO_PERMUTE, _FEATURES = 4096, 256, (256, 1024)


class Candidate(NamedTuple):
    """One kernel for each variable."""

    kernels: Sequence[BoundKernel]
    weight: float = 1.0
    #: The position of the one column of X that it sees, if it sees only one.
    column: int | None = None


def adaptive_candidates(
    kernels: Sequence[BoundKernel], n_components: int | None, has_tolerance: bool
) -> list[Candidate]:
    """Return the candidates to try, given the kernel of X, which is "adaptive", and
    that of any y. The first candidate has the median bandwidths, and those for single
    columns come last.

    A tolerance leaves only the median bandwidths on the columns' own scales, since the
    other kernels are there to magnify small differences.
    """
    x, *of_y = kernels
    choice = KernelChoice(scale=x.choice.scale, n_components=n_components)
    ladders = [_ladder(x.variable, choice, _HSIC_QUANTILES if of_y else _MMD_QUANTILES)]
    ladders += [_ladder_of_y(y, n_components) for y in of_y]
    rungs = np.arange(1 if has_tolerance else max(map(len, ladders)))
    # Most dependence is smooth. But between samples, the single columns see much of
    # what the broad kernels do.
    weights = 0.5**rungs if of_y else 1 + rungs // 2
    # The ladders go side by side, and the shorter stays on its last rung.
    found = [
        Candidate([ladder[min(rung, len(ladder) - 1)] for ladder in ladders], weight)
        for rung, weight in enumerate(JOINT_WEIGHT * weights / weights.sum())
    ]
    partner, columns = found[0].kernels[1:], scaled_columns(x.variable)
    if len(columns) < 2:
        return found
    others = [] if has_tolerance else _in_other_units(x.variable, choice)
    found += [Candidate([k, *partner], RESCALED_WEIGHT / len(others)) for k in others]
    partner = of_y if of_y and of_y[0].is_ranked else partner
    choice = replace(choice, on_ranks=x.choice.on_ranks)
    for j, scaled in columns.items():
        column = x.variable.column(j) if choice.on_ranks else scaled
        kernel = BoundKernel(choice, column)
        found.append(Candidate([kernel, *partner], 1 / len(columns), j))
    return found


def affordable_components(
    kernels: Sequence[BoundKernel], *, many_passes: bool
) -> int | None:
    """Return ``n_components`` for a search over kernels that the package chose. On many
    rows it keeps the time linear.
    """
    most = _EXACT_ROWS_TO_PERMUTE if many_passes and len(kernels) > 1 else _EXACT_ROWS
    count: int | None = kernels[0].choice.n_components
    if count or max(len(kernel.variable) for kernel in kernels) <= most:
        return count
    return int(np.clip(2 * max(len(k.variable.columns) for k in kernels), *_FEATURES))


def _ladder(
    variable: Variable, choice: KernelChoice, quantiles: Sequence[float]
) -> list[BoundKernel]:
    """Return kernels on all the rescaled columns together, with falling bandwidths.

    The first is the median distance. Then come these quantiles of the distances and a
    third of the median, each if it is under two thirds of the last.
    """
    columns = list(scaled_columns(variable).values())
    if len(columns) == 1 and columns[0].is_label[0]:
        return [BoundKernel(choice, columns[0])]
    scaled = rescaled(variable)
    median, *smaller = distance_quantiles(scaled.values, [0.5, *quantiles])
    bandwidths = [median]
    for bandwidth in [*smaller, median / 3]:
        bandwidths += [bandwidth] * (bandwidth < 2 / 3 * bandwidths[-1])
    return [BoundKernel(replace(choice, bandwidth=b), scaled) for b in bandwidths]


def _ladder_of_y(y: BoundKernel, n_components: int | None) -> list[BoundKernel]:
    """Return the kernels of y to try against all of X. One column of numbers has the
    widest on its ranks, and a kernel that the user chose stays as it is.
    """
    if y.choice.as_adaptive.name == "adaptive" and not y.is_ranked:
        choice = KernelChoice(scale=y.choice.scale, n_components=n_components)
        return _ladder(y.variable, choice, _HSIC_QUANTILES)
    widest = y.choice.on_ranks[:1]
    choice = replace(y.choice, n_components=n_components, on_ranks=widest)
    return [replace(y, choice=choice)]


def _in_other_units(variable: Variable, choice: KernelChoice) -> list[BoundKernel]:
    """Return kernels on the whitened columns, which show a broken correlation; and on
    the numbers in their own units, which matter for images and embeddings. Either is
    left out if it would only repeat the ladder.
    """
    scaled, found = rescaled(variable), []
    mixing = whitening_matrix(scaled.values)
    if mixing is not None and not _are_alike(np.linalg.eigvalsh(mixing), len(scaled)):
        points = scaled.values @ mixing
        white = scaled.with_points(points - points.mean(axis=0))
        found.append((distance_quantiles(white.values, [0.5])[0] / 2, white))
    numeric = [j for j in scaled_columns(variable) if not variable.is_label[j]]
    if has_labels := variable.is_label.any():
        variable = replace(variable.select(numeric, "X"), present=variable.present)
    if len(numeric) > 1:
        points, unit = variable.without_rounding.standardised
        if has_labels or not _are_alike(points.std(axis=0), len(points)):
            (distance,) = distance_quantiles(points, [0.5])
            median = min(distance * unit, sys.float_info.max)
            found += [(median, variable), (median / 3, variable)]
    return [BoundKernel(replace(choice, bandwidth=b), rows) for b, rows in found]


def _are_alike(spreads: Array, n: int) -> bool:
    """Return whether chance explains how these spreads of n rows differ, and they
    differ little.

    Along any axes, those of d independent columns lie within 1 +- sqrt(d / n)
    (Marchenko and Pastur, 1967). The 1 below is a margin for few columns.
    """
    reach = min((len(spreads) ** 0.5 + 1) / n**0.5, 0.25)
    return bool(spreads.max() * (1 - reach) < spreads.min() * (1 + reach))
