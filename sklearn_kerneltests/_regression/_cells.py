"""Cells: the sets of rows that share their labels, each of which gets its own mean."""

import numpy as np
from scipy import sparse

from .._inputs import Variable, renumbered
from .._runtime import Array, lazy

# A column of numbers splits the cells further if they keep this many rows on average.
# It may hold codes, such as those of subjects, in which no mean is smooth. Each cell
# costs one row, so this gives up a fifth of them at most.
_ROWS_A_CELL = 5


class Cells:
    """``codes`` numbers each row's cell from 0 on."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    def __len__(self) -> int:
        return len(self.sizes)

    @lazy
    def _averaging(self) -> sparse.csc_matrix:
        n = len(self.codes)
        entries = 1 / self.sizes[self.codes], self.codes, np.arange(n + 1)
        return sparse.csc_matrix(entries, shape=(len(self), n))

    def share_of_means(self, rows: Array | slice, values: Array) -> Array:
        """What ``values``, at these rows, add to each cell's mean."""
        if len(self) == 1:
            return values.sum(axis=0, keepdims=True) / len(self.codes)
        return np.asarray(self._averaging[:, rows] @ values)

    def centre(self, values: Array) -> Array:
        return values - self.share_of_means(slice(None), values)[self.codes]

    def are_confined_to(self, parts: Array) -> bool:
        """Whether a typical row has most of its cell in its own part of the rows."""
        pairs = self.codes * (parts.max() + 1) + parts
        _, place, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        return bool(np.mean(counts[place] / self.sizes[self.codes]) > 0.5)

    def positions(self) -> Array:
        """How far each row is through the rows of its cell, from 0 to under 1."""
        order = np.argsort(self.codes, kind="stable")
        starts = self.sizes.cumsum() - self.sizes
        return (np.argsort(order) - starts[self.codes]) / self.sizes[self.codes]

    @property
    def inflation(self) -> float:
        """The variance of a sum of products of two sides that were centred in the
        cells, over what its terms show.
        """
        free = self.sizes - 1
        return float(free.sum() / (free * free / self.sizes).sum()) if free.any() else 1


def cells_of(z: Variable) -> tuple[Cells, Array]:
    """The cells, and for each column of z whether it is constant within them."""
    is_inside = z.is_label | ~z.varies
    codes, most = z.codes(is_inside), len(z) / _ROWS_A_CELL
    counts = {j: len(np.unique(z.values[:, j])) for j in np.flatnonzero(~is_inside)}
    for j in sorted(counts, key=lambda j: counts[j]):
        if counts[j] > max(most, codes.max() + 1):
            break
        own = renumbered(z.values[:, j])
        finer = renumbered(codes * counts[j] + own)
        if finer.max() + 1 <= max(most, codes.max() + 1):
            codes, is_inside[j] = finer, True
    return Cells(codes), is_inside
