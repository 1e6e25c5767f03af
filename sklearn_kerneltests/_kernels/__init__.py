"""Kernels and bandwidths: from a variable's rows to any tile of its kernel matrix."""

from ._choice import KernelChoice
from ._functions import Kernel, single_column
from ._select import BoundKernel

__all__ = ["BoundKernel", "Kernel", "KernelChoice", "single_column"]
