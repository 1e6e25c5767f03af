"""Grams of low rank, K = F' F for features F of shape (rank, n), and how to find F.

Every operation on such a Gram is linear in the rows. ``Factored`` holds the features in
memory. If they are too many, ``Streamed`` makes them again for each block of rows.

``make_gram`` finds the features of a kernel, if it has few, in one of two ways. On one
to three columns, pivoted Cholesky finds features that are exact to the tolerance. With
``n_components``, Nystroem's features compare each row with a few landmark rows L:
phi(x) = K_LL^(-1/2) k(L, x) (Williams and Seeger, 2001). They define a kernel of their
own, so every null stays as valid as it was.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from .._data.variable import MAX_CLASSES
from .._utils.arrays import (
    BLOCK,
    IN_CACHE,
    Array,
    Index,
    chunks,
    inverse_root,
    lazy,
    slices_of,
)
from .._utils.fourier import cosine_transform, cosine_transform_by
from .._utils.parallel import memory_budget, sum_batches
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .gram import Gram, Product
from .kernels import Delta, Kernel, Precomputed, SortedDistance
from .scales import spread_rows

# The one tolerance of all factors: the fraction of the centred trace that a factor, or
# a sum over pairs of features, may leave out. A statistic's relative error is of this
# order.
_TOLERANCE = 1e-6


class Factored(Gram):
    """A Gram K = F' F whose features F, of shape (rank, n), are held in memory."""

    def __init__(self, features: Array, n_components: int | None = None) -> None:
        self._features, self.n_components = features, n_components
        self.rank, self.n = features.shape

    @property
    def depth(self) -> int:  # type: ignore[override]
        """An inner product of 64 features takes about as long as one kernel value."""
        return 1 + self.rank // 64

    def features(self, at: Index = slice(None)) -> Array:
        """Return F at some of the rows. Callers must not write to it."""
        if isinstance(at, slice):
            return self._features[:, at]
        return self._features.take(at, axis=1, mode="clip")

    def blocks(self) -> Iterator["Factored"]:
        """Yield Grams that sum to this one, each with its features in memory."""
        yield self

    def times(self, vectors: Array) -> Array:
        """Return ``F @ vectors``."""
        return self._features @ vectors

    def transform(self, segment: slice, m: int) -> Array:
        """Return the first m cosine coefficients of each feature on those rows."""
        return cosine_transform(self._features[:, segment], m)

    @lazy
    def squares(self) -> Array:
        """Each feature's squared norm, which says whether it is negligible."""
        return np.einsum("ij,ij->i", self._features, self._features)

    def pieces(self) -> list[slice]:
        """Return slices of the rows, each so short that its features fit in a temporary
        array.
        """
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
        """Return the Gram of the centred features. On their principal axes, the centred
        features are the fewest, and leave the fewest pairs that matter. Many features
        on few rows are not worth turning.
        """
        rows = self._features - self._features.mean(axis=1, keepdims=True)
        if self.rank**2 < self.n or not rows.any():
            rows = principal_axes(rows, noise=1e-26 * self.squares.sum())
        return Factored(rows, self.n_components)

    def less_fit(self, terms: Array, weights: Array, gain: float = 1.0) -> Gram:
        read = partial(_read_residuals, self, self.times(weights), terms, gain)
        return Streamed(read, self.n, gain**2 * self.squares, self.n_components).held()

    def __mul__(self, other: Gram) -> Gram:
        """Return the entrywise product. Its features are the products of one feature
        from each Gram, without the lightest. If those are more than the rows, tiles are
        quicker.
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
        """Return the Gram of the first ``count`` features, which stands in for this
        one.
        """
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
    """A factored Gram whose features are made on demand. At some rows they are
    ``mixing @ read(rows) - offsets``.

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
        """Return this Gram with its features in memory, if they fit and have at most
        ``most`` values. Otherwise return it as it is.
        """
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
        means = self.times(np.ones((self.n, 1)))[:, 0] / self.n
        centred._offsets = self._offsets + means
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
        """Return the features ``which`` at all n rows, made a piece at a time."""
        if len(pieces := self.pieces()) == 1:
            return self.features()[which]
        rows = np.empty((len(self.squares[which]), self.n))
        for at in pieces:
            rows[:, at] = self.features(at)[which]
        return rows

    def _sum(self, at: slice, vectors: Array) -> Array:
        return self._read(at) @ vectors[at]

    def _mixed(self, raw: Array, totals: Array | float) -> Array:
        """Turn weighted sums of what ``read`` gives into the same sums of the features.
        ``totals`` holds those sums of a constant 1, by which the offsets are
        multiplied.
        """
        sums = raw if self._mixing is None else self._mixing @ raw
        return sums - self._offsets[:, None] * totals if self._offsets.any() else sums


