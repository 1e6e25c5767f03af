"""Effect sizes: a test's statistic, less what rows paired with themselves add to it.

The statistic covers all the rows. Only the scale that it is put on may be estimated
from some of them, so that no quadratic pass is added to a fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._grams import Gram, is_quick, squared_norm
from .._runtime import Array
from ._estimates import unbiased_hsic
from ._groups import squared_differences

# Where a pass over the Gram is slow, a third of the rows give the scale of HSIC, within
# these bounds. Its error is about one over their root.
_FOR_HSIC = 200, 1000
# Then MMD takes the mean entry within each sample from this many of its rows.
_FOR_MMD = 96
#: The U-statistic of HSIC is a mean over sets of this many rows.
FEWEST_FOR_HSIC = 4


class Effect(NamedTuple):
    """An estimate that is unbiased if the rows are independent."""

    size: float
    #: What the plain estimate would show by chance on independent rows.
    bias: float


class Spread(NamedTuple):
    """What an effect size needs of one variable's centred Gram."""

    diagonal: Array
    #: The root of the variable's unbiased HSIC with itself.
    norm: float

    @staticmethod
    def of(gram: Gram) -> "Spread":
        diagonal = gram.diagonal()
        if is_quick(gram):
            return Spread.from_square(squared_norm(gram), diagonal)
        rows = _some_of(gram.n, int(np.clip(gram.n // 3, *_FOR_HSIC)))
        tile = gram.tile(rows, rows)
        offsets = tile.mean(axis=0) - tile.mean() / 2
        tile = tile - offsets - offsets[:, None]
        part = Spread.from_square(float(np.vdot(tile, tile)), tile.diagonal())
        return Spread(diagonal, part.norm)

    @staticmethod
    def from_square(square: float, diagonal: Array) -> "Spread":
        """From the sum of the Gram's squared entries."""
        n = len(diagonal)
        own = unbiased_hsic(square, diagonal, diagonal) if n >= FEWEST_FOR_HSIC else 0
        is_rounding = own <= 1e-9 * square / n**2  # No two rows are alike at all.
        return Spread(diagonal, 0.0 if is_rounding else float(own) ** 0.5)


def hsic_effect(statistic: float, x: Spread, y: Spread) -> Effect | None:
    """Normalised HSIC. The two diagonals are those of the rows that were paired."""
    n, scale = len(y.diagonal), x.norm * y.norm
    if n < FEWEST_FOR_HSIC:
        return None
    if not scale:
        return Effect(0.0, 0.0)
    size = unbiased_hsic(n * statistic, x.diagonal, y.diagonal) / scale
    bias = float(x.diagonal.sum() * y.diagonal.sum()) / (n**2 * (n - 1) * scale)
    return Effect(min(max(size, -1.0), 1.0), bias)


def mmd_effect(statistic: float, gram: Gram, sizes: Sequence[int]) -> Effect | None:
    """MMD squared. For more samples, its mean over their pairs, weighted by size."""
    counts, n = np.asarray(sizes, dtype=float), gram.n
    if counts.min() < 2:
        return None
    by_chance = float((1 - counts / n) @ _variances(gram, sizes))
    scale = 2 * n / float(n**2 - counts @ counts)
    return Effect((statistic - by_chance) * scale, by_chance * scale)


def paired_effect(statistic: float, gram: Gram) -> Effect | None:
    """MMD squared, leaving out the two rows of each pair."""
    m, squares = gram.n // 2, squared_differences(gram)
    if m < 2:
        return None
    return Effect((gram.n * statistic - squares) / (m * (m - 1)), squares / m**2)


def _variances(gram: Gram, sizes: Sequence[int]) -> Array:
    """The unbiased variance of the features within each sample."""
    counts = np.asarray(sizes)
    starts = counts.cumsum() - counts
    traces = np.add.reduceat(gram.diagonal(), starts)
    if is_quick(gram):
        sums = gram.quadratic(np.repeat(np.eye(len(sizes)), sizes, axis=1))
        return np.asarray((traces - sums / counts) / (counts - 1))
    off_diagonal = []
    for start, size in zip(starts, sizes):
        rows = start + _some_of(size, _FOR_MMD)
        tile = gram.tile(rows, rows)
        off_diagonal.append((tile.sum() - tile.trace()) / (tile.size - len(rows)))
    return np.asarray(traces / counts - off_diagonal)


def _some_of(n: int, most: int) -> Array:
    """At random, since evenly spaced rows could all fall on one phase of a cycle."""
    return np.sort(np.random.default_rng(0).choice(n, min(n, most), replace=False))
