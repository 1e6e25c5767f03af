"""Estimates of HSIC and of squared MMD: plain ones, and a test's effect size.

An effect size is the test's statistic, less what rows paired with themselves add to it.
The statistic covers all the rows. Only the scale that it is put on may be estimated
from some of them, so that no quadratic pass is added to a fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._features.gram import Gram
from .._features.products import inner, is_quick, squared_norm
from .._utils.arrays import Array, random_rows
from .mmd import squared_differences

# Where a pass over the Gram is slow, a third of the rows give the scale of HSIC, within
# these bounds. Its error is about one over their root.
_FOR_HSIC = 200, 1000
# Then MMD takes the mean entry within each sample from this many of its rows.
_FOR_MMD = 96
#: The U-statistic of HSIC is a mean over sets of this many rows.
FEWEST_FOR_HSIC = 4


def hsic_estimate(a: Gram, b: Gram, *, unbiased: bool, normalize: bool) -> float:
    """From two centred Grams: (K * L).sum() / n^2, or the U-statistic. Normalised, it
    is divided by the root of each variable's HSIC with itself.
    """
    if normalize:
        with_itself = [
            hsic_estimate(g, g, unbiased=unbiased, normalize=False) for g in (a, b)
        ]
        if min(with_itself) <= 0:
            return 0.0
        ratio = (
            hsic_estimate(a, b, unbiased=unbiased, normalize=False)
            / np.sqrt(with_itself).prod()
        )
        return float(np.clip(ratio, -1, 1))
    n, total = a.n, inner(a, b)
    if not unbiased:
        return total / n**2
    return unbiased_hsic(total, a.diagonal(), b.diagonal())


def unbiased_hsic(total: float, left: Array, right: Array) -> float:
    """The U-statistic of Song and others (2012), from ``total`` = (K * L).sum() for
    centred Grams, and their diagonals k and l:

        (total + sum(k) sum(l) / ((n - 1) (n - 2)) - n k @ l / (n - 2)) / (n (n - 3))
    """
    # The U-statistic is blind to centring, and a centred row without its diagonal
    # entry sums to minus that entry.
    n = len(right)
    traces = left.sum() * right.sum() / ((n - 1) * (n - 2))
    return float(total + (traces - n / (n - 2) * left @ right)) / (n * (n - 3))


def mmd_estimate(gram: Gram, n_first: int, *, unbiased: bool) -> float:
    """|mu_a - mu_b|^2, from the Gram of two samples, one after the other. The unbiased
    estimate leaves out the diagonal.
    """
    first = np.arange(gram.n) < n_first
    groups = np.column_stack([first, ~first]).astype(float)
    sizes = groups.sum(axis=0)
    if not unbiased:
        contrast = groups @ ([1, -1] / sizes)
        return float(contrast @ gram.dot(contrast[:, None])[:, 0])
    sums = groups.T @ gram.dot(groups)
    within = (sums.diagonal() - gram.diagonal() @ groups) / (sizes * (sizes - 1))
    return float(within.sum() - 2 * sums[0, 1] / sizes.prod())


class EffectSize(NamedTuple):
    """An estimate that is unbiased if the rows are independent."""

    size: float
    #: What the plain estimate would show by chance on independent rows.
    bias: float


class GramScale(NamedTuple):
    """What an effect size needs of one variable's centred Gram."""

    diagonal: Array
    #: The root of the variable's unbiased HSIC with itself.
    norm: float

    @staticmethod
    def of(gram: Gram) -> "GramScale":
        diagonal = gram.diagonal()
        if is_quick(gram):
            return GramScale.from_square(squared_norm(gram), diagonal)
        rows = random_rows(gram.n, int(np.clip(gram.n // 3, *_FOR_HSIC)))
        return GramScale(diagonal, GramScale.from_matrix(gram.tile(rows, rows)).norm)

    @staticmethod
    def from_matrix(K: Array) -> "GramScale":
        """For H K H. With the row means r of K, and their mean m, its squared entries
        sum to |K|^2 - 2 n |r|^2 + n^2 m^2.
        """
        n, means = len(K), K.mean(axis=0)
        square = np.vdot(K, K) - 2 * n * (means @ means) + means.sum() ** 2
        diagonal = K.diagonal() - 2 * means + means.mean()
        return GramScale.from_square(max(float(square), 0), diagonal)

    @staticmethod
    def from_square(square: float, diagonal: Array) -> "GramScale":
        """From the sum of the Gram's squared entries."""
        n = len(diagonal)
        with_itself = (
            unbiased_hsic(square, diagonal, diagonal) if n >= FEWEST_FOR_HSIC else 0
        )
        is_rounding = with_itself <= 1e-9 * square / n**2  # No two rows are alike.
        return GramScale(diagonal, 0.0 if is_rounding else float(with_itself) ** 0.5)


def hsic_effect(statistic: float, x: GramScale, y: GramScale) -> EffectSize | None:
    """Normalised HSIC. The two diagonals are those of the rows that were paired."""
    n, scale = len(y.diagonal), x.norm * y.norm
    if n < FEWEST_FOR_HSIC:
        return None
    if not scale:
        return EffectSize(0.0, 0.0)
    size = unbiased_hsic(n * statistic, x.diagonal, y.diagonal) / scale
    bias = float(x.diagonal.sum() * y.diagonal.sum()) / (n**2 * (n - 1) * scale)
    return EffectSize(min(max(size, -1.0), 1.0), bias)


def mmd_effect(statistic: float, gram: Gram, sizes: Sequence[int]) -> EffectSize | None:
    """2 n (statistic - sum_g (1 - n_g / n) var_g) / (n^2 - sum_g n_g^2).

    That is unbiased squared MMD; for more samples, its mean over their pairs, weighted
    by size.
    """
    counts, n = np.asarray(sizes, dtype=float), gram.n
    if counts.min() < 2:
        return None
    by_chance = float((1 - counts / n) @ _variances(gram, sizes))
    scale = mmd_scale(sizes)
    return EffectSize((statistic - by_chance) * scale, by_chance * scale)


def mmd_scale(sizes: Sequence[int]) -> float:
    """The factor from MMD's statistic to squared MMD: 1 / n_a + 1 / n_b for two."""
    n = sum(sizes)
    return 2 * n / (n**2 - sum(size**2 for size in sizes))


def paired_effect(statistic: float, gram: Gram) -> EffectSize | None:
    """Squared MMD of m pairs, without the terms of a pair with itself."""
    m, squares = gram.n // 2, squared_differences(gram)
    if m < 2:
        return None
    return EffectSize((gram.n * statistic - squares) / (m * (m - 1)), squares / m**2)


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
        rows = start + random_rows(size, _FOR_MMD)
        tile = gram.tile(rows, rows)
        off_diagonal.append((tile.sum() - tile.trace()) / (tile.size - len(rows)))
    return np.asarray(traces / counts - off_diagonal)
