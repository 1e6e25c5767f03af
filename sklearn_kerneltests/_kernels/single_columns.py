"""The kernels of many single columns, as points for ``exp(-(x - x')^2 / 2)``."""

from collections.abc import Sequence

import numpy as np

from .._utils.arrays import Array
from .bandwidth import median_distances
from .bound_kernel import BoundKernel
from .functions import single_column

# Values between this size and its inverse are safe in single precision.
_ORDINARY_SIZE = 1e25
# A bandwidth above this fraction of the values' size is no rounding error.
_ORDINARY_SPREAD = 1e-4


def single_columns(kernels: Sequence[BoundKernel]) -> dict[int, Array]:
    """By position, ``single_column`` of each kernel that has one. All have the same
    rows. Most are ordinary numbers under the default kernel, and are scaled together.
    """
    default = [j for j, kernel in enumerate(kernels) if _is_default_gaussian(kernel)]
    points: dict[int, Array | None] = {}
    if default:
        columns = np.array([kernels[j].variable.values[:, 0] for j in default])
        scaled, is_ordinary = _in_bandwidths(columns)
        points = {j: x for j, x, ok in zip(default, scaled, is_ordinary) if ok}
    for j, kernel in enumerate(kernels):
        if j not in points:
            points[j] = single_column(kernel.build(centred=True))
    return {j: x for j in range(len(kernels)) if (x := points[j]) is not None}


def _in_bandwidths(columns: Array) -> tuple[Array, Array]:
    """(x - median) / sigma for each of the columns, of shape (count, n), which it
    overwrites; and whether each is ordinary enough for that to hold.
    """
    sizes = np.maximum(columns.max(axis=1), -columns.min(axis=1))
    is_ordinary = (sizes < _ORDINARY_SIZE) & (sizes > 1 / _ORDINARY_SIZE)
    columns[~is_ordinary] = 0
    sample = np.sort(columns[:, :: max(1, columns.shape[1] // 64)])
    columns -= sample[:, sample.shape[1] // 2, None]
    sigmas = median_distances(columns, np.float32)
    columns /= sigmas[:, None]
    is_ordinary &= (sigmas > _ORDINARY_SPREAD * sizes) & columns.any(axis=1)
    return columns, is_ordinary


def _is_default_gaussian(kernel: BoundKernel) -> bool:
    is_label = kernel.variable.is_label
    is_one_number = len(is_label) == 1 and not is_label[0]
    is_gaussian = kernel.choice.name != "laplacian" and kernel.has_default_bandwidth
    return is_one_number and is_gaussian and kernel.fitted_bandwidth is None
