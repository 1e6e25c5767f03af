"""Feature maps for each column and for all together, fixed by the reference."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dtrmm

from .._data.variable import Variable
from .._gram.nystroem import choose_landmarks
from .._kernels.bandwidth import distance_quantiles
from .._kernels.bound_kernel import BoundKernel
from .._kernels.families import whitening_matrix
from .._kernels.functions import Gaussian, Kernel
from .._kernels.parameters import KernelChoice
from .._kernels.scaling import NumberScale, label_vectors
from .._utils.arrays import Array
from .reading import UNSEEN_CODES

#: A number is clipped at so many standard deviations of its arcsinh scale, so that one
#: wild value cannot widen the null until it hides a shift of all the others.
DRIFT_CLIP = 12.0
#: A number is also a feature itself, weighted by this times the squared bandwidth. That
#: sharpens a shift, and tells a far value from a rare one. Higher blunts other changes.
DRIFT_LINEAR_WEIGHT = 0.35
#: A table's narrow bandwidth: this quantile of the distances, and at most this multiple
#: of their median. Narrower sees finer changes, and needs more landmarks.
DRIFT_NARROW_QUANTILE, DRIFT_NARROW_RATIO = 0.04, 0.5
#: A number is out of range if, on that scale, it is so many times as far from the
#: median as the reference's furthest. Lower is reached by chance, in a heavy tail.
OUT_OF_RANGE_RATIO = 2.0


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
    #: Whether its values have a season that only its features lose.
    keeps_season: bool = False

    @staticmethod
    def of(column: Variable) -> "ColumnMap":
        if column.is_label[0]:
            codes = column.values[:, 0].astype(int)
            # As many new labels are to come as have come only once (Good's estimate). A
            # run of one label counts once, since the rows may be autocorrelated.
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
        limit = OUT_OF_RANGE_RATIO * float(furthest)
        return ColumnMap(scale=astuple(scale), limit=limit)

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
            scaled = NumberScale(*self.scale).apply(values)
            return scaled.clip(-DRIFT_CLIP, DRIFT_CLIP)
        if self.n_labels is not None:
            return _vectors(self.n_labels, self.is_complete)[values.astype(int)]
        return np.asarray(np.sqrt(2) * self.is_outside(values)[:, None])

    def features(self, values: Array, bandwidth: float = 1.0) -> Array:
        """Nystroem's features of a Gaussian kernel, with a bandwidth in standard
        deviations, and DRIFT_LINEAR_WEIGHT bandwidth^2 times the value; or those of
        the delta kernel. Shape (n, n_features).
        """
        points = self.coordinates(values)
        if self.scale is None:
            return points
        grid, mixing = _grid(bandwidth)
        # A row for each landmark is faster than a few columns, and underflow is slow.
        exponents = np.square(points.T - grid[:, None])
        exponents *= -0.5 / bandwidth**2
        np.exp(np.maximum(exponents, -50, out=exponents), out=exponents)
        features = np.empty((len(grid) + 1, len(points)))
        np.matmul(mixing.T, exponents, out=features[:-1])
        features[-1] = DRIFT_LINEAR_WEIGHT * bandwidth**2 * points[:, 0]
        return features.T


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
    """Landmarks a bandwidth apart, and the inverse Cholesky factor of their kernel.
    ``inverse_root`` would turn the features, whose means stored detectors hold.
    """
    grid = np.arange(-4, 4 + bandwidth / 2, bandwidth)
    matrix = np.exp(-0.5 * np.square(np.subtract.outer(grid, grid) / bandwidth))
    return grid, np.linalg.inv(np.linalg.cholesky(matrix)).T


@dataclass(frozen=True, eq=False)
class TableMap:
    """Nystroem's features phi, and sqrt(k(x, x) - |phi|^2) for what those miss of a
    row: how unlike all the landmarks it is. The fields are plain values, as a fitted
    estimator stores them.
    """

    #: The columns that it takes as they are. None takes all on their own scales.
    positions: list[int] | None
    whitening: Array | None
    is_label: Array
    kernel: object
    kernel_params: object
    bandwidth: float | None
    landmarks: Array
    mixing: Array
    #: Whether that is square and upper triangular, which halves a product with it.
    is_triangular: bool = False

    def features(self, values: Array, columns: Sequence[ColumnMap]) -> Array:
        points = _view(values, columns, self.positions, self.whitening)
        count = len(self.landmarks)
        kernel = self._kernel(np.vstack([self.landmarks, points]))
        features = self._mixed(kernel.tile(slice(count, None), slice(count)))
        missed = kernel.diagonal()[count:] - np.einsum("ij,ij->i", features, features)
        return np.column_stack([features, np.sqrt(np.abs(missed) * (missed > 1e-9))])

    def _mixed(self, tile: Array) -> Array:
        """tile @ mixing'. It is most of the work of a fit."""
        if self.is_triangular:
            return np.asarray(dtrmm(1.0, self.mixing.T, tile.T, lower=1, trans_a=1).T)
        return np.asarray(tile @ self.mixing.T)

    def _kernel(self, points: Array) -> Kernel:
        if self.positions is None and self.bandwidth:  # They are of order 1 already.
            return Gaussian(points / self.bandwidth)
        choice = KernelChoice(self.kernel, params=self.kernel_params)
        variable = _variable(points, self.is_label)
        return BoundKernel(choice, variable, self.bandwidth).build(centred=False)


