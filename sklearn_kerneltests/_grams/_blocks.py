"""A Gram summed over the blocks that classes of rows make."""

import numpy as np
from scipy import sparse

from .._runtime import Array, spans, sum_batches
from ._base import HEIGHT, WIDTH, Gram
from ._factored import Factored, tiled


def block_sums(gram: Gram, classes: Array) -> Array:
    """Entry [g, h] sums the entries whose row is in class g and column in class h."""
    members = _members(classes, int(classes.max()) + 1)
    if isinstance(gram, Factored) and gram.pays:
        total = np.zeros((members.shape[0],) * 2)
        for block in gram.features.blocks():
            sums = members @ gram.features.rows(block).T
            total += (sums * gram.features.signs[block]) @ sums.T
        if gram.extra is not None:
            total += (members @ gram.extra @ members.T).toarray()
        return total
    strips = spans(gram.n, max(HEIGHT, members.shape[0]))
    half = sum_batches(_strip, strips, tiled(gram), members, label="kernel sums")
    return half + half.T


def _members(classes: Array, count: int) -> sparse.csc_matrix:
    """A row for each class, with a 1 in the columns of its members."""
    n = len(classes)
    return sparse.csc_matrix((np.ones(n), classes, np.arange(n + 1)), shape=(count, n))


def _strip(rows: slice, gram: Gram, members: sparse.csc_matrix) -> Array:
    """The strip's upper triangle. Its square counts half, as the mirror image does."""
    total = members[:, rows] @ gram.tile(rows, rows) / 2
    for cols in spans(gram.n, 4 * WIDTH, rows.stop):
        total += members[:, cols] @ gram.tile(cols, rows)
    return members[:, rows] @ total.T
