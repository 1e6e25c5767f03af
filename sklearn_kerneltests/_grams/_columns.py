"""The Grams of many single columns at once, each against one fixed Gram.

Screening needs a few digits only, so the tolerance is loose and the products are in
single precision.
"""

import numpy as np

from .._kernels import Kernel
from .._runtime import Array, spans
from ._base import Gram, Streamed
from ._cholesky import factorise
from ._correlate import Correlator
from ._factored import Factored
from ._features import BLOCK, Features

# A column of higher rank leaves the batch and is tested alone, which is slower for it
# but spares the others (benchmarks/constants.py times).
_MAX_RANK = 160
# A coarse Gram leaves out this many times as much (benchmarks/lasso.py order, speed).
_COARSER = 5


def _tolerance(n: int) -> float:
    """The share of the trace to leave out. A signal in that part would weigh n times
    its share, so it shrinks for long series.
    """
    return min(2e-5, 2e-2 / n)


def _pruning(tolerance: float) -> float:
    """The least share of the two traces' product for which a pair is computed."""
    return tolerance / 5


def _suit_single_precision(columns: Array, tolerance: float) -> bool:
    """Its rounding must be far below the tolerance, which is relative to the centred
    trace. That is small if most rows lie well within one bandwidth of each other.
    """
    is_spread = np.minimum(np.square(columns), 1).mean(axis=1).min() > 0.2
    return bool(tolerance >= 5e-5 and is_spread and np.abs(columns).max() < 100)


def factor_loosely(kernel: Kernel) -> Gram | None:
    """The Gram in the form that ``ColumnGrams`` needs of its partner, if it has one."""
    if not kernel.factorable:
        return None
    rows = factorise(kernel, _MAX_RANK, _tolerance(kernel.n) / 10)
    return None if rows is None else Factored(Features.of(rows), None, Streamed(kernel))


