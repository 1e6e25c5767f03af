"""Values that differ only by how they were stored, such as 9.99 in 32 and 64 bits."""

import numpy as np

from .._runtime import Array

# Arithmetic leaves errors of a few steps of float64, as in 0.1 + 0.2 against 0.3.
_STEPS = 4
# Twins must be this much closer to each other than to any third value.
_ISOLATION = 100


def merge_rounding_twins(column: Array) -> Array:
    """The column with each pair of twins made one value."""
    values, codes = np.unique(column, return_inverse=True)
    low, high = values[:-1], values[1:]
    with np.errstate(over="ignore"):
        gaps = high - low
        is_rounded = (low.astype("f4") == high) | (high.astype("f4") == low)
        is_error = gaps <= _STEPS * np.spacing(np.abs(low))
    around = np.pad(gaps, 1, constant_values=np.inf)
    is_isolated = gaps < np.minimum(around[:-2], around[2:]) / _ISOLATION
    # Whole numbers, such as timestamps, are stored exactly and mean what they say.
    are_whole = (low % 1 == 0) & (high % 1 == 0)
    twins = np.flatnonzero((is_rounded | is_error) & is_isolated & ~are_whole)
    values[twins + 1] = values[twins]
    return values[codes]
