"""The candidates of ``kernel="adaptive"``, and each one's share of the level."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels import BoundKernel, broadened, families_of
from .._runtime import Array

# The shares of the level: all columns together, the whitened and raw ones, and each
# column alone (benchmarks/tables.py power).
_TOGETHER, _OTHER_UNITS, _ALONE = 3, 2, 1
# The quantiles of the distances that are tried below the median. Each further one sees
# a finer scale, and costs a little power on the rest (the same benchmark). A test of
# independence tries each in three pairs, so it gets fewer.
_FOR_SAMPLES, _FOR_PAIRS = (0.12, 0.04, 0.012), (0.2, 0.06)
# Up to this many rows the Grams are exact, unless n_components is given. Permuting two
# whole Grams for every draw is slow far sooner (benchmarks/scale.py linear).
_EXACT_ROWS, _EXACT_ROWS_TO_PERMUTE = 4096, 256
# Beyond that, two features for each column, within these bounds
# (benchmarks/tables.py components).
_FEATURES = 256, 1024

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
    shares: Array


def adapt(kernels: Sequence[BoundKernel], *, many_passes: bool) -> Adapted:
    """``kernels`` holds the kernel of X, which is "adaptive", and that of y, if any."""
    count = kernels[0].choice.n_components or _n_components(kernels, many_passes)
    x = families_of(kernels[0], count)
    if len(kernels) == 1:
        together: dict[Candidate, float] = {(k,): 1.0 for k in x.ladder(_FOR_SAMPLES)}
    else:
        y = kernels[1]
        of_y = [replace(y, choice=replace(y.choice, n_components=count))]
        broad_y = of_y[0]
        if _adapts_too(y):
            marked = replace(y, choice=replace(y.choice, kernel="adaptive"))
            kernels = [kernels[0], marked]
            of_y = families_of(y, count).ladder(_FOR_PAIRS)
            broad_y = broadened(of_y[0])
        together = _pairs(x.ladder(_FOR_PAIRS), of_y, broad_y)
    partner = next(iter(together))[1:]
    others = [(kernel, *partner) for kernel in x.whitened + x.raw]
    columns = {j: (kernel, *partner) for j, kernel in x.columns.items()}
    if len(columns) < 2:  # The ladder has it already.
        columns = {}
    shares = [
        *(_TOGETHER * weight / sum(together.values()) for weight in together.values()),
        *(_OTHER_UNITS / len(others) for _ in others),
        *(_ALONE / len(columns) for _ in columns),
    ]
    return Adapted(kernels, [*together, *others], columns, np.array(shares))


def _n_components(kernels: Sequence[BoundKernel], many_passes: bool) -> int | None:
    permutes_two = many_passes and len(kernels) > 1
    most_rows = _EXACT_ROWS_TO_PERMUTE if permutes_two else _EXACT_ROWS
    if max(len(kernel.variable) for kernel in kernels) <= most_rows:
        return None
    width = max(len(kernel.variable.columns) for kernel in kernels)
    return int(np.clip(2 * width, *_FEATURES))


def _adapts_too(y: BoundKernel) -> bool:
    """Whether the user left y's kernel and bandwidth to us."""
    return y.choice.name in ("auto", "adaptive") and y.choice.uses_median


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
