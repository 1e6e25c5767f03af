"""The Gram of a few features: K = F' F, for F of shape (rank, n).

Every operation is then linear in the rows. Features that are too many to hold are made
again for each block of rows.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._utils.arrays import BLOCK, IN_CACHE, Array, Index, chunks, lazy, slices_of
from .._utils.fourier import cosine_transform, cosine_transform_by
from .._utils.parallel import memory_budget, sum_batches
from .gram import Gram, Product

#: The one tolerance of all factors: the fraction of the centred trace that a factor, or
#: a sum over pairs of features, may leave out. A statistic's relative error is of this
#: order.
TOLERANCE = 1e-6


class Factored(Gram):
    """Its features are held in memory."""

    def __init__(self, features: Array, n_components: int | None = None) -> None:
        self._features, self.n_components = features, n_components
        self.rank, self.n = features.shape

    @property
    def depth(self) -> int:  # type: ignore[override]
        """An inner product of 64 features takes about as long as one kernel value."""
        return 1 + self.rank // 64

    def features(self, at: Index = slice(None)) -> Array:
        """F at some of the rows. Callers must not write to it."""
        if isinstance(at, slice):
            return self._features[:, at]
        return self._features.take(at, axis=1, mode="clip")

    def blocks(self) -> Iterator["Factored"]:
        """Grams that sum to this one, each with its features in memory."""
        yield self

    def times(self, vectors: Array) -> Array:
        """``F @ vectors``."""
        return self._features @ vectors

    def transform(self, segment: slice, m: int) -> Array:
        """The first m cosine coefficients of each feature on those rows."""
        return cosine_transform(self._features[:, segment], m)

    @lazy
    def squares(self) -> Array:
        """Each feature's squared norm, which says whether it is negligible."""
        return np.einsum("ij,ij->i", self._features, self._features)

    def pieces(self) -> list[slice]:
        """The rows, so many at a time that their features make a temporary array."""
        return chunks(self.n, max(BLOCK / 4 / max(self.rank, 1), 64))

    def tile(self, rows: Index, cols: Index) -> Array:
        return self.features(rows).T @ self.features(cols)

    def diagonal(self) -> Array:
        return self._diagonal

    @lazy
    def _diagonal(self) -> Array:
        each = map(self.features, self.pieces())
        return np.concatenate([np.einsum("ij,ij->j", rows, rows) for rows in each])

    def centre(self) -> Gram:
        """On their principal axes, the centred features are the fewest, and leave the
        fewest pairs that matter. Many features on few rows are not worth turning.
        """
        rows = self._features - self._features.mean(axis=1, keepdims=True)
        if self.rank**2 < self.n or not rows.any():
            rows = principal_axes(rows, noise=1e-26 * self.squares.sum())
        return Factored(rows, self.n_components)

    def less_fit(self, terms: Array, weights: Array, gain: float = 1.0) -> Gram:
        read = partial(_read_residuals, self, self.times(weights), terms, gain)
        return Streamed(read, self.n, gain**2 * self.squares, self.n_components).held()

    def __mul__(self, other: Gram) -> Gram:
        """Its features are the products of the two sets, but for the lightest. Tiles
        are quicker if those are more than the rows.
        """
        count = self.n_components or other.n_components
        if not isinstance(other, Factored) or self.rank * other.rank > 24 * self.n:
            return Product(self, other)
        squares = np.outer(self.squares, other.squares) / self.n
        if not isinstance(self, Streamed) and not isinstance(other, Streamed):
            squares = np.square(self.features()) @ np.square(other.features()).T
        heaviest = np.argsort(-squares, axis=None)[: are_needed(squares).sum()]
        i, j = np.unravel_index(heaviest, squares.shape)
        if len(i) > self.n and not count:
            return Product(self, other)
        read = partial(_read_products, self, other, i, j)
        return Streamed(read, self.n, squares[i, j], count).held()

    def take(self, order: Array) -> Gram:
        return Factored(_read_in_order(self, order, slice(None)), self.n_components)

    def leading(self, count: int, n_components: int) -> "Factored":
        """The Gram of the first ``count`` features, which stands in for this one."""
        return Factored(self._features[:count], n_components)

    @property
    def stored(self) -> Gram:
        return self

    def dot(self, vectors: Array) -> Array:
        sums = self.times(vectors)
        return np.vstack([self.features(at).T @ sums for at in self.pieces()])

    def dot_at(self, rows: Array, vectors: Array) -> Array:
        return self.features(rows).T @ self.times(vectors)

    def quadratic(self, weights: Array) -> Array:
        return np.asarray(np.square(self.times(weights.T)).sum(axis=0))

    def cosines(self, m: int, lengths: Sequence[int]) -> tuple[Array, Array]:
        each = np.array([self.transform(segment, m) for segment in slices_of(lengths)])
        whole = each.sum(axis=0)
        return whole.T @ whole, each.transpose(0, 2, 1) @ each


