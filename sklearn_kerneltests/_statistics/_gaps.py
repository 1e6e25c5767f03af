"""HSIC of two series with gaps, in which time keeps its steps."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._grams import Gram, with_empty_rows
from .._runtime import Array, lazy, spans
from ._base import Projections, capped_rows
from ._independence import Independence
from ._rare_events import Margin

# Memory is followed this many rows. By then a longer one has done most of what it does
# to the ratio between two shifts, and each row more costs an FFT.
_REACH = 64


def with_gaps(
    grams: Sequence[Gram], present: Sequence[Array | None], lags: Array
) -> "GappedIndependence":
    """From two centred Grams of the rows that each series has, and which rows those
    are in time; None for all.
    """
    masks = [
        np.ones(g.n, bool) if own is None else own for g, own in zip(grams, present)
    ]
    fixed, moving = map(with_empty_rows, grams, masks)
    statistic = GappedIndependence(fixed, moving, *masks)
    if statistic.pairs[lags].max() < 2:
        raise ValueError(
            "At none of the lags do the two series have 2 pairs of rows with no "
            "missing value. Test series that cover the same time, or pass other lags."
        )
    return statistic


class GappedIndependence(Independence):
    """A missing row has the centred feature 0, so it adds nothing to any sum. Each
    value is divided by the pairs of rows that it has, where HSIC divides by n.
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
        """The mean of each shift's value under the null, up to a common factor.

        Memory makes the pairs of a shift reinforce each other, and the more so the
        closer they lie in time. If both series lack the same rows, that is at shift 0.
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

    def in_order(self, order: Array) -> Independence:
        return GappedIndependence(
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
        return super()._shifts() * self._scale(self.pairs)

    def at_orders(self, orders: Array) -> Array:
        pairs = (self._has_fixed & self._has_moving[orders[:, 0]]).sum(axis=1)
        return super().at_orders(orders) * self._scale(pairs)

    def _weighted(self, weights: Array) -> Array:
        return super()._weighted(weights) * self._scale(self._n_pairs)

    def cosines(self, m: int) -> Projections:
        products = super().cosines(m).products * self._scale(self._n_pairs)
        return Projections(products, products)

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
    """The mean entry of the first few diagonals, over that of the main one."""
    lags = range(max(min(_REACH, gram.n // 4), 2))
    sums = np.concatenate(
        [gram.diagonals(part).sum(axis=1) for part in spans(len(lags), 2**22 / gram.n)]
    )
    means = sums / [max(np.count_nonzero(has & np.roll(has, -lag)), 1) for lag in lags]
    return (means / means[0]).clip(-1, 1) if means[0] > 0 else np.zeros(len(lags))
