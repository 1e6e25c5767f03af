"""The form for ``n_components``: an exact factor if one is that small, and otherwise
Nystroem's features, which compare each row with a few landmark rows.

Those features define a kernel of their own. So every null stays as valid as it was.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from .._kernels import Kernel, spread_rows
from .._runtime import Array, Index, memory_budget
from ._base import Gram, Streamed
from ._cholesky import TOLERANCE, factorise
from ._factored import Factored
from ._features import Features, principal_axes
from ._streamed import StreamedFeatures

# Landmarks are picked from a sample of this many rows, or of twice their number. More
# follows rare rows better, and is quadratic (benchmarks/constants.py times).
_SAMPLE = 768
# The rows from each end that join the sample in judging whether an exact factor is
# worth trying. They show a heavy tail, on which that try would fail at full cost.
_OUTERMOST = 64
# An exact factor of this rank is held whatever working_memory is. It covers one column.
_ALWAYS_EXACT = 40
# Features of up to this many values are held even if they are read only a few times.
# Reading more back from memory is no faster than making them again
# (benchmarks/constants.py times).
_HELD_VALUES = 2**21
# The products of features that a statistic may have, for each of n_components, and the
# fewest features to which a variable is cut for that. More sees finer dependence
# between wide variables, in more time (benchmarks/tables.py components).
_PRODUCTS, _FEWEST = 64, 8


def with_few_features(kernel: Kernel, count: int, many_passes: bool) -> Gram:
    """A Gram of at most ``count`` features, in time linear in the rows."""
    size = max(_SAMPLE, 2 * count)
    rows = spread_rows(kernel.keys(), size, _OUTERMOST)
    sample = _Sample(kernel, rows)
    usual = slice(None) if len(rows) == kernel.n else slice(size)
    rows, matrix = rows[usual], sample.matrix[usual, usual]
    chosen = _landmarks(kernel, matrix, count)
    if kernel.factorable and len(chosen) <= count:
        exact = _exact_features(kernel, sample, count)
        if exact is not None:
            return Factored(exact, None, Streamed(kernel))
    features = _nystroem(kernel, rows, matrix, chosen[:count])
    most = memory_budget() / (3 * 8)
    if len(features) * kernel.n > (most if many_passes else min(most, _HELD_VALUES)):
        return Factored.of(features, count)
    return Factored.of(
        Features(features.rows(), features.masses, features.signs), count
    )


def choose_landmarks(kernel: Kernel, count: int) -> tuple[Array, Array]:
    """Up to ``count`` of the rows, and the matrix that turns the kernel's values at
    those into features, which serves for rows that are yet to come.
    """
    rows = spread_rows(kernel.keys(), max(_SAMPLE, 2 * count))
    matrix = kernel.tile(rows, rows)
    chosen = _landmarks(kernel, matrix, count)[:count]
    chosen = chosen if len(chosen) else np.arange(1)  # The kernel is 0 on all of them.
    return rows[chosen], _inverse_root(matrix[np.ix_(chosen, chosen)])


def limit_products(
    grams: Sequence[Gram], arity: int, n_components: int | None
) -> list[Gram]:
    """The Grams cut to their heaviest features, so that a product of ``arity`` of them
    has a bounded number. Among up to three, an exact one stays whole.
    """
    factored = [gram for gram in grams if isinstance(gram, Factored)]
    if n_components is None or arity < 2 or len(factored) < len(grams):
        return list(grams)
    room = _PRODUCTS * n_components
    if arity > 3:
        most = max(round(room ** (1 / arity)), 2)
        return [_leading(gram, most, n_components) for gram in factored]
    exact = sorted((g.rank for g in factored if not g.n_components), reverse=True)
    n_cut = min(len(grams) - len(exact), arity)
    if not n_cut:
        return list(grams)
    left = room / max(math.prod(exact[: arity - n_cut]), 1)
    most = max(round(left ** (1 / n_cut)), _FEWEST)
    return [
        _leading(g, most, g.n_components) if g.n_components else g for g in factored
    ]


def _leading(gram: Factored, count: int, n_components: int) -> Gram:
    features, kept = gram.features, slice(count)
    if gram.rank <= count:
        return gram
    if isinstance(features, StreamedFeatures):
        return Factored.of(features.leading(count), n_components)
    if not gram.n_components:
        features = principal_axes(features.rows().copy())
    held = Features(features.rows(kept), features.masses[kept], features.signs[kept])
    return Factored.of(held, n_components)


class _Sample(Kernel):
    """A kernel on some of its rows."""

    def __init__(self, kernel: Kernel, rows: Array) -> None:
        self.n, self.matrix = len(rows), kernel.tile(rows, rows)

    def tile(self, rows: Index, cols: Index) -> Array:
        return self.matrix[rows][:, cols]

    def keys(self) -> Array:
        return np.arange(self.n)


def _exact_features(kernel: Kernel, sample: Kernel, count: int) -> Features | None:
    """All the rows need at least a sample's rank, so the sample is tried first."""
    max_rank = min(count, max(_ALWAYS_EXACT, int(memory_budget() / (2 * 8 * kernel.n))))
    if factorise(sample, max_rank, TOLERANCE, patient=True) is None:
        return None
    rows = factorise(kernel, max_rank, TOLERANCE, patient=True)
    if rows is None:
        return None
    return Features.as_they_are(rows)


def _nystroem(
    kernel: Kernel, rows: Array, matrix: Array, chosen: Array
) -> StreamedFeatures:
    """``matrix`` is the kernel on a sample of ``rows``, some of which are
    ``chosen``.
    """
    mixing = _inverse_root(matrix[np.ix_(chosen, chosen)])
    # On the sample's principal axes, the first features are the heaviest.
    seen = mixing @ matrix[chosen]
    masses, axes = np.linalg.eigh(seen @ seen.T * (kernel.n / len(rows)))
    read = partial(kernel.tile, rows[chosen])
    mixing = np.ascontiguousarray(axes.T[::-1] @ mixing)
    return StreamedFeatures(
        read, kernel.n, np.abs(masses[::-1]), np.ones(len(masses)), mixing
    )


def _inverse_root(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    sizes = np.abs(values)  # This makes a true kernel of one that is indefinite.
    kept = sizes > 1e-10 * sizes.max(initial=0)
    return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T)


def _landmarks(kernel: Kernel, matrix: Array, count: int) -> Array:
    """Positions in a sample. There is one too many if ``count`` is known to fall
    short.
    """
    if kernel.factorable:
        return _by_residual(matrix, count + 1)
    return np.unique(np.arange(1, 2 * count, 2) * len(matrix) // (2 * count))


def _by_residual(matrix: Array, count: int) -> Array:
    """Landmarks by randomly pivoted Cholesky: each is drawn in proportion to how much
    of a row the earlier ones miss. Uniform draws would waste many on repeated rows, and
    the largest residual would spend all on outliers.
    """
    residual, factor = matrix.diagonal().copy(), np.empty((count, len(matrix)))
    rounding, chosen = 1e-9 * residual.max(), []
    for rank, draw in enumerate(np.random.default_rng(0).random(count)):
        running = np.where(residual > rounding, residual, 0).cumsum()
        if running[-1] <= 0:
            break
        pivot = int(running.searchsorted(draw * running[-1], "right"))
        row = matrix[pivot] - factor[:rank, pivot] @ factor[:rank]
        factor[rank] = row / math.sqrt(residual[pivot])
        residual -= factor[rank] ** 2
        chosen.append(pivot)
    return np.array(chosen, dtype=int)
