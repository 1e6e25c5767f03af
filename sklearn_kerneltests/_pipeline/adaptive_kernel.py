"""The candidates of ``kernel="adaptive"``, and each one's weight of alpha."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._kernels.bound_kernel import BoundKernel
from .._kernels.families import families_of
from .._utils.arrays import Array

#: The quantiles of the distances that are tried as bandwidths below the median. Each
#: sees a finer scale, and costs a little power on the rest. HSIC tries them in pairs.
MMD_QUANTILES, HSIC_QUANTILES = (0.12, 0.04, 0.012), (0.2, 0.06)
#: Weights of alpha, beside 1 for all the single columns: for the columns together, and
#: for them whitened or in their own units.
JOINT_WEIGHT, RESCALED_WEIGHT = 3, 2
#: Up to so many rows its Grams are exact; fewer if two are permuted for every draw.
ADAPTIVE_EXACT_ROWS, ADAPTIVE_EXACT_ROWS_TO_PERMUTE = 4096, 256
#: Beyond that it takes two features for each column, within these bounds.
ADAPTIVE_FEATURES = 256, 1024

Candidate = tuple[BoundKernel, ...]


def adapt(
    kernels: Sequence[BoundKernel], *, many_passes: bool, has_tolerance: bool
) -> tuple[list[Candidate], dict[int, Candidate], Array]:
    """The candidates on all the columns, of which the first has the median bandwidth;
    those for single columns, by position; and each one's weight of alpha, in that
    order. ``kernels`` holds the kernel of X, which is "adaptive", and that of y, if
    any.

    A tolerance leaves only the median bandwidths on the columns' own scales. The other
    kernels are there to magnify small differences.
    """
    count = kernels[0].choice.n_components or _n_components(kernels, many_passes)
    x, of_y = families_of(kernels[0], count), kernels[1:]
    if of_y:
        together = _pairs(x.ladder(HSIC_QUANTILES), _ladder(of_y[0], count))
    else:
        # The single columns see much of what the broad kernels do, so those weigh less.
        ladder = x.ladder(MMD_QUANTILES)[: 1 if has_tolerance else None]
        together = {(kernel,): 1 + rung // 2 for rung, kernel in enumerate(ladder)}
    partner = next(iter(together))[1:]
    others = [] if has_tolerance else [(k, *partner) for k in x.whitened + x.raw]
    singles = x.on_ranks(kernels[0].choice.on_ranks) if len(x.columns) > 1 else {}
    of_y = of_y if of_y and of_y[0].is_ranked else partner
    columns = {j: (kernel, *of_y) for j, kernel in singles.items()}
    joint = np.array(list(together.values())) / sum(together.values())
    alpha_weights = [
        *(JOINT_WEIGHT * joint),
        *(RESCALED_WEIGHT / len(others) for _ in others),
        *(1 / len(columns) for _ in columns),
    ]
    return [*together, *others], columns, np.array(alpha_weights)


def _n_components(kernels: Sequence[BoundKernel], many_passes: bool) -> int | None:
    """None, for exact Grams, unless the rows are many."""
    most_rows = ADAPTIVE_EXACT_ROWS
    if many_passes and len(kernels) > 1:
        most_rows = ADAPTIVE_EXACT_ROWS_TO_PERMUTE
    if max(len(kernel.variable) for kernel in kernels) <= most_rows:
        return None
    width = max(len(kernel.variable.columns) for kernel in kernels)
    return int(np.clip(2 * width, *ADAPTIVE_FEATURES))


def _ladder(y: BoundKernel, n_components: int | None) -> list[BoundKernel]:
    """y's kernels against all of X. One column of numbers has the widest on its ranks,
    and a kernel that the user chose stays as it is.
    """
    if y.choice.as_adaptive.name == "adaptive" and not y.is_ranked:
        return families_of(y, n_components).ladder(HSIC_QUANTILES)
    widest = y.choice.on_ranks[:1]
    choice = replace(y.choice, n_components=n_components, on_ranks=widest)
    return [replace(y, choice=choice)]


def _pairs(x: list[BoundKernel], y: list[BoundKernel]) -> dict[Candidate, float]:
    """The rungs of two ladders side by side, with their weights. The shorter stays on
    its last. Most dependence is smooth, so each weighs half as much as the one before.
    """
    return {
        (x[min(rung, len(x) - 1)], y[min(rung, len(y) - 1)]): 0.5**rung
        for rung in range(max(len(x), len(y)))
    }
