"""The Gram interface, with every operation written in terms of tiles.

A kernel makes each tile when it is asked for, so its memory is linear in the rows. A
dense Gram keeps them. A factored one overrides whatever its features make cheaper.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._utils.arrays import Array, Index, chunks, double_centred, lazy, slices_of
from .._utils.fourier import cosine_basis
from .._utils.parallel import memory_budget, sum_batches

# The shape of a tile. Larger has less overhead, until it falls out of the cache.
HEIGHT, WIDTH = 128, 512


def fits_dense(n: int) -> bool:
    """Return whether an n by n matrix may be kept in memory. A test holds a few of them
    at once.
    """
    return 8 * n * n <= memory_budget() / 6


class Gram(ABC):
    """A symmetric n by n matrix."""

    n: int
    #: How many kernels are evaluated for one entry.
    depth = 1
    #: If the matrix stands in for a kernel's own: how many features it was given.
    n_components: int | None = None

    @abstractmethod
    def tile(self, rows: Index, cols: Index) -> Array:
        """Return the entries at ``rows`` by ``cols``. Callers must not write to
        them.
        """

    @abstractmethod
    def diagonal(self) -> Array: ...

    def centre(self) -> "Gram":
        """Return the Gram of the features less their mean: H K H."""
        ones, offsets = np.ones((self.n, 1)), self.means - self.means.mean() / 2
        return LessFit(self, ones, offsets[:, None])

    def less_fit(self, terms: Array, weights: Array, gain: float = 1.0) -> "Gram":
        """Return the Gram of gain (Phi - terms weights' Phi), where Phi holds the
        features of each row. Both matrices have the shape (n, n_terms).
        """
        sums = self.dot(weights)
        return LessFit(self, terms, sums - terms @ (weights.T @ sums) / 2, gain)

    def __mul__(self, other: "Gram") -> "Gram":
        """Return the entrywise product: the Gram of both variables together."""
        return Product(self, other)

    def take(self, order: Array) -> "Gram":
        """Return the Gram whose row t is row ``order[t]``, or is 0 where that is -1."""
        return Taken(self, order)

    @lazy
    def means(self) -> Array:
        """The mean of each row."""
        return self.dot(np.ones((self.n, 1)))[:, 0] / self.n

    @property
    def stored(self) -> "Gram":
        """The same matrix, kept in memory if it fits."""
        return self._kept or self

    @lazy
    def _kept(self) -> "Gram | None":
        return Dense(self.matrix()) if fits_dense(self.n) else None

    def matrix(self) -> Array:
        """Return the whole matrix, of shape (n, n)."""
        matrix = np.empty((self.n, self.n))
        for rows in chunks(self.n, HEIGHT):
            for cols in chunks(self.n, WIDTH, rows.start):
                matrix[rows, cols] = tile = self.tile(rows, cols)
                matrix[cols, rows] = tile.T
        return matrix

    def dot(self, vectors: Array) -> Array:
        """Return ``K @ vectors``."""
        strips = chunks(self.n, max(HEIGHT, self.n**0.5))
        return sum_batches(_dot_strip, strips, self, vectors, label="kernel sums")

    def dot_at(self, rows: Array, vectors: Array) -> Array:
        """Return ``(K @ vectors)[rows]``, for a few rows."""
        parts = chunks(self.n, WIDTH)
        return np.sum([self.tile(rows, cols) @ vectors[cols] for cols in parts], axis=0)

    def quadratic(self, weights: Array) -> Array:
        """Return ``w @ K @ w`` for each row w of ``weights``, of shape (n_draws, n)."""
        strips = chunks(self.n, HEIGHT)
        columns = np.ascontiguousarray(weights.T)
        return sum_batches(_quadratic_strip, strips, self, columns, label="kernel sums")

    def cosines(self, m: int, lengths: Sequence[int]) -> tuple[Array, Array]:
        """Return B' K B, of shape (m, m), where B stacks the first m cosines of each
        segment of rows; and the same for each segment alone, of shape
        (n_segments, m, m).
        """
        basis = np.vstack([cosine_basis(length, m) for length in lengths])
        strips = [
            (g, rows, segment.stop)
            for g, segment in enumerate(slices_of(lengths))
            for rows in chunks(segment.stop, 2 * HEIGHT, segment.start)
        ]
        halves = sum_batches(
            _cosine_strip, strips, self, basis, len(lengths), label="cosines"
        )
        parts = halves + halves.transpose(0, 2, 1)
        return parts.sum(axis=0), parts[:-1]

    def diagonals(self, offsets: slice) -> Array:
        """Return ``K[t, (t + d) % n]`` for each offset d; shape (n_offsets, n)."""
        width = offsets.stop - offsets.start
        band = np.empty((width, self.n))
        for rows in chunks(self.n, HEIGHT):
            start, stop = rows.start + offsets.start, rows.stop + offsets.stop - 1
            if start >= self.n:
                start, stop = start - self.n, stop - self.n
            cols: Index = slice(start, stop)
            if stop > self.n:
                cols = np.arange(start, stop) % self.n
            tile = self.tile(rows, cols)
            down, right = tile.strides
            band[:, rows] = as_strided(tile, (width, len(tile)), (right, down + right))
        return band


def _upper(gram: Gram, rows: slice, vectors: Array, stop: int) -> Array:
    """Return the entries of these rows from the diagonal up to column ``stop``, times
    the vectors. The square on the diagonal counts half, so that the result and its
    transpose add up to the whole product.
    """
    total = gram.tile(rows, rows) @ vectors[rows] / 2
    return total + _strip_dot(gram, rows, vectors, rows.stop, stop)


def _strip_dot(gram: Gram, rows: slice, vectors: Array, start: int, stop: int) -> Array:
    """Return ``K[rows, start:stop] @ vectors[start:stop]``, a tile at a time."""
    total = np.zeros((rows.stop - rows.start, vectors.shape[1]))
    for cols in chunks(stop, WIDTH, start):
        total += gram.tile(rows, cols) @ vectors[cols]
    return total


def _dot_strip(rows: slice, gram: Gram, vectors: Array) -> Array:
    """Return the part of ``K @ vectors`` that comes from these rows' tiles on and above
    the diagonal, and from their mirror images. So each tile is made only once.
    """
    total = np.zeros(vectors.shape)
    total[rows] = gram.tile(rows, rows) @ vectors[rows]
    for cols in chunks(gram.n, WIDTH, rows.stop):
        tile = gram.tile(rows, cols)
        total[rows] += tile @ vectors[cols]
        total[cols] += tile.T @ vectors[rows]
    return total


def _quadratic_strip(rows: slice, gram: Gram, vectors: Array) -> Array:
    """Return these rows' part of v' K v, for each column v of ``vectors``."""
    return 2 * np.einsum("ij,ij->j", vectors[rows], _upper(gram, rows, vectors, gram.n))


def _cosine_strip(
    strip: tuple[int, slice, int], gram: Gram, basis: Array, n_segments: int
) -> Array:
    """Return one strip's part of the upper half of B' K B; shape (n_segments + 1, m,
    m). A strip is a segment's position, some of its rows, and its end. Pairs of rows
    within the segment go to that position, and pairs with later segments go to the
    last.
    """
    segment, rows, stop = strip
    parts = np.zeros((n_segments + 1, basis.shape[1], basis.shape[1]))
    parts[segment] = basis[rows].T @ _upper(gram, rows, basis, stop)
    parts[-1] = basis[rows].T @ _strip_dot(gram, rows, basis, stop, gram.n)
    return parts


class Dense(Gram):
    """A Gram whose whole matrix is held in memory."""

    def __init__(self, values: Array) -> None:
        self.n, self.values = len(values), values

    def tile(self, rows: Index, cols: Index) -> Array:
        if isinstance(cols, slice):
            return self.values[rows, cols]
        # take() lets other threads run, where indexing by an array would not.
        if isinstance(rows, slice):
            strip = self.values[rows]
        else:
            strip = self.values.take(rows, axis=0, mode="clip")
        return strip.take(cols, axis=1, mode="clip")

    def diagonal(self) -> Array:
        return self.values.diagonal()

    def centre(self) -> Gram:
        return Dense(double_centred(self.values))

    @property
    def stored(self) -> Gram:
        return self

    def matrix(self) -> Array:
        return self.values

    def dot(self, vectors: Array) -> Array:
        return self.values @ vectors


class LessFit(Gram):
    """The Gram of features from which a linear fit, such as their mean, is subtracted.

    It is gain^2 (K - terms offsets' - offsets terms'), where ``terms`` and ``offsets``
    have the shape (n, n_terms).
    """

    def __init__(
        self, gram: Gram, terms: Array, offsets: Array, gain: float = 1.0
    ) -> None:
        self.n, self.depth, self.gram, self._gain = gram.n, gram.depth, gram, gain
        self._left = np.hstack([terms, offsets])
        self._right = np.hstack([offsets, terms])

    def tile(self, rows: Index, cols: Index) -> Array:
        fit = self._left[rows] @ self._right[cols].T
        tile = np.subtract(self.gram.tile(rows, cols), fit, out=fit)
        return np.asarray(tile if self._gain == 1 else tile * self._gain**2)

    def diagonal(self) -> Array:
        fit = np.einsum("ij,ij->i", self._left, self._right)
        return np.asarray(self._gain**2 * (self.gram.diagonal() - fit))

    def dot(self, vectors: Array) -> Array:
        fit = self._left @ (self._right.T @ vectors)
        return np.asarray(self._gain**2 * (self.gram.dot(vectors) - fit))


class Product(Gram):
    """The entrywise product of two Grams."""

    def __init__(self, a: Gram, b: Gram) -> None:
        self.n, self.depth, self._a, self._b = a.n, a.depth + b.depth, a, b

    def tile(self, rows: Index, cols: Index) -> Array:
        return self._a.tile(rows, cols) * self._b.tile(rows, cols)

    def diagonal(self) -> Array:
        return self._a.diagonal() * self._b.diagonal()


class Taken(Gram):
    """A Gram with its rows selected or reordered: ``K[order][:, order]``, with zeros
    where the order is -1.
    """

    def __init__(self, gram: Gram, order: Array) -> None:
        self.n, self.depth, self._order = len(order), gram.depth, order.clip(0)
        self._is_filled = None if order.min() >= 0 else order >= 0
        # A new order of all the rows is mostly one draw of many.
        is_draw = self._is_filled is None and self.n == gram.n
        self._gram = gram.stored if is_draw else gram

    def tile(self, rows: Index, cols: Index) -> Array:
        tile = self._gram.tile(self._order[rows], self._order[cols])
        filled = self._is_filled
        return tile if filled is None else tile * filled[cols] * filled[rows, None]

    def diagonal(self) -> Array:
        filled = 1 if self._is_filled is None else self._is_filled
        return self._gram.diagonal()[self._order] * filled


def with_empty_rows(gram: Gram, present: Array) -> Gram:
    """Return the Gram spread over the rows that are ``present``, and 0 on the
    others.
    """
    if present.all():
        return gram
    return gram.take(np.where(present, present.cumsum() - 1, -1))
