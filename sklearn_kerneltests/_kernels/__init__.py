"""Kernels and bandwidths: from a variable's rows to any tile of its kernel matrix."""

from ._choice import KernelChoice
from ._families import (
    Families,
    broadened,
    distance_quantiles,
    families_of,
    whitening_matrix,
)
from ._functions import Kernel, single_column
from ._sample import spread_rows
from ._scales import NumberScale, label_vectors, scaled_columns
from ._select import BoundKernel

__all__ = [
    "BoundKernel",
    "Families",
    "Kernel",
    "KernelChoice",
    "NumberScale",
    "broadened",
    "distance_quantiles",
    "families_of",
    "label_vectors",
    "scaled_columns",
    "single_column",
    "spread_rows",
    "whitening_matrix",
]
