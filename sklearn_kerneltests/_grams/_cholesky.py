"""Pivoted Cholesky factorisation of a kernel, stopped by its residual."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._kernels import Kernel, single_column
from .._runtime import Array, spans
from ._interval import factor_on_interval

#: The trace left out, as a share of the centred trace. The relative error of a
#: statistic is of this order, well within the 1e-8 that the tests hold it to. Looser
#: saves a few features (benchmarks/constants.py times).
TOLERANCE = 1e-11
# The outermost rows that are searched for isolated ones. The search is quadratic in
# them, and each that it misses adds one to the rank (benchmarks/constants.py times).
_MAX_OUTLIERS = 4000
# A larger cluster of outliers costs less as features than as entries
# (benchmarks/constants.py times).
_MAX_CLUSTER = 8


def factorise(
    kernel: Kernel,
    max_rank: int,
    tolerance: float,
    skip: Array | None = None,
    *,
    patient: bool = False,
) -> Array | None:
    """F with ``F.T @ F`` close to the Gram, or None if that takes over ``max_rank``
    rows. Rows in ``skip`` are left out. Unless ``patient``, it gives up as soon as
    that looks likely.
    """
    # A loose factor has few pivots to save, and its error depends on where they are.
    is_exact = skip is None and max_rank > 1 and tolerance <= TOLERANCE
    column = single_column(kernel) if is_exact else None
    if column is not None:
        quickly = factor_on_interval(column, max_rank, tolerance)
        if quickly is not None:
            return quickly
    residual = np.array(kernel.diagonal(), dtype=float)
    centred_trace, rounding = residual.sum(), 1e-14 * residual.max()
    if skip is not None:
        residual[skip] = 0
    rows = np.empty((min(32, max_rank), kernel.n))
    history, everything = [], slice(None)
    for rank in range(max_rank + 1):
        pivot = int(residual.argmax())
        history.append(residual.sum())
        target = tolerance * centred_trace
        if residual[pivot] <= rounding or history[-1] <= target:
            return rows[:rank]
        if rank == max_rank:
            break
        if not patient and _hopeless(kernel, history, target, max_rank):
            break
        if rank == len(rows):
            grown = np.empty((min(rank + rank // 2, max_rank), kernel.n))
            grown[:rank], rows = rows, grown
        row = rows[rank]
        np.dot(rows[:rank, pivot], rows[:rank], out=row)
        np.subtract(kernel.tile(slice(pivot, pivot + 1), everything)[0], row, out=row)
        row *= 1 / math.sqrt(residual[pivot])
        residual -= row * row
        residual[pivot] = 0
        centred_trace -= row.sum() ** 2 / kernel.n
    return None


def _hopeless(kernel: Kernel, history: list, target: float, max_rank: int) -> bool:
    """Whether the residual, falling as it lately has, would miss the target."""
    rank = len(history) - 1
    if kernel.narrow or rank < max(12, max_rank // 6) or target <= 0:
        return False
    lately = math.log(history[rank // 2] / history[rank]) / (rank - rank // 2)
    return math.log(history[rank] / target) > lately * (max_rank - rank)


def isolated_part(kernel: Kernel) -> sparse.coo_matrix | None:
    """The entries of small clusters of rows that are out of reach of all others.

    Each such row would add one to the rank.
    """
    if kernel.radii is None or np.count_nonzero(kernel.radii > 1.5) < 4:
        return None
    count = min(_MAX_OUTLIERS, kernel.n // 8)
    edge = max(0.5, np.partition(kernel.radii, -count - 1)[-count - 1])
    outer = np.flatnonzero(kernel.radii > edge)
    if not len(outer):
        return None
    strips, crowded = [], kernel.radii[outer] <= edge + 1  # may touch inner rows
    for part in spans(len(outer), 64):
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
