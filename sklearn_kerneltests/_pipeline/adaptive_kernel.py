"""The candidates of ``kernel="adaptive"``, and each one's weight of alpha."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._constants import tuning
from .._kernels.bound_kernel import BoundKernel
from .._kernels.families import broadened, families_of
from .._utils.arrays import Array

Candidate = tuple[BoundKernel, ...]


@dataclass(frozen=True, eq=False)
class Adapted:
    """The fields of a plan that the adaptive kernel sets."""

    #: The estimator's own kernels, where y's is marked as adaptive too if it is.
    kernels: Sequence[BoundKernel]
    #: Those for all the columns. The first has every variable's median bandwidth.
    candidates: list[Candidate]
    #: Those for single columns, by position. They share the first one's kernel on y.
    columns: dict[int, Candidate]
    #: For each of the former, then each of the latter.
    alpha_weights: Array


def adapt(
    kernels: Sequence[BoundKernel], *, many_passes: bool, has_tolerance: bool
) -> Adapted:
    """``kernels`` holds the kernel of X, which is "adaptive", and that of y, if any.

    A tolerance leaves only the median bandwidths on the columns' own scales. The other
    kernels are there to magnify small differences.
    """
    count = kernels[0].choice.n_components or _n_components(kernels, many_passes)
    x = families_of(kernels[0], count)
    if len(kernels) == 1:
        together: dict[Candidate, float] = {
            (k,): 1.0
            for k in x.ladder(tuning.MMD_QUANTILES)[: 1 if has_tolerance else None]
        }
    else:
        y = kernels[1]
        of_y = [replace(y, choice=replace(y.choice, n_components=count))]
        broad_y = of_y[0]
        if _adapts_too(y):
            marked = replace(y, choice=y.choice.as_adaptive)
            kernels = [kernels[0], marked]
            of_y = families_of(y, count).ladder(tuning.HSIC_QUANTILES)
            broad_y = broadened(of_y[0])
        together = _pairs(x.ladder(tuning.HSIC_QUANTILES), of_y, broad_y)
    partner = next(iter(together))[1:]
    others = [] if has_tolerance else [(k, *partner) for k in x.whitened + x.raw]
    columns = {j: (kernel, *partner) for j, kernel in x.columns.items()}
    if len(columns) < 2:  # The ladder has it already.
        columns = {}
    alpha_weights = [
        *(
            tuning.JOINT_WEIGHT * weight / sum(together.values())
            for weight in together.values()
        ),
        *(tuning.RESCALED_WEIGHT / len(others) for _ in others),
        *(1 / len(columns) for _ in columns),
    ]
    return Adapted(kernels, [*together, *others], columns, np.array(alpha_weights))


def _n_components(kernels: Sequence[BoundKernel], many_passes: bool) -> int | None:
    """None, for exact Grams, unless the rows are many."""
    most_rows = tuning.ADAPTIVE_EXACT_ROWS
    if many_passes and len(kernels) > 1:
        most_rows = tuning.ADAPTIVE_EXACT_ROWS_TO_PERMUTE
    if max(len(kernel.variable) for kernel in kernels) <= most_rows:
        return None
    width = max(len(kernel.variable.columns) for kernel in kernels)
    return int(np.clip(2 * width, *tuning.ADAPTIVE_FEATURES))


def _adapts_too(y: BoundKernel) -> bool:
    """Whether the user left y's kernel and bandwidth to us."""
    return y.choice.as_adaptive.name == "adaptive"


def _pairs(
    x: list[BoundKernel], y: list[BoundKernel], broad_y: BoundKernel
) -> dict[Candidate, float]:
    """Pairs from two ladders, with their weights.

    Most dependence is smooth, so the broad pairs weigh most. A fine pattern may be fine
    in both variables, or fine in one and coarse in the other.
    """
    weights: dict[Candidate, float] = defaultdict(float)
    for pair in (x[0], y[0]), (broadened(x[0]), y[0]), (x[0], broad_y):
        weights[pair] += 1
    for rung in range(1, max(len(x), len(y))):
        fine_x, fine_y = x[min(rung, len(x) - 1)], y[min(rung, len(y) - 1)]
        weights[fine_x, fine_y] += 0.5**rung
        weights[fine_x, y[0]] += 0.25
        weights[x[0], fine_y] += 0.25
    return weights
