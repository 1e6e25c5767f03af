"""The inner product of each Gram of a batch with one partner, in single precision.

For features F of a column and G of the partner, that at the circular shift c is

    T(c) = sum_ij (sum_t F[i, t] G[j, t + c])^2

as in ``shifted_products.py``. Pairs i, j that hold next to nothing are left out.
"""

from collections.abc import Sequence

import numpy as np

from .._time_series.correlation import SquaredCorrelations
from .._utils.arrays import Array, chunks
from .._utils.caching import lazy, memoised
from .base import Gram
from .column_batches import ColumnGrams
from .factored import Factored
from .feature_maps import BLOCK

# BLAS multiplies a few features fastest on about so many rows, and shifts, at a time.
_ROWS_A_PRODUCT, _SHIFTS_A_PRODUCT = 2048, 16
# Rough shifts take the pairs that hold this fraction of the product of the traces.
# Higher saves FFTs, and leaves more draws to be found again.
_ROUGH_PAIR = 8e-5
# Their error has heavy tails, but seldom exceeds so many of its nominal deviations.
_ERROR_DEVIATIONS = 7
# With more draws than this that near the statistic, none is found again. Its rank is
# then in the thousands, and may be off by a few.
_MOST_REDONE = 24


class _Partner:
    """The features G of a Gram, scaled to a trace of 1, as every batch needs them."""

    def __init__(self, gram: Factored, least: float) -> None:
        self.trace = float(gram.features.eigenvalues.sum())
        fractions = gram.features.eigenvalues / self.trace
        self.fractions = fractions[fractions > least]
        rows = gram.features.rows()[fractions > least] / np.sqrt(self.trace)
        self.rows, self._n = rows.astype("f4"), gram.n
        self._parts = chunks(gram.n, _ROWS_A_PRODUCT)

    def cross(self, features: Array, shifts: Sequence[int]) -> Array:
        """sum_t F[i, t] G[j, t + c] at each shift c; shape (n_shifts, rank, len(F))."""
        total = np.zeros((len(shifts) * len(self.rows), len(features)))
        for at in self._parts:
            width = at.stop - at.start
            starts = ((at.start + c) % self._n for c in shifts)
            moved = [self._around[:, start : start + width] for start in starts]
            total += (np.vstack(moved) if moved[1:] else moved[0]) @ features[:, at].T
        return total.reshape(len(shifts), len(self.rows), len(features))

    @lazy
    def _around(self) -> Array:
        """G, and then its start again, so that a shifted part is a slice."""
        return np.hstack([self.rows, self.rows[:, :_ROWS_A_PRODUCT]])

    @lazy
    def correlations(self) -> SquaredCorrelations:
        return SquaredCorrelations(self.rows)


@memoised
def _partner(gram: Factored, least: float) -> _Partner:
    return _Partner(gram, least)


class ColumnProducts:
    """Those of a batch with a factored, centred Gram. Results have a last axis of
    columns.
    """

    def __init__(self, columns: ColumnGrams, other: Gram) -> None:
        assert isinstance(other, Factored)
        self._columns, self._other = columns, _partner(other, columns.least_pair)
        #: Each pair's fraction of the traces' product; shape (n_features, rank).
        self._pairs = np.outer(columns.fractions, self._other.fractions)
        self._counts = self._pairs > columns.least_pair

    def reordered(self, orders: Array) -> Array:
        """With the partner's rows in each of the orders; shape (n_orders, count)."""
        columns = self._columns
        by_size = np.argsort(-columns.fractions, kind="stable")
        rows, power = columns.rows[by_size], np.zeros((len(orders), len(by_size)))
        for part in chunks(len(orders), BLOCK / columns.n):
            for feature, stop in zip(self._other.rows, self._counts.sum(axis=0)):
                cross = feature[orders[part]] @ rows[:stop].T
                power[part, :stop] += cross * cross
        return self._other.trace * power @ columns.membership[:, by_size].T

    def at_shifts(self, shifts: Array) -> Array:
        """T(c) at a few shifts; shape (len(shifts), count)."""
        power = np.empty((len(shifts), len(self._counts)))
        for part in chunks(len(shifts), _SHIFTS_A_PRODUCT):
            cross = self._other.cross(self._columns.rows, shifts[part].tolist())
            power[part] = np.einsum("cji,cji,ij->ci", cross, cross, self._counts)
        return self._other.trace * power @ self._columns.membership.T

    def shifted(self) -> Array:
        """T(c) for every c; shape (n, count)."""
        return self._by_fft(self._counts).T

    def rough_shifts(self, tested: Array, needs_all: Array) -> Array:
        """The same to about 0.1%; but whole at the ``tested`` shifts, and on the right
        side of the largest of those. A p-value by rank needs no more.

        The small pairs are replaced by their mean on independent rows, except in a
        column that ``needs_all``. Each would add a chi-square term, which bounds the
        error. Then the draws that lie within it of the statistic are found again.
        """
        columns, n = self._columns, self._columns.n
        is_small = (self._pairs < _ROUGH_PAIR) & ~needs_all[columns.owners, None]
        values = self._by_fft(self._counts & ~is_small)
        small = self._pairs * (self._counts & is_small)
        dropped = columns.membership @ small.sum(axis=1)
        deviation = np.sqrt(2 * columns.membership @ np.square(small).sum(axis=1))
        by_chance = columns.traces * self._other.trace / (n - 1)
        values += (dropped * by_chance)[:, None]
        values[:, tested] = self.at_shifts(tested).T
        observed = values[:, tested].max(axis=1)
        # Autocorrelation raises the mean draw, and that of the small pairs no further.
        typical = np.maximum(values.mean(axis=1), by_chance)
        error = _ERROR_DEVIATIONS * deviation * typical
        error += dropped * (typical - by_chance)
        is_near = values > (observed - error)[:, None]
        is_near &= values < (observed + error)[:, None]
        is_near[:, tested] = False
        owners, shifts = np.divmod(np.flatnonzero(is_near), n)
        are_few = np.bincount(owners)[owners] <= _MOST_REDONE
        near = owners[are_few], shifts[are_few]
        values[near] = self._one_by_one(*near)
        return values.T

    def _one_by_one(self, owners: Array, shifts: Array) -> Array:
        """T(c) of each of these columns, at a shift of its own."""
        rows, features = self._columns.rows, self._columns.features_by_column
        values = np.empty(len(shifts))
        for k, (j, shift) in enumerate(zip(owners.tolist(), shifts.tolist())):
            cross = self._other.cross(rows[features[j]], [shift])[0].T
            values[k] = np.vdot(cross * self._counts[features[j]], cross)
        return self._other.trace * values

    def _by_fft(self, is_taken: Array) -> Array:
        """T(c) of the pairs that are taken; shape (count, n)."""
        columns, correlations = self._columns, self._other.correlations
        total = np.zeros((columns.count, columns.n), "f4")
        # In this order, each feature of the partner meets a leading part of them.
        reach = is_taken.sum(axis=1)
        by_reach = np.argsort(-reach, kind="stable")[: np.count_nonzero(reach)]
        for block in chunks(len(by_reach), correlations.batch_size):
            features = by_reach[block]
            power = correlations.summed(columns.rows[features], reach[features])
            total += columns.membership[:, features] @ power
        return np.multiply(total, self._other.trace, dtype=float)
