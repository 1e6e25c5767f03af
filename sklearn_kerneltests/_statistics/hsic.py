"""The Hilbert-Schmidt independence criterion (Gretton and others, 2005)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from .._features.gram import Gram, with_empty_rows
from .._features.products import block_sums, inner, reordered_inner
from .._features.shifts import shifted_inner, spaced_inner
from .._time.spectrum import CosineProducts
from .._utils.arrays import Array, chunks, lazy
from .base import Statistic, capped_rows
from .grouped import centring_effect, created_by_centring
from .rare_events import Margin, coincidence_skewness

#: The lags of autocorrelation for which shifts with gaps are made comparable.
GAP_MAX_LAG = 64


class DegenerateVStatistic(Statistic):
    """sum_st core[s, t] / n = |sum_t xi_t|^2 / n, where xi has mean 0 under the null.

    ``core`` is the Gram of xi. Under weights w the value is w' core w / n.
    """

    @abstractmethod
    def _make_core(self) -> Gram: ...

    @lazy
    def _core(self) -> Gram:
        return self._make_core()

    def _weighted(self, weights: Array) -> Array:
        return self._core.stored.quadratic(weights) / self.n_samples

    def cosines(self, m: int) -> CosineProducts:
        products = self._core.cosines(m, self.segments)[0] / self.n_samples
        return CosineProducts(products, products)

    def unit_products(self, units: Array) -> Array:
        return block_sums(self._core, units) / self.n_samples


class HSIC(DegenerateVStatistic):
    """n times the biased estimate of HSIC: sum_st K[s, t] L[s, t] / n.

    K (``fixed``) and L (``moving``) are centred Grams of shape (n, n). A shift or a
    permutation reorders L.
    """

    has_fast_shifts = True

    def __init__(self, fixed: Gram, moving: Gram) -> None:
        self.n_samples, self._fixed, self._moving = fixed.n, fixed, moving

    @property
    def grams(self) -> tuple[Gram, Gram]:
        return self._fixed, self._moving

    @lazy
    def _diagonals(self) -> list[Array]:
        return [gram.diagonal() for gram in self.grams]

    def at_lag(self, lag: int) -> "HSIC":
        order = (np.arange(self.n_samples) + lag) % self.n_samples
        return self.in_order(order) if lag else self

    def in_order(self, order: Array) -> "HSIC":
        """The statistic with the moving variable's rows in this order."""
        return HSIC(self._fixed, self._moving.take(order))

    def _make_core(self) -> Gram:
        return self._fixed * self._moving

    def _observed(self) -> float:
        return inner(self._fixed, self._moving) / self.n_samples

    def at_orders(self, orders: Array) -> Array:
        values = reordered_inner(self._fixed, self._moving, orders[:, 0])
        return values / self.n_samples

    def _margins(self) -> list[Margin]:
        return [Margin(gram) for gram in self.grams]

    def marginal_cosines(self, m: int) -> list[Array]:
        grams = [self._fixed, self._moving] if len(self.segments) == 1 else []
        return [gram.cosines(m, self.segments)[0] for gram in grams]

    def _shifts(self) -> Array:
        return shifted_inner(self._fixed, self._moving) / self.n_samples

    def spaced_shifts(self, count: int) -> Array:
        """The value at ``count`` evenly spaced shifts, of which the first is 0."""
        return spaced_inner(self._fixed, self._moving, count) / self.n_samples

    @lazy
    def skewness(self) -> Any:  # type: ignore[override]
        return coincidence_skewness(*self._diagonals)

    def effective_rows(self, null_mean: float) -> float:
        """The mean over permutations is trace(K) trace(L) / (n (n - 1))."""
        n, (a, b) = self.n_samples, self._diagonals
        return capped_rows(n, a.sum() * b.sum() / (n * (n - 1)), null_mean)

    def unit_products(self, units: Array) -> Array:
        """(M (K * L) M' - what centring created) / n; M marks each unit's rows."""
        sizes_fixed, sizes_moving, pairs = self._unit_sizes(units)
        effects = [
            centring_effect(self._fixed, units, sizes_fixed),
            centring_effect(self._moving, units, sizes_moving),
        ]
        created = created_by_centring(effects) * np.outer(pairs, pairs)
        return super().unit_products(units) - created / self.n_samples

    def _unit_sizes(self, units: Array) -> tuple[Array, Array, Array]:
        """The rows that each unit has in each variable, and in both."""
        sizes = np.bincount(units)
        return sizes, sizes, sizes


def hsic_statistic(grams: Sequence[Gram]) -> HSIC:
    """HSIC of a pair of centred Grams."""
    return HSIC(*grams)


