"""HSIC of a series with its own past."""

from itertools import product

import numpy as np

from .._utils.arrays import Array, chunks
from .rare_events import coincidence_skewness

# The values in a block of rows, which stays in the cache for all of the lags.
_BLOCK_VALUES = 2**15


class SerialHSIC:
    """|sum_t phi[t] phi[t + lag]'|^2 / n_pairs at each lag, for centred features phi.

    ``features`` has shape (rank, n_samples), for the rows that are ``present``. No pair
    crosses a unit or wraps around, and each unit's features are centred by themselves.
    """

    def __init__(
        self, features: Array, lags: Array, present: Array | None, units: Array | None
    ) -> None:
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
        self._rows = np.vstack([rows, np.zeros(len(features))])

        is_filled = np.zeros(self._length + reach, dtype=bool)
        is_filled[self._places] = True
        self._pairs = np.array([is_filled[self._places + lag].sum() for lag in lags])
        if self._pairs.max() < 2:
            raise ValueError(
                "At none of the lags does the series have 2 pairs of rows with no "
                "missing value. Pass other lags, or use a coarser step."
            )
        norms = np.square(rows).sum(axis=1)
        self.skewness = float(coincidence_skewness(norms, norms))

    def shuffled(self, rng: np.random.Generator) -> Array:
        """A random order of the rows, in which each stays in its unit."""
        if self._units[0] == self._units[-1]:
            return rng.permutation(self.n_samples)
        return np.argsort(self._units + rng.random(self.n_samples) / 2)

    def at_orders(self, orders: Array) -> Array:
        """Shape (n_orders, n_lags), for orders of the rows of shape (n_orders, n)."""
        rank, reach = self._rows.shape[1], int(self._lags.max())
        in_time = np.full((len(orders), self._length + reach), self.n_samples)
        in_time[:, self._places] = orders
        sums = np.zeros((len(self._lags), len(orders), rank, rank))
        n_rows = _BLOCK_VALUES / (rank + 1)
        parts = chunks(len(orders), n_rows / self._length)
        for part, block in product(parts, chunks(self._length, max(n_rows, reach))):
            places = in_time[part, block.start : block.stop + reach]
            rows, length = self._rows.take(places, axis=0), block.stop - block.start
            earlier = rows[:, :length].transpose(0, 2, 1)
            for of_lag, lag in zip(sums, self._lags.tolist()):
                of_lag[part] += earlier @ rows[:, lag : lag + length]
        squares = np.square(sums).sum(axis=(2, 3)).T
        return np.asarray(squares / np.maximum(self._pairs, 1))
