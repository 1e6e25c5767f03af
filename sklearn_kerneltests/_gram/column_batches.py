"""The Grams of many single columns at once, for screening and for the lasso.

Those need a few digits only, so the tolerance is loose and the products are in single
precision.
"""

from collections.abc import Sequence

import numpy as np

from .._constants import tuning
from .._kernels.bound_kernel import BoundKernel
from .._kernels.functions import Kernel, single_column
from .._kernels.single_columns import single_columns
from .._utils.arrays import Array, chunks
from .._utils.caching import lazy
from .base import Dense, Gram, Streamed
from .cholesky import factorise, factors_on_intervals
from .choose_form import gram_from_features, make_gram
from .factored import Factored, has_only_features, with_empty_rows
from .feature_maps import BLOCK, Features
from .inner_products import inner, norm_of
from .nystroem import LEADING_FRACTION, kernel_features

# A column of higher rank leaves the batch and is tested alone, which is slower for it
# but spares the others.
_MAX_RANK = 160
# A coarse Gram leaves out this many times as much (benchmarks/lasso.py order, speed).
_COARSER = 5


def _tolerance(n: int) -> float:
    """The fraction of the trace to leave out. A signal in that part can add n times
    that fraction to the statistic, so it shrinks for long series.
    """
    return min(2e-5, 2e-2 / n)


def _pruning(tolerance: float) -> float:
    """The least fraction of the two traces' product for which a pair is computed."""
    return tolerance / 5


def _suit_single_precision(columns: Array, tolerance: float) -> bool:
    """For pivots of their own. Its rounding must be far below the tolerance, which is
    relative to the centred trace. That is small if most rows lie well within one
    bandwidth of each other.
    """
    is_spread = np.minimum(np.square(columns), 1).mean(axis=1).min() > 0.2
    return bool(tolerance >= 5e-5 and is_spread and np.abs(columns).max() < 100)


def factor_loosely(kernel: Kernel) -> Gram | None:
    """The Gram in the form that ``ColumnGrams`` needs of its partner, if it has one."""
    if not kernel.is_factorable:
        return None
    rows = factorise(kernel, _MAX_RANK, _tolerance(kernel.n) / 10)
    return None if rows is None else Factored(Features.of(rows), None, Streamed(kernel))


class TargetGram:
    """The centred Gram of y, made once for all the columns."""

    def __init__(self, gram: Gram, *, has_low_rank: bool) -> None:
        self.gram, self.has_low_rank = gram, has_low_rank
        self.norm = norm_of(gram)
        self.diagonal = gram.diagonal()

    @staticmethod
    def of(kernel: Kernel) -> "TargetGram":
        loose = factor_loosely(kernel)
        gram = (loose or make_gram(kernel)).centre()
        return TargetGram(gram, has_low_rank=loose is not None)


