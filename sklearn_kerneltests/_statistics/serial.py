"""HSIC of a series with its own past."""

from itertools import product

import numpy as np

from .._utils.arrays import Array, chunks
from .._utils.fourier import Correlator, lagged_sums
from .rare_events import coincidence_skewness

# The values in a block of rows, which stays in the cache for all of the lags.
_BLOCK_VALUES = 2**15
# With fewer windows of lags, a permutation for each draw costs about as little.
_FEWEST_WINDOWS = 12
# Windows wrap around, so their draws would not tie with a count of a few rare events.
_MOST_SKEWED = 0.25


class SerialHSIC:
    """sum_ij W[k, i, j] (sum_t phi_i[t] phi_j[t + lag])^2 / n_pairs, for centred
    features phi, at each lag and under the ``weights`` W of each candidate kernel.

    ``features`` has shape (rank, n_samples), for the rows that are ``present``. No pair
    crosses a unit or wraps around, and each unit's features are centred by themselves.
    """

    def __init__(
        self,
        features: Array,
        weights: Array,
        lags: Array,
        present: Array | None,
        units: Array | None,
    ) -> None:
        self._weights = weights.astype(features.dtype)
        self.n_samples, self._lags, reach = features.shape[1], lags, int(lags.max())
        present = np.ones(self.n_samples, dtype=bool) if present is None else present
        codes = np.zeros(len(present), dtype=np.intp) if units is None else units
        # The units lie end to end, each followed by ``reach`` empty rows.
        by_unit = np.argsort(codes, kind="stable")
        places = np.arange(len(codes)) + reach * codes[by_unit]
        self._length = int(places[-1]) + 1
        self._places = places[present[by_unit]]
        self._units = codes[by_unit][present[by_unit]]

        rows = features.T[(present.cumsum() - 1)[by_unit][present[by_unit]]]
        sizes = np.bincount(self._units)
        for feature in rows.T:
            sums = np.bincount(self._units, feature)
            feature -= sums[self._units] / sizes[self._units]
        #: The last is the empty row.
        self._rows = np.vstack([rows, np.zeros_like(rows[0])])

        is_filled = np.zeros(self._length + reach, dtype=bool)
        is_filled[self._places] = True
        self._pairs = np.array([is_filled[self._places + lag].sum() for lag in lags])
        if self._pairs.max() < 2:
            raise ValueError(
                "At none of the lags does the series have 2 pairs of rows with no "
                "missing value. Pass other lags, or use a coarser step."
            )
        norms = np.square(rows) @ weights[0].sum(axis=1)
        self.skewness = float(coincidence_skewness(norms, norms))
        #: How many draws one order of the rows gives; see ``at_far_lags``.
        self.n_windows = self._length // (2 * (reach + 1))
        is_even = not codes.any() and 2 * self.n_samples > self._length
        is_smooth = self.skewness < _MOST_SKEWED
        self.n_windows *= is_even and is_smooth and self.n_windows >= _FEWEST_WINDOWS

    def shuffled(self, count: int, rng: np.random.Generator) -> Array:
        """So many random orders of the rows, in which each stays in its unit."""
        return np.argsort(self._units + rng.random((count, self.n_samples)) / 2)

    def at_orders(self, orders: Array) -> Array:
        """Shape (n_orders, n_lags, n_candidates), for orders of the rows of shape
        (n_orders, n).
        """
        rank, reach = self._rows.shape[1], int(self._lags.max())
        in_time = np.full((len(orders), self._length + reach), self.n_samples)
        in_time[:, self._places] = orders
        sums = np.zeros((len(self._lags), len(orders), rank, rank), self._rows.dtype)
        n_rows = _BLOCK_VALUES / (rank + 1)
        parts = chunks(len(orders), n_rows / self._length)
        for part, block in product(parts, chunks(self._length, max(n_rows, reach))):
            places = in_time[part, block.start : block.stop + reach]
            rows, length = self._rows.take(places, axis=0), block.stop - block.start
            earlier = rows[:, :length].transpose(0, 2, 1)
            for of_lag, lag in zip(sums, self._lags.tolist()):
                of_lag[part] += earlier @ rows[:, lag : lag + length]
        squares = np.tensordot(np.square(sums), self._weights, ((2, 3), (1, 2)))
        return np.asarray(squares.swapaxes(0, 1) / np.maximum(self._pairs, 1)[:, None])

    def at_far_lags(self, order: Array) -> Array:
        """The same for one order, with the lags moved on to each of ``n_windows``.

        Among shuffled rows all lags are alike, and they are all but independent. So
        one FFT of each pair of features gives as much as that many permutations.
        """
        series = np.zeros((len(self._weights[0]), self._length), self._rows.dtype)
        series[:, self._places] = self._rows[order].T
        correlator = Correlator(self._length, np.result_type(series, "c8").type)
        later, values = correlator.moving(series), 0
        for earlier, weights in zip(series, self._weights.swapaxes(0, 1)):
            reach = np.count_nonzero(weights.any(axis=0))
            cross = correlator.back(correlator.fixed(earlier) * later[:reach])
            values += weights[:, :reach] @ np.square(cross)
        is_filled = np.bincount(self._places) * 1.0
        pairs = lagged_sums(is_filled[None], self._length).round().clip(1)
        starts = (self._lags.max() + 1) * np.arange(self.n_windows)
        return np.asarray((values / pairs).T[starts[:, None] + self._lags])
