"""The MMD statistic: sum_g n_g |mu_g - mu|^2."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from .._grams import Gram, gram_from_features
from .._runtime import Array
from ._base import Projections, Statistic
from ._independence import Independence


def _rounding(gram: Gram) -> float:
    return 1e-15 * float(np.abs(gram.diagonal()).sum())


class GroupDifference(Independence):
    """For groups of the given sizes, whose rows come one group after the other.

    It is HSIC against contrasts of the groups. Those sum to 0, so the Gram itself
    needs centring only under weights.
    """

    def __init__(self, gram: Gram, sizes: Sequence[int]) -> None:
        self._sizes = np.asarray(sizes)
        roots = np.sqrt(self._sizes)
        contrasts = null_space(roots[None]).T * (np.sqrt(gram.n) / roots)
        self._contrasts = np.repeat(contrasts, self._sizes, axis=1)
        super().__init__(gram, gram_from_features(self._contrasts))
        self.noise = _rounding(gram)

    @property
    def segments(self) -> tuple[int, ...]:
        return tuple(self._sizes.tolist())

    def _make_core(self) -> Gram:
        return self._fixed.centre() * self._moving

    def cosines(self, m: int) -> Projections:
        total, each = self._fixed.cosines(m, self.segments)
        between = np.tensordot(1 / self._sizes, each, 1)
        # Without the terms across groups, the spectrum shows with half the noise.
        within = between - each.sum(axis=0) / self.n_samples
        # A group may vary little by chance, as when it misses every rare event. So
        # the null's mean is kept at least at that of permutations.
        n = self.n_samples
        variance = (self._fixed.diagonal().sum() - total[0, 0] / n) / (n - 1)
        return Projections(between - total / n, within, (len(each) - 1) * variance)

    @property
    def skewness(self) -> float:
        return 0.0


class PairedDifference(Statistic):
    """The same for two groups of one size, as a sum over the pairs of their rows."""

    paired = True

    def __init__(self, gram: Gram) -> None:
        self.n_samples, self._gram, self.noise = gram.n // 2, gram, _rounding(gram)

    def _observed(self) -> float:
        return float(self._weighted(np.ones((1, self.n_samples)))[0])

    def _weighted(self, weights: Array) -> Array:
        signed = np.hstack([weights, -weights])
        return self._gram.stored.quadratic(signed) / self._gram.n

    def at_orders(self, orders: Array) -> Array:
        raise ValueError(
            "With paired=True the rows cannot be shifted or reordered, as that would "
            "break the pairs. Use null='rotation', 'vb1', 'vb2' or 'permutation' "
            "(which swaps within pairs), or paired=False."
        )

    def cosines(self, m: int) -> Projections:
        total, each = self._gram.cosines(m, [self.n_samples] * 2)
        products = (2 * each.sum(axis=0) - total) / self._gram.n
        return Projections(products, products)


def witness(gram: Gram, sizes: Sequence[int], rows: Array) -> Array:
    """mu_g - mu at the given rows, a column for each group."""
    contrasts = np.repeat(np.diag(1 / np.asarray(sizes)), sizes, axis=0) - 1 / gram.n
    return gram.dot_at(rows, contrasts)
