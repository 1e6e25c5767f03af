"""Each column's coordinates and features, fixed by the reference for all later rows."""

import math
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np

from .._inputs import UNSEEN_CODES, Variable
from .._kernels import NumberScale, label_vectors
from .._runtime import Array

# A number further out than this many standard deviations counts as that far. So one
# wild value cannot widen the null until it hides a shift of all the others.
_FURTHEST = 12.0
# Beside its Gaussian features a number has itself, with this weight. That sharpens a
# shift, and sets a far value apart from a merely rare one. Higher blunts other changes
# (benchmarks/drift.py power).
_LINEAR_WEIGHT = 0.35
# A number is outside the reference if, on its scale, it is this many times as far from
# the centre as the reference's furthest. Lower is reached by chance, in a heavy tail.
_OUTSIDE = 2.0


@dataclass(frozen=True, eq=False)
class ColumnMap:
    """One of three kinds. The fields are plain values, as a fitted estimator stores
    them.
    """

    #: For numbers that vary, the fields of their ``NumberScale``.
    scale: tuple | None = None
    #: And the size, on that scale, beyond which one is outside the reference.
    limit: float = math.inf
    #: For labels, how many the reference has.
    n_labels: int | None = None
    #: And whether those seem to be all that there are, so that a new one is news.
    is_complete: bool = False
    #: For a number that is constant in the reference, its value.
    constant: float | None = None

    @staticmethod
    def of(column: Variable) -> "ColumnMap":
        if column.is_label[0]:
            codes = column.values[:, 0].astype(int)
            # As many new labels are to come as have come only once (Good's estimate). A
            # run of one label counts once, since the rows may have memory.
            firsts = codes[np.append(True, codes[1:] != codes[:-1])]
            n_single = np.count_nonzero(np.bincount(firsts[firsts >= 0]) == 1)
            is_complete = bool(n_single <= 1 and codes.min() >= 0)
            return ColumnMap(
                n_labels=max(int(codes.max()), 0) + 1, is_complete=is_complete
            )
        column = column.without_rounding
        if not column.varies[0]:
            return ColumnMap(constant=float(column.values[0, 0]))
        values = column.values[:, 0]
        scale = NumberScale.of(values)
        furthest = np.abs(scale.apply(np.array([values.min(), values.max()]))).max()
        return ColumnMap(scale=astuple(scale), limit=_OUTSIDE * float(furthest))

    def is_outside(self, values: Array) -> Array:
        """Whether each value is of a kind that the reference never had."""
        if self.scale is not None:
            return np.asarray(
                np.abs(NumberScale(*self.scale).apply(values)[:, 0]) > self.limit
            )
        if self.constant is None:
            return np.asarray((values < 0) & self.is_complete)
        # A fraction may come back with the seven digits of float32, and any number with
        # the errors of arithmetic.
        tolerance = abs(self.constant) * (1e-7 if self.constant % 1 else 1e-15)
        return np.asarray(np.abs(values / 2 - self.constant / 2) > tolerance / 2)

    def coordinates(self, values: Array) -> Array:
        """On the column's own scale."""
        if self.scale is not None:
            return NumberScale(*self.scale).apply(values).clip(-_FURTHEST, _FURTHEST)
        if self.n_labels is not None:
            return _vectors(self.n_labels, self.is_complete)[values.astype(int)]
        return np.asarray(np.sqrt(2) * self.is_outside(values)[:, None])

    def features(self, values: Array, bandwidth: float = 1.0) -> Array:
        """Those of a Gaussian kernel, in standard deviations, or of the delta
        kernel.
        """
        points = self.coordinates(values)
        if self.scale is None:
            return points
        grid, mixing = _grid(bandwidth)
        exponents = -0.5 * np.square((points - grid) / bandwidth)
        gaussian = np.exp(exponents.clip(-50)) @ mixing  # Underflow is slow.
        return np.hstack([gaussian, _LINEAR_WEIGHT * bandwidth**2 * points])


@lru_cache(maxsize=32)
def _vectors(n_labels: int, is_complete: bool) -> Array:
    """A unit vector for each code. The negative ones, of unseen labels, come last."""
    if is_complete:  # Unseen labels share a direction of their own.
        vectors = np.pad(label_vectors(n_labels), [(0, UNSEEN_CODES), (0, 1)])
        vectors[n_labels:, -1] = 1
        return vectors
    # New labels are to be expected, so no label may be treated unlike them.
    return label_vectors(2 * UNSEEN_CODES + n_labels)[UNSEEN_CODES:]


@lru_cache(maxsize=4)
def _grid(bandwidth: float) -> tuple[Array, Array]:
    """Landmarks a bandwidth apart, and the matrix that makes Nystroem's features."""
    grid = np.arange(-4, 4 + bandwidth / 2, bandwidth)
    matrix = np.exp(-0.5 * np.square(np.subtract.outer(grid, grid) / bandwidth))
    return grid, np.linalg.inv(np.linalg.cholesky(matrix)).T
