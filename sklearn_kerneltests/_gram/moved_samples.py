"""The Gram of rows that were moved in the feature space, by a map of low rank."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, Index
from .base import FeatureGram, Gram
from .factored import Factored, is_streamed
from .feature_maps import FeatureRows, Features, StreamedFeatures


def moved_together(gram: Gram, sizes: Sequence[int], distance: float) -> Gram:
    """The Gram of phi_t - share (mu_g - mu), for samples g that lie end to end.

    The share, of at most 1, takes ``distance`` off sqrt(sum_g n_g |mu_g - mu|^2).
    """
    members = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    sums = _Sums.of(gram, members / sizes - 1 / gram.n)
    length = max(float(sums.products.diagonal() @ sizes), 0) ** 0.5
    share = distance / length if distance < length else 1.0
    return _moved(gram, share * members, sums, 1.0)


def without_fit(gram: Gram, terms: Array, weights: Array, gain: float) -> Gram:
    """The Gram of gain (Phi - terms weights' Phi), where Phi has a row for each of the
    n rows. Both matrices have the shape (n, n_terms).
    """
    return _moved(gram, terms, _Sums.of(gram, weights), gain)


class _Sums(NamedTuple):
    """Weighted sums V' Phi of the features. Isolated outliers are like no other row, so
    they have no part in them.
    """

    #: Themselves, if the Gram is factored; shape (rank, n_sums).
    features: Array | None
    #: K V, and V' K V.
    witnesses: Array
    products: Array

    @staticmethod
    def of(gram: Gram, weights: Array) -> "_Sums":
        if not isinstance(gram, Factored):
            witnesses = gram.dot(weights)
            return _Sums(None, witnesses, weights.T @ witnesses)
        features = gram.features.times(weights)
        witnesses = gram.features.combine(features)
        return _Sums(features, witnesses, weights.T @ witnesses)


def _moved(gram: Gram, terms: Array, sums: _Sums, gain: float) -> Gram:
    offsets = sums.witnesses - terms @ sums.products / 2
    if not isinstance(gram, Factored):
        return _Moved(gram, terms, offsets, gain)
    if not gram.rank:
        return gram
    features, read = gram.features, partial(_read, gram.features, terms, sums, gain)
    moved: FeatureRows = (
        StreamedFeatures(read, gram.n, gain**2 * features.eigenvalues, features.signs)
        if is_streamed(gram)
        else Features.of(read(slice(None)), features.signs)
    )
    if isinstance(gram.source, FeatureGram):
        return Factored.of(moved, gram.n_components)
    source = _Moved(gram.source, terms, offsets, gain)
    outliers = None if gram.sparse_part is None else gram.sparse_part * gain**2
    return Factored(moved, outliers, source, gram.is_forced, gram.n_components)


def _read(
    features: FeatureRows, terms: Array, sums: _Sums, gain: float, at: Index
) -> Array:
    assert sums.features is not None
    return np.asarray(gain * (features.rows(at=at) - sums.features @ terms[at].T))


class _Moved(Gram):
    """gain^2 (K - terms offsets' - offsets terms')."""

    def __init__(self, gram: Gram, terms: Array, offsets: Array, gain: float) -> None:
        self.n, self.depth, self.keep = gram.n, gram.depth, gram.keep
        self._gram, self._gain = gram, gain
        self._left = np.hstack([terms, offsets])
        self._right = np.hstack([offsets, terms])

    def tile(self, rows: Index, cols: Index) -> Array:
        tile = self._gram.tile(rows, cols) - self._left[rows] @ self._right[cols].T
        tile *= self._gain**2
        return np.asarray(tile)

    def diagonal(self) -> Array:
        own = np.einsum("ij,ij->i", self._left, self._right)
        return np.asarray(self._gain**2 * (self._gram.diagonal() - own))
