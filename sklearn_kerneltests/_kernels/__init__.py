"""Kernels and bandwidths: from a variable's rows to any tile of its kernel matrix."""

from ._bandwidth import median_distance
from ._choice import KernelChoice
from ._families import (
    broadened,
    distance_quantiles,
    families_of,
    whitening_matrix,
)
from ._functions import Kernel, distance_column, gaussian_between, single_column
from ._sample import row_keys, spread_rows
from ._scales import NumberScale, label_vectors, on_own_scales, scaled_columns
from ._select import BoundKernel, gaussian_kernel

__all__ = [
    "BoundKernel",
    "Kernel",
    "KernelChoice",
    "NumberScale",
    "broadened",
    "distance_quantiles",
    "families_of",
    "distance_column",
    "gaussian_between",
    "gaussian_kernel",
    "label_vectors",
    "median_distance",
    "on_own_scales",
    "row_keys",
    "scaled_columns",
    "single_column",
    "spread_rows",
    "whitening_matrix",
]