class ColumnGrams:
    """Centred Grams of exp(-(x - x')^2 / 2), for each x in ``columns``, of shape
    (count, n).

    ``complete`` is False for a column whose rank is too high; its results are void.
    ``coarse`` is for work that needs no p-value, and gives up one more digit.
    """

    #: The rounding error of a value, relative to the largest one of its column.
    precision = 5e-6

    def __init__(self, columns: Array, *, coarse: bool = False) -> None:
        self.count, self.n = columns.shape
        self._tolerance = _tolerance(self.n) * (_COARSER if coarse else 1)
        self.complete = np.zeros(self.count, dtype=bool)
        #: A pair of features counts if their fractions' product is above this.
        self.least_pair = _pruning(self._tolerance)
        parts = [
            _principal(*batch, self.least_pair) for batch in self._factors(columns)
        ]
        joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))
        #: All the columns' features, one a row; each one's sum of squares, and its
        #: column. Those of one column lie together.
        self.rows, eigenvalues, self.owners = joined
        self.traces = np.bincount(self.owners, eigenvalues, self.count)
        self.norms = np.sqrt(np.bincount(self.owners, eigenvalues**2, self.count))
        #: Each feature's fraction of its column's trace.
        self.fractions = eigenvalues / self.traces[self.owners]
        #: 1 where a feature is a column's; shape (count, n_features).
        self.membership = np.equal.outer(range(self.count), self.owners).astype("f4")

    def _factors(self, columns: Array) -> list[tuple[Array, Array]]:
        """Batches of factors, of shape (n_finished, rank, n), with their columns."""
        rows, done = factors_on_intervals(columns, self._tolerance)
        self.complete[done] = True
        batches = [(rows, done)] if len(done) else []
        if len(others := np.flatnonzero(~self.complete)):
            columns = columns[others]
            if _suit_single_precision(columns, self._tolerance):
                columns = columns.astype("f4")
            batches += self._by_own_pivots(columns, others)
        return batches

    def _by_own_pivots(
        self, columns: Array, active: Array
    ) -> list[tuple[Array, Array]]:
        """``PivotedCholesky`` in step on all the columns. One loop for each column
        would spend most of its time in Python.
        """
        count, finished = len(columns), []
        rows = np.empty((count, 14, self.n), columns.dtype)
        residual, row = np.ones_like(columns), np.empty_like(columns)
        trace, live = np.full(count, float(self.n)), np.ones(count, bool)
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
            scale = live / np.sqrt(np.where(live, residual[each, pivots], 1))
            row *= scale[:, None]
            rows[:, rank] = row
            trace -= row.sum(axis=1) ** 2 / self.n
            residual -= np.square(row, out=row)
        return finished

    @lazy
    def features_by_column(self) -> list[slice]:
        """Where each column's features lie among the rows."""
        starts = np.zeros(self.count, dtype=int)
        firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        starts[self.owners[firsts]] = firsts
        return list(map(slice, starts.tolist(), (starts + self.ranks).tolist()))

    def gram(self, column: int) -> Factored:
        """One column's Gram, for work that the batch cannot do at once."""
        rows = self.rows[self.features_by_column[column]]
        return Factored.of(Features.of(rows.astype(float)))

    @property
    def ranks(self) -> Array:
        return np.bincount(self.owners, minlength=self.count)

    def diagonals(self) -> Array:
        """Those of the Grams; shape (count, n)."""
        return (self.membership @ np.square(self.rows)).astype(float)


def _principal(rows: Array, columns: Array, least: float) -> tuple[Array, Array, Array]:
    """From factors of shape (count, rank, n): all their centred features on principal
    axes, of shape (n_features, n), with the eigenvalue and the column of each. Each has
    at least the fraction ``least`` of its column's trace.
    """
    n = rows.shape[2]
    rows -= rows @ np.full((n, 1), 1 / n, rows.dtype)
    eigenvalues, axes = np.linalg.eigh(_row_products(rows))
    kept = eigenvalues > least * eigenvalues.sum(axis=1, keepdims=True) + 1e-24 * n
    rotated = np.empty((np.count_nonzero(kept), n), "f4")
    ends = np.cumsum(kept.sum(axis=1))
    for factor, basis, mask, end in zip(rows, axes, kept, ends):
        rank = np.count_nonzero(mask)  # The eigenvalues rise, so these are the last.
        rotated[end - rank : end] = basis[:, len(mask) - rank :].T @ factor
    return (
        rotated,
        eigenvalues[kept].astype(float),
        np.repeat(columns, kept.sum(axis=1)),
    )


def column_features(kernels: Sequence[BoundKernel]) -> list[Array]:
    """``kernel_features`` for many single columns at once, to a few digits."""
    points, found = single_columns(kernels), {}
    if points:
        batch = ColumnGrams(np.array(list(points.values())), coarse=True)
        for j, own, rank in zip(points, batch.features_by_column, batch.ranks):
            if 0 < rank <= tuning.RESIDUAL_FEATURES:
                is_leading = batch.fractions[own] > LEADING_FRACTION
                found[j] = batch.rows[own][is_leading][::-1].astype(float)
    return [
        found[j] if j in found else kernel_features(kernel)
        for j, kernel in enumerate(kernels)
    ]