class Streamed(Factored):
    """Its features at some rows are ``mixing @ read(rows) - offsets``.

    A sum over the rows is taken before the mixing, which then costs nothing. ``read``
    is sent to workers, so it must pickle. The ``squares`` may be estimates.
    """

    def __init__(
        self,
        read: Callable[[Index], Array],
        n: int,
        squares: Array,
        n_components: int | None,
        mixing: Array | None = None,
    ) -> None:
        self._read, self._mixing, self._offsets = read, mixing, np.zeros(len(squares))
        self.n, self.rank, self.n_components = n, len(squares), n_components
        vars(self)["squares"] = squares

    def held(self, most: float = np.inf) -> Factored:
        """With its features in memory, if they fit, and have at most so many values."""
        if self.rank * self.n > min(most, memory_budget() / (4 * 8)):
            return self
        return Factored(self._all_rows(slice(None)), self.n_components)

    def features(self, at: Index = slice(None)) -> Array:
        return self._mixed(self._read(at), 1.0)

    def blocks(self) -> Iterator[Factored]:
        # Work on a block holds about four arrays of its size.
        for which in chunks(self.rank, memory_budget() / (4 * 8 * self.n)):
            yield Factored(self._all_rows(which))

    def times(self, vectors: Array) -> Array:
        raw = sum_batches(self._sum, self.pieces(), vectors, label="features")
        return self._mixed(raw, vectors.sum(axis=0))

    def transform(self, segment: slice, m: int) -> Array:
        raw = cosine_transform_by(lambda at, basis: self._read(at) @ basis, segment, m)
        return self._mixed(raw, (segment.stop - segment.start) * np.eye(m)[0])

    def centre(self) -> Gram:
        centred = Streamed(
            self._read, self.n, self.squares, self.n_components, self._mixing
        )
        centred._offsets = (
            self._offsets + self.times(np.ones((self.n, 1)))[:, 0] / self.n
        )
        return centred

    def take(self, order: Array) -> Gram:
        read = partial(_read_in_order, self, order)
        return Streamed(read, len(order), self.squares, self.n_components)

    def leading(self, count: int, n_components: int) -> Factored:
        mixing = (np.eye(self.rank) if self._mixing is None else self._mixing)[:count]
        first = Streamed(self._read, self.n, self.squares[:count], n_components, mixing)
        first._offsets = self._offsets[:count]
        return first

    def _all_rows(self, which: slice) -> Array:
        if len(pieces := self.pieces()) == 1:
            return self.features()[which]
        rows = np.empty((len(self.squares[which]), self.n))
        for at in pieces:
            rows[:, at] = self.features(at)[which]
        return rows

    def _sum(self, at: slice, vectors: Array) -> Array:
        return self._read(at) @ vectors[at]

    def _mixed(self, raw: Array, totals: Array | float) -> Array:
        """From sums of what ``read`` gives to the same sums of the features. The
        ``totals`` are those sums of a constant 1.
        """
        sums = raw if self._mixing is None else self._mixing @ raw
        return sums - self._offsets[:, None] * totals if self._offsets.any() else sums


def _read_products(a: Factored, b: Factored, i: Array, j: Array, at: Index) -> Array:
    products = a.features(at)[i]
    products *= b.features(at)[j]
    return products


def _read_in_order(gram: Factored, order: Array, at: Index) -> Array:
    rows = gram.features(order[at].clip(0))
    rows[:, order[at] < 0] = 0
    return rows


def _read_residuals(
    gram: Factored, sums: Array, terms: Array, gain: float, at: Index
) -> Array:
    return np.asarray(gain * (gram.features(at) - sums @ terms[at].T))


def are_needed(squares: Array) -> Array:
    """Whether to keep each of some features, given their squared norms. The lightest
    go, while they sum to at most the tolerance of all.
    """
    ordered = np.append(0, np.sort(squares, axis=None))
    running = ordered.cumsum()
    count = running.searchsorted(TOLERANCE * running[-1], "right")
    return np.asarray(squares > ordered[count - 1])


def principal_axes(rows: Array, noise: float = 0.0) -> Array:
    """The same Gram from the orthogonal features U' F, where F F' = U L U', with the
    largest first. It overwrites F. Eigenvalues up to ``noise`` are dropped.
    """
    values, axes = np.linalg.eigh(rows @ rows.T)
    is_kept = values > max(noise, 1e-15 * values.max(initial=0))
    axes = np.ascontiguousarray(axes[:, is_kept][:, ::-1].T)
    for at in chunks(rows.shape[1], 2 * IN_CACHE / max(len(rows), 1)):
        rows[: len(axes), at] = axes @ rows[:, at]
    return rows[: len(axes)]


def features_of(gram: Gram) -> Array:
    """F with F' F equal to the Gram, which must be factored or small."""
    if isinstance(gram, Factored):
        return gram.features()
    values, axes = np.linalg.eigh(gram.matrix())
    is_kept = values > 1e-12 * max(values[-1], 1e-12)
    return np.asarray((axes[:, is_kept] * np.sqrt(values[is_kept])).T)
