"""The factored form: low rank, plus a sparse part for outlying rows."""

from collections.abc import Iterator, Sequence
from typing import TypeGuard

import numpy as np
from scipy import sparse

from .._utils.arrays import Array, Index, lazy, slices_of
from .._utils.fourier import cosine_basis
from .._utils.parallel import memory_budget
from .base import Centred, FeatureGram, Gram, Product, Reordered
from .feature_maps import (
    FeatureRows,
    Features,
    StreamedFeatures,
    principal_axes,
    streamed_product,
)

# This many features may be held whatever working_memory is, since their memory is
# linear in n. Fewer would send long series to quadratic time
# (benchmarks/scale.py long).
_ALWAYS_ALLOWED = 320


def rank_that_fits(n: int) -> int:
    return max(_ALWAYS_ALLOWED, int(memory_budget() / (4 * 8 * n)))


class Factored(Gram):
    """F' diag(signs) F, plus a ``sparse_part`` for isolated outliers or None.

    ``source`` is the same matrix in another form, for work in which the rank is too
    high to save time. If ``is_forced``, the features are used all the same.
    """

    def __init__(
        self,
        features: FeatureRows,
        sparse_part: sparse.coo_matrix | None,
        source: Gram,
        is_forced: bool = False,
        n_components: int | None = None,
        is_compact: bool = False,
    ) -> None:
        self._is_compact = is_compact
        self.n, self.depth, self.rank = source.n, source.depth, len(features)
        self.features, self.sparse_part = features, sparse_part
        self.source, self.is_forced, self.n_components = source, is_forced, n_components

    @staticmethod
    def of(features: FeatureRows, n_components: int | None = None) -> "Factored":
        """The Gram that the features alone define."""
        return Factored(
            features, None, FeatureGram(features), n_components=n_components
        )

    def tile(self, rows: Index, cols: Index) -> Array:
        return self.source.tile(rows, cols)

    def diagonal(self) -> Array:
        return self.source.diagonal() if self.rank else np.zeros(self.n)

    def entries(self, i: Array, j: Array) -> Array:
        values = self.features.entries(i, j)
        if self.sparse_part is None:
            return values
        return values + np.asarray(self._sparse_rows[i, j]).ravel()

    @lazy
    def _sparse_rows(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self.sparse_part)

    @lazy
    def _sparse_means(self) -> Array:
        return np.asarray(self._sparse_rows.sum(axis=1)).ravel() / self.n

    @lazy
    def means(self) -> Array:
        means = self.features.combine(self.features.sums[:, None] / self.n)[:, 0]
        return means if self.sparse_part is None else means + self._sparse_means

    def centre(self) -> Gram:
        features = self.features.centre()
        if self.n_components and isinstance(self.source, FeatureGram):
            return Factored.of(features, self.n_components)
        if self.sparse_part is not None:
            assert isinstance(features, Features)
            # Centring adds u 1' + 1 u' to the sparse part. That is a a' - b b' for
            # a, b = (u / size +- size) / sqrt(2): two more features, of either sign.
            u = self._sparse_means.mean() / 2 - self._sparse_means
            size = np.sqrt(np.sqrt(np.mean(u * u))) or 1.0
            squares = np.array([u / size + size, u / size - size]) / np.sqrt(2)
            features = features.extend(squares, np.array([1.0, -1.0]))
        source = Centred(self.source, self.means)
        return Factored(
            features, self.sparse_part, source, self.is_forced, self.n_components
        )

    @lazy
    def _compact(self) -> FeatureRows:
        """The features on principal axes, which leaves a product the fewest pairs."""
        features = self.features
        if self._is_compact or self.n_components or not isinstance(features, Features):
            return features
        if features.right is not None or isinstance(self.source, Centred):
            return features
        if (features.signs < 0).any():
            return features
        return principal_axes(features.left.copy())

    def __mul__(self, other: Gram) -> Gram:
        if not isinstance(other, Factored):
            return Product(self.source, other)
        source, is_forced = Product(self.source, other.source), self.is_forced
        too_many = self.rank * other.rank > 24 * self.n and not is_forced
        too_large = max(self.rank, other.rank) > rank_that_fits(self.n)
        n_components = self.n_components or other.n_components
        if too_many or (too_large and not n_components):
            return source
        a, b = self._compact, other._compact
        if too_large or not (isinstance(a, Features) and isinstance(b, Features)):
            return Factored(
                streamed_product(a, b), None, source, is_forced, n_components
            )
        parts = []
        if self.sparse_part is not None:
            parts.append(_scaled(self.sparse_part, other))
        if other.sparse_part is not None:
            parts.append(_scaled(other.sparse_part, self.features))
        sparse_part = sparse.coo_matrix(sum(parts[1:], parts[0])) if parts else None
        return Factored(a * b, sparse_part, source, is_forced, n_components)

    def take(self, order: Array) -> Gram:
        sparse_part = self.sparse_part
        if sparse_part is not None:
            place = np.argsort(order)
            where = place[sparse_part.row], place[sparse_part.col]
            sparse_part = sparse.coo_matrix(
                (sparse_part.data, where), shape=sparse_part.shape
            )
        source = Reordered(self.source, order)
        features = self._compact.take(order)
        return Factored(
            features,
            sparse_part,
            source,
            self.is_forced,
            self.n_components,
            is_compact=True,
        )

    @property
    def is_low_rank(self) -> bool:
        """Whether the features are quicker to use than the tiles."""
        return self.is_forced or self.rank < self.n / 2

    @property
    def stored(self) -> Gram:
        return self if self.is_low_rank else self.source.stored

    def dot(self, vectors: Array) -> Array:
        if not self.is_low_rank:
            return self.source.dot(vectors)
        product = self.features.combine(self.features.times(vectors))
        return (
            product
            if self.sparse_part is None
            else product + self._sparse_rows @ vectors
        )

    def dot_at(self, rows: Array, vectors: Array) -> Array:
        if not isinstance(self.features, StreamedFeatures):
            return self.dot(vectors)[rows]
        weights = self.features.times(vectors) * self.features.signs[:, None]
        return self.features.rows(at=rows).T @ weights

    def quadratic(self, weights: Array) -> Array:
        values = self.features.signs @ np.square(self.features.times(weights.T))
        if self.sparse_part is not None:
            ends = weights[:, self.sparse_part.row] * weights[:, self.sparse_part.col]
            values += ends @ self.sparse_part.data
        return values

    def cosines(self, m: int, lengths: Sequence[int]) -> tuple[Array, Array]:
        if not self.is_low_rank:
            return self.source.cosines(m, lengths)
        segments, features = slices_of(lengths), self.features
        each = features.cosines(segments, m)
        whole, signs = each.sum(axis=0), features.signs
        total = (whole.T * signs) @ whole
        within = (each.transpose(0, 2, 1) * signs) @ each
        if self.sparse_part is not None:
            rows = np.unique(self.sparse_part.row)
            inside = [(s.start <= rows) & (rows < s.stop) for s in segments]
            basis = np.vstack(
                [
                    cosine_basis(length, m, rows[mask] - segment.start)
                    for length, segment, mask in zip(lengths, segments, inside)
                ]
            )
            block = self._sparse_rows[rows][:, rows]
            total += basis.T @ (block @ basis)
            for part, mask in zip(within, inside):
                part += basis[mask].T @ (block[mask][:, mask] @ basis[mask])
        return total, within


