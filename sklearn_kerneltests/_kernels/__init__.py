"""Kernels and bandwidths: from a variable's rows to any tile of its kernel matrix."""

from ._choice import KernelChoice
from ._families import Families, broadened, families_of
from ._functions import Kernel, single_column
from ._sample import spread_rows
from ._scales import scaled_columns
from ._select import BoundKernel

__all__ = [
    "BoundKernel",
    "Families",
    "Kernel",
    "KernelChoice",
    "broadened",
    "families_of",
    "scaled_columns",
    "single_column",
    "spread_rows",
]
