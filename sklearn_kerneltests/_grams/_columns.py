"""The Grams of many single columns at once, each against one fixed Gram.

Screening ranks columns and needs a few digits only, so the tolerance is loose.
"""

import numpy as np

from .._kernels import Kernel
from .._runtime import Array, spans
from ._base import Gram, Streamed
from ._cholesky import factorise
from ._correlate import Correlator
from ._factored import Factored
from ._features import BLOCK, Features, squared_norms

_TOLERANCE = 1e-5
# The least share of the product of the two traces for which a pair is computed.
_PRUNING = 2e-6
_MAX_RANK = 160


def factor_loosely(kernel: Kernel) -> Gram | None:
    """The Gram in the form that ``ColumnGrams`` needs of its partner, if it has one."""
    rows = factorise(kernel, _MAX_RANK, _TOLERANCE) if kernel.factorable else None
    return None if rows is None else Factored(Features.of(rows), None, Streamed(kernel))


class ColumnGrams:
    """Centred Grams of exp(-(x - x')^2 / 2), one for each row x of ``columns``.

    ``complete`` is False for a column whose rank is too high; its results are void.
    """

    def __init__(self, columns: Array) -> None:
        self.count, self.n = columns.shape
        self.complete = np.zeros(self.count, dtype=bool)
        parts = [(np.empty((0, self.n)), np.empty(0), np.empty(0, dtype=int))]
        parts += [_principal(*group) for group in self._factorise(columns)]
        rows, masses, owners = map(np.concatenate, zip(*parts))
        traces = np.bincount(owners, masses, self.count)
        self.norms = np.sqrt(np.bincount(owners, masses**2, self.count))
        # All columns' features in one array, by falling share of their own trace.
        shares = masses / traces[owners]
        order = np.argsort(-shares, kind="stable")
        self._rows, self._shares = rows[order], shares[order]
        self._owners = (owners[order] == np.arange(self.count)[:, None]).astype(float)

    def _factorise(self, columns: Array) -> list[tuple[Array, Array]]:
        """Pivoted Cholesky in step on all columns. Each stops by its own residual."""
        active, finished = np.arange(self.count), []
        rows = np.empty((self.count, 16, self.n))
        residual = np.ones(columns.shape)
        trace, live = np.full(self.count, float(self.n)), np.ones(self.count, bool)
        for rank in range(_MAX_RANK + 1):
            live &= residual.sum(axis=1) > _TOLERANCE * trace + 1e-13 * self.n
            if (
                2 * live.sum() <= len(live)
                and (rank >= 14 or not live.any())
                or (rank == _MAX_RANK)
            ):
                self.complete[active[~live]] = True
                finished.append((rows[~live, :rank], active[~live]))
                if rank == _MAX_RANK or not live.any():
                    break
                active, columns, rows = active[live], columns[live], rows[live]
                residual, trace, live = residual[live], trace[live], live[live]
            if rank == rows.shape[1]:
                rows = np.concatenate([rows, np.empty_like(rows)], axis=1)
            each, pivots = np.arange(len(live)), residual.argmax(axis=1)
            row = columns - columns[each, pivots, None]
            row *= row
            row *= -0.5
            np.exp(row, out=row)
            row -= (rows[each, :rank, pivots][:, None] @ rows[:, :rank])[:, 0]
            row *= (live / np.sqrt(np.where(live, residual[each, pivots], 1)))[:, None]
            rows[:, rank] = row
            trace -= row.sum(axis=1) ** 2 / self.n
            residual -= np.square(row, out=row)
        return finished

    def diagonals(self) -> Array:
        return self._owners @ np.square(self._rows)

    def _reach(self, other: Gram) -> tuple[Array, Array]:
        """The other's features, and how many of ours each of them meets."""
        assert isinstance(other, Factored)
        shares = other.features.masses / (other.features.masses.sum() or 1.0)
        reach = (np.outer(shares, self._shares) > _PRUNING).sum(axis=1)
        return other.features.rows()[reach > 0], reach[reach > 0]

    def shifted_inner(self, other: Gram) -> Array:
        """``shifted_inner`` of each Gram with the other: shape (n, count)."""
        features, reach = self._reach(other)
        correlator = Correlator(self.n)
        spectra = correlator.moving(features)
        total = np.zeros((self.count, self.n))
        for block in spans(reach.max(initial=0), max(4, 2**16 / self.n)):
            own = correlator.fixed(self._rows[block])
            power = np.zeros((len(own), self.n))
            for spectrum, stop in zip(spectra, reach[reach > block.start]):
                cross = correlator.back(own[: stop - block.start] * spectrum)
                power[: len(cross)] += np.square(cross, out=cross)
            total += self._owners[:, block] @ power
        return total.T

    def reordered_inner(self, other: Gram, orders: Array) -> Array:
        """``reordered_inner`` of each Gram with the other: shape (draws, count)."""
        power = np.zeros((len(orders), len(self._rows)))
        for part in spans(len(orders), BLOCK / self.n):
            for feature, stop in zip(*self._reach(other)):
                cross = feature[orders[part]] @ self._rows[:stop].T
                power[part, :stop] += cross * cross
        return power @ self._owners.T


def _principal(rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Centred features on principal axes, with their masses and their columns."""
    rows -= rows.mean(axis=2, keepdims=True)
    axes = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))[1]
    rows = axes.transpose(0, 2, 1) @ rows
    masses = squared_norms(rows)
    floor = _PRUNING * masses.sum(axis=1, keepdims=True) + 1e-24 * rows.shape[2]
    kept = masses > floor
    return rows[kept], masses[kept], np.repeat(columns, kept.sum(axis=1))