class ColumnGrams:
    """Centred Grams of exp(-(x - x')^2 / 2), one for each row x of ``columns``.

    ``complete`` is False for a column whose rank is too high; its results are void.
    ``coarse`` is for work that needs no p-value, and gives up one more digit.
    """

    #: The rounding error of a value, relative to the largest one of its column.
    precision = 5e-6

    def __init__(self, columns: Array, *, coarse: bool = False) -> None:
        self.count, self.n = columns.shape
        self._tolerance = _tolerance(self.n) * (_COARSER if coarse else 1)
        if coarse and _suit_single_precision(columns, self._tolerance):
            columns = columns.astype("f4")
        self.complete = np.zeros(self.count, dtype=bool)
        parts = [
            _principal(*own, _pruning(self._tolerance))
            for own in self._factorise(columns)
        ]
        rows, masses, owners = map(np.concatenate, zip(*parts))
        traces = np.bincount(owners, masses, self.count)
        self.norms = np.sqrt(np.bincount(owners, masses**2, self.count))
        # All columns' features in one array, by falling share of their own trace.
        shares = masses / traces[owners]
        order = np.argsort(-shares, kind="stable")
        self._rows, self._shares = rows[order], shares[order]
        self._owners = np.equal.outer(range(self.count), owners[order]).astype("f4")

    def _factorise(self, columns: Array) -> list[tuple[Array, Array]]:
        """Pivoted Cholesky in step on all columns. Each stops by its own residual."""
        active, finished = np.arange(self.count), []
        rows = np.empty((self.count, 14, self.n), columns.dtype)
        residual, row = np.ones_like(columns), np.empty_like(columns)
        trace, live = np.full(self.count, float(self.n)), np.ones(self.count, bool)
        for rank in range(_MAX_RANK + 1):
            live &= residual.sum(axis=1) > self._tolerance * trace + 1e-13 * self.n
            full = rank == rows.shape[1] or rank == _MAX_RANK
            if full or not live.any():
                self.complete[active[~live]] = True
                done = rows[~live, :rank] if live.any() else rows[:, :rank]
                finished.append((done, active[~live]))
                if rank == _MAX_RANK or not live.any():
                    break
                active, columns, rows = active[live], columns[live], rows[live]
                residual, row, trace = residual[live], row[live], trace[live]
                rows, live = np.concatenate([rows, np.empty_like(rows)], 1), live[live]
            each, pivots = np.arange(len(live)), residual.argmax(axis=1)
            np.subtract(columns, columns[each, pivots, None], out=row)
            row *= row
            row *= -0.5
            np.exp(row.clip(-50, out=row), out=row)  # Underflow is slow.
            row -= (rows[each, :rank, pivots][:, None] @ rows[:, :rank])[:, 0]
            row *= (live / np.sqrt(np.where(live, residual[each, pivots], 1)))[:, None]
            rows[:, rank] = row
            trace -= row.sum(axis=1) ** 2 / self.n
            residual -= np.square(row, out=row)
        return finished

    def gram(self, column: int) -> Factored:
        """One column's Gram, for work that the batch cannot do at once."""
        rows = self._rows[self._owners[column] > 0]
        return Factored.of(Features.of(rows.astype(float)))

    @property
    def features(self) -> tuple[Array, Array]:
        """All the columns' features, one a row, and the column of each."""
        return self._rows, self._owners.argmax(axis=0)

    @property
    def ranks(self) -> Array:
        return self._owners.sum(axis=1)

    def diagonals(self) -> Array:
        return (self._owners @ np.square(self._rows)).astype(float)

    def _partner(self, other: Gram) -> tuple[Array, Array, float]:
        """The other's features at unit trace, how many of ours each of them meets,
        and the trace.
        """
        assert isinstance(other, Factored)
        trace = float(other.features.masses.sum())
        pairs = np.outer(other.features.masses / trace, self._shares)
        reach = (pairs > _pruning(self._tolerance)).sum(axis=1)
        rows = other.features.rows()[reach > 0] / np.sqrt(trace)
        return rows.astype("f4"), reach[reach > 0], trace

    def shifted_inner(self, other: Gram) -> Array:
        """``shifted_inner`` of each Gram with the other: shape (n, count)."""
        features, reach, trace = self._partner(other)
        correlator = Correlator(self.n)
        spectra = correlator.moving(features)
        total = np.zeros((self.count, self.n))
        for block in spans(reach.max(initial=0), max(4, 2**16 / self.n)):
            own = correlator.fixed(self._rows[block])
            power = np.zeros((len(own), self.n), "f4")
            for spectrum, stop in zip(spectra, reach[reach > block.start]):
                cross = correlator.back(own[: stop - block.start] * spectrum)
                power[: len(cross)] += np.square(cross, out=cross)
            total += self._owners[:, block] @ power
        return trace * total.T

    def reordered_inner(self, other: Gram, orders: Array) -> Array:
        """``reordered_inner`` of each Gram with the other: shape (draws, count)."""
        features, reach, trace = self._partner(other)
        power = np.zeros((len(orders), len(self._rows)))
        for part in spans(len(orders), BLOCK / self.n):
            for feature, stop in zip(features, reach):
                cross = feature[orders[part]] @ self._rows[:stop].T
                power[part, :stop] += cross * cross
        return trace * power @ self._owners.T


def _principal(rows: Array, columns: Array, least: float) -> tuple[Array, Array, Array]:
    """Centred features on principal axes, with their masses and their columns. Each
    has at least that share of its column's trace.
    """
    n = rows.shape[2]
    rows -= rows.mean(axis=2, keepdims=True)
    masses, axes = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
    kept = masses > least * masses.sum(axis=1, keepdims=True) + 1e-24 * n
    rotated = np.empty((np.count_nonzero(kept), n), "f4")
    ends = np.cumsum(kept.sum(axis=1))
    for own, basis, mask, end in zip(rows, axes, kept, ends):
        rotated[end - mask.sum() : end] = basis[:, mask].T @ own
    return rotated, masses[kept].astype(float), np.repeat(columns, kept.sum(axis=1))
