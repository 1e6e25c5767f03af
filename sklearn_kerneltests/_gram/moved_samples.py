"""The Gram of samples that were moved towards each other in the feature space."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._utils.arrays import Array, Index
from .base import FeatureGram, Gram
from .factored import Factored, is_streamed
from .feature_maps import FeatureRows, Features, StreamedFeatures


def moved_together(gram: Gram, sizes: Sequence[int], distance: float) -> Gram:
    """The Gram of phi_t - share (mu_g - mu), for samples g that lie end to end.

    The share, of at most 1, takes ``distance`` off sqrt(sum_g n_g |mu_g - mu|^2).
    Isolated outliers are like no other row, so they have no part in the means.
    """
    samples = np.repeat(np.arange(len(sizes)), sizes)
    contrasts = np.eye(len(sizes))[samples] / sizes - 1 / gram.n
    if isinstance(gram, Factored):
        gaps = gram.features.times(contrasts)
        witnesses = gram.features.combine(gaps)
    else:
        witnesses = gram.dot(contrasts)
    products = contrasts.T @ witnesses
    length = max(float(products.diagonal() @ sizes), 0) ** 0.5
    share = distance / length if distance < length else 1.0
    offsets = share * (witnesses - share / 2 * products[samples])
    if not isinstance(gram, Factored):
        return _Moved(gram, samples, offsets)
    if not gram.rank:
        return gram
    features, read = gram.features, partial(_read, gram.features, share * gaps, samples)
    moved: FeatureRows = (
        StreamedFeatures(read, gram.n, features.eigenvalues, features.signs)
        if is_streamed(gram)
        else Features.of(read(slice(None)), features.signs)
    )
    if isinstance(gram.source, FeatureGram):
        return Factored.of(moved, gram.n_components)
    source = _Moved(gram.source, samples, offsets)
    return Factored(moved, gram.sparse_part, source, gram.is_forced, gram.n_components)


def _read(features: FeatureRows, steps: Array, samples: Array, at: Index) -> Array:
    return np.asarray(features.rows(at=at) - steps[:, samples[at]])


class _Moved(Gram):
    """K[s, t] - offsets[s, sample of t] - offsets[t, sample of s]."""

    def __init__(self, gram: Gram, samples: Array, offsets: Array) -> None:
        self.n, self.depth, self.keep = gram.n, gram.depth, gram.keep
        self._gram, self._samples, self._offsets = gram, samples, offsets

    def tile(self, rows: Index, cols: Index) -> Array:
        tile = self._gram.tile(rows, cols) - self._offsets[rows][:, self._samples[cols]]
        tile -= self._offsets[cols].T[self._samples[rows]]
        return np.asarray(tile)

    def diagonal(self) -> Array:
        own = self._offsets[np.arange(self.n), self._samples]
        return np.asarray(self._gram.diagonal() - 2 * own)