def _row_products(rows: Array) -> Array:
    """F F' for each factor F. BLAS's routine for symmetric products is slow on so few
    rows, so the first row is left out of one side, which makes it a general product.
    """
    count, rank, _ = rows.shape
    products = np.empty((count, rank, rank), rows.dtype)
    products[:, 1:] = rows[:, 1:] @ rows.transpose(0, 2, 1)
    products[:, :1, 1:] = products[:, 1:, :1].transpose(0, 2, 1)
    products[:, :1, :1] = np.square(rows[:, :1]).sum(axis=2, keepdims=True)
    return products


class NormalisedGrams:
    """Centred Grams on some of n rows, and 0 on the others. A constant's stays 0.

    Most are held as a few features in single precision. Any other is evaluated anew
    for each product, so the memory stays linear in n.
    """

    def __init__(self, kernels: Sequence[Kernel], present: Array) -> None:
        self.count, n = len(kernels), len(present)
        self._rows, self._owners = np.empty((0, n), "f4"), np.empty(0, np.intp)
        self._norms = np.zeros(self.count)
        points = {j: single_column(kernel) for j, kernel in enumerate(kernels)}
        batched = np.array([j for j in points if points[j] is not None], np.intp)
        if len(batched):
            grams = ColumnGrams(np.array([points[j] for j in batched]), coarse=True)
            rows, owners = grams.rows, grams.owners
            kept = grams.complete[owners]
            self._rows = np.zeros((np.count_nonzero(kept), n), "f4")
            self._rows[:, present] = rows[kept]
            self._owners, self._norms[batched] = batched[owners[kept]], grams.norms
            batched = batched[grams.complete]
        self._others = {}
        for j in set(points) - set(batched.tolist()):
            gram = _lean_gram(kernels[j])
            self._norms[j] = norm_of(gram)
            self._others[j] = with_empty_rows(gram, present)

    def gram(self, column: int) -> tuple[Gram, float]:
        """One column's Gram, and the norm to divide it by."""
        rows = self._rows[self._owners == column].astype(float)
        gram = self._others.get(column) or gram_from_features(rows)
        return gram, float(self._norms[column])

    @property
    def are_usable(self) -> Array:
        return self._norms > 0

    def inner(self, others: Sequence[Gram]) -> Array:
        """``(K * other).sum()`` for each K of norm 1, with a row for each other."""
        sums = np.zeros((len(others), self.count))
        for row, other, squares in zip(sums, others, self._quadratics(others)):
            row += np.bincount(self._owners, squares, self.count)
            for j, gram in self._others.items():
                row[j] = inner(gram, other)
        return sums / np.where(self.are_usable, self._norms, 1)

    def _quadratics(self, others: Sequence[Gram]) -> list[Array]:
        """``f @ other @ f`` for each feature f. The thin Grams share one pass."""
        thin = {
            k: gram.features for k, gram in enumerate(others) if has_only_features(gram)
        }
        results = {}
        if thin:
            stacked = np.vstack(
                [features.rows() for features in thin.values()], dtype="f4"
            )
            squares = np.square(stacked @ self._rows.T, dtype=float)
            ends = np.cumsum([len(features) for features in thin.values()])
            for (k, features), part in zip(thin.items(), np.split(squares, ends)):
                results[k] = features.signs @ part
        for k in set(range(len(others))) - set(thin):
            results[k] = np.empty(len(self._rows))
            for at in chunks(len(self._rows), 4 * BLOCK / others[k].n):
                results[k][at] = others[k].quadratic(self._rows[at].astype(float))
        return [results[k] for k in range(len(others))]


def _lean_gram(kernel: Kernel) -> Gram:
    """The centred Gram in any form but the dense one."""
    gram = make_gram(kernel)
    return (Streamed(kernel, keep=False) if isinstance(gram, Dense) else gram).centre()
