"""A Gram on other rows: a stretch of its own, or its own with empty rows between."""

import numpy as np
from scipy import sparse

from .._runtime import Array, Index
from ._base import Gram
from ._factored import Factored
from ._features import Features
from ._streamed import StreamedFeatures


def pick(gram: Gram, rows: Array) -> Gram:
    """The Gram whose row t is row ``rows[t]``, or is 0 where that is -1."""
    if not isinstance(gram, Factored):
        return _Picked(gram, rows)
    if isinstance(gram.features, StreamedFeatures):
        return Factored.of(gram.features.take(rows), gram.n_components)
    filled = np.flatnonzero(rows >= 0)
    features = np.zeros((gram.rank, len(rows)))
    features[:, filled] = gram.features.rows(at=rows[filled])
    extra = None
    if gram.extra is not None:
        ones, shape = np.ones(len(filled)), (len(rows), gram.n)
        chosen = sparse.csr_matrix((ones, (filled, rows[filled])), shape=shape)
        extra = sparse.coo_matrix(chosen @ gram.extra @ chosen.T)
    return Factored(
        Features.of(features, gram.features.signs),
        extra if extra is not None and extra.nnz else None,
        _Picked(gram.source, rows),
        gram.insist,
        gram.n_components,
    )


def with_empty_rows(gram: Gram, present: Array) -> Gram:
    """The Gram spread over the rows that are ``present``, and 0 on the others."""
    if present.all():
        return gram
    return pick(gram, np.where(present, present.cumsum() - 1, -1))


class _Picked(Gram):
    def __init__(self, gram: Gram, rows: Array) -> None:
        self.n, self.depth, self.keep = len(rows), gram.depth, gram.keep
        self._gram, self._rows, self._filled = gram, rows.clip(0), rows >= 0

    def tile(self, rows: Index, cols: Index) -> Array:
        tile = self._gram.tile(self._rows[rows], self._rows[cols]) * self._filled[cols]
        tile *= self._filled[rows, None]
        return tile

    def diagonal(self) -> Array:
        return self._gram.diagonal()[self._rows] * self._filled
