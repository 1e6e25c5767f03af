"""From a kernel to its Gram in the cheapest form, which is a few features if it can be.

On one to three columns, pivoted Cholesky finds features that are exact to the
tolerance. With ``n_components``, Nystroem's features compare each row with a few
landmark rows L: phi(x) = K_LL^(-1/2) k(L, x) (Williams and Seeger, 2001). They define a
kernel of their own, so every null stays as valid as it was.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from .._data.labels import MAX_CLASSES
from .._utils.arrays import Array, inverse_root
from .._utils.memory_limits import memory_budget, require_installed_memory
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .factored import TOLERANCE, Factored, Streamed, features_of, principal_axes
from .gram import BLOCK, Gram
from .kernels import Delta, Kernel, Precomputed, SortedDistance
from .scales import spread_rows

# Up to this many rows the whole matrix costs less than the steps of a factorisation.
_SMALL = 250
# Nystroem's landmarks come from so many rows. More follows rare rows better.
_SAMPLE = 768
# From so many rows on, a pass over the tiles takes about a minute.
_SLOW = 100_000


def make_gram(
    kernel: Kernel,
    *,
    many_passes: bool = False,
    alone: bool = False,
    n_components: int | None = None,
) -> Gram:
    """The Gram of a kernel, with at most ``n_components`` features if that is given.

    ``many_passes`` says that it will be read once a draw, and ``alone`` that it meets
    no other Gram of high rank. Either makes a higher rank worth its factorisation.
    """
    if n_components is not None and n_components < kernel.n:
        return _with_few_features(kernel, n_components, many_passes)
    most = rank_that_pays(kernel, many_passes, alone)
    if most and (exact := _exact_factor(kernel, most)):
        return exact
    if kernel.n >= _SLOW and not isinstance(kernel, SortedDistance):
        warn(
            f"The exact computation on {kernel.n:,} rows will be slow, as its time grows "
            "with their square. With n_components=256 it is linear.",
            KernelTestWarning,
        )
    is_worth_keeping = not kernel.is_cheap or many_passes or kernel.n <= _SMALL
    return kernel.stored if is_worth_keeping else kernel


def rank_that_pays(kernel: Kernel, many_passes: bool, alone: bool) -> int:
    """The most features that are quicker than tiles, and fit in memory.

    A factor costs n r^2 and the matrix n^2. Labels are always tried, since the kernel
    on ranks needs its partner's features; and so is a constant, which must give exactly
    0.
    """
    n = kernel.n
    rank = (6 if alone else 3.3) * n**0.5 * (n > _SMALL)
    if many_passes:
        rank = min(n / (5 if alone else 3), 14 * n**0.5)
    # The memory of so many features grows only as the data do, so they are always held.
    rank = min(rank, max(320, memory_budget() / (4 * 8 * n)))
    are_labels = isinstance(kernel, Delta) and kernel.times is None
    return int(max(rank, MAX_CLASSES * are_labels, 1)) * kernel.is_factorable


def _cholesky(
    kernel: Kernel, most: int, tolerance: float, ranked: Array | None = None
) -> tuple[Array, list[int], bool]:
    """K ~ F' F by pivoted Cholesky (Harbrecht, Peters and Schneider, 2012).

    The pivot p adds the feature (K[p] - F[:, p] @ F) / sqrt(residual[p]). It goes on
    until trace(K - F' F) <= tolerance * trace(H K H), or there are ``most``. Returns F,
    the pivots, and whether the tolerance was met.

    The pivot is the row with the largest residual. That spends many on outliers, which
    matters only if the factor stays incomplete. So if the rows come ``ranked`` by their
    values, each is drawn in proportion to its residual instead (Chen, Epperly, Tropp
    and Webber, 2022).
    """
    require_installed_memory(
        8 * kernel.n * min(most, 32), f"Factorising {kernel.n:,} rows", "Use fewer"
    )
    residual = np.array(kernel.diagonal(), dtype=float)
    rows, pivots, left = np.empty((min(most, 32), kernel.n)), list[int](), []
    centred_trace, rounding = residual.sum(), 1e-14 * residual.sum()
    while True:
        rank, target = len(pivots), max(tolerance * centred_trace, rounding)
        left.append(residual.sum())
        # On several columns the residual falls about geometrically, so a factor that
        # will not be complete can be given up early.
        may_give_up = ranked is None and not kernel.is_univariate and rank > most / 6
        if (
            left[-1] <= target
            or rank == most
            or may_give_up
            and rank >= 12
            and (
                left[-1] * (left[-1] / left[rank // 2]) ** (2 * (most / rank - 1))
                > target
            )
        ):
            return rows[:rank], pivots, left[-1] <= target
        pivot = int(residual.argmax())
        if ranked is not None:
            # Multiples of the golden ratio spread evenly, and serve as uniform draws.
            running = residual.clip(0)[ranked].cumsum()
            draw = (0.5 + rank * (1 + 5**0.5) / 2) % 1 * running[-1]
            pivot = int(ranked[running.searchsorted(draw, "right")])
        if rank == len(rows):
            rows = np.vstack([rows, np.empty((min(rank // 2, most - rank), kernel.n))])
        row = np.dot(rows[:rank, pivot], rows[:rank], out=rows[rank])
        np.subtract(kernel.tile(slice(pivot, pivot + 1), slice(None))[0], row, out=row)
        row /= math.sqrt(residual[pivot])
        residual -= row * row
        residual[pivot] = 0
        centred_trace -= row.sum() ** 2 / kernel.n
        pivots.append(pivot)


def _exact_factor(kernel: Kernel, most: int) -> Factored | None:
    rows, _, is_complete = _cholesky(kernel, most, TOLERANCE)
    return Factored(principal_axes(rows)) if is_complete else None


def _with_few_features(kernel: Kernel, count: int, many_passes: bool) -> Gram:
    """An exact factor if one is that small, or else Nystroem's features on the
    principal axes of the sample, so that the first have the most variance.
    """
    rows, matrix, chosen, mixing = _landmarks(kernel, count)
    most = min(count, max(40, int(memory_budget() / (2 * 8 * kernel.n))))
    may_be_exact = kernel.is_factorable and len(chosen) < most
    if may_be_exact and (exact := _exact_factor(kernel, most)):
        return exact
    seen = mixing @ matrix[chosen]
    values, axes = np.linalg.eigh(seen @ seen.T * (kernel.n / len(rows)))
    read, mixing = partial(kernel.tile, rows[chosen]), axes.T[::-1] @ mixing
    gram = Streamed(read, kernel.n, np.abs(values[::-1]), count, mixing)
    # Reading more back from memory a few times is no faster than making them again.
    return gram.held(np.inf if many_passes else 2 * BLOCK)


def _landmarks(kernel: Kernel, count: int) -> tuple[Array, Array, Array, Array]:
    """A sample of the rows; the kernel on it; the positions in it of up to ``count``
    landmarks L; and K_LL^(-1/2), of shape (rank, len(L)).
    """
    rows = spread_rows(kernel.keys(), max(_SAMPLE, 2 * count))
    matrix, every = kernel.tile(rows, rows), np.arange(len(rows))
    chosen = np.unique(np.arange(1, 2 * count, 2) * len(rows) // (2 * count))
    if kernel.is_factorable:
        pivots = _cholesky(Precomputed(matrix), count, TOLERANCE, every)[1]
        chosen = np.array(pivots or [0])
    # Absolute eigenvalues make a true kernel of one that is indefinite.
    mixing = inverse_root(matrix[np.ix_(chosen, chosen)], 1e-10, absolute=True)
    return rows, matrix, chosen, mixing


def choose_landmarks(kernel: Kernel, count: int) -> tuple[Array, Array]:
    """Up to ``count`` of the rows L, and K_LL^(-1/2), which also serves for later rows."""
    rows, _, chosen, mixing = _landmarks(kernel, count)
    return rows[chosen], mixing


def leading_features(kernel: Kernel, count: int, least_fraction: float = 1e-3) -> Array:
    """Up to ``count`` centred features on their principal axes; shape (rank, n). Each
    has at least that fraction of their variance. They do not depend on the order of the
    rows.
    """
    if kernel.is_factorable:
        ranked = np.argsort(kernel.keys())
        rows = _cholesky(kernel, count, least_fraction / 30, ranked)[0]
    else:
        chosen, mixing = choose_landmarks(kernel, count)
        rows = mixing @ kernel.tile(chosen, slice(None))
    rows = features_of(Factored(rows).centre())
    squares = np.einsum("ij,ij->i", rows, rows)
    return np.asarray(rows[squares > least_fraction * squares.sum()])


def limit_products(
    grams: Sequence[Gram], arity: int, n_components: int | None
) -> list[Gram]:
    """The Grams cut to their leading features, so that a product of ``arity`` of them
    has at most about 64 features for each of ``n_components``. Among up to three, an
    exact Gram stays whole, and the others keep at least 8.
    """
    factored = [gram for gram in grams if isinstance(gram, Factored)]
    if n_components is None or arity < 2 or len(factored) < len(grams):
        return list(grams)
    is_whole = [arity <= 3 and not gram.n_components for gram in factored]
    ranks = sorted((g.rank for g in compress(factored, is_whole)), reverse=True)
    n_cut = max(min(len(grams) - len(ranks), arity), 1)
    room = 64 * n_components / max(math.prod(ranks[: arity - n_cut]), 1)
    most = max(round(room ** (1 / n_cut)), 8 if arity <= 3 else 2)
    return [
        gram if whole or gram.rank <= most else gram.leading(most, n_components)
        for gram, whole in zip(factored, is_whole)
    ]


def pivots_and_inverse(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """LAPACK's pivoted Cholesky of a small matrix, until no residual is above the
    tolerance: the positions of the r pivots, and the inverse of their (r, r) upper
    factor.
    """
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    inverse = lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    return order[:rank].astype(np.intp) - 1, inverse