def chosen_map(
    reference: Variable, held_out: Array, choice: KernelChoice, count: int
) -> TableMap:
    """For the user's own kernel."""
    bandwidth = BoundKernel(choice, reference).choose_bandwidth()
    positions = list(range(held_out.shape[1]))
    kernel = BoundKernel(choice, reference.take(slice(0, 0)), bandwidth)
    return _table_map(held_out, kernel, count, positions)


def adaptive_maps(
    held_out: Array, columns: Sequence[ColumnMap], scale: float, count: int
) -> list[TableMap]:
    """The columns on their own scales, at the median bandwidth and a narrow one; then
    whitened, and in their own units.
    """

    def at(points: Array, bandwidth: float, *view: object) -> TableMap:
        variable = _variable(points, np.zeros(points.shape[1], dtype=bool))
        kernel = BoundKernel(KernelChoice(), variable, scale * bandwidth)
        return _table_map(points, kernel, count, *view)  # type: ignore[arg-type]

    scaled = _view(held_out, columns, None, None)
    median, narrow = distance_quantiles(scaled, [0.5, DRIFT_NARROW_QUANTILE])
    narrow = min(narrow, DRIFT_NARROW_RATIO * median)
    maps = [at(scaled, median), at(scaled, narrow)]
    whitening = whitening_matrix(scaled)
    if whitening is not None:
        white = scaled @ whitening
        maps.append(at(white, distance_quantiles(white, [0.5])[0] / 2, None, whitening))
    numeric = [j for j, column in enumerate(columns) if column.scale is not None]
    if len(numeric) > 1:
        raw = _variable(held_out[:, numeric], np.zeros(len(numeric), dtype=bool))
        bandwidth = BoundKernel(KernelChoice(), raw).choose_bandwidth()
        maps.append(at(raw.values, bandwidth or 1.0, numeric))
    return maps


def _table_map(
    points: Array,
    like: BoundKernel,
    count: int,
    positions: list[int] | None = None,
    whitening: Array | None = None,
) -> TableMap:
    """With landmarks from these points, under the kernel of ``like``."""
    choice, is_label = like.choice, like.variable.is_label
    kernel = BoundKernel(choice, _variable(points, is_label), like.fitted_bandwidth)
    rows, mixing = choose_landmarks(kernel.build(centred=False), count)
    is_triangular = len(mixing) == len(rows)
    return TableMap(
        positions=positions,
        whitening=whitening,
        is_label=is_label,
        kernel=choice.kernel,
        kernel_params=choice.params,
        bandwidth=like.fitted_bandwidth,
        landmarks=points[rows],
        # Q R has the products that R has, so this only turns the features.
        mixing=np.linalg.qr(mixing)[1] if is_triangular else mixing,
        is_triangular=is_triangular,
    )


def _view(
    values: Array,
    columns: Sequence[ColumnMap],
    positions: list[int] | None,
    whitening: Array | None,
) -> Array:
    if positions is not None:
        return values[:, positions]
    scaled = _on_own_scales(values, columns)
    return scaled if whitening is None else scaled @ whitening


def _on_own_scales(values: Array, columns: Sequence[ColumnMap]) -> Array:
    """Each column's ``coordinates``, side by side. The numbers are done at once."""
    numeric = [j for j, column in enumerate(columns) if column.scale is not None]
    scales = np.reshape([columns[j].scale for j in numeric], (-1, 3)).T
    numbers = NumberScale(*scales).apply(values[:, numeric])[:, 0]
    numbers = numbers.clip(-DRIFT_CLIP, DRIFT_CLIP)
    if len(numeric) == len(columns):
        return numbers
    each = iter(numbers.T)
    return np.column_stack(
        [next(each) if c.scale else c.coordinates(x) for c, x in zip(columns, values.T)]
    )


def _variable(points: Array, is_label: Array) -> Variable:
    width = points.shape[1]
    return Variable("X", points, is_label, tuple(range(width)), (None,) * width)
