"""HSIC at every bandwidth on the ranks, and one statistic that joins the bandwidths."""

from typing import Any

import numpy as np

from .._features.ranks import RankProducts
from .._utils.arrays import Array, lazy
from .base import Statistic, capped_rows
from .rare_events import coincidence_skewness

# The bandwidths are matched at this z-score, which is near the usual levels; and the
# normal distribution's hazard there.
_MATCHED, _HAZARD = 2.0, 2.37
#: The rounding error of single precision, relative to the largest of some values.
ROUNDING = 5e-6


class AdaptiveHSIC(Statistic):
    """``HSIC`` of some columns with one partner, under each candidate.

    Each value is an array of shape (n_candidates, n_columns), in the unit of the
    products.
    """

    has_fast_shifts = True

    def __init__(self, products: RankProducts) -> None:
        self.n_samples, self.products = products.n, products

    def _observed(self) -> Array:
        return self.at_orders(np.arange(self.n_samples)[None, None])[0]

    def at_orders(self, orders: Array) -> Array:
        return self.products.reordered(orders[:, 0]).transpose(2, 0, 1)

    def _shifts(self) -> Array:
        return self.products.shifted().transpose(2, 0, 1)

    def spaced_shifts(self, count: int) -> Array:
        """Those of ``HSIC.spaced_shifts``, so that a table shares its draws."""
        n = self.n_samples
        return self._shifts()[np.arange(count) * -(-n // count) % n]

    def widest_and_joined(self, values: Array) -> tuple[Array, Array]:
        """From values of shape (count, n_candidates, n_columns), to two arrays of shape
        (n_columns, count) on the scale of HSIC.
        """
        values = np.ascontiguousarray(values.transpose(1, 2, 0))
        joined = join_candidates(values, self.products.shares)
        unit = self.products.unit / self.n_samples
        return values[0].astype(float) * unit, joined.astype(float) * unit

    @lazy
    def skewness(self) -> Any:  # type: ignore[override]
        return coincidence_skewness(*self.products.diagonals)

    def effective_rows(self, null_mean: Array) -> Array:
        return capped_rows(self.n_samples, self._permutation_means, null_mean)

    def noise_of(self, values: Array) -> Array:
        """The rounding error of each column's values, even if they should all be 0."""
        return np.asarray(ROUNDING * (values.max(axis=1) + self._permutation_means))

    @lazy
    def _permutation_means(self) -> Array:
        n, (a, b) = self.n_samples, self.products.diagonals
        return np.asarray(a.sum(axis=1) * b.sum() / (n * (n - 1)))


def join_candidates(values: Array, shares: Array) -> Array:
    """The largest of the candidates, each put on the scale of the first.

    ``values`` has the shape (n_candidates, ..., n_values), with the observed value and
    its draws along the last axis. The result lacks the first axis, and is

        a_0 + b_0 max_k ((T_k - a_k) / b_k + log(share_k / share_0))

    Beyond a_k the tail of T_k is about exp(-(T_k - a_k) / b_k), so each candidate gets
    its share of alpha, and the result has an exponential tail too. Both numbers come
    from a gamma fit: the cube root of T_k is about normal (Wilson and Hilferty, 1931).
    The fit treats all the values alike, so a p-value by rank stays exact.
    """
    roots = np.cbrt(values)
    means = roots.mean(axis=-1, keepdims=True)
    roots -= means
    # A real effect raises the mean absolute deviation less than the standard one.
    spreads = np.abs(roots, out=roots).mean(axis=-1, keepdims=True) * (np.pi / 2) ** 0.5
    matched = means + _MATCHED * spreads
    starts, scales = matched**3, 3 * matched**2 * spreads / _HAZARD
    # A candidate that no draw changes holds only rounding errors.
    varies = scales > ROUNDING * starts.max(axis=0)
    slopes = varies * scales[0] / np.where(varies, scales, 1)
    odds = np.log(shares / shares[0]).reshape(-1, *[1] * (values.ndim - 1))
    offsets = varies * (starts[0] + scales[0] * odds - slopes * starts)
    mapped = np.multiply(values, slopes, out=roots)
    mapped += offsets.astype(values.dtype)
    mapped[0] = values[0]
    return np.asarray(mapped.max(axis=0))


def skewness_of_joined(skewness: Any, widest: Array, joined: Array) -> Any:
    """The skewness for the tail of the joined values, from that of the widest's.

    A narrower bandwidth sees only the largest of some rare amounts, which coincide more
    rarely still. So it is doubled if such a bandwidth has the largest value; without
    that, p-values of 1e-4 come up to three times too often (benchmarks/tails.py).
    """
    return skewness * (1 + (joined.max(axis=-1) > 1.001 * widest.max(axis=-1)))
