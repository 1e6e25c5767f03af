"""Features of all the columns together, fixed by the reference for all later rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._grams import choose_landmarks
from .._inputs import Variable
from .._kernels import (
    BoundKernel,
    KernelChoice,
    distance_quantiles,
    whitening_matrix,
)
from .._runtime import Array
from ._columns import ColumnMap

# The adaptive kernel's narrow bandwidth: this quantile of the distances, and at most
# this share of their median. Narrower sees finer changes, and needs more landmarks.
_NARROW_QUANTILE, _NARROW_SHARE = 0.04, 0.5


@dataclass(frozen=True, eq=False)
class TableMap:
    """Nystroem's features, and one more for what those miss of a row: how unlike all
    the landmarks it is. The fields are plain values, as a fitted estimator stores them.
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

    def features(self, values: Array, columns: Sequence[ColumnMap]) -> Array:
        points = _view(values, columns, self.positions, self.whitening)
        variable = _variable(np.vstack([self.landmarks, points]), self.is_label)
        choice = KernelChoice(self.kernel, params=self.kernel_params)
        kernel = BoundKernel(choice, variable, self.bandwidth).build(centred=False)
        count = len(self.landmarks)
        features = kernel.tile(slice(count, None), slice(count)) @ self.mixing.T
        missed = kernel.diagonal()[count:] - np.einsum("ij,ij->i", features, features)
        return np.column_stack([features, np.sqrt(np.abs(missed) * (missed > 1e-9))])


def chosen_map(
    reference: Variable, held_out: Array, choice: KernelChoice, count: int
) -> TableMap:
    """For the user's own kernel."""
    bandwidth = BoundKernel(choice, reference).bandwidth
    positions = list(range(held_out.shape[1]))
    kernel = BoundKernel(choice, reference.take(slice(0, 0)), bandwidth)
    return _map(held_out, kernel, count, positions)


def adaptive_maps(
    held_out: Array, columns: Sequence[ColumnMap], scale: float, count: int
) -> list[TableMap]:
    """The columns on their own scales, at the median bandwidth and a narrow one; then
    whitened, and in their own units.
    """

    def at(points: Array, bandwidth: float, *view: object) -> TableMap:
        variable = _variable(points, np.zeros(points.shape[1], dtype=bool))
        kernel = BoundKernel(KernelChoice(), variable, scale * bandwidth)
        return _map(points, kernel, count, *view)  # type: ignore[arg-type]

    scaled = _view(held_out, columns, None, None)
    median, narrow = distance_quantiles(scaled, [0.5, _NARROW_QUANTILE])
    maps = [at(scaled, median), at(scaled, min(narrow, _NARROW_SHARE * median))]
    whitening = whitening_matrix(scaled)
    if whitening is not None:
        white = scaled @ whitening
        maps.append(at(white, distance_quantiles(white, [0.5])[0] / 2, None, whitening))
    numeric = [j for j, column in enumerate(columns) if column.scale is not None]
    if len(numeric) > 1:
        raw = _variable(held_out[:, numeric], np.zeros(len(numeric), dtype=bool))
        bandwidth = BoundKernel(KernelChoice(), raw).bandwidth
        maps.append(at(raw.values, bandwidth or 1.0, numeric))
    return maps


def _map(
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
    return TableMap(
        positions=positions,
        whitening=whitening,
        is_label=is_label,
        kernel=choice.kernel,
        kernel_params=choice.params,
        bandwidth=like.fitted_bandwidth,
        landmarks=points[rows],
        mixing=mixing,
    )


def _view(
    values: Array,
    columns: Sequence[ColumnMap],
    positions: list[int] | None,
    whitening: Array | None,
) -> Array:
    if positions is not None:
        return values[:, positions]
    scaled = np.hstack([own.coordinates(x) for own, x in zip(columns, values.T)])
    return scaled if whitening is None else scaled @ whitening


def _variable(points: Array, is_label: Array) -> Variable:
    width = points.shape[1]
    return Variable("X", points, is_label, tuple(range(width)), (None,) * width)
