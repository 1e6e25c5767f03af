"""The factored form: low rank, plus a sparse part for outlying rows."""

from collections.abc import Iterator, Sequence
from typing import TypeGuard

import numpy as np
from scipy import sparse

from .._runtime import Array, Index, lazy, memory_budget
from ._base import Centred, Gram, Outer, Product, Reordered
from ._cosines import cosine_basis, segment_slices
from ._features import FeatureRows, Features, principal_axes
from ._streamed import StreamedFeatures, streamed_product

# This many features may be held whatever working_memory is, since their memory is
# linear in n. Fewer would send long series to quadratic time
# (benchmarks/scale.py long).
_ALWAYS_ALLOWED = 320


def rank_that_fits(n: int) -> int:
    return max(_ALWAYS_ALLOWED, int(memory_budget() / (4 * 8 * n)))


class Factored(Gram):
    """``features`` plus ``extra``, a sparse matrix or None.

    ``source`` is the same matrix in another form, for the work in which the rank is
    too high to pay. With ``insist`` the features are used all the same.
    """

    def __init__(
        self,
        features: FeatureRows,
        extra: sparse.coo_matrix | None,
        source: Gram,
        insist: bool = False,
        n_components: int | None = None,
    ) -> None:
        self.n, self.depth, self.rank = source.n, source.depth, len(features)
        self.features, self.extra = features, extra
        self.source, self.insist, self.n_components = source, insist, n_components

    @staticmethod
    def of(features: FeatureRows, n_components: int | None = None) -> "Factored":
        """The Gram that the features alone define."""
        return Factored(features, None, Outer(features), n_components=n_components)

    def tile(self, rows: Index, cols: Index) -> Array:
        return self.source.tile(rows, cols)

    def diagonal(self) -> Array:
        return self.source.diagonal() if self.rank else np.zeros(self.n)

    def entries(self, i: Array, j: Array) -> Array:
        values = self.features.entries(i, j)
        if self.extra is None:
            return values
        return values + np.asarray(self._extra_rows[i, j]).ravel()

    @lazy
    def _extra_rows(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self.extra)

    @lazy
    def _extra_means(self) -> Array:
        return np.asarray(self._extra_rows.sum(axis=1)).ravel() / self.n

    @lazy
    def means(self) -> Array:
        means = self.features.combine(self.features.sums[:, None] / self.n)[:, 0]
        return means if self.extra is None else means + self._extra_means

    def centre(self) -> Gram:
        features = self.features.centre()
        if self.n_components and isinstance(self.source, Outer):
            return Factored.of(features, self.n_components)
        if self.extra is not None:
            assert isinstance(features, Features)
            # Centring adds u 1' + 1 u' to the sparse part: a difference of squares.
            u = self._extra_means.mean() / 2 - self._extra_means
            size = np.sqrt(np.sqrt(np.mean(u * u))) or 1.0
            squares = np.array([u / size + size, u / size - size]) / np.sqrt(2)
            features = features.extend(squares, np.array([1.0, -1.0]))
        source = Centred(self.source, self.means)
        return Factored(features, self.extra, source, self.insist, self.n_components)

    @lazy
    def _compact(self) -> FeatureRows:
        """The features on principal axes, which leaves a product the fewest pairs."""
        features = self.features
        if self.n_components or not isinstance(features, Features):
            return features
        if features.right is not None or isinstance(self.source, Centred):
            return features
        if (features.signs < 0).any():
            return features
        return principal_axes(features.left.copy())

    def __mul__(self, other: Gram) -> Gram:
        if not isinstance(other, Factored):
            return Product(self.source, other)
        source, insist = Product(self.source, other.source), self.insist
        too_many = self.rank * other.rank > 24 * self.n and not insist
        too_large = max(self.rank, other.rank) > rank_that_fits(self.n)
        n_components = self.n_components or other.n_components
        if too_many or (too_large and not n_components):
            return source
        a, b = self._compact, other._compact
        if too_large or not (isinstance(a, Features) and isinstance(b, Features)):
            return Factored(streamed_product(a, b), None, source, insist, n_components)
        parts = []
        if self.extra is not None:
            parts.append(_scaled(self.extra, other))
        if other.extra is not None:
            parts.append(_scaled(other.extra, self.features))
        extra = sparse.coo_matrix(sum(parts[1:], parts[0])) if parts else None
        return Factored(a * b, extra, source, insist, n_components)

    def take(self, order: Array) -> Gram:
        extra = self.extra
        if extra is not None:
            place = np.argsort(order)
            where = place[extra.row], place[extra.col]
            extra = sparse.coo_matrix((extra.data, where), shape=extra.shape)
        source = Reordered(self.source, order)
        features = self._compact.take(order)
        taken = Factored(features, extra, source, self.insist, self.n_components)
        taken.__dict__["_compact"] = taken.features
        return taken

    @property
    def pays(self) -> bool:
        """Whether the features are quicker to use than the tiles."""
        return self.insist or self.rank < self.n / 2

    @property
    def stored(self) -> Gram:
        return self if self.pays else self.source.stored

    def dot(self, vectors: Array) -> Array:
        if not self.pays:
            return self.source.dot(vectors)
        product = self.features.combine(self.features.times(vectors))
        return product if self.extra is None else product + self._extra_rows @ vectors

    def dot_at(self, rows: Array, vectors: Array) -> Array:
        if not isinstance(self.features, StreamedFeatures):
            return self.dot(vectors)[rows]
        weights = self.features.times(vectors) * self.features.signs[:, None]
        return self.features.rows(at=rows).T @ weights

    def quadratic(self, weights: Array) -> Array:
        values = self.features.signs @ np.square(self.features.times(weights.T))
        if self.extra is not None:
            ends = weights[:, self.extra.row] * weights[:, self.extra.col]
            values += ends @ self.extra.data
        return values

    def cosines(self, m: int, lengths: Sequence[int]) -> tuple[Array, Array]:
        if not self.pays:
            return self.source.cosines(m, lengths)
        segments, features = segment_slices(lengths), self.features
        each = features.cosines(segments, m)
        whole, signs = each.sum(axis=0), features.signs
        total = (whole.T * signs) @ whole
        within = (each.transpose(0, 2, 1) * signs) @ each
        if self.extra is not None:
            rows = np.unique(self.extra.row)
            inside = [(s.start <= rows) & (rows < s.stop) for s in segments]
            basis = np.vstack(
                [
                    cosine_basis(length, m, rows[mask] - segment.start)
                    for length, segment, mask in zip(lengths, segments, inside)
                ]
            )
            block = self._extra_rows[rows][:, rows]
            total += basis.T @ (block @ basis)
            for part, mask in zip(within, inside):
                part += basis[mask].T @ (block[mask][:, mask] @ basis[mask])
        return total, within


def _scaled(extra: sparse.coo_matrix, by: Factored | FeatureRows) -> sparse.coo_matrix:
    values = extra.data * by.entries(extra.row, extra.col)
    return sparse.coo_matrix((values, (extra.row, extra.col)), shape=extra.shape)


def tiled(gram: Gram) -> Gram:
    """The form of ``gram`` that is read by tiles."""
    return gram.source if isinstance(gram, Factored) else gram


def has_only_features(gram: Gram) -> TypeGuard[Factored]:
    """Whether it is factored, with no sparse part."""
    return isinstance(gram, Factored) and gram.extra is None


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
        masses, signs = gram.features.masses[block], gram.features.signs[block]
        features = Features(gram.features.rows(block), masses, signs)
        yield Factored(features, None, Outer(features), insist=True)