def _scaled(
    sparse_part: sparse.coo_matrix, by: Factored | FeatureRows
) -> sparse.coo_matrix:
    values = sparse_part.data * by.entries(sparse_part.row, sparse_part.col)
    return sparse.coo_matrix(
        (values, (sparse_part.row, sparse_part.col)), shape=sparse_part.shape
    )


def tiled(gram: Gram) -> Gram:
    """The form of ``gram`` that is read by tiles."""
    return gram.source if isinstance(gram, Factored) else gram


def has_only_features(gram: Gram) -> TypeGuard[Factored]:
    """Whether it is factored, with no sparse part."""
    return isinstance(gram, Factored) and gram.sparse_part is None


def is_zero(gram: Gram) -> bool:
    return isinstance(gram, Factored) and not gram.rank


def is_streamed(gram: Gram) -> bool:
    """Whether it has features that are made anew each time that they are read."""
    return isinstance(gram, Factored) and isinstance(gram.features, StreamedFeatures)


def held_parts(gram: Factored) -> Iterator[Factored]:
    """Grams that sum to this one, each with its features in memory."""
    if not is_streamed(gram):
        yield gram
        return
    for block in gram.features.blocks():
        eigenvalues = gram.features.eigenvalues[block]
        signs = gram.features.signs[block]
        features = Features(gram.features.rows(block), eigenvalues, signs)
        yield Factored(features, None, FeatureGram(features), is_forced=True)


def take_rows(gram: Gram, rows: Array) -> Gram:
    """The Gram whose row t is row ``rows[t]``, or is 0 where that is -1."""
    if not isinstance(gram, Factored):
        return _TakenRows(gram, rows)
    if isinstance(gram.features, StreamedFeatures):
        return Factored.of(gram.features.take(rows), gram.n_components)
    filled = np.flatnonzero(rows >= 0)
    features = np.zeros((gram.rank, len(rows)))
    features[:, filled] = gram.features.rows(at=rows[filled])
    sparse_part = None
    if gram.sparse_part is not None:
        ones, shape = np.ones(len(filled)), (len(rows), gram.n)
        chosen = sparse.csr_matrix((ones, (filled, rows[filled])), shape=shape)
        sparse_part = sparse.coo_matrix(chosen @ gram.sparse_part @ chosen.T)
    return Factored(
        Features.of(features, gram.features.signs),
        sparse_part if sparse_part is not None and sparse_part.nnz else None,
        _TakenRows(gram.source, rows),
        gram.is_forced,
        gram.n_components,
    )


def with_empty_rows(gram: Gram, present: Array) -> Gram:
    """The Gram spread over the rows that are ``present``, and 0 on the others."""
    if present.all():
        return gram
    return take_rows(gram, np.where(present, present.cumsum() - 1, -1))


class _TakenRows(Gram):
    def __init__(self, gram: Gram, rows: Array) -> None:
        self.n, self.depth, self.keep = len(rows), gram.depth, gram.keep
        self._gram, self._rows, self._filled = gram, rows.clip(0), rows >= 0

    def tile(self, rows: Index, cols: Index) -> Array:
        tile = self._gram.tile(self._rows[rows], self._rows[cols]) * self._filled[cols]
        tile *= self._filled[rows, None]
        return tile

    def diagonal(self) -> Array:
        return self._gram.diagonal()[self._rows] * self._filled


def gram_from_features(rows: Array) -> Gram:
    """The Gram ``rows.T @ rows``."""
    return Factored.of(Features.of(rows))


def features_of(gram: Gram) -> Array:
    """Rows F with ``F.T @ F`` equal to the Gram, which must be factored or small."""
    if has_only_features(gram):
        return gram.features.rows()
    eigenvalues, axes = np.linalg.eigh(gram.matrix())
    kept = eigenvalues > 1e-12 * max(eigenvalues[-1], 1e-12)
    return np.asarray((axes[:, kept] * np.sqrt(eigenvalues[kept])).T)