def with_gaps(
    grams: Sequence[Gram], present: Sequence[Array | None], lags: Array
) -> "GappedHSIC":
    """From two centred Grams of the rows that each series has, and which rows those
    are in time; None for all.
    """
    masks = [
        np.ones(g.n, bool) if rows is None else rows for g, rows in zip(grams, present)
    ]
    fixed, moving = map(with_empty_rows, grams, masks)
    statistic = GappedHSIC(fixed, moving, *masks)
    if statistic.pairs[lags].max() < 2:
        raise ValueError(
            "At none of the lags do the two series have 2 pairs of rows with no "
            "missing value. Test series that cover the same time, or pass other lags."
        )
    return statistic


class GappedHSIC(HSIC):
    """HSIC of two series with gaps, in which time keeps its steps.

    A missing row has the centred feature 0, so it adds nothing to any sum. Each value
    is divided by the pairs of rows that it has, where HSIC divides by n.
    """

    def __init__(
        self, fixed: Gram, moving: Gram, has_fixed: Array, has_moving: Array
    ) -> None:
        super().__init__(fixed, moving)
        self._has_fixed, self._has_moving = has_fixed, has_moving
        self._n_pairs = int(np.count_nonzero(has_fixed & has_moving))

    @lazy
    def pairs(self) -> Array:
        """How many pairs of rows each circular shift has."""
        spectrum = fft.rfft(self._has_fixed).conj() * fft.rfft(self._has_moving)
        return fft.irfft(spectrum, self.n_samples).round()

    def expected_shifts(self) -> Array:
        """The mean of each shift's value under the null, up to a common factor:

            1 + 2 sum_h rho_x(h) rho_y(h) N_h(c) / N_0(c)

        N_h(c) counts the complete pairs of rows at shift c that have another one h
        steps later. If both series lack the same rows, the ratio is largest at shift 0.
        """
        n, (fixed, moving) = self.n_samples, (self._has_fixed, self._has_moving)
        weights = _autocorrelations(self._fixed, fixed) * _autocorrelations(
            self._moving, moving
        )
        spectrum = 0
        for lag, weight in enumerate(weights[1:], 1):
            a, b = (has & np.roll(has, -lag) for has in (fixed, moving))
            spectrum = spectrum + 2 * weight * fft.rfft(a).conj() * fft.rfft(b)
        reinforced = fft.irfft(spectrum, n) / np.maximum(self.pairs, 1)
        return 1 + reinforced.clip(-0.5)

    def in_order(self, order: Array) -> HSIC:
        return GappedHSIC(
            self._fixed,
            self._moving.take(order),
            self._has_fixed,
            self._has_moving[order],
        )

    def _scale(self, pairs: Array | int) -> Array:
        return np.where(pairs, self.n_samples / np.maximum(pairs, 1), 0.0)

    def _observed(self) -> float:
        return float(super()._observed() * self._scale(self._n_pairs))

    def _shifts(self) -> Array:
        return super()._shifts() * self.shift_scale

    @property
    def shift_scale(self) -> Array:
        """What each shift is multiplied by, for the pairs of rows that it lacks."""
        return self._scale(self.pairs)

    def at_orders(self, orders: Array) -> Array:
        pairs = (self._has_fixed & self._has_moving[orders[:, 0]]).sum(axis=1)
        return super().at_orders(orders) * self._scale(pairs)

    def _weighted(self, weights: Array) -> Array:
        return super()._weighted(weights) * self._scale(self._n_pairs)

    def cosines(self, m: int) -> CosineProducts:
        products = super().cosines(m).products * self._scale(self._n_pairs)
        return CosineProducts(products, products)

    def _margins(self) -> list[Margin]:
        return list(map(Margin, self.grams, (self._has_fixed, self._has_moving)))

    def _unit_sizes(self, units: Array) -> tuple[Array, Array, Array]:
        masks = self._has_fixed, self._has_moving, self._has_fixed & self._has_moving
        fixed, moving, both = (np.bincount(units, mask) for mask in masks)
        return fixed, moving, both

    def unit_products(self, units: Array) -> Array:
        return super().unit_products(units) * self._scale(self._n_pairs)

    def effective_rows(self, null_mean: float) -> float:
        counts = self._has_fixed.sum(), self._has_moving.sum()
        traces = [gram.diagonal().sum() for gram in self.grams]
        return capped_rows(min(counts), np.prod(np.divide(traces, counts)), null_mean)


def _autocorrelations(gram: Gram, has: Array) -> Array:
    """rho(h) for the first few lags: the mean of diagonal h over the rows that are
    present, relative to that of the main one.
    """
    lags = range(max(min(GAP_MAX_LAG, gram.n // 4), 2))
    sums = np.concatenate(
        [gram.diagonals(part).sum(axis=1) for part in chunks(len(lags), 2**22 / gram.n)]
    )
    means = sums / [max(np.count_nonzero(has & np.roll(has, -lag)), 1) for lag in lags]
    return (means / means[0]).clip(-1, 1) if means[0] > 0 else np.zeros(len(lags))
