"""Grams of few features: an exact factor if one is that small, or else Nystroem's.

Those compare each row with a few landmark rows L: phi(x) = K_LL^(-1/2) k(L, x)
(Williams and Seeger, 2001). They define a kernel of their own, so every null stays as
valid as it was.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from .._kernels.bandwidth import spread_rows
from .._kernels.bound_kernel import BoundKernel
from .._kernels.functions import Kernel
from .._utils.arrays import Array, Index, inverse_root
from .._utils.parallel import memory_budget
from .base import Gram, Streamed
from .cholesky import TOLERANCE, PivotedCholesky, factorise
from .factored import Factored
from .feature_maps import Features, StreamedFeatures, principal_axes

#: Nystroem's landmarks come from so many rows. More follows rare rows better.
NYSTROEM_SAMPLE = 768
#: An exact factor of this rank is held whatever working_memory is. One column has less.
ALWAYS_EXACT_RANK = 40
#: The products of features that a statistic may have for each of n_components, and the
#: fewest features that a variable is cut to. More sees finer dependence, in more time.
PRODUCTS_PER_COMPONENT, MIN_PRODUCT_FEATURES = 64, 8
#: The default number of features in CrossSpectrumTest, and in the conditional tests.
SPECTRUM_FEATURES, RESIDUAL_FEATURES = 64, 40

# The rows from each end that join the sample in deciding whether an exact factor is
# worth trying. They show a heavy tail, on which that try would fail at full cost.
_OUTERMOST = 64
# Features of up to this many values are held even if they are read only a few times.
# Reading more back from memory is no faster than making them again.
_HELD_VALUES = 2**21
# A leading feature has at least this fraction of the variance.
LEADING_FRACTION = 1e-3


def with_few_features(kernel: Kernel, count: int, many_passes: bool) -> Gram:
    """A Gram of at most ``count`` features, in time linear in the rows."""
    size = max(NYSTROEM_SAMPLE, 2 * count)
    rows = spread_rows(kernel.keys(), size, _OUTERMOST)
    sample = _Sample(kernel.tile(rows, rows))
    usual = slice(None) if len(rows) == kernel.n else slice(size)
    rows, matrix = rows[usual], sample.matrix[usual, usual]
    chosen = _landmarks(kernel, matrix, count)
    if kernel.is_factorable and len(chosen) <= count:
        exact = _exact_features(kernel, sample, count)
        if exact is not None:
            return Factored(exact, None, Streamed(kernel))
    features = _nystroem(kernel, rows, matrix, chosen[:count])
    most = memory_budget() / (3 * 8)
    if len(features) * kernel.n > (most if many_passes else min(most, _HELD_VALUES)):
        return Factored.of(features, count)
    return Factored.of(
        Features(features.rows(), features.eigenvalues, features.signs), count
    )


def choose_landmarks(kernel: Kernel, count: int) -> tuple[Array, Array]:
    """Up to ``count`` of the rows L, and K_LL^(-1/2), of shape (rank, len(L)), which
    also serves for rows that are yet to come.
    """
    rows = spread_rows(kernel.keys(), max(NYSTROEM_SAMPLE, 2 * count))
    matrix = kernel.tile(rows, rows)
    chosen = _landmarks(kernel, matrix, count)[:count]
    chosen = chosen if len(chosen) else np.arange(1)  # The kernel is 0 on all of them.
    return rows[chosen], _mixing(matrix, chosen)


def limit_products(
    grams: Sequence[Gram], arity: int, n_components: int | None
) -> list[Gram]:
    """The Grams cut to their leading features, so that a product of ``arity`` of them
    has at most about PRODUCTS_PER_COMPONENT * n_components. Among up to three, an exact
    one stays whole.
    """
    factored = [gram for gram in grams if isinstance(gram, Factored)]
    if n_components is None or arity < 2 or len(factored) < len(grams):
        return list(grams)
    room = PRODUCTS_PER_COMPONENT * n_components
    if arity > 3:
        most = max(round(room ** (1 / arity)), 2)
        return [_leading(gram, most, n_components) for gram in factored]
    exact = sorted((g.rank for g in factored if not g.n_components), reverse=True)
    n_cut = min(len(grams) - len(exact), arity)
    if not n_cut:
        return list(grams)
    left = room / max(math.prod(exact[: arity - n_cut]), 1)
    most = max(round(left ** (1 / n_cut)), MIN_PRODUCT_FEATURES)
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
    held = Features(
        features.rows(kept), features.eigenvalues[kept], features.signs[kept]
    )
    return Factored.of(held, n_components)


class _Sample(Kernel):
    """A kernel on some of its rows, as a matrix."""

    def __init__(self, matrix: Array) -> None:
        self.n, self.matrix = len(matrix), matrix

    def tile(self, rows: Index, cols: Index) -> Array:
        return self.matrix[rows][:, cols]

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def keys(self) -> Array:
        return np.arange(self.n)


def _exact_features(kernel: Kernel, sample: Kernel, count: int) -> Features | None:
    """All the rows need at least a sample's rank, so the sample is tried first."""
    affordable = int(memory_budget() / (2 * 8 * kernel.n))
    max_rank = min(count, max(ALWAYS_EXACT_RANK, affordable))
    if factorise(sample, max_rank, TOLERANCE, patient=True) is None:
        return None
    rows = factorise(kernel, max_rank, TOLERANCE, patient=True)
    if rows is None:
        return None
    return Features.as_they_are(rows)


