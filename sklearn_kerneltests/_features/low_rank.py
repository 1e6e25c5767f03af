"""From a kernel to its Gram in the cheapest form, which is a few features if it can be.

On one to three columns, pivoted Cholesky finds features that are exact to the
tolerance. With ``n_components``, Nystroem's features compare each row with a few
landmark rows L: phi(x) = K_LL^(-1/2) k(L, x) (Williams and Seeger, 2001). They define a
kernel of their own, so every null stays as valid as it was.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from .._data.variable import MAX_CLASSES
from .._utils.arrays import BLOCK, Array, inverse_root
from .._utils.parallel import memory_budget
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .factored import TOLERANCE, Factored, Streamed, principal_axes
from .gram import Gram
from .kernels import Delta, Kernel, Precomputed, SortedDistance
from .scales import spread_rows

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
    """The Gram of a kernel, with at most ``n_components`` features if that is given.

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
    rank = min(rank, max(_ALWAYS_HELD, memory_budget() / (4 * 8 * n)))
    are_labels = isinstance(kernel, Delta) and kernel.times is None
    return int(max(rank, MAX_CLASSES * are_labels, 1)) * kernel.is_factorable


def _cholesky(
    kernel: Kernel, most: int, ranked: Array | None = None
) -> Iterator[tuple[Array, int, float]]:
    """K ~ F' F by pivoted Cholesky (Harbrecht, Peters and Schneider, 2012).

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
        yield (
            rows[: rank + 1],
            pivot,
            left / max(centred_trace, left) if left > rounding else 0.0,
        )


def _exact_factor(kernel: Kernel, most: int, *, is_patient: bool) -> Factored | None:
    """One that meets the tolerance with at most so many features, if there is one.

    On several columns the error falls about geometrically. So unless it ``is_patient``,
    it gives up as soon as the latest half of the steps shows that they will not do.
    """
    errors = []
    for rows, _, error in _cholesky(kernel, most):
        if error <= TOLERANCE:
            return Factored(principal_axes(rows))
        errors.append(error)
        fall = (error / errors[len(rows) // 2]) ** (2 * most / len(rows) - 2)
        if (
            not is_patient
            and len(rows) > max(12, most / 6)
            and error * fall > TOLERANCE
        ):
            break
    return None


def _with_few_features(kernel: Kernel, count: int, many_passes: bool) -> Gram:
    """An exact factor if one is that small, or else Nystroem's features on the
    principal axes of the sample, so that the first have the most variance.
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
    """A sample of the rows; the kernel on it; the positions in it of up to ``count``
    landmarks L; and K_LL^(-1/2), of shape (rank, len(L)).
    """
    rows = spread_rows(kernel.keys(), max(_SAMPLE, 2 * count))
    matrix, every = kernel.tile(rows, rows), np.arange(len(rows))
    chosen = np.unique(np.arange(1, 2 * count, 2) * len(rows) // (2 * count))
    if kernel.is_factorable:
        pivots = []
        for _, pivot, error in _cholesky(Precomputed(matrix), count, every):
            pivots.append(pivot)
            if error <= TOLERANCE:
                break
        chosen = np.array(pivots)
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
        steps = _cholesky(kernel, count, np.argsort(kernel.keys()))
        rows = next(
            f for f, _, error in steps if error < least_fraction / 30 or len(f) == count
        )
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
    """The Grams cut to their leading features, so that a product of ``arity`` of them
    has at most about _PRODUCTS_A_COMPONENT features for each of ``n_components``. Among
    up to three, an exact Gram stays whole, and the others keep a few.
    """
    factored = [gram for gram in grams if isinstance(gram, Factored)]
    if n_components is None or arity < 2 or len(factored) < len(grams):
        return list(grams)
    is_whole = [arity <= 3 and not gram.n_components for gram in factored]
    ranks = sorted((g.rank for g in compress(factored, is_whole)), reverse=True)
    n_cut = max(min(len(grams) - len(ranks), arity), 1)
    room = (
        _PRODUCTS_A_COMPONENT * n_components / max(math.prod(ranks[: arity - n_cut]), 1)
    )
    most = max(round(room ** (1 / n_cut)), _FEWEST_FEATURES if arity <= 3 else 2)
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