def _read_products(a: Factored, b: Factored, i: Array, j: Array, at: Index) -> Array:
    """Return feature i[k] of a times feature j[k] of b, for each k, at these rows."""
    products = a.features(at)[i]
    products *= b.features(at)[j]
    return products


def _read_in_order(gram: Factored, order: Array, at: Index) -> Array:
    """Return the features of the rows ``order[at]``, with 0 where that is -1."""
    rows = gram.features(order[at].clip(0))
    rows[:, order[at] < 0] = 0
    return rows


def _read_residuals(
    gram: Factored, sums: Array, terms: Array, gain: float, at: Index
) -> Array:
    """Return gain (F - sums terms') at these rows: the features less their fit."""
    return np.asarray(gain * (gram.features(at) - sums @ terms[at].T))


def are_needed(squares: Array) -> Array:
    """Return whether to keep each of some features, given their squared norms. The
    lightest are dropped, for as long as they sum to at most ``_TOLERANCE`` of the
    total.
    """
    ordered = np.append(0, np.sort(squares, axis=None))
    running = ordered.cumsum()
    count = running.searchsorted(_TOLERANCE * running[-1], "right")
    return np.asarray(squares > ordered[count - 1])


def principal_axes(rows: Array, noise: float = 0.0) -> Array:
    """Rotate features F, of shape (rank, n), to their principal axes. For F F' = U L
    U', the result U' F has the same Gram, and orthogonal rows with the largest first.
    It overwrites F. Eigenvalues up to ``noise`` are dropped.
    """
    values, axes = np.linalg.eigh(rows @ rows.T)
    is_kept = values > max(noise, 1e-15 * values.max(initial=0))
    axes = np.ascontiguousarray(axes[:, is_kept][:, ::-1].T)
    for at in chunks(rows.shape[1], 2 * IN_CACHE / max(len(rows), 1)):
        rows[: len(axes), at] = axes @ rows[:, at]
    return rows[: len(axes)]


def features_of(gram: Gram) -> Array:
    """Return F, of shape (rank, n), with F' F equal to the Gram. The Gram must be
    factored, or small enough to diagonalise.
    """
    if isinstance(gram, Factored):
        return gram.features()
    values, axes = np.linalg.eigh(gram.matrix())
    is_kept = values > 1e-12 * max(values[-1], 1e-12)
    return np.asarray((axes[:, is_kept] * np.sqrt(values[is_kept])).T)


# Up to this many rows the whole matrix costs less than the steps of a factorisation.
_SMALL = 250
# Nystroem's landmarks come from so many rows. More follows rare rows better.
_SAMPLE = 768
#: About the most features that one column has, for estimates of memory.
USUAL_RANK = 32
# So many features may be held whatever working_memory is, since their memory is linear
# in the rows. Fewer would send long series to quadratic time. With n_components, only
# the second number are, which is more than one column has.
_ALWAYS_HELD, _ALWAYS_EXACT = 320, 40
# The products of features that a statistic may have for each of n_components, and the
# fewest features that a variable is cut to. More sees finer dependence, in more time.
_PRODUCTS_A_COMPONENT, _FEWEST_FEATURES = 64, 8
# From so many rows on, a pass over the tiles takes about a minute.
_SLOW = 100_000


def make_gram(
    kernel: Kernel,
    *,
    many_passes: bool = False,
    alone: bool = False,
    n_components: int | None = None,
) -> Gram:
    """Return the Gram of a kernel, with at most ``n_components`` features if that is
    given.

    ``many_passes`` says that it will be read once a draw, and ``alone`` that it meets
    no other Gram of high rank. Either makes a higher rank worth its factorisation.
    """
    if n_components is not None and n_components < kernel.n:
        return _with_few_features(kernel, n_components, many_passes)
    most = rank_that_pays(kernel, many_passes, alone)
    if most and (exact := _exact_factor(kernel, most, is_patient=kernel.is_univariate)):
        return exact
    if kernel.n >= _SLOW and not isinstance(kernel, SortedDistance):
        warn(
            f"The exact computation on {kernel.n:,} rows will be slow, as its time "
            "grows with their square. With n_components=256 it is linear.",
            KernelTestWarning,
        )
    is_worth_keeping = not kernel.is_cheap or many_passes or kernel.n <= _SMALL
    return kernel.stored if is_worth_keeping else kernel


