"""Frozen feature maps: fitted to a reference once, and then applied to any rows.

A row's features depend on that row alone, so they are the same in a batch of any size.
Their inner products approximate a kernel, by Nystroem's method (Williams and Seeger,
2001). So the squared distance between two mean features is squared MMD. A ``ColumnMap``
takes one column, and a ``TableMap`` all of them. Neither takes a missing value.

Detectors store the fields of both, and the mean features of their reference. So the
features that given fields lead to must never change.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.special import ndtri

from .._data.variable import Variable
from .._features.choice import BoundKernel, KernelChoice
from .._features.kernels import Gaussian, Kernel
from .._features.low_rank import choose_landmarks
from .._features.scales import (
    NumberScale,
    distance_quantiles,
    label_vectors,
    whitening_matrix,
)
from .._statistics.mmd import (
    LARGEST_SHIFT,
    PooledShiftScale,
    ShiftScale,
    has_shift_scale,
    normal_median_distance,
)
from .._utils.arrays import Array
from .reading import UNSEEN_CODES

# A number is clipped at so many standard deviations of its arcsinh scale, so that one
# wild value cannot widen the null until it hides a shift of all the others.
_CLIP = 12.0
# A number is also a feature itself, weighted by this times the squared bandwidth. That
# sharpens a shift, and tells a far value from a rare one. Higher blunts other changes.
_LINEAR_WEIGHT = 0.35
# The narrow bandwidths: a lone column's, in standard deviations; and a table's, as a
# quantile of the distances. Narrower sees finer changes, and needs more landmarks.
_NARROW_COLUMN, _NARROW_TABLE = 0.25, 0.04


@dataclass(frozen=True, eq=False)
class ColumnMap:
    """The features of one column: of numbers that vary, of labels, or of a constant."""

    #: For numbers: the fields of their ``NumberScale``; the size, on that scale, beyond
    #: which one is outside the reference; and the bandwidth, in standard deviations.
    scale: tuple | None = None
    limit: float = math.inf
    bandwidth: float = 1.0
    #: For labels: how many the reference has, and whether those seem to be all that
    #: there are, so that a new one is news.
    n_labels: int | None = None
    is_complete: bool = False
    #: For a number that is constant in the reference, its value.
    constant: float | None = None

    @staticmethod
    def fit(column: Variable) -> "ColumnMap":
        """Fit the map to one column of the reference, which has no missing value."""
        if column.is_label[0]:
            codes = column.values[:, 0].astype(int)
            # As many new labels are to come as have come only once (Good, 1953). A
            # run of one label counts once, since the rows may be autocorrelated.
            firsts = codes[np.append(True, codes[1:] != codes[:-1])]
            n_single = np.count_nonzero(np.bincount(firsts[firsts >= 0]) == 1)
            is_complete = bool(n_single <= 1 and codes.min() >= 0)
            count = max(int(codes.max()), 0) + 1
            return ColumnMap(n_labels=count, is_complete=is_complete)
        column = column.without_rounding
        values = column.values[:, 0]
        if not column.varies[0]:
            return ColumnMap(constant=float(values[0]))
        scale = NumberScale.of(values)
        furthest = np.abs(scale.apply(np.array([values.min(), values.max()]))).max()
        # Even a heavy tail seldom goes twice as far again, on this logarithmic scale.
        return ColumnMap(scale=astuple(scale), limit=2 * float(furthest))

    def transform(self, values: Array) -> Array:
        """Map values of shape (n,) to features of shape (n, n_features).

        Numbers get the features of a Gaussian kernel, and their own value. Labels and
        constants get their coordinates, which are the features of the delta kernel.
        """
        points = self.coordinates(values)
        if self.scale is None:
            return points
        grid, mixing = _grid(self.bandwidth)
        # A row for each landmark is faster than a few columns, and underflow is slow.
        exponents = np.square(points.T - grid[:, None]) * (-0.5 / self.bandwidth**2)
        gaussian = mixing.T @ np.exp(np.maximum(exponents, -50))
        return np.vstack([gaussian, _LINEAR_WEIGHT * self.bandwidth**2 * points.T]).T

    def coordinates(self, values: Array) -> Array:
        """Return the values on a scale that all columns share; shape (n,
        n_coordinates).
        """
        if self.scale is not None:
            return NumberScale(*self.scale).apply(values).clip(-_CLIP, _CLIP)
        if self.n_labels is not None:
            return _vectors(self.n_labels, self.is_complete)[values.astype(int)]
        return np.asarray(np.sqrt(2) * self.is_outside(values)[:, None])

    def is_outside(self, values: Array) -> Array:
        """Return whether each value is of a kind that the reference never had."""
        if self.scale is not None:
            return np.abs(NumberScale(*self.scale).apply(values)[:, 0]) > self.limit
        if self.constant is None:
            return np.asarray((values < 0) & self.is_complete)
        # A fraction may come back with the seven digits of float32, and any number with
        # the errors of arithmetic.
        tolerance = abs(self.constant) * (1e-7 if self.constant % 1 else 1e-15)
        return np.asarray(np.abs(values / 2 - self.constant / 2) > tolerance / 2)

    def narrowed(self) -> "ColumnMap":
        """Return the same map at the narrow bandwidth, which sees finer changes."""
        return replace(self, bandwidth=_NARROW_COLUMN)


#: The map of a column of flags, such as whether each value is missing.
FLAGS = ColumnMap(n_labels=2, is_complete=True)


@lru_cache(maxsize=32)
def _vectors(n_labels: int, is_complete: bool) -> Array:
    """Return a unit vector for each code. The negative ones, of unseen labels, come
    last.
    """
    if is_complete:  # Unseen labels share a direction of their own.
        vectors = np.pad(label_vectors(n_labels), [(0, UNSEEN_CODES), (0, 1)])
        vectors[n_labels:, -1] = 1
        return vectors
    # New labels are to be expected, so no label may be treated unlike them.
    return label_vectors(2 * UNSEEN_CODES + n_labels)[UNSEEN_CODES:]


@cache
def _grid(bandwidth: float) -> tuple[Array, Array]:
    """Return landmarks a bandwidth apart, and the inverse Cholesky factor of their
    Gram.
    """
    grid = np.arange(-4, 4 + bandwidth / 2, bandwidth)
    matrix = np.exp(-0.5 * np.square(np.subtract.outer(grid, grid) / bandwidth))
    return grid, np.linalg.inv(np.linalg.cholesky(matrix)).T


@dataclass(frozen=True, eq=False)
class TableMap:
    """The features of all the columns together.

    They are Nystroem's features phi(x) = mixing k(landmarks, x), and then
    sqrt(k(x, x) - |phi|^2), which says how unlike all the landmarks a row is.
    """

    columns: list[ColumnMap]
    #: The columns that it takes as they are. None takes the ``coordinates`` of all,
    #: times the ``whitening`` if there is one.
    positions: list[int] | None
    whitening: Array | None
    is_label: Array
    kernel: Any
    kernel_params: Any
    bandwidth: float | None
    landmarks: Array
    mixing: Array
    #: Whether that is square and upper triangular, which halves a product with it.
    is_triangular: bool = False
    #: The bandwidth over the median distance, if MMD can be told in standard
    #: deviations.
    relative_bandwidth: float | None = None

    @staticmethod
    def fit(
        kernel: BoundKernel,
        count: int,
        columns: list[ColumnMap],
        positions: list[int] | None = None,
        whitening: Array | None = None,
    ) -> "TableMap":
        """Fit Nystroem's map, with up to ``count`` landmarks from the rows to which the
        kernel is bound.
        """
        rows, mixing = choose_landmarks(kernel.build(centred=False), count)
        is_triangular = len(mixing) == len(rows)
        return TableMap(
            columns=columns,
            positions=positions,
            whitening=whitening,
            is_label=kernel.variable.is_label,
            kernel=kernel.choice.kernel,
            kernel_params=kernel.choice.params,
            bandwidth=kernel.fitted_bandwidth,
            landmarks=kernel.variable.values[rows],
            # Q R has the products that R has, so this only turns the features.
            mixing=np.linalg.qr(mixing)[1] if is_triangular else mixing,
            is_triangular=is_triangular,
        )

    def transform(self, values: Array) -> Array:
        """Map rows of shape (n, n_columns) to features of shape (n, n_features)."""
        if self.positions is None:
            points = _coordinates(values, self.columns)
            points = points if self.whitening is None else points @ self.whitening
        else:
            points = values[:, self.positions]
        count = len(self.landmarks)
        kernel = self._kernel(np.vstack([self.landmarks, points]))
        tile = kernel.tile(slice(count, None), slice(count))
        if self.is_triangular:  # This product is most of the work of a fit.
            features = dtrmm(1.0, self.mixing.T, tile.T, lower=1, trans_a=1).T
        else:
            features = tile @ self.mixing.T
        missed = kernel.diagonal()[count:] - np.einsum("ij,ij->i", features, features)
        return np.column_stack([features, np.sqrt(np.abs(missed) * (missed > 1e-9))])

    def _kernel(self, points: Array) -> Kernel:
        """Return the fitted kernel, uncentred, on these points."""
        if self.positions is None and self.bandwidth:  # They are of order 1 already.
            return Gaussian(points / self.bandwidth)
        choice = KernelChoice(self.kernel, params=self.kernel_params)
        variable = Variable.of(points, self.is_label)
        return BoundKernel(choice, variable, self.bandwidth).build(centred=False)


def fit_tables(
    table: Variable,
    held_out: Array,
    columns: list[ColumnMap],
    choice: KernelChoice,
    count: int,
) -> list[TableMap]:
    """Return the maps of a table of complete rows, with landmarks from those
    ``held_out``.

    A kernel that the user chose gives one map. The adaptive kernel gives Gaussian ones:
    on the columns' own scales, at the median bandwidth and at a narrow one; on whitened
    columns, where a broken relation shows; and on the numbers in their own units.
    """
    if choice.name != "adaptive":
        whole = BoundKernel(choice, table)
        landmarks = Variable.of(held_out, table.is_label)
        kernel = BoundKernel(choice, landmarks, whole.choose_bandwidth())
        found = TableMap.fit(kernel, count, columns, list(range(len(columns))))
        relative = whole.relative_bandwidth if has_shift_scale(choice) else None
        return [replace(found, relative_bandwidth=relative)]

    def gaussian(points: Array, bandwidth: float, *view: Any) -> TableMap:
        sigma = choice.scale * bandwidth
        kernel = BoundKernel(KernelChoice(), Variable.of(points), sigma)
        return TableMap.fit(kernel, count, columns, *view)

    scaled = _coordinates(held_out, columns)
    median, narrow = distance_quantiles(scaled, [0.5, _NARROW_TABLE])
    maps = [replace(gaussian(scaled, median), relative_bandwidth=choice.scale)]
    maps.append(gaussian(scaled, min(narrow, median / 2)))
    if (whitening := whitening_matrix(scaled)) is not None:
        white = scaled @ whitening
        (of_white,) = distance_quantiles(white, [0.5])
        maps.append(gaussian(white, of_white / 2, None, whitening))
    numeric = [j for j, column in enumerate(columns) if column.scale is not None]
    if len(numeric) > 1:
        raw = BoundKernel(KernelChoice(), Variable.of(held_out[:, numeric]))
        of_raw = raw.choose_bandwidth() or 1.0
        maps.append(gaussian(raw.variable.values, of_raw, numeric))
    return maps


def _coordinates(values: Array, columns: Sequence[ColumnMap]) -> Array:
    """Return each column's ``coordinates``, side by side. Numbers alone are done at
    once.
    """
    if all(column.scale for column in columns):
        scales = NumberScale(*np.array([column.scale for column in columns]).T)
        return scales.apply(values)[:, 0].clip(-_CLIP, _CLIP)
    return np.hstack([column.coordinates(x) for column, x in zip(columns, values.T)])


class NumberShiftScale:
    """The ``ShiftScale`` of a map of numbers. Their own value is among the features, so
    it has no closed form, and is read from a table of normal columns.
    """

    def mmd(self, shift: float) -> float:
        """Return the squared gap in mean features that a shift of so many standard
        deviations gives.
        """
        return float(np.interp(shift, *_normal_gaps())) ** 2

    def shift(self, squared_gap: float) -> float:
        """Return the shift, in standard deviations, that gives this squared gap."""
        shifts, gaps = _normal_gaps()
        return float(np.interp(max(squared_gap, 0) ** 0.5, gaps, shifts))


@cache
def _normal_gaps() -> tuple[Array, Array]:
    """Return a grid of shifts of a standard normal column, and how far each moves its
    mean features.
    """
    column = ndtri(np.arange(0.5, 400) / 400)
    column /= column.std()
    shifts = LARGEST_SHIFT * np.linspace(0, 1, 51) ** 2
    transform = ColumnMap.fit(Variable.of(column[:, None])).transform
    means = np.array([transform(column + shift).mean(axis=0) for shift in shifts])
    return shifts, np.linalg.norm(means - means[0], axis=1)


def shift_scale_of(
    features: ColumnMap | TableMap, mean: Array
) -> ShiftScale | NumberShiftScale:
    """Return the conversion between a shift in standard deviations and a squared gap
    between mean features, for a map whose features have this ``mean`` on the reference.
    """
    if isinstance(features, TableMap) and features.bandwidth is not None:
        count = max(sum(column.constant is None for column in features.columns), 1)
        relative = features.relative_bandwidth or 1.0
        return ShiftScale(relative * normal_median_distance(count), count)
    if isinstance(features, ColumnMap) and features.scale is not None:
        return NumberShiftScale()
    # Labels are unit vectors, so that is the chance of two rows having one label.
    return PooledShiftScale(alike=float(mean @ mean) or 1.0)
