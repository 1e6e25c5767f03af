"""Kernels and bandwidths: from a variable's rows to any tile of its kernel matrix."""

from ._functions import Kernel, single_column
from ._select import KernelChoice, build_kernel, resolve_bandwidth
from ._variable import MAX_CLASSES, Variable, is_class_like

__all__ = [
    "MAX_CLASSES",
    "Kernel",
    "KernelChoice",
    "Variable",
    "build_kernel",
    "is_class_like",
    "resolve_bandwidth",
    "single_column",
]
