"""Low-rank factors of a kernel matrix, by pivoted Cholesky."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._kernels.functions import Kernel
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


def pivots_and_inverse(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """LAPACK's pivoted Cholesky of a small matrix, until no residual is above the
    tolerance: the positions of the r pivots, and the inverse of their (r, r) upper
    factor.
    """
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    inverse = lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    return order[:rank].astype(np.intp) - 1, inverse