def rank_that_pays(kernel: Kernel, many_passes: bool, alone: bool) -> int:
    """Return the most features that are quicker than tiles, and fit in memory.

    A factor costs n r^2 and the matrix n^2. Labels are always tried, since the kernel
    on ranks needs its partner's features; and so is a constant, which must give exactly
    0.
    """
    n = kernel.n
    rank = (6 if alone else 3.3) * n**0.5 * (n > _SMALL)
    if many_passes:
        rank = min(n / (5 if alone else 3), 14 * n**0.5)
    rank = min(rank, max(_ALWAYS_HELD, memory_budget() / (4 * 8 * n)))
    are_labels = isinstance(kernel, Delta) and kernel.times is None
    return int(max(rank, MAX_CLASSES * are_labels, 1)) * kernel.is_factorable


def _cholesky(
    kernel: Kernel, most: int, ranked: Array | None = None
) -> Iterator[tuple[Array, int, float]]:
    """Factor K ~ F' F by pivoted Cholesky (Harbrecht, Peters and Schneider, 2012).

    The pivot p adds the feature (K[p] - F[:, p] @ F) / sqrt(residual[p]). After each of
    up to ``most`` steps it yields F, the pivot, and the error trace(K - F' F) over
    trace(H K H). The caller says when that is small enough. It is 0 once the rest is
    rounding.

    The pivot is the row with the largest residual. That spends many on outliers, which
    matters only if the factor stays incomplete. So if the rows come ``ranked`` by their
    values, each is drawn in proportion to its residual instead (Chen, Epperly, Tropp
    and Webber, 2022).
    """
    n, residual = kernel.n, np.array(kernel.diagonal(), dtype=float)
    rows, centred_trace = np.empty((min(most, USUAL_RANK), n)), residual.sum()
    rounding = 1e-14 * centred_trace
    if not rounding:  # The kernel is 0 everywhere.
        yield rows[:0], 0, 0.0
    for rank in range(most):
        pivot = int(residual.argmax())
        if ranked is not None:
            # Multiples of the golden ratio spread evenly, and serve as uniform draws.
            running = residual.clip(0)[ranked].cumsum()
            draw = (0.5 + rank * (1 + 5**0.5) / 2) % 1 * running[-1]
            pivot = int(ranked[running.searchsorted(draw, "right")])
        if rank == len(rows):
            rows = np.vstack([rows, np.empty((min(rank // 2, most - rank), n))])
        row = np.dot(rows[:rank, pivot], rows[:rank], out=rows[rank])
        np.subtract(kernel.tile(slice(pivot, pivot + 1), slice(None))[0], row, out=row)
        row /= math.sqrt(residual[pivot])
        residual -= row * row
        residual[pivot] = 0
        centred_trace -= row.sum() ** 2 / n
        left = residual.sum()
        error = left / max(centred_trace, left) if left > rounding else 0.0
        yield rows[: rank + 1], pivot, error


def _exact_factor(kernel: Kernel, most: int, *, is_patient: bool) -> Factored | None:
    """Return a factor that meets the tolerance with at most ``most`` features, or None
    if none is found.

    On several columns the error falls about geometrically. So unless it ``is_patient``,
    it gives up as soon as the latest half of the steps shows that they will not do.
    """
    errors = []
    for rows, _, error in _cholesky(kernel, most):
        if error <= _TOLERANCE:
            return Factored(principal_axes(rows))
        errors.append(error)
        fall = (error / errors[len(rows) // 2]) ** (2 * most / len(rows) - 2)
        may_stop = not is_patient and len(rows) > max(12, most / 6)
        if may_stop and error * fall > _TOLERANCE:
            break
    return None


def _with_few_features(kernel: Kernel, count: int, many_passes: bool) -> Gram:
    """Return a Gram of at most ``count`` features. It is an exact factor if one is that
    small. Otherwise it has Nystroem's features, on the principal axes of the sample, so
    that the first have the most variance.
    """
    rows, matrix, chosen, mixing = _landmarks(kernel, count)
    most = int(min(count, max(_ALWAYS_EXACT, memory_budget() / (2 * 8 * kernel.n))))
    may_be_exact = kernel.is_factorable and len(chosen) < most
    if may_be_exact and (exact := _exact_factor(kernel, most, is_patient=True)):
        return exact
    seen = mixing @ matrix[chosen]
    values, axes = np.linalg.eigh(seen @ seen.T * (kernel.n / len(rows)))
    read, mixing = partial(kernel.tile, rows[chosen]), axes.T[::-1] @ mixing
    gram = Streamed(read, kernel.n, np.abs(values[::-1]), count, mixing)
    # Reading more back from memory a few times is no faster than making them again.
    return gram.held(np.inf if many_passes else 2 * BLOCK)


def _landmarks(kernel: Kernel, count: int) -> tuple[Array, Array, Array, Array]:
    """Choose up to ``count`` landmarks L for Nystroem's features, among a sample of the
    rows. Return the sample, the kernel's matrix on it, the positions of L in it, and
    K_LL^(-1/2), of shape (rank, len(L)).
    """
    rows = spread_rows(kernel.keys(), max(_SAMPLE, 2 * count))
    matrix, every = kernel.tile(rows, rows), np.arange(len(rows))
    chosen = np.unique(np.arange(1, 2 * count, 2) * len(rows) // (2 * count))
    if kernel.is_factorable:
        pivots = []
        for _, pivot, error in _cholesky(Precomputed(matrix), count, every):
            pivots.append(pivot)
            if error <= _TOLERANCE:
                break
        chosen = np.array(pivots)
    # Absolute eigenvalues make a true kernel of one that is indefinite.
    mixing = inverse_root(matrix[np.ix_(chosen, chosen)], 1e-10, absolute=True)
    return rows, matrix, chosen, mixing


def choose_landmarks(kernel: Kernel, count: int) -> tuple[Array, Array]:
    """Return up to ``count`` landmark rows L, and K_LL^(-1/2). The features of any row
    x, also of a later one, are then K_LL^(-1/2) k(L, x).
    """
    rows, _, chosen, mixing = _landmarks(kernel, count)
    return rows[chosen], mixing


def leading_features(kernel: Kernel, count: int, least_fraction: float = 1e-3) -> Array:
    """Return up to ``count`` centred features on their principal axes; shape (rank, n).
    Each has at least ``least_fraction`` of their variance. They do not depend on the
    order of the rows.
    """
    if kernel.is_factorable:
        steps = _cholesky(kernel, count, np.argsort(kernel.keys()))
        enough = least_fraction / 30
        rows = next(f for f, _, error in steps if error < enough or len(f) == count)
    else:
        chosen, mixing = choose_landmarks(kernel, count)
        rows = mixing @ kernel.tile(chosen, slice(None))
    noise = 1e-24 * np.vdot(rows, rows)  # That is all that a constant leaves.
    rows = principal_axes(rows - rows.mean(axis=1, keepdims=True), noise)
    squares = np.einsum("ij,ij->i", rows, rows)
    return np.asarray(rows[squares > least_fraction * squares.sum()])


def limit_products(
    grams: Sequence[Gram], arity: int, n_components: int | None
) -> list[Gram]:
    """Return the Grams cut to their leading features, so that a product of ``arity`` of
    them has at most about _PRODUCTS_A_COMPONENT features for each of ``n_components``.
    Among up to three, an exact Gram stays whole, and the others keep a few.
    """
    factored = [gram for gram in grams if isinstance(gram, Factored)]
    if n_components is None or arity < 2 or len(factored) < len(grams):
        return list(grams)
    is_whole = [arity <= 3 and not gram.n_components for gram in factored]
    ranks = sorted((g.rank for g in compress(factored, is_whole)), reverse=True)
    n_cut = max(min(len(grams) - len(ranks), arity), 1)
    of_whole = max(math.prod(ranks[: arity - n_cut]), 1)
    room = _PRODUCTS_A_COMPONENT * n_components / of_whole
    most = max(round(room ** (1 / n_cut)), _FEWEST_FEATURES if arity <= 3 else 2)
    return [
        gram if whole or gram.rank <= most else gram.leading(most, n_components)
        for gram, whole in zip(factored, is_whole)
    ]


def pivots_and_inverse(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Run LAPACK's pivoted Cholesky on a small matrix, until no residual is above the
    tolerance. Return the positions of the r pivots, and the inverse of their (r, r)
    upper factor.
    """
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    inverse = lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    return order[:rank].astype(np.intp) - 1, inverse
