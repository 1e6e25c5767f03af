"""Low-rank factors of a kernel matrix, by pivoted Cholesky."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._kernels.functions import Kernel, single_column
from .._utils.arrays import Array, chunks

#: The trace left out, as a fraction of the centred trace. The relative error of a
#: statistic is of this order, well within the 1e-8 that the tests hold it to. Looser
#: saves a few features.
TOLERANCE = 1e-11
# The outermost rows that are searched for isolated ones. The search is quadratic in
# them, and each that it misses adds one to the rank.
_MAX_OUTLIERS = 4000
# A larger cluster of outliers costs less as features than as entries.
_MAX_CLUSTER = 8


class PivotedCholesky:
    """K ~ F' F, a row of F at a time (Harbrecht, Peters and Schneider, 2012).

    Pivot p adds the row (K[p] - F[:, p] @ F) / sqrt(residual[p]). The caller chooses
    the pivots, and when to stop.
    """

    def __init__(self, kernel: Kernel, max_rank: int, first_rank: int = 32) -> None:
        """Room for ``first_rank`` rows is taken at once, and more as it is needed."""
        self._kernel, self._max_rank = kernel, max_rank
        self._rows = np.empty((min(first_rank, max_rank), kernel.n))
        self.pivots: list[int] = []
        #: The diagonal of K - F' F.
        self.residual = np.array(kernel.diagonal(), dtype=float)
        #: An upper bound on the trace of the centred K, which each pivot tightens.
        self.centred_trace = self.residual.sum()

    @property
    def factor(self) -> Array:
        """F, of shape (rank, n)."""
        return self._rows[: len(self.pivots)]

    def add(self, pivot: int) -> None:
        rank, n = len(self.pivots), self._kernel.n
        if rank == len(self._rows):
            grown = np.empty((min(rank + rank // 2, self._max_rank), n))
            grown[:rank], self._rows = self._rows, grown
        row, factor = self._rows[rank], self._rows[:rank]
        np.dot(factor[:, pivot], factor, out=row)
        entries = self._kernel.tile(slice(pivot, pivot + 1), slice(None))[0]
        np.subtract(entries, row, out=row)
        row /= math.sqrt(self.residual[pivot])
        self.residual -= row * row
        self.residual[pivot] = 0
        self.centred_trace -= row.sum() ** 2 / n
        self.pivots.append(pivot)


def factorise(
    kernel: Kernel,
    max_rank: int,
    tolerance: float,
    skip: Array | None = None,
    *,
    patient: bool = False,
) -> Array | None:
    """F of shape (rank, n), with the largest residual as each pivot, such that

        trace(K - F' F) <= tolerance * trace(H K H)

    or None if that takes over ``max_rank`` rows. Rows in ``skip`` are left out. Unless
    ``patient``, it gives up as soon as that looks likely.
    """
    # A loose factor has few pivots to save, and its error depends on where they are.
    is_exact = skip is None and max_rank > 1 and tolerance <= TOLERANCE
    column = single_column(kernel) if is_exact else None
    if column is not None:
        quickly = factor_on_interval(column, max_rank, tolerance)
        if quickly is not None:
            return quickly
    cholesky, history = PivotedCholesky(kernel, max_rank), []
    residual, rounding = cholesky.residual, 1e-14 * cholesky.residual.max()
    if skip is not None:
        residual[skip] = 0
    while True:
        pivot, target = int(residual.argmax()), tolerance * cholesky.centred_trace
        history.append(residual.sum())
        if residual[pivot] <= rounding or history[-1] <= target:
            return cholesky.factor
        if len(cholesky.pivots) == max_rank:
            return None
        if not patient and _hopeless(kernel, history, target, max_rank):
            return None
        cholesky.add(pivot)


def _hopeless(kernel: Kernel, history: list, target: float, max_rank: int) -> bool:
    """Whether the residual, falling as it lately has, would miss the target."""
    rank = len(history) - 1
    if kernel.is_univariate or rank < max(12, max_rank // 6) or target <= 0:
        return False
    lately = math.log(history[rank // 2] / history[rank]) / (rank - rank // 2)
    return math.log(history[rank] / target) > lately * (max_rank - rank)


def isolated_part(kernel: Kernel) -> sparse.coo_matrix | None:
    """The entries of small clusters of outliers, on which the kernel to all other rows
    is 0, as a sparse (n, n) matrix. Each such row would add one to the rank.
    """
    if kernel.radii is None or np.count_nonzero(kernel.radii > 1.5) < 4:
        return None
    count = min(_MAX_OUTLIERS, kernel.n // 8)
    edge = max(0.5, np.partition(kernel.radii, -count - 1)[-count - 1])
    outer = np.flatnonzero(kernel.radii > edge)
    if not len(outer):
        return None
    strips, crowded = [], kernel.radii[outer] <= edge + 1  # may touch inner rows
    for part in chunks(len(outer), 64):
        tile = kernel.tile(outer[part], outer)
        near = tile > 1e-15
        crowded[part] |= near.sum(axis=1) > _MAX_CLUSTER
        strips.append(sparse.csr_matrix(tile * (near & ~crowded[part, None])))
    block = sparse.vstack(strips, format="csr")
    cluster = connected_components(block, directed=False)[1]
    alone = ~np.isin(cluster, cluster[crowded])
    if not alone.any():
        return None
    block, outer = block[alone][:, alone].tocoo(), outer[alone]
    where = outer[block.row], outer[block.col]
    return sparse.coo_matrix((block.data, where), shape=(kernel.n, kernel.n))


# All in bandwidths. Lengths are rounded up to the first, and the column must have a row
# in most bins of that width. A longer interval would lose digits to the exponential.
_BIN, _SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.25, 2.5, 24
# Pivots are chosen from a grid with this many points to a step.
_FINER = 3
# The least fraction of the trace that centring must leave, since the tolerance is
# relative to that.
_LEAST_CENTRED = 0.25
# Down to this tolerance, rounding in single precision adds no more than it leaves out.
_LEAST_IN_SINGLE = 1e-7


def factor_on_interval(column: Array, max_rank: int, tolerance: float) -> Array | None:
    """The same for exp(-(x - x')^2 / 2) on a column that fills an interval, or None.

    The pivots then depend on the interval's length alone. They are found once, and the
    rows need one matrix product in place of a pass for each pivot. Here the tolerance
    bounds the residual at each point of a grid, not the trace.
    """
    (n_steps,), (centre,) = _intervals(column[None])
    if not n_steps:
        return None
    n, x = len(column), column - centre
    pivots, mixing = _grid_pivots(n_steps, tolerance)
    if len(pivots) > max_rank:
        return None
    rows = np.empty((len(pivots), n))
    for at in chunks(n, 2**15 / len(pivots)):
        np.matmul(mixing, _exponentials(x[at], pivots, n_steps), out=rows[:, at])
    return rows if _keeps_enough(rows) else None


def factors_on_intervals(columns: Array, tolerance: float) -> tuple[Array, Array]:
    """The same for columns of shape (count, n), to a tolerance that is relative
    to the centred trace.

    It returns the factors, of shape (n_factored, rank, n) and filled up with zeros, and
    the positions of their columns. Those that fill no interval are left out.
    """
    n_steps, centres = _intervals(columns)
    chosen, n = np.flatnonzero(n_steps), columns.shape[1]
    each = [_grid_basis(n_steps[j], tolerance * _LEAST_CENTRED) for j in chosen]
    rank = max((len(places) for places, _ in each), default=0)
    dtype = np.float32 if tolerance >= _LEAST_IN_SINGLE else np.float64
    pivots = np.zeros((len(chosen), rank, 1), dtype)
    mixing = np.zeros((len(chosen), rank, rank), dtype)
    for k, (places, inverse) in enumerate(each):
        own = slice(len(places))
        pivots[k, own, 0], mixing[k, own, own] = places, inverse.T
    x = (columns[chosen] - centres[chosen, None]).astype(dtype)[:, None]
    rows = np.empty((len(chosen), rank, n), dtype)
    for some in chunks(len(chosen), 2**16 / (rank * n or 1)):
        for at in chunks(n, 2**16 / rank):
            values = x[some, :, at] - pivots[some]
            values *= values
            values *= -0.5
            if max(n_steps) * _BIN > 10:  # Underflow is slow.
                values.clip(-50, out=values)
            np.matmul(mixing[some], np.exp(values, out=values), out=rows[some, :, at])
    is_kept = _keeps_enough(rows)
    return (rows, chosen) if is_kept.all() else (rows[is_kept], chosen[is_kept])


def _intervals(columns: Array) -> tuple[list[int], Array]:
    """For each column, the length in steps of the interval that it fills, or 0 if it
    fills none; and that interval's centre.
    """
    low, high = columns.min(axis=1), columns.max(axis=1)
    fits = (high - low > _SHORTEST_INTERVAL) & (high - low < _LONGEST_INTERVAL)
    n_steps = np.ceil(np.where(fits, high - low, 0) / _BIN).astype(np.intp)
    sample = columns[fits, :: columns.shape[1] // 4096 + 1]
    bins = ((sample - low[fits, None]) / _BIN).astype(np.intp)
    is_filled = np.zeros((len(bins), n_steps.max() + 1), dtype=bool)
    np.put_along_axis(is_filled, bins, True, axis=1)
    # With most bins empty, a column's own pivots would be fewer.
    n_steps[fits] *= 2 * is_filled.sum(axis=1) >= n_steps[fits]
    return n_steps.tolist(), (low + high) / 2


def _keeps_enough(rows: Array) -> Array:
    """Whether centring leaves enough of each trace; ``rows`` is (..., rank, n)."""
    sample = rows[..., :: rows.shape[-1] // 4096 + 1]
    means = sample @ np.full(sample.shape[-1], 1 / sample.shape[-1], rows.dtype)
    return np.asarray(1 - np.square(means).sum(axis=-1) > _LEAST_CENTRED)


def _exponentials(x: Array, pivots: Array, n_steps: int) -> Array:
    """exp(p x - x^2 / 2) for the pivots p at these places of the grid; shape (n_pivots,
    len(x)). The grid is even, so they are products of powers, which cost far less.
    """
    ratio = np.exp(_BIN / _FINER * x)
    fine = _powers(np.exp(-0.5 * x * (x + n_steps * _BIN)), ratio, 8)
    coarse = _powers(1.0, np.exp(8 * _BIN / _FINER * x), pivots.max() // 8 + 1)
    values = fine[pivots % 8]
    values *= coarse[pivots // 8]
    return np.asarray(values)


def _powers(first: Array | float, ratio: Array, count: int) -> Array:
    """``first * ratio**k``, a row for each k."""
    powers = np.empty((count, len(ratio)))
    powers[0] = first
    for k in range(1, count):
        np.multiply(powers[k - 1], ratio, out=powers[k])
    return powers


@lru_cache(maxsize=128)
def _grid_pivots(n_steps: int, tolerance: float) -> tuple[Array, Array]:
    """Their places in the grid, and what turns their exponentials into features."""
    points, inverse = _grid_basis(n_steps, tolerance)
    places = np.rint((points / _BIN + n_steps / 2) * _FINER).astype(np.intp)
    return places, inverse.T * np.exp(-0.5 * np.square(points))


@lru_cache(maxsize=256)
def _grid_basis(n_steps: int, tolerance: float) -> tuple[Array, Array]:
    """The pivots about the interval's centre, and the inverse of their upper factor."""
    grid = np.linspace(-0.5, 0.5, _FINER * n_steps + 1) * n_steps * _BIN
    matrix = np.exp(-0.5 * np.square(grid[:, None] - grid))
    pivots, inverse = pivots_and_inverse(matrix, tolerance)
    return grid[pivots], inverse


def pivots_and_inverse(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """LAPACK's pivoted Cholesky of a small matrix, until no residual is above the
    tolerance: the positions of the r pivots, and the inverse of their (r, r) upper
    factor.
    """
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    inverse = lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    return order[:rank].astype(np.intp) - 1, inverse