def _nystroem(
    kernel: Kernel, rows: Array, matrix: Array, chosen: Array
) -> StreamedFeatures:
    """U' K_LL^(-1/2) k(L, x), for the landmarks L = rows[chosen] and the principal axes
    U on the sample. ``matrix`` is the kernel on ``rows``.
    """
    mixing = _mixing(matrix, chosen)
    # On the sample's principal axes, the first features have the most variance.
    seen = mixing @ matrix[chosen]
    eigenvalues, axes = np.linalg.eigh(seen @ seen.T * (kernel.n / len(rows)))
    read = partial(kernel.tile, rows[chosen])
    mixing = np.ascontiguousarray(axes.T[::-1] @ mixing)
    return StreamedFeatures(
        read, kernel.n, np.abs(eigenvalues[::-1]), np.ones(len(eigenvalues)), mixing
    )


def _mixing(matrix: Array, chosen: Array) -> Array:
    """Absolute eigenvalues make a true kernel of one that is indefinite."""
    return inverse_root(matrix[np.ix_(chosen, chosen)], 1e-10, absolute=True)


def _landmarks(kernel: Kernel, matrix: Array, count: int) -> Array:
    """Positions in a sample, by randomly pivoted Cholesky (Chen, Epperly, Tropp and
    Webber, 2022). There is one too many if ``count`` is known to fall short.

    Each is drawn in proportion to its residual. Uniform draws would waste many on
    repeated rows, and the largest residual would spend all on outliers.
    """
    if not kernel.is_factorable:
        return np.unique(np.arange(1, 2 * count, 2) * len(matrix) // (2 * count))
    cholesky = PivotedCholesky(_Sample(matrix), count + 1, count + 1)
    residual, rounding = cholesky.residual, 1e-9 * cholesky.residual.max()
    for draw in np.random.default_rng(0).random(count + 1):
        running = np.where(residual > rounding, residual, 0).cumsum()
        if running[-1] <= 0:
            break
        cholesky.add(int(running.searchsorted(draw * running[-1], "right")))
    return np.array(cholesky.pivots, dtype=int)


def leading_features(
    kernel: Kernel, count: int, least_fraction: float = LEADING_FRACTION
) -> Array:
    """Up to ``count`` centred features on their principal axes; shape (rank, n). Each
    has at least that fraction of their variance. They do not depend on the order of the
    rows.
    """
    if kernel.is_factorable:
        rows = _leading_factor(kernel, count, least_fraction / 30)
    else:
        chosen, mixing = choose_landmarks(kernel, count)
        rows = mixing @ kernel.tile(chosen, slice(None))
    noise = 1e-24 * np.square(rows).sum()
    features = principal_axes(rows - rows.mean(axis=1, keepdims=True), noise)
    return features.rows()[
        features.eigenvalues > least_fraction * features.eigenvalues.sum()
    ]


def kernel_features(kernel: BoundKernel) -> Array:
    """The leading features of a variable, as many as its parameters ask for."""
    count = kernel.choice.n_components or RESIDUAL_FEATURES
    return leading_features(kernel.build(centred=True), count)


def _leading_factor(kernel: Kernel, count: int, tolerance: float) -> Array:
    """Randomly pivoted Cholesky on all the rows, which are drawn by their values."""
    count, ranked = min(count, kernel.n), np.argsort(kernel.keys())
    cholesky = PivotedCholesky(kernel, count, count)
    residual, rounding = cholesky.residual, 1e-12 * cholesky.centred_trace
    for rank in range(count):
        running = residual.clip(0, out=residual)[ranked].cumsum()
        if running[-1] <= max(tolerance * cholesky.centred_trace, rounding):
            break
        # Multiples of the golden ratio spread evenly, and so serve as uniform draws.
        draw = (0.5 + rank * (1 + 5**0.5) / 2) % 1
        cholesky.add(int(ranked[running.searchsorted(draw * running[-1], "right")]))
    return cholesky.factor
